"""The doubly robust counterpart of each model of a subgroup's effect."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...families.gaussian import GAUSSIAN
from ...trial.arm_outcomes import plain_outcomes
from ...trial.marginal_scale import marginal_scale
from ...trial.weighting import TargetWeights
from ..common import CommonEffect, TrialRegression
from ..contrasts import Contrasts
from ..difference import DifferenceModel
from ..planned.events import EventModel
from ..planned.means import HedgesModel, RestrictedMeanModel
from ..planned.two_by_two import RiskScale
from ..subgroup import FamilyModel, SubgroupModel
from .outcomes import OutcomePredictions
from .targeting import ArmLevels, Targeting, marginal_levels, mean_levels


class RobustEffects:
    """A study's propensities and its model of the outcome, from which each estimate is made."""

    def __init__(self, regression: TrialRegression, predictions: OutcomePredictions) -> None:
        trial = regression.trial
        self._as_given = regression
        self.predictions = predictions
        self.weights = TargetWeights(trial)
        self.regression = regression.with_weights(self.weights.balancing)
        # A patient counts once in the target, however many visits they came to.
        self._population = self.weights.population / np.bincount(trial.subject)[trial.subject]

    @cached_property
    def in_family(self) -> Targeting:
        trial = self.regression.trial
        return Targeting(
            self.regression, trial.family, trial.outcome, self.predictions, self._population
        )

    @cached_property
    def _means(self) -> OutcomePredictions:
        return self.predictions.as_means(self._as_given.trial)

    def of_means(self, rows: np.ndarray) -> Targeting:
        """On the outcome's own scale. Pseudo-values are those of these rows."""
        trial = self.regression.trial
        values = np.zeros(len(rows))
        weights = trial.weights.copy()
        values[rows], weights[rows] = plain_outcomes(trial, rows)
        population = self._population * weights / trial.weights
        regression = self.regression.with_weights(weights)
        return Targeting(regression, GAUSSIAN, values, self._means, population)

    def planned(self, model: SubgroupModel) -> SubgroupModel:
        """What takes the place of a randomised trial's model."""
        if isinstance(model, EventModel) and isinstance(model.scale, RiskScale):
            return RobustRisks(self, model.scale)
        if isinstance(model, RestrictedMeanModel):
            return RobustRestrictedMean(self)
        if isinstance(model, HedgesModel):
            return HedgesModel(self.regression, MarginalModel(self))
        return MarginalModel(self)


class ConditionalModel(FamilyModel):
    """The mean of the patients' own effects: of their differences, or their log ratios."""

    needed_units = 3

    def __init__(self, effects: RobustEffects) -> None:
        super().__init__(effects.regression)
        self._effects = effects

    @cached_property
    def _common(self) -> CommonEffect:
        predictions = self._effects.predictions
        untreated = predictions.linear[:, 0] - self.trial.offset
        return self.regression.common(untreated, predictions.df)

    @property
    def common(self) -> CommonEffect:
        return self._common

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        return self._effects.in_family.contrasts(rows, mean_levels)


class MarginalModel(ConditionalModel):
    """The family's ratio between whole arms, had all the target's patients had each."""

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        if self.trial.family.has_identity_link:
            return super().contrasts(rows)
        trial = self.trial.take(np.flatnonzero(rows))
        scale = marginal_scale(trial)

        def averager(linear: np.ndarray, shares: np.ndarray) -> ArmLevels:
            own = linear[np.arange(len(linear)), trial.arm]
            return marginal_levels(scale, scale.shifts(own, trial.weights), linear, shares)

        return self._effects.in_family.contrasts(rows, averager)


class RobustRisks(EventModel):
    scale: RiskScale

    def __init__(self, effects: RobustEffects, scale: RiskScale) -> None:
        super().__init__(effects.regression, scale)
        self._effects = effects

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        scale = replace(
            marginal_scale(self.trial), link=self.scale.transformed, link_slopes=self.scale.slopes
        )
        return self._effects.in_family.contrasts(rows, partial(marginal_levels, scale, [0.0]))


class RobustDifference(DifferenceModel):
    def __init__(self, effects: RobustEffects) -> None:
        DifferenceModel.__init__(self, effects.regression)
        self._effects = effects

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        found = self._effects.of_means(rows).contrasts(rows, mean_levels)
        # What least squares cannot give, for want of follow-up or of any spread, this cannot.
        plain = self.by_least_squares(rows)
        return replace(
            found,
            cov=np.where(np.isnan(plain.cov), np.nan, found.cov),
            is_determined=found.is_determined & plain.is_determined,
        )


class RobustRestrictedMean(RobustDifference, RestrictedMeanModel):
    """With the limits that allow for an arm without events."""
