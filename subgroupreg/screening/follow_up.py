"""Signs that a column follows the outcome: it ends with follow-up, or comes with the event."""

import numpy as np
from scipy import stats
from scipy.special import bdtr, ndtr, ndtri, pdtr

from .columns import FEW_VALUES, Columns

# The latent correlation with an event that a baseline level is allowed.
STRONGEST_BASELINE = 0.9
# The chance below which a pattern is no accident.
NO_ACCIDENT = 1e-4
# A column is read as a time only if it has so many values, and this share of them are positive.
FEWEST_TIMES = 20
POSITIVE_SHARE = 0.9
# One time bounds another if this share of the rows, and so many, lie at the bound, which is the
# ratio at this quantile. They must lie this near it on the log scale, at times this far apart.
AT_BOUND = 0.1
FEWEST_AT_BOUND = 10
BOUND_QUANTILE = 0.97
TIED = 0.01
TIMES_APART = 0.1
# Where this share of those ties hold to single precision, the others are events shortly before.
UNROUNDED = 0.9
EXACT = 1e-6
# A time is a bound too if only slips pass it: at most this share of those that would by chance.
PASSING_SLIPS = 0.1
# A level is pure if it has at most one exception in so many rows.
ROWS_AN_EXCEPTION = 100


def follows_time(values: np.ndarray, time: np.ndarray) -> np.ndarray | None:
    """If the survival time bounds this one, or it the survival time: the rows where they part.

    Progression is no later than death, and is often that very day, in whatever units.
    """
    usable = (values > 0) & (time > 0)
    if usable.sum() < max(FEWEST_TIMES, POSITIVE_SHARE * np.count_nonzero(~np.isnan(values))):
        return None
    own = values[usable]
    if len(np.unique(own)) <= FEW_VALUES:
        return None
    log_time = np.log(time[usable])
    log_ratio = np.log(own) - log_time
    for bound in np.quantile(log_ratio, [BOUND_QUANTILE, 1 - BOUND_QUANTILE]):
        tied = np.abs(log_ratio - bound) < TIED
        are_many = tied.sum() >= max(FEWEST_AT_BOUND, AT_BOUND * len(own))
        if are_many and stats.iqr(log_time[tied]) > TIMES_APART:
            exact = np.abs(log_ratio - bound) < EXACT
            parted = np.zeros(len(time), bool)
            parted[usable] = ~exact if exact.sum() >= UNROUNDED * tied.sum() else ~tied
            return parted
    return values < time if _never_passes(own, time, usable) else None


def _never_passes(own: np.ndarray, time: np.ndarray, usable: np.ndarray) -> bool:
    """Whether a baseline value with the same rank correlation would pass the time far oftener.

    The times are everyone's, since a later column is blank where follow-up was too short for it.
    """
    passing = np.count_nonzero(own > time[usable])
    if passing > len(own) / ROWS_AN_EXCEPTION:
        return False
    scores = ndtri(stats.rankdata(own) / (len(own) + 1))
    time_scores = ndtri(stats.rankdata(time) / (len(time) + 1))[usable]
    if not np.ptp(time_scores):
        return False
    correlation = np.corrcoef(scores, time_scores)[0, 1]
    shorter = ndtri(np.searchsorted(np.sort(time), own) / (len(time) + 1))
    expected = ndtr((shorter - correlation * scores) / np.sqrt(1 + 1e-12 - correlation**2)).sum()
    return bool(passing <= PASSING_SLIPS * expected and pdtr(passing, expected) < NO_ACCIDENT)


def has_pure_level(columns: Columns, j: int, event: np.ndarray) -> bool:
    """Whether a level has only events, beyond what the strongest baseline gives."""
    level = columns.levels[j] if columns.has_levels(j) else 1 * np.isnan(columns.values[:, j])
    sizes = np.bincount(level)
    exceptions = np.bincount(level, 1 - event).astype(int)
    grid = (np.arange(100) + 0.5) / 100
    for at in np.flatnonzero((sizes > 0) & (exceptions <= sizes // ROWS_AN_EXCEPTION)):
        # At best, the level holds those whose latent baseline is most extreme.
        latent = ndtri(grid * sizes[at] / len(level))
        excess = STRONGEST_BASELINE * latent + ndtri(1 - event.mean())
        expected = ndtr(excess / np.sqrt(1 - STRONGEST_BASELINE**2)).mean()
        if bdtr(exceptions[at], sizes[at], expected) < NO_ACCIDENT / columns.values.shape[1]:
            return True
    return False
