"""The tests of a fusion of centres: of one effect for all, and of k kinds against k + 1."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...._streams import Stream
from ....engines.fusion.centres.choice import CentreSearch, Grouped
from ....engines.fusion.centres.mixture import CentreFit
from ....engines.fusion.choice import FusionPlan
from ....engines.mixture.search import SAME_MAXIMUM
from ....families.simulation import redrawn
from ....report.summary import Facts, Summary
from ...base.checks import HomogeneityTest
from ...base.counting.results import CountTest
from ...base.counting.samples import drawn_labels


class CentreHomogeneity(HomogeneityTest):
    def summary(self) -> Summary:
        """Return a printable report."""
        facts: Facts = [("Statistic", self.statistic), ("Degrees of freedom", int(self.df or 0))]
        facts += [("p-value", f"{self.pvalue:.4g}")]
        facts += [("Replicates", self.reps)] * bool(self.reps)
        note = "A small p-value shows that the effect differs, and not that it comes in kinds."
        return Summary(self._name, f"Formula: {self._formula}", facts, [], [note])


@dataclass(frozen=True)
class CentreSampler:
    """The same trial with outcomes drawn from a fit. Each centre keeps its overall rate."""

    fit: CentreFit
    membership: np.ndarray
    plan: FusionPlan

    def __call__(self, generator: np.random.Generator) -> CentreSearch:
        mixture = self.fit.mixture
        centres = mixture.centres
        labels = drawn_labels(mixture.layout.prior(self.fit.theta, mixture.members), generator)
        linear = self.fit.linear(labels)
        family, observed = centres.with_baseline(linear)
        nuisance = [*np.ones(len(family.positive)), *centres.nuisance]
        outcome = redrawn(family, observed, linear, nuisance, generator)
        return CentreSearch(replace(centres, outcome=outcome), self.membership, self.plan)


@dataclass(frozen=True)
class NullHeterogeneities:
    sampler: CentreSampler
    seed: int

    def __call__(self, batch: range) -> list[float]:
        samples = (self.sampler(Stream.REPLICATE.generator(self.seed, i)) for i in batch)
        return [sample.quadratics.heterogeneity()[0] for sample in samples]


def _ratio(fewer: Grouped, more: Grouped) -> float:
    return max(2 * (more.fit.loglik - fewer.fit.loglik), 0.0)


@dataclass(frozen=True)
class _CentreReplicate:
    sampler: CentreSampler
    statistic: float

    def __call__(self, generator: np.random.Generator) -> bool:
        if self.statistic < SAME_MAXIMUM:
            return True
        k = self.sampler.fit.mixture.k
        search = self.sampler(generator)
        if search.quadratics.informative.sum() <= k:
            return False
        return _ratio(search.refined(k), search.refined(k + 1)) >= self.statistic


@dataclass(frozen=True)
class CentreCountTest(CountTest):
    search: CentreSearch

    def observed(self, k: int) -> tuple[float, Callable[[np.random.Generator], bool]] | None:
        search = self.search
        if search.quadratics.informative.sum() <= k:
            return None
        fewer = search.refined(k)
        statistic = _ratio(fewer, search.refined(k + 1))
        sampler = CentreSampler(fewer.fit, search.membership, search.plan)
        return statistic, _CentreReplicate(sampler, statistic)
