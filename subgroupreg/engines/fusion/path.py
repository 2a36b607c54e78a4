"""Pairwise-fusion ADMM from a ridge-fusion start, at one lambda or along a path."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._kernels import admm as kernel
from ..._parallel import Map
from ..panel import Panel
from ..penalties import DEFAULT_GAMMA, Loss, Penalty, robust_scale

# Huang's ridge of 0.001 a pair at 200 subjects, kept as strong at any size.
START_RIDGE = 0.2
GRID_POINTS = 40
# Work between returns to Python, so that Ctrl-C is heard.
PAIRS_PER_CALL = 3 * 10**7
STRIPED_PAIRS = 10**6


@dataclass(frozen=True)
class Sparsity:
    """A penalty on some shared coefficients."""

    penalty: Penalty
    lam: float
    penalised: np.ndarray


@dataclass(frozen=True)
class Objective:
    penalty: Penalty = Penalty("mcp", DEFAULT_GAMMA["mcp"])  # noqa: RUF009
    loss: Loss = Loss()  # noqa: RUF009
    sparsity: Sparsity | None = None


@dataclass(frozen=True)
class PathPoint:
    lam: float
    coefs: np.ndarray
    shared: np.ndarray
    labels: np.ndarray
    iterations: int
    converged: bool
    loss: float
    objective: float

    @property
    def k(self) -> int:
        return int(self.labels.max()) + 1


def ridge_fusion(
    panel: Panel, shared_ridge: np.ndarray | float = 0.0, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The start: each subject's coefficients (a row each), and the shared ones.

    ``weights`` keep outliers from setting the shared coefficients.
    """
    weighted = panel
    pull = np.zeros((panel.varying.shape[1], panel.subjects))
    if weights is not None:
        root = np.sqrt(weights)
        weighted = Panel(
            root * panel.outcome,
            root[:, None] * panel.shared,
            root[:, None] * panel.varying,
            panel.bounds,
        )
    system = weighted.system(START_RIDGE, START_RIDGE, shared_ridge)
    coefs, shared, _ = system.minimise(weighted.outcome, pull)
    if weighted is not panel:
        alone = replace(panel, shared=np.empty((len(panel.outcome), 0)))
        target = panel.outcome - panel.shared @ shared
        coefs = alone.system(START_RIDGE, START_RIDGE).minimise(target, pull)[0]
    return coefs.T, shared


class Fusion:
    """One problem's iterates, which each solve starts from."""

    def __init__(
        self, panel: Panel, objective: Objective, start: tuple[np.ndarray, np.ndarray]
    ) -> None:
        self.panel = panel
        self.objective = objective
        self.start = start[0]
        n, q = self.start.shape
        rows = len(panel.outcome)
        sparsity = objective.sparsity
        # A concave threshold needs a stiffness above its concavity. L1 has none, and
        # converges fastest when the pairs together weigh as much as the data.
        self.stiffness = max(1.0, 2 * objective.penalty.concavity)
        if objective.penalty.name == "l1":
            self.stiffness = 2 * rows / n**2
        shared_stiffness = np.zeros(panel.shared.shape[1])
        if sparsity:
            shared_stiffness[sparsity.penalised] = rows
        tie = self.stiffness * n
        self.work = max(n * (n - 1) * q // 2, 1)
        self.state = kernel.FusionState(
            panel.system(tie, tie, shared_stiffness),
            panel.outcome,
            self.start.T,
            start[1],
            panel.outcome - panel.residuals(start[1], self.start),
            self.stiffness,
            objective.loss.cap,
            1.0 if objective.loss.name == "l1" else 0.5,
            shared_stiffness,
            8 if self.work > STRIPED_PAIRS else 1,
        )

    def grid(self) -> np.ndarray:
        """From where little is fused to where everything is."""
        centred = self.start - np.median(self.start, axis=0)
        sizes = np.linalg.norm(centred, axis=1)
        if self.objective.penalty.name == "l1":
            resid = self.panel.residuals(np.asarray(self.state.shared)[:-1], self.start - centred)
            if (cap := self.objective.loss.cap) is not None:
                resid = (
                    np.clip(resid, -cap, cap)
                    if self.objective.loss.name == "huber"
                    else np.sign(resid)
                )
            force = self.panel.total(self.panel.varying * resid[:, None])
            top = 2.5 * max(np.linalg.norm(force, axis=1).max(), 1e-6) / len(force)
            return np.geomspace(top / 50, top, GRID_POINTS)
        low = 0.05 * max(robust_scale(sizes), 1e-6) / self.objective.penalty.gamma
        return np.geomspace(low, max(2 * sizes.max(), 100 * low), GRID_POINTS)

    def solve(
        self, lam: float, maxiter: int, tol: float, exact: bool, threads: Map = map
    ) -> PathPoint:
        """Iterate until the residuals and the step are under ``tol``.

        A step is the gradient over the pairs' total stiffness; ``exact`` asks the
        gradient itself to be that small.
        """
        state = self.state
        objective = self.objective
        sparsity = self.objective.sparsity
        rule = objective.penalty.rule(lam, self.stiffness)
        state.set_rules(rule, sparsity.penalty.rule(sparsity.lam, 1.0) if sparsity else rule)
        change_tol = tol / max(self.stiffness * self.panel.subjects, 1) if exact else tol
        used = 0
        converged = False
        while used < maxiter and not converged:
            if state.stripes > 1 and threads is not map:
                state.begin_iteration()
                list(threads(state.sweep_stripe, range(state.stripes)))
                state.end_iteration()
                used += 1
            else:
                work = self.work + self.panel.shared.size + self.panel.shared.shape[1] ** 2
                most = min(maxiter - used, max(PAIRS_PER_CALL // work, 1))
                used += state.iterate(most, tol, change_tol)
            converged = state.primal < tol and state.change < change_tol

        coefs = np.array(state.coefs).T
        shared = np.array(state.shared)[:-1]
        loss = float(objective.loss.value(self.panel.residuals(shared, coefs)).sum())
        total = loss + self.stiffness * state.pair_penalty()
        if sparsity:
            sizes = np.abs(shared[sparsity.penalised])
            total += len(self.panel.outcome) * sparsity.penalty.value(sizes, sparsity.lam).sum()
        labels = np.unique(state.components(), return_inverse=True)[1]
        return PathPoint(lam, coefs, shared, labels, used, converged, loss, total)

    def path(
        self, lams: Sequence[float] | None, maxiter: int, tol: float, threads: Map = map
    ) -> Iterator[PathPoint]:
        """Warm starts upwards. The automatic grid ends once everyone is fused."""
        exact = lams is not None and len(lams) == 1
        for lam in self.grid() if lams is None else lams:
            point = self.solve(float(lam), maxiter, tol, exact, threads)
            yield point
            if lams is None and point.k == 1:
                return


def dual_bytes(subjects: int, columns: int) -> int:
    return 8 * (subjects // 2) * subjects * columns
