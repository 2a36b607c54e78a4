"""Bootstrap replicates: of the grouping, or of the likelihood's maximum."""

from dataclasses import dataclass, replace

import numpy as np

from ..mixing import Mixing
from ..repeated.data import RepeatedData
from ..repeated.mixture import SubjectMixture
from .path import Grouping, Separator, filled_subgroups, in_ascending_order


@dataclass(frozen=True)
class Regroup:
    """One bootstrap replicate: new centres and labels, at the fitted lambda and correlation."""

    data: RepeatedData
    grouping: Grouping
    lam: float
    maxiter: int
    tol: float
    labels: np.ndarray

    def __call__(self, drawn: np.ndarray) -> np.ndarray | None:
        data = self.data
        panel = self.data.panel.take(drawn)
        if not panel.has_full_rank:
            return None
        lams = [self.lam / data.scale]
        found = Separator(panel).path(self.grouping, lams, self.maxiter, self.tol)[0]
        found = in_ascending_order(found, self.grouping)
        columns, labels = filled_subgroups(self.labels)
        if not found.converged or not (found.labels[:, columns] == labels).any(axis=0).all():
            return None
        matrix, offset = data.linear_map(columns)
        return offset + matrix @ np.append(found.shared, found.centres[columns, labels])


@dataclass(frozen=True)
class Reclimb:
    """One bootstrap replicate: the climb from the estimate, with ``positive`` as its walls."""

    mixture: SubjectMixture
    mixing: Mixing
    positive: np.ndarray
    # How many of the likelihood's parameters are reported.
    reported: int

    def __call__(self, drawn: np.ndarray) -> np.ndarray | None:
        data = self.mixture.data.take(drawn)
        if not data.panel.has_full_rank:
            return None
        found = replace(self.mixture, data=data).fit(self.mixing, self.positive)
        return found.mixing.params[: self.reported] if found.is_proper else None
