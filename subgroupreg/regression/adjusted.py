"""A subgroup's effect, adjusted as the overall one is (equation 18)."""

from dataclasses import replace

import numpy as np

from .common import CommonEffect, TrialRegression
from .contrasts import Contrasts
from .covariance import Errors
from .fit import regress
from .subgroup import FamilyModel


class AdjustedModel(FamilyModel):
    """It holds the common fit's predictor, and frees only the subgroup's level and effects."""

    needed_units = 3

    def __init__(self, regression: TrialRegression, common: CommonEffect) -> None:
        super().__init__(regression)
        self._common = common

    @property
    def common(self) -> CommonEffect:
        return self._common

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        regression = self.regression
        common = self.common
        arms = self.regression.arms[rows]
        columns = np.column_stack([np.ones(len(arms)), arms])
        outcome = self.trial.outcome[rows]
        weights = regression.weights[rows]
        if regression.is_mixed:
            fit = regression.mixed_fit(rows, outcome - common.linear[rows], columns, weights)
        else:
            fit = regress(self.trial.family, outcome, columns, common.linear[rows], weights)
        units = regression.units(rows, common.held_df)
        departures = Contrasts.of(fit, np.eye(len(fit.coefs))[1:], Errors.CLUSTERS, units)
        return replace(departures, values=common.estimate.effect + departures.values)
