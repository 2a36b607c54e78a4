"""The cluster sandwich (Liang and Zeger 1986)."""

import numpy as np

from .._codes import totals
from .regression import orthonormaliser

# A row that is fitted exactly has no residual to enlarge, and must not be divided by zero.
LARGEST_LEVERAGE = 0.99


def sandwich(parts: np.ndarray, cluster: np.ndarray | None = None) -> np.ndarray:
    """The covariance of a sum of ``parts``, rows x estimates, whose clusters are independent."""
    sums = parts if cluster is None or np.bincount(cluster).max() == 1 else totals(cluster, parts)
    return sums.T @ sums


def leverages(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The diagonal of the hat matrix of weighted least squares."""
    scaled = columns * np.sqrt(weights)[:, None]
    basis = scaled @ orthonormaliser(scaled)
    return np.minimum((basis**2).sum(axis=1) / len(basis), LARGEST_LEVERAGE)


def small_sample_factor(clusters: int, rows: int, df_resid: float) -> float:
    """Stata's and statsmodels'. ``df_resid`` is the rows less the parameters."""
    return clusters / (clusters - 1) * (rows - 1) / df_resid
