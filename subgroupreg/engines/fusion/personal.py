"""The fusion start of HOSA, which the mixtures are handed."""

import numpy as np

from ..clusters import k_means
from ..mixture.data import MixtureData
from ..mixture.layout import Layout
from ..mixture.starts import from_partition
from ..panel import Panel
from .path import Fusion, Objective, ridge_fusion

HOSA_SUBJECTS = 200
HOSA_ITERATIONS = 40


class FusedEffects:
    """Personal effects of a subsample after MCP fusion; they serve every k."""

    def __init__(self, data: MixtureData, generator: np.random.Generator) -> None:
        p = data.p - data.levels

        def some(mask: np.ndarray) -> np.ndarray:
            rows = np.flatnonzero(mask & (data.weight > 0))
            size = min(len(rows), max(HOSA_SUBJECTS, 2 * p))
            return generator.choice(rows, size, replace=False)

        treated = some(data.informative > 0)
        controls = some(data.informative == 0)
        self.data = data
        self.rows = np.concatenate([treated, controls])
        # Controls inform only the shared coefficients, so any subject can carry them.
        self.subject = np.minimum(np.arange(len(self.rows)), max(len(treated) - 1, 0))
        regressors = data.regressors[:, self.rows].T
        panel = Panel.of(data.resid[self.rows], regressors[:, :p], regressors[:, p:], self.subject)
        start = ridge_fusion(panel)
        lam = 0.15 * float(np.linalg.norm(start[0].std(axis=0)))
        self.coefs = (
            Fusion(panel, Objective(), start).solve(lam, HOSA_ITERATIONS, 1e-3, False).coefs
        )

    def __call__(self, layout: Layout) -> np.ndarray:
        labels = k_means(self.coefs, layout.k)[self.subject]
        return from_partition(self.data, layout, self.rows, labels)
