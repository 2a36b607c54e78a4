"""What the test of homogeneity and the validation return."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from ...heterogeneity.permutation import pvalue_of
from ...report.summary import Facts, Section, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MIXTURE = "A small p-value speaks against one group. It does not show that effects differ."
_NULLS = {
    "randomization": "A small p-value shows that the effect differs between patients, beyond what "
    "the varying terms describe. It does not show that the difference comes in groups.",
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
        remarks: Sequence[str] = (),
    ) -> None:
        self._name = name
        self._formula = formula
        self._remarks = remarks
        self.statistic = statistic
        self.null = null
        self.null_draws = draws
        self.df = df
        self.reps = len(draws)
        self.chi2_pvalue = None if df is None else float(stats.chi2.sf(statistic, df))
        self.pvalue = pvalue_of(statistic, draws)
        if not self.reps and self.chi2_pvalue is not None:
            self.pvalue = self.chi2_pvalue

    def summary(self) -> Summary:
        """Return a printable report."""
        facts: Facts = [
            ("Statistic", self.statistic),
            ("p-value", f"{self.pvalue:.4g}"),
        ]
        notes = [] if self.null == "randomization" else [_MIXTURE]
        if self.reps:
            facts += [("Null", self.null), ("Replicates", self.reps)]
            facts += [("95th percentile of null", float(np.quantile(self.null_draws, 0.95)))]
            notes.append(_NULLS[self.null])
        if self.df is not None:
            facts += [(f"Chi-square({self.df}) p-value", f"{self.chi2_pvalue:.4g}")]
        return Summary(self._name, f"Formula: {self._formula}", facts, [], [*notes, *self._remarks])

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
    gain_std_err : float
        Its standard error, with the rankings taken as fixed.
    pvalue : float
        One-sided, against no gain. It adjusts for prognosis, so it is not that of
        ``gain / gain_std_err``.
    scores : Series
        Each patient's effect, as predicted without that patient's fold.
    fold_k : list of int
        The number of subgroups in each fold's fit; 1 for an analysis, which has no latent ones.
    calibration : DataFrame or None
        For each fifth of the predicted difference, lowest first: ``n``, the mean ``predicted``
        and the ``observed`` difference, and its ``lower`` and ``upper``. A mixture has it only
        for a continuous outcome.
    higher_is_better : bool

    Notes
    -----
    With several arms, each is ranked for and compared with the control. ``table`` is
    then indexed by arm too, ``overall`` has a row and ``scores`` a column for each arm,
    and ``gain`` is the mean over the arms.
    """

    def __init__(
        self,
        outcome: str,
        arms: str,
        tables: dict[str, pd.DataFrame],
        scores: pd.DataFrame,
        fold_k: list[int],
        higher_is_better: bool,
        alpha: float,
        gain_std_err: float,
        pvalue: float,
        calibration: dict[str, pd.DataFrame] | None = None,
        has_subgroups: bool = True,
        adjustment: str = "",
    ) -> None:
        self._adjustment = adjustment
        self._calibration = calibration or {}
        self._has_subgroups = has_subgroups
        self.calibration = None
        if calibration:
            self.calibration = pd.concat(calibration, names=["arm"])
            if len(calibration) == 1:
                self.calibration = self.calibration.droplevel("arm")
        self._outcome = outcome
        self._arms = arms
        self._alpha = alpha
        self.fold_k = fold_k
        self.higher_is_better = higher_is_better
        self._at_random = bool((scores.nunique() <= len(fold_k)).all())
        sign = 1 if higher_is_better else -1
        self._overall = pd.DataFrame({arm: table.iloc[-1] for arm, table in tables.items()}).T
        self._tables = {
            arm: table.assign(
                gain=sign * (table["difference"] - table["difference"].iloc[-1])
            ).iloc[:-1]
            for arm, table in tables.items()
        }
        if len(tables) == 1:
            self.table = next(iter(self._tables.values()))
            self.overall = self._overall.iloc[0].rename("overall")
            self.scores = scores.iloc[:, 0].rename("effect")
        else:
            self.table = pd.concat(self._tables, names=["arm"])
            self.overall = self._overall.rename_axis("arm")
            self.scores = scores
        self.gain = float(self.table["gain"].mean())
        self.gain_std_err = float(gain_std_err)
        self.pvalue = pvalue

    def summary(self) -> Summary:
        """Return a printable report."""
        limits = [f"[{self._alpha / 2:g}", f"{1 - self._alpha / 2:g}]"]
        header = ["", "treated", "control", "difference", "std err", *limits, "gain"]
        sections = []
        for arm, table in self._tables.items():
            rows = [[f"top {top:.0%}", *values] for top, *values in table.itertuples()]
            rows.append(["overall", *self._overall.loc[arm].tolist(), np.nan])
            which = arm if len(self._tables) > 1 else "Treatment"
            title = f"{which} minus control, among those predicted to benefit most"
            sections.append(Section(title, header, rows, [0, 0, 4, 4, 4, 4, 4]))
        for arm, table in self._calibration.items():
            rows = [[f"fifth {number}", *values] for number, *values in table.itertuples()]
            which = arm if len(self._tables) > 1 else "the difference"
            title = f"Calibration of {which}, by its prediction"
            sections.append(
                Section(
                    title, ["", "patients", "predicted", "observed", *limits], rows, [0, 4, 4, 4, 4]
                )
            )
        facts: Facts = [
            ("Better outcomes are", "higher" if self.higher_is_better else "lower"),
            ("Folds", len(self.fold_k)),
            *(
                [("Subgroups by fold", ", ".join(map(str, self.fold_k)))]
                if self._has_subgroups
                else []
            ),
            ("Mean gain", f"{self.gain:.4g}"),
            ("Its std err", f"{self.gain_std_err:.4g}"),
            ("One-sided p-value", f"{self.pvalue:.3g}"),
        ]
        notes = [
            "The rows share patients, so they rise and fall together. The intervals take the "
            "rankings as fixed, and the differences are "
            + (self._adjustment or "unadjusted, so they need randomised arms."),
            "The p-value adjusts for prognosis, and allows for the folds ranking each other.",
        ]
        if self._at_random:
            notes.append(
                "No fit told patients apart at baseline, so they were ranked "
                f"{'by lot' if self._adjustment else 'at random'} and any "
                "gain is noise."
            )
        if self.table["difference"].isna().any():
            notes.append("Rows with fewer than two patients in an arm have no difference.")
        return Summary(
            "Out-of-sample validation",
            f"Outcome: {self._outcome}. {self._arms}",
            facts,
            sections,
            notes,
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the difference against the share selected, beside the overall difference."""
        from ...report.plots import figures

        better = "higher" if self.higher_is_better else "lower"
        label = f"Treatment minus control in {self._outcome}\n({better} is better)"
        return figures.validation(
            self._tables,
            self._overall["difference"],
            self._alpha,
            label,
            figures.canvas(ax, self._arms),
        )
