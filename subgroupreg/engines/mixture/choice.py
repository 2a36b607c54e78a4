"""Fitting each candidate number of subgroups, and choosing among them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import entr

from ..._parallel import Map
from .data import MixtureData, Spec
from .layout import Layout
from .search import COLLAPSED, Effort, Maximum, glance, search_guarded, subgroup_sizes
from .starts import Starter, blank, random_starts

# After a k that lost, the next is hopeless if it must gain this much deviance to win.
HOPELESS = 120.0
# It gets a glance from so few starts.
GLANCED = 6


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

    @property
    def usable(self) -> bool:
        return self.maximum.status != COLLAPSED


class Fitter:
    """Fits one data set at any k, sharing the fusion start between the fits."""

    def __init__(self, data: MixtureData, plan: Plan, starter: Starter, threads: Map = map) -> None:
        self.data, self.plan, self.starter, self.threads = data, plan, starter, threads
        self._equal: dict[int, Maximum] = {}

    @cached_property
    def _fused(self) -> Callable[[Layout], np.ndarray]:
        return self.starter(self.data, np.random.default_rng([self.plan.seed, 0]))

    def _starts(self, spec: Spec) -> tuple[np.ndarray, list[str]]:
        layout, count = self.data.layout(spec), self.plan.n_starts
        if spec.k == 1:
            return blank(self.data, layout, 1), ["least squares"]
        generator = np.random.default_rng([self.plan.seed, spec.k])
        others = random_starts(self.data, layout, count, generator)
        return np.vstack([self._fused(layout), others]), ["hosa", *["random"] * count]

    def _search(self, spec: Spec, starts: np.ndarray) -> Maximum:
        auto = self.plan.ridge is None
        return search_guarded(self.data, spec, starts, self.plan.effort, auto, self.threads)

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
            starts, origins = np.vstack([start, starts]), ["start_params", *origins]
        else:
            starts, origins = start[None], ["start_params"]
        return self._candidate(self._search(spec, starts), origins)

    def fit_each(
        self, lam_for: Callable[[int], float], start: np.ndarray | None = None
    ) -> Iterator[Candidate]:
        """Every k of the plan. A hopeless one is searched only if a glance beats the one before."""
        name, lowest, last, deviance = self.plan.criterion, np.inf, -np.inf, 0.0
        price = 2 if name == "aic" else np.log(self.data.weight.sum())
        for k in self.plan.ks:
            size = self.data.layout(Spec(k, self.plan.variance)).size - self.data.spared
            hopeless = last > lowest and deviance + price * size - lowest > HOPELESS
            found = self._glance(k) if hopeless else None
            if found is None or found.criteria[name] < last:
                found = self.fit(k, lam_for(k), start)
            if found.maximum.status != COLLAPSED:
                last, deviance = found.criteria[name], -2 * found.llf
                lowest = min(lowest, last)
            yield found

    def _glance(self, k: int) -> Candidate | None:
        spec = Spec(k, self.plan.variance, self.plan.ridge or 0.0)
        starts, origins = self._starts(spec)
        found = glance(self.data, spec, starts[:GLANCED], self.threads)
        return self._candidate(found, origins[:GLANCED]) if np.isfinite(found.loglik) else None

    def _candidate(self, found: Maximum, origins: list[str]) -> Candidate:
        data = self.data
        nobs, llf = data.weight.sum(), data.user_loglik(found.loglik)
        size = len(found.theta) - data.spared if data.spared else len(found.theta)
        posterior = data.posterior(found.spec, found.theta)
        entropy = float(entr(posterior).sum(axis=0) @ data.weight)
        sizes = subgroup_sizes(data, posterior)
        bic = float(size * np.log(nobs) - 2 * llf)
        criteria = {"aic": 2 * size - 2 * llf, "bic": bic, "icl": bic + entropy}
        return Candidate(found, origins, size, llf, entropy, sizes, criteria)


def choose(candidates: list[Candidate], criterion: str) -> Candidate:
    """The lowest criterion; a collapsed fit only if there is no other."""
    return min(candidates, key=lambda c: (not c.usable, c.criteria[criterion]))
