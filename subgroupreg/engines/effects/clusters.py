"""The clusters' own levels and effects in a chain (equation 11)."""

import numpy as np
from scipy.sparse import csr_array

from .function import draw_index, ridge_log_factors
from .prior import Prior


class ClusterEffects:
    def __init__(self, cluster: np.ndarray, multipliers: np.ndarray, prior: Prior) -> None:
        """``multipliers`` has a row of ones and, if clusters hold several arms, those."""
        self.cluster, self.multipliers = cluster, multipliers
        self.grid, self.log_prior = prior.between_grid()
        self.sd = np.full(len(multipliers), prior.between_scale)
        # Clusters x multipliers.
        self.values = np.zeros((cluster.max() + 1, len(multipliers)))

    def reweigh(self, weight: np.ndarray) -> None:
        size = len(self.multipliers)
        places = (size * self.cluster + np.arange(size)[:, None]).ravel()
        patients = np.tile(np.arange(len(weight)), size)
        self._summing = csr_array(((weight * self.multipliers).ravel(), (places, patients)))
        self.information = self._sums(self.multipliers)

    def _sums(self, columns: np.ndarray) -> np.ndarray:
        """Weighted, as clusters x multipliers x columns."""
        return (self._summing @ columns.T).reshape(*self.values.shape, -1)

    def _covariance(self, dispersion: float) -> np.ndarray:
        return np.linalg.inv(self.information / dispersion + np.diag(self.sd**-2))

    def absorbed(self, columns: np.ndarray, dispersion: float) -> np.ndarray:
        """What integrating the clusters' effects out takes off the columns' Gram matrix."""
        sums = self._sums(columns) / dispersion
        solved = self._covariance(dispersion) @ sums
        return sums.reshape(-1, len(columns)).T @ solved.reshape(-1, len(columns))

    def update(self, resid: np.ndarray, dispersion: float, generator: np.random.Generator) -> None:
        """``resid`` comes with the clusters' effects in it, and leaves without."""
        scores, covariance = self._sums(resid[None]) / dispersion, self._covariance(dispersion)
        noise = np.linalg.cholesky(covariance) @ generator.standard_normal(scores.shape)
        self.values = (covariance @ scores + noise)[..., 0]
        for a in range(len(self.sd)):
            # Each standard deviation with its own effects integrated out, and then those again.
            self.values[:, a] = 0
            cross = self.information[:, a] / dispersion
            score, information = scores[:, a, 0] - (cross * self.values).sum(axis=1), cross[:, a]
            log_factors = ridge_log_factors(score, information, self.grid**2)
            self.sd[a] = self.grid[draw_index(self.log_prior + log_factors, generator)]
            variance = 1 / (information + self.sd[a] ** -2)
            noise = np.sqrt(variance) * generator.standard_normal(len(score))
            self.values[:, a] = variance * score + noise
        resid -= np.einsum("ia,ai->i", self.values[self.cluster], self.multipliers)
