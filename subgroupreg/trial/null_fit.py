"""What is left of the outcomes once prognosis and a common effect are taken off."""

from dataclasses import dataclass, replace

import numpy as np

from .._codes import means, totals
from ..engines.penalties import Loss, robust_scale
from ..engines.regression import m_estimate, orthonormaliser
from .arrays import Trial
from .assignment import Assignment
from .prognosis import Prognosis, fit_prognosis

# Small strata join the null as penalised levels, up to this many.
MOST_STRATA = 60
# Residuals are winsorised at so many robust standard deviations, but this share never is.
WINSOR_SDS = 3.0
LEFT_ALONE = 0.9
# A unit that is fitted all but exactly has no score to restore, so its leverage counts as this.
LARGEST_LEVERAGE = 0.9
LARGEST_CORRELATION = 0.99
# The robust fit has one covariate for every so many rows, each within so many standard deviations.
ROWS_A_COVARIATE = 10
WILD_COVARIATE = 4


@dataclass(frozen=True)
class NullFit:
    prognosis: Prognosis
    # Each row's score and curvature, with its weight, and with outliers winsorised.
    score: np.ndarray
    curvature: np.ndarray
    # The units' treatment, centred so that an error in the prognosis cancels between arms.
    contrast: np.ndarray
    # That centring keeps the fit from absorbing any of a trend, though it shrinks the scores.
    # This is the factor that restores each unit's squared score.
    restored: np.ndarray
    # The linear predictor without the treatment's terms and the offset, about its mean.
    untreated: np.ndarray


def fit_null(
    trial: Trial, assignment: Assignment, sparsity: float = 0.0, known: np.ndarray | float = 0.0
) -> NullFit:
    """``known`` is a part of the prognosis that is held."""
    fixed = [trial.regressors, np.ones(len(trial.weights))]
    flexible = [trial.flexible]
    blocks = [trial.blocks]
    if assignment.block.any():
        fixed.append(
            means(assignment.block, assignment.treatment)[assignment.block[assignment.unit]]
        )
    if 0 < trial.stratum.max() < MOST_STRATA and not trial.separate_strata:
        flexible.append(np.eye(trial.stratum.max() + 1)[trial.stratum])
        blocks.append(np.full(trial.stratum.max() + 1, -1))
    outcome = trial.with_own_hazards().outcome if trial.ratio_changes else trial.outcome
    prognosis = fit_prognosis(
        trial.family, outcome, np.column_stack(fixed), np.column_stack(flexible),
        np.concatenate(blocks), trial.offset + known, trial.weights, sparsity,
    )  # fmt: skip
    score = prognosis.working.score
    curvature = prognosis.working.curvature
    treatment_part = (
        trial.regressors[:, trial.treatment_columns]
        @ prognosis.fixed_coefs[: len(trial.treatment_columns)][trial.treatment_columns]
    )
    level = prognosis.linear - treatment_part - trial.offset
    level -= level.mean()
    weights = trial.weights * discount(assignment.unit, score)
    if trial.family.has_identity_link:
        middle = np.median(score)
        cap = _winsor_cap(score - middle)
        score, curvature = (score - middle).clip(-cap, cap), 1.0 * (np.abs(score - middle) <= cap)
        score -= np.average(score, weights=weights)
        whole = np.ones(len(assignment.block))
        return NullFit(
            prognosis, weights * score, weights * curvature, assignment.centred, whole, level
        )

    # With a link, the arms differ in curvature, by an amount that depends on the prognosis.
    untreated = means(assignment.unit, level + trial.offset)
    powers = np.vander(untreated - untreated.mean(), 3)
    root = np.sqrt(totals(assignment.unit, weights * curvature))[:, None]
    drift = powers @ np.linalg.lstsq(root * powers, root * assignment.centred, rcond=1e-6)[0]
    restored = 1 / (1 - means(assignment.unit, prognosis.leverage).clip(0, LARGEST_LEVERAGE))
    contrast = assignment.centred - drift
    return NullFit(prognosis, weights * score, weights * curvature, contrast, restored, level)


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
