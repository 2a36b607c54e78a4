"""The part of an analysis that leads to a decision."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ... import _parallel
from ..._options import Seed, flag, interval_level, jobs, lists_options, number, seed_from, whole
from ..._parallel import Run
from ...decisions.confirmation import patients_needed
from ...decisions.held_out import HeldOut
from ...decisions.rules import Aim, Preference
from ...design.columns.table import Column, Data
from ...errors import OptionError
from ...methods.base.checks import Validation
from ...methods.base.notes import arms_title
from ..decisions import confirm, risk, validate
from ..decisions.confirm import Confirmation
from ..decisions.given import GivenTable, patient_order
from ..decisions.recommend import recommend
from ..decisions.rule import Rule
from ..decisions.thresholds import ThresholdSource, read_thresholds
from ..text.charts import risk_chart
from .findings import Findings
from .predicting import Predicting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Deciding(Predicting):
    _findings: Findings
    _given: GivenTable

    @cached_property
    def _quarters(self) -> risk.Quarters:
        seed = self._diagnostics.seed
        self._require_arms("by_risk")
        with _parallel.single_blas():
            return risk.by_risk(self._trial_data, self._words, seed)

    def _risk_that_matters(self) -> pd.DataFrame | None:
        """``by_risk``, where the effect is a ratio and the absolute effect varies with risk."""
        if not self._words.family.ratio or self._design.arm is None:
            return None
        return self._quarters.table if self._quarters.varies else None

    @property
    def by_risk(self) -> pd.DataFrame:
        """What the arms' patients had in each quarter of baseline risk, lowest first.

        It has ``n``, ``control``, ``treated``, their ``difference`` with ``lower`` and ``upper``,
        and for events ``nnt``, one over the difference's size. Where the effect is a ratio, it has
        that too, and not its logarithm: ``ratio``, ``ratio_lower`` and ``ratio_upper``.

        A patient's risk comes from a model that saw neither the arms nor that patient, or from the
        score that was given as ``risk=``. That adds each quarter's ``score_from`` and ``score_to``.
        """
        return self._quarters.table.copy()

    @property
    def c_statistic(self) -> float:
        """How well the risk of ``by_risk`` ranks the patients within an arm; 0.5 is chance."""
        return self._quarters.c_statistic

    def plot_risk(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the differences of ``by_risk``."""
        from ...report.plots import chart_plot, figures

        chart = risk_chart(self._words, self._quarters.table, self._quarters.overall)
        return chart_plot.draw_chart(chart, figures.canvas(ax, arms_title(self._design)))

    @cached_property
    def _refits(self) -> dict[tuple[int | None, int], HeldOut]:
        return {}

    def _held_out(
        self, folds: int | None, rng: Seed, n_jobs: int | None, progress: bool | None
    ) -> HeldOut:
        seed = self._diagnostics.seed if rng is None else seed_from(rng)
        if folds is not None or self._design.studies is None:
            folds = whole("folds", validate.FOLDS if folds is None else folds, 2)
        if (folds, seed) not in self._refits:
            changes = self._diagnostics.by_period is not None
            self._refits[folds, seed] = validate.refit(
                self._trial_data, changes, folds, Run(seed, jobs(n_jobs), progress)
            )
        return self._refits[folds, seed]

    @lists_options
    def validate(
        self,
        folds: int | None = None,
        *,
        higher_is_better: bool | None = None,
        alpha: float | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Validation:
        """Check, out of sample, that those predicted to benefit most do benefit more.

        The model, with its prognosis and weights, is fitted again without each fold. The
        refits are kept, and ``recommend`` uses the same ones.

        Parameters
        ----------
        folds : int, optional
            By default 5 or, with ``study=``, the studies.
        higher_is_better, alpha, rng : optional
            By default those of the analysis. If it was told no direction, higher is better.
        n_jobs, progress
            As for :func:`analyze`.
        """
        self._require_arms("validate()")
        alpha = self._request.alpha if alpha is None else interval_level(alpha)
        better = self._direction(higher_is_better) is not False
        with _parallel.single_blas():
            held_out = self._held_out(folds, rng, n_jobs, progress)
            return validate.validation(self._trial_data, self._words, held_out, better, alpha)

    @lists_options
    def recommend(
        self,
        threshold: float | Column = 0,
        depth: int | None = 2,
        *,
        budget: float | None = None,
        higher_is_better: bool | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Rule:
        """Find the best simple rule for whom to treat, and its gain in held-out patients.

        Parameters
        ----------
        threshold : float, str, Series or DataFrame
            The benefit, on the outcome's scale, that makes treating worth while. A column gives
            each patient their own, such as another analysis's predicted harm. A DataFrame has a
            column for each arm.
        depth : {2, 1, 0, None}
            The most questions that the rule asks of a patient. None follows the predictions.
        budget : float, optional
            The largest share of the patients to treat, such as 0.2.
        higher_is_better : bool, optional
            It is needed, here or in :func:`analyze`, unless the outcome is a survival time.
        n_jobs, progress
            As for :func:`analyze`.
        """
        model = self._model
        self._require_arms("recommend()")
        aim, source = self._aim(self._required_direction(higher_is_better), threshold, budget)
        self._warn_of_caveat("The rule")
        self._warn_of_overlap("The rule")
        depth = None if depth is None else whole("depth", depth, 0, 2)
        with _parallel.single_blas():
            held_out = self._held_out(None, None, n_jobs, progress)
            return recommend(self._trial_data, self._words, model, held_out, aim, source, depth)

    def _aim(
        self, higher_is_better: bool, threshold: float | Column, budget: float | None
    ) -> tuple[Aim, ThresholdSource | None]:
        sign = 1 if higher_is_better else -1
        if (share := 1.0 if budget is None else number("budget", budget, strictly=True)) > 1:
            raise OptionError(f"budget is a share of the patients, of at most 1, not {budget!r}.")
        if not isinstance(threshold, str) and np.ndim(threshold) == 0:
            common = number("threshold", threshold, -np.inf)
            return Aim(Preference(sign, common), None, share), None
        own, source = read_thresholds(self._design, self._given, threshold)
        return Aim(Preference(sign, 0.0), own[patient_order(self._trial_data)], share), source

    def confirm(self, data: Data, *, randomized: bool | None = None) -> Confirmation:
        """Test on a new trial whether the effects differ as they were predicted to.

        The data need the formula's columns, and those that options such as ``cluster=`` named.
        They are checked as the first trial's were, and may come from new sites. The patients of
        this analysis are refused.

        Parameters
        ----------
        data : DataFrame
        randomized : bool, optional
            Whether the new study was; by default as this one. If not, its propensities are fitted.
        """
        plan = self._request.plan
        randomized = plan.randomized if randomized is None else flag("randomized", randomized)
        if plan.visit is not None:
            raise OptionError(
                "confirm() does not take an analysis with visit=. Put its rule in a column of the "
                "new trial, and give that to subgroup_table with the same visit=."
            )
        with _parallel.single_blas():
            found = self._findings
            return confirm.confirm(
                self._words, self._model, found.named, found.groups, found.split, found.inside,
                data, randomized,
            )  # fmt: skip

    def plan(self, power: float = 0.8) -> float:
        """Return the number of patients with which ``confirm`` succeeds this often.

        That is averaged over the posterior, for a trial like this one, and is ``inf`` where the
        finding is too doubtful for any size to do. It counts the patients who have an outcome.
        """
        if not 0 < number("power", power, strictly=True) < 1:
            raise OptionError(f"power must lie between 0 and 1, not {power!r}.")
        return patients_needed(self._diagnostics.signal, power, self._request.alpha)
