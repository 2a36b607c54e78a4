"""Student's t errors. The nuisances are their squared scale and one over their df."""

import numpy as np
from scipy import stats

from .base import Centred, Nuisance
from .gaussian import Gaussian

# The starts come from so many rounds of a t fit on five degrees of freedom.
STARTING_INVERSE_DF = 0.2
STARTING_ROUNDS = 8
# About the median of a squared t on five degrees of freedom.
MEDIAN_SQUARE = 0.5
# Residuals past so many scales do not widen the starts.
OUTLYING = 4


class Student(Gaussian):
    name = "t"
    code = 1
    description = "a continuous outcome whose outliers are winsorised"
    has_normal_errors = False
    has_random_level = False
    has_random_slopes = False
    bounded = ("inverse_df",)

    def centre(
        self,
        basis: np.ndarray,
        outcome: np.ndarray,
        offset: np.ndarray | float = 0.0,
        weights: np.ndarray | None = None,
        prior: np.ndarray | None = None,
    ) -> Centred:
        centred = super().centre(basis, outcome, offset)
        inverse_df = STARTING_INVERSE_DF
        # Outliers set the scale of least squares, which would leave the starts too wide.
        resid = centred.outcome
        coefs = np.zeros(len(basis))
        rows = len(outcome)
        for _ in range(STARTING_ROUNDS):
            variance = max(np.median(resid**2) / MEDIAN_SQUARE, 1e-8)
            weighted = basis / (1 + inverse_df * resid**2 / variance)
            gram = weighted @ basis.T + 1e-9 * rows * np.eye(len(basis))
            coefs = np.linalg.solve(gram, weighted @ centred.outcome)
            resid = centred.outcome - coefs @ basis
        unit = np.sqrt(np.mean(np.minimum(resid**2, OUTLYING**2 * variance)))
        return Centred(
            resid / unit, centred.coefs + centred.scale * coefs, centred.scale * unit,
            (resid / unit).clip(-OUTLYING, OUTLYING), np.zeros(rows), np.array([inverse_df]),
        )  # fmt: skip

    def log_density(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> np.ndarray:
        return _errors(nuisance).logpdf(outcome[:, None] - linear)

    def tails(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> tuple[np.ndarray, np.ndarray]:
        errors = _errors(nuisance)
        resid = outcome[:, None] - linear
        return errors.cdf(resid), errors.sf(resid)

    def draw(
        self, linear: np.ndarray, nuisance: Nuisance, generator: np.random.Generator
    ) -> np.ndarray:
        return linear + _errors(nuisance).rvs(linear.shape, generator)


def _errors(nuisance: Nuisance) -> stats.rv_continuous:
    scale = np.sqrt(nuisance[0])
    inverse_df = nuisance[1]
    return stats.t(1 / inverse_df, scale=scale) if inverse_df > 1e-9 else stats.norm(scale=scale)
