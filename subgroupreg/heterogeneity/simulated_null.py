"""The null distribution of a statistic, from simulated samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._parallel import Run
from .._streams import Stream


@dataclass(frozen=True)
class NullSampler:
    draw: Callable[[np.random.Generator], np.ndarray]
    statistic: Callable[[list[np.ndarray]], list[float]]
    seed: int

    def __call__(self, batch: range) -> list[float]:
        return self.statistic([self.draw(Stream.REPLICATE.generator(self.seed, i)) for i in batch])

    def draws(self, reps: int, batch: int, run: Run) -> np.ndarray:
        return np.array(run.replicates(self, reps, batch, "null replicates"))
