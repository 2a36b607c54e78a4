"""The plain analysis of named subgroups: nothing in it is chosen from the data (equation 24)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from .._parallel import Run
from ..engines.sandwich import sandwich, small_sample_factor
from .interaction_scores import InteractionScores
from .null_fit import NullFit
from .permutation import Permuted, pvalue_of
from .preparation import Prepared
from .raw_effects import Estimate, RawEffects
from .regression import Regression, regress


@dataclass(frozen=True)
class PlainFits:
    """Errors are the model's own or, with visits, clusters or weights, sandwiches."""

    raw: RawEffects

    @property
    def is_robust(self) -> bool:
        trial = self.raw.trial
        return bool(trial.cluster.max() + 1 < len(trial.cluster) or np.ptp(trial.weights) > 0)

    def _fit(self, rows: np.ndarray, further: np.ndarray) -> tuple[Regression, np.ndarray, float]:
        """With these columns after the regressors; its covariance, and its degrees of freedom."""
        trial = self.raw.trial
        columns = np.hstack([trial.regressors[rows], further[rows]])
        fit = regress(
            trial.family,
            trial.outcome[rows],
            columns,
            trial.offset[rows],
            trial.weights[rows],
            exact=True,
        )
        spare = max(len(columns) - fit.rank, 1)
        if not self.is_robust:
            return fit, fit.cov, spare if trial.family.has_identity_link else np.inf
        clusters = len(np.unique(trial.cluster[rows]))
        factor = small_sample_factor(max(clusters, 2), len(columns), spare)
        return fit, factor * sandwich(fit.influence, trial.cluster[rows]), clusters - 1

    def effect(self, rows: np.ndarray) -> Estimate:
        """The formula's own model, fitted to these rows alone."""
        raw, trial = self.raw, self.raw.trial
        found, compared = np.full((4, len(trial.contrasts)), np.nan), raw.fewest(rows) >= 2
        if not compared.any() or not raw.has_events(rows):
            return Estimate(*found)
        fit, cov, df = self._fit(rows, np.empty((len(rows), 0)))
        contrasts = np.pad(trial.contrasts, ((0, 0), (0, len(fit.coefs) - trial.terms)))
        error = np.sqrt(np.diag(contrasts @ cov @ contrasts.T).clip(0))
        is_finite = raw.is_informed(rows) & ~((contrasts != 0) @ fit.endless)
        compared &= fit.is_determined(contrasts) & (fit.rank < rows.sum())
        wald = Estimate.wald(contrasts @ fit.coefs, error, df, raw.alpha)
        found[:, compared & is_finite] = np.array(list(vars(wald).values()))[
            :, compared & is_finite
        ]
        if (compared & ~is_finite).any():
            common = raw.common(None)
            overall = raw.overall(common)
            for a in np.flatnonzero(compared & ~is_finite).tolist():
                found[[0, 2, 3], a] = overall.effect[a] + raw.one_limit(
                    a, rows, common.linear, overall
                )
        return Estimate(*found)

    def interaction_pvalue(self, levels: list[np.ndarray]) -> float:
        """Wald's, for the arms by these levels. One with no finite effect has no part in it."""
        raw, trial = self.raw, self.raw.trial
        levels = [
            rows for rows in levels if raw.fewest(rows).min() >= 1 and raw.is_informed(rows).all()
        ]
        if len(levels) < 2:
            return np.nan
        indicators = 1.0 * np.column_stack(levels[1:])
        products = (indicators[:, :, None] * trial.treatment[:, None]).reshape(len(indicators), -1)
        fit, cov, df = self._fit(np.any(levels, axis=0), np.hstack([indicators, products]))
        own, count = slice(-products.shape[1], None), products.shape[1]
        if (
            not fit.is_determined(np.eye(len(cov))[own]).all()
            or np.linalg.matrix_rank(cov[own, own]) < count
        ):
            return np.nan
        chi = fit.coefs[own] @ np.linalg.solve(cov[own, own], fit.coefs[own])
        return float(
            stats.chi2.sf(chi, count) if np.isinf(df) else stats.f.sf(chi / count, count, df)
        )


class _TableStatistic:
    """For each covariate, the p-value of the score test of its interaction."""

    def __init__(
        self, prepared: Prepared, null: NullFit, covariates: list[list[np.ndarray]]
    ) -> None:
        self.scores, self.parts = InteractionScores(prepared.trial, prepared.assignment, null), []
        for levels in covariates:
            indicators = 1.0 * np.array(levels)[:, prepared.first]
            # Patients whose value is missing stand at the mean, and say nothing.
            known = indicators.any(axis=0)
            parts = self.scores.parts(
                known * (indicators - indicators[:, known].mean(axis=1, keepdims=True))
            )
            values, axes = np.linalg.eigh((parts @ parts.T).astype(float))
            kept = np.flatnonzero(values > 1e-4)[::-1][: len(levels) - 1]
            self.parts.append((axes[:, kept] / np.sqrt(values[kept])).T.astype(np.float32) @ parts)

    def __call__(self, permuted: Permuted) -> np.ndarray:
        contrasts = self.scores.contrasts(self.scores.arms(permuted), permuted)
        chi = np.array(
            [np.square(contrasts @ parts.T).sum(axis=(1, 2)) for parts in self.parts], float
        )
        return stats.chi2.sf(
            chi.T, [max(contrasts.shape[1] * len(parts), 1) for parts in self.parts]
        )


def adjusted_pvalues(
    prepared: Prepared,
    covariates: list[list[np.ndarray]],
    reps: int,
    run: Run,
) -> np.ndarray:
    """Westfall and Young's (1993) single step, by the least p-value of each permutation."""
    trial = prepared.trial
    # A prognostic level's own mean must not count as noise, or as a difference in the effect.
    levels = np.column_stack(
        [rows for each in covariates for rows in each[1:]] or [np.empty((len(trial.arm), 0))]
    )
    plain = replace(
        trial, flexible=1.0 * levels - levels.mean(axis=0), blocks=np.arange(levels.shape[1])
    )
    statistic = _TableStatistic(prepared, prepared.fit_null(plain), covariates)
    values = statistic.scores.values(statistic, reps, run)
    least = values[1:].min(axis=1)
    return np.array([pvalue_of(-each * (1 + 1e-4), -least) for each in values[0]])
