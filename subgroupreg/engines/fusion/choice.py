"""From the fusion path to one partition of all subjects, and one set of covariates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._parallel import Map
from ..._streams import Stream
from ..clusters import k_means, silhouette
from ..panel import Panel
from ..penalties import DEFAULT_GAMMA, Loss, Penalty, huber_weights, robust_scale
from ..regression import m_estimate
from .path import Fusion, Objective, PathPoint, Sparsity, ridge_fusion
from .refine import Components, Refiner, split_design
from .selection import Selected, extended_bic, select

# Without k=, sizes are tried upwards until this many in a row fail to improve.
PATIENCE = 2
MOST_REFINED = 10
MOST_UNREFINED = 20
NEAR_TIE = 2.0
SELECTION_ROUNDS = 3
SILHOUETTE_POINTS = 500


@dataclass(frozen=True)
class FusionPlan:
    penalty: str
    gamma: float
    loss: str
    huber: float
    select: str | None
    lams: list[float] | None
    select_lams: list[float] | None
    ks: list[int] | None
    criterion: str
    mbic_constant: float | None
    refine: bool
    early_stop: bool
    max_subjects: int
    maxiter: int
    tol: float
    seed: int

    @property
    def rho(self) -> Loss:
        return Loss(self.loss, self.huber)

    @property
    def select_penalty(self) -> Penalty:
        name = {"scad": "scad", "mcp": "mcp"}.get(self.select or "", "l1")
        return Penalty(name, DEFAULT_GAMMA[name])

    @property
    def one_problem(self) -> bool:
        return self.lams is not None and len(self.lams) == 1


@dataclass(frozen=True)
class Sample:
    """A standardised panel whose first ``informative`` subjects have non-zero varying terms."""

    panel: Panel
    informative: int
    # The shared columns that selection may drop.
    optional: np.ndarray

    def take(self, subjects: np.ndarray) -> "Sample":
        """``subjects`` must ascend."""
        return Sample(
            self.panel.take(subjects), int((subjects < self.informative).sum()), self.optional
        )

    def using(self, active: np.ndarray) -> Panel:
        if active.all():
            return self.panel
        return replace(self.panel, shared=np.ascontiguousarray(self.panel.shared[:, active]))

    def extend(self, labels: np.ndarray) -> np.ndarray:
        """Labels for all subjects; the controls' is arbitrary, since their columns are zero."""
        return np.append(labels, np.zeros(self.panel.subjects - self.informative, int))


@dataclass(frozen=True)
class Proposal:
    labels: np.ndarray
    k: int
    # The path point that proposed it.
    point: int
    mbic: float
    bic: float
    usable: bool
    components: Components | None


@dataclass(frozen=True)
class Choice:
    labels: np.ndarray
    active: np.ndarray
    select_lam: float | None
    path: list[PathPoint]
    path_active: np.ndarray
    path_mbic: list[float]
    # The subjects on the path.
    fused: np.ndarray
    rows: int
    proposals: list[Proposal]
    best: Proposal
    components: Components | None


class NoPartition(Exception):
    """The unrefined path holds no partition of a wanted size."""


def modified_bic(plan: FusionPlan, sample: Sample, loss: float, size: int) -> float:
    """``loss`` is summed over the rows. The constants are Huang's, and Cheng and Feng's."""
    rows, p = sample.panel.shared.shape
    q = sample.panel.varying.shape[1]
    constant = plan.mbic_constant
    if constant is None:
        constant = np.log(rows * q + p) if plan.loss == "l2" else 5 * np.log(np.log(rows + p))
    mean = loss * (2 if plan.loss == "l2" else 1) / rows
    return float(np.log(max(mean, 1e-300)) + constant * np.log(rows) / rows * size)


def choose_covariates(sample: Sample, plan: FusionPlan, labels: np.ndarray | None) -> Selected:
    """Given a partition, or for one group."""
    panel = sample.panel
    optional = sample.optional
    if plan.select is None or not optional.any():
        return Selected(np.ones(len(optional), bool), 0.0)
    own = (
        panel.varying
        if labels is None
        else split_design(panel, sample.extend(labels), labels.max() + 1)
    )
    score = extended_bic(plan.rho, len(panel.outcome), int(optional.sum()))
    if plan.criterion == "mbic":

        def score(resid: np.ndarray, count: int) -> float:
            return modified_bic(plan, sample, plan.rho.value(resid).sum(), count)

    found = select(
        panel.outcome,
        np.column_stack([own, panel.shared[:, ~optional]]),
        panel.shared[:, optional],
        plan.select_penalty,
        plan.rho,
        score,
        plan.select_lams,
    )
    active = ~optional
    active[optional] = found.active
    return Selected(active, found.lam)


