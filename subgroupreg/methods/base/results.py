"""What the results of every method offer."""

import os
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._notes import Note, listing, warn
from ...design.columns.table import Data
from ...design.encoder import NewRows
from ...engines.bootstrap import Replicates
from ...engines.criteria import Criteria
from ...errors import OptionError
from ...report.summary import Facts, Section, Summary
from ...storage.archive import write_file
from ...storage.schema import Classes
from .counting.results import SubgroupCount
from .family import family_facts
from .inference.estimates import Estimate
from .inference.prediction import MeanFunction, Prediction, delta_errors
from .model import Model, design_options, naming
from .notes import too_few_notes
from .outside.results import OutsideVariables
from .plots import Plots
from .problem import Problem
from .records import BASE_RECORDS
from .support import Support


class Results(Plots, OutsideVariables, SubgroupCount):
    """The estimates of one fit. Made by ``fit``, never directly.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    _title = ""
    _method = ""
    # The classes of the records that a saved fit of this method holds.
    _records: ClassVar[Classes] = {}

    def __init__(
        self,
        model: Model,
        problem: Problem,
        estimate: Estimate,
        draws: Replicates | None = None,
        support: Support | None = None,
    ) -> None:
        self._estimate = estimate
        self._draws = draws
        # None until it is asked for.
        self._support = support
        self._problem = problem
        self._design = problem.design
        self.model = naming(model, self._names)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula!r}, k={self.k}, nobs={self.nobs}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    # What each method supplies.

    def _check(self) -> Support:
        raise NotImplementedError

    def _facts(self) -> Facts:
        raise NotImplementedError

    def _sections(self, frame: pd.DataFrame, alpha: float) -> list[Section]:
        raise NotImplementedError

    @property
    def _fitted(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def _criteria(self) -> Criteria:
        raise NotImplementedError

    def predict(self, data: Data = None, which: str = "mean") -> pd.Series | pd.DataFrame:
        raise NotImplementedError

    def _moved_to(self, params: np.ndarray) -> Estimate:
        """The estimate from which ``predict`` would work, were these the parameters."""
        return replace(self._estimate, params=params)

    def _mean_function(self, data: Data, **options: object) -> MeanFunction:
        def mean_at(params: np.ndarray) -> np.ndarray:
            moved = type(self)(self.model, self._problem, self._moved_to(params))
            return moved.predict(data, "mean", **options).to_numpy()

        return mean_at

    # Estimates.

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.nobs

    @property
    def k(self) -> int | dict[str, int]:
        """The number of subgroups."""
        raise NotImplementedError

    @property
    def converged(self) -> bool:
        """Whether the reported fit reached a proper solution."""
        return self._estimate.converged

    @property
    def llf(self) -> float:
        """The mixture's log-likelihood at the reported estimates, without any penalty."""
        return self._criteria.llf

    @property
    def df_model(self) -> float:
        """The number of free parameters, with the variances and the subgroups' shares."""
        return float(self._criteria.size)

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return self._criteria.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, whose sample size is the number of subjects."""
        return self._criteria.bic

    @property
    def icl(self) -> float:
        """BIC plus the entropy, once, as Zhou et al. (2022) define it; others add it twice."""
        return self._criteria.icl

    @property
    def entropy(self) -> float:
        """The sum over subjects of the posterior's entropy."""
        return self._criteria.entropy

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
        self._checked()
        return [note.text for note in self._notes()]

    def _support_notes(self, support: Support) -> list[Note]:
        flexible = "adjust" in design_options(type(self.model)) and not self._design.adjustment
        return support.notes(flexible)

    def _notes(self) -> list[Note]:
        support = self._support_notes(self._support) if self._support else []
        few = too_few_notes([self._names[j] for j in np.flatnonzero(self._too_few)[:50]])
        return [
            *self._estimate.notes,
            *support,
            *few,
            *self._design.notes,
            *self._interval_notes(),
            *self._bootstrap_notes(),
        ]

    @property
    def supported(self) -> bool | None:
        """Whether the trial shows that the effect differs, by a quick randomization test at 5%.

        For "mdsp", whether the subgroups beat a mixed model with one normal slope. It is None
        with one subgroup, where a mixture or fusion has no treatment, or after ``check=False``.
        """
        return None if self.k == 1 else self._checked().supported

    def _checked(self) -> Support:
        if self._support is None:
            self._support = self._check()
        return self._support

    def get_prediction(self, data: Data = None, **options: object) -> Prediction:
        """Return ``predict``'s expected outcomes with their errors and intervals.

        They cover the mean, and not a patient's own outcome. Where fusion or separation
        predicts a fitted subject from its label, they take that label as known.

        Parameters
        ----------
        data, **options
            As for ``predict``, without ``which``.

        Examples
        --------
        >>> list(res.get_prediction().summary_frame())
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        if refused := {"which", "alpha"} & set(options):
            raise OptionError(f"get_prediction gives the mean, and takes no {listing(refused)}.")
        mean = self.predict(data, "mean", **options)
        mean_at = self._mean_function(data, **options)
        unknown = np.isnan(self._variances) & ~self._untestable
        errors = delta_errors(mean_at, self._estimate.params, self._cov, unknown)
        return Prediction(mean.to_numpy(), errors, mean.index, self._family, self._df)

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

    @property
    def _heading(self) -> str:
        if not self._design.has_classes:
            return self._title
        return f"Latent classes of {'trajectories' if self._design.subjects else 'regressions'}"

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the report, which prints as text and converts to HTML, LaTeX or CSV.

        Examples
        --------
        >>> max(map(len, res.summary().as_text().splitlines()))
        80
        """
        design = self._design
        frame = self.summary_frame(alpha)
        facts: Facts = [("Outcome", design.label(design.outcome_name))]
        facts += (
            [("Treatment", design.label(design.treatment_name))] if design.treatment_name else []
        )
        facts += [("Reference level", design.reference)] if design.reference is not None else []
        facts += [("Comparison", design.comparison)] if design.comparison else []
        facts += family_facts(design)
        facts += [("Observations", self.nobs)]
        facts += [("Rows dropped (missing)", design.rows_given - self.nobs)]
        units = "Centres" if self._subjects_are_centres else "Subjects"
        facts += [(units, len(design.subjects.ids))] if design.subjects else []
        facts += [(option.capitalize(), name) for option, name in design.option_columns.items()]
        facts += (
            [("Flexible adjustment", f"{design.adjustment.df:.1f} df")] if design.adjustment else []
        )
        facts += [("Converged", "yes" if self.converged else "NO"), ("Covariance", self.cov_type)]
        return Summary(
            self._heading,
            f"Formula: {self.model.formula}",
            facts + self._facts(),
            self._sections(frame, alpha),
            self.notes,
            self._checked().sentence(self.k, self._family.ratio),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that :func:`subgroupreg.load` reads.

        The file holds the model's columns of patient data.

        Examples
        --------
        >>> res.save(folder / "calcium.sgr")
        """
        method, classes = file_kind(type(self))
        write_file(path, method, file_content(self), classes)

    def _spread(
        self, new: NewRows, values: np.ndarray, columns: str | pd.Index
    ) -> pd.Series | pd.DataFrame:
        """Predictions in place among the given rows; one name makes a Series."""
        full = np.full((len(new.index), *values.shape[1:]), np.nan)
        full[new.rows] = values
        if isinstance(columns, str):
            return pd.Series(full.reshape(len(full)), new.index, name=columns)
        return pd.DataFrame(full, new.index, columns)

    @property
    def _effect_columns(self) -> str | pd.Index:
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


def subgroup_labels(numbers: np.ndarray, first: int, index: pd.Index) -> pd.Series:
    """Labels from numbers that start at 0, with -1 for missing."""
    values = pd.arrays.IntegerArray(numbers.astype(np.int64) + first, numbers < 0)
    return pd.Series(values, index, name="subgroup")


def announce(results: Results, chosen: bool = False) -> None:
    """Warn of whatever is doubtful in a new fit. Subgroups that it has ``chosen`` are checked."""
    if chosen and results.supported:
        # The check has answered these doubts, and leaves the user nothing to do.
        warn(note for note in results._notes() if not note.until_supported)
    else:
        warn(results._notes())


def file_content(results: Results) -> list[object]:
    return [results._design, results._estimate, results._draws, results._checked()]


def file_kind(kind: type[Results]) -> tuple[str, Classes]:
    """The method's name in a saved file, and the classes of its records."""
    return kind._method, {**BASE_RECORDS, **kind._records}
