"""Bootstrap replicates: of the partition and its refit, or of the likelihood's maximum."""

from dataclasses import dataclass, replace

import numpy as np

from ..clusters import match
from ..mixing import Mixing
from ..mixture.layout import Layout
from ..mixture.logit import label_logit
from ..panel import Panel
from .choice import FusionPlan, NoPartition, choose_covariates, choose_partition
from .data import FusionData
from .likelihood import likelihood_of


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
        drawn = np.sort(drawn)
        k = int(self.labels.max()) + 1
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
class Remaximise:
    """One bootstrap replicate: any selection of covariates, and the climb from the estimate.

    ``panel`` has the user's columns in the order of ``data``, as have the other arrays' subjects.
    """

    data: FusionData
    plan: FusionPlan
    panel: Panel
    membership: np.ndarray
    labels: np.ndarray
    mixing: Mixing
    # How many of the likelihood's parameters are reported.
    reported: int

    def __call__(self, drawn: np.ndarray) -> np.ndarray | None:
        drawn = np.sort(drawn)
        k = int(self.labels.max()) + 1
        sample = self.data.sample.take(drawn)
        labels = self.labels[drawn]
        if len(np.unique(labels[labels >= 0])) < k:
            return None
        active = choose_covariates(sample, self.plan, labels[: sample.informative]).active
        panel = self.panel.take(drawn)
        panel = replace(panel, shared=panel.shared[:, active])
        if not panel.has_full_rank:
            return None
        kept = np.append(active, np.ones(len(self.mixing.params) - len(active), bool))
        likelihood = likelihood_of(panel, self.membership[drawn], k, self.plan.loss != "l2")
        found = likelihood.fit(replace(self.mixing, params=self.mixing.params[kept]), labels)
        params = np.zeros(len(kept))
        params[kept] = found.mixing.params
        return params[: self.reported] if found.is_proper else None
