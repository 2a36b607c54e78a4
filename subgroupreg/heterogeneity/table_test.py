"""The permutation test of a protocol's whole table of subgroups."""

from dataclasses import replace

import numpy as np
from scipy import stats

from .._parallel import Run
from ..cate.covariates import BinnedCovariates
from ..trial.null_fit import NullFit
from .interaction_scores import PooledScores
from .permutation import Permuted, pvalue_of


class _TableStatistic:
    """For each covariate, the p-value of the score test of its interaction."""

    def __init__(
        self, covariates: BinnedCovariates, null: NullFit, tabulated: list[list[np.ndarray]]
    ) -> None:
        self.scores = PooledScores(covariates.trial, covariates.assigned.assignment, null)
        self.parts = []
        for levels in tabulated:
            indicators = 1.0 * np.array(levels)[:, covariates.first]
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
    covariates: BinnedCovariates,
    tabulated: list[list[np.ndarray]],
    reps: int,
    run: Run,
    observed: np.ndarray | None = None,
) -> np.ndarray:
    """Westfall and Young's (1993) single step, by the least p-value of each permutation.

    The ``observed`` p-values are by default the score tests' own.
    """
    trial = covariates.trial
    # A prognostic level's own mean must not count as noise, or as a difference in the effect.
    levels = np.column_stack(
        [rows for each in tabulated for rows in each[1:]] or [np.empty((len(trial.arm), 0))]
    )
    plain = replace(
        trial,
        flexible=1.0 * levels - levels.mean(axis=0),
        blocks=np.arange(levels.shape[1]),
        covariates=levels.shape[1],
    )
    if trial.propensity is not None:
        # Without randomisation the prognosis confounds the arms, so the null keeps it.
        plain = replace(
            plain,
            flexible=np.hstack([plain.flexible, trial.flexible]),
            blocks=np.r_[plain.blocks, levels.shape[1] + trial.blocks],
        )
    statistic = _TableStatistic(covariates, covariates.assigned.fit_null(plain), tabulated)
    values = statistic.scores.values(statistic, reps, run)
    least = values[1:].min(axis=1)
    own = values[0] if observed is None else np.nan_to_num(observed, nan=1)
    return np.array([pvalue_of(-each * (1 + 1e-4), -least) for each in own])


def in_order_of(usual: np.ndarray, adjusted: np.ndarray) -> np.ndarray:
    """The adjusted p-values, none below its usual one, and in the same order as those.

    They come from score tests, which can rank two covariates otherwise than Wald's do. A covariate
    is then at least as significant as any whose usual p-value is larger.
    """
    adjusted = np.maximum(adjusted, usual)
    return np.array([np.nan if np.isnan(p) else adjusted[usual >= p].min() for p in usual])
