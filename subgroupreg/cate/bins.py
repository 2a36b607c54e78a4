"""Covariates cut into bins once, so that any shape of them is a table."""

from dataclasses import dataclass

import numpy as np

# A threshold is found to within a few patients, so finer bins would only cost time.
PATIENTS_A_BIN = 10
FEWEST_BINS = 16
MOST_QUANTILE_BINS = 224
# Bins of equal width keep a line straight in the tails, where quantiles are far apart.
EVEN_BINS = 24
# Standardised values are winsorised here, so that no one patient carries a line.
WINSOR = 4.0
# A bin's number must fit in a byte.
MOST_BINS = 256
# This odd offset keeps the even bins' edges off the round numbers that data hold.
EDGE_OFFSET = 0.4321


@dataclass(frozen=True)
class Bins:
    """Bin b holds the values above ``cuts[b - 1]``, up to ``cuts[b]``."""

    cuts: np.ndarray
    # Each bin's mean, standardised, and its number of patients.
    values: np.ndarray
    counts: np.ndarray
    # Whether the bins are levels in no order.
    unordered: bool

    @classmethod
    def learn(cls, values: np.ndarray, unordered: bool = False) -> "Bins":
        distinct, counts = np.unique(values, return_counts=True)
        last = np.arange(len(distinct) - 1)
        wanted = int(np.clip(len(values) // PATIENTS_A_BIN, FEWEST_BINS, MOST_QUANTILE_BINS))
        if len(distinct) > wanted and not unordered:
            by_rank = np.searchsorted(
                np.cumsum(counts), np.arange(1, wanted) * len(values) / wanted
            )
            edges = (
                distinct[0] + np.ptp(distinct) * (np.arange(EVEN_BINS) + EDGE_OFFSET) / EVEN_BINS
            )
            # A large tie, as at a limit of detection, gets a bin of its own.
            ties = np.flatnonzero(counts > 2 * len(values) / wanted)
            ends = np.r_[by_rank, np.searchsorted(distinct, edges) - 1, ties - 1]
            last = np.unique(ends[(ends >= 0) & (ends < len(last))])
            last = last[np.linspace(0, len(last) - 1, min(len(last), MOST_BINS - 1)).astype(int)]
        # Between neighbouring floats the midpoint may round up, and leave a bin empty.
        cuts = np.minimum(
            (distinct[last] + distinct[last + 1]) / 2, np.nextafter(distinct[last + 1], -np.inf)
        )
        place = np.searchsorted(cuts, values)
        standard = values - values.mean()
        standard = (standard / (standard.std() or 1)).clip(-WINSOR, WINSOR)
        standard = (standard - standard.mean()) / (standard.std() or 1)
        sizes = np.bincount(place)
        return cls(cuts, np.bincount(place, standard) / sizes, sizes, unordered)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cuts, values).astype(np.uint8)

    def starts(self, shares: np.ndarray | None, fewest: float) -> np.ndarray:
        """The bins that start nearest these quantiles, or all, with so many patients each side."""
        below = np.cumsum(self.counts)[:-1]
        total = self.counts.sum()
        usable = np.flatnonzero(np.minimum(below, total - below) >= fewest)
        if shares is not None and len(usable):
            usable = usable[np.abs(below[usable, None] - shares * total).argmin(axis=0)]
        return usable + 1

    def edge(self, start: np.ndarray) -> np.ndarray:
        """The standardised value at which a bin starts."""
        return (self.values[start - 1] + self.values[start]) / 2
