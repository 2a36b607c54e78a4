"""Starting values for a mixture: the fusion start of HOSA, and cheap random ones."""

import numpy as np

from .clusters import k_means
from .fusion_path import Fusion, Objective, ridge_fusion
from .mixture_data import Layout, MixtureData
from .panel import Panel

HOSA_SUBJECTS = 200
HOSA_ITERATIONS = 40


def blank(layout: Layout, count: int, scale: float | np.ndarray = 1.0) -> np.ndarray:
    """Starts at the one-group fit, with the given error variance."""
    thetas = np.zeros((count, layout.size))
    thetas[:, layout.scale] = np.reshape(scale, (-1, 1))
    thetas[:, layout.effect_variance] = np.reshape(scale, (-1, 1)) / 2
    return thetas


def random_starts(
    layout: Layout, intercept: bool, count: int, generator: np.random.Generator
) -> np.ndarray:
    """Scattered widely enough to find rare subgroups, and ones that covariates define."""
    k, q, m = layout.k, layout.q, layout.m
    thetas = blank(layout, count, generator.uniform(0.1, 0.8, count))
    reach = np.exp(generator.normal(0, 0.6, (count, k, 1))) / np.sqrt(q)
    thetas[:, layout.varying] = (reach * generator.standard_normal((count, k, q))).reshape(
        count, k * q
    )
    for part in (layout.scale, layout.effect_variance):
        if part.stop - part.start > 1:
            thetas[:, part] *= np.exp(generator.normal(0, 1.2, (count, k)))
    steepness = generator.choice([0.0, 1.0, 4.0], (count, 1, 1)) / np.sqrt(max(m - intercept, 1))
    logits = steepness * generator.standard_normal((count, k, m))
    if intercept:
        logits[:, :, 0] += generator.standard_normal((count, k))
    thetas[:, layout.membership] = (logits[:, :-1] - logits[:, -1:]).reshape(count, (k - 1) * m)
    return thetas


def from_partition(
    data: MixtureData, layout: Layout, rows: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Least squares given the subgroups of some rows."""
    p, k = data.p, layout.k
    regressors, members = data.regressors[:, rows].T, np.eye(k)[labels]
    split = (members[:, :, None] * regressors[:, None, p:]).reshape(len(rows), -1)
    design = np.column_stack([regressors[:, :p], split])
    # A slight ridge holds what a small cluster cannot determine at the one-group fit.
    gram = design.T @ design + 1e-3 * np.eye(design.shape[1])
    coefs = np.linalg.solve(gram, design.T @ data.outcome[rows])
    theta = blank(layout, 1, max(np.mean((data.outcome[rows] - design @ coefs) ** 2), 1e-6))[0]
    theta[: len(coefs)] = coefs
    if data.member_intercept:
        sizes = 1 + data.informative[rows] @ members
        theta[layout.membership][:: layout.m] = np.log(sizes[:-1] / sizes[-1])
    return theta


class FusedEffects:
    """Personal effects of a subsample after MCP fusion; they serve every k."""

    def __init__(self, data: MixtureData, generator: np.random.Generator) -> None:
        def some(mask: np.ndarray) -> np.ndarray:
            rows = np.flatnonzero(mask & (data.weight > 0))
            size = min(len(rows), max(HOSA_SUBJECTS, 2 * data.p))
            return generator.choice(rows, size, replace=False)

        treated, controls = some(data.informative > 0), some(data.informative == 0)
        self.data, self.rows = data, np.concatenate([treated, controls])
        # Controls inform only the shared coefficients, so any subject can carry them.
        self.subject = np.minimum(np.arange(len(self.rows)), max(len(treated) - 1, 0))
        regressors = data.regressors[:, self.rows].T
        panel = Panel.of(
            data.outcome[self.rows], regressors[:, : data.p], regressors[:, data.p :], self.subject
        )
        start = ridge_fusion(panel)
        lam = 0.15 * float(np.linalg.norm(start[0].std(axis=0)))
        self.coefs = (
            Fusion(panel, Objective(), start).solve(lam, HOSA_ITERATIONS, 1e-3, False).coefs
        )

    def start(self, layout: Layout) -> np.ndarray:
        labels = k_means(self.coefs, layout.k)[self.subject]
        return from_partition(self.data, layout, self.rows, labels)
