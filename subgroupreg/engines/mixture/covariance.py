"""Covariances of a mixture's parameters from its information matrix."""

from dataclasses import replace

import numpy as np

from .data import MixtureData, Spec

SCORE_ROWS = 2**15


def information(data: MixtureData, spec: Spec, theta: np.ndarray) -> np.ndarray:
    upper = data.engine(spec).derivatives(theta, data.outcome, data.weight, spec.reference)[2]
    return -(upper + np.triu(upper, 1).T)


def outer_product(data: MixtureData, spec: Spec, theta: np.ndarray) -> np.ndarray:
    engine, total = data.engine(spec), np.zeros((len(theta), len(theta)))
    for start in range(0, data.n, SCORE_ROWS):
        stop = min(start + SCORE_ROWS, data.n)
        scores = engine.scores(theta, data.outcome, data.weight, start, stop)
        total += scores @ scores.T
    return total


def carry_inverse(
    curvature: np.ndarray, to_user: np.ndarray, filling: np.ndarray | None = None
) -> np.ndarray:
    """The inverse (or sandwich) on the user's scale; NaN for what it does not determine."""
    size = np.sqrt(np.abs(np.diag(curvature)) + 1e-6)
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    firm = values > 1e-9
    vectors /= size[:, None]
    inverse = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T
    if filling is not None:
        inverse = inverse @ filling @ inverse
    covariance = to_user @ inverse @ to_user.T
    loadings = np.abs(to_user @ vectors)
    loose = loadings[:, ~firm].sum(axis=1) > 1e-3 * loadings.sum(axis=1)
    loose |= np.diag(covariance) <= 0
    covariance[loose] = covariance[:, loose] = np.nan
    return (covariance + covariance.T) / 2


def covariance(data: MixtureData, spec: Spec, theta: np.ndarray, kind: str) -> np.ndarray:
    """Effect variances at zero are held there, and get NaN. Penalties add their curvature."""
    layout = data.layout(spec)
    free = np.ones(layout.size, bool)
    free[layout.effect_variance] = theta[layout.effect_variance] > 0
    curvature, filling = information(data, spec, theta), None
    if kind == "opg":
        curvature += outer_product(data, spec, theta)
        curvature -= information(
            replace(data, precision=0 * data.precision),
            replace(spec, ridge=0.0, lam=0.0, held=False),
            theta,
        )
    elif kind == "sandwich":
        filling = outer_product(data, spec, theta)[np.ix_(free, free)]
    return carry_inverse(curvature[np.ix_(free, free)], data.to_user(layout)[1][:, free], filling)
