"""The bootstrap likelihood ratio test of k subgroups against k + 1 (McLachlan 1987)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ... import _parallel
from ..._notes import doubt, warn
from ..._options import Seed, lists_options, whole
from ..._parallel import Run
from ..._streams import Stream
from ...design.design import Design
from ...engines.mixture.choice import Candidate, Fitter, Plan
from ...engines.mixture.data import MixtureData
from ...engines.mixture.layout import Layout
from ...engines.mixture.patients import lower, root_of
from ...engines.mixture.starts import random_starts
from ...errors import ConvergenceWarning, DataError, OptionError
from ...families.base import Family
from ...families.simulation import redrawn
from .family import settled

# Simulation stops once the p-value is certain to exceed this, though not before so many
# replicates have reached the observed statistic, which Besag and Clifford (1991) advise.
CLEARLY_LARGE = 0.1
FEWEST_REACHED = 10
# A replicate's log-likelihood is needed only to this many units.
REPLICATE_TOL = 1e-4
# Draws of an outcome that lacks a category, before giving up.
MOST_REDRAWS = 200
# Replicates are handed to the workers in batches of about this many rows.
ROWS_A_BATCH = 2000


class CountTest:
    """What the test needs of one fit."""

    def observed(self, k: int) -> tuple[float, Callable[[np.random.Generator], bool]] | None:
        """The statistic, and whether a sample from the fit of k subgroups reaches it.

        None if the data cannot be fitted with k and with k + 1.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class MixtureCountTest(CountTest):
    design: Design
    standardise: Callable[[Design], MixtureData]
    plan: Plan
    lam: float
    # The fit's own k, and its parameters on the standard scale.
    k: int
    theta: np.ndarray | None
    # Why the data are too few for some k, or None.
    shortfall: Callable[[int], str | None]

    def observed(self, k: int) -> tuple[float, Callable[[np.random.Generator], bool]] | None:
        if reason := self.shortfall(k + 1):
            if k == 1:
                raise DataError(f"test_k has nothing to test. {reason}")
            return None
        data = self.standardise(self.design)
        fitter = Fitter(data, self.plan, _at_random)
        fewer, more = (
            fitter.fit(count, self.lam, self.theta if count == self.k else None)
            for count in (k, k + 1)
        )
        if not fewer.usable:
            return None
        layout = data.layout(fewer.maximum.spec)
        truth = _Truth(self.design, data.family, layout, data.params(layout, fewer.maximum.theta))
        statistic = _ratio(fewer, more)
        plan = replace(self.plan, tol=max(self.plan.tol, REPLICATE_TOL))
        return statistic, _Replicate(truth, self.standardise, plan, self.lam, statistic)


def _at_random(data: MixtureData, generator: np.random.Generator) -> Callable[[Layout], np.ndarray]:
    """In place of the fusion start, which would take a quarter of the test's time."""
    return lambda layout: random_starts(data, layout, 1, generator)


def _ratio(fewer: Candidate, more: Candidate) -> float:
    """A further subgroup that only collapses onto a few points has gained nothing."""
    return max(2 * (more.llf - fewer.llf), 0.0) if more.usable else 0.0


@dataclass(frozen=True)
class _Truth:
    """A fitted mixture, on the user's scale."""

    design: Design
    family: Family
    layout: Layout
    params: np.ndarray

    def _outcome(self, generator: np.random.Generator) -> np.ndarray:
        design = self.design
        layout = self.layout
        params = self.params
        subject = design.subject
        prior = layout.prior(params, design.by_subject(design.membership))
        labels = drawn_labels(prior, generator)
        linear = layout.linear(params, design.shared, design.varying)
        linear = design.row_offsets + linear[np.arange(design.nobs), labels[subject]]
        if layout.random:
            root = lower(root_of(params[layout.covariance], layout.random), layout.random)
            effects = generator.standard_normal((len(labels), layout.random)) @ root.T
            linear += (design.random * effects[subject]).sum(axis=1)
        nuisance = params[layout.nuisance].tolist()
        if layout.variance == "unequal":
            nuisance = [params[layout.scale][labels[subject]], *params[layout.effect_variance]]
        if layout.variance == "random":
            personal = generator.standard_normal((len(labels), design.treatment.shape[1]))
            personal *= np.sqrt(params[layout.effect_variance])[labels, None]
            linear += (design.treatment * personal[subject]).sum(axis=1)
        return redrawn(self.family, design.outcome, linear, nuisance, generator)

    def sample(self, generator: np.random.Generator) -> Design:
        """The same trial with new outcomes, among which every category occurs, as it did."""
        levels = 0 if self.family.is_censored else len(self.design.encoder.rules.levels or [])
        for _ in range(MOST_REDRAWS):
            outcome = self._outcome(generator)
            if self.family.says_something(outcome) and len(np.unique(outcome)) >= levels:
                design = replace(self.design, outcome=outcome)
                # A baseline hazard belongs to the sample's own times.
                return settled(replace(design, hazard=None)) if design.hazard else design
        raise DataError(
            f"test_k cannot simulate {self.design.outcome_name!r}: some of its categories are "
            "too rare. Merge them with their neighbours."
        )


