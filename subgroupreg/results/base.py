"""What the results of every method offer."""

import copy
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from .._notes import Note, doubt, listing, warn
from .._options import Seed, choice, interval_level, lists_options, seed_from, whole
from ..design.constraints import linear_constraint
from ..design.encoder import NewRows
from ..errors import ConvergenceWarning, OptionError
from ..inference.bootstrap import Draws, Refit, resample
from . import profile, storage
from .summary import Section, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..models.base import Model

Self = TypeVar("Self", bound="Results")

COLUMNS = ["estimate", "std_err", "z", "pvalue", "lower", "upper"]


class Results:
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

    def _parameters(self) -> list[tuple[str, int | None, str]]:
        """The part, subgroup and term of each parameter."""
        raise NotImplementedError

    def _refitter(self) -> tuple[Refit, int, int]:
        """The bootstrap's refit, its number of subjects and its batch size."""
        raise NotImplementedError

    def _facts(self) -> list[tuple[str, Any]]:
        raise NotImplementedError

    def _sections(self, frame: pd.DataFrame, alpha: float) -> list[Section]:
        raise NotImplementedError

    def _row_labels(self, term: str | None) -> pd.Series:
        """Each row's subgroup."""
        raise NotImplementedError

    def _effects(self, alpha: float) -> pd.DataFrame:
        """The forest plot's rows, with columns ``subgroup``, ``term``, ``share`` and those of a table."""
        raise NotImplementedError

    @property
    def _fitted(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def _criterion_column(self) -> str:
        raise NotImplementedError

    @property
    def _untestable(self) -> np.ndarray:
        return np.zeros(len(self._estimate.params), bool)

    # Estimates.

    @property
    def _names(self) -> list[str]:
        return parameter_names(self._parameters())

    def _series(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, self._names, copy=True)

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
    def params(self) -> pd.Series:
        """All estimates, labelled as ``age``, ``g1.CA``, ``g1.member.bPB`` or ``sigma2``."""
        return self._series(self._estimate.params)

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

    # Uncertainty.

    @property
    def cov_type(self) -> str:
        """Where the standard errors come from."""
        return "bootstrap" if self._draws else self._estimate.cov_type

    @property
    def _cov(self) -> np.ndarray:
        if self._draws is None:
            return self._estimate.cov
        return np.atleast_2d(np.cov(self._draws.params, rowvar=False))

    @property
    def _variances(self) -> np.ndarray:
        return np.diag(self._cov)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of ``params``; NaN where a parameter has no standard error."""
        return pd.DataFrame(self._cov, self._names, self._names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return self._series(np.sqrt(self._variances))

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors, referred to the normal distribution."""
        return self._series(self._table()["z"].to_numpy())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return self._series(self._table()["pvalue"].to_numpy())

    def conf_int(self, alpha: float = 0.05, *, interval: str | None = None) -> pd.DataFrame:
        """Return the lower (column 0) and upper (column 1) confidence limits.

        Parameters
        ----------
        alpha : float
        interval : {"normal", "percentile"}, optional
            By default the kind that ``bootstrap`` was given, or "normal".

        Examples
        --------
        >>> res.conf_int().shape
        (13, 2)
        """
        table = self._table(alpha, interval=interval)
        return pd.DataFrame(table[["lower", "upper"]].to_numpy(), self._names)

    def _contrast_cov(self, contrasts: np.ndarray) -> np.ndarray:
        """NaN only for the contrasts that need a parameter without a standard error."""
        absent = np.isnan(self._variances) | self._untestable
        cov = contrasts @ np.nan_to_num(self._cov) @ contrasts.T
        lost = (contrasts[:, absent] != 0).any(axis=1)
        cov[lost] = cov[:, lost] = np.nan
        return cov

    def _table(
        self, alpha: float = 0.05, contrasts: np.ndarray | None = None, interval: str | None = None
    ) -> pd.DataFrame:
        """Inference on the parameters, or on linear combinations of them."""
        alpha, params = interval_level(alpha), self._estimate.params
        interval = interval or (self._draws.interval if self._draws else "normal")
        if contrasts is None:
            estimate, error, untestable = params, np.sqrt(self._variances), self._untestable
        else:
            estimate = combine(contrasts, params)
            error = np.sqrt(np.maximum(np.diag(self._contrast_cov(contrasts)), 0))
            untestable = np.isnan(error)
        z = np.divide(estimate, error, np.full(len(error), np.nan), where=(error > 0) & ~untestable)
        reach = np.where(untestable, np.nan, stats.norm.isf(alpha / 2) * error)
        pvalue, limits = 2 * stats.norm.sf(np.abs(z)), (estimate - reach, estimate + reach)
        if choice("interval", interval, ("normal", "percentile")) == "percentile":
            draws = self._require_draws().params
            draws = draws if contrasts is None else combine(contrasts, draws.T).T
            beyond = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
            pvalue = np.where(
                np.isnan(z), np.nan, np.minimum(2 * (1 + beyond) / (1 + len(draws)), 1)
            )
            limits = tuple(np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0))
        return pd.DataFrame(np.column_stack([estimate, error, z, pvalue, *limits]), columns=COLUMNS)

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test each of some linear hypotheses, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array or (R, q)

        Examples
        --------
        >>> bool(res.t_test("g1.CA = g2.CA").pvalue < 0.001)
        True
        """
        contrasts, values = linear_constraint(r_matrix, self._names)
        effect = combine(contrasts, self._estimate.params)
        error = np.sqrt(np.maximum(np.diag(self._contrast_cov(contrasts)), 0))
        z = np.divide(effect - values, error, np.full(len(error), np.nan), where=error > 0)
        if len(z) == 1:
            z, error = z[:, None], error[:, None]
        return ContrastResults(
            effect=effect, statistic=z, sd=error, df_denom=np.inf, distribution="norm"
        )

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> ContrastResults:
        """Test linear hypotheses jointly, by a chi-square statistic.

        Equality of two subgroups is not such a hypothesis: see ``test_homogeneity``.

        Parameters
        ----------
        r_matrix : str, array or (R, q)
        scalar : bool
            False gives the statistic as a 1 by 1 array, as older statsmodels did.

        Examples
        --------
        >>> print(res.wald_test("g1.CA:bDCA = 0, g2.CA:bDCA = 0").df_denom)
        2
        """
        contrasts, values = linear_constraint(r_matrix, self._names)
        cov, statistic, df = self._contrast_cov(contrasts), np.nan, len(contrasts)
        if (np.diag(cov) > 0).all():
            size = np.sqrt(np.diag(cov))
            gap = (combine(contrasts, self._estimate.params) - values) / size
            correlation = cov / np.outer(size, size)
            statistic = float(gap @ np.linalg.pinv(correlation, 1e-12, hermitian=True) @ gap)
            df = int(np.linalg.matrix_rank(correlation, 1e-12, hermitian=True))
        return ContrastResults(
            chi2=statistic, statistic=statistic if scalar else np.array([[statistic]]),
            df_denom=df, distribution="chi2", dist_args=(df,),
        )  # fmt: skip

    @lists_options
    def bootstrap(
        self: Self,
        reps: int = 1000,
        *,
        interval: str = "normal",
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Resample subjects, and return new results with the bootstrap's uncertainty.

        Each replicate keeps the number of subgroups, and its subgroups are matched to
        the original ones. Fusion and separation find their subgroups afresh.

        Parameters
        ----------
        reps : int
        interval : {"normal", "percentile"}
            How intervals and p-values are read from the draws.
        rng : int or Generator
        n_jobs : int, optional
            Threads; by default 1, or what ``joblib.parallel_config`` sets. The
            numbers do not depend on it.
        progress : bool, optional
            By default a bar shows on a terminal or notebook after two seconds.

        Examples
        --------
        >>> boot = res.bootstrap(50)
        >>> len(boot.bootstrap_params) + boot.bootstrap_failed
        50
        """
        reps, seed = whole("reps", reps, 2), seed_from(rng)
        choice("interval", interval, ("normal", "percentile"))
        refit, subjects, batch = self._refitter()
        other = copy.copy(self)
        other._draws = resample(refit, subjects, reps, interval, seed, batch, n_jobs, progress)
        warn(other._bootstrap_notes())
        return other

    def _require_draws(self) -> Draws:
        if self._draws is None:
            raise OptionError("Percentile intervals need draws: call res.bootstrap() first.")
        return self._draws

    @property
    def bootstrap_params(self) -> pd.DataFrame | None:
        """A row for each successful replicate; None without a bootstrap."""
        draws = self._draws
        return draws and pd.DataFrame(draws.params, draws.replicates, self._names, copy=True)

    @property
    def bootstrap_failed(self) -> int | None:
        """How many replicates gave no proper fit; None without a bootstrap."""
        return self._draws.failed if self._draws else None

    def _bootstrap_notes(self) -> list[Note]:
        if (draws := self._draws) is None:
            return []
        text = (
            f"Standard errors and {draws.interval} intervals come from {draws.reps} bootstrap "
            f"replicates, of which {draws.failed} failed"
        )
        if draws.failed > 0.05 * draws.reps:
            text += " and were left out. With so many failures the errors are too small."
            return [doubt(ConvergenceWarning, text)]
        return [Note(text + ".")]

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


def parameter_names(labels: list[tuple[str, int | None, str]]) -> list[str]:
    return [
        ("" if group is None else f"g{group}.") + "member." * (part == "membership") + term
        for part, group, term in labels
    ]


def subgroup_labels(numbers: np.ndarray, first: int, index: pd.Index) -> pd.Series:
    """Labels from numbers that start at 0, with -1 for missing."""
    values = pd.arrays.IntegerArray(numbers.astype(np.int64) + first, numbers < 0)
    return pd.Series(values, index, name="subgroup")


def combine(contrasts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The product, with NaN only where a contrast uses a NaN."""
    return np.where((contrasts != 0) @ np.isnan(values), np.nan, contrasts @ np.nan_to_num(values))


def coefficient_section(title: str, table: pd.DataFrame, names: Any, alpha: float) -> Section:
    header = ["", "coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = zip(names, table[COLUMNS].to_numpy().tolist(), strict=True)
    return Section(title, header, [[name, *values] for name, values in rows], [4, 4, 2, 3, 4, 4])


def part_section(title: str, frame: pd.DataFrame, part: str, alpha: float) -> Section:
    table = frame[frame["part"] == part]
    return coefficient_section(title, table, table.index, alpha)
