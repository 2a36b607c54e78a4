"""Choosing the membership covariates by a stepwise search on an extended criterion.

A set of s terms from p pays the plan's criterion plus 2 log C(p, s), as in the extended BIC.
Score tests say which terms are worth a fit, so the cost barely grows with p.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._parallel import Map
from ..regression import orthonormaliser
from .choice import Candidate, Fitter, Plan, choose
from .data import MixtureData, Spec
from .layout import Layout
from .search import SAME_MAXIMUM, Maximum, search
from .starts import Starter, blank

MOST_KEPT = 20
# At each step, each k's score test proposes so many terms.
PROPOSED = 2
# A proposal is fitted from the last set's maximum, and from so many random starts.
STARTS = 4
# Only the criterion's first decimal matters to the choice.
TOLERANCE = 1e-4
MOST_ITERATIONS = 100
# A score that the model's own leave less than this share of its variance is among them.
SPANNED = 1e-8

# The numbers of some candidate terms, ascending.
TermSet = tuple[int, ...]
# A fit for each k.
Fits = dict[int, Candidate]


@dataclass(frozen=True)
class CandidateTerms:
    """Each term's membership columns, and the terms that it needs beside it, as a:b needs a."""

    columns: list[list[int]]
    needs: list[set[int]]

    def columns_of(self, kept: TermSet) -> list[int]:
        """With the intercept, which is the first column."""
        return [0, *(column for term in kept for column in self.columns[term])]

    def price(self, kept: TermSet) -> float:
        return 2 * math.log(math.comb(len(self.columns), len(kept)))

    def can_join(self, term: int, kept: TermSet) -> bool:
        return term not in kept and self.needs[term] <= set(kept)

    def removals(self, kept: TermSet) -> list[TermSet]:
        free = [term for term in kept if not any(term in self.needs[other] for other in kept)]
        return [tuple(other for other in kept if other != term) for term in free]

    def whitened(self, members: np.ndarray) -> np.ndarray:
        """Subjects x columns, uncorrelated within each term, so that its columns' tests add up."""
        whitened = members.copy()
        for own in (own for own in self.columns if len(own) > 1):
            back = orthonormaliser(members[:, own])
            whitened[:, own] = 0
            whitened[:, own[: back.shape[1]]] = members[:, own] @ back
        return whitened


@dataclass(frozen=True)
class Maxima:
    """A set's parameters at each k, from which other sets are started."""

    kept: TermSet
    thetas: dict[int, np.ndarray]


def carried(values: np.ndarray, k: int, old: list[int], new: list[int]) -> np.ndarray:
    """Parameters for other membership columns, on the standard scale. A new slope is zero."""
    others = len(values) - (k - 1) * len(old)
    logits = values[others:].reshape(k - 1, len(old))
    return np.append(values[:others], logits @ np.equal.outer(old, new))