def drawn_labels(prior: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """From 0, for each row of probabilities."""
    return np.asarray(
        (generator.random((len(prior), 1)) > prior.cumsum(axis=1)[:, :-1]).sum(axis=1)
    )


@dataclass(frozen=True)
class _Replicate:
    truth: _Truth
    standardise: Callable[[Design], MixtureData]
    plan: Plan
    lam: float
    statistic: float

    def __call__(self, generator: np.random.Generator) -> bool:
        if self.statistic == 0:
            return True
        k = self.truth.layout.k
        data = self.standardise(self.truth.sample(generator))
        fitter = Fitter(data, self.plan, _at_random)
        more = fitter.fit(k + 1, self.lam)
        start = None
        if k > 1 and not data.family.is_censored:
            # Searching on from the truth's maximum can only lower the ratio.
            start = data.from_user(self.truth.layout, self.truth.params)
            nearest = Fitter(data, replace(self.plan, n_starts=0), _at_random)
            fewer = nearest.fit(k, self.lam, start)
            if fewer.usable and _ratio(fewer, more) < self.statistic:
                return False
        return _ratio(fitter.fit(k, self.lam, start), more) >= self.statistic


@dataclass(frozen=True)
class _Batches:
    reaches: Callable[[np.random.Generator], bool]
    seed: int
    k: int

    def __call__(self, batch: range) -> list[bool]:
        stream = Stream.SIMULATED_SUBGROUPS
        return [self.reaches(stream.generator(self.seed, self.k, i)) for i in batch]


def sequential_pvalue(reached: list[bool], enough: int) -> tuple[float, int]:
    """Besag and Clifford's (1991), and the replicates that it rests on."""
    places = np.flatnonzero(reached)
    if len(places) < enough:
        return (1 + len(places)) / (1 + len(reached)), len(reached)
    used = int(places[enough - 1]) + 1
    return enough / used, used


class SubgroupCount:
    _design: Design

    def _count_test(self) -> tuple[CountTest, int]:
        """With the fit's number of subgroups."""
        raise NotImplementedError

    @lists_options
    def test_k(
        self,
        n_boot: int = 199,
        *,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Test each number of subgroups, up to the fit's, against one more.

        This is the bootstrap likelihood ratio test. Outcomes are simulated from the fit of k
        subgroups, and each sample is searched as the data were, for k and for k + 1. It trusts
        the model: skew, or a curve that the formula lacks, also makes a p-value small.

        Parameters
        ----------
        n_boot : int
            The most samples for each k. It stops early once the p-value is sure to exceed 0.1.
        rng, n_jobs, progress
            As for ``bootstrap``.

        Returns
        -------
        DataFrame
            Indexed by k: ``statistic``, twice the gain in log-likelihood from one more
            subgroup; its ``pvalue``; and ``n_boot``, the samples that were needed. Read down to
            the first p-value that is not small.

        Examples
        --------
        >>> float(res.test_k(19).loc[1, "pvalue"])
        0.05
        """
        n_boot = whole("n_boot", n_boot, 1)
        run = Run.checked(rng, n_jobs, progress)
        if self._design.clusters is not None:
            raise OptionError(
                "test_k cannot honour cluster=: the likelihood has no model of the dependence "
                "within clusters to simulate from. Use test_homogeneity, or groups= if a "
                "cluster's rows share one subgroup."
            )
        enough = max(math.ceil(CLEARLY_LARGE * (n_boot + 1)), FEWEST_REACHED)
        batch = _parallel.batch_size(self._design.nobs, ROWS_A_BATCH)
        rows = []
        with _parallel.single_blas():
            test, most = self._count_test()
            for k in range(1, most + 1):
                if (found := test.observed(k)) is None:
                    text = f"The data bear no proper fits of {k} and {k + 1} subgroups to compare."
                    warn([doubt(ConvergenceWarning, text)])
                    rows.append((np.nan, np.nan, 0))
                    continue
                statistic, reaches = found
                reached = run.replicates(
                    _Batches(reaches, run.seed, k),
                    n_boot,
                    batch,
                    f"{k} against {k + 1}",
                    until=lambda so_far: sum(so_far) >= enough,
                )
                rows.append((statistic, *sequential_pvalue(reached, enough)))
        index = pd.RangeIndex(1, most + 1, name="k")
        return pd.DataFrame(rows, index, ["statistic", "pvalue", "n_boot"])
