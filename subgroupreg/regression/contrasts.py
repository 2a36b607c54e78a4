"""From a regression to estimates, limits and Wald's test."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import stdtrit

from .covariance import Errors, Units, covariance
from .fit import Regression


@dataclass(frozen=True)
class EffectEstimate:
    """Each has an entry for each arm."""

    effect: np.ndarray
    std_err: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def wald(
        cls, effect: np.ndarray, error: np.ndarray, df: np.ndarray | float, alpha: float
    ) -> "EffectEstimate":
        half_width = t_quantile(df, alpha) * error
        return cls(effect, error, effect - half_width, effect + half_width)

    @classmethod
    def unknown(cls, arms: int) -> "EffectEstimate":
        return cls(*np.full((4, arms), np.nan))

    def only(self, is_known: np.ndarray) -> "EffectEstimate":
        return EffectEstimate(*(np.where(is_known, each, np.nan) for each in vars(self).values()))


def t_quantile(df: np.ndarray | float, alpha: float) -> np.ndarray:
    """For a two-sided interval."""
    return stdtrit(np.maximum(df, 1), 1 - alpha / 2)


@dataclass(frozen=True)
class Contrasts:
    """Linear combinations of a regression's coefficients."""

    values: np.ndarray
    cov: np.ndarray
    df: np.ndarray | float
    # Whether the columns determine each, with a residual left; and whether it runs to infinity.
    is_determined: np.ndarray
    diverged: np.ndarray

    @classmethod
    def of(
        cls,
        fit: Regression,
        leading: np.ndarray,
        errors: Errors,
        units: Units,
        jointly: bool = False,
    ) -> "Contrasts":
        """``leading`` has a row for each contrast, of the first so many coefficients.

        They are estimated one by one, or else tested ``jointly``.
        """
        contrasts = np.zeros((len(leading), len(fit.coefs)))
        contrasts[:, : leading.shape[1]] = leading
        cov, df = covariance(errors, fit, contrasts, units, jointly)
        return cls(
            values=contrasts @ fit.coefs,
            cov=cov,
            df=df,
            is_determined=fit.is_determined(contrasts) & (fit.df_resid > 0),
            diverged=(contrasts != 0) @ fit.diverged,
        )

    @classmethod
    def separate(
        cls, values: np.ndarray, variances: np.ndarray, df: np.ndarray | float
    ) -> "Contrasts":
        """Estimates that are not tested together; NaN for one that has no value."""
        return cls(values, np.diag(variances), df, ~np.isnan(values), np.zeros(len(values), bool))

    @property
    def std_err(self) -> np.ndarray:
        return np.sqrt(np.diag(self.cov).clip(0))

    def estimate(self, alpha: float) -> EffectEstimate:
        """With Wald's limits, and NaN for a contrast that has no finite value."""
        wald = EffectEstimate.wald(self.values, self.std_err, self.df, alpha)
        return wald.only(self.is_determined & ~self.diverged)

    def wald_pvalue(self) -> float:
        """That all are zero: by F or, with infinite degrees of freedom, by chi-square."""
        count = len(self.values)
        is_finite = self.is_determined & ~self.diverged
        if not is_finite.all() or np.linalg.matrix_rank(self.cov) < count:
            return np.nan
        chi = self.values @ np.linalg.solve(self.cov, self.values)
        df = np.min(self.df)
        return float(
            stats.chi2.sf(chi, count) if np.isinf(df) else stats.f.sf(chi / count, count, df)
        )
