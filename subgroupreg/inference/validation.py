"""Cross-validation: do those predicted to benefit most really benefit more?"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import softmax

from ..errors import DataError
from ..solvers import Map
from ..solvers.mixture_choice import Candidate, Fitter, Plan, choose
from ..solvers.mixture_data import Layout, MixtureData

SHARES = np.linspace(0.2, 0.8, 13).round(2)
LAMBDA_FOLDS, LAMBDA_POINTS = 5, 10


@dataclass(frozen=True)
class Trial:
    """What scoring needs, in the user's row order and units."""

    outcome: np.ndarray
    treated: np.ndarray
    effect: np.ndarray
    membership: np.ndarray


def expected_effects(
    layout: Layout, params: np.ndarray, effect: np.ndarray, membership: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Prior probabilities (rows x k) and each subgroup's effects (rows x contrasts x k)."""
    prior = softmax(membership @ layout.logits(params).T, axis=1)
    common = effect[..., : layout.p] @ params[: layout.p]
    return prior, common[..., None] + effect[..., layout.p :] @ layout.effects(params).T


def deal_folds(treated: np.ndarray, folds: int, generator: np.random.Generator) -> np.ndarray:
    """A fold for each row, balanced within the arms."""
    if min(treated.sum(), (~treated).sum()) < max(2 * folds, 10):
        raise DataError(
            f"The arms have {treated.sum()} and {(~treated).sum()} subjects, too few for {folds} "
            f"folds; each needs at least {max(2 * folds, 10)}."
        )
    order = generator.permutation(len(treated))
    fold = np.empty(len(treated), int)
    fold[order[np.argsort(treated[order], kind="stable")]] = np.arange(len(treated)) % folds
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


def _predict(
    data: MixtureData, candidate: Candidate, trial: Trial, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    layout = data.layout(candidate.maximum.spec)
    offset, matrix = data.to_user(layout)
    params = offset + matrix @ candidate.maximum.theta
    prior, effects = expected_effects(layout, params, trial.effect[rows], trial.membership[rows])
    return prior, effects[:, 0]


def lambda_curve(
    data: MixtureData, plan: Plan, k: int, trial: Trial, threads: Map = map
) -> tuple[np.ndarray, np.ndarray]:
    """The TT criterion of Shen, Wang and He over their range of lambda."""
    lams = np.geomspace(data.n**-1.1 * np.log(data.n) ** 3, data.n**0.9, LAMBDA_POINTS)
    outcome, treated = trial.outcome[data.order], trial.treated[data.order]
    fold = deal_folds(treated, LAMBDA_FOLDS, np.random.default_rng([plan.seed, 2]))

    def score(number: int) -> np.ndarray:
        fitter = Fitter(data.select(np.flatnonzero(fold != number)), plan)
        held_out = data.order[fold == number]
        fits = (_predict(data, fitter.fit(k, lam), trial, held_out) for lam in lams)
        # The membership score: the subgroups' mean effects, weighted by the prior.
        return np.column_stack([prior @ effects.mean(axis=0) for prior, effects in fits])

    scores = np.empty((data.n, len(lams)))
    for number, block in enumerate(threads(score, range(LAMBDA_FOLDS))):
        scores[fold == number] = block
    curve = []
    for column in scores.T:
        ranks = ranks_within_folds(column, fold, np.random.default_rng([plan.seed, 3]))
        tops = [arm_difference(outcome[ranks < s], treated[ranks < s], 0.05)[2] for s in SHARES]
        curve.append(np.nanmean(tops))
    return lams, np.array(curve)


class LambdaChooser:
    """The plan's lambda, or the cross-validated one for each k."""

    def __init__(
        self, data: MixtureData, plan: Plan, trial: Callable[[], Trial], threads: Map = map
    ) -> None:
        self.data, self.plan, self.trial, self.threads = data, plan, trial, threads
        self.curves: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, k: int) -> float:
        if self.plan.lam is not None or k == 1:
            return self.plan.lam or 0.0
        lams, curve = self.curves[k] = lambda_curve(
            self.data, self.plan, k, self.trial(), self.threads
        )
        return float(lams[np.argmax(curve)])


@dataclass(frozen=True)
class FoldScorer:
    """Repeats the whole fit, with its choices of k and lambda, without each fold."""

    data: MixtureData
    plan: Plan
    trial: Trial
    fold: np.ndarray

    def __call__(self, batch: range) -> list[tuple[int, np.ndarray]]:
        return [self._score(number) for number in batch]

    def _score(self, number: int) -> tuple[int, np.ndarray]:
        training = self.data.select(np.flatnonzero(self.fold != number))
        fitter = Fitter(training, self.plan)
        lam_for = LambdaChooser(training, self.plan, lambda: self.trial)
        best = choose([fitter.fit(k, lam_for(k)) for k in self.plan.ks], self.plan.criterion)
        prior, effects = _predict(self.data, best, self.trial, self.data.order[self.fold == number])
        return best.maximum.spec.k, (prior * effects).sum(axis=1)
