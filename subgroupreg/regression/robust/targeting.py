"""The doubly robust estimate in a set of rows (equations 32 and 33).

A weighted regression corrects each arm's predictions by what they left in that arm's outcomes.
The corrected predictions are then averaged over the target's patients.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...engines.sandwich import sandwich
from ...families.base import Family
from ...trial.marginal_scale import MarginalScale, bounded_exp
from ..common import TrialRegression
from ..contrasts import Contrasts
from ..covariance import Errors
from ..fit import Regression, regress
from .outcomes import OutcomePredictions


@dataclass(frozen=True)
class ArmLevels:
    """The numbers, one for each arm, whose differences are the effects."""

    values: np.ndarray
    # Rows x arms: their derivatives by each row's predictor, and each row's part in their error
    # as a member of the target.
    gradients: np.ndarray
    influence: np.ndarray
    # Whether a shift of every arm's predictor moves the effects. A baseline or cuts absorb it.
    has_level: bool = True


# From rows x arms of the corrected predictors, and the rows' shares of the target.
Averager = Callable[[np.ndarray, np.ndarray], ArmLevels]


def mean_levels(linear: np.ndarray, shares: np.ndarray) -> ArmLevels:
    values = shares @ linear
    gradients = np.broadcast_to(shares[:, None], linear.shape)
    return ArmLevels(values, gradients, gradients * (linear - values))


def marginal_levels(
    scale: MarginalScale, shifts: list[float], linear: np.ndarray, shares: np.ndarray
) -> ArmLevels:
    """``shifts`` take the predictor to each of the scale's points, over which this averages."""
    each = scale.mean(bounded_exp(linear + np.array(shifts)[:, None, None]))
    means = shares @ each
    slopes = scale.link_slopes(means)[:, None] * shares[:, None]
    return ArmLevels(
        values=scale.link(means).mean(axis=0),
        gradients=(slopes * scale.mean_slope(each)).mean(axis=0),
        influence=(slopes * (each - means[:, None])).mean(axis=0),
        has_level=len(shifts) == 1,
    )


@dataclass(frozen=True)
class Targeting:
    # Its trial's weights are those that make each arm resemble the target.
    regression: TrialRegression
    # The family of the correcting regression, and its outcome.
    family: Family
    outcome: np.ndarray
    predictions: OutcomePredictions
    # Each row's weight in the target.
    population: np.ndarray

    def contrasts(self, rows: np.ndarray, averager: Averager) -> Contrasts:
        trial = self.regression.trial
        arms = trial.treatment.shape[1]
        if not self.population[rows].any():
            return Contrasts.separate(np.full(arms, np.nan), np.full(arms, np.nan), np.inf)
        fit = self._correction(rows)
        corrections = fit.coefs[0] + np.r_[0, fit.coefs[1:]]
        shares = self.population[rows] / self.population[rows].sum()
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            levels = averager(self.predictions.linear[rows] + corrections, shares)
        # An arm without events has no finite level, and gets other limits than these.
        gradients = np.nan_to_num(levels.gradients, posinf=0, neginf=0)
        slopes = gradients.sum(axis=0)

        of_level = (slopes[1:] - slopes[0]) * levels.has_level
        units = self.regression.units(rows, self.predictions.df)
        by_coefs = np.column_stack([of_level, np.diag(slopes[1:])])
        corrected = Contrasts.of(fit, by_coefs, Errors.CLUSTERS, units)
        of_predictions, fitted_away = self._model_variances(rows, fit, gradients)
        with np.errstate(invalid="ignore"):
            values = levels.values[1:] - levels.values[0]
            case_mix = sandwich(levels.influence[:, 1:] - levels.influence[:, :1], units.cluster)
        of_residuals = np.maximum(np.diag(corrected.cov) - fitted_away, 0)
        return replace(
            corrected,
            values=values,
            cov=np.diag(of_predictions + of_residuals + np.diag(case_mix)),
            is_determined=fit.is_determined(np.eye(arms + 1)[1:]) & (fit.df_resid > 0),
            diverged=fit.diverged[1:] | ~np.isfinite(values),
        )

    def _correction(self, rows: np.ndarray) -> Regression:
        """Of a level and the arms, with the prediction under the patient's own arm as offset."""
        regression = self.regression
        trial = regression.trial
        columns = np.column_stack([np.ones(len(rows)), trial.treatment])[rows]
        own = self.predictions.linear[rows, trial.arm[rows]]
        if regression.is_mixed:
            resid = self.outcome[rows] - own
            return regression.mixed_fit(rows, resid, columns, trial.weights[rows])
        return regress(self.family, self.outcome[rows], columns, own, trial.weights[rows])

    def _model_variances(
        self, rows: np.ndarray, fit: Regression, gradients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The posterior variances of each effect's average over the target, and of its
        counterpart in the weighted arms, which the correction takes off again."""
        errors = self.predictions.errors
        arm = self.regression.trial.arm[rows]
        in_arms = np.eye(gradients.shape[1])[arm] * fit.working_weights[:, None]
        in_arms *= gradients.sum(axis=0) / in_arms.sum(axis=0).clip(1e-300)
        weights = np.stack([gradients.T, in_arms.T], axis=1).astype(errors.dtype)
        # Arms x (over the target, in the arms) x factors.
        sums = (weights @ errors[rows].transpose(1, 0, 2)).astype(float)
        over_target, taken_off = ((sums[1:] - sums[0]) ** 2).sum(axis=2).T
        return over_target, taken_off
