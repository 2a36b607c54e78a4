"""Counts whose variance is their mean, with a log link."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import gammaln, logsumexp

from .base import Centred, Nuisance, Working
from .linked import LARGEST_LINEAR, Linked, LogisticForm

# A fitted mean below this is that of a stratum or a level without events.
NO_EVENTS = 1e-4


class Poisson(Linked):
    name = "poisson"
    code = 3
    ratio = "rate ratio"
    measure = "rate"
    description = "a count"
    may_be_overdispersed = True
    has_long_tail = True
    regression_name = "Poisson regression"
    described_by = ("events", "mean")
    free_dispersion = per_exposure = True

    def first_guess(
        self, outcome: np.ndarray, offset: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        return offset + np.log(max(weights @ outcome, 0.5)) - logsumexp(offset, b=weights)

    def working(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        mean = self.mean(linear, ())
        return Working(outcome - mean, mean, np.empty(0))

    def excess_dispersion(self, outcome: np.ndarray, linear: np.ndarray, working: Working) -> float:
        """Of Pearson's statistic, whose variance follows from the counts' kurtosis."""
        mean = self.mean(linear, ())
        alpha = working.state[0] if len(working.state) else 0
        variance = (mean * (1 + alpha * mean))[mean > NO_EVENTS]
        squares = (outcome - mean)[mean > NO_EVENTS] ** 2 / variance
        return float(np.sum(squares - 1) / np.sqrt(np.sum(2 + 6 * alpha + 1 / variance)))

    def logistic_form(
        self, outcome: np.ndarray, linear: np.ndarray, working: Working
    ) -> LogisticForm:
        return LogisticForm.of_counts(outcome, 0.0)

    def for_kernel(self, centred: Centred, state: np.ndarray, weights: np.ndarray) -> Centred:
        return replace(centred, constant=-float(weights @ gammaln(centred.outcome + 1)))

    def _counts(self, linear: np.ndarray, nuisance: Nuisance) -> stats.rv_discrete:
        return stats.poisson(self.mean(linear, nuisance))

    def log_density(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> np.ndarray:
        return self._counts(linear, nuisance).logpmf(outcome[:, None])

    def tails(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> tuple[np.ndarray, np.ndarray]:
        counts = self._counts(linear, nuisance)
        return counts.cdf(outcome[:, None] - 1), counts.sf(outcome[:, None])

    def draw(
        self, linear: np.ndarray, nuisance: Nuisance, generator: np.random.Generator
    ) -> np.ndarray:
        return 1.0 * self._counts(linear, nuisance).rvs(linear.shape, generator)

    def mean(self, linear: np.ndarray, nuisance: Nuisance) -> np.ndarray:
        return np.exp(np.minimum(linear, LARGEST_LINEAR))

    def plain(self, outcome: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return outcome / np.exp(offset)
