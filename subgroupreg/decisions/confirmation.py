"""The test of a finding on a new trial, and the size that it needs (equations 22 and 23)."""

from itertools import combinations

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
# Patients are sought in parts of their rows too, which are made from so many columns. Accidents
# may be this much commoner there than in the old trial, as in a narrower population.
MOST_DETAILED = 4
NARROWER = 3.0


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
    before, after = _counts(old, new)
    if len(old) == len(new) and (before == after).all():
        return len(new)
    chance = _chance_of_a_match(before)
    distinct = np.array([len(np.unique(column)) for column in old.T])
    if before.max() == 1 and distinct.max() > DETAILED * len(old) and old.shape[1] > 2:
        # Without twins the rows only bound that chance. The columns' own ties tell more.
        pairs = len(old) * (len(old) - 1) / 2
        sizes = (np.unique(column, return_counts=True)[1] for column in old.T)
        tying = [(size @ (size - 1) / 2 + 1) / pairs for size in sizes]
        chance = min(chance, len(old) * float(np.prod(tying)))
    return _beyond_chance(before, after, chance)


def altered_patients(old: np.ndarray, new: np.ndarray) -> int:
    """The same, where some columns may have changed, as an age or a time of follow-up does."""
    distinct = np.array([len(np.unique(column)) for column in old.T])
    detailed = np.argsort(-distinct, kind="stable")[:MOST_DETAILED].tolist()
    parts = [list(pair) for pair in combinations(detailed, 2)]
    parts += [[k for k in range(old.shape[1]) if k != j] for j in detailed]
    count = 0
    for part in filter(None, parts):
        before, after = _counts(old[:, part], new[:, part])
        count = max(count, _beyond_chance(before, after, NARROWER * _chance_of_a_match(before)))
    return count


def _counts(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How often each distinct row stands among the old, and among the new."""
    size = np.maximum(np.abs(old).max(axis=0), 1e-300)
    both = (np.vstack([old, new]) / size).round(DIGITS)
    codes = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    before, after = (np.bincount(c, minlength=codes.max() + 1) for c in np.split(codes, [len(old)]))
    return before, after


def _chance_of_a_match(before: np.ndarray) -> float:
    """An upper limit of Good and Turing's estimate that another patient matches by accident."""
    twins = before[before > 1].sum()
    return float((twins + 3 * np.sqrt(twins) + 3) / before.sum())


def _beyond_chance(before: np.ndarray, after: np.ndarray, chance: float) -> int:
    matches = int(after[before > 0].sum())
    is_beyond = matches and bdtrc(matches - 1, after.sum(), min(chance, 1)) < COINCIDENCE
    return matches if is_beyond else 0
