"""Results of a fusion of centres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import entr

from .... import _parallel, errors
from ...._notes import Note, doubt, listing
from ...._options import Seed, lists_options, whole
from ...._parallel import Run
from ....engines.bootstrap import OneByOne, Refit
from ....engines.classification import FirstStep
from ....engines.criteria import Criteria
from ....engines.fusion.centres.choice import CentreSearch
from ....engines.fusion.centres.mixture import CentreFit
from ....errors import DataError, OptionError
from ....report.summary import Facts, Section
from ...base.checks import HomogeneityTest
from ...base.counting.results import CountTest
from ...base.inference import classified
from ...base.inference.estimates import without
from ...base.inference.profiler import Profiler
from ...base.notes import FEWEST_CLUSTERS
from ...base.support import NO_SUBGROUPS, Support
from .predictions import CentrePredictions
from .simulated import CentreCountTest, CentreHomogeneity, CentreSampler, NullHeterogeneities

LEVEL = 0.05
# The most centres whose names a summary lists for a subgroup.
MOST_LISTED = 30


@dataclass(frozen=True)
class _Resampled:
    fit: CentreFit
    to_user: np.ndarray
    # The nuisance, which is held, in its place among the parameters.
    held: np.ndarray

    def __call__(self, drawn: np.ndarray) -> np.ndarray | None:
        theta = self.fit.resampled(drawn)
        return None if theta is None else self.held + self.to_user @ theta


class CentreResults(CentrePredictions):
    """Results of :class:`~subgroupreg.PairwiseFusion` for an event, a count or survival.

    The subjects are the centres, so ``labels`` and ``posterior`` have a row for each.
    """

    _title = "Pairwise fusion of centres"
    _method = "fusion of centres"
    _subjects_are_centres = True

    @cached_property
    def _search(self) -> CentreSearch:
        return CentreSearch(self._fit.mixture.centres, self._scale.membership, self._estimate.plan)

    @property
    def _sizes(self) -> np.ndarray:
        labels = self._estimate.labels
        return np.bincount(labels[labels >= 0], minlength=self.k)

    @property
    def _too_few(self) -> np.ndarray:
        """The likelihood's errors come from the patients, and only a bootstrap's from centres."""
        return super()._too_few & (self._draws is not None)

    @property
    def _untestable(self) -> np.ndarray:
        mask = np.zeros(self._layout.size, bool)
        mask[self._layout.nuisance] = True
        return mask

    @property
    def _cov(self) -> np.ndarray:
        return without(super()._cov, self._untestable)

    @property
    def _criterion_column(self) -> str:
        return "bic"

    @property
    def _criteria(self) -> Criteria:
        posterior, logliks = self._evaluated
        entropy = float(entr(posterior).sum())
        return Criteria.of(float(logliks.sum()), self._layout.size, entropy, self._sizes.sum())

    @property
    def _held(self) -> np.ndarray:
        return np.where(self._untestable, self._estimate.params, 0)

    def _new_profiler(self) -> Profiler | None:
        if self._estimate.mixing is None or self.k == 1:
            return None
        to_user = self._scale.to_user(self.k)
        with _parallel.single_blas():
            surface = self._fit.mixture.surface(self._fit.theta, self._ordering @ to_user)
        return Profiler(surface, self._held, to_user, rescale=False)

    def _first_step(self, term: str | None) -> tuple[FirstStep | None, pd.Index]:
        if self._estimate.mixing is None:
            return None, self._groups
        return self._fit.mixture.first_step(self._fit.theta), self._groups

    def _count_test(self) -> tuple[CountTest, int]:
        return CentreCountTest(self._search), self.k

    def _refitter(self) -> tuple[Refit, int, int]:
        count = len(self._estimate.labels)
        if self._estimate.mixing is None:
            raise OptionError("A bootstrap of centres needs estimates='likelihood'.")
        if count < FEWEST_CLUSTERS:
            raise DataError(f"A bootstrap resamples the centres, and {count} are too few.")
        return OneByOne(_Resampled(self._fit, self._scale.to_user(self.k), self._held)), count, 5

    def _check(self) -> Support:
        if self.k == 1 and len(self._estimate.selection) == 1:
            return NO_SUBGROUPS
        test = self.test_homogeneity()
        differs = (
            f"the {self._family.ratio} differs with {self._design.subject_index.name!r} "
            f"(score test of heterogeneity, p = {test.pvalue:.2g})."
        )
        is_shown = test.pvalue <= LEVEL
        verdict = f"{'supports' if is_shown else 'gives no evidence'} that {differs}"
        if self.k == 1:
            link = "yet" if is_shown else "and"
            return Support(None, f"This fit has no subgroups, {link} the trial {verdict}")
        lead = (
            "The trial" if is_shown else f"The trial does not support these {self.k} subgroups: it"
        )
        return Support(is_shown, f"{lead} {verdict}")

    def _support_notes(self, support: Support) -> list[Note]:
        text = "The trial does not support these subgroups. Report the overall effect (k=1)."
        return [doubt(errors.WeakSubgroupWarning, text)] * (support.supported is False)

    @lists_options
    def test_homogeneity(  # type: ignore[override]
        self,
        reps: int = 0,
        *,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HomogeneityTest:
        """Test that every centre has the same effect, by the score test against one for each.

        Parameters
        ----------
        reps : int
            Trials to simulate under one effect. With 0 the statistic is referred to chi-square.
        rng, n_jobs, progress
            As for ``bootstrap``.
        """
        reps = whole("reps", reps, 0)
        run = Run.checked(rng, n_jobs, progress)
        search = self._search
        with _parallel.single_blas():
            statistic, df = search.quadratics.heterogeneity()
            sampler = CentreSampler(search.refined(1).fit, self._scale.membership, search.plan)
        draws = np.array(run.replicates(NullHeterogeneities(sampler, run.seed), reps, 5, "null"))
        name = "Score test that every centre has the same effect"
        return CentreHomogeneity(name, self.model.formula, "one effect", statistic, draws, df)

    def subgroup_effects(self, alpha: float = 0.05, *, interval: str | None = None) -> pd.DataFrame:
        """Return each subgroup's effect within its centres, with its interval.

        Parameters
        ----------
        alpha, interval
            As for ``conf_int``.

        Returns
        -------
        DataFrame
            As for the mixtures. ``share`` is of the centres, ``effect`` is a log ratio, and
            there is no ``difference``, which would depend on each centre's baseline.
        """
        table = super().subgroup_effects(alpha, interval=interval)
        with np.errstate(over="ignore"):
            ratios = np.exp(table[["effect", "lower", "upper"]].to_numpy())
        return table.assign(ratio=ratios[:, 0], ratio_lower=ratios[:, 1], ratio_upper=ratios[:, 2])

    def _overall(self, alpha: float) -> pd.DataFrame:
        one = self._search.one_kind
        contrasts = self._design.effect.mean(axis=0) / self._scale.units
        cov = contrasts @ np.linalg.inv(-one.derivatives(one.pooled)[2]) @ contrasts.T
        effects = contrasts @ one.pooled
        half_width = stats.norm.isf(alpha / 2) * np.sqrt(cov.diagonal())
        columns = {
            "estimate": effects,
            "lower": effects - half_width,
            "upper": effects + half_width,
        }
        return pd.DataFrame(columns, self._design.contrast_names)

    def _scale_sections(
        self, effects: pd.DataFrame, names: pd.Series, alpha: float
    ) -> list[Section]:
        values = effects[["ratio", "ratio_lower", "ratio_upper"]].to_numpy().tolist()
        rows = [[name, *own] for name, own in zip(names, values, strict=True)]
        header = ["", "ratio", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        return [Section(f"{self._family.ratio.capitalize()} by subgroup", header, rows, [3, 3, 3])]

    def _sections(self, frame: pd.DataFrame, alpha: float) -> list[Section]:
        labels = self.labels
        titles = {}
        for g, share in enumerate(self._shares, 1):
            members = labels.index[labels.eq(g).fillna(False)]
            named = f"{members.name} {listing(members, MOST_LISTED)}" if len(members) else "none"
            titles[g] = f"{share:.1%} of centres" + f" ({named})" * (self.k > 1)
        sections = self._coefficient_sections(frame, alpha, titles)
        return [*sections, self._membership_section(frame, alpha)]

    def _facts(self) -> Facts:
        plan = self._estimate.plan
        chosen = " (by BIC)" * (len(self._estimate.selection) > 1)
        alphas = self._estimate.params[self._layout.nuisance]
        return [
            ("Subgroups", f"{self.k}{chosen}"),
            ("Penalty", plan.penalty),
            ("Refined", "yes" if plan.refine else "no"),
            ("Estimates", "likelihood" if self._estimate.mixing else "classified"),
            *(("Dispersion (alpha)", float(alpha)) for alpha in alphas),
            ("Log-likelihood", self.llf),
            ("BIC", self.bic),
        ]

    def _estimate_notes(self) -> list[Note]:
        if self.k == 1:
            return []
        if self._estimate.mixing is None:
            return [Note(classified.BIASED)]
        text = (
            "The estimates maximise a mixture likelihood, which allows for doubt about each "
            "centre's subgroup. They take the subgroups as real, and their centres as alike."
        )
        return [Note(text)]
