"""Covariances of a mixture's parameters from its information matrix."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..sandwich import sandwich, small_sample_factor
from .data import MixtureData, Spec
from .patients import is_singular

SCORE_ROWS = 2**15
# Past these numbers of clusters and parameters, a jackknife gains little or costs much.
FEW_CLUSTERS = 100
MOST_JACKKNIFED = 300


def information(data: MixtureData, spec: Spec, theta: np.ndarray) -> np.ndarray:
    upper = data.engine(spec).derivatives(theta, data.outcome, data.weight, spec.reference)[2]
    return -(upper + np.triu(upper, 1).T)


def _scores(data: MixtureData, spec: Spec, theta: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Blocks of rows, and their weighted scores as rows x parameters."""
    engine = data.engine(spec)
    for start in range(0, data.n, SCORE_ROWS):
        rows = slice(start, min(start + SCORE_ROWS, data.n))
        scores = engine.scores(theta, data.outcome, data.weight, rows.start, rows.stop)
        yield rows, (scores * data.weight[rows]).T


def outer_product(data: MixtureData, spec: Spec, theta: np.ndarray) -> np.ndarray:
    return np.sum([scores.T @ scores for _, scores in _scores(data, spec, theta)], axis=0)


def _unpenalised_information(data: MixtureData, spec: Spec, theta: np.ndarray) -> np.ndarray:
    plain = replace(spec, ridge=0.0, lam=0.0, held=False)
    return information(replace(data, precision=0 * data.precision), plain, theta)


def cluster_filling(
    data: MixtureData, spec: Spec, theta: np.ndarray, curvature: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The sandwich's middle, for the free parameters, with an allowance for few clusters."""
    assert data.cluster is not None
    count = data.cluster.max() + 1
    sums = np.zeros((count, free.sum()))
    for rows, scores in _scores(data, spec, theta):
        np.add.at(sums, data.cluster[rows], scores[:, free])
    if spec.k == 1 or count > FEW_CLUSTERS or len(theta) > MOST_JACKKNIFED:
        df_resid = max(data.n - data.layout(spec).varying.stop + data.spared, 1)
        return sandwich(sums) * small_sample_factor(count, data.n, df_resid)

    # A subgroup can rest on a handful of clusters, whose scores the fit then draws towards
    # zero. One Newton step without each cluster restores them; past a leverage of a half, that
    # step overshoots a refit.
    values, axes = np.linalg.eigh(curvature)
    full_rank = values > 1e-9 * values.max()
    into = axes[:, full_rank] / np.sqrt(values[full_rank])
    back = axes[:, full_rank] * np.sqrt(values[full_rank])
    for number, score in enumerate(sums):
        own = _unpenalised_information(
            data.select(np.flatnonzero(data.cluster == number)), spec, theta
        )
        leverage, turn = np.linalg.eigh(into.T @ own[np.ix_(free, free)] @ into)
        sums[number] = back @ turn @ (score @ into @ turn / (1 - leverage.clip(max=0.5)))
    return sandwich(sums)


def carry_inverse(
    curvature: np.ndarray, to_user: np.ndarray, filling: np.ndarray | None = None
) -> np.ndarray:
    """The inverse (or sandwich) on the user's scale; NaN for what it does not determine."""
    size = np.sqrt(np.abs(np.diag(curvature)) + 1e-6)
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    full_rank = values > 1e-9
    vectors /= size[:, None]
    inverse = (vectors[:, full_rank] / values[full_rank]) @ vectors[:, full_rank].T
    if filling is not None:
        inverse = inverse @ filling @ inverse
    covariance = to_user @ inverse @ to_user.T
    loadings = np.abs(to_user @ vectors)
    loose = loadings[:, ~full_rank].sum(axis=1) > 1e-3 * loadings.sum(axis=1)
    loose |= np.diag(covariance) <= 0
    covariance[loose] = covariance[:, loose] = np.nan
    return (covariance + covariance.T) / 2


def covariance(data: MixtureData, spec: Spec, theta: np.ndarray, kind: str) -> np.ndarray:
    """Variances at their boundary get NaN. Penalties add their curvature."""
    layout = data.layout(spec)
    free = np.ones(layout.size, bool)
    free[layout.effect_variance] = theta[layout.effect_variance] > 0
    curvature = information(data, spec, theta)
    filling = None
    part = np.ix_(free, free)
    if kind == "opg":
        curvature += outer_product(data, spec, theta) - _unpenalised_information(data, spec, theta)
    elif kind == "sandwich":
        filling = outer_product(data, spec, theta)[part]
    elif kind == "cluster":
        filling = cluster_filling(data, spec, theta, curvature[part], free)
    jacobian = data.jacobian(layout, theta)
    if is_singular(layout, theta):
        jacobian[layout.covariance] = 0
    return carry_inverse(curvature[part], jacobian[:, free], filling)
