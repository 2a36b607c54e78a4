"""The test of a finding on a new trial, and the size that it needs (equations 22 and 23)."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtrc, ndtr, ndtri

from .._codes import totals
from ..cate.covariates import BinnedCovariates
from ..cate.fit import FittedModel
from ..engines.sandwich import sandwich

# No trial is smaller or larger than these.
FEWEST_PATIENTS = 30
MOST_PATIENTS = 10**7
# The chance below which rows that match the old trial's are no coincidence.
COINCIDENCE = 1e-4
# A file may have rounded the digits after these.
DIGITS = 9
# A column tells the patients apart if its distinct values are this share of them.
DETAILED = 0.9


def contrast_of(arms: np.ndarray, effects: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The arms times their predicted effects, beyond what the arms alone explain."""
    product = (arms * effects).sum(axis=1)
    root = np.sqrt(weights)
    return product - arms @ np.linalg.lstsq(root[:, None] * arms, root * product, rcond=None)[0]


def signal_draws(
    covariates: BinnedCovariates, fitted: FittedModel, linear: np.ndarray, allowance: float
) -> np.ndarray:
    """For each draw, the z that ``confirm`` may expect, over the root of its number of patients.

    ``linear`` is the common fit's predictor, and ``allowance`` what that fit took off the
    residuals' variance; predicting new patients adds as much again.
    """
    trial = covariates.trial
    draws = fitted.model.draws
    first = covariates.first
    effects = fitted.model.effects(covariates.binned)[trial.subject]
    curvature = trial.family.working(trial.outcome, linear, trial.weights, None).curvature
    contrast = contrast_of(covariates.assigned.arms, effects, trial.weights * curvature)
    working = trial.family.working(trial.outcome, linear + contrast, trial.weights, None)
    noise = allowance * np.sqrt(sandwich(trial.weights * working.score * contrast, trial.cluster))
    moved = totals(
        trial.subject,
        (trial.weights * working.curvature * contrast)[:, None] * covariates.assigned.arms,
    )
    # The sums are all but zero, so the effects' constants would only add rounding.
    signal = sum(draws.sums(a, covariates.binned, moved.T[[a - 1]])[:, 0] for a in draws.arms)
    return signal / max(noise, 1e-300) / np.sqrt(len(first))


def patients_needed(signal: np.ndarray, power: float, alpha: float) -> float:
    """The assurance of O'Hagan, Stevens and Campbell (2005), for a one-sided test at ``alpha``."""

    def shortfall(patients: float) -> float:
        return power - float(ndtr(signal * np.sqrt(patients) + ndtri(alpha)).mean())

    if shortfall(MOST_PATIENTS) > 0:
        return np.inf
    if shortfall(FEWEST_PATIENTS) <= 0:
        return FEWEST_PATIENTS
    return int(np.ceil(brentq(shortfall, FEWEST_PATIENTS, MOST_PATIENTS)))


def shared_patients(old: np.ndarray, new: np.ndarray) -> int:
    """How many new rows are old ones, if more match than patients who are alike explain."""
    size = np.maximum(np.abs(old).max(axis=0), 1e-300)
    codes = np.unique((np.vstack([old, new]) / size).round(DIGITS), axis=0, return_inverse=True)[
        1
    ].ravel()
    before, after = (np.bincount(c, minlength=codes.max() + 1) for c in np.split(codes, [len(old)]))
    matches = int(after[before > 0].sum())
    if len(old) == len(new) and (before == after).all():
        return matches
    # Good and Turing's estimate of the chance that another patient matches one by accident. Where
    # a column alone tells most patients apart and no two are alike, there is no such chance.
    twins = before[before > 1].sum()
    is_detailed = (
        not twins
        and max(len(np.unique(column)) for column in old.T) > DETAILED * len(old)
        and old.shape[1] > 2
    )
    chance = 0.0 if is_detailed else min((twins + 3 * np.sqrt(twins) + 3) / len(old), 1)
    return matches if matches and bdtrc(matches - 1, len(new), chance) < COINCIDENCE else 0
