"""Sums and means over the rows that share a code, such as a patient's number."""

import numpy as np
from scipy.sparse import csc_array


def totals(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sums of the rows that share each code."""
    rows = len(codes)
    return csc_array((np.ones(rows), codes, np.arange(rows + 1)), (codes.max() + 1, rows)) @ values


def means(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (totals(codes, values).T / np.bincount(codes)).T


def within(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Less the mean of the rows with the same code."""
    return values - means(codes, values)[codes]


def weighted_within(codes: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The same, of rows x columns about their weighted means."""
    sizes = np.bincount(codes, weights).clip(1e-300)
    return columns - (totals(codes, weights[:, None] * columns) / sizes[:, None])[codes]


def running_sums(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Cumulative sums that start again with each run of equal codes.

    Each pass doubles the reach of the sums. Subtracting the earlier runs from one cumulative sum
    would lose a run of small values to rounding.
    """
    sums = values.copy()
    reach = 1
    while (same := codes[reach:] == codes[:-reach]).any():
        sums[reach:] += same * sums[:-reach]
        reach *= 2
    return sums


def renumbered(codes: np.ndarray) -> np.ndarray:
    """From 0, in order of first appearance."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def is_constant(codes: np.ndarray, values: np.ndarray) -> bool:
    """Whether rows with the same code have the same values."""
    return bool((values == values[first_rows(codes)][codes]).all())


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each code first stands."""
    return np.unique(codes, return_index=True)[1]
