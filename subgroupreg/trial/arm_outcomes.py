"""How many patients each arm has in a set of rows, and what they had."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._codes import first_rows
from ..families.censored import censored_at, ended_of, time_of
from ..families.survival import median_limits, median_survival
from .arrays import Trial

# Ten classes take 95% of the bias of a normal score away (Cochran 1968). Each needs a curve.
MOST_CLASSES = 10
FEWEST_IN_A_CLASS = 50


def arm_counts(trial: Trial, rows: np.ndarray, units: np.ndarray | None = None) -> np.ndarray:
    """The patients, or other ``units``, in each arm, the controls first."""
    units = trial.subject if units is None else units
    seen = np.zeros((len(rows), trial.treatment.shape[1] + 1), bool)
    seen[units[rows], trial.arm[rows]] = True
    return np.array([np.count_nonzero(own) for own in seen.T])


def fewest_units(trial: Trial, rows: np.ndarray) -> np.ndarray:
    """The patients, or clusters, on the smaller side of each comparison."""
    counts = arm_counts(trial, rows, trial.cluster)
    if trial.is_dose:
        return counts.sum(keepdims=True) // 2
    return np.minimum(counts[0], counts[1:])


def has_finite_ratio(trial: Trial, rows: np.ndarray) -> np.ndarray:
    """For each arm, whether it and the controls both have events, and not only events."""
    arms = trial.treatment.shape[1]
    if trial.family.has_identity_link or trial.is_dose:
        return np.ones(arms, bool)
    events = trial.family.events(trial.outcome)[rows]
    arm = trial.arm[rows]
    has_event = events > 0
    is_below_highest = events < trial.family.highest
    counts = np.ones(len(arm), bool)
    if trial.separate_strata and not trial.has_sparse_strata(rows):
        # A stratum's own level absorbs it, if it has one arm alone or one extreme outcome alone.
        stratum = trial.stratum[rows]
        has_two_arms = np.bincount(np.unique(stratum * (arms + 1) + arm) // (arms + 1)) > 1
        varies = (np.bincount(stratum, has_event) > 0) & (
            np.bincount(stratum, is_below_highest) > 0
        )
        counts = (has_two_arms & varies)[stratum]
    some = np.bincount(arm, has_event & counts, arms + 1) > 0
    not_all = np.bincount(arm, is_below_highest & counts, arms + 1) > 0
    is_mixed = some & not_all
    return is_mixed[1:] & is_mixed[0]


def plain_outcomes(trial: Trial, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A number for each row whose weighted mean in an arm is its risk, rate or restricted mean."""
    outcome = trial.outcome[rows]
    offset = trial.offset[rows]
    arm = trial.arm[rows]
    values = np.empty(len(arm))
    # Censoring may differ between the arms, so each has pseudo-values of its own.
    group = arm if trial.prognosis is None else _with_like_prognosis(arm, trial.prognosis[rows])
    for own in group == np.unique(group)[:, None]:
        values[own] = trial.family.plain(outcome[own], offset[own])
    exposure = np.exp(offset) if trial.family.per_exposure else 1
    return values, trial.weights[rows] * exposure


def _with_like_prognosis(arm: np.ndarray, prognosis: np.ndarray) -> np.ndarray:
    """Classes within each arm. In a cohort the sicker often leave sooner, and a curve of the whole
    arm would take them for average patients (Andersen and Perme 2010)."""
    group = MOST_CLASSES * arm
    for own in arm == np.unique(arm)[:, None]:
        classes = np.clip(own.sum() // FEWEST_IN_A_CLASS, 1, MOST_CLASSES)
        cuts = np.quantile(prognosis[own], np.arange(1, classes) / classes)
        group[own] += np.searchsorted(cuts, prognosis[own])
    return group


def unseen_after_follow_up(trial: Trial, rows: np.ndarray) -> np.ndarray:
    """For each arm, the likely error of carrying these rows' curve on flat to the horizon.

    It is what the whole arm's restricted mean, or incidence, would be out by if the whole arm's
    follow-up had ended when theirs did.
    """
    family = trial.family
    errors = np.zeros(trial.arm.max() + 1)
    for arm in np.unique(trial.arm[rows]):
        own = trial.outcome[rows & (trial.arm == arm)]
        last = time_of(own).max()
        ends_censored = not ended_of(own)[time_of(own) == last].all()
        whole = trial.outcome[trial.arm == arm]
        if ends_censored and (ended_of(whole) & (time_of(whole) > last)).any():
            no_offset = np.zeros(len(whole))
            cut_short = family.plain(censored_at(whole, last), no_offset)
            errors[arm] = abs(cut_short.mean() - family.plain(whole, no_offset).mean())
    return errors


def patient_outcomes(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """The same by patient, as the mean over their visits."""
    values, weights = plain_outcomes(trial, np.ones(len(trial.arm), bool))
    total = np.bincount(trial.subject, weights)
    return np.bincount(trial.subject, weights * values) / total, total / np.bincount(trial.subject)


def leaving_pvalue(trial: Trial) -> float:
    """That in no arm a patient's number of visits goes with their mean outcome."""
    outcomes = patient_outcomes(trial)[0]
    visits = np.bincount(trial.subject)
    arm = trial.arm[first_rows(trial.subject)]
    largest = 0.0
    for own in arm == np.unique(arm)[:, None]:
        products = (outcomes[own] - outcomes[own].mean()) * (visits[own] - visits[own].mean())
        largest = max(largest, abs(products.sum()) / (np.linalg.norm(products) or 1))
    return float(min(2 * (arm.max() + 1) * ndtr(-largest), 1))


def arm_means(
    trial: Trial, rows: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Of values for these rows; the controls first, and NaN for an arm without patients."""
    arm = trial.arm[rows]
    arms = trial.arm.max() + 1
    total = np.bincount(arm, weights, arms)
    return np.bincount(arm, weights * values, arms) / np.where(total > 0, total, np.nan)


def describe(trial: Trial, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The events, means or median survival of each arm, as fits the outcome."""
    family = trial.family
    outcome = trial.outcome[rows]
    arm = trial.arm[rows]
    arms = trial.arm.max() + 1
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


def describe_spread(trial: Trial, rows: np.ndarray, alpha: float) -> dict[str, np.ndarray]:
    """Each arm's standard deviation, or the limits of its median survival, as fits the outcome.

    Those limits take independent patients of equal weight, and are otherwise NaN.
    """
    arm = trial.arm[rows]
    arms = trial.arm.max() + 1
    if "median" in trial.family.described_by:
        limits = np.full((arms, 2), np.nan)
        if not trial.needs_sandwich:
            outcome = trial.outcome[rows]
            limits[:] = [median_limits(outcome[arm == a], -ndtri(alpha / 2)) for a in range(arms)]
        return {"median_lower": limits[:, 0], "median_upper": limits[:, 1]}
    if "mean" not in trial.family.described_by or trial.family.is_censored:
        return {}
    values, weights = plain_outcomes(trial, rows)
    resid = values - arm_means(trial, rows, values, weights)[arm]
    counts = np.bincount(arm, minlength=arms)
    unbiased = counts / np.where(counts > 1, counts - 1, np.nan)
    return {"sd": np.sqrt(unbiased * arm_means(trial, rows, resid**2, weights))}
