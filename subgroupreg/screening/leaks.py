"""Signs that a column is the outcome in disguise, alone or with others. They look at no name.

A baseline value may correlate with the outcome as closely as it likes, as an adult's weight does.
So each sign asks for what no measurement gives: agreement up to rounding and slips of entry.
"""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np
from scipy import stats

from ..families.binomial import Binomial
from .columns import FEW_VALUES, Columns

# Rounding leaves at most this share of a number's variance unexplained.
ROUNDING = 0.003
# Single precision, in which some files hold numbers, errs by this share of a value.
SINGLE_PRECISION = 1e-6
# The share of a copy's rows, or of a flag's variance, that slips of entry may spoil.
SLIPS = 0.05
# A steady baseline misplaces only those near a threshold, so a cut may have one slip in so many.
ROWS_A_SLIP = 400
# Fewer rows lie so far apart that it seldom changes their order, so none may be a slip.
FEWEST_WITH_SLIPS = 150
# A column needs another only if it misplaces so many rows by itself, or errs by so many times
# its rounding. Less than that, any other column may mend by chance.
FEWEST_MISPLACED = 6
LEEWAY_ALONE = 2.0
# With fewer on either side of a split, a strong baseline could match it by chance.
FEWEST_SPLIT = 20
FEWEST_MATCHED = 10
# So many of the pairs that explain most are tried as sums, products, ratios and cuts.
ANCHORS = 3
# Two columns are tried further from this R squared on.
WORTH_TRYING = 0.25

# From rows x columns to the regressors that are made of them.
Form = Callable[[np.ndarray], np.ndarray]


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
    is_discrete = len(distinct) <= FEW_VALUES and _has_few(values)
    fewest = FEWEST_MATCHED if is_discrete else FEWEST_SPLIT
    return bool(min(flag.sum(), (~flag).sum()) >= fewest and split_share(values, flag) > 1 - SLIPS)


def _has_few(values: np.ndarray) -> bool:
    return len(np.unique(values)) <= FEW_VALUES


def out_of_order(values: np.ndarray, other: np.ndarray) -> int:
    """The fewest rows without which the two rise together, or one falls as the other rises."""
    longest = 0
    for own in (values, -values):
        # The least last value of a run of each length, as in patience sorting.
        ends: list[float] = []
        for value in own[np.lexsort((own, other))].tolist():
            place = bisect_right(ends, value)
            ends[place : place + 1] = [value]
        longest = max(longest, len(ends))
    return len(values) - longest


def _is_copy(values: np.ndarray, target: np.ndarray) -> bool:
    is_long = len(values) >= FEWEST_SPLIT and np.ptp(values) > 0 and np.ptp(target) > 0
    is_close = is_long and (
        _splits_alike(values, target)
        or _splits_alike(target, values)
        or np.corrcoef(values, target)[0, 1] ** 2 > 1 - ROUNDING
    )
    if not is_close:
        return False
    slips = SLIPS
    if _has_few(values) != _has_few(target):
        slips = 1 / ROWS_A_SLIP
    elif not _has_few(values) and len(values) < FEWEST_WITH_SLIPS:
        slips = 0
    return out_of_order(values, target) <= slips * len(values)


def gives(columns: Columns, j: int, target: np.ndarray) -> bool:
    """Whether a column, or its being missing, is the target recoded, rounded or cut."""
    missing = 1.0 * np.isnan(columns.values[:, j])
    return _is_copy(missing, target) or _is_copy(*columns.as_numbers(j, target))


def giving_together(columns: Columns, usable: list[int], target: np.ndarray) -> list[int]:
    """Columns of numbers whose sum, product or ratio is the target, or cuts into it."""
    usable = [j for j in usable if not columns.unordered[j] and np.nanstd(columns.values[:, j])]
    if len(usable) < 2:
        return []
    values = columns.values[:, usable]
    shares = _pair_shares(values, target)
    best = np.unravel_index(np.argsort(-np.triu(shares, 1), axis=None)[:ANCHORS], shares.shape)
    pairs = [[a, b] for a, b in zip(*best, strict=True) if shares[a, b] > WORTH_TRYING]
    if len(np.unique(target)) == 2:
        found = next((pair for pair in pairs if _separates(values[:, pair], target)), [])
    else:
        found = next((pair for pair in pairs if _make_up(values[:, pair], target)), [])
        found = found or _long_sum(values, target)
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


