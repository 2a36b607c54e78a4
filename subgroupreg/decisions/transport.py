"""The mean effect in another population; docs/results.rst has the equations.

The model's prior draws every modifier towards no effect, and with it the mean of its predictions
towards the study's own. The study's residuals, weighted to resemble the population, put that back.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..cate.covariates import BinnedCovariates
from ..cate.inputs import ARM_SD
from ..cate.model import EffectModel
from ..families.base import Family
from ..families.gaussian import GAUSSIAN
from ..regression.common import TrialRegression
from ..regression.contrasts import Contrasts, EffectEstimate
from ..regression.covariance import Errors
from ..regression.fit import regress
from ..trial.arm_outcomes import plain_outcomes
from ..trial.null_fit import beyond_modifiers, discount
from .weighing import chances_of

# A covariate is balanced as closely as is best if the model may miss a slope of this size, in
# standard deviations of the outcome and of the covariate. It is a medium one (Cohen 1988).
MISSED_SLOPE = 0.3
# The same as a ridge: the number of patients whose information that prior is worth.
RIDGE_PATIENTS = 1 / (ARM_SD * MISSED_SLOPE) ** 2


def lines_of(model: EffectModel, binned: np.ndarray, candidates: int) -> np.ndarray:
    """Rows x columns: each candidate standardised or, for each of its levels, as 1 and -1."""
    columns = [
        np.where(own[:, None] == np.arange(len(bins.counts)), 1.0, -1.0)
        if bins.unordered
        else bins.values[own, None]
        for bins, own in zip(model.draws.shapes.bins[:candidates], binned, strict=False)
    ]
    return np.hstack(columns)


def tilt_towards(
    lines: np.ndarray, information: np.ndarray, target: np.ndarray, patients: int
) -> np.ndarray:
    """The line in the covariates that, times each row's ``information``, is its weight.

    But for the ridge, the weights give the ``lines`` the ``target``'s means, and among all that do
    they give the least variance. The line's own mean is 1.
    """
    shares = information / information.sum()
    centre = shares @ lines
    centred = lines - centre
    covariance = (centred.T * shares) @ centred + np.eye(len(centre)) * RIDGE_PATIENTS / patients
    return 1 + centred @ np.linalg.solve(covariance, target - centre)


@dataclass(frozen=True)
class _Scale:
    """The study on one scale: the coefficients', or the outcome's."""

    family: Family
    outcome: np.ndarray
    weights: np.ndarray
    # Rows x draws of the prediction under the row's own arm.
    draws: np.ndarray


class Transport:
    """``target`` has the other population's mean of each of ``lines_of``."""

    def __init__(
        self,
        covariates: BinnedCovariates,
        regression: TrialRegression,
        model: EffectModel,
        target: np.ndarray,
    ) -> None:
        self._regression = regression
        self._trial = trial = regression.trial
        self._model = model
        self._chances = chances_of(covariates.assigned)
        self._target = target
        self._binned = model.binned(covariates.values)
        self._lines = lines_of(model, self._binned, int((covariates.owner >= 0).sum()))

        linear = self._outcomes(GAUSSIAN, trial.offset)
        effects = linear[..., 1:] - linear[..., :1]
        given = regression.arms if trial.is_dose else trial.treatment
        own = linear[..., 0] + np.einsum("ida,ia->id", effects, given)
        self._linear = _Scale(trial.family, trial.outcome, regression.weights, own)

        # The model's effective parameters (Spiegelhalter et al. 2002).
        working = trial.family.working(trial.outcome, own.mean(axis=1), trial.weights, None)
        dispersion = np.mean(working.score**2) if trial.family.has_identity_link else 1.0
        weights = trial.sampling_weights
        kish = weights.sum() / (weights @ weights)
        per_patient = kish * weights / np.bincount(trial.subject)[trial.subject]
        self._df = float(per_patient * working.curvature @ own.var(axis=1) / dispersion)

    def _outcomes(self, family: Family, offset: np.ndarray) -> np.ndarray:
        """Rows x draws x arms, the control first."""
        blocks = self._model.outcome_draws(self._binned, self._trial.untreated, offset, family)
        return np.concatenate(list(blocks))

    def effect(self, in_target: np.ndarray) -> EffectEstimate:
        """``in_target`` is draws x arms of the model's mean effect in the other population."""
        return self._corrected(self._linear, in_target)

    def difference(self, in_target: np.ndarray, family: Family) -> EffectEstimate:
        """The same on the outcome's scale. ``family`` has any baseline hazard and horizon."""
        trial = self._trial
        offset = 0 * trial.offset if family.per_exposure else trial.offset
        means = self._outcomes(family.for_outcomes(trial.outcome), offset)
        values, weights = plain_outcomes(replace(trial, family=family), self._regression.everyone)
        weights = weights * self._regression.weights / trial.weights
        own = means[np.arange(len(values)), :, trial.arm]
        return self._corrected(_Scale(GAUSSIAN, values, weights, own), in_target)

    def _corrected(self, scale: _Scale, in_target: np.ndarray) -> EffectEstimate:
        found = [self._of_arm(scale, arm, own) for arm, own in enumerate(in_target.T, 1)]
        effect, variance, df = np.array(found).T
        return EffectEstimate.wald(effect, np.sqrt(variance), df, self._regression.alpha)

    def _centred_arm(self, arm: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows that compare it with the control; their arm less its chance; and that chance."""
        trial = self._trial
        if trial.is_dose:
            regression = self._regression
            return regression.everyone, regression.arms[:, 0], regression.shares_treated[:, 0]
        rows = np.isin(trial.arm, (0, arm))
        chance = self._chances[rows, arm] / self._chances[rows][:, [0, arm]].sum(axis=1)
        return rows, (trial.arm[rows] == arm) - chance, chance

    def _of_arm(self, scale: _Scale, arm: int, in_target: np.ndarray) -> tuple[float, float, float]:
        """The estimate, its variance and its degrees of freedom."""
        regression = self._regression
        trial = self._trial
        rows, centred, chance = self._centred_arm(arm)
        outcome = scale.outcome[rows]
        predicted = scale.draws[rows].mean(axis=1)
        weights = scale.weights[rows]
        working = scale.family.working(outcome, predicted, weights, None)
        precision = weights * working.curvature
        if regression.is_mixed:
            precision *= discount(trial.subject[rows], working.score)
        information = precision * centred**2
        patients = len(np.unique(trial.subject[rows]))
        tilt = tilt_towards(self._lines[rows], information, self._target, patients)

        # The first column's coefficient is the weighted mean of what the model's effects missed.
        tilted_arm = centred * tilt / np.average(tilt**2, weights=information)
        further = centred[:, None] * trial.modifiers[rows, 1:]
        if trial.gaps is not None:
            # What the model leaves in those who lack a confounder says nothing of the effect.
            further = np.hstack([further, (centred * tilt)[:, None] * trial.gaps[rows]])
        columns = np.column_stack([tilted_arm, np.ones(len(tilt)), tilt, chance, further])
        if regression.is_mixed:
            fit = regression.mixed_fit(rows, outcome - predicted, columns, weights)
        else:
            fit = regress(scale.family, outcome, columns, predicted, weights)
        missed = Contrasts.of(fit, np.eye(1), Errors.CLUSTERS, regression.units(rows, self._df))
        if not missed.is_determined[0] or missed.diverged[0] or not missed.cov[0, 0] > 0:
            return np.nan, np.nan, np.nan

        # The posterior already holds the part of that coefficient's variance that its draws show.
        own = beyond_modifiers(tilted_arm, columns[:, 1:], precision)
        of_draws = (precision * own) @ scale.draws[rows] / (precision @ own**2)
        variance = in_target.var(ddof=1) + max(missed.cov[0, 0] - of_draws.var(ddof=1), 0)
        df = np.min(missed.df) * max(variance / missed.cov[0, 0], 1) ** 2
        return in_target.mean() + missed.values[0], variance, df
