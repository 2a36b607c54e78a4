"""Results of pairwise fusion."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd
from scipy.special import entr, softmax

from ... import _parallel
from ..._notes import Note
from ..._options import Seed, choice, lists_options
from ..._parallel import Run
from ...design.columns.table import Data, Table
from ...design.encoder import NewRows
from ...engines.bootstrap import OneByOne, Refit
from ...engines.classification import FirstStep
from ...engines.criteria import Criteria
from ...engines.fusion.choice import FusionPlan
from ...engines.fusion.refine import subject_posterior
from ...engines.fusion.resample import Remaximise, Repartition
from ...engines.mixing import Mixing
from ...errors import OptionError
from ...report.summary import Facts, Section
from ...storage.schema import Classes
from ..base.checks import HomogeneityTest
from ..base.counting.results import CountTest
from ..base.inference import classified
from ..base.inference.estimates import combine
from ..base.inference.profiler import Profiler
from ..base.notes import FEWEST_CLUSTERS
from ..base.results import subgroup_labels
from ..base.subgroups import SubgroupResults
from .counting import fusion_count_test
from .estimate import FusionEstimate
from .likelihood import fusion_likelihood, in_likelihood, user_panel
from .problem import FusionProblem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SHOWN = 20


class FusionResults(SubgroupResults):
    """Results of :class:`~subgroupreg.PairwiseFusion`."""

    _title = "Pairwise fusion"
    _estimate: FusionEstimate
    _problem: FusionProblem
    _method = "fusion"
    _records: ClassVar[Classes] = {
        "fusion plan": FusionPlan,
        "fusion estimate": FusionEstimate,
        "mixing": Mixing,
    }

    @property
    def _membership_names(self) -> list[str]:
        return self._design.membership_names if self._estimate.has_logit else []

    @property
    def _own(self) -> np.ndarray:
        return self._estimate.labels[self._design.subject]

    @property
    def _weights(self) -> np.ndarray:
        if self._estimate.mixing:
            return self._evaluated[0][self._design.subject]
        return 1.0 * (self._own[:, None] == np.arange(self.k))

    @property
    def _sizes(self) -> np.ndarray:
        labels = self._estimate.labels
        return np.bincount(labels[labels >= 0])

    @property
    def _shares(self) -> np.ndarray:
        if self._estimate.mixing:
            return super()._shares
        return self._sizes / self._sizes.sum()

    @property
    def _mixing(self) -> Mixing:
        """For the refit on the labels, the mixture that it implies."""
        estimate = self._estimate
        if estimate.mixing:
            return estimate.mixing
        params = estimate.params
        sizes = self._sizes
        if not estimate.has_logit:
            params = np.append(params, np.log(sizes[:-1] / sizes[-1]))
        return Mixing(params, estimate.error_variance, estimate.error_df, rho=0.0, ridge=0.0)

    def _moved_to(self, params: np.ndarray) -> FusionEstimate:
        mixing = self._estimate.mixing
        mixing = mixing and replace(mixing, params=np.append(params, mixing.params[len(params) :]))
        return replace(self._estimate, params=params, mixing=mixing)

    def _prior(self, rows: int, membership: np.ndarray | None) -> np.ndarray:
        """Rows x subgroups. ``membership`` is needed only with a membership part."""
        layout = self._layout
        params = self._mixing.params
        if self._estimate.has_logit:
            assert membership is not None
            return layout.prior(params, membership)
        return np.tile(softmax(np.append(params[layout.varying.stop :], 0)), (rows, 1))

    @property
    def _coefs(self) -> np.ndarray:
        """Regressors x subgroups."""
        layout = self._layout
        params = self._estimate.params
        return np.vstack([np.tile(params[: layout.p, None], self.k), layout.effects(params).T])

    @cached_property
    def _evaluated(self) -> tuple[np.ndarray, np.ndarray]:
        """Each subject's posterior and log-likelihood."""
        design = self._design
        resid = design.outcome[:, None] - combine(design.regressors, self._coefs)
        prior = self._prior(design.nobs, design.membership)
        return subject_posterior(resid, design.subject, prior, self._mixing)

    @property
    def posterior(self) -> pd.DataFrame:
        """Each subject's probability of each subgroup, given its outcome."""
        return pd.DataFrame(self._evaluated[0], self._design.subject_index, self._groups, copy=True)

    @property
    def _criteria(self) -> Criteria:
        estimate = self._estimate
        posterior, logliks = self._evaluated
        has_rho = estimate.mixing is not None and len(logliks) < self.nobs
        nuisances = 1 + (estimate.plan.loss != "l2") + has_rho
        size = len(self._mixing.params) - int((~estimate.active).sum()) + nuisances
        return Criteria.of(float(logliks.sum()), size, float(entr(posterior).sum()), len(logliks))

    def _new_profiler(self) -> Profiler | None:
        estimate = self._estimate
        if (mixing := estimate.mixing) is None:
            return None
        kept = in_likelihood(estimate, len(mixing.params))
        # From the likelihood's parameters to those that are reported.
        report = np.eye(len(kept))[: len(estimate.params), kept]
        with _parallel.single_blas():
            surface, offset, matrix = fusion_likelihood(self._design, estimate).surface(
                replace(mixing, params=mixing.params[kept]), self._ordering @ report, self._seed
            )
        return Profiler(surface, report @ offset, report @ matrix, estimate.cov_type != "observed")

    def _first_step(self, term: str | None) -> tuple[FirstStep | None, pd.Index]:
        estimate = self._estimate
        if (mixing := estimate.mixing) is None:
            return None, self._groups
        own = replace(mixing, params=mixing.params[in_likelihood(estimate, len(mixing.params))])
        return fusion_likelihood(self._design, estimate).first_step(own), self._groups

    def _count_test(self) -> tuple[CountTest, int]:
        return fusion_count_test(self._design, self._estimate), self.k

    @property
    def _too_few(self) -> np.ndarray:
        few = np.zeros(self._layout.size, bool)
        if self._design.subjects and self._estimate.cov is not None:
            few[self._layout.varying] = (self._sizes < FEWEST_CLUSTERS).repeat(self._layout.q)
        return few

    @property
    def _untestable(self) -> np.ndarray:
        return np.append(~self._estimate.active, np.zeros(self._layout.size - self._layout.p, bool))

    @property
    def _criterion_column(self) -> str:
        scored = self._estimate.selection["bic"].notna().any()
        return "bic" if self._estimate.plan.criterion == "mixture" and scored else "mbic"

    @property
    def _fitted(self) -> np.ndarray:
        return self._estimate.fitted

    @property
    def labels(self) -> pd.Series:
        """Each subject's subgroup; missing where all its varying terms are zero."""
        return subgroup_labels(self._estimate.labels, 1, self._design.subject_index)

    def _row_labels(self, term: str | None) -> pd.Series:
        return subgroup_labels(self._own, 1, self._design.index)

    @property
    def individual_params(self) -> pd.DataFrame:
        """A row per subject: its subgroup's refit or, unrefined, the penalised solution."""
        estimate = self._estimate
        labels = self._estimate.labels
        values = np.where(
            labels[:, None] < 0, np.nan, self._layout.effects(estimate.classified)[labels]
        )
        if not (estimate.plan.refine or estimate.plan.early_stop):
            values[estimate.path_subjects] = estimate.path_coefs[estimate.chosen_point]
        return pd.DataFrame(values, self._design.subject_index, self._design.varying_names)

    @property
    def lam(self) -> float:
        """The lambda whose partition was chosen, or was the start for the refined one."""
        plan = self._estimate.plan
        at = self._estimate.chosen_point
        return plan.lams[at] if plan.lams else float(self._estimate.path["lam"].iloc[at])

    @property
    def select_lam(self) -> float | None:
        """The lambda on the shared coefficients; None without ``select``."""
        return self._estimate.select_lam

    @property
    def loss_scale(self) -> float:
        """The robust scale of the one-group fit, which is the robust losses' unit on the path."""
        return self._estimate.loss_scale

    @property
    def path(self) -> pd.DataFrame:
        """A row per ``lam``: ``k``, ``objective``, ``mbic``, ``iterations`` and ``converged``."""
        return self._estimate.path.copy()

    def path_params(self, term: str | None = None) -> pd.Series | pd.DataFrame:
        """Return the penalised estimates of one term along the path.

        Returns
        -------
        DataFrame or Series
            A row per lambda, with a column for each subject on the path if the term varies.

        Examples
        --------
        >>> fit = sgr.fit("y ~ z1 + z2 + z3 + z4 | x1", sgr.datasets.simulate_fusion(), "fusion")
        >>> fit.path_params("x1").shape == (len(fit.path), 200)
        True
        """
        estimate = self._estimate
        design = self._design
        lams = pd.Index(estimate.path["lam"])
        if term in design.shared_names:
            return pd.Series(
                estimate.path_shared[:, design.shared_names.index(term)], lams, copy=True
            )
        order = np.argsort(estimate.path_subjects)
        values = estimate.path_coefs[:, order, design.varying_names.index(self._term(term))]
        return pd.DataFrame(values, lams, self._design.subject_index[estimate.path_subjects[order]])

    def predict(self, data: Data = None, which: str = "mean") -> pd.Series | pd.DataFrame:
        """Predict for new rows, or for the fitted ones.

        Without ``data``, each fitted subject keeps its subgroup, and so does a row of ``data``
        whose ``groups`` id was fitted. Any other row of ``data`` is a new patient, who gets the
        membership model's probabilities or, without one, the subgroups' shares.

        Parameters
        ----------
        data : DataFrame, optional
            Rows with a missing value come back as NaN.
        which : {"mean", "effect", "membership", "posterior"}
            As for the mixtures. For new patients, "effect" and "membership" need a
            membership part in the formula. "posterior" uses the outcome, not the label.

        Examples
        --------
        >>> fit = sgr.fit("y ~ age | CA | age + bPB", calcium, "fusion")
        >>> bool(fit.predict({"age": [0.0], "bPB": [-1.0]}, "effect").iloc[0] < 0)
        True
        """
        needs = {
            "mean": ["shared", "varying"],
            "effect": ["effect"],
            "membership": [],
            "posterior": ["outcome", "shared", "varying"],
        }
        parts = (
            needs[choice("which", which, tuple(needs))] + ["membership"] * self._estimate.has_logit
        )
        new, subject, own = self._rows_and_labels(data, parts)
        prior = self._prior(len(new.rows), new.parts.get("membership"))
        coefs = self._coefs
        if not self._estimate.has_logit and self.k > 1 and which in ("effect", "membership"):
            if data is not None and (own < 0).any():
                raise OptionError(
                    "Without a membership part nothing says which subgroup a new patient is in, "
                    f"so which={which!r} cannot be given. predict can give which='mean' (averaged "
                    "over the subgroups) and which='posterior' (from the outcome). To score new "
                    "patients, fit 'outcome ~ shared | varying | baseline covariates'."
                )
            prior = np.where(own[:, None] < 0, np.nan, own[:, None] == np.arange(self.k))
        if which == "membership":
            return self._spread(new, prior, self._groups)

        weights = np.where(own[:, None] < 0, prior, own[:, None] == np.arange(self.k))
        if which == "effect":
            values = combine(new.parts["effect"], coefs)
            weighted = np.where(weights[:, None] == 0, 0, values * weights[:, None])
            return self._spread(new, weighted.sum(axis=2), self._effect_columns)
        means = combine(np.column_stack([new.parts["shared"], new.parts["varying"]]), coefs)
        if which == "mean":
            weighted = np.where(weights == 0, 0, means * weights)
            return self._spread(new, weighted.sum(axis=1), self._design.outcome_name)
        if not len(new.rows):
            return self._spread(new, prior, self._groups)
        posterior = subject_posterior(new.outcome[:, None] - means, subject, prior, self._mixing)[0]
        return self._spread(new, posterior[subject], self._groups)

    def _rows_and_labels(
        self, data: Data, parts: list[str]
    ) -> tuple[NewRows, np.ndarray, np.ndarray]:
        """The rows, a number for each row's subject, and its fitted label or -1."""
        subjects = self._design.subjects
        if data is None:
            return self._design.encode(None, parts), self._design.subject, self._own
        if subjects is None or not Table(data).offers(subjects.ids.name):
            new = self._design.encode(data, parts)
            return new, np.arange(len(new.rows)), np.full(len(new.rows), -1)
        new = self._design.encode(data, parts, (subjects.ids.name,))
        ids = new.labels[subjects.ids.name]
        at = subjects.positions(ids)
        return new, pd.factorize(ids)[0], np.where(at < 0, -1, self._estimate.labels[at])

    @property
    def _seed(self) -> int:
        return self._estimate.plan.seed

    @lists_options
    def test_homogeneity(
        self,
        reps: int = 499,
        *,
        null: str = "randomization",
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HomogeneityTest:
        """Test that the effect is the same for everyone, by permuting the arms.

        Parameters
        ----------
        reps : int
        null : {"randomization"}
        rng, n_jobs, progress
            As for ``bootstrap``.

        Examples
        --------
        >>> sgr.fit("y ~ age | CA | bPB", calcium, "fusion").test_homogeneity(19).pvalue
        0.05
        """
        choice("null", null, ("randomization",))
        return self._randomization_test(reps, Run.checked(rng, n_jobs, progress))

    def _refitter(self) -> tuple[Refit, int, int]:
        estimate = self._estimate
        design = self._design
        if estimate.cov is None:
            raise OptionError(f"{estimate.k} subgroups are too many to bootstrap; raise lam.")
        with _parallel.single_blas():
            data = self._problem.standardised(estimate.plan)
        membership = design.by_subject(self._design.membership)[data.subjects]
        plan = replace(data.standard_plan(estimate.plan), ks=[estimate.k])
        labels = estimate.labels[data.subjects]
        subjects = data.sample.panel.subjects
        if estimate.mixing:
            every = np.ones(len(estimate.active), bool)
            panel = user_panel(design, every, data.rows, data.sample.panel.subject)
            climb = Remaximise(
                data, plan, panel, membership, labels, estimate.mixing, len(estimate.params)
            )
            return OneByOne(climb), subjects, 5
        has_logit = estimate.has_logit and estimate.k > 1
        refit = Repartition(
            data, plan, labels, membership if has_logit else None, ~np.isnan(estimate.params)
        )
        return OneByOne(refit), subjects, 1

    def _notes(self) -> list[Note]:
        return super()._notes() + self._estimate_notes()

    def _estimate_notes(self) -> list[Note]:
        notes = []
        estimate = self._estimate
        if (dropped := int((~estimate.active).sum())) > 0:
            notes.append(
                Note(f"Selection dropped {dropped} shared covariates, which are not shown.")
            )
        if self.k > MOST_SHOWN:
            notes.append(Note(f"Only the {MOST_SHOWN} largest subgroups are shown."))
        if self.k > 1:
            notes.append(Note(classified.LIKELIHOOD if estimate.mixing else classified.BIASED))
        if self.cov_type == "conditional" and self.k > 1:
            text = "Standard errors are conditional on the partition, and so are too small."
            notes.append(Note(text))
        if self.cov_type == "conditional" and self._design.subjects:
            notes.append(Note("Standard errors are clustered by subject."))
        return notes

    def _facts(self) -> Facts:
        plan = self._estimate.plan
        facts: Facts = [
            ("Subgroups", self.k),
            ("Criterion", plan.criterion if len(self._estimate.selection) > 1 else "none"),
            ("Penalty", plan.penalty),
            ("Loss", plan.loss),
            ("Lambda", f"{self.lam:.4g}"),
            ("Refined", "yes" if plan.refine else "no"),
        ]
        facts += [("Selection", plan.select)] if plan.select else []
        if (mixing := self._estimate.mixing) is None:
            return [*facts, ("Estimates", "classified")] if self.k > 1 else facts
        facts += [("Estimates", "likelihood"), ("Error scale", mixing.variance**0.5)]
        facts += [("Degrees of freedom of t", f"{mixing.df:.3g}")] if mixing.df else []
        facts += [("Rho", mixing.rho)] if self._estimate.cov_type == "cluster" else []
        return [*facts, ("Log-likelihood", self.llf), ("BIC", self.bic)]

    def _sections(self, frame: pd.DataFrame, alpha: float) -> list[Section]:
        sizes = self._sizes
        shares = self._shares
        shown = np.sort(np.argsort(-sizes, kind="stable")[:MOST_SHOWN])
        titles = {int(g) + 1: f"{sizes[g]} subjects ({shares[g]:.1%})" for g in shown}
        if self._estimate.mixing:
            titles = {
                int(g) + 1: f"{shares[g]:.1%} of subjects ({sizes[g]} labelled)" for g in shown
            }
        frame = frame[~self._untestable]
        sections = self._coefficient_sections(frame, alpha, titles)
        return [*sections, self._membership_section(frame, alpha)]

    def plot_path(self, term: str | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the fusiongram: each subject's coefficient against lambda."""
        from ...report.plots import figures

        term = self._term(term)
        estimate = self._estimate
        labels = estimate.labels[np.sort(estimate.path_subjects)] + 1
        return figures.fusion_path(
            self.path_params(term), labels, self.lam, term, figures.canvas(ax, self._plot_title)
        )
