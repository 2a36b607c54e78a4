"""Counts whose variance is mean + alpha mean^2, with a log link."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import digamma

from .base import Centred, Nuisance, Working
from .linked import Linked, LogisticForm, with_profile
from .poisson import Poisson

# Below this range alpha is taken as 0.
ALPHA_RANGE = (1e-4, 1e3)
# The moment estimate is held below this.
LARGEST_MOMENT_ALPHA = 20


class NegativeBinomial(Poisson):
    name = "negbin"
    code = 4
    may_be_overdispersed = False
    bounded = ("alpha",)

    def working(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        mean = self.mean(linear, ())
        alpha = 0.0 if state is None else state[0]
        # A moment estimate serves: the kernel finishes what is reported.
        for _ in range(3):
            share = weights / (1 + alpha * mean) ** 2
            alpha = np.clip(
                share @ ((outcome - mean) ** 2 - mean) / (share @ mean**2), 0, LARGEST_MOMENT_ALPHA
            )
        damp = 1 / (1 + alpha * mean)
        return Working((outcome - mean) * damp, mean * damp, np.array([alpha]))

    def maximised(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        """With alpha at its maximum likelihood (Lawless 1987)."""
        mean = self.mean(linear, ())

        def slope(log_alpha: float) -> float:
            """Of the log-likelihood in 1 / alpha."""
            size = np.exp(-log_alpha)
            own = digamma(outcome + size) - digamma(size) - np.log1p(mean / size)
            return float(weights @ (own + (mean - outcome) / (size + mean)))

        low, high = np.log(ALPHA_RANGE)
        alpha = 0.0
        if slope(low) < 0:
            alpha = np.exp(high if slope(high) <= 0 else brentq(slope, low, high, xtol=1e-12))
        damp = 1 / (1 + alpha * mean)
        return Working((outcome - mean) * damp, mean * damp, np.array([alpha]))

    def profiled(self) -> Linked:
        return with_profile(self, self.maximised)

    def logistic_form(
        self, outcome: np.ndarray, linear: np.ndarray, working: Working
    ) -> LogisticForm:
        return LogisticForm.of_counts(outcome, 0.0, working.state[0])

    def for_kernel(self, centred: Centred, state: np.ndarray, weights: np.ndarray) -> Centred:
        return replace(super().for_kernel(centred, state, weights), nuisance=state)

    def _counts(self, linear: np.ndarray, nuisance: Nuisance) -> stats.rv_discrete:
        if (alpha := nuisance[0]) < 1e-9:
            return super()._counts(linear, nuisance)
        return stats.nbinom(1 / alpha, 1 / (1 + alpha * self.mean(linear, nuisance)))
