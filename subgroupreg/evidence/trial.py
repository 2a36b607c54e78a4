"""A trial as the evidence sees it: arrays, with a row for each observation."""

from dataclasses import dataclass

import numpy as np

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
