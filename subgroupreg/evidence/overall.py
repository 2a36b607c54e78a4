"""The effect for everyone, without subgroups."""

import numpy as np

from ..engines.penalties import Loss
from ..engines.refit import refit


def overall_effects(
    outcome: np.ndarray, regressors: np.ndarray, contrasts: np.ndarray, clusters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares contrasts and their errors, robust to unequal variances and clusters."""
    basis, triangle = np.linalg.qr(regressors)
    fit = refit(basis, outcome / outcome.std(), Loss(), clusters)
    contrasts = outcome.std() * np.linalg.solve(triangle.T, contrasts.T).T
    return contrasts @ fit.coefs, np.sqrt(np.abs(np.diag(contrasts @ fit.cov @ contrasts.T)))
