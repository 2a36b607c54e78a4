"""Bootstrap replicates that find their subgroups afresh: fusion and separation."""

from dataclasses import dataclass

import numpy as np

from ..solvers.clusters import match
from ..solvers.fusion_choice import FusionPlan, NoPartition, choose_partition
from ..solvers.fusion_data import FusionData
from ..solvers.mixture_data import Layout
from ..solvers.refit import label_logit
from ..solvers.separation import Grouping, Separator, in_ascending_order
from ..solvers.separation_data import SeparationData, filled_subgroups


class _OneByOne:
    def __call__(self, resamples: np.ndarray) -> list[np.ndarray | None]:
        return [self._replicate(drawn) for drawn in resamples]

    def _replicate(self, drawn: np.ndarray) -> np.ndarray | None:
        raise NotImplementedError


@dataclass(frozen=True)
class Repartition(_OneByOne):
    """One bootstrap replicate: the path, the partition into k, and the refit."""

    data: FusionData
    plan: FusionPlan
    labels: np.ndarray
    membership: np.ndarray | None
    # The coefficients that the original fit determined.
    determined: np.ndarray

    def _replicate(self, drawn: np.ndarray) -> np.ndarray | None:
        drawn, k = np.sort(drawn), int(self.labels.max()) + 1
        sample = self.data.sample.take(drawn)
        if sample.informative < 2 * k:
            return None
        try:
            found = choose_partition(sample, self.plan)
        except (NoPartition, np.linalg.LinAlgError):
            return None
        if not found.best.usable or found.labels.max() + 1 != k:
            return None
        exposed = drawn[: sample.informative]
        order = match(np.eye(k)[self.labels[exposed]].T @ np.eye(k)[found.labels])
        values = self.data.coefficients(sample, self.plan, found, False).values
        layout = Layout(len(found.active), sample.panel.varying.shape[1], 0, k, "none")
        values = layout.reorder(values, order)
        if np.isnan(values[self.determined[: len(values)]]).any():
            return None
        if self.membership is None:
            return values
        logit = label_logit(self.membership[exposed], np.argsort(order)[found.labels], k)
        return np.append(values, logit.coefs)


@dataclass(frozen=True)
class Regroup(_OneByOne):
    """One bootstrap replicate: new centres and labels, at the fitted lambda and correlation."""

    data: SeparationData
    grouping: Grouping
    lam: float
    maxiter: int
    tol: float
    labels: np.ndarray

    def _replicate(self, drawn: np.ndarray) -> np.ndarray | None:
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
