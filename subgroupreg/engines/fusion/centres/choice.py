"""From the fusion path of the centres to the likelihood's fit of each number of kinds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist, pdist

from ....families.negbin import ALPHA_RANGE
from ...clusters import k_means, match
from ...penalties import Penalty
from ..choice import MOST_REFINED, PATIENCE, FusionPlan
from ..path import PathPoint
from .likelihood import Centres
from .mixture import CentreFit, CentreMixture
from .quadratic import Quadratics

# The exact likelihood is climbed from the approximate one's best maximum, and from the next if
# that is within so much.
NEAR_MAXIMUM = 2.0
# Two ends of EM are one maximum if their effects are this near, on the standard scale.
SAME_EFFECT = 0.1
# Two kinds whose ratios differ by less than 1% are copies.
COPY = 0.01
# Added to each kind's count for a start.
STARTING_COUNT = 0.5


@dataclass(frozen=True, eq=False)
class Grouped:
    """One candidate number of kinds."""

    fit: CentreFit
    # Each centre's kind, from 0; -1 for those that say nothing of the effect.
    labels: np.ndarray
    # The point of the path that it started from.
    point: int
    bic: float

    @property
    def k(self) -> int:
        return self.fit.mixture.k

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels[self.labels >= 0], minlength=self.k)

    @property
    def usable(self) -> bool:
        effects = self.fit.mixture.layout.effects(self.fit.theta)
        are_distinct = pdist(effects).min(initial=np.inf) > COPY
        return bool(self.fit.converged and self.sizes.all() and are_distinct)

    def classified(self) -> CentreFit:
        return replace(self.fit.mixture, labels=self.labels).fit(self.fit.theta)


class CentreSearch:
    def __init__(self, centres: Centres, membership: np.ndarray, plan: FusionPlan) -> None:
        self.centres = centres
        self.plan = plan
        self.membership = membership
        self.one_kind = CentreMixture.of_one_kind(centres, membership)

    @cached_property
    def quadratics(self) -> Quadratics:
        pooled = self.one_kind.pooled
        return Quadratics.of(self.centres, pooled, np.tile(pooled, (self.centres.count, 1)))

    @cached_property
    def path(self) -> list[PathPoint]:
        plan = self.plan
        penalty = Penalty(plan.penalty, plan.gamma)
        return list(self.quadratics.path(penalty, plan.lams, plan.maxiter, plan.tol))

    def _members(self, labels: np.ndarray) -> np.ndarray:
        """Centres x kinds, from the informative centres' labels."""
        members = np.zeros((self.centres.count, labels.max() + 1))
        members[self.quadratics.informative, labels] = 1
        return members

    def _point_for(self, k: int) -> int:
        """The most fused that has at least k clusters."""
        return max((at for at, point in enumerate(self.path) if point.k >= k), default=0)

    def _starts(self, k: int) -> list[np.ndarray]:
        """The k best-informed clusters, and k-means, of that point and of the least fused."""
        quadratics = self.quadratics
        information = np.einsum("jaa->j", quadratics.grams)
        starts = []
        for point in (self.path[self._point_for(k)], self.path[0]):
            for labels in (point.labels, k_means(point.coefs, k)):
                members = self._members(labels)
                heaviest = np.argsort(-information @ members, kind="stable")[:k]
                starts.append(quadratics.effects_given(members.T[heaviest]))
        # Effects spread evenly along the main axis, which exist however few clusters there are.
        coefs = self.path[0].coefs - quadratics.common
        axis = np.linalg.eigh(coefs.T @ coefs)[1][:, -1]
        steps = np.linspace((coefs @ axis).min(), (coefs @ axis).max(), k)
        starts += [quadratics.common + np.outer(reach * steps, axis) for reach in (0.25, 1)]
        return [start for start in starts if len(start) == k]

    def _grouped(self, fit: CentreFit, labels: np.ndarray) -> Grouped:
        informative = self.quadratics.informative
        size = len(fit.theta) + len(self.centres.nuisance)
        bic = size * np.log(informative.sum()) - 2 * fit.loglik
        return Grouped(fit, np.where(informative, labels, -1), self._point_for(fit.mixture.k), bic)

    def refined(self, k: int) -> Grouped:
        mixture = replace(self.one_kind, k=k)
        if k == 1:
            return self._grouped(mixture.fit(mixture.pooled), np.zeros(self.centres.count, int))
        best, *others = self.quadratics.mixtures(np.array(self._starts(k)))
        near = [end for end in others if best.gain - end.gain < NEAR_MAXIMUM]
        near = [end for end in near if not _are_alike(end.effects, best.effects)][:1]
        fits = [mixture.fit(mixture.start(end.effects, end.shares)) for end in (best, *near)]
        fit = max(fits, key=lambda found: found.loglik)
        return self._grouped(fit, fit.posterior.argmax(axis=1))

    def unrefined(self, k: int) -> Grouped:
        """The path's own partition of this size, and the maximum that is nearest to it."""
        members = self._members(self.path[self._point_for(k)].labels)
        mixture = replace(self.one_kind, k=k)
        effects = self.quadratics.effects_given(members.T)
        fit = mixture.fit(mixture.start(effects, members.sum(axis=0) + STARTING_COUNT))
        order = match(members.T @ fit.posterior / members.sum(axis=0)[:, None])
        return self._grouped(fit.reordered(order), members.argmax(axis=1))

    def candidates(self) -> list[Grouped]:
        """Without ``ks``, sizes are tried upwards until BIC has stopped improving."""
        plan = self.plan
        most = int(self.quadratics.informative.sum())
        ks = [k for k in plan.ks or range(1, MOST_REFINED + 1) if k <= most]
        if not plan.refine:
            ks = [k for k in ks if any(point.k == k for point in self.path)]
        found: list[Grouped] = []
        for k in ks:
            found.append(self.refined(k) if plan.refine else self.unrefined(k))
            if not plan.ks and len(found) - 1 - found.index(best_of(found)) >= PATIENCE:
                break
        return found


