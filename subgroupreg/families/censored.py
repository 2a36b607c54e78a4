"""The fields of a time to an event.

An outcome is a row of (time, event). A baseline for each stratum adds the stratum, and competing
risks add a fourth field, which is 1 for an event of another cause.
"""

import numpy as np

TIME, EVENT, STRATUM, COMPETING = range(4)


def time_of(outcome: np.ndarray) -> np.ndarray:
    return outcome[:, TIME]


def event_of(outcome: np.ndarray) -> np.ndarray:
    return outcome[:, EVENT]


def event_times(outcome: np.ndarray) -> np.ndarray:
    return outcome[event_of(outcome) > 0, TIME]


def has_strata(outcome: np.ndarray) -> bool:
    return outcome.shape[1] > STRATUM


def stratum_of(outcome: np.ndarray) -> np.ndarray:
    return outcome[:, STRATUM].astype(int) if has_strata(outcome) else np.zeros(len(outcome), int)


def with_stratum(outcome: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    return np.column_stack([outcome[:, :STRATUM], stratum, outcome[:, COMPETING:]])


def has_competing_events(outcome: np.ndarray) -> bool:
    return outcome.shape[1] > COMPETING


def competing_of(outcome: np.ndarray) -> np.ndarray:
    return outcome[:, COMPETING]


def ended_of(outcome: np.ndarray) -> np.ndarray:
    """Whether each row had an event of any cause."""
    return (event_of(outcome) > 0) | outcome[:, COMPETING:].any(axis=1)


def censored_at(outcome: np.ndarray, end: float) -> np.ndarray:
    """As if follow-up had stopped then."""
    stopped = outcome.copy()
    stopped[:, EVENT] *= time_of(outcome) <= end
    stopped[:, COMPETING:] *= (time_of(outcome) <= end)[:, None]
    stopped[:, TIME] = np.minimum(time_of(outcome), end)
    return stopped
