"""A trial as the evidence sees it: arrays, with a row for each observation."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..families.base import Family


@dataclass(frozen=True)
class Trial:
    family: Family
    outcome: np.ndarray
    # The columns of the model without subgroups, and which of them the treatment moves.
    regressors: np.ndarray
    moved: np.ndarray
    treatment: np.ndarray
    # What the effect may depend on even without subgroups; the first column is ones.
    modifiers: np.ndarray
    # Standardised covariates (the first ``covariates``) and curves in them.
    flexible: np.ndarray
    blocks: np.ndarray
    covariates: int
    # Numbers from 0. A cluster holds whole subjects; without clusters each is its own.
    subject: np.ndarray
    cluster: np.ndarray
    stratum: np.ndarray
    offset: np.ndarray
    weights: np.ndarray


def totals(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sums of the rows that share each code."""
    rows = len(codes)
    return csr_array((np.ones(rows), (codes, np.arange(rows)))) @ values


def means(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (totals(codes, values).T / np.bincount(codes)).T


def within(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Less the mean of the rows with the same code."""
    return values - means(codes, values)[codes]


def renumbered(codes: np.ndarray) -> np.ndarray:
    """From 0, in order of first appearance."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def is_constant(codes: np.ndarray, values: np.ndarray) -> bool:
    """Whether rows with the same code have the same values."""
    return bool((values == values[np.unique(codes, return_index=True)[1]][codes]).all())
