"""Mixture fits without a fold: the scores for validation, and the choice of lambda."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._parallel import Map
from ..._streams import Stream
from ...decisions.validation import SHARES, MeanDifference, assign_folds, ranks_within_folds
from ...engines.fusion.personal import FusedEffects
from ...engines.mixture.choice import Candidate, Fitter, Plan, choose
from ...engines.mixture.data import MixtureData
from ...engines.mixture.layout import expected_effects

LAMBDA_FOLDS = 5
LAMBDA_POINTS = 10


@dataclass(frozen=True)
class Arms:
    """What scoring needs, with a row for each subject, in the user's order and units."""

    outcome: np.ndarray
    arm: np.ndarray
    effect: np.ndarray
    membership: np.ndarray


def _predict(
    data: MixtureData, candidate: Candidate, trial: Arms, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    layout = data.layout(candidate.maximum.spec)
    params = data.params(layout, candidate.maximum.theta)
    prior, effects = expected_effects(layout, params, trial.effect[rows], trial.membership[rows])
    return prior, effects


def lambda_curve(
    data: MixtureData, plan: Plan, k: int, trial: Arms, threads: Map = map
) -> tuple[np.ndarray, np.ndarray]:
    """The TT criterion of Shen, Wang and He over their range of lambda."""
    lams = np.geomspace(data.n**-1.1 * np.log(data.n) ** 3, data.n**0.9, LAMBDA_POINTS)
    outcome = trial.outcome[data.order]
    treated = trial.arm[data.order] == 1
    fold = assign_folds(
        treated, LAMBDA_FOLDS, Stream.LAMBDA_FOLDS.generator(plan.seed), data.cluster
    )

    def score(number: int) -> np.ndarray:
        fitter = Fitter(data.select(np.flatnonzero(fold != number)), plan, FusedEffects)
        held_out = data.order[fold == number]
        fits = (_predict(data, fitter.fit(k, lam), trial, held_out) for lam in lams)
        # The membership score: the subgroups' mean effects, weighted by the prior.
        return np.column_stack([prior @ effects[:, 0].mean(axis=0) for prior, effects in fits])

    scores = np.empty((data.n, len(lams)))
    for number, block in enumerate(threads(score, range(LAMBDA_FOLDS))):
        scores[fold == number] = block
    curve = []
    compared = MeanDifference(outcome, treated, data.weight[: data.n], data.cluster)
    for column in scores.T:
        ranks = ranks_within_folds(column, fold, Stream.LAMBDA_TIES.generator(plan.seed))
        tops = [compared.difference(ranks < share, 0.05)[2] for share in SHARES]
        curve.append(np.nanmean(tops))
    return lams, np.array(curve)


class LambdaChooser:
    """The plan's lambda, or the cross-validated one for each k."""

    def __init__(
        self, data: MixtureData, plan: Plan, trial: Callable[[], Arms], threads: Map = map
    ) -> None:
        self.data = data
        self.plan = plan
        self.trial = trial
        self.threads = threads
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
    trial: Arms
    # Under a selection: from the plan and the subjects held out to the membership columns.
    select: Callable[[Plan, np.ndarray], list[int]] | None = None

    def __call__(self, held_out: np.ndarray) -> tuple[int, np.ndarray]:
        data = self.data
        trial = self.trial
        if self.select:
            columns = self.select(self.plan, held_out)
            data = data.with_members(columns)
            trial = replace(trial, membership=trial.membership[:, columns])
        training = data.select(np.flatnonzero(~held_out))
        fitter = Fitter(training, self.plan, FusedEffects)
        lam_for = LambdaChooser(training, self.plan, lambda: trial)
        best = choose(list(fitter.fit_each(lam_for)), self.plan.criterion)
        prior, effects = _predict(data, best, trial, data.order[held_out])
        return best.maximum.spec.k, np.einsum("ik,ick->ic", prior, effects)
