"""Resampling subjects, and what the draws say."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._parallel import Run
from .._streams import Stream
from ..errors import DataError

# From a row of drawn subjects for each resample to its parameters; None for a failure.
Refit = Callable[[np.ndarray], list[np.ndarray | None]]


@dataclass(frozen=True)
class Replicates:
    params: np.ndarray
    # The number of each successful replicate.
    replicates: np.ndarray
    reps: int
    interval: str

    @property
    def failed(self) -> int:
        return self.reps - len(self.params)


@dataclass(frozen=True)
class OneByOne:
    """A refit from a function of one resample."""

    replicate: Callable[[np.ndarray], np.ndarray | None]

    def __call__(self, resamples: np.ndarray) -> list[np.ndarray | None]:
        return [self.replicate(drawn) for drawn in resamples]


@dataclass(frozen=True)
class _Resampler:
    refit: Refit
    subjects: int
    seed: int

    def __call__(self, batch: range) -> list[np.ndarray | None]:
        shape = (len(batch), self.subjects)
        return self.refit(
            Stream.REPLICATE.generator(self.seed, batch.start).integers(self.subjects, size=shape)
        )


def resample(
    refit: Refit,
    subjects: int,
    reps: int,
    interval: str,
    batch: int,
    run: Run,
) -> Replicates:
    results = run.replicates(_Resampler(refit, subjects, run.seed), reps, batch, "bootstrap")
    kept = [i for i, params in enumerate(results) if params is not None]
    if len(kept) < 2:
        raise DataError(
            f"Only {len(kept)} of {reps} bootstrap replicates gave a proper fit, so the data do "
            "not support these subgroups. Try a smaller k."
        )
    return Replicates(np.array([results[i] for i in kept]), np.array(kept), reps, interval)
