"""The best proper maximum of a mixture likelihood from many starts."""

from dataclasses import dataclass, replace

import numpy as np

from ..._parallel import Map
from .data import MixtureData, Spec
from .starts import blank

CONVERGED, EXHAUSTED, COLLAPSED, SET_ASIDE = range(4)
STATUS_NAMES = ("converged", "not converged", "collapsed", "set aside")

# A normal prior with standard deviation 2.5 on the sum-to-zero slopes.
AUTO_RIDGE = 0.16
# A standardised membership slope, or its standard error, past which it has run away.
RUNAWAY = 10.0
# A log ratio this far from the one-group fit's is on its way to infinity.
ENDLESS = 8.0
SCREENING_ITERATIONS = 12
SEARCH_ROWS = 5000
# Starts that end within this much log-likelihood have reached the same maximum.
SAME_MAXIMUM = 1e-3
# The number of parameters from which a model counts as wide.
WIDE = 50
# Rows times starts between returns to Python, so that threads share work and Ctrl-C is heard.
ROWS_PER_CALL = 20_000
# A component has collapsed if its variance, over the mean one, is tight on so few rows for each
# parameter, is very tight on a small share of the rows, or has vanished.
ROWS_A_PARAMETER = 5
TIGHT = 0.1
SMALL_SHARE = 0.1
VERY_TIGHT = 0.005
VANISHED = 1e-8


@dataclass(frozen=True)
class Effort:
    maxiter: int = 500
    tol: float = 1e-8
    finalists: int = 10


@dataclass(frozen=True)
class Climbs:
    """Where each start ended."""

    thetas: np.ndarray
    objective: np.ndarray
    loglik: np.ndarray
    status: np.ndarray
    iterations: np.ndarray

    @property
    def distinct(self) -> np.ndarray:
        """One finished start for each maximum, from the highest."""
        finished = np.flatnonzero(self.status <= EXHAUSTED)
        finished = finished[np.argsort(-self.objective[finished], kind="stable")]
        return finished[np.diff(self.objective[finished], prepend=np.inf) < -SAME_MAXIMUM]

    def followed_by(self, later: "Climbs") -> "Climbs":
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Climbs(*map(np.concatenate, pairs))

    def update(self, at: np.ndarray, later: "Climbs") -> None:
        self.thetas[at] = later.thetas
        self.status[at] = later.status
        self.objective[at] = later.objective
        self.loglik[at] = later.loglik
        self.iterations[at] += later.iterations


@dataclass(frozen=True)
class Maximum:
    spec: Spec
    climbs: Climbs
    best: int
    # The log-likelihood that was reached before a penalty held a coefficient.
    unguarded: float | None = None
    # Further starts that had reached it on a subsample, and so were not finished.
    merged: int = 0

    @property
    def repeats(self) -> int:
        """How many starts reached it."""
        climbs = self.climbs
        is_level = climbs.objective >= climbs.objective[self.best] - SAME_MAXIMUM
        return int((is_level & (climbs.status <= EXHAUSTED)).sum()) + self.merged

    @property
    def theta(self) -> np.ndarray:
        return self.climbs.thetas[self.best]

    @property
    def loglik(self) -> float:
        return float(self.climbs.loglik[self.best])

    @property
    def status(self) -> int:
        return int(self.climbs.status[self.best])


