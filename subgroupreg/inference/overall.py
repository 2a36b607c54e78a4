"""The effect for everyone, without subgroups."""

import numpy as np
from scipy import stats

from ..design.build import Design
from ..solvers.penalties import Loss
from ..solvers.refit import refit


def overall_effects(
    design: Design, shared: np.ndarray, alpha: float, by_term: bool
) -> dict[str, tuple[float, float, float]]:
    """Least-squares effects and their limits, robust to unequal variances and repeated measures.

    They are the varying terms' coefficients, or each arm's mean effect. ``shared``
    marks the shared columns to adjust for.
    """
    kept = np.append(shared, np.ones(design.varying.shape[1], bool))
    regressors = np.column_stack([design.shared, design.varying])[:, kept]
    basis, triangle = np.linalg.qr(regressors)
    clusters = design.subjects.codes if design.subjects else np.arange(design.nobs)
    fit = refit(basis, design.outcome / design.outcome.std(), Loss(), clusters)
    names, contrasts = design.contrast_names, design.effect.mean(axis=0)[:, kept]
    if by_term:
        names, contrasts = design.varying_names, np.eye(kept.sum())[shared.sum() :]
    contrasts = design.outcome.std() * np.linalg.solve(triangle.T, contrasts.T).T
    effects = contrasts @ fit.coefs
    reach = stats.norm.isf(alpha / 2) * np.sqrt(np.abs(np.diag(contrasts @ fit.cov @ contrasts.T)))
    return {n: (e, e - r, e + r) for n, e, r in zip(names, effects, reach, strict=True)}
