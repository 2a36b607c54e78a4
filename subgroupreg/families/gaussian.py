"""Normal errors. The nuisance is their variance."""

import numpy as np
from scipy import stats

from .base import Centred, Family, Working


class Gaussian(Family):
    name = "gaussian"
    shifts = free_dispersion = True

    def working(
        self,
        outcome: np.ndarray,
        linear: np.ndarray,
        weights: np.ndarray,
        nuisance: np.ndarray | None,
    ) -> Working:
        return Working(outcome - linear, np.ones(len(outcome)), np.empty(0))

    def centre(self, basis: np.ndarray, outcome: np.ndarray) -> Centred:
        rows, resid, coefs = len(outcome), outcome, np.zeros(len(basis))
        # The second pass removes what rounding left in the first.
        for _ in range(2):
            step = basis @ resid / rows
            resid, coefs = resid - step @ basis, coefs + step
        scale = max(float(np.sqrt(resid @ resid / rows)), 1e-100)
        return Centred(resid / scale, coefs, scale)

    def log_density(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: np.ndarray
    ) -> np.ndarray:
        return -0.5 * (np.log(2 * np.pi * nuisance) + (outcome - linear) ** 2 / nuisance)

    def tails(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        z = (outcome - linear) / np.sqrt(nuisance)
        return stats.norm.cdf(z), stats.norm.sf(z)

    def draw(
        self, linear: np.ndarray, nuisance: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        return linear + np.sqrt(nuisance) * generator.standard_normal(linear.shape)

    def start_scales(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return generator.uniform(0.1, 0.8, count)


GAUSSIAN = Gaussian()
