"""Resampling subjects, and what the draws say."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import DataError
from ..solvers.clusters import match
from ..solvers.mixture_data import MixtureData, Spec, padded
from ..solvers.mixture_search import (
    AUTO_RIDGE,
    CONVERGED,
    climb,
    has_collapsed,
    has_run_away,
    subgroup_sizes,
)
from .parallel import run, stream

# From the positions of the drawn subjects to parameters; None for a failure.
Refit = Callable[[np.ndarray], np.ndarray | None]


@dataclass(frozen=True)
class Draws:
    params: np.ndarray
    # The number of each successful replicate.
    replicates: np.ndarray
    reps: int
    interval: str

    @property
    def failed(self) -> int:
        return self.reps - len(self.params)


@dataclass(frozen=True)
class _Resampler:
    refit: Refit
    subjects: int
    seed: int

    def __call__(self, batch: range) -> list[np.ndarray | None]:
        size = self.subjects
        return [self.refit(stream(self.seed, i).integers(size, size=size)) for i in batch]


def resample(
    refit: Refit,
    subjects: int,
    reps: int,
    interval: str,
    seed: int,
    batch: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Draws:
    results = run(_Resampler(refit, subjects, seed), reps, batch, "bootstrap", n_jobs, progress)
    kept = [i for i, params in enumerate(results) if params is not None]
    if len(kept) < 2:
        raise DataError(
            f"Only {len(kept)} of {reps} bootstrap replicates gave a proper fit, so the data do "
            "not support these subgroups. Try a smaller k."
        )
    return Draws(np.array([results[i] for i in kept]), np.array(kept), reps, interval)


class MixtureRefit:
    """Refits from the estimate, and matches subgroups by the subjects they share."""

    def __init__(
        self, data: MixtureData, spec: Spec, params: np.ndarray, auto: bool, maxiter: int, tol: float
    ) -> None:
        self.data, self.spec, self.maxiter, self.tol = data, spec, maxiter, tol
        self.layout = data.layout(spec)
        self.offset, self.matrix = data.to_user(self.layout)
        self.theta = data.from_user(self.layout, params)
        self.posterior = data.posterior(spec, self.theta)
        self.fallback = None
        if auto and not spec.ridge:
            self.fallback = Spec(spec.k, spec.variance, AUTO_RIDGE, spec.lam, spec.reference)

    def __call__(self, drawn: np.ndarray) -> np.ndarray | None:
        # Counts as weights; the third of the subjects who were not drawn cost nothing.
        counts = np.bincount(drawn)
        rows = np.flatnonzero(counts)
        data, spec = self.data.select(rows, counts[rows]), self.spec
        if not data.has_full_rank():
            return None
        ended = climb(data, spec, self.theta[None], 1, self.maxiter, self.tol)
        if self.fallback and has_run_away(data, spec, ended.thetas[0]):
            spec = self.fallback
            ended = climb(data, spec, self.theta[None], 1, self.maxiter, self.tol)
        theta = ended.thetas[0]
        if ended.status[0] != CONVERGED:
            return None
        posterior = data.posterior(spec, theta)
        if spec.k > 1 and has_collapsed(data, spec, theta, subgroup_sizes(data, posterior)):
            return None
        original = padded(self.posterior[:, rows]) * (data.weight * data.informative)
        return self.offset + self.matrix @ self.layout.reorder(theta, match(original @ posterior.T))
