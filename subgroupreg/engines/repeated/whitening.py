"""Rows of patients with random effects, turned into independent rows of one variance.

Least squares on those is the mixed model's estimate, which dropout that follows earlier outcomes
does not bias.
"""

import numpy as np
from scipy.optimize import minimize

from ..._codes import totals
from ..regression import orthonormaliser

# The random effects' standard deviations are at most this many times the errors'.
LARGEST_RATIO = 1e3


def whitened(
    values: np.ndarray, random: np.ndarray, patient: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """``values`` has the outcome, and then the columns. The covariance is fitted by REML.

    In units of the errors' variance, a patient's covariance is I + Z L L' Z'.
    """
    patient = np.unique(patient, return_inverse=True)[1]
    random = random @ orthonormaliser(random)
    count = random.shape[1]
    own = np.bincount(patient, weights) / np.bincount(patient)
    own /= own.mean()

    def products(right: np.ndarray) -> np.ndarray:
        """Z' times these columns, for each patient."""
        return np.stack([totals(patient, column[:, None] * right) for column in random.T], axis=1)

    basis = values[:, 1:] @ orthonormaliser(values[:, 1:])
    resid = values[:, 0] - basis @ (basis.T @ values[:, 0]) / len(basis)
    df_resid = len(basis) - basis.shape[1]
    if df_resid < 1 or not resid.any():
        return values
    standard = np.column_stack([basis, resid / resid.std()])
    gram = (standard.T * own[patient]) @ standard
    with_itself = products(random)
    with_standard = products(standard) * np.sqrt(own)[:, None, None]
    lower = np.tril_indices(count)

    def root_of(params: np.ndarray) -> np.ndarray:
        root = np.zeros((count, count))
        root[lower] = params
        return root

    def deviance(params: np.ndarray) -> float:
        root = root_of(params)
        inner = np.eye(count) + root.T @ with_itself @ root
        along = root.T @ with_standard
        left = gram - np.tensordot(along, np.linalg.solve(inner, along), ([0, 1], [0, 1]))
        of_columns = np.linalg.slogdet(left[:-1, :-1])[1]
        log_squares = np.linalg.slogdet(left)[1] - of_columns
        return (own @ np.linalg.slogdet(inner)[1] + of_columns + df_resid * log_squares) / df_resid

    bounds = [(-LARGEST_RATIO, LARGEST_RATIO)] * len(lower[0])
    best = minimize(deviance, np.eye(count)[lower], bounds=bounds, jac="3-point", tol=1e-11)
    root = root_of(best.x)
    sizes, axes = np.linalg.eigh(root.T @ with_itself @ root)
    # With U = Z L and U'U = V diag(d) V', the inverse root is I - U V diag(share) V' U'.
    shares = 1 / (1 + sizes + np.sqrt(1 + sizes))
    turned = root @ axes
    taken = (turned * shares[:, None, :]) @ turned.swapaxes(1, 2) @ products(values)
    return values - np.einsum("iq,iqp->ip", random, taken[patient])
