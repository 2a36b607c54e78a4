"""A design as the search takes it: its prognosis, its candidates and their models."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..design.design import Design
from ..design.flexible import Expansion
from ..engines.codes import first_rows, is_constant, means, within
from ..engines.penalties import Loss, robust_scale
from ..engines.regression import m_estimate, orthonormaliser
from ..errors import DataError, FormulaError
from ..evidence.assignment import (
    Assignment,
    given_assignment,
    infer_assignment,
    marginal_dependence,
)
from ..evidence.balance import prognostic_imbalance
from ..evidence.null_fit import NullFit, fit_null
from ..evidence.trial import Trial
from ..methods.base.trial import as_trial, canonical_rows
from ..methods.mixture.problem import MixtureProblem
from ..methods.mixture.units import check_units
from .models import propose
from .search import Search

KNOTS, FEWEST_SUBJECTS = 5, 30
# A term of the prognosis stays if its squared score exceeds about this.
KEPT_SCORE = 5.0
# The share of the prior that goes to candidates because they are prognostic.
PROGNOSTIC_SHARE = 0.6
# The squared score at which a candidate is as likely prognostic as not.
EVEN_SCORE = 8.0
# A candidate's imbalance is far beyond chance if that of so many would be this rare.
IMBALANCE = 1e-4


def arm_columns(design: Design) -> np.ndarray:
    """An indicator for each arm but the control, or the dose."""
    if design.treatment_name is None:
        raise FormulaError("analyze needs a treatment, as the formula's second part.")
    changes = design.effect.reshape(design.nobs, -1)
    changes = changes[:, np.ptp(changes, axis=0) > 1e-7 * np.abs(changes).max(axis=0)]
    timed = all(not is_constant(design.subject, column) for column in changes.T)
    if timed and (arm := design.arm) is not None:
        return np.eye(arm.max() + 1)[arm, 1:]
    if timed and design.treatment.shape[1] == 1:
        return design.treatment
    raise FormulaError(
        f"In analyze the effect of {design.treatment_name!r} may depend only on the candidates "
        "and, with groups=, on time. Give the treatment alone as the second part, and move "
        "what it is crossed with to the third."
    )


class Setting:
    """Rows are in canonical order, so that no result depends on how the data were sorted."""

    def __init__(self, design: Design) -> None:
        MixtureProblem(design).check_regressors()
        check_units(design)
        if (count := len(design.subject_index)) < FEWEST_SUBJECTS:
            raise DataError(
                f"{count} patients are too few to search; analyze needs {FEWEST_SUBJECTS}."
            )
        design = design.stratified()
        self.design, self.rows = design, canonical_rows(design)
        self.sources = design.encoder.candidates
        self.names = list(dict.fromkeys(source.candidate for source in self.sources))
        if not self.names:
            raise DataError("No usable candidate is left in the formula's third part.")
        self.owner = np.array([self.names.index(source.candidate) for source in self.sources])
        self.values = design.encoder.matrix("candidates", design.encoder.fitted)[self.rows]
        self.covariates, self.covariate_names = design.baseline
        self.expansion = Expansion.learn(self.covariates[self.rows], KNOTS)
        trial = as_trial(design, self.rows, self.covariates, self.expansion)
        self.trial = replace(trial, treatment=arm_columns(design)[self.rows])
        self.first = first_rows(trial.subject)
        if design.family == "t":
            resid = self._robust_residuals()
            cap = max(3 * robust_scale(resid), np.quantile(np.abs(resid), 0.9))
            self.trial = replace(self.trial, outcome=trial.outcome - resid + resid.clip(-cap, cap))

    def _robust_residuals(self) -> np.ndarray:
        trial = self.trial
        lines = trial.flexible[:, : trial.covariates].clip(-4, 4)[:, : len(trial.outcome) // 10]
        columns = np.column_stack([trial.regressors, lines])
        return m_estimate(
            columns @ orthonormaliser(columns), trial.outcome - trial.offset, Loss("huber")
        )[1]

    @property
    def has_wild_outcome(self) -> bool:
        """Whether one value carries most of the unexplained variance."""
        squares = self.null.prognosis.working.score**2
        return self.design.family == "gaussian" and squares.max() > 0.5 * squares.sum()

    def imbalanced(self) -> dict[str, bool]:
        """The candidates that differ between the arms as randomisation cannot explain.

        Each comes with whether it all but gives the arm away.
        """
        given = given_assignment(self.trial)
        if not given.centred.size:
            return {}
        features = within(given.block, means(given.unit, self.values))
        spread = features.std(axis=0)
        features /= np.where(spread > 0, spread, 1)
        pvalues = marginal_dependence(given, features)
        explained = ((given.centred.T @ features / len(features)) ** 2).sum(axis=0)
        # A level that few patients have is too discrete for that test.
        common = np.count_nonzero(self.values != np.median(self.values, axis=0), axis=0) >= 10
        odd = self.owner[(common & (pvalues < IMBALANCE / len(pvalues))) | (explained > 0.99)]
        return {self.names[j]: explained[self.owner == j].max() > 0.5 for j in np.unique(odd)}

    def prognostic_imbalance(self, level: float) -> tuple[float, list[str]]:
        given, fit = given_assignment(self.trial), self.null.prognosis
        score = self.trial.flexible @ fit.coefs[: self.trial.flexible.shape[1]]
        pvalue, carriers = prognostic_imbalance(
            given, score, self.trial, self.values, self.owner, level
        )
        return pvalue, [self.names[j] for j in carriers]

    @cached_property
    def assignment(self) -> Assignment:
        assignment = infer_assignment(self.trial)
        if assignment.centred.shape[1] < self.trial.treatment.shape[1]:
            raise DataError(
                "The arms cannot be compared within the strata. If those are the units that were "
                "randomised, give them as cluster=."
            )
        return assignment

    def fit_null(self, trial: Trial, known: np.ndarray | float = 0.0) -> NullFit:
        # Visits that repeat a patient's covariates overstate their evidence.
        score = KEPT_SCORE * (1 + 0.6 * (len(trial.subject) / len(self.first) - 1))
        return fit_null(trial, self.assignment, (score - 1) ** 2 / (4 * score), known)

    @cached_property
    def null(self) -> NullFit:
        return self.fit_null(self.trial)

    @cached_property
    def prognostic(self) -> np.ndarray:
        """For each candidate, about the probability that it predicts the outcome.

        That is judged over all arms alike, so it says nothing of which arm a patient had.
        """
        trial, null = self.trial, self.null
        level = null.untreated + null.score / null.curvature.mean()
        noise = np.mean(np.bincount(trial.subject, null.score) ** 2) / null.curvature.mean() ** 2
        level, values = means(trial.subject, level), self.values[self.first]
        noise *= (len(self.first) / len(trial.subject)) ** 2
        spread = values.std(axis=0)
        values = (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)
        values = values.clip(-4, 4) - values.clip(-4, 4).mean(axis=0)
        gram, pull = values.T @ values / noise, values.T @ level / noise
        chi = np.zeros(len(self.names))
        np.maximum.at(chi, self.owner, _forward_scores(gram, pull))
        return expit(0.45 * (chi - EVEN_SCORE))

    def search(self, trial: Trial | None = None, focus: Collection[int] = ()) -> Search:
        """Of the fitted trial, or of the same one on another scale."""
        weights = self.prognostic / max(self.prognostic.sum(), 1.0) * PROGNOSTIC_SHARE
        models = propose(
            self.values[self.first], self.owner, weights + (1 - weights.sum()) / len(weights), focus
        )
        if not len(models.prior):
            raise DataError(
                "No candidate parts the patients into two groups of a useful size; there are too "
                "few patients, or too few differ from the rest."
            )
        null = self.null if trial is None else self.fit_null(trial)
        return Search(trial or self.trial, self.assignment, null, models, self.values, bool(focus))


def _forward_scores(gram: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Each column's squared score beside the stronger ones, so that proxies get no credit."""
    gram, pull, chi = gram.copy(), pull.copy(), np.zeros(len(pull))
    floor, taken = 0.02 * np.diag(gram) + 1e-300, np.zeros(len(pull), bool)
    while True:
        chi[~taken] = (pull**2 / np.maximum(np.diag(gram), floor))[~taken]
        best = np.argmax(np.where(taken, -1, chi))
        if taken[best] or chi[best] < 8:
            return chi
        taken[best], share = True, gram[best] / max(gram[best, best], floor[best])
        gram, pull = gram - np.outer(share, gram[best]), pull - share * pull[best]
