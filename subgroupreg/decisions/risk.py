"""Quarters of baseline risk, by a published score or one that saw neither arm nor patient."""

from dataclasses import dataclass

import numpy as np

from .._codes import first_rows, means
from .._parallel import Run
from .._streams import Stream
from ..trial.arrays import Trial
from ..trial.prognosis import fit_prognosis
from .validation import cross_scores, ranks_within_folds

FOLDS = 5
QUARTERS = 4
# A column is the patient's own if this share of its variance lies between the patients.
BETWEEN_PATIENTS = 0.999


@dataclass(frozen=True)
class _RiskScorer:
    """Fitted to both arms: the controls alone would invent a gradient (Abadie et al. 2018)."""

    trial: Trial

    def __call__(self, held_out: np.ndarray) -> tuple[int, np.ndarray]:
        trial = self.trial
        rows = ~held_out
        fixed = np.column_stack([trial.adjusted_for, np.ones(len(rows))])
        # Where the covariates decide the arm, a score that ignored it would take in its effect.
        arms = trial.treatment[:, : 0 if trial.propensity is None else None]
        # The strata's levels are part of the risk, so they do not get hazards of their own.
        outcome = trial.family.without_strata(trial.outcome)
        fit = fit_prognosis(
            trial.family, outcome[rows], np.hstack([fixed, arms])[rows], trial.flexible[rows],
            trial.blocks, trial.offset[rows], trial.weights[rows], group=trial.stratum[rows],
        )  # fmt: skip
        # A patient's risk must not depend on which visits they came to.
        by_patient = means(trial.subject, fixed).var(axis=0) > BETWEEN_PATIENTS * fixed.var(axis=0)
        score = (
            fixed @ (by_patient * fit.fixed_coefs[: len(by_patient)]) + trial.flexible @ fit.coefs
        )
        # A stratum that was held out whole has the average level.
        levels = np.r_[fit.levels, np.zeros(trial.stratum.max() + 1 - len(fit.levels))]
        return 1, (score + levels[trial.stratum])[held_out]


def risk_ranks(trial: Trial, seed: int) -> np.ndarray:
    """Each patient's place by the linear predictor, from 0 for the lowest to 1."""
    generator = Stream.RISK_FOLDS.generator(seed)
    first = first_rows(trial.subject)
    units = trial.cluster if trial.cluster.max() >= 2 * FOLDS else trial.subject
    fold = (generator.permutation(units.max() + 1) % FOLDS)[units]
    scores = cross_scores(_RiskScorer(trial), fold, Run(seed))[0]
    return ranks_within_folds(-scores[first], fold[first], generator)


def quarters_of_score(score: np.ndarray) -> np.ndarray:
    """From 0 for the lowest, and -1 without a score.

    Patients with one score stay together, so a score in points may make fewer than four.
    """
    is_known = ~np.isnan(score)
    known = score[is_known]
    cuts = np.quantile(known, np.arange(1, QUARTERS) / QUARTERS)
    # A tie at the top would leave nobody above.
    cuts = np.minimum(cuts, known[known < known.max()].max())
    quarter = np.full(len(score), -1)
    quarter[is_known] = np.unique(np.searchsorted(cuts, known), return_inverse=True)[1]
    return quarter
