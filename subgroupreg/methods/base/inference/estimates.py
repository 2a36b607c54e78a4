"""Labelled parameters, with their standard errors, intervals, tests and bootstrap."""

import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from ...._notes import Note, doubt, warn
from ...._options import Seed, choice, interval_level, lists_options, whole
from ...._parallel import Run
from ....design.formula.constraints import linear_constraint
from ....engines.bootstrap import Refit, Replicates, resample
from ....errors import ConvergenceWarning, OptionError
from ....report.tables import COLUMNS
from . import profiler
from .profiler import Profiler

Self = TypeVar("Self", bound="Estimates")


@dataclass(frozen=True)
class Estimate:
    """What every method's estimate holds, on the user's scale."""

    params: np.ndarray
    cov: np.ndarray | None
    cov_type: str
    # Of the subgroups' coefficients, without a bootstrap: "profile" or "normal".
    interval: str
    converged: bool
    selection: pd.DataFrame
    notes: list[Note]


class PercentileContrast(ContrastResults):
    """``t_test`` after a percentile bootstrap: its limits and p-values come from the draws."""

    def __init__(
        self,
        effect: np.ndarray,
        z: np.ndarray,
        error: np.ndarray,
        draws: np.ndarray,
        values: np.ndarray,
    ) -> None:
        z, error = (z[:, None], error[:, None]) if len(z) == 1 else (z, error)
        super().__init__(effect=effect, statistic=z, sd=error, df_denom=np.inf, distribution="norm")
        self._draws = draws
        self.pvalue = np.where(
            np.isnan(draws[0]), np.nan, _percentile_pvalue(draws - values)
        ).squeeze()

    def conf_int(self, alpha: float = 0.05) -> np.ndarray:
        return np.quantile(self._draws, [alpha / 2, 1 - alpha / 2], axis=0).T


def _percentile_pvalue(draws: np.ndarray) -> np.ndarray:
    beyond = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
    return np.minimum(2 * (1 + beyond) / (1 + len(draws)), 1)


