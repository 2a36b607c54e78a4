"""Regressions without subgroups."""

import numpy as np

from .penalties import Loss, huber_weights, robust_scale


def m_estimate(
    design: np.ndarray, outcome: np.ndarray, loss: Loss
) -> tuple[np.ndarray, np.ndarray]:
    """Rough coefficients and residuals, by Huber's loss for either robust one.

    It serves the many throwaway fits of a search; statsmodels makes the reported one.
    """
    weights = np.ones(len(outcome))
    for _ in range(1 if loss.cap is None else 12):
        weighted = design.T * weights
        coefs = np.linalg.lstsq(weighted @ design, weighted @ outcome, rcond=1e-13)[0]
        resid = outcome - design @ coefs
        weights = huber_weights(resid, loss.huber * robust_scale(resid))
    return coefs, resid
