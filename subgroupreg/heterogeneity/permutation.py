"""The one permutation test (equation 14). ``fit`` and ``analyze`` each give it a statistic."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._parallel import Run
from .._streams import Stream
from ..trial.assignment import Assignment

# The replicate that is the trial itself.
OBSERVED = -1


@dataclass(frozen=True)
class Permuted:
    """A row for each replicate."""

    # For each unit, the unit whose arm it gets.
    orders: np.ndarray
    # For each centre, the sign that its own effect gets.
    signs: np.ndarray
    is_observed: np.ndarray


@dataclass(frozen=True)
class PermutationTest:
    assignment: Assignment
    statistic: Callable[[Permuted], np.ndarray]
    seed: int
    centres: int = 0

    def __call__(self, replicates: range) -> np.ndarray:
        """The statistic in each. Only these replicates' permutations are ever held."""
        units = len(self.assignment.block)
        orders = np.tile(np.arange(units, dtype=np.int32), (len(replicates), 1))
        signs = np.ones((len(replicates), self.centres))
        for row, replicate in enumerate(replicates):
            if replicate != OBSERVED:
                generator = Stream.REPLICATE.generator(self.seed, replicate)
                orders[row] = self.assignment.permute(generator)
                if self.centres:
                    signs[row] = generator.choice([-1, 1], self.centres)
        return self.statistic(Permuted(orders, signs, np.array(replicates) == OBSERVED))

    def _from_observed(self, batch: range) -> list[np.ndarray]:
        return list(self(range(batch.start + OBSERVED, batch.stop + OBSERVED)))

    def values(self, reps: int, batch: int, run: Run) -> np.ndarray:
        """The observed statistic, and then that of each replicate."""
        return np.array(run.replicates(self._from_observed, reps + 1, batch, "permutations"))


def pvalue_of(observed: float, replicates: np.ndarray) -> float:
    """The trial counts as one of its own permutations (Phipson and Smyth 2010)."""
    return float((1 + np.count_nonzero(replicates >= observed)) / (1 + len(replicates)))
