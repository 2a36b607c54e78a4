"""Whether a hazard ratio stays the same over time, and what it is in each period."""

from itertools import pairwise

import numpy as np
from scipy import stats

from ..engines.sandwich import sandwich
from ..families.censored import censored_at, event_of, event_times, time_of
from ..trial.arrays import Trial

# The check fits a trend over this many periods with equally many events, and needs this many
# events in each.
PERIODS = 8
FEWEST_EVENTS = 4
LEVEL = 0.05


def period_edges(outcome: np.ndarray, periods: int) -> np.ndarray:
    """From -inf to inf, with about equally many events between."""
    times = event_times(outcome)
    inner = np.unique(np.quantile(times, np.arange(1, periods) / periods, method="lower"))
    return np.r_[-np.inf, inner[inner < times.max()], np.inf]


def in_period(outcome: np.ndarray, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows still at risk after the start, and their outcomes censored at the end."""
    rows = np.flatnonzero(time_of(outcome) > start)
    return rows, censored_at(outcome[rows], end)


def proportional_hazards_pvalue(trial: Trial, linear: np.ndarray) -> float:
    """Equation 19: the score test for a trend of the log ratios in the rank of time."""
    periods = min(PERIODS, int(event_of(trial.outcome).sum()) // FEWEST_EVENTS)
    if periods < 2 or len(edges := period_edges(trial.outcome, periods)) < 3:
        return 1.0
    family = trial.family
    arms = trial.treatment - trial.treatment.mean(axis=0)
    information = []
    parts = np.zeros((len(edges) - 1, *arms.shape))
    for number, (start, end) in enumerate(pairwise(edges)):
        rows, outcome = in_period(trial.outcome, start, end)
        given = outcome, linear[rows], trial.weights[rows]
        own, parts[number, rows] = family.information(
            *given, family.working(*given, None), arms[rows]
        )
        information.append(own)
    rank = np.arange(len(information))
    total, first, second = (np.tensordot(rank**power, information, 1) for power in range(3))
    # The trend's score, beyond what a change in the common ratio would explain.
    explained = np.linalg.pinv(total) @ first
    trend = np.tensordot(rank, parts, 1) - parts.sum(axis=0) @ explained
    variance = second - first @ explained
    if trial.needs_sandwich:
        variance = sandwich(trend, trial.cluster)
    score = trend.sum(axis=0)
    return float(stats.chi2.sf(score @ np.linalg.pinv(variance) @ score, arms.shape[1]))
