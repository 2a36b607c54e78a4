"""What is left of the outcomes once prognosis and a common effect are taken off."""

from dataclasses import dataclass, replace

import numpy as np

from .._codes import means, totals, within
from ..engines.penalties import Loss, robust_scale
from ..engines.regression import m_estimate, orthonormaliser
from .arrays import Trial
from .assignment import Assignment, marginal_dependence
from .error_variance import relative_precision
from .prognosis import Prognosis, fit_prognosis

# Residuals are winsorised at so many robust standard deviations, but this share never is.
WINSOR_SDS = 3.0
LEFT_ALONE = 0.9
# They are left whole if their shape differs between the arms at this level. It is lenient, as is
# usual for a preliminary test (Bancroft 1944): leaving them whole costs only power.
OTHER_SHAPE = 0.2
# With a link, a predictor further than this from the mean is that of a level without events.
FURTHEST_LEVEL = 6.0
# A unit that is fitted all but exactly has no score to restore, so its leverage counts as this.
LARGEST_LEVERAGE = 0.9
LARGEST_CORRELATION = 0.99
# The robust fit has one covariate for every so many rows, each within so many standard deviations.
ROWS_A_COVARIATE = 10
WILD_COVARIATE = 4


@dataclass(frozen=True)
class NullFit:
    prognosis: Prognosis
    # Each row's score and curvature, weighted, and with outliers winsorised if that is safe.
    score: np.ndarray
    curvature: np.ndarray
    # The units' treatment, centred so that an error in the prognosis cancels between arms.
    contrast: np.ndarray
    # That centring keeps the fit from absorbing any of a trend, though it shrinks the scores.
    # This is the factor that restores each unit's squared score.
    restored: np.ndarray
    # The linear predictor without the treatment's terms and the offset, about its mean.
    untreated: np.ndarray
    # One over each row's variance, relative to the others'.
    precision: np.ndarray


def with_levels(trial: Trial, assignment: Assignment) -> np.ndarray:
    """Each row's group with a shrunken level of its own: its centre, or else its stratum.

    With a link, a centre that lacked one would show its level as a difference in its effect.
    """
    are_centres = trial.cluster.max() < min(trial.subject.max(), assignment.unit.max())
    return trial.cluster if are_centres else trial.stratum


def fit_null(
    trial: Trial,
    assignment: Assignment,
    sparsity: float = 0.0,
    known: np.ndarray | float = 0.0,
    precision: np.ndarray | None = None,
) -> NullFit:
    """``known`` is a part of the prognosis that is held, and ``precision`` weighs the rows."""
    fixed = [trial.regressors, np.ones(len(trial.weights))]
    if assignment.block.any():
        fixed.append(
            means(assignment.block, assignment.treatment)[assignment.block[assignment.unit]]
        )
    if trial.propensity is not None:
        fixed += [trial.propensity[:, 1:], trial.gap_contrasts]
    precision = np.ones(len(trial.weights)) if precision is None else precision
    outcome = trial.with_own_hazards().outcome if trial.ratio_changes else trial.outcome
    group = with_levels(trial, assignment)
    prognosis = fit_prognosis(
        trial.family, outcome, np.column_stack(fixed), trial.flexible, trial.blocks,
        trial.offset + known, trial.weights * precision, sparsity, group,
    )  # fmt: skip
    score = prognosis.working.score
    curvature = prognosis.working.curvature
    treatment_part = (
        trial.regressors[:, trial.treatment_columns]
        @ prognosis.fixed_coefs[: len(trial.treatment_columns)][trial.treatment_columns]
    )
    level = prognosis.linear - treatment_part - trial.offset
    if not trial.family.has_identity_link:
        level = (level - np.average(level, weights=curvature)).clip(-FURTHEST_LEVEL, FURTHEST_LEVEL)
    level -= level.mean()
    weights = trial.weights * precision * discount(assignment.unit, score * np.sqrt(precision))
    if trial.family.has_identity_link:
        score, curvature = _robust_scores(trial, assignment, score, precision)
        score -= curvature * (weights @ score) / (weights @ curvature)
        whole = np.ones(len(assignment.block))
        return NullFit(
            prognosis, weights * score, weights * curvature, assignment.centred, whole, level,
            precision,
        )  # fmt: skip

    # With a link, the arms differ in curvature, by an amount that depends on the prognosis.
    untreated = means(assignment.unit, level + trial.offset)
    powers = np.vander(untreated - untreated.mean(), 3)
    root = np.sqrt(totals(assignment.unit, weights * curvature))[:, None]
    drift = powers @ np.linalg.lstsq(root * powers, root * assignment.centred, rcond=1e-6)[0]
    restored = 1 / (1 - means(assignment.unit, prognosis.leverage).clip(0, LARGEST_LEVERAGE))
    contrast = assignment.centred - drift
    return NullFit(
        prognosis, weights * score, weights * curvature, contrast, restored, level, precision
    )


