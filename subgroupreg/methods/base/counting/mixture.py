"""The test of k against k + 1, for the likelihoods of the mixture kernel."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ....design.design import Design
from ....engines.mixture.choice import Candidate, Fitter, Plan
from ....engines.mixture.data import MixtureData
from ....engines.mixture.layout import Layout
from ....engines.mixture.search import SAME_MAXIMUM
from ....engines.mixture.starts import random_starts
from ....errors import DataError
from .results import CountTest
from .samples import FittedMixture

# The most random starts from which the data, and a sample, are searched for each k.
MOST_STARTS = 30
# A sample first gets so few. It is searched no further if its ratio falls short of the data's by
# more than one in a thousand of a chi-square, on twice the further parameters (Wolfe 1971).
GLANCED = 2
OUT_OF_REACH = 1e-3
# A sample's log-likelihood is needed only to this many units.
SAMPLE_TOL = 1e-4


def _as_it_is(design: Design, k: int) -> Design:
    return design


@dataclass(frozen=True)
class Search:
    """What is done alike to the data and to every sample."""

    standardise: Callable[[Design], MixtureData]
    plan: Plan
    lam: float
    # The design with the membership terms that a selection keeps for k subgroups.
    select: Callable[[Design, int], Design] = _as_it_is

    def fit(
        self, data: MixtureData, k: int, start: np.ndarray | None, most_starts: int = MOST_STARTS
    ) -> Candidate:
        plan = replace(self.plan, n_starts=min(self.plan.n_starts or most_starts, most_starts))
        return Fitter(data, plan, _at_random).fit(k, self.lam, start)


def _at_random(data: MixtureData, generator: np.random.Generator) -> Callable[[Layout], np.ndarray]:
    """In place of the fusion start, which would take a quarter of the test's time."""
    return lambda layout: random_starts(data, layout, 1, generator)


def _ratio(fewer: Candidate, more: Candidate) -> float:
    """A further subgroup that only collapses onto a few points has gained nothing."""
    return max(2 * (more.llf - fewer.llf), 0.0) if more.usable else 0.0


def _start(
    known: FittedMixture | None, design: Design, data: MixtureData, k: int
) -> np.ndarray | None:
    """The known parameters, if they are those of this model."""
    if known is None or k == 1 or known.layout.k != k:
        return None
    # A sample's baseline hazard may have other periods, and its selection other terms.
    if (
        known.design.hazard is not design.hazard
        or known.design.membership_names != design.membership_names
    ):
        return None
    return data.from_user(known.layout, known.params)


@dataclass(frozen=True)
class MixtureCountTest(CountTest):
    design: Design
    search: Search
    # The fit itself, whose maximum the search must not miss.
    fitted: FittedMixture | None
    # Why the data are too few for some k, or None.
    shortfall: Callable[[Design, int], str | None]

    def observed(self, k: int) -> tuple[float, Callable[[np.random.Generator], bool]] | None:
        search = self.search
        design = search.select(self.design, k + 1)
        if reason := self.shortfall(design, k + 1):
            if k == 1:
                raise DataError(f"test_k has nothing to test. {reason}")
            return None
        data = search.standardise(design)
        fewer = search.fit(data, k, _start(self.fitted, design, data, k))
        more = search.fit(data, k + 1, _start(self.fitted, design, data, k + 1))
        if not fewer.usable:
            return None
        layout = data.layout(fewer.maximum.spec)
        truth = FittedMixture(design, data.family, layout, data.params(layout, fewer.maximum.theta))
        statistic = _ratio(fewer, more)
        rough = replace(search.plan, tol=max(search.plan.tol, SAMPLE_TOL))
        return statistic, _Replicate(truth, replace(search, plan=rough), statistic)


@dataclass(frozen=True)
class _Replicate:
    """A sample is searched only until it is plain whether it reaches the statistic."""

    truth: FittedMixture
    search: Search
    statistic: float

    def __call__(self, generator: np.random.Generator) -> bool:
        if self.statistic < SAME_MAXIMUM:
            return True
        search = self.search
        k = self.truth.layout.k
        design = search.select(self.truth.sample(generator), k + 1)
        data = search.standardise(design)
        start = _start(self.truth, design, data, k)
        fewer = search.fit(data, k, start, GLANCED if start is None else 0)
        more = search.fit(data, k + 1, None, GLANCED)
        reach = stats.chi2.isf(OUT_OF_REACH, 2 * (more.size - fewer.size))
        if _ratio(fewer, more) + reach < self.statistic:
            return False

        is_short = _ratio(fewer, more) < self.statistic
        if is_short:
            more = search.fit(data, k + 1, None)
            # Searching on for k can only lower the ratio.
            if fewer.usable and _ratio(fewer, more) < self.statistic:
                return False
        fewer = search.fit(data, k, start)
        if not is_short and _ratio(fewer, more) < self.statistic:
            more = search.fit(data, k + 1, None)
        return _ratio(fewer, more) >= self.statistic