class Estimates:
    _estimate: Estimate
    _draws: Replicates | None

    def _parameters(self) -> list[tuple[str, int | None, str]]:
        """The part, subgroup and term of each parameter."""
        raise NotImplementedError

    def _refitter(self) -> tuple[Refit, int, int]:
        """The bootstrap's refit, its number of subjects and its batch size."""
        raise NotImplementedError

    def _new_profiler(self) -> Profiler | None:
        """None where there is no likelihood of several subgroups."""
        raise NotImplementedError

    @cached_property
    def _profiler(self) -> Profiler | None:
        return self._new_profiler()

    def __getstate__(self) -> dict[str, object]:
        """The profiler holds a kernel, which does not pickle, and is soon made again."""
        return {name: value for name, value in vars(self).items() if name != "_profiler"}

    def _interval(self, asked: str | None) -> str:
        if asked is None:
            return self._draws.interval if self._draws else self._estimate.interval
        choice("interval", asked, ("normal", "percentile", "profile"))
        if asked == "profile" and (self._draws or self._profiler is None):
            raise OptionError(
                "interval='profile' needs the likelihood's estimates of several subgroups, "
                "without a bootstrap."
            )
        return asked

    @property
    def _untestable(self) -> np.ndarray:
        return np.zeros(len(self._estimate.params), bool)

    @property
    def _too_few(self) -> np.ndarray:
        """The parameters that rest on too few subjects for an error from their spread."""
        return np.zeros(len(self._estimate.params), bool)

    @property
    def _names(self) -> list[str]:
        return parameter_names(self._parameters())

    def _series(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, self._names, copy=True)

    @property
    def params(self) -> pd.Series:
        """All estimates, labelled as ``age``, ``g1.CA``, ``g1.member.bPB`` or ``sigma2``."""
        return self._series(self._estimate.params)

    @property
    def cov_type(self) -> str:
        """Where the standard errors come from."""
        return "bootstrap" if self._draws else self._estimate.cov_type

    @property
    def _cov(self) -> np.ndarray:
        if self._estimate.cov is None:
            return np.broadcast_to(np.nan, (len(self._estimate.params),) * 2)
        if self._draws is None:
            return without(self._estimate.cov, self._too_few)
        return without(np.atleast_2d(np.cov(self._draws.params, rowvar=False)), self._too_few)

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
        """Estimates over standard errors, referred to the normal (with ``cluster``, to t)."""
        return self._series(self._table(interval="normal")["z"].to_numpy())

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, of the same kind as ``conf_int``'s limits."""
        return self._series(self._table()["pvalue"].to_numpy())

    def conf_int(self, alpha: float = 0.05, *, interval: str | None = None) -> pd.DataFrame:
        """Return the lower (column 0) and upper (column 1) confidence limits.

        Parameters
        ----------
        alpha : float
        interval : {"profile", "normal", "percentile"}, optional
            "profile", the default, reads the limits of the subgroups' coefficients, the
            membership's intercepts and the variances from the profile likelihood.
            "normal" gives Wald's for all. After ``bootstrap``, the default is the kind that it
            was given.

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

    @property
    def _df(self) -> float:
        """The degrees of freedom of an estimate over its error."""
        return np.inf

    @property
    def _reference(self) -> stats.rv_continuous:
        return stats.norm if np.isinf(self._df) else stats.t(self._df)

    def _critical(self, alpha: float) -> float:
        return float(self._reference.isf(interval_level(alpha) / 2))

    def _delta_error(self, gradient: np.ndarray) -> np.ndarray:
        """The error of each function whose gradient lies along the last axis."""
        variance = np.maximum((gradient @ np.nan_to_num(self._cov) * gradient).sum(axis=-1), 0)
        variance[(gradient[..., np.isnan(self._variances)] != 0).any(axis=-1)] = np.nan
        return np.sqrt(variance)

    def _table(
        self, alpha: float = 0.05, contrasts: np.ndarray | None = None, interval: str | None = None
    ) -> pd.DataFrame:
        """Inference on the parameters, or on linear combinations of them."""
        alpha = interval_level(alpha)
        params = self._estimate.params
        interval = self._interval(interval)
        if contrasts is None:
            estimate = params
            error = np.sqrt(self._variances)
            untestable = self._untestable
        else:
            estimate = combine(contrasts, params)
            error = np.sqrt(np.maximum(np.diag(self._contrast_cov(contrasts)), 0))
            untestable = np.isnan(error)
        z = np.divide(estimate, error, np.full(len(error), np.nan), where=(error > 0) & ~untestable)
        half_width = np.where(untestable, np.nan, self._critical(alpha) * error)
        pvalue = 2 * self._reference.sf(np.abs(z))
        limits = np.array([estimate - half_width, estimate + half_width])
        if interval == "profile" and (profiles := self._profiler):
            rows = np.eye(len(params)) if contrasts is None else contrasts
            labels = self._parameters()
            is_variance = [part == "variance" for part, _, _ in labels]
            tested = rows[:, list(starmap(profiler.is_tested, labels))].any(axis=1) & ~np.isnan(z)
            variance = rows[:, is_variance].any(axis=1) & (~np.isnan(z) | (estimate == 0))
            for j in np.flatnonzero(tested):
                pvalue[j] = 2 * self._reference.sf(profiles.statistic(rows[j], error[j]))
            for j in np.flatnonzero(tested | variance):
                limits[:, j] = profiles.limits(rows[j], error[j], self._critical(alpha))
        elif interval == "percentile":
            draws = self._require_draws().params
            draws = draws if contrasts is None else combine(contrasts, draws.T).T
            pvalue = np.where(np.isnan(z), np.nan, _percentile_pvalue(draws))
            quantiles = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
            limits = np.where(np.isnan(error), np.nan, quantiles)
        return pd.DataFrame(np.column_stack([estimate, error, z, pvalue, *limits]), columns=COLUMNS)

    def t_test(self, r_matrix: object) -> ContrastResults:
        """Test each of some linear hypotheses by Wald's test, as statsmodels does.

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
        if self._draws and self._draws.interval == "percentile":
            draws = np.where(np.isnan(z), np.nan, combine(contrasts, self._draws.params.T).T)
            return PercentileContrast(effect, z, error, draws, values)
        if len(z) == 1:
            z = z[:, None]
            error = error[:, None]
        if np.isfinite(self._df):
            return ContrastResults(effect=effect, t=z, sd=error, df_denom=self._df)
        return ContrastResults(
            effect=effect, statistic=z, sd=error, df_denom=np.inf, distribution="norm"
        )

    def wald_test(self, r_matrix: object, *, scalar: bool = True) -> ContrastResults:
        """Test linear hypotheses jointly, by a chi-square statistic or, with ``cluster``, by F.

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
        cov = self._contrast_cov(contrasts)
        statistic = np.nan
        df = len(contrasts)
        if (np.diag(cov) > 0).all():
            size = np.sqrt(np.diag(cov))
            gap = (combine(contrasts, self._estimate.params) - values) / size
            correlation = cov / np.outer(size, size)
            statistic = float(gap @ np.linalg.pinv(correlation, 1e-12, hermitian=True) @ gap)
            df = int(np.linalg.matrix_rank(correlation, 1e-12, hermitian=True))
        if np.isfinite(self._df):
            ratio = statistic / df if scalar else np.array([[statistic / df]])
            return ContrastResults(F=ratio, df_denom=self._df, df_num=df)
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
        the original ones. Under ``estimates="classified"``, fusion and separation find
        their subgroups afresh.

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
        reps = whole("reps", reps, 2)
        run = Run.checked(rng, n_jobs, progress)
        choice("interval", interval, ("normal", "percentile"))
        refit, subjects, batch = self._refitter()
        other = copy.copy(self)
        other._draws = resample(refit, subjects, reps, interval, batch, run)
        warn(other._bootstrap_notes())
        return other

    def _require_draws(self) -> Replicates:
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

    def _interval_notes(self) -> list[Note]:
        return [Note(profiler.NOTE)] if self._interval(None) == "profile" else []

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


def parameter_names(labels: list[tuple[str, int | None, str]]) -> list[str]:
    return [
        ("" if group is None else f"g{group}.") + "member." * (part == "membership") + term
        for part, group, term in labels
    ]


def combine(contrasts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The product, with NaN only where a contrast uses a NaN."""
    return np.where((contrasts != 0) @ np.isnan(values), np.nan, contrasts @ np.nan_to_num(values))


def without(cov: np.ndarray, lost: np.ndarray) -> np.ndarray:
    return np.where(lost | lost[:, None], np.nan, cov) if lost.any() else cov
