"""The draws of the model of the effect, and their predictions for any patient."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..families.base import Family
from .covariates import risk_score
from .propensity import PropensityModel
from .sampler.draws import PROGNOSIS, Draws

# Draws are made for blocks of this many patients at a time.
ROWS_AT_ONCE = 2000


@dataclass(frozen=True)
class EffectModel:
    """``draws.fixed`` are the coefficients of the regressors, for a patient in the control arm."""

    draws: Draws
    risk_tables: list[np.ndarray]
    # The share of each arm in the treatment under which the prognosis is taken.
    shares: np.ndarray
    nuisance: list[float]
    # Draws x groups x arms: each study's effect, less that of the average study.
    departures: np.ndarray
    # Without randomisation, what gives the prognosis its last covariates.
    propensity: PropensityModel | None = None

    def binned(self, values: np.ndarray) -> np.ndarray:
        """From rows x covariates. Columns that are only adjusted for may be left off the end."""
        *bins, risk = self.draws.shapes.bins
        if self.propensity and values.shape[1] == len(self.propensity.shapes.bins):
            values = self.propensity.appended_to(values)
        binned = np.zeros((len(bins), len(values)), np.uint8)
        for j, column in enumerate(values.T):
            binned[j] = bins[j](column)
        return np.vstack([binned, risk(risk_score(self.risk_tables, binned))])

    def effects(self, binned: np.ndarray) -> np.ndarray:
        """The posterior means, as rows x arms."""
        return np.column_stack([self.draws.mean(arm, binned) for arm in self.draws.arms])

    def averages(self, binned: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Draws x sets x arms, of the mean effect in sets x rows of weights."""
        return np.stack([self.draws.averages(a, binned, weights) for a in self.draws.arms], axis=2)

    def effect_draws(self, binned: np.ndarray) -> Iterator[np.ndarray]:
        """Blocks of rows x draws x arms."""
        for start in range(0, binned.shape[1], ROWS_AT_ONCE):
            some = binned[:, start : start + ROWS_AT_ONCE]
            yield np.stack([self.draws.values(arm, some).T for arm in self.draws.arms], axis=2)

    def outcome_draws(
        self, binned: np.ndarray, untreated: np.ndarray, offset: np.ndarray, family: Family
    ) -> Iterator[np.ndarray]:
        """The same, of the mean outcome under each arm, the control first.

        ``untreated`` are the regressors under control.
        """
        nuisance = self.nuisance or [1.0] * len(family.positive)
        for number, effects in enumerate(self.effect_draws(binned)):
            rows = slice(number * ROWS_AT_ONCE, (number + 1) * ROWS_AT_ONCE)
            control = self.draws.values(PROGNOSIS, binned[:, rows]).T - effects @ self.shares
            control += offset[rows, None] + untreated[rows] @ self.draws.fixed.T
            linear = [control, *(control + arm for arm in np.moveaxis(effects, 2, 0))]
            own = family.for_rows(rows)
            yield np.stack(
                [own.under(a).mean(each, nuisance) for a, each in enumerate(linear)], axis=2
            )

    def thinned(self, step: int) -> "EffectModel":
        return replace(self, draws=self.draws.thinned(step), departures=self.departures[::step])
