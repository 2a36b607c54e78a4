"""The formula's own model, fitted in a subgroup alone, and Wald's test of interaction (eq. 24).

Nothing in it is chosen from the data.
"""

from functools import cached_property

import numpy as np

from ..trial.arm_outcomes import fewest_units, has_finite_ratio
from .common import CommonEffect
from .contrasts import Contrasts
from .covariance import Errors, Units
from .fit import regress
from .subgroup import FamilyModel


class PlainModel(FamilyModel):
    @cached_property
    def common(self) -> CommonEffect:
        return self.regression.common(None)

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        return self._fit(rows, self.trial.regressors, self.trial.contrasts)

    def interaction_pvalue(self, levels: list[np.ndarray]) -> float:
        """For the arms by these levels. One with no finite effect has no part in it."""
        trial = self.trial
        levels = [
            rows
            for rows in levels
            if fewest_units(trial, rows).all() and has_finite_ratio(trial, rows).all()
        ]
        if len(levels) < 2:
            return np.nan
        indicators = 1.0 * np.column_stack(levels[1:])
        products = (indicators[:, :, None] * trial.treatment[:, None]).reshape(len(indicators), -1)
        columns = np.hstack([trial.regressors, indicators, products])
        interactions = np.eye(columns.shape[1])[-products.shape[1] :]
        return self._fit(np.any(levels, axis=0), columns, interactions).wald_pvalue()

    def _fit(self, rows: np.ndarray, columns: np.ndarray, contrasts: np.ndarray) -> Contrasts:
        trial = self.trial
        fit = regress(
            trial.family,
            trial.outcome[rows],
            columns[rows],
            trial.offset[rows],
            trial.weights[rows],
            exact=True,
        )
        errors = Errors.CLUSTERS if trial.needs_sandwich else Errors.MODEL
        return Contrasts.of(fit, contrasts, errors, Units(trial.cluster[rows]))
