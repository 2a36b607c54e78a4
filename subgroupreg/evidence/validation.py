"""Cross-validation: do those predicted to benefit most really benefit more?"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from .. import _parallel
from ..errors import DataError

SHARES = np.linspace(0.2, 0.8, 13).round(2)


def deal_folds(arm: np.ndarray, folds: int, generator: np.random.Generator) -> np.ndarray:
    """A fold for each unit, balanced within the arms."""
    if (sizes := np.bincount(arm)).min() < max(2 * folds, 10):
        raise DataError(
            f"The arms have {' and '.join(map(str, sizes))} subjects or clusters, too few for "
            f"{folds} folds; each needs at least {max(2 * folds, 10)}."
        )
    order = generator.permutation(len(arm))
    fold = np.empty(len(arm), int)
    fold[order[np.argsort(arm[order], kind="stable")]] = np.arange(len(arm)) % folds
    return fold


def ranks_within_folds(
    scores: np.ndarray, fold: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Each row's place from the top of its fold, from 0 to 1, with ties broken at random.

    Ranking across folds would compare different fits, and each fit's level runs against
    the effect in the fold that it lacks.
    """
    ranks, noise = np.empty(len(scores)), generator.random(len(scores))
    for number in range(fold.max() + 1):
        rows = np.flatnonzero(fold == number)
        ranks[rows[np.lexsort((noise[rows], -scores[rows]))]] = (np.arange(len(rows)) + 0.5) / len(
            rows
        )
    return ranks


def arm_difference(outcome: np.ndarray, treated: np.ndarray, alpha: float) -> tuple[float, ...]:
    """The arms' sizes, and the difference of their means with Welch's error and interval."""
    arms = outcome[treated], outcome[~treated]
    sizes = np.array([len(arm) for arm in arms])
    if sizes.min() < 2:
        return (*sizes, np.nan, np.nan, np.nan, np.nan)
    variances = np.array([arm.var(ddof=1) for arm in arms]) / sizes
    difference, error, reach = arms[0].mean() - arms[1].mean(), np.sqrt(variances.sum()), 0.0
    if error > 0:
        reach = error * stats.t.isf(alpha / 2, error**4 / (variances**2 / (sizes - 1)).sum())
    return (*sizes, difference, error, difference - reach, difference + reach)


# From a mask of the rows that are held out to the fit's k and those rows' scores.
Scorer = Callable[[np.ndarray], tuple[int, np.ndarray]]


@dataclass(frozen=True)
class _Folds:
    score: Scorer
    fold: np.ndarray

    def __call__(self, batch: range) -> list[tuple[int, np.ndarray]]:
        return [self.score(self.fold == number) for number in batch]


def cross_scores(
    score: Scorer, fold: np.ndarray, n_jobs: int | None, progress: bool | None
) -> tuple[np.ndarray, list[int]]:
    """Each row's score from the fit without its fold, and each fit's k."""
    scored = _parallel.run(_Folds(score, fold), fold.max() + 1, 1, "folds", n_jobs, progress)
    scores = np.empty((len(fold), *scored[0][1].shape[1:]))
    for number, (_, values) in enumerate(scored):
        scores[fold == number] = values
    return scores, [k for k, _ in scored]


def gain_terms(
    outcome: np.ndarray, treated: np.ndarray, ranks: np.ndarray
) -> tuple[float, np.ndarray]:
    """The mean gain of the top shares over everyone, and each row's part in its error."""

    def difference(rows: np.ndarray) -> tuple[float, np.ndarray]:
        value, terms = 0.0, np.zeros(len(outcome))
        for sign, arm in ((1, rows & treated), (-1, rows & ~treated)):
            mean, size = outcome[arm].mean(), arm.sum()
            value, terms[arm] = (
                value + sign * mean,
                sign * (outcome[arm] - mean) / np.sqrt(size * (size - 1)),
            )
        return value, terms

    tops = [ranks < share for share in SHARES]
    found = [difference(top) for top in tops if min(treated[top].sum(), (~treated[top]).sum()) > 1]
    if not found:
        return np.nan, np.full(len(outcome), np.nan)
    overall, terms = difference(np.ones(len(outcome), bool))
    return float(np.mean([v for v, _ in found]) - overall), np.mean(
        [t for _, t in found], axis=0
    ) - terms


def crossed_pvalue(z: float, folds: int, directions: int, generator: np.random.Generator) -> float:
    """One-sided, for a gain over its error when each fold is ranked by the others.

    Chance trends that the folds share count twice, so z is not standard normal. This is its
    distribution when a fit may follow any of ``directions`` trends, and always follows one.
    """
    if np.isnan(z):
        return np.nan
    own = generator.standard_normal((20_000, min(folds, 10), int(np.clip(directions, 1, 20))))
    others = own.sum(axis=1, keepdims=True) - own
    null = ((own * others).sum(axis=2) / np.linalg.norm(others, axis=2)).sum(axis=1)
    reached = np.mean(null / np.sqrt(own.shape[1]) >= z)
    return float(
        max(reached, stats.norm.sf(z)) if reached else min(5e-5, stats.norm.sf(z / 2**0.5))
    )
