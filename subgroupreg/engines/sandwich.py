"""The cluster sandwich (Liang and Zeger 1986)."""

import numpy as np

from .codes import totals


def sandwich(parts: np.ndarray, cluster: np.ndarray | None = None) -> np.ndarray:
    """The covariance of a sum of ``parts``, rows x estimates, whose clusters are independent."""
    sums = parts if cluster is None or np.bincount(cluster).max() == 1 else totals(cluster, parts)
    return sums.T @ sums


def small_sample_factor(clusters: int, rows: int, spare: float) -> float:
    """Stata's and statsmodels'. ``spare`` is the rows less the parameters."""
    return clusters / (clusters - 1) * (rows - 1) / spare