class _Round:
    """The path and its proposals for one set of covariates."""

    def __init__(
        self,
        sample: Sample,
        plan: FusionPlan,
        chosen: Selected,
        threads: Map,
        tick: Callable[[], object],
    ) -> None:
        self.sample = sample
        self.plan = plan
        self.chosen = chosen
        self.threads = threads
        self.panel = sample.using(chosen.active)
        # A given select_lam states a problem in all the columns.
        self.path_active = chosen.active | (plan.select_lams is not None)
        self.path = []
        fusion = self._fusion()
        for point in fusion.path(plan.lams, plan.maxiter, plan.tol, threads):
            self.path.append(self._cluster_early(point, fusion.start) if plan.early_stop else point)
            tick()
        q = self.panel.varying.shape[1]
        self.path_mbic = [
            modified_bic(plan, sample, point.loss, point.k * q + np.count_nonzero(point.shared))
            for point in self.path
        ]

    def _fusion(self) -> Fusion:
        plan = self.plan
        sample = self.sample
        panel = self.panel
        weights = None
        if plan.loss != "l2":
            resid = m_estimate(
                np.column_stack([panel.shared, panel.varying]), panel.outcome, plan.rho
            )[1]
            weights = huber_weights(resid, 2 * robust_scale(resid))
        # Controls inform only the shared coefficients, so the last subject can carry them.
        bounds = np.append(panel.bounds[: sample.informative], panel.bounds[-1])
        coefs, shared = ridge_fusion(replace(panel, bounds=bounds), weights=weights)
        start = np.zeros(len(self.path_active))
        start[self.chosen.active] = shared
        sparsity = None
        if plan.select:
            sparsity = Sparsity(
                plan.select_penalty, self.chosen.lam, sample.optional[self.path_active]
            )
        objective = Objective(Penalty(plan.penalty, plan.gamma), plan.rho, sparsity)
        whole = replace(sample.using(self.path_active), bounds=bounds)
        return Fusion(whole, objective, (coefs, start[self.path_active]))

    def _cluster_early(self, point: PathPoint, unfused: np.ndarray) -> PathPoint:
        """Cheng and Feng's shortcut: k-means, with k by the average silhouette width.

        Widths are measured on the unfused estimates: any fused cluster is perfectly tight.
        """
        if point.k == 1:
            return point
        some = slice(None, None, 1 + len(point.coefs) // SILHOUETTE_POINTS)

        def width(labels: np.ndarray) -> float:
            few = np.unique(labels[some], return_inverse=True)[1]
            return silhouette(unfused[some], few) if few.any() else -1.0

        sizes = [k for k in self.plan.ks or range(2, min(MOST_REFINED, point.k) + 1) if k > 1] or [
            1
        ]
        labels = max((k_means(point.coefs, k) for k in sizes), key=width)
        return replace(point, labels=labels, loss=self._refit_loss(labels))

    def _refit_loss(self, labels: np.ndarray) -> float:
        own = split_design(self.panel, self.sample.extend(labels), labels.max() + 1)
        resid = m_estimate(
            np.column_stack([self.panel.shared, own]), self.panel.outcome, self.plan.rho
        )[1]
        return float(self.plan.rho.value(resid).sum())

    @cached_property
    def _refiner(self) -> Refiner:
        robust = self.plan.loss != "l2"
        return Refiner(self.panel, self.sample.informative, robust, self.plan.seed, self.threads)

    def score(self, proposal: Proposal) -> tuple[bool, float]:
        value = proposal.bic if self.plan.criterion == "mixture" else proposal.mbic
        return not proposal.usable, np.nan_to_num(value, nan=np.inf)

    def choose(self, proposals: list[Proposal]) -> Proposal:
        best = min(proposals, key=self.score)
        if self.plan.criterion != "mixture" or self.plan.loss == "l2":
            return best
        # A t with heavy tails is too peaked for normal errors with outliers, and makes up
        # for it by splitting a subgroup. Such gains are slight, so near-ties go to fewer.
        return next((p for p in proposals if p.usable and p.bic <= best.bic + NEAR_TIE), best)

    def proposals(self) -> list[Proposal]:
        if not self.plan.refine:
            return self._as_they_stand()
        found: list[Proposal] = []
        for k in self.plan.ks or range(1, min(MOST_REFINED, self.sample.informative) + 1):
            found.append(self._refined(k))
            if not self.plan.ks and k >= min(found, key=self.score).k + PATIENCE + (k < 4):
                break
        return found

    def _as_they_stand(self) -> list[Proposal]:
        plan = self.plan
        best_of_size = {}
        for at in np.argsort(self.path_mbic, kind="stable")[::-1]:
            best_of_size[self.path[at].k] = int(at)
        # Near one cluster a subject the loss vanishes, and any criterion with it.
        most = min(MOST_UNREFINED, self.sample.informative // 3)
        sizes = [k for k in sorted(best_of_size) if (k in plan.ks if plan.ks else k <= most)]
        if plan.ks and not sizes:
            raise NoPartition(sorted(best_of_size))
        found = []
        for k in sizes or [min(best_of_size)]:
            at = best_of_size[k]
            fit = None
            labels = self.path[at].labels
            if plan.criterion == "mixture" and len(sizes) > 1:
                fit = self._refiner.fit(k, [self.sample.extend(labels)], explore=False)
            bic = self._refiner.bic(fit) if fit else np.nan
            found.append(
                Proposal(labels, k, at, self.path_mbic[at], bic, not fit or fit.proper, None)
            )
        return found

    def _refined(self, k: int) -> Proposal:
        sample = self.sample
        coverage = []
        for point in self.path:
            sizes = np.sort(np.bincount(point.labels))[::-1]
            # Prefer partitions whose k largest clusters are all large, and hold nearly everyone.
            coverage.append(sizes[k - 1] * sizes[:k].sum() ** 2 if len(sizes) >= k else 0)
        at = int(np.argmax(coverage))
        starts = [_absorb(self.path[at], k)] if coverage[at] else []
        starts.append(k_means(self.path[0].coefs, k))
        fit = self._refiner.fit(k, [sample.extend(labels) for labels in starts], explore=True)
        labels = fit.joint(self.panel)[: sample.informative].argmax(axis=1)
        usable = k == 1 or (fit.proper and np.bincount(labels, minlength=k).min() > 1)
        if len(np.unique(labels)) < k:
            labels = np.unique(starts[0], return_inverse=True)[1]
        size = k * self.panel.varying.shape[1] + self.panel.shared.shape[1]
        mbic = modified_bic(self.plan, sample, self._refit_loss(labels), size)
        return Proposal(labels, k, at, mbic, self._refiner.bic(fit), bool(usable), fit)


def cluster_means(point: PathPoint) -> np.ndarray:
    totals = np.column_stack([np.bincount(point.labels, column) for column in point.coefs.T])
    return totals / np.bincount(point.labels)[:, None]


def _absorb(point: PathPoint, k: int) -> np.ndarray:
    """The k largest clusters, with each other cluster given to the nearest of them."""
    means = cluster_means(point)
    largest = np.argsort(-np.bincount(point.labels), kind="stable")[:k]
    nearest = np.linalg.norm(means[:, None] - means[largest], axis=2).argmin(axis=1)
    nearest[largest] = np.arange(k)
    return nearest[point.labels]


def subsample(sample: Sample, plan: FusionPlan) -> np.ndarray:
    """The subjects on the path: everyone, or ``max_subjects`` and as many controls."""
    everyone = np.arange(sample.panel.subjects)
    generator = Stream.FIRST_START.generator(plan.seed)
    if sample.informative <= plan.max_subjects:
        return everyone
    kinds = np.split(everyone, [sample.informative])
    drawn = [
        generator.choice(kind, min(len(kind), plan.max_subjects), replace=False) for kind in kinds
    ]
    return np.sort(np.concatenate(drawn))


def choose_partition(
    sample: Sample, plan: FusionPlan, threads: Map = map, tick: Callable[[], object] = lambda: None
) -> Choice:
    """Alternate between the two lambdas, which spares their full grid."""
    subjects = subsample(sample, plan)
    part = sample if len(subjects) == sample.panel.subjects else sample.take(subjects)
    chosen = choose_covariates(part, plan, None)
    for _ in range(SELECTION_ROUNDS):
        done = _Round(part, plan, chosen, threads, tick)
        proposals = done.proposals()
        best = done.choose(proposals)
        if plan.select is None or best.k > MOST_UNREFINED:
            break
        if plan.one_problem and plan.select_lams and not plan.refine:
            chosen = Selected((done.path[0].shared != 0) | ~part.optional, chosen.lam)
            break
        chosen = choose_covariates(part, plan, best.labels)
        if (chosen.active == done.chosen.active).all():
            break

    labels = best.labels
    components = best.components
    if part is not sample:
        labels, components = _assign_all(sample, plan, done, best)
    return Choice(
        labels,
        chosen.active,
        chosen.lam if plan.select else None,
        done.path,
        done.path_active,
        done.path_mbic,
        subjects[: part.informative],
        len(part.panel.outcome),
        proposals,
        best,
        components,
    )


def _assign_all(
    sample: Sample, plan: FusionPlan, done: _Round, best: Proposal
) -> tuple[np.ndarray, Components | None]:
    if best.components and best.usable:
        panel = sample.using(done.chosen.active)
        fit = Refiner(panel, sample.informative, plan.loss != "l2", plan.seed).polish(
            best.components
        )
        labels = fit.joint(panel)[: sample.informative].argmax(axis=1)
        return np.unique(labels, return_inverse=True)[1], fit
    point = replace(done.path[best.point], labels=best.labels)
    panel = sample.using(done.path_active)
    lowest = np.full(sample.informative, np.inf)
    rest = panel.outcome - panel.shared @ point.shared
    labels = np.zeros(sample.informative, int)
    for label, centre in enumerate(cluster_means(point)):
        loss = panel.total(plan.rho.value(rest - panel.varying @ centre))[: sample.informative]
        labels[loss < lowest] = label
        lowest = np.minimum(loss, lowest)
    return np.unique(labels, return_inverse=True)[1], None