def normal_rival(fit: CentreFit) -> float | None:
    """The standard deviation of normally distributed effects, if BIC prefers those to both one
    kind and this fit's. All are judged on quadratics about the fit, without membership covariates.
    """
    mixture = fit.mixture
    layout = mixture.layout
    effects = layout.effects(fit.theta)
    shared = np.tile(fit.theta[: layout.p], (len(fit.posterior), 1))
    about = np.column_stack([shared, fit.posterior @ effects])
    quadratics = Quadratics.of(mixture.centres, about.mean(axis=0), about)
    price = np.log(quadratics.informative.sum()) / 2
    one_kind = quadratics.mixtures(effects[None, :1])[0].gain
    kinds = quadratics.mixtures(effects[None])[0].gain - (layout.k - 1) * (layout.q + 1) * price
    gain, sd = quadratics.normal_spread()
    return sd if gain - price > max(one_kind, kinds) else None


def _are_alike(first: np.ndarray, second: np.ndarray) -> bool:
    gaps = cdist(first, second)
    return bool(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < SAME_EFFECT)


def best_of(candidates: list[Grouped]) -> Grouped:
    return min(candidates, key=lambda each: (not each.usable, each.bic))


def dispersion(fit: CentreFit) -> np.ndarray:
    """The alpha at which Pearson's statistic equals its degrees of freedom (Breslow 1984).

    Maximum likelihood would ignore the degrees of freedom that the centres' levels take.
    """
    centres = fit.mixture.centres
    mean = np.exp(fit.linear(fit.posterior.argmax(axis=1)))
    has_events = np.bincount(centres.centre, centres.outcome) > 0
    rows = has_events[centres.centre]
    df = max(rows.sum() - has_events.sum() - fit.mixture.layout.varying.stop, 1)

    def excess(alpha: float) -> float:
        return float(((centres.outcome - mean) ** 2 / (mean + alpha * mean**2))[rows].sum() - df)

    low, high = ALPHA_RANGE
    if excess(low) <= 0:
        return np.zeros(1)
    return np.array([high if excess(high) >= 0 else brentq(excess, low, high)])