def climb(
    data: MixtureData,
    spec: Spec,
    starts: np.ndarray,
    em: int,
    newton: int,
    tol: float,
    threads: Map = map,
) -> Climbs:
    thetas = np.array(starts, order="C")
    reference = np.array([spec.reference])
    step = max(ROWS_PER_CALL // data.n, 1)

    def run(first: int) -> tuple[np.ndarray, ...]:
        return data.engine(spec).climb(
            thetas[first : first + step], data.outcome[None], data.weight, reference,
            em, newton, tol, False,
        )  # fmt: skip

    ends = zip(*threads(run, range(0, len(thetas), step)), strict=True)
    return Climbs(thetas, *map(np.concatenate, ends))


def subgroup_sizes(data: MixtureData, posterior: np.ndarray) -> np.ndarray:
    """The expected number of each subgroup's subjects who inform its effects."""
    return posterior @ (data.weight * data.informative)


def has_collapsed(
    data: MixtureData, spec: Spec, theta: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Whether a component merely passes through a few points, or through tied ones.

    ``theta`` and ``sizes`` may be stacks of several fits.
    """
    collapsed = sizes < max(data.q + 0.5, spec.smallest)
    if spec.variance == "unequal" or (spec.variance == "random" and not data.has_controls):
        layout = data.layout(spec)
        total = sizes.sum(axis=-1, keepdims=True)
        variances = theta[..., layout.scale]
        if spec.variance == "random":
            variances = variances + theta[..., layout.effect_variance]
        ratio = variances * total / ((variances * sizes).sum(axis=-1, keepdims=True) + 1e-300)
        collapsed |= (sizes < ROWS_A_PARAMETER * (data.q + 1)) & (ratio < TIGHT)
        collapsed |= ((sizes < SMALL_SHARE * total) & (ratio < VERY_TIGHT)) | (ratio < VANISHED)
    return np.asarray(collapsed.any(axis=-1) & (spec.k > 1))


def has_run_away(
    data: MixtureData, spec: Spec, theta: np.ndarray, hessian: np.ndarray | None = None
) -> np.ndarray:
    """For a stack of fits, ``hessian`` must give their membership blocks' upper triangles."""
    layout = data.layout(spec)
    if spec.k == 1 or layout.m == data.member_intercept:
        return np.zeros(theta.shape[:-1], bool)
    if hessian is None:
        whole = data.engine(spec).derivatives(theta, data.outcome, data.weight, spec.reference)[2]
        hessian = whole[layout.membership, layout.membership]
    logits = theta[..., layout.membership].reshape(*theta.shape[:-1], spec.k - 1, layout.m)
    slopes = logits[..., data.member_intercept :]
    steepest = (slopes.max(axis=-2, initial=0) - slopes.min(axis=-2, initial=0)).max(axis=-1)
    # A level that excludes a subgroup sends its coefficient off slowly, on a flat likelihood.
    flattest = np.linalg.eigvalsh(np.where(np.isfinite(hessian), -hessian, 0), "U")[..., 0]
    return (steepest > RUNAWAY) | (flattest < 1 / RUNAWAY**2)


def has_endless_effect(data: MixtureData, spec: Spec, theta: np.ndarray) -> np.ndarray:
    """As when a subgroup has no events in an arm. ``theta`` may be a stack of fits."""
    furthest = np.abs(theta[..., data.layout(spec).varying]).max(axis=-1)
    return np.asarray((furthest > ENDLESS * data.effect_unit) & (not data.family.has_identity_link))


def is_proper(data: MixtureData, spec: Spec, theta: np.ndarray) -> bool:
    return not has_collapsed(data, spec, theta, subgroup_sizes(data, data.posterior(spec, theta)))


def distinct_maxima(data: MixtureData, found: Maximum) -> np.ndarray:
    """One start for each proper maximum, from the highest."""
    climbs = found.climbs
    proper = [is_proper(data, found.spec, climbs.thetas[at]) for at in climbs.distinct]
    return climbs.distinct[np.array(proper, bool)]


def _best_proper(data: MixtureData, spec: Spec, climbs: Climbs) -> int | None:
    """The highest finished start that has not collapsed; those above it are marked."""
    for at in np.argsort(-climbs.objective, kind="stable"):
        if climbs.status[at] in (CONVERGED, EXHAUSTED):
            if np.isfinite(climbs.objective[at]) and is_proper(data, spec, climbs.thetas[at]):
                return int(at)
            climbs.status[at] = COLLAPSED
    return None


def _finish(
    data: MixtureData, spec: Spec, climbs: Climbs, queue: np.ndarray, effort: Effort, threads: Map
) -> Maximum:
    """Take the queue's starts to their maxima, a few at a time, until one is proper."""
    screened = climbs.thetas[queue]
    for first in range(0, len(queue), effort.finalists):
        at = queue[first : first + effort.finalists]
        climbs.update(
            at, climb(data, spec, climbs.thetas[at], 0, effort.maxiter, effort.tol, threads)
        )
        if (best := _best_proper(data, spec, climbs)) is not None:
            return Maximum(spec, climbs, best)
    # Without a proper maximum, report a start as it stood before it collapsed.
    proper = (i for i, theta in enumerate(screened) if is_proper(data, spec, theta))
    first_proper = next(proper, -1)
    at = queue[[first_proper]] if first_proper >= 0 else np.array([0])
    theta = screened[[first_proper]] if first_proper >= 0 else blank(data, data.layout(spec), 1)
    climbs.update(at, climb(data, spec, theta, 0, 0, 0.0))
    climbs.status[at] = COLLAPSED
    return Maximum(spec, climbs, int(at[0]))


def _screen(
    data: MixtureData, spec: Spec, starts: np.ndarray, effort: Effort, threads: Map
) -> Climbs:
    iterations = min(SCREENING_ITERATIONS, effort.maxiter)
    size = data.layout(spec).size - data.levels
    if not (data.slots[0] or size >= WIDE) or iterations < SCREENING_ITERATIONS:
        return climb(data, spec, starts, iterations, 0, 0.0, threads)
    # Where an iteration is dear, the starts that trail at half time go no further.
    climbs = climb(data, spec, starts, iterations // 2, 0, 0.0, threads)
    ahead = np.argsort(-climbs.objective, kind="stable")[: 2 * effort.finalists]
    ahead = np.union1d(ahead, [0])
    climbs.update(ahead, climb(data, spec, climbs.thetas[ahead], iterations // 2, 0, 0.0, threads))
    return climbs


def glance(data: MixtureData, spec: Spec, starts: np.ndarray, threads: Map = map) -> Maximum:
    """The best of some starts after their screening, which is below the maximum."""
    climbs = climb(data, spec, starts, SCREENING_ITERATIONS, 0, 0.0, threads)
    climbs.status[climbs.status != COLLAPSED] = SET_ASIDE
    return Maximum(spec, climbs, int(np.argmax(climbs.objective)))


def search(
    data: MixtureData, spec: Spec, starts: np.ndarray, effort: Effort, threads: Map = map
) -> Maximum:
    """Screen all starts by EM, and finish the first and the most promising by Newton."""
    rows = max(SEARCH_ROWS, 50 * (data.layout(spec).size - data.levels))
    if data.n > 2 * rows:
        return _search_subsample(data, rows, spec, starts, effort, threads)
    climbs = _screen(data, spec, starts, effort, threads)
    queue = np.argsort(-climbs.objective, kind="stable")
    queue = queue[np.argsort(queue != 0, kind="stable")]
    queue = queue[climbs.status[queue] != COLLAPSED]
    climbs.status[queue] = SET_ASIDE
    return _finish(data, spec, climbs, queue, effort, threads)


def _search_subsample(
    data: MixtureData, rows: int, spec: Spec, starts: np.ndarray, effort: Effort, threads: Map
) -> Maximum:
    chosen = np.sort(np.random.default_rng(0).choice(data.n, rows, replace=False))
    found = search(data.select(chosen).with_levels_held(), spec, starts, effort, threads)
    climbs = found.climbs
    finished = climbs.status <= EXHAUSTED
    distinct = climbs.distinct
    heights = np.where(finished, climbs.objective, np.nan)
    queue = distinct if len(distinct) else np.array([found.best])
    # Rank the subsample's maxima on all rows; the others' figures are not comparable.
    climbs.status[finished] = SET_ASIDE
    climbs.objective[:] = climbs.loglik[:] = -np.inf
    climbs.update(queue, climb(data, spec, climbs.thetas[queue], 0, 0, 0.0, threads))
    climbs.status[queue] = SET_ASIDE
    queue = queue[np.argsort(-climbs.objective[queue], kind="stable")]
    finalists = int(np.clip((6 if data.levels else 40) * rows // data.n, 1, effort.finalists))
    found = _finish(data, spec, climbs, queue, replace(effort, finalists=finalists), threads)
    alike = np.isclose(heights, heights[found.best], rtol=0, atol=SAME_MAXIMUM)
    return replace(found, merged=max(int(alike.sum()) - 1, 0))


def search_guarded(
    data: MixtureData,
    spec: Spec,
    starts: np.ndarray,
    effort: Effort,
    auto: bool,
    threads: Map = map,
) -> Maximum:
    """Search again under a penalty if an effect or, with ``auto``, the membership runs away."""
    unguarded = None
    while True:
        found = search(data, spec, starts, effort, threads)
        guarded = spec
        if has_endless_effect(data, spec, found.theta):
            guarded = replace(guarded, held=True)
        if auto and not spec.ridge and has_run_away(data, spec, found.theta):
            guarded = replace(guarded, ridge=AUTO_RIDGE)
        if guarded == spec:
            return replace(found, unguarded=unguarded)
        spec = guarded
        unguarded = found.loglik if unguarded is None else unguarded
