"""The multidirectional separation penalty by ADMM, with lambda by GCV."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._kernels import admm as kernel
from ..clusters import k_means
from ..panel import Panel

GRID_POINTS = 20
# Subjects may change subgroup for this many iterations; the rest are then convex.
FREE_ITERATIONS = 30
ROWS_PER_CALL = 5 * 10**6


@dataclass(frozen=True)
class Grouping:
    """Each column's number of subgroups, and the first column of those that share them."""

    counts: np.ndarray
    blocks: np.ndarray
    signed: bool

    @property
    def signs(self) -> np.ndarray:
        signs = np.zeros((len(self.counts), self.counts.max()))
        if self.signed:
            signs[:, 1:] = -1, 1
        return signs

    def members(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.blocks == block) for block in np.unique(self.blocks)]


@dataclass(frozen=True)
class Solution:
    """``coefs`` and ``labels`` are subjects x columns, and ``centres`` columns x subgroups."""

    lam: float
    shared: np.ndarray
    coefs: np.ndarray
    centres: np.ndarray
    labels: np.ndarray
    rss: float
    df: int
    gcv: float
    iterations: int
    converged: bool


class Separator:
    """Solves one whitened panel, whose columns and outcome are of size about 1."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.information = np.einsum("ijj->ji", panel.grams)
        # Weighting each constraint by its own information makes a subject's step exact
        # for one column, and keeps subjects from sticking to the wrong centre.
        self.stiffness = np.ascontiguousarray(np.maximum(self.information, 1e-10))
        self.system = panel.system(self.stiffness.T)

    @cached_property
    def _ridge(self) -> np.ndarray:
        size = np.sqrt(self.stiffness.T)
        correlations = self.panel.grams / (size[:, :, None] * size[:, None, :])
        singular = np.linalg.eigvalsh(correlations)[:, 0] < 1e-8
        return 0.1 * singular[:, None] * np.maximum(self.stiffness.T, 1e-3)

    @cached_property
    def individual(self) -> tuple[np.ndarray, np.ndarray]:
        """Each subject's least squares and the shared coefficients.

        A subject whose own design is singular gets a ridge towards the pooled fit.
        """
        panel = self.panel
        both = np.column_stack([panel.varying, panel.shared])
        pooled = np.linalg.lstsq(both, panel.outcome, rcond=None)[0][: panel.varying.shape[1]]
        pull = np.ascontiguousarray((self._ridge * pooled).T)
        coefs, shared, _ = panel.system(self._ridge).minimise(panel.outcome, pull)
        return coefs.T, shared

    @cached_property
    def precisions(self) -> np.ndarray:
        """The precision of each individual estimate, with the subject's others left free."""
        blocks = self.panel.grams.copy()
        q = self.panel.varying.shape[1]
        blocks[:, range(q), range(q)] += self._ridge
        return (self.information.T > 0) / np.einsum("ijj->ij", np.linalg.inv(blocks))

    def _state(self, grouping: Grouping, centres: np.ndarray) -> kernel.SeparationState:
        return kernel.SeparationState(
            self.system, self.panel.outcome, self.stiffness, self.individual[0].T, centres,
            grouping.counts.astype(np.intp), grouping.blocks.astype(np.intp), grouping.signs,
        )  # fmt: skip

    def starting_centres(self, grouping: Grouping) -> np.ndarray:
        """The best of several k-means runs on the individual estimates, one centre held at zero."""
        values = self.individual[0]
        blocks = grouping.members()
        guesses = [self._guesses(block, grouping) for block in blocks]
        best = np.zeros(grouping.signs.shape)
        lowest = np.full(len(blocks), np.inf)
        for attempt in range(max(map(len, guesses))):
            centres = np.zeros_like(best)
            for block, options in zip(blocks, guesses, strict=True):
                guess = options[attempt % len(options)]
                centres[block, 1 : 1 + len(guess)] = guess.T
            state = self._state(grouping, centres)
            state.separate(1e100, 25)
            costs = (self.information * (np.asarray(state.values) - values.T) ** 2).sum(axis=1)
            for b, block in enumerate(blocks):
                if costs[block].sum() < lowest[b]:
                    best[block] = np.asarray(state.centres)[block]
                    lowest[b] = costs[block].sum()
        return best

    def _guesses(self, block: np.ndarray, grouping: Grouping) -> list[np.ndarray]:
        count = grouping.counts[block[0]]
        weights = self.information[block].sum(axis=0)
        # The least informed estimates are wild, and would claim a centre of their own.
        points = self.individual[0][weights >= np.quantile(weights[weights > 0], 0.2)][:, block]
        if grouping.signed:
            size = np.abs(points).mean(axis=0) + 1e-3
            ends = np.quantile(points, [0.1, 0.9], axis=0)
            return [
                np.array([-size, size]),
                np.array([np.minimum(ends[0], -size), np.maximum(ends[1], size)]),
            ]
        labels = k_means(points, count)
        means = np.array([points[labels == g].mean(axis=0) for g in range(labels.max() + 1)])
        means = np.resize(means, (count, len(block)))
        spread = np.quantile(points, np.linspace(0, 1, count + 1)[1:-1], axis=0)
        return [*(np.delete(means, g, axis=0) for g in range(count)), spread]

    def grid(self, grouping: Grouping, centres: np.ndarray) -> np.ndarray:
        """From where few coefficients sit on a centre to where all do."""
        state = self._state(grouping, centres)
        state.separate(1e100, 0)
        forces = self.information * np.abs(np.asarray(state.values) - self.individual[0].T)
        forces = forces[self.information > 0]
        top = max(1.5 * forces.max(), 1e-6)
        return np.geomspace(np.clip(0.3 * np.median(forces), top / 200, top / 10), top, GRID_POINTS)

    def path(
        self,
        grouping: Grouping,
        lams: Sequence[float] | None,
        maxiter: int,
        tol: float,
        held: np.ndarray | None = None,
        tick: Callable[[], object] = lambda: None,
    ) -> list[Solution]:
        """Warm starts upwards. Centres that are ``held`` do not move."""
        centres = self.starting_centres(grouping) if held is None else held
        state = self._state(grouping, centres)
        solutions = []
        for lam in self.grid(grouping, centres) if lams is None else lams:
            used = state.iterate(lam, min(FREE_ITERATIONS, maxiter), tol, True, held is None)
            while used < maxiter and not state.residual < tol:
                most = min(maxiter - used, max(ROWS_PER_CALL // len(self.panel.outcome), 1))
                used += state.iterate(lam, most, tol, False, held is None)
            solutions.append(
                self._solution(state, grouping, float(lam), used, state.residual < tol)
            )
            tick()
        return solutions

    def _solution(
        self,
        state: kernel.SeparationState,
        grouping: Grouping,
        lam: float,
        used: int,
        converged: bool,
    ) -> Solution:
        coefs = np.array(state.values).T
        labels = np.array(state.labels, np.int8).T
        centres = np.array(state.centres)
        shared = np.array(state.shared)[:-1]
        known = self.information.T > 0
        off_centre = coefs != centres[np.arange(len(centres)), labels]
        in_use = sum(
            len(np.unique(own[(own > 0) & on]))
            for own, on in zip(labels.T, (known & ~off_centre).T, strict=True)
        )
        df = len(shared) + in_use + int((off_centre & known).sum())
        resid = self.panel.residuals(shared, coefs)
        rss = float(resid @ resid)
        df_resid = len(resid) - df
        gcv = rss / df_resid**2 if df_resid > 0 else np.inf
        for block in grouping.members():
            # A subject without these terms has no subgroup for them.
            labels[np.ix_(~known[:, block].any(axis=1), block)] = -1
        return Solution(lam, shared, coefs, centres, labels, rss, df, gcv, used, converged)


def filled_subgroups(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The column and label of each non-zero subgroup that has a member."""
    pairs = [(j, g) for j, own in enumerate(labels.T) for g in np.unique(own[own > 0])]
    columns, numbers = np.array(pairs, int).reshape(-1, 2).T
    return columns, numbers


def lowest_gcv(path: list[Solution], rows: int) -> int:
    """The largest lambda whose GCV is within one degree of freedom's cost of the lowest.

    Smaller differences are noise, and would free a few subjects from their centres.
    """
    gcv = np.array([solution.gcv for solution in path])
    return int(np.flatnonzero(gcv <= gcv.min() * np.exp(2 / rows))[-1])


def in_ascending_order(solution: Solution, grouping: Grouping) -> Solution:
    """Number the non-zero subgroups by their effect, and any empty ones last."""
    centres = solution.centres.copy()
    labels = solution.labels.copy()
    for block in [] if grouping.signed else grouping.members():
        count = grouping.counts[block[0]]
        own = solution.labels[:, block[0]]
        empty = ~np.isin(np.arange(1, count), own)
        order = np.append(0, 1 + np.lexsort((centres[block[0], 1:count], empty)))
        centres[block, :count] = centres[block][:, order]
        labels[:, block] = np.where(own < 0, -1, np.argsort(order)[own])[:, None]
    return replace(solution, centres=centres, labels=labels)
