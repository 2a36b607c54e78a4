"""What ``distal`` returns."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from ...._notes import Note, doubt, listing
from ....errors import DataWarning, SmallSubgroupWarning
from ....regression.distal import ClassMeans
from ....report.summary import Facts, Section, Summary
from ..inference.profiler import Profiler
from ..notes import FEWEST_CLUSTERS
from .variable import OutsideVariable

# A share of a mean's error that is not worth a profile.
NEGLIGIBLE = 1e-3


def imprecision_notes(effective: np.ndarray, classes: pd.Index) -> list[Note]:
    """``effective`` is each class's effective size under the corrected weights."""
    vague = classes[effective < FEWEST_CLUSTERS]
    text = (
        f"{str(classes.name).capitalize()} {listing(vague)}: the fit says so little of who belongs "
        f"there that an outside variable's mean is less precise than one of {FEWEST_CLUSTERS} "
        "known members. Do not rely on it."
    )
    return [doubt(SmallSubgroupWarning, text)] if len(vague) else []


def _first_limits(means: ClassMeans, critical: np.ndarray, profiler: Profiler) -> np.ndarray:
    """How far the fit's own error moves each mean, by its profile likelihood.

    Where classes overlap that likelihood is far from quadratic, and Wald's limits are too near.
    """

    def mean_at(c: int, theta: np.ndarray) -> float:
        return float(means.means_at(theta)[c])

    size = len(means.first_slopes)
    of_theta = Profiler(profiler.surface, np.zeros(size), np.eye(size), profiler.rescale)
    limits = np.tile(means.values, (2, 1))
    for c in np.flatnonzero(means.first_errors > NEGLIGIBLE * np.sqrt(means.cov.diagonal())):
        ends = of_theta.curved_limits(
            partial(mean_at, int(c)),
            means.first_slopes[:, c],
            means.first_errors[c],
            critical[c],
        )
        limits[:, c] = min(*ends, means.values[c]), max(*ends, means.values[c])
    return limits


class Distal:
    """An outside variable by subgroup. Made by ``distal``, never directly.

    Attributes
    ----------
    table : DataFrame
        A row per subgroup: the ``estimate`` of the mean or the risk, its ``std_err``, and
        its ``lower`` and ``upper`` limits.
    statistic : float
        Wald's F for the hypothesis that they are equal; NaN with one subgroup.
    pvalue : float
    nobs : int
        The subjects who have the variable and its covariates.
    notes : list of str
    """

    def __init__(
        self,
        formula: str,
        variable: OutsideVariable,
        means: ClassMeans,
        classes: pd.Index,
        alpha: float,
        profiler: Profiler | None,
        notes: list[Note],
    ) -> None:
        self._formula = formula
        self._variable = variable
        self._cov = means.cov
        self._alpha = alpha
        self._noun = str(classes.name)
        self.nobs = len(variable.seen)
        self.notes = [note.text for note in notes]
        is_risk = variable.event is not None
        critical = means.critical(alpha)
        variances = means.cov.diagonal()
        if profiler is not None:
            variances = means.variances_beside(critical, _first_limits(means, critical, profiler))
        lower, upper = (means.risk_limits if is_risk else means.limits)(critical, variances)
        columns = {
            "estimate": means.values.clip(0, 1) if is_risk else means.values,
            "std_err": np.sqrt(means.cov.diagonal()),
            "lower": lower,
            "upper": upper,
        }
        self.table = pd.DataFrame(columns, classes.rename("subgroup"))
        self.statistic = self.pvalue = np.nan
        if len(classes) > 1:
            cov = means.cov_at_common_risk() if is_risk else means.cov
            self.statistic, df = means.test_of_equality(cov)
            self.pvalue = float(stats.f.sf(self.statistic, len(classes) - 1, df))

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates, from which any contrast's error follows."""
        return pd.DataFrame(self._cov, self.table.index, self.table.index, copy=True)

    def summary(self) -> Summary:
        """Return a printable report."""
        variable = self._variable
        noun = self._noun
        measure = "mean" if variable.event is None else "risk"
        facts: Facts = [("Subjects", self.nobs)]
        facts += [("Event", str(variable.event))] * (variable.event is not None)
        facts += [(f"Equal {measure}s, p-value", f"{self.pvalue:.3g}")] * (len(self.table) > 1)
        header = ["", measure, "std err", f"[{self._alpha / 2:g}", f"{1 - self._alpha / 2:g}]"]
        rows = [[f"{noun} {number}", *values] for number, *values in self.table.itertuples()]
        title = f"{measure.capitalize()} of {variable.name}"
        title += ", averaged over everyone's covariates" * (variable.covariates.size > 0)
        section = Section(title, header, rows, [4, 4, 4, 4])
        subject = f"Formula: {self._formula}"
        return Summary(f"Distal outcome by {noun}", subject, facts, [section], self.notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def distal_notes(variable: OutsideVariable, means: ClassMeans, classes: pd.Index) -> list[Note]:
    if len(classes) == 1:
        return variable.notes
    noun = classes.name
    text = (
        f"The estimates are corrected for doubt about who is in which {noun}, and their errors "
        f"allow for the fit's. They assume that, given the {noun} and the fit's covariates, "
        f"{variable.name!r} is unrelated to the fit's outcome."
    )
    notes = [*variable.notes, Note(text), *imprecision_notes(means.effective, classes)]
    if variable.event is None:
        return notes
    if variable.covariates.size and not means.is_logistic:
        text = "Some log odds run to infinity, so the risks are adjusted by linear regression."
        notes.append(Note(text))
    if len(outside := classes[np.abs(means.values - 0.5) > 0.5 + 1e-6]):
        text = (
            f"The corrected risk of {noun} {listing(outside)} lies outside 0 to 1, and is shown "
            "at that bound. Chance does that to a risk near it; read the interval."
        )
        notes.append(doubt(DataWarning, text))
    return notes
