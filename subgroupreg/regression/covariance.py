"""The covariance of a regression's contrasts, with its small-sample factor and degrees of freedom.

docs/effect_model.rst has the table of these rules, under "Raw estimates".
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ..engines.sandwich import leverages, sandwich, small_sample_factor
from .fit import Regression


class Errors(Enum):
    # The inverse information.
    MODEL = auto()
    # The cluster sandwich of Stata and statsmodels, CR1.
    CLUSTERS = auto()
    # HC3 (MacKinnon and White 1985), for independent rows.
    LEVERAGE = auto()
    # The sandwich of a comparison of arms: in all the patients, and in any set of them.
    WHOLE_TRIAL = auto()
    SUBGROUP = auto()


@dataclass(frozen=True)
class Units:
    """The independent units among the rows that were fitted."""

    # Each row's.
    cluster: np.ndarray
    # For each comparison of arms, the units on its smaller side.
    fewest: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    # Whether each holds several arms, and has an effect of its own.
    are_centres: bool = False
    # The factor that restores what a fitted prognosis took off the residuals' variance.
    allowance: float = 1.0

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(np.bincount(self.cluster)))


def covariance(
    errors: Errors, fit: Regression, contrasts: np.ndarray, units: Units
) -> tuple[np.ndarray, np.ndarray | float]:
    """The matrix, and the degrees of freedom of all the contrasts or of each."""
    df_resid = max(fit.df_resid, 1)
    if errors is Errors.MODEL:
        df = df_resid if fit.family.has_identity_link else np.inf
        return contrasts @ fit.cov @ contrasts.T, df

    parts = fit.influence @ contrasts.T
    if errors is Errors.LEVERAGE:
        parts /= 1 - leverages(fit.columns, fit.working_weights)[:, None]
        factor = 1.0
    elif errors is Errors.CLUSTERS:
        factor = small_sample_factor(max(units.count, 2), len(parts), df_resid)
    else:
        # Each mean that was fitted takes a unit's worth off the sandwich: one for each side of
        # the comparison or, of centres, only the mean of their own effects.
        means_fitted = 1 if units.are_centres else 2
        factor = units.allowance * units.count / max(units.count - means_fitted, 1)
    return factor * sandwich(parts, units.cluster), sandwich_df(errors, units)


def sandwich_df(errors: Errors, units: Units) -> np.ndarray | float:
    if errors is Errors.SUBGROUP:
        # Those of two arms of the smaller's size, and no more than the clusters'.
        return np.minimum(2 * units.fewest - 2, units.count - 1)
    if errors is Errors.WHOLE_TRIAL and not units.are_centres:
        return units.count - 1 - len(units.fewest)
    return units.count - 1


def welch_df(variances: np.ndarray, counts: np.ndarray) -> float:
    """Of a difference between independent means, each with its variance and its units."""
    return float(variances.sum() ** 2 / (variances**2 / (counts - 1)).sum())
