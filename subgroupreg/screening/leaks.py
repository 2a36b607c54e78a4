"""Signs that a column is the outcome in disguise, or follows it. They look at no name.

A baseline value of the outcome correlates with it at about 0.9 at most, and every bound here
lies well beyond what that gives.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import bdtr, ndtr, ndtri

from ..families.binomial import Binomial

STRONGEST_BASELINE = 0.9
# The share of a number's variance that rounding leaves unexplained, and that of a flag's
# which a few slips of entry do.
ROUNDING = 0.003
SLIPS = 0.05
# With fewer on either side of a split, a strong baseline could match it by chance.
FEWEST_SPLIT = 20
FEWEST_MATCHED = 10
# A column with at most this many values is read as levels.
FEW_VALUES = 12
# The signs need no more rows than this, so they are read in an even sample.
MOST_ROWS = 20_000
# The columns that are tried in products and ratios with every other one.
ANCHORS = 3
# The chance, over all levels, below which one with only events is no accident.
PURE_LEVEL = 1e-4
# A column is read as a time only if this share of its values are positive.
POSITIVE_SHARE = 0.9
# One time bounds another if this share of the rows lie at the bound, which is the ratio at this
# quantile. They must lie within this distance of it on the log scale, at times this far apart.
AT_BOUND = 0.1
BOUND_QUANTILE = 0.97
TIED = 0.01
TIMES_APART = 0.1
# Or if, in so many rows in the same units, that share come this near on the log scale, while no
# more than a few slips cross a bound that this share would cross by chance.
FEWEST_NEAR = 100
NEAR = 0.2
CROSSING_SLIPS = 0.01
CROSSING_BY_CHANCE = 0.15
# A level is pure if it has at most one exception in so many rows.
ROWS_AN_EXCEPTION = 100
# Two columns are tried as a line between the events and the rest from this R squared on.
WORTH_SEPARATING = 0.25


@dataclass(frozen=True)
class Columns:
    """Rows x columns, with NaN where a value is missing, and codes for unordered levels."""

    values: np.ndarray
    unordered: np.ndarray

    def as_numbers(self, j: int, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A column and the target where it is known. A level stands for its mean target."""
        known = ~np.isnan(self.values[:, j])
        values = self.values[known, j]
        target = target[known]
        if self.unordered[j]:
            level = np.unique(values, return_inverse=True)[1]
            values = (np.bincount(level, target) / np.bincount(level))[level]
        return values, target


def split_share(values: np.ndarray, flag: np.ndarray) -> float:
    """The largest share of a flag's variance that a threshold explains: phi squared."""
    order = np.argsort(values)
    below = np.flatnonzero(np.diff(values[order])) + 1
    if not len(below) or not np.ptp(1 * flag):
        return 0.0
    excess = np.cumsum(flag[order] - flag.mean())[below - 1]
    return float(np.max(excess**2 / (below * (len(flag) - below))) / flag.var())


def _splits_alike(values: np.ndarray, other: np.ndarray) -> bool:
    """Whether a threshold in the values gives the other's most even split."""
    distinct, counts = np.unique(other, return_counts=True)
    if len(distinct) < 2:
        return False
    flag = other > distinct[np.argmin(np.abs(np.cumsum(counts)[:-1] - len(other) / 2))]
    is_discrete = max(len(distinct), len(np.unique(values))) <= FEW_VALUES
    fewest = FEWEST_MATCHED if is_discrete else FEWEST_SPLIT
    if (smaller := min(flag.sum(), (~flag).sum())) < fewest:
        return False
    # In a large trial it is enough to pass the strongest baseline by four standard errors.
    baseline = STRONGEST_BASELINE**2 + 4 * np.sqrt((1 - STRONGEST_BASELINE**2) / smaller)
    return bool(split_share(values, flag) > min(1 - SLIPS, baseline))


def gives(columns: Columns, j: int, target: np.ndarray) -> bool:
    """Whether a column, or its being missing, is the target recoded, rounded or cut."""
    values, own = columns.as_numbers(j, target)
    missing = 1.0 * np.isnan(columns.values[:, j])
    if _splits_alike(missing, target) or _splits_alike(target, missing):
        return True
    if _splits_alike(values, own) or _splits_alike(own, values):
        return True
    is_long = len(values) >= FEWEST_SPLIT and np.ptp(values) > 0 and np.ptp(own) > 0
    return bool(is_long and np.corrcoef(values, own)[0, 1] ** 2 > 1 - ROUNDING)


def follows_time(values: np.ndarray, time: np.ndarray) -> np.ndarray | None:
    """If the survival time bounds this one, or it the survival time: the rows where they part.

    Progression is no later than death, and is often that very day, in whatever units.
    """
    usable = (values > 0) & (time > 0)
    if usable.sum() < max(FEWEST_SPLIT, POSITIVE_SHARE * np.count_nonzero(~np.isnan(values))):
        return None
    own = values[usable]
    log_time = np.log(time[usable])
    if len(np.unique(own)) <= FEW_VALUES:
        return None
    log_ratio = np.log(own) - log_time
    for side in (1, -1):
        bound = np.quantile(side * log_ratio, BOUND_QUANTILE)
        tied = np.abs(side * log_ratio - bound) < TIED
        are_many = tied.sum() >= max(FEWEST_MATCHED, AT_BOUND * len(own))
        if are_many and stats.iqr(log_time[tied]) > TIMES_APART:
            parted = np.zeros(len(time), bool)
            parted[usable] = ~tied
            return parted
        crossing = np.mean(side * log_ratio > 0)
        near = np.mean(side * log_ratio > -NEAR)
        later = np.searchsorted(np.sort(side * log_time), side * np.log(own)).mean() / len(own)
        is_respected = crossing <= CROSSING_SLIPS and later >= CROSSING_BY_CHANCE
        if is_respected and near >= AT_BOUND and len(own) >= FEWEST_NEAR:
            return values != time
    return None


