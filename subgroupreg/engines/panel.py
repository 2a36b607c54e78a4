"""Rows grouped by subject, and least squares with a coefficient vector for each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import pinvh

from .._kernels import admm as kernel


@dataclass(frozen=True)
class Panel:
    """Rows sorted by subject; ``bounds`` marks where each subject starts."""

    outcome: np.ndarray
    shared: np.ndarray
    varying: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(
        cls, outcome: np.ndarray, shared: np.ndarray, varying: np.ndarray, subject: np.ndarray
    ) -> "Panel":
        """From rows already sorted by their subject's number, which runs from 0."""
        bounds = np.searchsorted(subject, np.arange(subject[-1] + 2)).astype(np.intp)
        outcome, shared, varying = map(np.ascontiguousarray, (outcome, shared, varying))
        return cls(outcome, shared, varying, bounds)

    @property
    def subjects(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def subject(self) -> np.ndarray:
        return np.repeat(np.arange(self.subjects), np.diff(self.bounds))

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums over each subject's rows."""
        return np.add.reduceat(values, self.bounds[:-1], axis=0)

    @cached_property
    def grams(self) -> np.ndarray:
        return self.total(self.varying[:, :, None] * self.varying[:, None, :])

    @property
    def has_full_rank(self) -> bool:
        """A resample can lose a level or an arm."""
        columns = np.column_stack([self.shared, self.varying])
        lengths = np.linalg.norm(columns, axis=0)
        return bool(lengths.all() and np.linalg.matrix_rank(columns / lengths) == len(lengths))

    def rows_of(self, subjects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of these subjects, in turn, and each row's position among the subjects."""
        counts = np.diff(self.bounds)[subjects]
        owner = np.repeat(np.arange(len(subjects)), counts)
        within = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        return self.bounds[subjects][owner] + within, owner

    def take(self, subjects: np.ndarray) -> "Panel":
        rows, owner = self.rows_of(subjects)
        return Panel.of(self.outcome[rows], self.shared[rows], self.varying[rows], owner)

    def residuals(self, shared: np.ndarray, coefs: np.ndarray) -> np.ndarray:
        own = np.einsum("ij,ij->i", self.varying, coefs[self.subject])
        return self.outcome - self.shared @ shared - own

    def system(
        self, ridge: np.ndarray | float, tie: float = 0.0, shared_ridge: np.ndarray | float = 0.0
    ) -> kernel.SubjectSystem:
        """The normal equations, with the subjects' coefficients eliminated.

        ``ridge`` is added to each subject's diagonal. With ``tie`` equal to it, it
        pulls towards the subjects' mean, which is what all pairwise differences do.
        """
        p = self.shared.shape[1]
        q = self.varying.shape[1]
        blocks = self.grams.copy()
        blocks[:, range(q), range(q)] += ridge
        inverses = np.linalg.inv(blocks)
        cross = np.stack([self.total(x[:, None] * self.shared) for x in self.varying.T], axis=1)
        solved = inverses @ cross
        flat = (self.subjects * q, p)

        schur = np.zeros((p + q, p + q))
        schur[:p, :p] = self.shared.T @ self.shared - cross.reshape(flat).T @ solved.reshape(flat)
        schur[range(p), range(p)] += shared_ridge
        schur[p:, :p] = tie * solved.sum(axis=0)
        schur[:p, p:] = schur[p:, :p].T
        schur[p:, p:] = tie * (inverses @ self.grams).sum(axis=0) if tie else np.eye(q)
        reduced = np.ascontiguousarray(pinvh(schur, atol=1e-12 * np.abs(schur).max()))
        return kernel.SubjectSystem(self.shared, self.varying, self.bounds, inverses, reduced, tie)


def canonical_order(*matrices: np.ndarray) -> np.ndarray:
    """An order of the rows that depends on their values alone, and not on their units.

    Subsamples and resamples drawn in this order do not change when rows are shuffled.
    """
    return np.argsort(fingerprints(*matrices), kind="stable")


def fingerprints(*matrices: np.ndarray) -> np.ndarray:
    key = np.zeros(len(matrices[0]))
    count = 0
    for matrix in matrices:
        columns = matrix.reshape(len(matrix), -1)
        if columns.shape[1] > 100:
            # All at once, since a wide matrix's columns lie far apart in memory.
            spans = np.ptp(columns, axis=0)
            numbers = count + 1 + np.arange(columns.shape[1])
            weights = np.log(numbers + np.pi) / np.where(spans > 0, spans, np.inf)
            key += np.einsum("ij,j->i", columns - columns.min(axis=0), weights)
            count += columns.shape[1]
            continue
        for column in columns.T:
            count += 1
            if (low := column.min()) < (high := column.max()):
                # Irrational weights keep different rows from meeting.
                key += (column - low) * (np.log(count + np.pi) / (high - low))
    return key


def order_subjects(
    subject: np.ndarray,
    matrices: tuple[np.ndarray, ...],
    last: np.ndarray | None = None,
    time: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A canonical order of the rows and of the subjects, and each row's new subject number.

    Subjects marked ``last`` follow the others, and a subject's rows follow ``time``.
    """
    key = fingerprints(*matrices)
    totals = np.bincount(subject, key)
    subjects = np.lexsort((totals,) if last is None else (totals, last))
    place = np.argsort(subjects)[subject]
    rows = np.lexsort((key if time is None else time, place))
    return rows, subjects, place[rows]
