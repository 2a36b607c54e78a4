"""The clusters' own levels and effects in a chain (equation 11)."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..prior import Prior
from .function import draw_index, ridge_log_factors
from .likelihood import Residuals


@dataclass(frozen=True)
class RandomGroups:
    """Randomised clusters have random levels, strata random effects, and centres both."""

    # Each patient's.
    group: np.ndarray
    has_levels: bool
    has_effects: bool
    # The strata's shares of the patients. They are all the strata there are, and not a sample.
    shares: np.ndarray | None = None

    @property
    def are_centres(self) -> bool:
        return self.has_levels and self.has_effects


class ClusterEffects:
    def __init__(self, groups: RandomGroups, arms: np.ndarray, prior: Prior) -> None:
        self.groups = groups
        self.cluster = cluster = groups.group
        multipliers = np.vstack(
            [
                np.ones((int(groups.has_levels), len(cluster))),
                arms[: len(arms) * groups.has_effects],
            ]
        )
        self.multipliers = multipliers
        self.grid, self.log_prior = prior.between_grid()
        self.sd = np.full(len(multipliers), prior.between_scale)
        # Clusters x multipliers.
        self.values = np.zeros((cluster.max() + 1, len(multipliers)))

    @property
    def between(self) -> np.ndarray:
        """The standard deviation of the centres' effects, for each arm."""
        return self.sd[1:].copy() if self.groups.are_centres else np.empty(0)

    @property
    def mean_effects(self) -> np.ndarray | float:
        """What the strata's own effects add to the trial's."""
        return 0.0 if self.groups.shares is None else self.groups.shares @ self.values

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

    def fitted(self, values: np.ndarray | None = None) -> np.ndarray:
        values = self.values if values is None else values
        return np.einsum("ia,ai->i", values[self.cluster], self.multipliers)

    def propose(self, state: Residuals, resid: np.ndarray, step: float) -> np.ndarray:
        """Effects for these residuals, which have none taken off, by equation 10's step."""
        covariance = self._covariance(state.dispersion)

        def mean(resid: np.ndarray) -> np.ndarray:
            return (covariance @ self._sums(resid[None]))[..., 0] / state.dispersion

        noise = np.linalg.cholesky(covariance) @ state.generator.standard_normal(
            (*self.values.shape, 1)
        )
        values = mean(resid) + step * noise[..., 0]
        if step < 1:
            values += np.sqrt(1 - step**2) * (self.values - mean(state.values + self.fitted()))
        return values

    def update_spread(self, state: Residuals) -> None:
        """Each standard deviation given its effects; then with those integrated out, and those."""
        generator = state.generator
        for a, multiplier in enumerate(self.multipliers):
            own = self.values[:, a]
            given = -len(own) * np.log(self.grid) - own @ own / (2 * self.grid**2)
            self.sd[a] = self.grid[draw_index(self.log_prior + given, generator)]

            resid = state.values + own[self.cluster] * multiplier
            score = self._sums(resid[None])[:, a, 0] / state.dispersion
            information = self.information[:, a, a] / state.dispersion
            log_factors = ridge_log_factors(score, information, self.grid**2)
            sd = self.grid[draw_index(self.log_prior + log_factors, generator)]
            variance = 1 / (information + sd**-2)
            values = variance * score + np.sqrt(variance) * generator.standard_normal(len(score))
            if state.accept(resid - values[self.cluster] * multiplier):
                self.sd[a] = sd
                self.values[:, a] = values
