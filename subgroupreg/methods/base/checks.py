"""What the test of homogeneity and the validation return."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from ...report.summary import Facts, Section, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NULLS = {
    "residual": "The null keeps the shape of the one-group residuals, so skew and heavy tails "
    "alone do not make the p-value small.",
    "normal": "The null has normal errors, so skew or heavy tails alone can make the p-value "
    "small; null='residual' allows for them.",
}


class HomogeneityTest:
    """The outcome of ``test_homogeneity``.

    Attributes
    ----------
    statistic : float
    pvalue : float
        (1 + replicates at least as large) / (1 + reps); with no replicates, ``chi2_pvalue``.
    null_draws : ndarray
        The statistic in each replicate.
    null : str
    reps : int
    df, chi2_pvalue : int and float, or None
        The chi-square limit, where there is one.
    """

    def __init__(
        self,
        name: str,
        formula: str,
        null: str,
        statistic: float,
        draws: np.ndarray,
        df: int | None,
    ) -> None:
        self._name, self._formula = name, formula
        self.statistic, self.null, self.null_draws, self.df = statistic, null, draws, df
        self.reps = len(draws)
        self.chi2_pvalue = None if df is None else float(stats.chi2.sf(statistic, df))
        self.pvalue = float((1 + (draws >= statistic).sum()) / (1 + self.reps))
        if not self.reps and self.chi2_pvalue is not None:
            self.pvalue = self.chi2_pvalue

    def summary(self) -> Summary:
        """Return a printable report."""
        facts: Facts = [
            ("Statistic", self.statistic),
            ("p-value", f"{self.pvalue:.4g}"),
        ]
        notes = ["A small p-value speaks against one group. It does not show that effects differ."]
        if self.reps:
            facts += [("Null", self.null), ("Replicates", self.reps)]
            facts += [("95th percentile of null", float(np.quantile(self.null_draws, 0.95)))]
            notes.append(_NULLS[self.null])
        if self.df is not None:
            facts += [(f"Chi-square({self.df}) p-value", f"{self.chi2_pvalue:.4g}")]
        return Summary(self._name, f"Formula: {self._formula}", facts, [], notes)

    def __repr__(self) -> str:
        return self.summary().as_text()


class Validation:
    """The outcome of ``validate``.

    Attributes
    ----------
    table : DataFrame
        A row for each ``top`` share of patients by predicted benefit: ``n_treated``,
        ``n_control``, the observed treatment-minus-control ``difference``, its
        ``std_err``, ``lower`` and ``upper``, and the ``gain`` over the overall
        difference, signed so that positive is better.
    overall : Series
        The same for all patients.
    gain : float
        The mean of the table's gains.
    scores : Series
        Each patient's effect, as predicted without that patient's fold.
    fold_k : list of int
        The number of subgroups in each fold's fit.
    higher_is_better : bool
    """

    def __init__(
        self,
        outcome: str,
        table: pd.DataFrame,
        scores: pd.Series,
        fold_k: list[int],
        higher_is_better: bool,
        alpha: float,
    ) -> None:
        self._outcome, self._alpha = outcome, alpha
        self.scores, self.fold_k, self.higher_is_better = scores, fold_k, higher_is_better
        self.overall = table.iloc[-1].rename("overall")
        change = table["difference"].iloc[:-1] - self.overall["difference"]
        self.table = table.iloc[:-1].assign(gain=change if higher_is_better else -change)
        self.gain = float(self.table["gain"].mean())

    def summary(self) -> Summary:
        """Return a printable report."""
        limits = [f"[{self._alpha / 2:g}", f"{1 - self._alpha / 2:g}]"]
        header = ["", "treated", "control", "difference", "std err", *limits, "gain"]
        rows = [[f"top {top:.0%}", *values] for top, *values in self.table.itertuples()]
        rows.append(["overall", *self.overall.tolist(), np.nan])
        facts: Facts = [
            ("Better outcomes are", "higher" if self.higher_is_better else "lower"),
            ("Folds", len(self.fold_k)),
            ("Subgroups by fold", ", ".join(map(str, self.fold_k))),
            ("Mean gain", f"{self.gain:.4g}"),
        ]
        title = "Treatment minus control, among those predicted to benefit most"
        notes = [
            "The rows share patients, so they rise and fall together. The intervals take the "
            "rankings as fixed, and the differences are unadjusted, so they need randomised arms."
        ]
        if self.scores.nunique() <= len(self.fold_k):
            notes.append(
                "No fit told patients apart at baseline, so they were ranked at random and any "
                "gain is noise."
            )
        if self.table["difference"].isna().any():
            notes.append("Rows with fewer than two patients in an arm have no difference.")
        section = Section(title, header, rows, [0, 0, 4, 4, 4, 4, 4])
        return Summary(
            "Out-of-sample validation", f"Outcome: {self._outcome}", facts, [section], notes
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the difference against the share selected, beside the overall difference."""
        from ...report import plots

        better = "higher" if self.higher_is_better else "lower"
        label = f"Treatment minus control in {self._outcome}\n({better} is better)"
        return plots.validation(self.table, self.overall["difference"], self._alpha, label, ax)
