"""The model of the effect fitted without each fold, and what it says of that fold."""

from dataclasses import dataclass

import numpy as np

from .._codes import first_rows, means
from .._parallel import Run
from ..cate.covariates import BinnedCovariates, Covariates
from ..cate.fit import fit_effect_model
from ..cate.model import EffectModel
from ..families.base import Family
from ..regression.common import TrialRegression
from ..trial.arrays import Trial
from .validation import cross_fit

# A posterior mean needs no more than every so many draws.
THIN = 4
# A refit reports no limits, so their level does not matter.
ANY_LEVEL = 0.05


@dataclass(frozen=True)
class Refit:
    model: EffectModel
    # With the refit's own baseline hazard.
    family: Family


@dataclass(frozen=True)
class HeldOut:
    """Arrays are by patient."""

    fold: np.ndarray
    refits: list[Refit]
    # Patients x arms: the predicted effects; and the mean outcome in each arm, control first.
    effects: np.ndarray
    outcomes: np.ndarray
    seed: int


@dataclass(frozen=True)
class _Refitter:
    trial: Trial
    columns: Covariates
    seed: int

    def __call__(self, held_out: np.ndarray) -> Refit:
        rows = np.flatnonzero(~held_out[self.trial.subject])
        covariates = BinnedCovariates(self.trial.take(rows), self.columns.take(rows))
        trial = covariates.trial
        fitted = fit_effect_model(
            covariates, TrialRegression(covariates.assigned, ANY_LEVEL), Run(self.seed)
        )
        return Refit(
            fitted.model, trial.family.refitted(trial.outcome, fitted.linear, trial.weights)
        )


def mean_outcomes(
    model: EffectModel,
    family: Family,
    trial: Trial,
    covariates: Covariates,
    patients: np.ndarray,
    thin: int,
) -> np.ndarray:
    """Patients x draws x arms, the control first, from every ``thin``-th draw."""
    first = first_rows(trial.subject)[patients]
    untreated = means(trial.subject, trial.untreated)[patients]
    offset = means(trial.subject, trial.offset)[patients]
    if family.has_identity_link or family.per_exposure:
        # The arms are compared with such an offset taken off.
        offset = 0 * offset
    model = model.thinned(thin)
    blocks = model.outcome_draws(
        model.binned(covariates.values[first]),
        untreated,
        offset,
        family.for_outcomes(trial.outcome[first]),
    )
    return np.concatenate(list(blocks))


def hold_out(
    trial: Trial,
    covariates: Covariates,
    fold: np.ndarray,
    run: Run,
) -> HeldOut:
    refits = cross_fit(_Refitter(trial, covariates, run.seed), fold, run)
    arms = trial.treatment.shape[1]
    values = covariates.values[first_rows(trial.subject)]
    effects = np.empty((len(fold), arms))
    outcomes = np.empty((len(fold), arms + 1))
    for number, refit in enumerate(refits):
        own = np.flatnonzero(fold == number)
        effects[own] = refit.model.effects(refit.model.binned(values[own]))
        outcomes[own] = mean_outcomes(refit.model, refit.family, trial, covariates, own, THIN).mean(
            axis=1
        )
    return HeldOut(fold, refits, effects, outcomes, run.seed)
