"""Each centre's log-likelihood, with its own baseline eliminated.

Survival has Cox's partial likelihood. A count has the profile likelihood, which for Poisson's
is the conditional one. An event has the saddlepoint approximation to the likelihood given each
centre's number of events (Barndorff-Nielsen 1983), since a level fitted to few patients would
exaggerate the odds ratios.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from ...._codes import totals, weighted_within
from ....families.base import Working
from ....families.censored import stratum_of, with_stratum
from ....families.linked import ENDLESS_LEVEL, LARGEST_LINEAR, LONGEST_STEP, Linked, LogisticForm
from ....families.survival import Cox

MOST_LEVEL_STEPS = 50
# Newton's method squares the error, so after a step this small a level is exact.
SMALL_LEVEL_STEP = 1e-6
# A centre's weight is held above this, so that its risk sets are not empty.
LEAST_WEIGHT = 1e-100


@dataclass(frozen=True)
class CentreTerms:
    logliks: np.ndarray
    # Centres x columns.
    scores: np.ndarray
    # From a weight for each centre to minus the Hessian of the weighted sum.
    information: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Centres:
    family: Linked
    outcome: np.ndarray
    # The shared columns, of which there are p, and then the varying ones.
    columns: np.ndarray
    p: int
    offset: np.ndarray
    # Each row's, from 0.
    centre: np.ndarray
    # The negative binomial's alpha, or nothing.
    nuisance: np.ndarray

    @cached_property
    def count(self) -> int:
        return int(self.centre.max()) + 1

    @property
    def q(self) -> int:
        return self.columns.shape[1] - self.p

    def each(self) -> list["Centres"]:
        order = np.argsort(self.centre, kind="stable")
        return [
            replace(
                self,
                outcome=self.outcome[rows],
                columns=self.columns[rows],
                offset=self.offset[rows],
                centre=np.zeros(len(rows), int),
            )
            for rows in np.split(order, np.cumsum(np.bincount(self.centre))[:-1])
        ]

    def linear(self, shared: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Without the levels. ``own`` has a row of varying coefficients for each centre."""
        varying = (self.columns[:, self.p :] * own[self.centre]).sum(axis=1)
        return self.offset + self.columns[:, : self.p] @ shared + varying

    @cached_property
    def constants(self) -> np.ndarray:
        """What ``terms`` leaves out of each centre's log-likelihood."""
        return np.zeros(self.count)

    def terms(self, coefs: np.ndarray) -> CentreTerms:
        """Were these every centre's coefficients."""
        raise NotImplementedError

    def levels(self, linear: np.ndarray) -> np.ndarray:
        """Each centre's best addition to this linear predictor."""
        raise NotImplementedError

    def with_baseline(self, linear: np.ndarray) -> tuple[Linked, np.ndarray]:
        """The family and the outcome for which that predictor, with its levels, is complete."""
        return self.family, self.outcome


