"""A table's covariates as numbers, in the forms that the signs read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# A column with at most this many values is read as levels.
FEW_VALUES = 12
# Of a column's levels, only so many of the commonest get a line, which bounds the memory.
MOST_LINES = 60
# A line ends at so many standard deviations, so that no one patient carries it.
WINSOR = 4.0
# Ten rows that a column parts perfectly from ten others, the least that any sign rests on, have
# a chi-square of 14 by ranks. A column under this one is not read further.
RELATED_CHI = 12.0


@dataclass(frozen=True)
class Columns:
    """Rows x columns, with NaN where a value is missing, and codes for unordered levels."""

    values: np.ndarray
    unordered: np.ndarray

    def take(self, rows: np.ndarray) -> "Columns":
        return Columns(self.values[rows], self.unordered)

    @cached_property
    def levels(self) -> list[np.ndarray]:
        """For each column, each row's place among its distinct values. Missing comes last."""
        return [np.unique(column, return_inverse=True)[1] for column in self.values.T]

    def has_levels(self, j: int) -> bool:
        return bool(self.unordered[j] or self.levels[j].max() < FEW_VALUES)

    def as_numbers(self, j: int, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A column and the target where it is known. A level stands for its mean target."""
        known = ~np.isnan(self.values[:, j])
        values = self.values[known, j]
        target = target[known]
        if self.unordered[j]:
            level = self.levels[j][known]
            values = (np.bincount(level, target) / np.bincount(level))[level]
        return values, target

    def related(self, target: np.ndarray) -> list[int]:
        """The columns that go with the target beyond chance: by level, rank or being missing."""
        ranks = _ranks(np.unique(target, return_inverse=True)[1])
        found = []
        for j, level in enumerate(self.levels):
            if self.has_levels(j):
                chi = _between_levels(level, ranks)
            else:
                missing = np.isnan(self.values[:, j])
                own = ranks[~missing]
                chi = len(own) * _squared_correlation(_ranks(level[~missing]), own)
                chi += _between_levels(1 * missing, ranks) if missing.any() else 0
            if chi > RELATED_CHI:
                found.append(j)
        return found

    def lines(self, j: int, has_indicator: bool) -> np.ndarray:
        """A column as rows x regressors about their means, at which a missing value stands."""
        values = self.values[:, j]
        missing = np.isnan(values)
        lines = np.zeros((len(values), 0))
        if self.unordered[j]:
            level = self.levels[j][~missing]
            commonest = np.argsort(-np.bincount(level), kind="stable")[:MOST_LINES]
            lines = np.zeros((len(values), len(commonest)))
            lines[~missing] = _standard(1.0 * (level[:, None] == commonest))
        elif not missing.all():
            lines = np.zeros((len(values), 1))
            lines[~missing] = _standard(_standard(values[~missing, None]).clip(-WINSOR, WINSOR))
        if has_indicator:
            lines = np.hstack([lines, _standard(1.0 * missing[:, None])])
        return lines


def _standard(values: np.ndarray) -> np.ndarray:
    if not values.size:
        return values
    spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
    return (values - values.mean(axis=0)) / spread


def _ranks(level: np.ndarray) -> np.ndarray:
    """Ties share their mean rank."""
    counts = np.bincount(level)
    return (np.cumsum(counts) - counts / 2)[level]


def _squared_correlation(first: np.ndarray, second: np.ndarray) -> float:
    first = first - first.mean()
    second = second - second.mean()
    return float((first @ second) ** 2 / ((first @ first) * (second @ second) or 1))


def _between_levels(level: np.ndarray, ranks: np.ndarray) -> float:
    """Kruskal and Wallis's statistic."""
    sums = np.bincount(level, ranks - ranks.mean())
    return float(sums**2 @ (1 / np.maximum(np.bincount(level), 1)) / (ranks.var() or 1))
