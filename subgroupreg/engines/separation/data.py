"""A longitudinal problem on a standard scale."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..panel import Panel, order_subjects


@dataclass(frozen=True)
class SeparationData:
    """Orthonormal shared columns, with their pooled fit taken off the outcome.

    The varying columns are scaled but not centred, since zero has a meaning.
    """

    panel: Panel
    time: np.ndarray
    # The user's number for each subject here.
    subjects: np.ndarray
    scale: float
    sizes: np.ndarray
    shared_origin: np.ndarray
    shared_map: np.ndarray

    def linear_map(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and offset to the user's scale, for the shared and these varying columns."""
        p = len(self.shared_origin)
        matrix = np.diag(np.append(np.zeros(p), self.scale / self.sizes[columns]))
        matrix[:p, :p] = self.scale * self.shared_map
        return matrix, np.append(self.shared_origin, np.zeros(len(columns)))


def column_sizes(varying: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(varying**2, axis=0))


def prepare(
    outcome: np.ndarray,
    shared: np.ndarray,
    varying: np.ndarray,
    subject: np.ndarray,
    time: np.ndarray | None,
) -> SeparationData:
    rows, subjects, owner = order_subjects(subject, (outcome, shared, varying), time=time)
    (n, p), sizes = shared.shape, column_sizes(varying)
    back = np.zeros((0, 0))
    if p:
        back = solve_triangular(np.linalg.qr(shared[rows], mode="r"), np.sqrt(n) * np.eye(p))
    both = np.column_stack([shared[rows] @ back, varying[rows] / sizes])
    pooled = np.linalg.lstsq(both, outcome[rows], rcond=None)[0]
    scale = float(np.sqrt(np.mean((outcome[rows] - both @ pooled) ** 2)))
    rest = (outcome[rows] - both[:, :p] @ pooled[:p]) / scale
    panel = Panel.of(rest, both[:, :p], both[:, p:], owner)
    times = np.arange(n, dtype=float) if time is None else time[rows]
    return SeparationData(panel, times, subjects, scale, sizes, back @ pooled[:p], back)


def filled_subgroups(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The column and label of each non-zero subgroup that has a member."""
    pairs = [(j, g) for j, own in enumerate(labels.T) for g in np.unique(own[own > 0])]
    columns, numbers = np.array(pairs, int).reshape(-1, 2).T
    return columns, numbers


def new_subjects(
    rest: np.ndarray, varying: np.ndarray, subject: np.ndarray, time: np.ndarray
) -> tuple[Panel, np.ndarray]:
    """Visits whose shared part has been taken off, and their times, in order."""
    rows = np.lexsort((time, subject))
    return Panel.of(rest[rows], np.empty((len(rows), 0)), varying[rows], subject[rows]), time[rows]
