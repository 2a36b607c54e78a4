"""The c-statistic: how often, of two patients, the higher score had the worse outcome."""

import numpy as np

from .._codes import first_rows, means
from ..families.censored import ended_of, event_of, time_of
from ..trial.arm_outcomes import plain_outcomes
from ..trial.arrays import Trial


def c_statistic(trial: Trial, score: np.ndarray, sign: int) -> float:
    """``score`` is each patient's, or NaN. ``sign`` is -1 if it should go with a lower outcome.

    Pairs are taken within the arms, so that the treatment's effect does not count against the
    score. Tied scores count a half. For survival it is Harrell's.
    """
    first = first_rows(trial.subject)
    if trial.family.is_censored:
        outcome = trial.outcome[first]
        is_case = event_of(outcome) > 0
        # A patient censored at a time outlived the events of that time, and one who had a competing
        # event never has this one.
        later = 2 * _ranks(time_of(outcome)) + ~is_case
        later[ended_of(outcome) & ~is_case] = later.max() + 1
    else:
        values = plain_outcomes(trial, np.ones(len(trial.arm), bool))[0]
        later = _ranks(-sign * means(trial.subject, values))
        is_case = np.ones(len(first), bool)
    weights = trial.weights[first]
    pairs = np.zeros(3)
    for arm in np.unique(trial.arm):
        own = (trial.arm[first] == arm) & ~np.isnan(score)
        if own.any():
            pairs += _pairs(_ranks(score[own]), later[own], is_case[own], weights[own])
    concordant, tied, compared = pairs
    return float((concordant + tied / 2) / compared) if compared else np.nan


def _ranks(values: np.ndarray) -> np.ndarray:
    """From 0, alike for equal values."""
    return np.unique(values, return_inverse=True)[1]


def _pairs(
    rank: np.ndarray, later: np.ndarray, is_case: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The weight of the pairs of a case and a later patient: concordant, tied, and all.

    Of two different ranks, the higher has a 1 at the first binary digit in which they differ. So
    each digit counts its own share of the concordant pairs, which takes n log n and not n squared.
    """

    def paired(group: np.ndarray, of_cases: np.ndarray, of_others: np.ndarray) -> float:
        span = later.max() + 1
        key = group * span + later
        order = np.argsort(key)
        before = np.r_[0, np.cumsum(of_others[order])]
        start = np.searchsorted(key[order], key, "right")
        end = np.searchsorted(key[order], (group + 1) * span)
        return float(of_cases @ (before[end] - before[start]))

    cases = weights * is_case
    concordant = 0.0
    for digit in range(int(rank.max()).bit_length()):
        is_one = (rank >> digit) & 1
        concordant += paired(rank >> (digit + 1), cases * is_one, weights * (1 - is_one))
    return np.array([concordant, paired(rank, cases, weights), paired(0 * rank, cases, weights)])
