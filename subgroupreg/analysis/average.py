"""The models' average: each patient's deviation from the overall effect.

It is a sum of a few effects, each one model or none, fitted in turn to what the others
leave (Wang, Sarkar, Carbonetto and Stephens 2020).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf, softmax

from ..evidence.null_fit import NullFit
from .dense import Dense
from .models import DENSE, Models
from .scores import Scorer, log_factors
from .search import Search

EFFECTS, SWEEPS = 3, 3
# The prior probability of an effect, given the one before.
PRESENT = 0.5
MOST_SINGLES, MOST_PAIRS, MOST_CELLS = 500, 300, 8 * 10**6


@dataclass(frozen=True)
class Average:
    """Coefficients are of the kept models' features, for arms of variance 1."""

    kept: np.ndarray
    coefs: np.ndarray
    # Arms x features x features.
    cov: np.ndarray
    # That each candidate matters, and that the effect comes in groups if it differs.
    probability: np.ndarray
    grouped: float
    # Rows x arms.
    deviation: np.ndarray


class Averager:
    def __init__(self, search: Search, scores: np.ndarray) -> None:
        self.search, models = search, search.models
        order = np.argsort(-search.weigh(scores), kind="stable")
        single = models.owners[order, 1] < 0
        # A large trial leaves few models in doubt, and has no room for more.
        room = np.clip(
            MOST_CELLS / (len(search.trial.subject) * (MOST_SINGLES + MOST_PAIRS)), 0.15, 1
        )
        others = np.r_[
            order[single][: int(room * MOST_SINGLES)], order[~single][: int(room * MOST_PAIRS)]
        ]
        self.kept = np.r_[models.dense, others[~np.isin(others, models.dense)]]
        # The rest of the models are so weak that they count as no effect.
        self.dropped = np.delete(models.prior, self.kept).sum()

    def __call__(self, null: NullFit, before: Average | None = None) -> Average:
        """``null`` had the deviation ``before`` as an offset."""
        search, models = self.search, self.search.models
        scorer = Scorer(search.trial, search.assignment, null, search.scorer.alike)
        scored = scorer(search.features(self.kept))
        correlation = scorer.correlation(scored.features)
        scores = (scored.parts @ scorer.observed.T).astype(float)
        # A feature's coefficient moves the other scores by their correlation, in their own units.
        units = scored.gain / scored.size
        carry = correlation * units[:, None] / units
        if before:
            scores += carry @ (before.coefs * scored.gain[:, None])
        count = len(models.dense) * (len(models.dense) > 2)
        dense = Dense(scorer, scored, models.dense_weights, search.sizes) if count else None

        effects, chance = [_Effect.none(scores.shape)] * EFFECTS, [PRESENT] * EFFECTS
        for sweep in range(SWEEPS):
            for j in range(EFFECTS):
                others = sum(each.mean for at, each in enumerate(effects) if at != j)
                if j and not sweep:
                    chance[j] = max(PRESENT * effects[j - 1].present, 1e-6)
                effects[j] = self._effect(scores - carry @ others, chance[j], dense, count)
                if not (j or sweep):
                    grouped = effects[0].shares @ models.splits[self.kept] / effects[0].present

        coefs = sum(each.mean for each in effects) / scored.gain[:, None]
        cov = sum(each.cov() for each in effects) / np.outer(scored.gain, scored.gain)
        absent = np.prod([1 - each.inclusion(models, self.kept) for each in effects], axis=0)
        deviation = scored.features.T @ (coefs * scored.size[:, None]).astype(np.float32)
        return Average(self.kept, coefs, cov, (1 - absent).clip(0, 1), grouped, deviation)

    def _effect(
        self, scores: np.ndarray, chance: float, dense: Dense | None, count: int
    ) -> "_Effect":
        search = self.search
        each, shrink = log_factors((scores**2).sum(axis=1), search.sizes, search.arms)
        whole, mean, second = -np.inf, np.zeros((search.arms, 0)), np.zeros((search.arms, 0, 0))
        if dense:
            whole, mean, second = dense.moments(scores[:count].T)
        none = np.log((1 - chance) / chance + self.dropped)
        shares = softmax(
            np.r_[np.log(search.models.prior[self.kept]) + each, np.log(DENSE) + whole, none]
        )
        return _Effect(shares[:-2], scores * shrink[:, None], shrink, shares[-2], mean, second)


@dataclass(frozen=True)
class _Effect:
    """Each small model's probability, mean and variance; and the dense model's."""

    shares: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    dense_share: float
    dense_mean: np.ndarray
    dense_second: np.ndarray

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "_Effect":
        zeros, arms = np.zeros(shape[0]), shape[1]
        return cls(zeros, np.zeros(shape), zeros, 0.0, np.zeros((arms, 0)), np.zeros((arms, 0, 0)))

    @property
    def present(self) -> float:
        return float(self.shares.sum() + self.dense_share + 1e-300)

    @property
    def mean(self) -> np.ndarray:
        mean = self.shares[:, None] * self.means
        mean[: self.dense_mean.shape[1]] += self.dense_share * self.dense_mean.T
        return mean

    def cov(self) -> np.ndarray:
        count, own = self.dense_mean.shape[1], self.shares * (self.means.T**2 + self.variances)
        cov = np.array([np.diag(d) - np.outer(m, m) for d, m in zip(own, self.mean.T, strict=True)])
        cov[:, :count, :count] += self.dense_share * self.dense_second
        return cov

    def inclusion(self, models: Models, kept: np.ndarray) -> np.ndarray:
        """In the dense model a candidate counts as far as its slope's sign is certain."""
        (first, second), count = models.owners[kept].T, models.owners.max() + 1
        apart = (second >= 0) & (second != first)
        total = np.bincount(first, self.shares, count)
        total += np.bincount(second[apart], self.shares[apart], count)
        variance = np.einsum("aii->ai", self.dense_second) - self.dense_mean**2
        certain = erf(np.abs(self.dense_mean) / np.sqrt(2 * variance)).max(axis=0) ** 4
        best = np.zeros(count)
        np.maximum.at(best, first[: len(certain)], certain)
        return total + self.dense_share * best
