"""Results of the two mixture models."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import softmax

from ... import _parallel
from ..._options import Seed, choice, flag, interval_level, lists_options, seed_from, whole
from ...design.columns import Data
from ...design.encoder import NewRows
from ...engines.mixture.choice import Plan
from ...engines.mixture.data import Spec
from ...engines.mixture.homogeneity import LikelihoodRatio, OfErrors, Statistic, error_source
from ...engines.mixture.layout import expected_effects, mean_gradient
from ...engines.mixture.resample import MixtureRefit
from ...errors import OptionError
from ...evidence.bootstrap import Refit
from ...evidence.simulated_null import NullSampler
from ...families.gaussian import GAUSSIAN
from ...report.summary import Cell, Facts, Section
from ...storage.schema import Classes
from ..base.checks import HomogeneityTest, Validation
from ..base.subgroups import SubgroupResults
from .estimate import MixtureEstimate
from .problem import MixtureProblem
from .validation import validate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NULLS = ("randomization", "residual", "normal")


class MixtureResults(SubgroupResults):
    """Results of :class:`~subgroupreg.SubgroupEffects`."""

    _title = "Subgroup-effects model"
    _estimate: MixtureEstimate
    _problem: MixtureProblem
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
        mask, part = np.zeros(self._layout.size, bool), self._layout.effect_variance
        mask[part] = self._estimate.params[part] == 0
        return mask

    @property
    def _criterion_column(self) -> str:
        return self._estimate.plan.criterion

    def _criterion(self, name: str) -> float:
        table = self._estimate.selection
        return float(table.loc[table["selected"], name].iloc[0])

    @property
    def llf(self) -> float:
        """The log-likelihood, without any penalty."""
        return self._criterion("llf")

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return self._criterion("aic")

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return self._criterion("bic")

    @property
    def icl(self) -> float:
        """BIC plus the entropy, once, as Zhou et al. (2022) define it; others add it twice."""
        return self._criterion("icl")

    @property
    def entropy(self) -> float:
        """The sum over subjects of the posterior's entropy."""
        return self._criterion("entropy")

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
        """The error variance; a Series by subgroup under ``variance="unequal"``."""
        values = self._estimate.params[self._layout.scale]
        if self._layout.variance == "unequal":
            return pd.Series(values, self._groups, name="scale", copy=True)
        return float(values[0])

    @property
    def effect_variance(self) -> pd.Series:
        """The variance of personal effects in each subgroup; 0 unless ``variance="random"``."""
        values = self._estimate.params[self._layout.effect_variance]
        return pd.Series(values if len(values) else 0.0, self._groups, name="variance", copy=True)

    @property
    def posterior(self) -> pd.DataFrame:
        """Each subject's probability of each subgroup, given its outcome."""
        return pd.DataFrame(self._estimate.posterior, self._design.index, self._groups, copy=True)

    @property
    def labels(self) -> pd.Series:
        """Each subject's most probable subgroup."""
        best = self._estimate.posterior.argmax(axis=1) + 1
        return pd.Series(best, self._design.index, name="subgroup")

    def _row_labels(self, term: str | None) -> pd.Series:
        return self.labels

    def _row_weights(self, term: str | None) -> pd.DataFrame:
        return self.posterior.reset_index(drop=True)

    def _components(self, parts: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Prior probabilities and means, rows x subgroups."""
        layout, params = self._layout, self._estimate.params
        prior = layout.prior(params, parts["membership"])
        return prior, layout.linear(params, parts["shared"], parts["varying"])

    def _nuisance(self, treatment: np.ndarray) -> np.ndarray:
        exposure = (treatment**2).sum(axis=1, keepdims=True)
        return np.asarray(self.scale) + exposure * self.effect_variance.to_numpy()

    @property
    def _fitted(self) -> np.ndarray:
        return self.predict().to_numpy()

    @property
    def _standard_resid(self) -> np.ndarray:
        design = self._design
        prior, means = self._components(vars(design))
        return GAUSSIAN.normal_scores(
            design.outcome[:, None], means, self._nuisance(design.treatment), prior
        )

    def predict(
        self, data: Data = None, which: str = "mean", *, alpha: float | None = None
    ) -> pd.Series | pd.DataFrame:
        """Predict for new patients, or for the fitted ones.

        Parameters
        ----------
        data : DataFrame, optional
            Rows with a missing value come back as NaN.
        which : {"mean", "effect", "membership", "posterior"}
            The expected outcome; the expected treatment effect, from baseline
            covariates alone; the prior probabilities of the subgroups; or those
            given the outcome.
        alpha : float, optional
            With "effect", also give delta-method confidence intervals at this
            level. They cover the expected effect, not the patient's own.

        Returns
        -------
        Series or DataFrame
            With the index of ``data``. Several arms give a column each.

        Examples
        --------
        >>> patient = {"age": [0.0], "bDCA": [0.0], "bPB": [-1.0]}
        >>> list(res.predict(patient, "effect", alpha=0.05))
        ['effect', 'std_err', 'lower', 'upper']
        """
        needs = {
            "mean": ["shared", "varying", "membership"],
            "effect": ["effect", "membership"],
            "membership": ["membership"],
            "posterior": ["outcome", "shared", "varying", "membership", "treatment"],
        }
        new = self._design.encode(data, needs[choice("which", which, tuple(needs))])
        if alpha is not None and which != "effect":
            raise OptionError("Intervals (alpha=) are offered for which='effect' only.")
        layout, params, parts = self._layout, self._estimate.params, new.parts
        if which == "effect":
            return self._predict_effect(new, alpha)
        logits = parts["membership"] @ layout.logits(params).T
        if which == "membership":
            return self._spread(new, softmax(logits, axis=1), self._groups)
        prior, means = self._components(parts)
        if which == "mean":
            return self._spread(new, (prior * means).sum(axis=1), self._design.outcome_name)
        logits += GAUSSIAN.log_density(
            new.outcome[:, None], means, self._nuisance(parts["treatment"])
        )
        return self._spread(new, softmax(logits, axis=1), self._groups)

    def _predict_effect(self, new: NewRows, alpha: float | None) -> pd.Series | pd.DataFrame:
        layout, effect, membership = self._layout, new.parts["effect"], new.parts["membership"]
        prior, effects = expected_effects(layout, self._estimate.params, effect, membership)
        mean = np.einsum("ik,ick->ic", prior, effects)
        if alpha is None:
            return self._spread(new, mean, self._effect_columns)

        rows, arms = mean.shape
        error = self._delta_error(
            mean_gradient(layout, prior, effects, effect[:, :, None], membership)
        )
        reach = stats.norm.isf(interval_level(alpha) / 2) * error
        table = np.stack([mean, error, mean - reach, mean + reach], axis=2).reshape(rows, 4 * arms)
        columns = pd.Index(["effect", "std_err", "lower", "upper"])
        if arms > 1:
            columns = pd.MultiIndex.from_product([self._design.contrast_names, columns])
        return self._spread(new, table, columns)

    def _refitter(self) -> tuple[Refit, int, int]:
        estimate, plan, data = self._estimate, self._estimate.plan, self._problem.data
        reference = estimate.reference_variance / data.outcome_scale**2
        spec = Spec(self.k, plan.variance, estimate.ridge, estimate.lam, reference)
        with _parallel.single_blas():
            refit = MixtureRefit(
                data, spec, estimate.params, plan.ridge is None, plan.maxiter, plan.tol
            )
        return refit, self.nobs, _parallel.batch_size(self.nobs, 50_000)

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
            "randomization", the default wherever there is a treatment, deals the arms
            again as the trial did. The others ask whether the outcome is a mixture, by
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
        plan, k, seed = self._estimate.plan, max(self.k, 2), seed_from(rng)
        if null is None:
            null = "randomization" if self._design.treatment_name else "residual"
        if choice("null", null, NULLS) == "randomization":
            return self._randomization_test(reps, seed, n_jobs, progress)
        self._problem.require_rows(k, plan.variance)
        with _parallel.single_blas():
            statistic = LikelihoodRatio(
                self._problem.unpenalised, Spec(k, plan.variance, plan.ridge or 0.0),
                plan.ridge is None, whole("n_starts", n_starts, 1), plan.maxiter, seed,
            )  # fmt: skip
        name = f"Likelihood-ratio test of 1 subgroup against {k}"
        return self._test(
            name, statistic, null, whole("reps", reps, 1), seed, 2000, n_jobs, progress
        )

    def _test(
        self,
        name: str,
        statistic: Statistic,
        null: str,
        reps: int,
        seed: int,
        work: int,
        n_jobs: int | None,
        progress: bool | None,
        df: int | None = None,
    ) -> HomogeneityTest:
        data, batch = self._problem.unpenalised, _parallel.batch_size(self.nobs, work)
        with _parallel.single_blas():
            of_errors = OfErrors(data, statistic)
            observed = float(of_errors([data.outcome])[0])
            sampler = NullSampler(error_source(data, self._layout.variance, null), of_errors, seed)
        draws = sampler.draws(reps, batch, n_jobs, progress)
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

        The whole fit, with its choice of k and lambda, is repeated without each fold,
        whose patients are then ranked by the effect predicted from baseline covariates.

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
            flag("higher_is_better", higher_is_better), interval_level(alpha), seed_from(rng),
            n_jobs, progress,
        )  # fmt: skip

    def _facts(self) -> Facts:
        plan = self._estimate.plan
        chosen = f" (by {plan.criterion.upper()})" if len(plan.ks) > 1 else ""
        return [
            ("Subgroups", f"{self.k}{chosen}"),
            ("Variance", plan.variance),
            ("Log-likelihood", self.llf),
            ("AIC", self.aic),
            ("BIC", self.bic),
            ("ICL", self.icl),
        ]

    def _sections(self, frame: pd.DataFrame, alpha: float) -> list[Section]:
        sizes = self._estimate.posterior.sum(axis=0)
        titles = {
            g: f"{size:.1f} subjects expected ({size / self.nobs:.1%})"
            for g, size in enumerate(sizes, 1)
        }
        return [
            *self._coefficient_sections(frame, alpha, titles),
            *self._extra_sections(alpha),
            self._variance_section(frame),
            self._membership_section(frame, alpha),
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

    def _certainty_section(self) -> Section:
        posterior = self._estimate.posterior
        rows: list[list[Cell]] = []
        labels, informed = posterior.argmax(axis=1), self._design.varying.any(axis=1)
        for g in range(self.k if self.k > 1 else 0):
            rows.append([f"g{g + 1}"])
            for members in ((labels == g), (labels == g) & informed):
                certainty = float(posterior[members, g].mean()) if members.any() else np.nan
                rows[-1] += [int(members.sum()), certainty]
        header = ["", "assigned", "certainty", "treated", "certainty"]
        shown = 3 if informed.all() else 5
        title = "Mean posterior certainty of those assigned to each subgroup"
        return Section(
            title, header[:shown], [row[:shown] for row in rows], [0, 3, 0, 3][: shown - 1]
        )

    def plot_certainty(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the posterior probability of the assigned subgroup, by subgroup."""
        from ...report import plots

        return plots.certainty(self.posterior, plots.canvas(ax, self._arms))
