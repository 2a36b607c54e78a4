"""Fitting each candidate number of subgroups, and choosing among them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import entr

from ..._parallel import Map
from ..._streams import Starts, Stream
from ..criteria import Criteria
from .data import MixtureData, Spec
from .layout import Layout
from .search import (
    COLLAPSED,
    CONVERGED,
    EXHAUSTED,
    SET_ASIDE,
    Effort,
    Maximum,
    distinct_maxima,
    glance,
    search_guarded,
    subgroup_sizes,
)
from .starts import Starter, blank, random_starts

# After a k that lost, the next is hopeless if it must gain this much deviance to win.
HOPELESS = 120.0
# It gets a glance from so few starts.
GLANCED = 6
# The maxima from which the model with equal variances is climbed.
HANDED_ON = 2
# A maximum that has been reached only once gets further rounds of starts. Each is larger than
# the first, since among many maxima a few more starts often repeat one that is not the highest.
MOST_ROUNDS = 2
ROUND_STARTS = 150


@dataclass(frozen=True)
class Plan:
    """What to fit, and how hard to look."""

    ks: list[int]
    criterion: str
    variance: str
    n_starts: int
    # None for no ridge until the coefficients run away.
    ridge: float | None
    # None to cross-validate the variance penalty.
    lam: float | None
    maxiter: int
    tol: float
    seed: int

    @property
    def effort(self) -> Effort:
        return Effort(self.maxiter, self.tol, max(self.n_starts // 4, 6))


@dataclass(frozen=True)
class Candidate:
    maximum: Maximum
    origins: list[str]
    size: float
    llf: float
    entropy: float
    sizes: np.ndarray
    criteria: dict[str, float]
    # The plan's criterion under equal variances; NaN where that model was not fitted.
    equal: float = np.nan

    def score(self, criterion: str) -> float:
        """What k is chosen by, so that it does not pay for variances that the data do not need."""
        return float(np.fmin(self.criteria[criterion], self.equal))

    @property
    def usable(self) -> bool:
        return self.maximum.status != COLLAPSED


class Fitter:
    """Fits one data set at any k, sharing the fusion start between the fits."""

    def __init__(self, data: MixtureData, plan: Plan, starter: Starter, threads: Map = map) -> None:
        self.data = data
        self.plan = plan
        self.starter = starter
        self.threads = threads
        self._equal: dict[int, Maximum] = {}

    @cached_property
    def _fused(self) -> Callable[[Layout], np.ndarray]:
        return self.starter(self.data, Stream.FIRST_START.generator(self.plan.seed))

    def _starts(self, spec: Spec) -> tuple[np.ndarray, list[str]]:
        layout = self.data.layout(spec)
        count = self.plan.n_starts
        if spec.k == 1:
            return blank(self.data, layout, 1), ["least squares"]
        generator = Starts.first(self.plan.seed, spec.k)
        others = random_starts(self.data, layout, count, generator)
        return np.vstack([self._fused(layout), others]), ["hosa", *["random"] * count]

    def _search(self, spec: Spec, starts: np.ndarray, effort: Effort | None = None) -> Maximum:
        effort = effort or self.plan.effort
        auto = self.plan.ridge is None
        return search_guarded(self.data, spec, starts, effort, auto, self.threads)

    def _reference(self, spec: Spec) -> float:
        """The variance of the equal-variance fit."""
        equal = replace(spec, variance="equal", lam=0.0)
        if spec.k not in self._equal:
            self._equal[spec.k] = self._search(equal, self._starts(equal)[0])
        return max(float(self._equal[spec.k].theta[self.data.layout(equal).scale][0]), 1e-10)

    def fit(self, k: int, lam: float, start: np.ndarray | None = None) -> Candidate:
        spec = Spec(k, self.plan.variance, self.plan.ridge or 0.0)
        if spec.variance == "unequal" and lam > 0:
            spec = replace(spec, lam=lam, reference=self._reference(spec))
        if start is None:
            starts, origins = self._starts(spec)
        elif self.plan.n_starts:
            starts, origins = self._starts(spec)
            starts = np.vstack([start, starts])
            origins = ["start_params", *origins]
        else:
            starts = start[None]
            origins = ["start_params"]
        return self._candidate(self._search(spec, starts), origins)

    def fit_each(
        self, lam_for: Callable[[int], float], start: np.ndarray | None = None
    ) -> Iterator[Candidate]:
        """Every k of the plan. A hopeless one is searched only if a glance beats the one before."""
        name = self.plan.criterion
        lowest = np.inf
        last = -np.inf
        deviance = 0.0
        price = 2 if name == "aic" else np.log(self.data.weight.sum())
        for k in self.plan.ks:
            size = self.data.layout(Spec(k, self.plan.variance)).size - self.data.spared
            hopeless = last > lowest and deviance + price * size - lowest > HOPELESS
            found = self._glance(k) if hopeless else None
            if found is None or found.criteria[name] < last:
                found = self.fit(k, lam_for(k), start)
                found = self._with_equal(found, price, lowest)
            if found.maximum.status != COLLAPSED:
                last = found.criteria[name]
                deviance = -2 * found.llf
                lowest = min(lowest, found.score(name))
            yield found

    def _with_equal(self, found: Candidate, price: float, lowest: float) -> Candidate:
        """Equal variances fit no better, so they are tried only if their lower price could win."""
        data = self.data
        spec = found.maximum.spec
        name = self.plan.criterion
        equal = replace(spec, variance="equal", lam=0.0)
        layout = data.layout(spec)
        simpler = data.layout(equal)
        spared = layout.size - simpler.size
        hope = found.criteria["aic" if name == "aic" else "bic"] - price * spared
        if len(self.plan.ks) == 1 or not spared or hope >= lowest or not found.usable:
            return found
        if spec.k not in self._equal:
            climbs = found.maximum.climbs
            thetas = climbs.thetas[distinct_maxima(data, found.maximum)[:HANDED_ON]]
            starts = blank(data, simpler, len(thetas))
            starts[:, : layout.varying.stop] = thetas[:, : layout.varying.stop]
            starts[:, simpler.scale] = thetas[:, layout.scale].mean(axis=1, keepdims=True)
            starts[:, simpler.effect_variance.stop :] = thetas[:, layout.effect_variance.stop :]
            self._equal[spec.k] = self._search(equal, starts)
        simple = self._candidate(self._equal[spec.k], [])
        return replace(found, equal=simple.criteria[name]) if simple.usable else found

    def confirmed(self, found: Candidate) -> Candidate:
        """Search on, from fresh starts, until the best maximum has been reached twice."""
        for number in range(MOST_ROUNDS):
            so_far = found.maximum
            if so_far.spec.k == 1 or so_far.status != CONVERGED or so_far.repeats > 1:
                break
            generator = Starts.CONFIRMATION.generator(self.plan.seed, so_far.spec.k, number)
            longer = replace(self.plan, n_starts=ROUND_STARTS)
            layout = self.data.layout(so_far.spec)
            starts = random_starts(self.data, layout, longer.n_starts, generator)
            later = self._search(so_far.spec, np.vstack([so_far.theta, starts]), longer.effort)
            # The earlier best goes on as the first of the later starts, and must not count twice.
            so_far.climbs.status[so_far.climbs.status <= EXHAUSTED] = SET_ASIDE
            maximum = replace(
                later,
                climbs=so_far.climbs.followed_by(later.climbs),
                best=len(found.origins) + later.best,
                unguarded=later.unguarded or so_far.unguarded,
            )
            origins = [*found.origins, "best so far", *["random"] * len(starts)]
            found = replace(self._candidate(maximum, origins), equal=found.equal)
        return found

    def _glance(self, k: int) -> Candidate | None:
        spec = Spec(k, self.plan.variance, self.plan.ridge or 0.0)
        starts, origins = self._starts(spec)
        found = glance(self.data, spec, starts[:GLANCED], self.threads)
        return self._candidate(found, origins[:GLANCED]) if np.isfinite(found.loglik) else None

    def _candidate(self, found: Maximum, origins: list[str]) -> Candidate:
        data = self.data
        nobs = data.weight.sum()
        llf = data.user_loglik(found.loglik)
        size = len(found.theta) - data.spared if data.spared else len(found.theta)
        posterior = data.posterior(found.spec, found.theta)
        entropy = float(entr(posterior).sum(axis=0) @ data.weight)
        sizes = subgroup_sizes(data, posterior)
        scores = Criteria.of(llf, size, entropy, nobs)
        criteria = {"aic": scores.aic, "bic": scores.bic, "icl": scores.icl}
        return Candidate(found, origins, size, llf, entropy, sizes, criteria)


def choose(candidates: list[Candidate], criterion: str) -> Candidate:
    """The lowest criterion; a collapsed fit only if there is no other."""
    return min(candidates, key=lambda c: (not c.usable, c.score(criterion)))