class CentresWithLevels(Centres):
    """Events and counts, through their ``LogisticForm``."""

    @cached_property
    def _side(self) -> np.ndarray:
        """For each centre, -1 if it has no events, 1 if it has only events, and otherwise 0."""
        mean = np.bincount(self.centre, self.outcome) / np.bincount(self.centre)
        return 1.0 * (mean == self.family.highest) - (mean == 0)

    @cached_property
    def _form(self) -> LogisticForm:
        """The centres whose level is infinite say nothing."""
        zero = np.zeros(len(self.outcome))
        form = self.family.logistic_form(self.outcome, zero, Working(zero, zero, self.nuisance))
        is_free = self._side[self.centre] == 0
        return LogisticForm(is_free * form.slope, is_free * form.size[0], form.shift[0])

    def _kernels(self, linear: np.ndarray) -> np.ndarray:
        form = self._form
        return np.asarray(form.slope * linear - form.size * np.logaddexp(0, linear + form.shift))

    @cached_property
    def constants(self) -> np.ndarray:
        linear = self.offset + self.levels(self.offset)[self.centre]
        densities = self.family.log_density(self.outcome, linear[:, None], self.nuisance.tolist())
        return np.bincount(self.centre, densities[:, 0] - self._kernels(linear))

    def levels(self, linear: np.ndarray) -> np.ndarray:
        form = self._form
        centre = self.centre
        is_endless = self._side != 0
        events = np.bincount(centre, form.slope) + is_endless
        odds = np.exp((linear + form.shift).clip(-LARGEST_LINEAR, LARGEST_LINEAR))
        levels = np.log(
            events / (np.bincount(centre, (form.size - form.slope) * odds) + is_endless)
        )
        for _ in range(MOST_LEVEL_STEPS):
            chance = expit(linear + form.shift + levels[centre])
            score = np.bincount(centre, form.slope - form.size * chance)
            step = score / np.bincount(centre, form.size * chance * (1 - chance)).clip(1e-300)
            levels += step.clip(-LONGEST_STEP, LONGEST_STEP)
            if np.abs(step).max() < SMALL_LEVEL_STEP:
                break
        return np.asarray(levels + ENDLESS_LEVEL * self._side)

    def terms(self, coefs: np.ndarray) -> CentreTerms:
        form = self._form
        centre = self.centre
        linear = self.offset + self.columns @ coefs
        linear += self.levels(linear)[centre]
        chance = expit(linear + form.shift)
        variance = form.size * chance * (1 - chance)
        # The linear predictor's derivatives, when the level follows the coefficients.
        moves = weighted_within(centre, self.columns, variance)
        logliks = np.bincount(centre, self._kernels(linear))
        scores = totals(centre, moves * (form.slope - form.size * chance)[:, None])
        plain = CentreTerms(logliks, scores, lambda w: (moves.T * (w[centre] * variance)) @ moves)
        if not self.family.has_binary_events:
            return plain
        return self._given_the_totals(plain, moves, chance, variance)

    def _given_the_totals(
        self, plain: CentreTerms, moves: np.ndarray, chance: np.ndarray, variance: np.ndarray
    ) -> CentreTerms:
        """Adds log(2 pi V) / 2, where V is the variance of a centre's number of events."""
        centre = self.centre
        total = np.where(self._side, 1 / (2 * np.pi), np.bincount(centre, variance).clip(1e-300))
        # A row's variance has these derivatives by its linear predictor, here over V.
        first = variance * (1 - 2 * chance) / total[centre]
        second = variance * (1 - 6 * chance * (1 - chance)) / total[centre]
        slopes = totals(centre, moves * first[:, None])
        bend = second - first * np.bincount(centre, first)[centre]

        def information(weights: np.ndarray) -> np.ndarray:
            hessian = (moves.T * (weights[centre] * bend)) @ moves - (slopes.T * weights) @ slopes
            return plain.information(weights) - hessian / 2

        logliks = plain.logliks + np.log(2 * np.pi * total) / 2
        return CentreTerms(logliks, plain.scores + slopes / 2, information)


class CentresWithHazards(Centres):
    family: Cox

    @cached_property
    def _stratified(self) -> np.ndarray:
        """The outcome, with a stratum for each of the trial's strata in each centre."""
        stratum = stratum_of(self.outcome) * self.count + self.centre
        return with_stratum(self.outcome, np.unique(stratum, return_inverse=True)[1])

    @cached_property
    def _places(self) -> np.ndarray:
        return self.family.working(self._stratified, self.offset, self._ones, None).state

    @property
    def _ones(self) -> np.ndarray:
        return np.ones(len(self.offset))

    def levels(self, linear: np.ndarray) -> np.ndarray:
        return np.zeros(self.count)

    def with_baseline(self, linear: np.ndarray) -> tuple[Linked, np.ndarray]:
        family = self.family.refitted(self._stratified, linear, self._ones)
        return family.for_outcomes(self._stratified), self._stratified

    def terms(self, coefs: np.ndarray) -> CentreTerms:
        outcome = self._stratified
        linear = self.offset + self.columns @ coefs
        working = self.family.working(outcome, linear, self._ones, self._places)

        def information(weights: np.ndarray) -> np.ndarray:
            weights = weights.clip(LEAST_WEIGHT)[self.centre]
            return self.family.information(outcome, linear, weights, working, self.columns)[0]

        logliks = np.bincount(self.centre, self.family.log_partial(outcome, linear, working))
        scores = totals(self.centre, self.columns * working.score[:, None])
        return CentreTerms(logliks, scores, information)


def centres_of(
    family: Linked,
    outcome: np.ndarray,
    columns: np.ndarray,
    p: int,
    offset: np.ndarray,
    centre: np.ndarray,
    nuisance: np.ndarray,
) -> Centres:
    kind = CentresWithHazards if family.is_censored else CentresWithLevels
    return kind(family, outcome, columns, p, offset, centre, nuisance)
