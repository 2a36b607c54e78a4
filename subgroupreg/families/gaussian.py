"""Normal errors. The nuisance is their variance."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from .base import Centred, Family, Nuisance, Working


class Gaussian(Family):
    name = "gaussian"
    code = 0
    description = "a continuous outcome"
    has_identity_link = True
    has_normal_errors = True
    planned_measures: tuple[str, ...] = ("MD", "SMD")
    regression_name = "least squares"
    free_dispersion = True
    has_random_slopes = True

    def working(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        return Working(outcome - linear, np.ones(len(outcome)), np.empty(0))

    def facts(self, outcome: np.ndarray, levels: Sequence[str]) -> dict[str, str | int]:
        return {} if self.has_normal_errors else super().facts(outcome, levels)

    def centre(
        self,
        basis: np.ndarray,
        outcome: np.ndarray,
        offset: np.ndarray | float = 0.0,
        weights: np.ndarray | None = None,
        prior: np.ndarray | None = None,
    ) -> Centred:
        rows = len(outcome)
        resid = outcome - offset
        coefs = np.zeros(len(basis))
        # The second pass removes what rounding left in the first.
        for _ in range(2):
            step = basis @ resid / rows
            resid = resid - step @ basis
            coefs = coefs + step
        scale = max(float(np.sqrt(resid @ resid / rows)), 1e-100)
        resid /= scale
        return Centred(resid, coefs, scale, resid)

    def log_density(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> np.ndarray:
        variance = nuisance[0]
        return -0.5 * (np.log(2 * np.pi * variance) + (outcome[:, None] - linear) ** 2 / variance)

    def tails(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> tuple[np.ndarray, np.ndarray]:
        z = (outcome[:, None] - linear) / np.sqrt(nuisance[0])
        return stats.norm.cdf(z), stats.norm.sf(z)

    def draw(
        self, linear: np.ndarray, nuisance: Nuisance, generator: np.random.Generator
    ) -> np.ndarray:
        return linear + np.sqrt(nuisance[0]) * generator.standard_normal(linear.shape)


GAUSSIAN = Gaussian()
