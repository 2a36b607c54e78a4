"""What the engines and results may ask of a kind of outcome."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Centred:
    """An outcome as the kernel takes it, and the one-group fit that it is measured from."""

    outcome: np.ndarray
    coefs: np.ndarray
    scale: float


@dataclass(frozen=True)
class Working:
    """Each row's first derivative, and minus its second, before any weights."""

    score: np.ndarray
    curvature: np.ndarray
    nuisance: np.ndarray


class Family(ABC):
    """``linear`` is the linear predictor, and ``nuisance`` whatever else the density needs."""

    name: str
    # Whether an effect adds to the outcome itself, so that it can be taken off again.
    shifts = False
    # Whether the scores' variance is estimated, and not taken to be their curvature.
    free_dispersion = False

    @abstractmethod
    def working(
        self,
        outcome: np.ndarray,
        linear: np.ndarray,
        weights: np.ndarray,
        nuisance: np.ndarray | None,
    ) -> Working:
        """Improve the nuisance (None at first), and differentiate by the linear predictor."""

    def first_guess(
        self, outcome: np.ndarray, offset: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """A linear predictor to start from."""
        return offset

    @abstractmethod
    def centre(self, basis: np.ndarray, outcome: np.ndarray) -> Centred:
        """Fit one group, on a row for each regressor; they are orthonormal in the mean."""

    @abstractmethod
    def log_density(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: np.ndarray
    ) -> np.ndarray:
        """The log-likelihood of each outcome."""

    @abstractmethod
    def tails(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities of a lower and of a higher outcome."""

    @abstractmethod
    def draw(
        self, linear: np.ndarray, nuisance: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Random outcomes."""

    @abstractmethod
    def start_scales(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Each random start's nuisance parameters, as a multiple of the one-group fit's."""

    def normal_scores(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: np.ndarray, prior: np.ndarray
    ) -> np.ndarray:
        """Residuals that are standard normal if the mixture, a column a subgroup, holds."""
        below, above = ((prior * p).sum(axis=1) for p in self.tails(outcome, linear, nuisance))
        return np.sign(below - above) * stats.norm.isf(np.minimum(below, above).clip(1e-300))
