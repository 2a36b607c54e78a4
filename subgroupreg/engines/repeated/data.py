"""A longitudinal problem on a standard scale."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from ..panel import Panel, order_subjects


@dataclass(frozen=True)
class RepeatedData:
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

    def take(self, drawn: np.ndarray) -> "RepeatedData":
        """A resample of the subjects, on the same scale and numbered as drawn."""
        rows = self.panel.rows_of(drawn)[0]
        return replace(
            self, panel=self.panel.take(drawn), time=self.time[rows], subjects=np.arange(len(drawn))
        )


def column_sizes(varying: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(varying**2, axis=0))


def prepare(
    outcome: np.ndarray,
    shared: np.ndarray,
    varying: np.ndarray,
    subject: np.ndarray,
    time: np.ndarray | None,
) -> RepeatedData:
    rows, subjects, owner = order_subjects(subject, (outcome, shared, varying), time=time)
    n, p = shared.shape
    sizes = column_sizes(varying)
    back = np.zeros((0, 0))
    if p:
        back = solve_triangular(np.linalg.qr(shared[rows], mode="r"), np.sqrt(n) * np.eye(p))
    both = np.column_stack([shared[rows] @ back, varying[rows] / sizes])
    pooled = np.linalg.lstsq(both, outcome[rows], rcond=None)[0]
    scale = float(np.sqrt(np.mean((outcome[rows] - both @ pooled) ** 2)))
    rest = (outcome[rows] - both[:, :p] @ pooled[:p]) / scale
    panel = Panel.of(rest, both[:, :p], both[:, p:], owner)
    times = np.arange(n, dtype=float) if time is None else time[rows]
    return RepeatedData(panel, times, subjects, scale, sizes, back @ pooled[:p], back)


def new_subjects(
    rest: np.ndarray, varying: np.ndarray, subject: np.ndarray, time: np.ndarray
) -> tuple[Panel, np.ndarray]:
    """Visits whose shared part has been taken off, and their times, in order."""
    rows = np.lexsort((time, subject))
    return Panel.of(rest[rows], np.empty((len(rows), 0)), varying[rows], subject[rows]), time[rows]
