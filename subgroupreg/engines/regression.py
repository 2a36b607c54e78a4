"""Regressions without subgroups."""

from collections.abc import Callable

import numpy as np

from .._factors import compressed
from .penalties import Loss, huber_weights, robust_scale

ROUGH_ROUNDS = 11


def reweighted(
    design: np.ndarray,
    outcome: np.ndarray,
    coefs: np.ndarray,
    weigh: Callable[[np.ndarray], np.ndarray],
    most: int,
    tol: float,
    rcond: float = 1e-15,
) -> np.ndarray:
    """An M-estimate by reweighted least squares. ``weigh`` takes the residuals."""
    for _ in range(most):
        weighted = design.T * weigh(outcome - design @ coefs)
        before = coefs
        coefs = np.linalg.lstsq(weighted @ design, weighted @ outcome, rcond=rcond)[0]
        if np.abs(coefs - before).max() <= tol:
            break
    return coefs


def m_estimate(
    design: np.ndarray, outcome: np.ndarray, loss: Loss
) -> tuple[np.ndarray, np.ndarray]:
    """Rough coefficients and residuals, by Huber's loss for either robust one.

    It serves the many throwaway fits of a search.
    """
    coefs = np.linalg.lstsq(design.T @ design, design.T @ outcome, rcond=1e-13)[0]

    def weigh(resid: np.ndarray) -> np.ndarray:
        return huber_weights(resid, loss.huber * robust_scale(resid))

    if loss.cap is not None:
        coefs = reweighted(design, outcome, coefs, weigh, ROUGH_ROUNDS, 0.0, 1e-13)
    return coefs, outcome - design @ coefs


def orthonormaliser(design: np.ndarray) -> np.ndarray:
    """What turns the columns into uncorrelated ones of mean square 1, dropping collinear ones."""
    sizes = np.abs(design).max(axis=0, initial=0)
    sizes = np.where(sizes > 0, sizes, 1)
    _, values, axes = np.linalg.svd(
        np.linalg.qr(compressed(design) / sizes, mode="r"), full_matrices=False
    )
    full_rank = values > 1e-9 * values.max(initial=0)
    return axes[full_rank].T / values[full_rank] * np.sqrt(len(design)) / sizes[:, None]
