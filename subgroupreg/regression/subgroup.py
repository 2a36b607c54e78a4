"""The one place in which a subgroup's ordinary effect is estimated.

A planned model is a subclass that says which regression to fit in the subgroup's rows.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..trial.arm_outcomes import fewest_units, has_finite_ratio
from .common import CommonEffect, TrialRegression
from .contrasts import Contrasts, EffectEstimate, t_quantile
from .covariance import df_of_two_arms
from .few_events import ArmScore


class SubgroupModel(ABC):
    # A comparison needs this many patients, or clusters, on each side.
    needed_units = 2

    def __init__(self, regression: TrialRegression) -> None:
        self.regression = regression
        self.trial = regression.trial

    @abstractmethod
    def contrasts(self, rows: np.ndarray) -> Contrasts:
        """Each arm against the control, in these rows."""

    def is_estimable(self, rows: np.ndarray) -> bool:
        return True

    def effect(self, rows: np.ndarray) -> EffectEstimate:
        """NaN for an arm that these rows cannot compare with the control."""
        is_compared = fewest_units(self.trial, rows) >= self.needed_units
        if not is_compared.any() or not self.is_estimable(rows):
            return EffectEstimate.unknown(len(is_compared))
        contrasts = self.contrasts(rows)
        return self.limits(contrasts, rows).only(is_compared & contrasts.is_determined)

    def limits(self, contrasts: Contrasts, rows: np.ndarray) -> EffectEstimate:
        return contrasts.estimate(self.regression.alpha)


class FamilyModel(SubgroupModel):
    """A regression in the trial's own family, where a ratio may be infinite."""

    @property
    @abstractmethod
    def common(self) -> CommonEffect:
        """The fit to everyone that the score test holds."""

    def is_estimable(self, rows: np.ndarray) -> bool:
        return self.trial.family.says_something(self.trial.outcome[rows])

    def limits(self, contrasts: Contrasts, rows: np.ndarray) -> EffectEstimate:
        """Wald's, or the score test's where an arm has no events, or only events."""
        is_finite = has_finite_ratio(self.trial, rows) & ~contrasts.diverged
        found = super().limits(contrasts, rows).only(is_finite)
        for arm in np.flatnonzero(contrasts.is_determined & ~is_finite).tolist():
            found.effect[arm], found.lower[arm], found.upper[arm] = self._score_limits(arm, rows)
        return found

    def _score_limits(self, arm: int, rows: np.ndarray) -> np.ndarray:
        regression = self.regression
        overall = self.common.estimate
        information = self._arm_score(arm, regression.everyone)(0)[1]
        # What clusters, weights and overdispersion add to the error in the whole trial.
        inflation = max(overall.std_err[arm] * np.sqrt(information), 1)
        df = df_of_two_arms(fewest_units(self.trial, rows), regression.units(rows))
        critical = inflation * t_quantile(df, regression.alpha)[arm]
        return overall.effect[arm] + np.array(self._arm_score(arm, rows).interval(critical))

    def _arm_score(self, arm: int, rows: np.ndarray) -> ArmScore:
        trial = self.trial
        arms = self.regression.arms[rows]
        family, outcome = trial.family.as_observed(trial.outcome[rows])
        return ArmScore(
            family=family,
            outcome=outcome,
            arm=arms[:, arm],
            others=np.delete(arms, arm, axis=1),
            offset=self.common.linear[rows],
            weights=trial.weights[rows] / trial.weights.mean(),
        )
