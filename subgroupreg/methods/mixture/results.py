"""Results of the two mixture models."""

from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from ... import _parallel
from ..._options import Seed, choice, flag, interval_level, lists_options, whole
from ..._parallel import Run
from ...engines.bootstrap import Refit
from ...engines.criteria import Criteria
from ...engines.mixture.choice import Plan
from ...engines.mixture.data import Spec
from ...engines.mixture.homogeneity import LikelihoodRatio, OfErrors, Statistic, error_source
from ...engines.mixture.patients import symmetric
from ...engines.mixture.resample import MixtureRefit
from ...engines.mixture.surface import mixture_surface
from ...errors import OptionError
from ...heterogeneity.simulated_null import NullSampler
from ...report.summary import Cell, Facts, Section
from ...storage.schema import Classes
from ..base.checks import HomogeneityTest, Validation
from ..base.inference.profiler import Profiler
from .afterwards import MixtureAfterwards
from .curves import MixtureCurves
from .estimate import MixtureEstimate, fit_mixture, spec_of
from .individual import MixtureIndividuals
from .selected import MixtureSelected
from .validation import validate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NULLS = ("randomization", "residual", "normal")
# Replicates that repeat a selection are handed out so many at a time.
SELECTING_BATCH = 5


class MixtureResults(MixtureCurves, MixtureIndividuals, MixtureSelected, MixtureAfterwards):
    """Results of :class:`~subgroupreg.SubgroupEffects`."""

    _title = "Subgroup-effects model"
    _method = "sgem"
    _records: ClassVar[Classes] = {"mixture plan": Plan, "mixture estimate": MixtureEstimate}

    @property
    def _seed(self) -> int:
        return self._estimate.plan.seed

    @property
    def _variance(self) -> str:
        return self._estimate.plan.variance

    @property
    def _weights(self) -> np.ndarray:
        return self._estimate.posterior

    @property
    def _untestable(self) -> np.ndarray:
        mask = np.zeros(self._layout.size, bool)
        part = self._layout.effect_variance
        mask[part] = self._estimate.params[part] == 0
        return mask

    @property
    def _df(self) -> float:
        clusters = self._design.clusters
        return np.inf if clusters is None else int(clusters.max())

    @property
    def _criterion_column(self) -> str:
        return self._estimate.plan.criterion

    @property
    def _criteria(self) -> Criteria:
        table = self._estimate.selection
        row = table.loc[table["selected"]].iloc[0]
        names = ("llf", "n_params", "entropy", "aic", "bic", "icl")
        return Criteria(*(float(row[name]) for name in names))

    @property
    def starts(self) -> pd.DataFrame:
        """Where each start ended, for the chosen k."""
        return self._estimate.starts.copy()

    @property
    def membership_penalty(self) -> float:
        """The ridge that was put on the membership slopes; 0 for none."""
        return self._estimate.ridge

    @property
    def scale(self) -> float | pd.Series:
        """The error variance; a Series by subgroup under ``variance="unequal"``.

        It is the squared scale of t errors, and 1 for a family with a link.
        """
        if not self._family.has_identity_link:
            return 1.0
        values = self._estimate.params[self._layout.scale]
        if self._layout.variance == "unequal":
            return pd.Series(values, self._groups, name="scale", copy=True)
        return float(values[0])

    @property
    def effect_variance(self) -> pd.Series:
        """The variance of personal effects in each subgroup; 0 unless ``variance="random"``."""
        values = self._estimate.params[self._layout.effect_variance]
        return pd.Series(
            values if self._layout.variance == "random" else 0.0,
            self._groups,
            name="variance",
            copy=True,
        )

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of each patient's random effects; empty without ``groups``."""
        values = self._estimate.params[self._layout.covariance]
        names = self._design.random_names
        return pd.DataFrame(symmetric(values, len(names)), names, names)

    @property
    def posterior(self) -> pd.DataFrame:
        """Each subject's probability of each subgroup, given its outcome."""
        values = self._design.by_subject(self._estimate.posterior)
        return pd.DataFrame(values, self._design.subject_index, self._groups, copy=True)

    @property
    def labels(self) -> pd.Series:
        """Each subject's most probable subgroup."""
        return self.posterior.idxmax(axis=1).rename("subgroup")

    def _row_labels(self, term: str | None) -> pd.Series:
        best = self._estimate.posterior.argmax(axis=1) + 1
        return pd.Series(best, self._design.index, name="subgroup")

    def _new_profiler(self) -> Profiler | None:
        if self.k == 1:
            return None
        data = self._problem.data
        estimate = self._estimate
        spec = spec_of(estimate, data)
        layout = data.layout(spec)
        with _parallel.single_blas():
            theta = data.from_user(layout, estimate.params)
            surface = mixture_surface(data, spec, theta, self._ordering, self._seed)
        return Profiler(surface, *data.to_user(layout), rescale=estimate.cov_type != "observed")

    def _refitter(self) -> tuple[Refit, int, int]:
        estimate = self._estimate
        plan = self._estimate.plan
        data = self._problem.data
        units = data.n if data.cluster is None else data.cluster.max() + 1
        if self._design.is_selected and self.k > 1:
            return self._selecting_refit(), units, SELECTING_BATCH
        with _parallel.single_blas():
            refit = MixtureRefit(
                data,
                spec_of(estimate, data),
                estimate.params,
                plan.ridge is None,
                plan.maxiter,
                plan.tol,
            )
        return refit, units, _parallel.batch_size(self.nobs, 50_000)

    @lists_options
    def test_homogeneity(
        self,
        reps: int = 499,
        *,
        null: str | None = None,
        n_starts: int = 12,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HomogeneityTest:
        """Test that the effect is the same for everyone, or one group against k.

        Parameters
        ----------
        reps : int
        null : {"randomization", "residual", "normal"}, optional
            "randomization", the default wherever there is a treatment, permutes the arms
            as the trial randomised them. The others ask whether the outcome is a mixture, by
            the likelihood ratio of one subgroup against k (2 if the fit has one). They
            permute the one-group residuals, which keeps their shape, or draw normal ones.
        n_starts : int
            For those two, the starts from which the data and every replicate are
            searched. That search is shorter than the fit's, so the statistic can be a
            little below twice the difference in ``selection``.
        rng, n_jobs, progress
            As for ``bootstrap``.

        Examples
        --------
        >>> res.test_homogeneity(19).pvalue
        0.05
        """
        plan = self._estimate.plan
        k = max(self.k, 2)
        run = Run.checked(rng, n_jobs, progress)
        if null is None:
            null = "randomization" if self._design.treatment_name else "residual"
        if choice("null", null, NULLS) == "randomization":
            return self._randomization_test(reps, run)
        self._require_plain(null)
        self._problem.require_rows(k, plan.variance)
        with _parallel.single_blas():
            statistic = LikelihoodRatio(
                self._problem.unpenalised, Spec(k, plan.variance, plan.ridge or 0.0),
                plan.ridge is None, whole("n_starts", n_starts, 1), plan.maxiter, run.seed,
            )  # fmt: skip
        name = f"Likelihood-ratio test of 1 {self._design.noun} against {k}"
        return self._test(name, statistic, null, whole("reps", reps, 1), 2000, run)

    @property
    def _is_plain(self) -> bool:
        """Whether the rows are independent and equally weighted, with normal errors."""
        design = self._design
        return (
            self._family.has_normal_errors
            and design.weights is None
            and design.clusters is None
            and not design.subjects
        )

    def _require_plain(self, null: str) -> None:
        if self._design.is_selected:
            raise OptionError(
                f"null={null!r} takes the membership terms as given, so it cannot follow "
                "select=True. Use null='randomization', which needs a treatment, or test_k."
            )
        if not self._is_plain:
            raise OptionError(
                f"null={null!r} simulates independent Gaussian rows. With another family, groups, "
                "clusters or weights, use null='randomization', which needs a treatment, or test_k."
            )

    def _test(
        self,
        name: str,
        statistic: Statistic,
        null: str,
        reps: int,
        work: int,
        run: Run,
        df: int | None = None,
    ) -> HomogeneityTest:
        data = self._problem.unpenalised
        batch = _parallel.batch_size(self.nobs, work)
        with _parallel.single_blas():
            of_errors = OfErrors(data, statistic)
            observed = float(of_errors([data.outcome])[0])
            sampler = NullSampler(
                error_source(data, self._layout.variance, null), of_errors, run.seed
            )
        draws = sampler.draws(reps, batch, run)
        return HomogeneityTest(name, str(self.model.formula), null, observed, draws, df)

    @lists_options
    def validate(
        self,
        folds: int = 5,
        *,
        higher_is_better: bool = True,
        alpha: float = 0.05,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Validation:
        """Check, out of sample, that those predicted to benefit most do benefit more.

        The whole fit, with its choices of k, lambda and any selected terms, is repeated without
        each fold, whose patients are then ranked by the effect predicted from baseline covariates.

        Parameters
        ----------
        folds : int
        higher_is_better : bool
            False where a lower outcome is the better one.
        alpha : float
        rng, n_jobs, progress
            As for ``bootstrap``.

        Examples
        --------
        >>> res.validate(higher_is_better=False).gain > 0
        True
        """
        return validate(
            self._problem, self._estimate.plan, whole("folds", folds, 2),
            flag("higher_is_better", higher_is_better), interval_level(alpha),
            Run.checked(rng, n_jobs, progress),
        )  # fmt: skip

    def _facts(self) -> Facts:
        plan = self._estimate.plan
        chosen = f" (by {plan.criterion.upper()})" if len(plan.ks) > 1 else ""
        return [
            (self._design.nouns.capitalize(), f"{self.k}{chosen}"),
            *([("Clusters", int(self._df) + 1)] if self._design.clusters is not None else []),
            *([("Variance", plan.variance)] if self._family.has_identity_link else []),
            ("Log-likelihood", self.llf),
            ("AIC", self.aic),
            ("BIC", self.bic),
            ("ICL", self.icl),
            *self._class_facts(),
            *self._selection_facts(),
        ]

    def _sections(self, frame: pd.DataFrame, alpha: float) -> list[Section]:
        subjects = len(self._design.subject_index)
        titles = {
            g: f"{share * subjects:.1f} subjects expected ({share:.1%})"
            for g, share in enumerate(self._shares, 1)
        }
        return [
            *self._coefficient_sections(frame, alpha, titles),
            *self._extra_sections(alpha),
            self._variance_section(frame),
            self._nuisance_section(frame),
            self._membership_section(frame, alpha),
            *self._search_sections(),
            self._certainty_section(),
        ]

    def _extra_sections(self, alpha: float) -> list[Section]:
        return []

    def _variance_section(self, frame: pd.DataFrame) -> Section:
        rows = []
        for name, row in frame[frame["part"] == "variance"].iterrows():
            personal = self._layout.variance == "random" and name != "sigma2"
            label = f"{name} ({'personal effect' if personal else 'error'})"
            rows.append([label, row["estimate"], row["std_err"], row["estimate"] ** 0.5])
        return Section("Variances", ["", "variance", "std err", "std dev"], rows, [4, 4, 4])

    def _nuisance_section(self, frame: pd.DataFrame) -> Section:
        own = frame[frame["part"].isin(["nuisance", "random"]) & (not self._family.is_censored)]
        rows = [[name, *values] for name, *values in own[["estimate", "std_err"]].itertuples()]
        if "inverse_df" in own.index and (inverse := own.loc["inverse_df", "estimate"]):
            rows.append(
                ["degrees of freedom", 1 / inverse, own.loc["inverse_df", "std_err"] / inverse**2]
            )
        return Section("Other parameters", ["", "estimate", "std err"], rows, [4, 4])

    def _overall(self, alpha: float) -> pd.DataFrame:
        if self._is_plain and self._design.offset is None and not self._design.adjustment:
            return super()._overall(alpha)
        plan = replace(self._estimate.plan, ks=[1], lam=0.0)
        cov_type = self._problem.settle_cov_type(
            self._estimate.cov_type.replace("bootstrap", "observed")
        )
        with _parallel.single_blas():
            estimate = fit_mixture(self._problem, plan, cov_type, [])
        table = MixtureResults(self.model, self._problem, estimate).subgroup_effects(alpha)
        return table.rename(columns={"effect": "estimate"}).set_axis(self._design.contrast_names)

    def _certainty_section(self) -> Section:
        posterior = self.posterior.to_numpy()
        rows: list[list[Cell]] = []
        labels = posterior.argmax(axis=1)
        informed = self._problem.informed
        for g in range(self.k if self.k > 1 else 0):
            rows.append([f"g{g + 1}"])
            for members in ((labels == g), (labels == g) & informed):
                certainty = float(posterior[members, g].mean()) if members.any() else np.nan
                rows[-1] += [int(members.sum()), certainty]
        header = ["", "assigned", "certainty", "treated", "certainty"]
        shown = 3 if informed.all() or self._design.has_classes else 5
        title = f"Mean posterior certainty of those assigned to each {self._design.noun}"
        return Section(
            title, header[:shown], [row[:shown] for row in rows], [0, 3, 0, 3][: shown - 1]
        )

    def plot_certainty(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the posterior probability of the assigned subgroup, by subgroup."""
        from ...report.plots import figures

        posterior = self.posterior.rename_axis(columns=self._design.noun)
        return figures.certainty(posterior, figures.canvas(ax, self._plot_title))
