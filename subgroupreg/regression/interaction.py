"""The test that the arms' effects are the same in every level of a covariate (equation 24)."""

import numpy as np
from scipy import stats

from ..engines.regression import orthonormaliser
from ..engines.sandwich import sandwich
from ..trial.arm_outcomes import fewest_units, has_finite_ratio
from .contrasts import Contrasts
from .covariance import Errors
from .fit import NO_INFORMATION, Regression
from .plain import PlainModel
from .subgroup import is_separated

# A product that keeps less than this share of its information says nothing of an interaction.
OWN_SHARE = 1e-6


def interaction_pvalue(
    model: PlainModel, levels: list[np.ndarray], only: int | None = None
) -> float:
    """Wald's or, where a level has no finite effect, the score test's; NaN if nothing is compared.

    An arm is compared across the levels that have both it and the control. With ``only``, that
    arm alone is tested, and the others' effects may differ.
    """
    trial = model.trial
    levels = [
        rows for rows in levels if fewest_units(trial, rows).any() and model.is_estimable(rows)
    ]
    is_compared = np.array([fewest_units(trial, rows) > 0 for rows in levels])
    if levels:
        # An arm without any event has the same infinite ratio in every level.
        is_compared &= has_finite_ratio(trial, np.any(levels, axis=0))
    by_arm = [
        [levels[level] * arm for level in np.flatnonzero(own)[1:]]
        for arm, own in zip(trial.treatment.T, is_compared.T, strict=False)
    ]
    products = [each for a, own in enumerate(by_arm) if only in (None, a) for each in own]
    untested = [each for a, own in enumerate(by_arm) if only not in (None, a) for each in own]
    if not products:
        return np.nan
    rows = np.any(levels, axis=0)
    main_effects = np.column_stack([trial.regressors, *levels[1:], *untested])
    is_finite = np.array([has_finite_ratio(trial, each) for each in levels])
    is_tested = is_compared & [only in (None, a) for a in range(len(by_arm))]
    pvalue = np.nan
    if is_finite[is_tested].all():
        fit = model.fit(rows, np.column_stack([main_effects, *products]))
        tested = np.eye(main_effects.shape[1] + len(products))[-len(products) :]
        wald = Contrasts.of(fit, tested, model.errors, model.regression.units(rows), jointly=True)
        if not is_separated(trial, wald).any():
            pvalue = wald.wald_pvalue()
    if np.isnan(pvalue):
        cluster = trial.cluster[rows] if model.errors is Errors.CLUSTERS else None
        additive = model.fit(rows, main_effects)
        pvalue = score_pvalue(additive, np.column_stack(products)[rows], cluster)
    return pvalue


def score_pvalue(fit: Regression, further: np.ndarray, cluster: np.ndarray | None) -> float:
    """Rao's test that the ``further`` columns add nothing; with clusters, Boos's (1992) form."""
    basis = fit.columns @ orthonormaliser(fit.columns)
    held = basis.shape[1]
    information, scores = fit.information(np.hstack([basis, further]))
    inverse = np.linalg.pinv(information[:held, :held], NO_INFORMATION, hermitian=True)
    # The combinations of all the columns that the fitted ones have no part in.
    efficient = np.vstack([-inverse @ information[:held, held:], np.eye(further.shape[1])])
    values, axes = np.linalg.eigh(efficient.T @ information @ efficient)
    is_own = values > OWN_SHARE * np.diag(information)[held:].max()
    parts = scores @ efficient @ axes[:, is_own] / np.sqrt(values[is_own])
    variance = np.eye(is_own.sum())
    if cluster is not None:
        variance = sandwich(parts, cluster)
    elif fit.family.has_identity_link:
        variance *= fit.weights @ fit.working.score**2 / max(fit.df_resid, 1)
    if not variance.any():
        return np.nan
    score = parts.sum(axis=0)
    chi = score @ np.linalg.pinv(variance, hermitian=True) @ score
    return float(stats.chi2.sf(chi, len(score)))
