"""What the results of every method offer."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._notes import Note, listing
from .._options import choice
from ..design.encoder import NewRows
from ..errors import OptionError
from ..inference.bootstrap import Draws
from . import profile, storage
from .estimates import COLUMNS, Estimates
from .summary import Section, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..models.base import Model


class Results(Estimates):
    """The estimates of one fit. Made by ``fit``, never directly.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    _title = ""
    # Whether subgroups belong to single terms, and not to the treatment as a whole.
    _effects_by_term = False

    def __init__(self, model: "Model", estimate: Any, draws: Draws | None = None) -> None:
        self.model = model
        self._estimate = estimate
        self._draws = draws
        self._design = model._design

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula!r}, k={self.k}, nobs={self.nobs}>"

    # What each method supplies.

    def _facts(self) -> list[tuple[str, Any]]:
        raise NotImplementedError

    def _sections(self, frame: pd.DataFrame, alpha: float) -> list[Section]:
        raise NotImplementedError

    def _row_labels(self, term: str | None) -> pd.Series:
        """Each row's subgroup."""
        raise NotImplementedError

    def _effects(self, alpha: float) -> pd.DataFrame:
        """The forest plot's rows: ``subgroup``, ``term``, ``share`` and the usual columns."""
        raise NotImplementedError

    @property
    def _fitted(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def _criterion_column(self) -> str:
        raise NotImplementedError

    # Estimates.

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.nobs

    @property
    def k(self) -> Any:
        """The number of subgroups."""
        return self._estimate.k

    @property
    def converged(self) -> bool:
        """Whether the reported fit reached a proper solution."""
        return self._estimate.converged

    @property
    def selection(self) -> pd.DataFrame:
        """A row for each candidate tried, with its criteria."""
        return self._estimate.selection.copy()

    @property
    def shared_params(self) -> pd.Series:
        """The coefficients that hold for everyone."""
        return self.params.iloc[: len(self._design.shared_names)]

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row; in a mixture, weighted by the prior probabilities."""
        return pd.Series(
            self._fitted, self._design.index, name=self._design.outcome_name, copy=True
        )

    @property
    def resid(self) -> pd.Series:
        """The outcome less ``fittedvalues``."""
        return self._design.outcome - self.fittedvalues

    @property
    def notes(self) -> list[str]:
        """The remarks that end the summary."""
        return [note.text for note in self._notes()]

    def _notes(self) -> list[Note]:
        return [*self._estimate.notes, *self._design.notes, *self._bootstrap_notes()]

    # Reports.

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a tidy table with a row for each parameter.

        Returns
        -------
        DataFrame
            Columns ``part``, ``subgroup``, ``term``, ``estimate``, ``std_err``,
            ``z``, ``pvalue``, ``lower`` and ``upper``.

        Examples
        --------
        >>> res.summary_frame().loc["g1.CA", ["part", "term"]].tolist()
        ['varying', 'CA']
        """
        labels = pd.DataFrame(self._parameters(), columns=["part", "subgroup", "term"])
        frame = labels.astype({"subgroup": "Int64"}).join(self._table(alpha))
        return frame.set_axis(self._names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the report, which prints as text and converts to HTML, LaTeX or CSV.

        Examples
        --------
        >>> max(map(len, res.summary().as_text().splitlines()))
        80
        """
        design, frame = self._design, self.summary_frame(alpha)
        facts: list[tuple[str, Any]] = [("Outcome", design.outcome_name)]
        facts += [("Treatment", design.treatment_name)] if design.treatment_name else []
        facts += [("Reference level", design.reference)] if design.reference is not None else []
        facts += [("Observations", self.nobs)]
        facts += [("Rows dropped (missing)", design.rows_given - self.nobs)]
        facts += [("Subjects", len(design.subjects.ids))] if design.subjects else []
        facts += [("Converged", "yes" if self.converged else "NO"), ("Covariance", self.cov_type)]
        return Summary(
            self._title,
            f"Formula: {self.model.formula}",
            facts + self._facts(),
            self._sections(frame, alpha),
            self.notes,
        )

    def profile(
        self, data: Any = None, columns: Sequence[str] | None = None, *, term: str | None = None
    ) -> pd.DataFrame:
        """Return baseline characteristics by subgroup, counting each subject once.

        Parameters
        ----------
        data : DataFrame, optional
            The data that were fitted, to describe columns outside the formula.
        columns : list of str, optional
            By default the formula's covariates, or all of ``data``.
        term : str, optional
            For "mdsp" with several varying terms, whose subgroups to use.

        Returns
        -------
        DataFrame
            A column per subgroup, and "all". Numbers get a mean and a standard
            deviation, and categories the share of each level. In a mixture each
            subject counts towards a subgroup by its posterior probability.

        Examples
        --------
        >>> res.profile().loc["age"].index.tolist()
        ['mean', 'sd']
        """
        return profile.by_subgroup(self._design, self._row_weights(term), data, columns)

    def _row_weights(self, term: str | None) -> pd.DataFrame:
        return pd.get_dummies(self._row_labels(term).reset_index(drop=True), dtype=float)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that :func:`subgroupreg.load` reads.

        The file holds the model's columns of patient data.

        Examples
        --------
        >>> res.save(folder / "calcium.sgr")
        """
        storage.save(self, path)

    def _spread(self, new: NewRows, values: np.ndarray, columns: Any) -> Any:
        """Predictions in place among the given rows; one name makes a Series."""
        full = np.full((len(new.index), *values.shape[1:]), np.nan)
        full[new.rows] = values
        if isinstance(columns, str):
            return pd.Series(full.reshape(len(full)), new.index, name=columns)
        return pd.DataFrame(full, new.index, columns)

    def _rows(self, data: Any, parts: list[str], labels: tuple[str, ...] = ()) -> NewRows:
        design = self._design
        if data is not None:
            return design.encoder.encode(data, parts, labels)
        matrices = {part: getattr(design, part) for part in parts}
        return NewRows(design.index, np.arange(self.nobs), matrices, {})

    @property
    def _effect_columns(self) -> Any:
        names = self._design.contrast_names
        return "effect" if len(names) == 1 else pd.Index(names, name="arm")

    def _term(self, term: str | None) -> str:
        names = self._design.varying_names
        if term is None:
            return next((name for name in names if name != "Intercept"), names[0])
        if term not in names:
            raise OptionError(
                f"term={term!r} is not one of the varying terms, {listing(names, 20)}."
            )
        return term

    # Plots.

    def plot_effects(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """Draw a forest plot of the subgroups' effects beside the overall effect."""
        from .. import plots

        return plots.effects(self, alpha, ax)

    def plot_subgroups(
        self, x: str, y: str, *, term: str | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the subjects by subgroup on two of the formula's variables."""
        from .. import plots

        return plots.subgroups(self, x, y, term, ax)

    def plot_selection(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the criterion against the number of subgroups."""
        from .. import plots

        return plots.selection(self, ax)

    def plot_residuals(self, kind: str = "qq", *, ax: "Axes | None" = None) -> "Figure":
        """Draw a normal quantile plot ("qq"), or residuals against the fit ("fitted").

        A mixture's residuals are first put on the normal scale through its fitted
        distribution, so that they are standard normal if the model holds.
        """
        from .. import plots

        return plots.residuals(self, choice("kind", kind, ("qq", "fitted")), ax)

    @property
    def _standard_resid(self) -> np.ndarray:
        resid = self.resid.to_numpy()
        return resid / (resid.std() or 1)


def subgroup_labels(numbers: np.ndarray, first: int, index: pd.Index) -> pd.Series:
    """Labels from numbers that start at 0, with -1 for missing."""
    values = pd.arrays.IntegerArray(numbers.astype(np.int64) + first, numbers < 0)
    return pd.Series(values, index, name="subgroup")


def coefficient_section(title: str, table: pd.DataFrame, names: Any, alpha: float) -> Section:
    header = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = zip(names, table[COLUMNS].to_numpy().tolist(), strict=True)
    return Section(title, header, [[name, *values] for name, values in rows], [4, 4, 2, 3, 4, 4])


def part_section(title: str, frame: pd.DataFrame, part: str, alpha: float) -> Section:
    table = frame[frame["part"] == part]
    return coefficient_section(title, table, table.index, alpha)
