"""Results of the logistic-normal mixture."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._options import Seed, choice, lists_options, whole
from ..._parallel import Run
from ..._streams import Stream
from ...engines.mixture.homogeneity import EMTest, default_gammas
from ...errors import OptionError
from ...report.summary import Facts, Section
from ...report.tables import coefficient_section
from ..base.checks import HomogeneityTest
from .results import NULLS, MixtureResults


class LogisticNormalResults(MixtureResults):
    """Results of :class:`~subgroupreg.LogisticNormal`."""

    _title = "Logistic-normal mixture"
    _method = "logistic-normal"

    @property
    def lam(self) -> float:
        """The weight of the variance penalty; 0 where there is none."""
        return self._estimate.lam

    @property
    def lam_curve(self) -> pd.DataFrame | None:
        """Under ``lam="cv"``, the criterion ``tt`` at each ``lam``; otherwise None."""
        curve = self._estimate.lam_curve
        return None if curve is None else curve.copy()

    def subgroup_differences(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each subgroup's coefficients less those of subgroup 1, with Wald's limits.

        Examples
        --------
        >>> data = sgr.datasets.simulate_logistic_normal(200)
        >>> fit = sgr.fit("y ~ 0 | 1 + trt + x | x", data, method="logistic-normal")
        >>> fit.subgroup_differences().index.tolist()
        [(2, 'Intercept'), (2, 'trt'), (2, 'x')]
        """
        layout = self._layout
        rows = np.eye(layout.size)[layout.varying].reshape(self.k, layout.q, -1)
        differences = (rows[1:] - rows[0]).reshape(-1, layout.size)
        # A profile keeps the subgroups in order, so it could not let a difference reach zero.
        table = self._table(alpha, differences, None if self._draws else "normal")
        levels = [self._groups[1:], self._design.varying_names]
        return table.set_axis(pd.MultiIndex.from_product(levels, names=["subgroup", "term"]))

    def _extra_sections(self, alpha: float) -> list[Section]:
        table = self.subgroup_differences(alpha)
        names = [f"g{g} - g1: {term}" for g, term in table.index]
        return [
            coefficient_section(f"Differences between {self._design.nouns}", table, names, alpha)
        ]

    def _facts(self) -> Facts:
        return super()._facts() + [("Variance penalty", f"{self.lam:.4g}")] * (self.lam > 0)

    @lists_options
    def test_homogeneity(  # type: ignore[override]
        self,
        reps: int = 499,
        *,
        null: str | None = None,
        gammas: Sequence[Sequence[float]] | None = None,
        iterations: int = 9,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HomogeneityTest:
        """Test one subgroup against two by the EM test, or for unequal variances the pEM test.

        Parameters
        ----------
        reps : int
            0 gives the chi-square limit alone, which needs one gamma with a slope
            and ``iterations=0``.
        null : {"normal", "residual", "randomization"}, optional
            Draw normal errors, or permute the residuals of the one-group fit, which
            keeps their skew and tails. "randomization" is another test, of whether the
            effect differs: see :meth:`MixtureResults.test_homogeneity`. The default is
            "normal" or, with another family, groups, clusters, weights or a selection,
            "randomization".
        gammas : array, optional
            Starting membership coefficients, a row each, in the units of the data. By
            default up to 16 are drawn, one for each pattern of signs.
        iterations : int
            EM iterations after the other parameters are maximised at each gamma.
        rng, n_jobs, progress
            As for ``bootstrap``.

        Examples
        --------
        >>> data = sgr.datasets.simulate_logistic_normal(200)
        >>> fit = sgr.fit("y ~ 0 | 1 + trt + x | x", data, method="logistic-normal")
        >>> fit.test_homogeneity(99, gammas=[(1, 2), (1, -2)]).pvalue
        0.01
        """
        plan = self._estimate.plan
        run = Run.checked(rng, n_jobs, progress)
        if null is None:
            null = "normal" if self._is_plain and not self._design.is_selected else "randomization"
        if choice("null", null, NULLS) == "randomization":
            return self._randomization_test(reps, run)
        self._require_plain(null)
        self._problem.require_rows(2, plan.variance)
        data = self._problem.unpenalised
        starts = self._starting_gammas(gammas, run.seed)
        sloped = bool(starts[:, data.member_intercept :].any(axis=1).all())
        unequal = plan.variance == "unequal"
        lam = (self.lam if self.k > 1 or plan.lam is not None else 1.0) if unequal else None
        iterations = whole("iterations", iterations, 0)
        reps = whole("reps", reps, 0)
        df = data.q + unequal if len(starts) == 1 and iterations == 0 and sloped else None
        if reps == 0 and df is None:
            raise OptionError(
                "reps=0 asks for the chi-square limit, which holds only for one gamma with a "
                "non-zero slope and iterations=0."
            )
        name = f"{'pEM' if unequal else 'EM'} test of 1 {self._design.noun} against 2"
        statistic = EMTest(starts, iterations, lam, data.member_intercept)
        return self._test(name, statistic, null, reps, 10_000 // len(starts), run, df)

    def _starting_gammas(self, gammas: Sequence[Sequence[float]] | None, seed: int) -> np.ndarray:
        names = self._design.membership_names
        if gammas is None:
            return default_gammas(len(names), Stream.FIRST_START.generator(seed))
        try:
            given = np.atleast_2d(np.array(gammas, float))
        except (TypeError, ValueError):
            given = np.empty((0, 0))
        if (
            given.ndim != 2
            or given.shape[1] != len(names)
            or not np.isfinite(given).all()
            or not len(given)
        ):
            raise OptionError(f"Each row of gammas needs a finite number for each of {names}.")
        return np.linalg.solve(self._problem.data.member_map, given.T).T
