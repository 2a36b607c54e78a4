"""Cross-validation: do those predicted to benefit most really benefit more?"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import stats

from .._codes import first_rows, is_constant
from .._parallel import Run
from ..engines.sandwich import sandwich
from ..errors import DataError
from ..regression.contrasts import t_quantile
from ..regression.covariance import welch_df

SHARES = np.linspace(0.2, 0.8, 13).round(2)

Fit = TypeVar("Fit")
# An arm needs two units in each fold, and this many in all.
FEWEST_IN_AN_ARM = 10
# The gain's null is simulated so often. It barely changes past so many folds and trends.
NULL_DRAWS = 20_000
MOST_FOLDS = 10
MOST_TRENDS = 20


def assign_folds(
    arm: np.ndarray, folds: int, generator: np.random.Generator, cluster: np.ndarray | None = None
) -> np.ndarray:
    """A fold for each unit, balanced within the arms. Clusters stay whole."""
    if cluster is not None:
        own = arm[first_rows(cluster)] * is_constant(cluster, arm)
        return assign_folds(own, folds, generator)[cluster]
    if (sizes := np.bincount(arm)).min() < max(2 * folds, FEWEST_IN_AN_ARM):
        raise DataError(
            f"The arms have {' and '.join(map(str, sizes))} subjects or clusters, too few for "
            f"{folds} folds; each needs at least {max(2 * folds, FEWEST_IN_AN_ARM)}."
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
    ranks = np.empty(len(scores))
    noise = generator.random(len(scores))
    for number in range(fold.max() + 1):
        rows = np.flatnonzero(fold == number)
        ranks[rows[np.lexsort((noise[rows], -scores[rows]))]] = (np.arange(len(rows)) + 0.5) / len(
            rows
        )
    return ranks


@dataclass(frozen=True)
class MeanDifference:
    """The treated against the controls, among any of these subjects."""

    outcome: np.ndarray
    treated: np.ndarray
    weights: np.ndarray
    cluster: np.ndarray | None

    def _arms(self, rows: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The difference, each subject's part in its error, and the arms' numbers of clusters."""
        value = 0.0
        terms = np.zeros(len(rows))
        counts = np.zeros(2)
        for j, (sign, arm) in enumerate(((1, rows & self.treated), (-1, rows & ~self.treated))):
            counts[j] = arm.sum() if self.cluster is None else len(np.unique(self.cluster[arm]))
            if counts[j] < 2:
                return np.nan, terms, counts
            shares = self.weights[arm] / self.weights[arm].sum()
            mean = shares @ self.outcome[arm]
            value += sign * mean
            terms[arm] = sign * shares * (self.outcome[arm] - mean) / np.sqrt(1 - 1 / counts[j])
        return value, terms, counts

    def difference(self, rows: np.ndarray, alpha: float) -> tuple[float, ...]:
        """The arms' sizes, and the difference of their means with Welch's error and interval."""
        sizes = (rows & self.treated).sum(), (rows & ~self.treated).sum()
        value, terms, counts = self._arms(rows)
        if np.isnan(value):
            return (*sizes, np.nan, np.nan, np.nan, np.nan)
        error = joint_error(terms, self.cluster)
        half_width = 0.0
        if error > 0:
            own = [joint_error(terms * arm, self.cluster) for arm in (self.treated, ~self.treated)]
            half_width = error * float(t_quantile(welch_df(np.square(own), counts), alpha))
        return (*sizes, value, error, value - half_width, value + half_width)

    def gain(self, ranks: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean gain of the top shares over everyone, and each subject's part in its error."""
        tops = [top for share in SHARES if not np.isnan((top := self._arms(ranks < share))[0])]
        if not tops:
            return np.nan, np.full(len(ranks), np.nan)
        overall, terms, _ = self._arms(np.ones(len(ranks), bool))
        gain = float(np.mean([top[0] for top in tops]) - overall)
        return gain, np.mean([top[1] for top in tops], axis=0) - terms


def joint_error(terms: np.ndarray, cluster: np.ndarray | None) -> float:
    return float(np.sqrt(sandwich(terms, cluster)))


# From a mask of the rows that are held out to the fit's k and those rows' scores.
Scorer = Callable[[np.ndarray], tuple[int, np.ndarray]]


@dataclass(frozen=True)
class _Folds(Generic[Fit]):
    fit: Callable[[np.ndarray], Fit]
    fold: np.ndarray

    def __call__(self, batch: range) -> list[Fit]:
        return [self.fit(self.fold == number) for number in batch]


def cross_fit(fit: Callable[[np.ndarray], Fit], fold: np.ndarray, run: Run) -> list[Fit]:
    """The one cross-fitting loop. ``fit`` takes a mask of the rows that are held out."""
    return run.replicates(_Folds(fit, fold), fold.max() + 1, 1, "folds")


def cross_scores(score: Scorer, fold: np.ndarray, run: Run) -> tuple[np.ndarray, list[int]]:
    """Each row's score from the fit without its fold, and each fit's k."""
    scored = cross_fit(score, fold, run)
    scores = np.empty((len(fold), *scored[0][1].shape[1:]))
    for number, (_, values) in enumerate(scored):
        scores[fold == number] = values
    return scores, [k for k, _ in scored]


def crossed_pvalue(z: float, folds: int, directions: int, generator: np.random.Generator) -> float:
    """One-sided, for a gain over its error when each fold is ranked by the others.

    Chance trends that the folds share count twice, so z is not standard normal. This is its
    distribution when a fit may follow any of ``directions`` trends, and always follows one.
    """
    if np.isnan(z):
        return np.nan
    trends = int(np.clip(directions, 1, MOST_TRENDS))
    own = generator.standard_normal((NULL_DRAWS, min(folds, MOST_FOLDS), trends))
    others = own.sum(axis=1, keepdims=True) - own
    null = ((own * others).sum(axis=2) / np.linalg.norm(others, axis=2)).sum(axis=1)
    reached = np.mean(null / np.sqrt(own.shape[1]) >= z)
    return float(
        max(reached, stats.norm.sf(z))
        if reached
        else min(1 / NULL_DRAWS, stats.norm.sf(z / 2**0.5))
    )
