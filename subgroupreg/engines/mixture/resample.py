"""Bootstrap replicates of a mixture."""

from dataclasses import replace

import numpy as np

from ..clusters import match
from .data import MixtureData, Spec, padded
from .search import AUTO_RIDGE, CONVERGED, has_collapsed, has_endless_effect, has_run_away


def resample_weights(data: MixtureData, resamples: np.ndarray) -> np.ndarray:
    """Resamples x rows, from the subjects or the clusters that each has drawn."""
    reps = len(resamples)
    rows = len(data.outcome)
    places = resamples + rows * np.arange(reps)[:, None]
    counts = np.bincount(places.ravel(), minlength=reps * rows).reshape(reps, rows)
    if data.cluster is not None:
        counts = padded(counts[:, data.cluster])
    return counts * data.weight


class MixtureRefit:
    """Refits from the estimate, and matches subgroups by the subjects they share."""

    def __init__(
        self,
        data: MixtureData,
        spec: Spec,
        params: np.ndarray,
        auto: bool,
        maxiter: int,
        tol: float,
    ) -> None:
        self.data = data
        self.spec = spec
        self.maxiter = maxiter
        self.tol = tol
        self.layout = data.layout(spec)
        self.theta = data.from_user(self.layout, params)
        # Summed against a new posterior, these give its agreement with the original one.
        self.extras = np.vstack([data.outcome, data.posterior(spec, self.theta) * data.informative])
        self.fallback = replace(spec, ridge=AUTO_RIDGE) if auto and not spec.ridge else None

    def __call__(self, resamples: np.ndarray) -> list[np.ndarray | None]:
        thetas, proper = self._refit(self.spec, resample_weights(self.data, resamples))
        params = self.data.params(self.layout, thetas)
        return [row if kept else None for row, kept in zip(params, proper, strict=True)]

    def _refit(self, spec: Spec, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Whole batches at a time: work per replicate in Python would hold up the threads.
        data = self.data
        thetas, statuses, agreements, grams, hessians = data.engine(spec).refit(
            self.theta, self.extras, counts, spec.reference, self.maxiter, self.tol
        )
        proper = (statuses == CONVERGED) & ~has_collapsed(
            data, spec, thetas, agreements.sum(axis=1)
        )
        again = np.zeros(len(counts), bool)
        if self.fallback and not spec.ridge:
            again = has_run_away(data, spec, thetas, hessians)
        switched = (agreements.argmax(axis=2) != np.arange(spec.k)).any(axis=1)
        for i in np.flatnonzero(proper & switched):
            thetas[i] = self.layout.reorder(thetas[i], match(agreements[i]))
        if self.fallback and again.any():
            thetas[again], proper[again] = self._refit(
                replace(self.fallback, held=spec.held), counts[again]
            )
        if (prior := data.coefficient_prior(Spec(1, spec.variance))) is not None:
            grams += prior[:-1]
        if not spec.held and (diverged := has_endless_effect(data, spec, thetas)).any():
            thetas[diverged], proper[diverged] = self._refit(
                replace(spec, held=True), counts[diverged]
            )
        # A resample can lose a level or an arm.
        return thetas, proper & (np.linalg.eigvalsh(grams, "U")[:, 0] > 1e-8)