def fit_weighted_null(
    trial: Trial, assignment: Assignment, sparsity: float, known: np.ndarray | float = 0.0
) -> NullFit:
    """Where a continuous outcome's variance differs between patients, weighted by its inverse."""
    null = fit_null(trial, assignment, sparsity, known)
    if not trial.family.has_identity_link:
        return null
    precision = relative_precision(trial, null.prognosis.working.score, null.untreated)
    return fit_null(trial, assignment, sparsity, known, precision) if np.ptp(precision) else null


def _robust_scores(
    trial: Trial, assignment: Assignment, resid: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals and their slopes: winsorised, if that moves every arm's mean alike.

    It does so where the arms' errors have one shape. Otherwise a winsorised test would be of
    another effect than the mean one, and would find shapes where the mean effect is constant.
    """
    root = np.sqrt(precision)
    standard = root * resid - np.median(root * resid)
    cap = _winsor_cap(standard)
    is_beyond = np.abs(standard) > cap
    sizes = np.abs(standard).clip(max=cap) / max(cap, 1e-300)
    signs_of_shape = np.column_stack([sizes, np.sign(standard) * is_beyond])
    signs_of_shape -= signs_of_shape.mean(axis=0)

    lines = trial.flexible[:, : trial.covariates].clip(-WILD_COVARIATE, WILD_COVARIATE)
    lines = lines - lines.mean(axis=0)
    if np.ptp(precision):
        # Then a shape that differs by arm alone also shifts some patients more than others.
        lines = np.column_stack([lines, np.ones(len(resid))])
    products = np.hstack([lines * sign[:, None] for sign in signs_of_shape.T])
    features = within(assignment.block, totals(assignment.unit, products))
    pvalues = marginal_dependence(assignment, features)
    if (pvalues < OTHER_SHAPE / max(len(pvalues), 1)).any():
        return resid.copy(), np.ones(len(resid))
    return standard.clip(-cap, cap) / root, 1.0 * ~is_beyond


def _winsor_cap(resid: np.ndarray) -> float:
    return max(WINSOR_SDS * robust_scale(resid), float(np.quantile(np.abs(resid), LEFT_ALONE)))


def winsorised(trial: Trial) -> Trial:
    """With a continuous outcome's residuals from a Huber fit winsorised."""
    most = min(trial.covariates, len(trial.outcome) // ROWS_A_COVARIATE)
    lines = trial.flexible[:, :most].clip(-WILD_COVARIATE, WILD_COVARIATE)
    columns = np.column_stack([trial.regressors, lines])
    target = trial.outcome - trial.offset
    resid = m_estimate(columns @ orthonormaliser(columns), target, Loss("huber"))[1]
    cap = _winsor_cap(resid)
    return replace(trial, outcome=trial.outcome - resid + resid.clip(-cap, cap))


def discount(unit: np.ndarray, score: np.ndarray) -> np.ndarray | float:
    """Each row's weight, if the rows of a unit are equally correlated."""
    sizes = np.bincount(unit)
    if sizes.max() == 1:
        return 1.0
    products = (np.bincount(unit, score) ** 2).sum() - score @ score
    rho = np.clip(
        products / (sizes @ (sizes - 1)) / max(np.mean(score**2), 1e-300), 0, LARGEST_CORRELATION
    )
    return 1 / (1 + (sizes[unit] - 1) * rho)


def beyond_modifiers(features: np.ndarray, modifiers: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """What the common effect's own terms do not explain of each feature, under these weights."""
    weighted = modifiers.T * weight
    return (
        features
        - modifiers @ np.linalg.lstsq(weighted @ modifiers, weighted @ features, rcond=1e-11)[0]
    )
