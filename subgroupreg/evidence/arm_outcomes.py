"""What each arm's patients had, and the arms' difference on the outcome's scale."""

import numpy as np

from ..families.gaussian import GAUSSIAN
from ..families.survival import median_survival
from .raw_effects import Estimate, RawEffects
from .regression import regress
from .trial import Trial


def plain_outcomes(trial: Trial, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row whose weighted mean in an arm is its risk, rate or restricted mean."""
    outcome, offset, arm = trial.outcome[rows], trial.offset[rows], trial.arm[rows]
    values = np.empty(len(arm))
    for a in np.unique(arm):
        # Censoring may differ between the arms, so each has pseudo-values of its own.
        values[arm == a] = trial.family.plain(outcome[arm == a], offset[arm == a])
    exposure = np.exp(offset) if trial.family.per_exposure else 1
    return values, trial.weights[rows] * exposure


def patient_outcomes(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """The same by patient, as the mean over their visits."""
    values, weights = plain_outcomes(trial, np.ones(len(trial.arm), bool))
    total = np.bincount(trial.subject, weights)
    return np.bincount(trial.subject, weights * values) / total, total / np.bincount(trial.subject)


def arm_means(
    trial: Trial, rows: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Of values for these rows; the controls first, and NaN for an arm without patients."""
    arm, arms = trial.arm[rows], trial.arm.max() + 1
    total = np.bincount(arm, weights, arms)
    return np.bincount(arm, weights * values, arms) / np.where(total > 0, total, np.nan)


def describe(trial: Trial, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The events, means or median survival of each arm, as fits the outcome."""
    family, outcome, arm, arms = (
        trial.family,
        trial.outcome[rows],
        trial.arm[rows],
        trial.arm.max() + 1,
    )
    found = {}
    if "events" in family.described_by:
        found["events"] = np.bincount(arm, family.events(outcome), arms).astype(int)
    if "mean" in family.described_by:
        found["mean"] = arm_means(trial, rows, *plain_outcomes(trial, rows))
    if "median" in family.described_by:
        weights = trial.weights[rows]
        found["median"] = np.array(
            [median_survival(outcome[arm == a], weights[arm == a]) for a in range(arms)]
        )
    return found


def difference(
    raw: RawEffects, rows: np.ndarray, adjusted_for: np.ndarray | None = None
) -> Estimate:
    """By least squares within the strata; with one stratum, the difference of the arms' means."""
    trial, known = raw.trial, raw.fewest(rows) >= 2
    if not known.any():
        return Estimate(*np.full((4, len(known)), np.nan))
    values, weights = plain_outcomes(trial, rows)
    arms = trial.treatment[rows]
    columns = [arms, np.ones(len(arms)), arms - raw.arms[rows]]
    columns += [] if adjusted_for is None else [adjusted_for[rows]]
    fit = regress(GAUSSIAN, values, np.column_stack(columns), np.zeros(len(arms)), weights)
    own, known = (
        slice(arms.shape[1]),
        known & fit.is_determined(np.eye(len(fit.coefs))[: arms.shape[1]]),
    )
    error = raw.error(fit.influence[:, own], rows, 1.0)
    # Arms in which nothing varies give a sandwich of zero, which is no precision.
    error = np.where(known & (error > 1e-9 * np.abs(values).max()), error, np.nan)
    return Estimate.wald(
        np.where(known, fit.coefs[own], np.nan), error, raw.degrees(rows), raw.alpha
    )
