"""Covariances of a mixture's parameters from its information matrix."""

from dataclasses import replace

import numpy as np

from .data import MixtureData, Spec
from .patients import is_singular

SCORE_ROWS = 2**15


def information(data: MixtureData, spec: Spec, theta: np.ndarray) -> np.ndarray:
    upper = data.engine(spec).derivatives(theta, data.outcome, data.weight, spec.reference)[2]
    return -(upper + np.triu(upper, 1).T)


def outer_product(data: MixtureData, spec: Spec, theta: np.ndarray) -> np.ndarray:
    """Of the weighted scores of the rows or, if there are any, of the clusters."""
    engine, total = data.engine(spec), np.zeros((len(theta), len(theta)))
    sums = np.zeros((0 if data.cluster is None else data.cluster.max() + 1, len(theta)))
    for start in range(0, data.n, SCORE_ROWS):
        stop = min(start + SCORE_ROWS, data.n)
        scores = engine.scores(theta, data.outcome, data.weight, start, stop)
        scores *= data.weight[start:stop]
        if data.cluster is None:
            total += scores @ scores.T
        else:
            np.add.at(sums, data.cluster[start:stop], scores.T)
    if not (count := len(sums)):
        return total
    # The usual allowance for few clusters, and for the coefficients that were fitted.
    spare = max(data.n - data.layout(spec).varying.stop + data.spared, 1)
    return sums.T @ sums * (count / (count - 1) * (data.n - 1) / spare)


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
    """Variances at their boundary get NaN. Penalties add their curvature."""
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
    elif kind in ("sandwich", "cluster"):
        filling = outer_product(data, spec, theta)[np.ix_(free, free)]
    jacobian = data.jacobian(layout, theta)
    if is_singular(layout, theta):
        jacobian[layout.covariance] = 0
    return carry_inverse(curvature[np.ix_(free, free)], jacobian[:, free], filling)
