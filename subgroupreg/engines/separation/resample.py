"""A bootstrap replicate that finds its subgroups afresh."""

from dataclasses import dataclass

import numpy as np

from .data import SeparationData, filled_subgroups
from .path import Grouping, Separator, in_ascending_order


@dataclass(frozen=True)
class Regroup:
    """One bootstrap replicate: new centres and labels, at the fitted lambda and correlation."""

    data: SeparationData
    grouping: Grouping
    lam: float
    maxiter: int
    tol: float
    labels: np.ndarray

    def __call__(self, drawn: np.ndarray) -> np.ndarray | None:
        data, panel = self.data, self.data.panel.take(drawn)
        both = np.column_stack([panel.shared, panel.varying])
        if np.linalg.eigvalsh(both.T @ both)[0] < 1e-8:
            return None
        lams = [self.lam / data.scale]
        found = Separator(panel).path(self.grouping, lams, self.maxiter, self.tol)[0]
        found = in_ascending_order(found, self.grouping)
        columns, labels = filled_subgroups(self.labels)
        if not found.converged or not (found.labels[:, columns] == labels).any(axis=0).all():
            return None
        matrix, offset = data.linear_map(columns)
        return offset + matrix @ np.append(found.shared, found.centres[columns, labels])
