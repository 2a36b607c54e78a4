"""Regressions without subgroups."""

import numpy as np

from .._factors import compressed
from .penalties import Loss, huber_weights, robust_scale


def m_estimate(
    design: np.ndarray, outcome: np.ndarray, loss: Loss
) -> tuple[np.ndarray, np.ndarray]:
    """Rough coefficients and residuals, by Huber's loss for either robust one.

    It serves the many throwaway fits of a search.
    """
    weights = np.ones(len(outcome))
    for _ in range(1 if loss.cap is None else 12):
        weighted = design.T * weights
        coefs = np.linalg.lstsq(weighted @ design, weighted @ outcome, rcond=1e-13)[0]
        resid = outcome - design @ coefs
        weights = huber_weights(resid, loss.huber * robust_scale(resid))
    return coefs, resid


def orthonormaliser(design: np.ndarray) -> np.ndarray:
    """What turns the columns into uncorrelated ones of mean square 1, dropping collinear ones."""
    sizes = np.maximum(np.abs(design).max(axis=0, initial=0), 1e-300)
    _, values, axes = np.linalg.svd(
        np.linalg.qr(compressed(design) / sizes, mode="r"), full_matrices=False
    )
    firm = values > 1e-9 * values.max(initial=0)
    return axes[firm].T / values[firm] * np.sqrt(len(design)) / sizes[:, None]
