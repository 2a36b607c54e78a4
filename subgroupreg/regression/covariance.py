"""The covariance of a regression's contrasts, with its small-sample factor and degrees of freedom.

docs/effect_model.rst has the table of these rules, under "Raw estimates".
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ..engines.sandwich import leverages, sandwich
from .fit import Regression
from .reduced_bias import ReducedBias


class Errors(Enum):
    # The inverse information.
    MODEL = auto()
    # The bias-reduced sandwich, CR2. For independent rows it is HC2.
    CLUSTERS = auto()
    # HC3 (MacKinnon and White 1985), for independent rows.
    LEVERAGE = auto()


@dataclass(frozen=True)
class Units:
    """The independent units among the rows that were fitted."""

    # Each row's.
    cluster: np.ndarray
    # Each row's sampling weight, where the fit has other weights too.
    weights: np.ndarray | None = None
    # The factor that restores what a fitted prognosis took off the residuals' variance.
    allowance: float = 1.0

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(np.bincount(self.cluster)))


def covariance(
    errors: Errors, fit: Regression, contrasts: np.ndarray, units: Units, jointly: bool = False
) -> tuple[np.ndarray, np.ndarray | float]:
    """The matrix, and the degrees of freedom of each contrast or, ``jointly``, of their test."""
    if errors is Errors.MODEL:
        df = max(fit.df_resid, 1) if fit.family.has_identity_link else np.inf
        return contrasts @ fit.cov @ contrasts.T, df
    if errors is Errors.LEVERAGE:
        levels = [] if fit.stratum is None else [np.eye(fit.stratum.max() + 1)[fit.stratum]]
        left = 1 - leverages(np.hstack([fit.columns, *levels]), fit.working_weights)[:, None]
        return sandwich(fit.influence @ contrasts.T / left), units.count - 1
    weights = fit.weights if units.weights is None else units.weights
    reduced = ReducedBias(fit, contrasts, units.cluster, weights)
    cov, sandwich_df = reduced.jointly() if jointly and len(contrasts) > 1 else reduced.singly()
    return units.allowance * cov, sandwich_df


def df_of_two_arms(fewest: np.ndarray, units: Units) -> np.ndarray:
    """Where there are no residuals to go by: those of two arms with the smaller's ``fewest``
    units, and no more than all the units have."""
    return np.minimum(2 * fewest - 2, units.count - 1)


def welch_df(variances: np.ndarray, counts: np.ndarray) -> float:
    """Of a difference between independent means, each with its variance and its units."""
    return float(variances.sum() ** 2 / (variances**2 / (counts - 1)).sum())