def score_statistics(
    own: np.ndarray, moved: np.ndarray, columns: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """For each column, the score test that it multiplies the parameters whose scores are ``moved``.

    ``own`` holds all the model's scores, and every array has a row for each subject. The
    variance is the scores' outer product, less what the model's own explain.
    """
    root = np.sqrt(weight)
    own = own * root[:, None]
    basis = own @ orthonormaliser(own) / np.sqrt(len(own))
    moved = moved * root[:, None]
    # Columns x moved parameters x the basis.
    overlaps = np.stack([columns.T @ (each[:, None] * basis) for each in moved.T], axis=1)
    scores = columns.T @ (moved * root[:, None]) - overlaps @ (root @ basis)
    products = (moved[:, :, None] * moved[:, None]).reshape(len(moved), -1)
    whole = (np.square(columns).T @ products).reshape(-1, moved.shape[1], moved.shape[1])
    variance = whole - overlaps @ overlaps.swapaxes(1, 2)
    least = SPANNED * np.einsum("jaa->j", whole) + np.finfo(float).tiny
    variance += least[:, None, None] * np.eye(moved.shape[1])
    return np.einsum("ja,ja->j", scores, np.linalg.solve(variance, scores[..., None])[..., 0])


class TermSearch:
    """``data`` holds every candidate's columns. ``tried`` gains each set that is fitted."""

    def __init__(
        self, data: MixtureData, terms: CandidateTerms, plan: Plan, threads: Map = map
    ) -> None:
        self.data = data
        self.terms = terms
        self.plan = replace(
            plan, maxiter=min(plan.maxiter, MOST_ITERATIONS), tol=max(plan.tol, TOLERANCE)
        )
        self.threads = threads
        self.tried: dict[TermSet, Fits] = {}

    def best_fit(self, kept: TermSet) -> Candidate:
        return choose(list(self.tried[kept].values()), self.plan.criterion)

    def criterion(self, kept: TermSet, least_k: int = 1) -> float:
        """The extended criterion at the set's best k, from ``least_k`` up."""
        fits = [fit for k, fit in self.tried[kept].items() if k >= least_k and fit.usable]
        best = min((fit.score(self.plan.criterion) for fit in fits), default=np.inf)
        return best + self.terms.price(kept)

    def run(self, starter: Starter) -> TermSet:
        """The best set. ``starter`` serves the first fit, which has no covariates."""
        self.fit((), starter, self.plan.n_starts)
        current: TermSet = ()
        while True:
            nearby = self.maxima(current)
            for other in self._additions(current):
                if other not in self.tried:
                    self.fit(other, self.starter(nearby, other), min(STARTS, self.plan.n_starts))
            # A smaller set is climbed again, lest a term be kept for a maximum that it only found.
            for other in self.terms.removals(current):
                self.fit(other, self.starter(nearby, other), 0)
            # The path leaves one group aside, since two terms may beat it where neither does alone.
            best = min(self.tried, key=lambda kept: self.criterion(kept, least_k=2))
            if best == current:
                return min(self.tried, key=self.criterion)
            current = best

    def maxima(self, kept: TermSet) -> Maxima:
        return Maxima(kept, {k: fit.maximum.theta for k, fit in self.tried[kept].items()})

    def starter(self, nearby: Maxima, kept: TermSet) -> Starter:
        old = self.terms.columns_of(nearby.kept)
        new = self.terms.columns_of(kept)

        def start(layout: Layout) -> np.ndarray:
            return carried(nearby.thetas[layout.k], layout.k, old, new)

        return lambda data, generator: start

    def fit(self, kept: TermSet, starter: Starter, n_starts: int) -> None:
        data = self.data.with_members(self.terms.columns_of(kept))
        fitter = Fitter(data, replace(self.plan, n_starts=n_starts), starter, self.threads)
        fits = self.tried.setdefault(kept, {})
        name = self.plan.criterion
        for found in fitter.fit_each(lambda k: 0.0):
            known = fits.setdefault(found.maximum.spec.k, found)
            is_better = not known.usable or found.score(name) < known.score(name) - SAME_MAXIMUM
            if found.usable and is_better:
                fits[found.maximum.spec.k] = found

    @cached_property
    def _whitened(self) -> np.ndarray:
        return self.terms.whitened(self.data.members[:, : self.data.n].T)

    def _additions(self, kept: TermSet) -> list[TermSet]:
        terms = [j for j in range(len(self.terms.columns)) if self.terms.can_join(j, kept)]
        if not terms or len(kept) == MOST_KEPT:
            return []
        data = self.data.with_members(self.terms.columns_of(kept))
        maxima = [fit.maximum for k, fit in self.tried[kept].items() if k > 1]
        if not kept:
            # Subgroups may be all but invisible without their marker, and then rank it badly.
            # One group shows it as a trend in the varying coefficients.
            one = Spec(1, self.plan.variance)
            maxima.append(search(data, one, blank(data, data.layout(one), 1), self.plan.effort))
        proposed: set[int] = set()
        for maximum in maxima:
            gains = self._gains(data, maximum)[terms]
            proposed.update(terms[j] for j in np.argsort(-gains, kind="stable")[:PROPOSED])
        return [tuple(sorted((*kept, term))) for term in sorted(proposed)]

    def _gains(self, data: MixtureData, maximum: Maximum) -> np.ndarray:
        """Each term's score statistic, less what BIC charges for its parameters."""
        spec = maximum.spec
        layout = data.layout(spec)
        own = data.engine(spec).scores(maximum.theta, data.outcome, data.weight, 0, data.n).T
        own = np.nan_to_num(own)
        moved = own[:, layout.membership][:, :: layout.m] if spec.k > 1 else own[:, layout.varying]
        weight = data.weight[: data.n]
        statistics = score_statistics(own, moved, self._whitened, weight)
        gains = statistics - max(spec.k - 1, 1) * np.log(weight.sum())
        return np.add.reduceat(gains, [columns[0] for columns in self.terms.columns])
