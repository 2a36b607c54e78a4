"""What the families with a link share: the one-group fit by reweighted least squares."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from .._codes import totals, weighted_within
from .base import Centred, Family, Working

# No round moves a row's linear predictor further.
LONGEST_STEP = 3.0
# The level of a stratum with no events, or only events, is infinite. This stands for that.
ENDLESS_LEVEL = 30.0
# A variance that exceeds the mean by this share is as good as Poisson's.
ALMOST_POISSON = 1e-5
# A predictor is held below this, so that its exponential and their sums stay finite.
LARGEST_LINEAR = 100


@dataclass(frozen=True)
class OneGroup:
    coefs: np.ndarray
    linear: np.ndarray
    working: Working
    # The last step. It stays long for coefficients that run to infinity.
    step: np.ndarray


@dataclass(frozen=True)
class LogisticForm:
    """A row's log-likelihood as slope x - size log(1 + exp(x + shift)), summed over a first axis
    of sizes and shifts, where x is its linear predictor."""

    slope: np.ndarray
    size: np.ndarray
    shift: np.ndarray

    @classmethod
    def of_counts(
        cls, counts: np.ndarray, log_exposure: np.ndarray | float, alpha: float = 0.0
    ) -> "LogisticForm":
        """The negative binomial's, whose limit for a small alpha is Poisson's."""
        alpha = max(alpha, ALMOST_POISSON / max(counts.max(), 1))
        return cls(
            counts, (counts + 1 / alpha)[None], (0 * counts + log_exposure + np.log(alpha))[None]
        )


@dataclass(frozen=True)
class Curvatures:
    """Minus the second derivatives of the weighted log-likelihood."""

    # In each row: by the linear predictor twice, and by that and each nuisance.
    own: np.ndarray
    cross: np.ndarray
    # Nuisances x nuisances, over all rows.
    nuisance: np.ndarray


# Improves the state, and differentiates by the linear predictor, as ``Family.working`` does.
Differentiate = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None], Working]
# From the outcome, the linear predictor, the weights and the state.
DifferentiateTwice = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], Curvatures]


def reweighted_least_squares(
    working_at: Callable[[np.ndarray, np.ndarray | None], Working],
    solve: Callable[[Working, np.ndarray], np.ndarray],
    predict: Callable[[np.ndarray], np.ndarray],
    offset: np.ndarray | float,
    coefs: np.ndarray,
    rounds: int,
    tol: float,
    longest_step: float = LONGEST_STEP,
) -> OneGroup:
    """The one loop of every fit without subgroups.

    ``solve`` gives the coefficients' step, and ``predict`` their part of the linear predictor.
    """
    state = None
    for _ in range(rounds):
        working = working_at(offset + predict(coefs), state)
        step = solve(working, coefs)
        state = working.state
        longest = np.abs(predict(step)).max()
        step *= min(1, longest_step / max(longest, 1e-300))
        coefs = coefs + step
        if longest < tol:
            break
    linear = offset + predict(coefs)
    return OneGroup(coefs, linear, working_at(linear, state), step)


class Linked(Family):
    def fit(
        self,
        basis: np.ndarray,
        outcome: np.ndarray,
        offset: np.ndarray | float,
        weights: np.ndarray,
        prior: np.ndarray | None,
        rounds: int,
        tol: float,
    ) -> OneGroup:
        """``basis`` has a row for each regressor, and ``prior`` is their precision matrix."""
        offset = offset + np.zeros(len(outcome))
        precision = np.zeros((len(basis),) * 2) if prior is None else prior

        def solve(working: Working, coefs: np.ndarray) -> np.ndarray:
            gram = (basis * (weights * working.curvature)) @ basis.T + precision
            gram += 1e-14 * np.trace(gram) * np.eye(len(gram))
            return np.linalg.solve(gram, basis @ (weights * working.score) - precision @ coefs)

        def working_at(linear: np.ndarray, state: np.ndarray | None) -> Working:
            return self.working(outcome, linear, weights, state)

        start = basis @ (self.first_guess(outcome, offset, weights) - offset) / len(outcome)
        return reweighted_least_squares(working_at, solve, basis.T.dot, offset, start, rounds, tol)

    @abstractmethod
    def logistic_form(
        self, outcome: np.ndarray, linear: np.ndarray, working: Working
    ) -> LogisticForm:
        """The log-likelihood with its nuisances held where ``working`` has them, at ``linear``."""

    def profiled(self) -> "Linked":
        """The family whose nuisances are at their maximum likelihood, and allowed for."""
        return self

    def centre(
        self,
        basis: np.ndarray,
        outcome: np.ndarray,
        offset: np.ndarray | float = 0.0,
        weights: np.ndarray | None = None,
        prior: np.ndarray | None = None,
    ) -> Centred:
        weights = np.ones(len(outcome)) if weights is None else weights
        fit = self.fit(basis, outcome, offset, weights, prior, 15, 0.01)
        score = fit.working.score
        curvature = fit.working.curvature
        resid = (score / (curvature + curvature.mean())).clip(-2, 2)
        return self.for_kernel(
            Centred(outcome, fit.coefs, 1.0, resid, fit.linear), fit.working.state, weights
        )

    @abstractmethod
    def for_kernel(self, centred: Centred, state: np.ndarray, weights: np.ndarray) -> Centred:
        """With the nuisances' starts and columns, and the outcome as the kernel reads it."""


def with_profile(family: Linked, maximised: Differentiate, twice: DifferentiateTwice) -> Linked:
    """A copy with this ``working``, whose information is what the nuisances leave."""

    def information(
        outcome: np.ndarray,
        linear: np.ndarray,
        weights: np.ndarray,
        working: Working,
        columns: np.ndarray,
        stratum: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        second = twice(outcome, linear, weights, working.state)
        nuisance = second.nuisance
        if stratum is not None:
            columns = weighted_within(stratum, columns, second.own)
            with_levels = totals(stratum, second.cross)
            of_levels = np.bincount(stratum, second.own).clip(1e-300)
            nuisance = nuisance - (with_levels.T / of_levels) @ with_levels
        cross = columns.T @ second.cross
        taken = cross @ np.linalg.pinv(nuisance, hermitian=True) @ cross.T if cross.size else 0
        scores = columns * (weights * working.score)[:, None]
        return (columns.T * second.own) @ columns - taken, scores

    profiled = copy(family)
    vars(profiled).update(working=maximised, information=information)
    return profiled
