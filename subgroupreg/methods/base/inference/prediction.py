"""Predicted means with their intervals, under statsmodels' names."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

from ...._options import interval_level
from ....families.base import Family

# From the parameters to each row's expected outcome.
MeanFunction = Callable[[np.ndarray], np.ndarray]

# Derivatives are central differences with a step of this many standard errors.
STEP = 1e-4


@dataclass(frozen=True)
class Prediction:
    """What ``get_prediction`` returns.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The expected outcomes, and their standard errors by the delta method.
    row_labels : Index
    """

    predicted_mean: np.ndarray
    se_mean: np.ndarray
    row_labels: pd.Index
    _family: Family
    _df: float

    def conf_int(self, alpha: float = 0.05) -> np.ndarray:
        """Return each mean's lower and upper limit; from a risk's log-odds and a rate's log."""
        mean = self.predicted_mean[:, None]
        reach = stats.t.isf(interval_level(alpha) / 2, self._df) * np.outer(self.se_mean, [-1, 1])
        with np.errstate(all="ignore"):
            if self._family.is_probability:
                return expit(logit(mean) + reach / (mean * (1 - mean)))
            return mean * np.exp(reach / mean) if self._family.per_exposure else mean + reach

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper`` for each row."""
        values = np.column_stack([self.predicted_mean, self.se_mean, self.conf_int(alpha)])
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        return pd.DataFrame(values, self.row_labels, columns)


def delta_errors(
    function: MeanFunction,
    params: np.ndarray,
    cov: np.ndarray,
    unknown: np.ndarray,
) -> np.ndarray:
    """Of each of a function's values; NaN for those that move with an ``unknown`` parameter."""
    centre = function(params)
    size = np.sqrt(np.nan_to_num(np.diag(cov)))
    variance = 0 * centre
    units = np.where(size > 0, size, 1)
    values, axes = np.linalg.eigh(np.nan_to_num(cov) / np.outer(units, units))
    for step in STEP * (axes[:, values > 0] * np.sqrt(values[values > 0])).T * size:
        variance += ((function(params + step) - function(params - step)) / (2 * STEP)) ** 2
    for j in np.flatnonzero(unknown):
        variance[function(params + np.eye(len(params))[j]) != centre] = np.nan
    return np.sqrt(variance)
