"""The bias-reduced cluster sandwich, CR2, and its degrees of freedom (Bell and McCaffrey 2002).

A fit comes nearer to each cluster than the truth does, so the plain sandwich is too small, and
it is noisy where a few clusters carry the estimate. Both follow from the last least-squares step.
"""

import numpy as np

from .._codes import totals, weighted_within
from ..engines.regression import orthonormaliser
from ..engines.sandwich import leverages
from .fit import Regression

# The level of a stratum with more clusters than this takes under 1% of any one's variance.
NEGLIGIBLE_STRATUM = 100
# What a cluster alone determines has no residual left to enlarge.
FITTED_EXACTLY = 1e-8


class ReducedBias:
    """Arrays are in the units of that step: each row times the root of its working weight.

    ``variances`` are the rows' in those units if the model holds: their sampling weights.
    """

    def __init__(
        self, fit: Regression, contrasts: np.ndarray, cluster: np.ndarray, variances: np.ndarray
    ) -> None:
        sizes = np.bincount(cluster)
        self.cluster = (np.cumsum(sizes > 0) - 1)[cluster]
        self.are_rows = sizes.max() == 1
        self.variances = variances[:, None]
        self.basis, self.loadings = _whitened(fit, contrasts, self.cluster.max() + 1)
        self.enlarged = _enlarged(self.basis, self.loadings, self.cluster)
        resid = fit.weights * fit.working.score / np.sqrt(fit.working_weights.clip(1e-300))
        parts = fit.influence @ contrasts.T + (self.enlarged - self.loadings) * resid[:, None]
        self.sums = self._by_cluster(parts)
        self.has_long_tail = fit.family.has_long_tail

    def _by_cluster(self, values: np.ndarray) -> np.ndarray:
        return values if self.are_rows else totals(self.cluster, values)

    def singly(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariance, and Satterthwaite's degrees of freedom for each contrast."""
        mean, variance = np.array([self._moments(own[:, None]) for own in self.enlarged.T]).T
        true = (self.variances * self.loadings**2).sum(axis=0)
        # Without sampling weights the sandwich is unbiased as it is, and these are 1.
        scales = np.sqrt(true / np.maximum(mean, FITTED_EXACTLY * true + 1e-300))
        sums = self.sums * scales
        df = 2 * mean**2 / np.maximum(variance, 1e-12 * mean**2 + 1e-300)
        if self.has_long_tail:
            df = np.minimum(df, [_observed_df(own[:, None]) for own in sums.T])
        return sums.T @ sums, df.clip(1)

    def _moments(self, enlarged: np.ndarray) -> tuple[float, float]:
        """Of one contrast's sandwich, under normal errors.

        The clusters' sums have the covariance P = diag(own) + R M' + M R', where M has their
        projections on the basis. The moments are the trace of P, and twice that of its square.
        """
        own = self._by_cluster(self.variances * enlarged**2)[:, 0]
        m = self._by_cluster(self.basis * enlarged)
        r = m @ (self.basis.T @ (self.variances * self.basis)) / 2
        r -= self._by_cluster(self.basis * (self.variances * enlarged))
        on_diagonal = 2 * (r * m).sum(axis=1)
        cross = m.T @ r
        low_rank = 2 * np.sum(cross * cross.T) + 2 * np.sum((r.T @ r) * (m.T @ m))
        return own.sum() + on_diagonal.sum(), 2 * (own @ own + 2 * own @ on_diagonal + low_rank)

    def jointly(self) -> tuple[np.ndarray, float]:
        """The covariance and the denominator's degrees of freedom of an F test of them all.

        The sandwich is taken as a Wishart matrix of the same total variance, as by Pustejovsky and
        Tipton (2018), with each cluster's part weighted as in Welch's test.
        """
        count = self.loadings.shape[1]
        root = np.sqrt(self.variances)
        standardise = orthonormaliser(root * self.loadings) / np.sqrt(len(root))
        plain = root * self.loadings @ standardise
        enlarged = root * self.enlarged @ standardise
        shares = self._by_cluster((plain**2).sum(axis=1))
        inflation = self._by_cluster((enlarged**2).sum(axis=1)) / shares.clip(1e-300)
        squares = sum((self._by_cluster(plain * own[:, None]) ** 2).sum(1) for own in plain.T)
        wishart_df = count * (count + 1) / max(inflation @ (shares**2 + squares), 1e-300)
        if self.has_long_tail:
            wishart_df = min(wishart_df, _observed_df(self.sums))
        df = wishart_df - count + 1
        if df < 1:
            return np.zeros((count, count)), np.nan
        return self.sums.T @ self.sums * wishart_df / df, df


def _observed_df(sums: np.ndarray) -> float:
    """A sandwich's degrees of freedom by the spread of its clusters' terms (Pan and Wall 2002).

    They are few where one cluster's outcome carries the estimate, which no model foresees.
    """
    clusters, count = sums.shape
    shares = leverages(sums, np.ones(clusters))
    return count * (count + 1) / max(shares @ shares - count / clusters, 1e-300)


def _whitened(
    fit: Regression, contrasts: np.ndarray, clusters: int
) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis of the fit's columns, and each row's loading in each contrast."""
    weights = fit.working_weights
    root = np.sqrt(weights)[:, None]
    columns = fit.columns
    if fit.stratum is not None:
        columns = weighted_within(fit.stratum, columns, weights) * fit.determined.any(axis=0)
    back = orthonormaliser(root * columns) / np.sqrt(len(root))
    basis = root * columns @ back
    loadings = basis @ (contrasts @ back).T
    if fit.stratum is not None and clusters <= NEGLIGIBLE_STRATUM * (fit.stratum.max() + 1):
        sizes = np.bincount(fit.stratum, weights).clip(1e-300)
        basis = np.hstack([basis, root * np.diag(sizes**-0.5)[fit.stratum]])
    return basis, loadings


def _enlarged(basis: np.ndarray, loadings: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """In each cluster, (I - H) ** -1/2 times the loadings, where H is its block of the hat matrix.

    Clusters of one size are done together.
    """

    def factor(leverages: np.ndarray) -> np.ndarray:
        left = 1 - leverages
        return (left > FITTED_EXACTLY) / np.sqrt(left.clip(FITTED_EXACTLY))

    if cluster.max() + 1 == len(cluster) or not basis.size:
        return loadings * factor((basis**2).sum(axis=1, keepdims=True))
    enlarged = loadings.copy()
    order = np.argsort(cluster, kind="stable")
    size_of = np.bincount(cluster)[cluster[order]]
    for size in np.unique(size_of):
        rows = order[size_of == size].reshape(-1, size)
        axes, values, _ = np.linalg.svd(basis[rows], full_matrices=False)
        along = axes.swapaxes(1, 2) @ loadings[rows]
        enlarged[rows] += axes @ ((factor(values**2) - 1)[..., None] * along)
    return enlarged
