"""A bootstrap replicate that finds its partition afresh."""

from dataclasses import dataclass

import numpy as np

from ..clusters import match
from ..mixture.layout import Layout
from ..mixture.logit import label_logit
from .choice import FusionPlan, NoPartition, choose_partition
from .data import FusionData


@dataclass(frozen=True)
class Repartition:
    """One bootstrap replicate: the path, the partition into k, and the refit."""

    data: FusionData
    plan: FusionPlan
    labels: np.ndarray
    membership: np.ndarray | None
    # The coefficients that the original fit determined.
    determined: np.ndarray

    def __call__(self, drawn: np.ndarray) -> np.ndarray | None:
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
