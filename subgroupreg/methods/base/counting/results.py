"""``test_k``, for any method that can fit and simulate its model."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .... import _parallel
from ...._notes import doubt, warn
from ...._options import Seed, lists_options, whole
from ...._parallel import Run
from ...._streams import Stream
from ....design.design import Design
from ....errors import ConvergenceWarning, OptionError

# Simulation stops once the p-value is certain to exceed this, though not before so many
# replicates have reached the observed statistic, which Besag and Clifford (1991) advise.
CLEARLY_LARGE = 0.1
FEWEST_REACHED = 10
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
                    text = f"The data bear no proper fits of k={k} and k={k + 1} to compare."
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
