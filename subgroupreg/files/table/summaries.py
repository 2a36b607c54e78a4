"""Whether a row's numbers are a statistic of other rows', and how likely that is by chance."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Statistic = Callable[[np.ndarray], float]

# The statistics that may share a row. A pivot table mixes the first three.
SUM_OR_MEAN: tuple[Statistic, ...] = (np.sum, np.mean, len)
STATISTICS: tuple[tuple[Statistic, ...], ...] = (
    SUM_OR_MEAN,
    (lambda values: values.std(ddof=1), np.std),
    (np.median,),
    (np.min,),
    (np.max,),
)
# A written statistic is taken to be rounded to at most this many decimals. It may be off by this
# share too, since the patients' values may have been rounded after it was computed.
MOST_DECIMALS = 6
SLACK = 1e-4
# The normal density's height, in standard deviations.
PEAK_DENSITY = 1 / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Entry:
    """A row's number in one column, beside the values that it may summarise."""

    value: float
    others: np.ndarray

    @property
    def step(self) -> float:
        """What it is rounded to."""
        tried = range(MOST_DECIMALS)
        return 10.0 ** -next((d for d in tried if round(self.value, d) == self.value), tried.stop)

    def equals(self, statistic: Statistic) -> bool:
        return math.isclose(
            self.value, statistic(self.others), rel_tol=SLACK, abs_tol=self.step / 2
        )

    @property
    def chance(self) -> float:
        """Roughly, that a further patient would have just this value."""
        others = self.others
        # A row's own number follows those before it, and so equals their count.
        if (np.diff(np.append(others, self.value)) == 1).all():
            return 1.0
        spread = others.std()
        height = PEAK_DENSITY * self.step / spread if spread else 1.0
        if abs(self.value) > 2 * np.abs(others).max():
            # Of n patients, one is the largest; few are so by far.
            return min(height, 1.0) / len(others) ** 2
        return min(max(float(np.mean(others == self.value)), height), 1.0)


def matching(entries: list[Entry], statistics: tuple[Statistic, ...]) -> list[Entry]:
    """Those that are one of these statistics, if most are."""
    matched = []
    for tried, entry in enumerate(entries, 1):
        if any(map(entry.equals, statistics)):
            matched.append(entry)
        elif 2 * (tried - len(matched)) >= len(entries):
            return []
    return matched


def chance_of_matching(entries: list[Entry], statistics: tuple[Statistic, ...]) -> float:
    """That a patient's row would match as well; infinite if this one does not match."""
    matched = matching(entries, statistics)
    chances = [entry.chance for entry in matched]
    # Most patients match a rare event's mean, once it is rounded to 0.
    if sum(chance < 0.5 for chance in chances) <= len(entries) - len(matched):
        return math.inf
    return math.comb(len(entries), len(matched)) * math.prod(chances)