def _rounding_step(values: np.ndarray) -> float:
    """The least gap between two values. A few values are codes, and were not rounded."""
    gaps = np.diff(np.unique(values))
    step = gaps.min() if len(gaps) >= FEW_VALUES else 0
    return float(step + SINGLE_PRECISION * np.abs(values).max())


def reproduces(
    values: np.ndarray, target: np.ndarray, form: Form = np.asarray, leeway: float = 1.0
) -> bool:
    """Whether a sum of the form's regressors is the target, to within the values' rounding."""
    with np.errstate(all="ignore"):
        regressors = form(values)
    known = np.isfinite(regressors).all(axis=1)
    if known.sum() < max(FEWEST_SPLIT, 2 * regressors.shape[1]) or not np.ptp(target[known]):
        return False
    values, regressors, target = (each[known] for each in (values, regressors, target))
    slopes, resid = _line(regressors, target, np.ones(len(target), bool))
    if resid.var() >= ROUNDING * target.var():
        return False
    # A slip would tilt the line for all the other rows.
    slopes, resid = _line(regressors, target, abs(resid) <= np.quantile(abs(resid), 1 - SLIPS))
    allowed = np.full(len(target), _rounding_step(target) / 2)
    for half_step in np.diag([_rounding_step(column) / 2 for column in values.T]):
        with np.errstate(all="ignore"):
            allowed += np.abs((form(values + half_step) - regressors) @ slopes)
    # The line itself is estimated, and errs by about this much.
    allowed += 2 * resid.std() * np.sqrt((1 + len(slopes)) / len(target))
    return bool(np.mean(np.abs(resid) > leeway * allowed) <= SLIPS)


def _line(
    regressors: np.ndarray, target: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of least squares in these rows, and every row's residual."""
    centred = regressors - regressors[rows].mean(axis=0)
    sizes = np.maximum(np.abs(centred).max(axis=0), 1e-300)
    own = target - target[rows].mean()
    slopes = np.linalg.lstsq(centred[rows] / sizes, own[rows], rcond=None)[0] / sizes
    return slopes, own - centred @ slopes


_FORMS: tuple[Form, ...] = (
    np.asarray,
    lambda pair: np.column_stack([pair, pair[:, 0] * pair[:, 1]]),
    lambda pair: np.column_stack([pair, pair[:, 0] / pair[:, 1]]),
    lambda pair: np.column_stack([pair, pair[:, 1] / pair[:, 0]]),
)


def _make_up(pair: np.ndarray, target: np.ndarray) -> bool:
    """As a baseline and a change do, in units or in per cent. Neither may do it alone."""
    return any(reproduces(pair, target, form) for form in _FORMS) and not any(
        reproduces(column[:, None], target, leeway=LEEWAY_ALONE) for column in pair.T
    )


def _long_sum(values: np.ndarray, target: np.ndarray) -> list[int]:
    """As in a total of items. Columns that it can do without are dropped in turn."""
    members = np.flatnonzero(~np.isnan(values).any(axis=0)).tolist()
    if not members or not reproduces(values[:, members], target):
        return []
    for j in members.copy():
        others = [each for each in members if each != j]
        if others and reproduces(values[:, others], target, leeway=LEEWAY_ALONE):
            members = others
    return members if len(members) > 1 else []


def _separates(pair: np.ndarray, target: np.ndarray) -> bool:
    """Whether a line through the two columns parts the events from the rest."""
    known = ~np.isnan(pair).any(axis=1)
    basis = np.linalg.qr(np.column_stack([np.ones(known.sum()), pair[known]]))[0].T
    flag = 1.0 * (target[known] == target.max())
    weights = np.ones(known.sum())
    fit = Binomial().fit(basis * np.sqrt(known.sum()), flag, 0.0, weights, None, 30, 0.01)
    is_joint = all(out_of_order(column, flag) >= FEWEST_MISPLACED for column in pair[known].T)
    return is_joint and _is_copy(fit.linear, flag)
