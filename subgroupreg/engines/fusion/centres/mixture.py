"""A mixture of centres: all the patients of one have the effect of its kind."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ...classification import FirstStep, Probabilities
from ...clusters import match
from ...mixture.data import HELD_SD, standardise_membership
from ...mixture.layout import Layout
from ...mixture.search import AUTO_RIDGE, RUNAWAY
from ...newton import Point, Walls, maximise
from ...profile import Surface
from ...repeated.mixture import FEWEST_SUBJECTS, normalised
from .likelihood import Centres, CentreTerms

MOST_ITERATIONS = 100
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Kinds:
    """The likelihood at one point."""

    terms: list[CentreTerms]
    probabilities: Probabilities
    # Of each centre.
    logliks: np.ndarray


@dataclass(frozen=True)
class CentreMixture:
    """Theta is laid out as ``layout``, on the scale of the centres' columns and of ``members``."""

    centres: Centres
    # Centres x membership columns, standardised; and whether the first is the intercept.
    members: np.ndarray
    has_intercept: bool
    k: int
    # The coefficients of one kind, about which a very wide prior keeps the others finite.
    pooled: np.ndarray
    # How often each centre counts.
    counts: np.ndarray
    ridge: float = 0.0
    # Each centre's kind, or -1 for none, if those are taken as known.
    labels: np.ndarray | None = None

    @classmethod
    def of_one_kind(cls, centres: Centres, membership: np.ndarray) -> "CentreMixture":
        """``membership`` has a row for each centre, in the user's units."""
        members, _, has_intercept = standardise_membership(membership)
        zero = np.zeros(centres.columns.shape[1])
        one = cls(centres, members, has_intercept, 1, zero, np.ones(centres.count))
        return replace(one, pooled=one.fit(zero).theta)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.centres.p, self.centres.q, self.members.shape[1], self.k, "none")

    @cached_property
    def _coefficients(self) -> np.ndarray:
        """Kinds x columns: where in theta each kind's coefficients lie."""
        places = np.arange(self.layout.size)
        return np.array(
            [np.append(places[: self.layout.p], e) for e in self.layout.effects(places)]
        )

    def start(self, effects: np.ndarray, shares: np.ndarray) -> np.ndarray:
        logits = np.zeros((self.k, self.layout.m))
        logits[:, 0] = np.log(shares) * self.has_intercept
        parts = self.pooled[: self.layout.p], effects, logits[:-1] - logits[-1]
        return np.concatenate([part.ravel() for part in parts])

    @cached_property
    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Its mean and precision. The log-odds' is about their own mean, as in the mixtures."""
        layout = self.layout
        mean = self.start(np.tile(self.pooled[layout.p :], self.k), np.ones(self.k))
        precision = np.full(layout.m, 1 / HELD_SD**2)
        precision[self.has_intercept :] += self.ridge
        logits = np.kron(np.eye(self.k - 1) - 1 / self.k, np.diag(precision))
        return mean, block_diag(np.eye(layout.varying.stop) / HELD_SD**2, logits)

    def kinds(self, theta: np.ndarray) -> Kinds:
        terms = [self.centres.terms(theta[own]) for own in self._coefficients]
        odds = self.members @ self.layout.logits(theta).T
        prior, normaliser = normalised(odds)
        joint = odds + np.column_stack([each.logliks for each in terms])
        if self.labels is not None:
            joint[
                (self.labels[:, None] != np.arange(self.k)) & (self.labels[:, None] >= 0)
            ] = -np.inf
        posterior, logliks = normalised(joint)
        return Kinds(
            terms, Probabilities(posterior, prior), logliks - normaliser + self.centres.constants
        )

    def _louis(self, at: Kinds) -> tuple[np.ndarray, np.ndarray]:
        """The centres' scores, and the Hessian by Louis's (1982) identity."""
        logits = self.layout.membership
        posterior = at.probabilities.posterior
        prior = at.probabilities.prior
        scores = np.zeros((len(prior), self.layout.size))
        hessian = np.zeros((self.layout.size,) * 2)
        for c, (terms, places) in enumerate(zip(at.terms, self._coefficients, strict=True)):
            # What the scores and the Hessian would be, were every centre known to be of kind c.
            own = np.zeros_like(scores)
            own[:, places] = terms.scores
            codes = (np.eye(self.k)[c] - prior)[:, :-1]
            own[:, logits] = (codes[:, :, None] * self.members[:, None]).reshape(len(prior), -1)
            weights = self.counts * posterior[:, c]
            scores += posterior[:, [c]] * own
            hessian += (own.T * weights) @ own
            hessian[np.ix_(places, places)] -= terms.information(weights)
            hessian[logits, logits] -= (own[:, logits].T * self.counts * prior[:, c]) @ own[
                :, logits
            ]
        return scores, hessian - (scores.T * self.counts) @ scores

    def derivatives(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        at = self.kinds(theta)
        scores, hessian = self._louis(at)
        mean, precision = self._prior
        pull = precision @ (theta - mean)
        value = self.counts @ at.logliks - (theta - mean) @ pull / 2
        return float(value), self.counts @ scores - pull, hessian - precision

    def fit(self, start: np.ndarray) -> "CentreFit":
        """The nearest maximum, under the mixtures' ridge if membership runs away."""
        free = np.eye(len(start))
        no_walls = Walls(free[:0], np.empty(0))
        first = Point.at(self.derivatives, start)
        point, converged = maximise(
            self.derivatives, first, no_walls, free, TOLERANCE, MOST_ITERATIONS
        )
        logits = self.layout.membership
        if self.k > 1 and self.layout.m > self.has_intercept and not self.ridge:
            flattest = np.linalg.eigvalsh(-point.hessian[logits, logits])[0]
            if flattest < 1 / RUNAWAY**2:
                return replace(self, ridge=AUTO_RIDGE).fit(start)
        return CentreFit(self, point.theta, converged and bool(np.isfinite(point.value)))

    def first_step(self, theta: np.ndarray) -> FirstStep:
        scores, hessian = self._louis(self.kinds(theta))
        free = np.ones(len(theta), bool)
        curvature = self._prior[1] - hessian
        return FirstStep(theta, lambda at: self.kinds(at).probabilities, scores, curvature, free)

    def is_filled(self, theta: np.ndarray) -> bool:
        sizes = self.counts @ self.kinds(theta).probabilities.posterior
        return bool(sizes.min() > FEWEST_SUBJECTS)

    def surface(self, theta: np.ndarray, effects: np.ndarray) -> Surface:
        """The kinds keep the order of ``effects @ theta``, or they could change places."""
        gaps = np.diff(effects[np.argsort(effects @ theta, kind="stable")], axis=0)
        walls = Walls(gaps, np.zeros(len(gaps)))
        return Surface(self.derivatives, walls, [Point.at(self.derivatives, theta)], self.is_filled)


@dataclass(frozen=True)
class CentreFit:
    mixture: CentreMixture
    theta: np.ndarray
    converged: bool

    @cached_property
    def _evaluated(self) -> tuple[float, np.ndarray]:
        at = self.mixture.kinds(self.theta)
        return float(self.mixture.counts @ at.logliks), at.probabilities.posterior

    @property
    def loglik(self) -> float:
        return self._evaluated[0]

    @property
    def posterior(self) -> np.ndarray:
        return self._evaluated[1]

    def linear(self, labels: np.ndarray) -> np.ndarray:
        """Each row's predictor, with its centre's level, were these the centres' kinds."""
        centres = self.mixture.centres
        own = self.mixture.layout.effects(self.theta)[labels]
        linear = centres.linear(self.theta[: centres.p], own)
        return linear + centres.levels(linear)[centres.centre]

    def reordered(self, order: np.ndarray) -> "CentreFit":
        return replace(self, theta=self.mixture.layout.reorder(self.theta, order))

    def resampled(self, drawn: np.ndarray) -> np.ndarray | None:
        """Theta for these centres, with its kinds matched to this fit's; None if one empties."""
        counts = np.bincount(drawn, minlength=len(self.posterior)).astype(float)
        found = replace(self.mixture, counts=counts).fit(self.theta)
        if not found.converged or (counts @ found.posterior).min() <= FEWEST_SUBJECTS:
            return None
        return found.reordered(match((self.posterior.T * counts) @ found.posterior)).theta