def has_pure_level(columns: Columns, j: int, event: np.ndarray, correlation: float) -> bool:
    """Whether a level has only events, or none, beyond a baseline of this latent correlation."""
    values = columns.values[:, j]
    if not columns.unordered[j] and len(np.unique(values)) > FEW_VALUES:
        values = np.isnan(values)
    level = np.unique(values, return_inverse=True)[1]
    sizes = np.bincount(level)
    grid = (np.arange(100) + 0.5) / 100
    for flag in (event, 1 - event):
        exceptions = np.bincount(level, flag).astype(int)
        for at in np.flatnonzero(exceptions <= sizes // ROWS_AN_EXCEPTION):
            # At best, the level holds those whose latent baseline is lowest.
            latent = ndtri(grid * sizes[at] / len(level))
            excess = correlation * latent + ndtri(flag.mean())
            expected = ndtr(excess / np.sqrt(1 - correlation**2)).mean()
            if bdtr(exceptions[at], sizes[at], expected) < PURE_LEVEL / columns.values.shape[1]:
                return True
    return False


def giving_together(columns: Columns, usable: list[int], target: np.ndarray) -> list[int]:
    """Columns of numbers whose sum, product or ratio is the target, or cuts into it."""
    usable = [j for j in usable if not columns.unordered[j] and np.nanstd(columns.values[:, j])]
    if len(usable) < 2:
        return []
    values = columns.values[:, usable]
    shares = _pair_shares(values, target)
    best = np.unravel_index(np.argsort(-np.triu(shares, 1), axis=None)[:ANCHORS], shares.shape)
    if len(np.unique(target)) == 2:
        pairs = (list(pair) for pair in zip(*best, strict=True) if shares[pair] > WORTH_SEPARATING)
        found = next((pair for pair in pairs if _separates(values[:, pair], target)), [])
    elif shares.max() > 1 - ROUNDING:
        found = [best[0][0], best[1][0]]
    else:
        found = _product(values, target, best) or _long_sum(values, target)
    return [usable[j] for j in found]


def _pair_shares(values: np.ndarray, target: np.ndarray) -> np.ndarray:
    """R squared of each two columns, in the rows where both are known."""
    known = 1.0 * ~np.isnan(values)
    x = np.nan_to_num((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))
    y = known * stats.zscore(target)[:, None]
    rows = np.maximum(known.T @ known, 1)
    mean_x = x.T @ known / rows
    mean_y = y.T @ known / rows
    with np.errstate(all="ignore"):
        sd_x = np.sqrt((x**2).T @ known / rows - mean_x**2)
        sd_y = np.sqrt(y.T @ y / rows - mean_y**2)
        with_y = ((x * y).T @ known / rows - mean_x * mean_y) / (sd_x * sd_y)
        mutual = (x.T @ x / rows - mean_x * mean_x.T) / (sd_x * sd_x.T)
        shares = (with_y**2 + with_y.T**2 - 2 * with_y * with_y.T * mutual) / (1 - mutual**2)
    return np.where((rows >= FEWEST_SPLIT) & (mutual**2 < 1 - 1e-6), np.nan_to_num(shares), 0)


def _unexplained(regressors: np.ndarray, target: np.ndarray) -> float:
    known = np.isfinite(regressors).all(axis=1)
    if known.sum() < max(FEWEST_SPLIT, 2 * regressors.shape[1]) or not np.ptp(target[known]):
        return 1.0
    centred = regressors[known] - regressors[known].mean(axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
    own = target[known] - target[known].mean()
    return float(np.var(own - centred @ np.linalg.lstsq(centred, own, rcond=None)[0]) / own.var())


def _product(values: np.ndarray, target: np.ndarray, pairs: tuple[np.ndarray, ...]) -> list[int]:
    """As in a change in percent. Such a pair is among the best linear ones."""
    for pair in zip(*pairs, strict=True):
        a, b = values[:, pair].T
        with np.errstate(all="ignore"):
            forms = (a * b, a / b, b / a)
        if any(_unexplained(np.column_stack([a, b, form]), target) < ROUNDING for form in forms):
            return list(pair)
    return []


def _long_sum(values: np.ndarray, target: np.ndarray) -> list[int]:
    """As in a total of items. Columns that it can do without are dropped in turn."""
    members = np.flatnonzero(~np.isnan(values).any(axis=0)).tolist()
    if not members or _unexplained(values[:, members], target) >= ROUNDING:
        return []
    for j in members.copy():
        others = [each for each in members if each != j]
        if others and _unexplained(values[:, others], target) < ROUNDING:
            members = others
    return members


def _separates(pair: np.ndarray, target: np.ndarray) -> bool:
    """Whether a line through the two columns parts the events from the rest."""
    known = ~np.isnan(pair).any(axis=1)
    basis = np.linalg.qr(np.column_stack([np.ones(known.sum()), pair[known]]))[0].T
    flag = 1.0 * (target[known] == target.max())
    weights = np.ones(known.sum())
    fit = Binomial().fit(basis * np.sqrt(known.sum()), flag, 0.0, weights, None, 30, 0.01)
    return _splits_alike(fit.linear, flag)
