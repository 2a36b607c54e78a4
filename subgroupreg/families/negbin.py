"""Counts whose variance is mean + alpha mean^2, with a log link."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import digamma, polygamma

from .base import Centred, Nuisance, Working
from .linked import Curvatures, Linked, LogisticForm, with_profile
from .poisson import Poisson

# Below this range alpha is taken as 0.
ALPHA_RANGE = (1e-4, 1e3)
# The moment estimate is held below this.
LARGEST_MOMENT_ALPHA = 20


def _by_size(outcome: np.ndarray, mean: np.ndarray, size: float) -> np.ndarray:
    """The derivative of each row's log-likelihood by 1 / alpha."""
    own = digamma(outcome + size) - digamma(size) - np.log1p(mean / size)
    return own + (mean - outcome) / (size + mean)


class NegativeBinomial(Poisson):
    name = "negbin"
    code = 4
    regression_name = "negative binomial regression"
    may_be_overdispersed = False
    is_biased_by_strata = True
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
            return float(weights @ _by_size(outcome, mean, np.exp(-log_alpha)))

        low, high = np.log(ALPHA_RANGE)
        alpha = 0.0
        if slope(low) < 0:
            alpha = np.exp(high if slope(high) <= 0 else brentq(slope, low, high, xtol=1e-12))
        damp = 1 / (1 + alpha * mean)
        return Working((outcome - mean) * damp, mean * damp, np.array([alpha]))

    def curvatures(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray
    ) -> Curvatures:
        """The nuisance is 1 / alpha. An alpha of zero is held there."""
        mean = self.mean(linear, ())
        if state[0] == 0:
            return Curvatures(weights * mean, np.empty((len(mean), 0)), np.empty((0, 0)))
        size = 1 / state[0]
        total = size + mean
        of_size = polygamma(1, size) - polygamma(1, outcome + size)
        of_size += (mean - outcome) / total**2 - mean / (size * total)
        return Curvatures(
            own=weights * size * mean * (size + outcome) / total**2,
            cross=(weights * mean * (mean - outcome) / total**2)[:, None],
            nuisance=np.array([[weights @ of_size]]),
        )

    def for_sampler(self) -> "NegativeBinomial":
        return _Climbing()

    def profiled(self) -> Linked:
        return with_profile(self, self.maximised, self.curvatures)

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


class _Climbing(NegativeBinomial):
    """Each call takes a scoring step in log alpha. Moments would follow an overfitted mean down."""

    def working(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        if state is None:
            return self.maximised(outcome, linear, weights, state)
        mean = self.mean(linear, ())
        alpha = max(state[0], ALPHA_RANGE[0])
        scores = -_by_size(outcome, mean, 1 / alpha) / alpha
        step = np.clip(weights @ scores / (weights @ scores**2 + 1e-300), -1, 1)
        alpha = min(alpha * np.exp(step), ALPHA_RANGE[1])
        damp = 1 / (1 + alpha * mean)
        return Working((outcome - mean) * damp, mean * damp, np.array([alpha]))
