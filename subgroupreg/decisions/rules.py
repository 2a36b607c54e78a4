"""A rule for choosing the arm, and what it gains in patients that it never saw (equation 21)."""

from dataclasses import dataclass

import numpy as np

from ..cate.bins import Bins
from ..cate.covariates import BinnedCovariates
from ..cate.model import EffectModel
from ..cate.sampler.summaries import marginal_sizes
from ..families.base import Family
from ..regression.contrasts import Contrasts
from ..regression.covariance import Errors, Units
from ..regression.fit import least_squares
from ..trial.arm_outcomes import patient_outcomes
from ..trial.assigned import AssignedTrial
from .budget import best_trees_within, price_of
from .held_out import THIN, HeldOut, mean_outcomes
from .trees import Leaf, Tree, best_trees, choices, pruned
from .weighing import own_chances, target_tilt

# A tree is sought among this many patients, and the columns along which the benefit varies most.
MOST_PATIENTS = 5000
MOST_COLUMNS = 40


@dataclass(frozen=True)
class Preference:
    # 1 if a higher outcome is better, and -1 if a lower one is.
    sign: int
    threshold: float

    def rewards(self, outcomes: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
        """Each arm's benefit over the control, less the threshold. Arms are on the last axis.

        ``own`` are further thresholds, as patients x one column or one for each arm.
        """
        is_treatment = np.arange(outcomes.shape[-1]) > 0
        rewards = self.sign * (outcomes - outcomes[..., :1]) - self.threshold * is_treatment
        if own is not None:
            rewards[..., 1:] -= own if outcomes.ndim == 2 else own[:, None]
        return rewards

    def within(
        self, budget: float, outcomes: np.ndarray, own: np.ndarray | None, weights: np.ndarray
    ) -> "Preference":
        """With the threshold raised until the patients who pass it fit the budget."""
        best = self.rewards(outcomes, own)[:, 1:].max(axis=1)
        return Preference(self.sign, self.threshold + price_of(best, weights, budget))


@dataclass(frozen=True)
class Aim:
    """What a rule is to make the most of."""

    preference: Preference
    # Each patient's own thresholds, in one column or in one for each arm.
    thresholds: np.ndarray | None = None
    # The largest share of the patients to treat.
    budget: float = 1.0

    def thresholds_of(self, patients: np.ndarray) -> np.ndarray | None:
        return None if self.thresholds is None else self.thresholds[patients]

    def answers(self, covariates: BinnedCovariates) -> np.ndarray:
        """What a tree may ask of each patient: the covariates, and then their own thresholds."""
        values = covariates.values[covariates.first]
        return values if self.thresholds is None else np.hstack([values, self.thresholds])


def learn_tree(
    covariates: BinnedCovariates,
    model: EffectModel,
    family: Family,
    patients: np.ndarray,
    aim: Aim,
    depth: int,
) -> Tree:
    """Its conditions are on the columns of ``aim.answers``."""
    trial = covariates.trial
    weights = trial.weights[covariates.first[patients]]
    values = aim.answers(covariates)[patients]
    # Rows are sorted by their outcome among other things, so an even sample is a fair one.
    some = slice(None, None, 1 + len(patients) // MOST_PATIENTS)
    outcomes = mean_outcomes(model, family, trial, covariates.columns, patients[some], THIN)
    rewards = aim.preference.rewards(outcomes, aim.thresholds_of(patients[some]))
    rewards *= (weights * target_tilt(trial)[covariates.first[patients]])[some, None, None]
    mean = rewards.mean(axis=1)
    if depth == 0:
        return [Leaf((), int(mean.sum(axis=0).argmax()) if aim.budget == 1 else 0)]
    unordered = np.zeros(values.shape[1], bool)
    unordered[: len(covariates.unordered)] = covariates.unordered

    def search(columns: list[int]) -> list[Tree]:
        if aim.budget == 1:
            return best_trees(values[some], unordered, columns, mean)[: 2**depth]
        # The budget holds for all the patients, and not only for the sample.
        sampled = np.zeros((len(patients), mean.shape[1]))
        sampled[some] = mean
        shares = weights / weights.sum()
        trees = best_trees_within(values, unordered, columns, sampled, shares, aim.budget)
        return trees[: 2**depth]

    candidates = _likeliest(np.flatnonzero(covariates.owner >= 0), values[some], mean)
    trees = search(candidates)
    if own := list(range(len(covariates.owner), values.shape[1])):
        # A tree that need not ask for the threshold counts as the simpler.
        trees += search(candidates + own)[1:]
    return pruned(trees, values[some], rewards)


def _likeliest(columns: np.ndarray, values: np.ndarray, rewards: np.ndarray) -> list[int]:
    if len(columns) > MOST_COLUMNS:
        binned = np.array([Bins.learn(own)(own) for own in values.T[columns]])
        columns = np.sort(columns[np.argsort(-marginal_sizes(rewards, binned))[:MOST_COLUMNS]])
    return list(columns.tolist())


def held_out_choices(
    covariates: BinnedCovariates, held_out: HeldOut, aim: Aim, depth: int | None
) -> np.ndarray:
    """Each patient's arm, by the rule that was made without their fold."""
    chosen = np.zeros(len(held_out.fold), int)
    weights = covariates.trial.weights[covariates.first]
    for number, refit in enumerate(held_out.refits):
        own = held_out.fold == number
        if depth is None:
            predicted = held_out.outcomes[own], aim.thresholds_of(own)
            preference = aim.preference.within(aim.budget, *predicted, weights[own])
            chosen[own] = preference.rewards(*predicted).argmax(axis=1)
        else:
            others = np.flatnonzero(~own)
            tree = learn_tree(covariates, refit.model, refit.family, others, aim, depth)
            chosen[own] = choices(tree, aim.answers(covariates)[own])
    return chosen


def doubly_robust_scores(
    outcome: np.ndarray, arm: np.ndarray, chance: np.ndarray, predicted: np.ndarray
) -> np.ndarray:
    """Patients x arms (Robins et al. 1994). ``chance`` is that of the arm that each one got."""
    got = np.arange(predicted.shape[1]) == arm[:, None]
    own_resid = outcome - predicted[got]
    return predicted + got * (own_resid / chance)[:, None]


def gain_of(
    assigned: AssignedTrial,
    predicted: np.ndarray,
    chosen: np.ndarray,
    aim: Aim,
    alpha: float,
) -> tuple[float, float, float]:
    """Over the best single arm, which is the least of the gains over each; and its limits.

    ``predicted`` are the held-out outcomes under each arm, and ``chosen`` the rule's arms.
    Under a budget, a single arm goes to that share of the patients, by lot.
    """
    trial = assigned.trial
    first = assigned.first
    outcome, weights = patient_outcomes(trial)
    weights = weights * target_tilt(trial)[first]
    if trial.gaps is not None and not trial.gaps.any(axis=1).all():
        weights *= ~trial.gaps[first].any(axis=1)
    scores = doubly_robust_scores(
        outcome, trial.arm[first], own_chances(assigned)[first], predicted
    )
    rewards = aim.preference.rewards(scores, aim.thresholds)
    gains = rewards[np.arange(len(first)), chosen, None] - aim.budget * rewards

    units = Units(trial.cluster[first])
    over_each = []
    for gain in gains.T:
        mean = least_squares(gain, np.ones((len(gain), 1)), weights)
        found = Contrasts.of(mean, np.eye(1), Errors.CLUSTERS, units).estimate(alpha)
        over_each.append([found.effect[0], found.lower[0], found.upper[0]])
    estimate, lower, upper = np.min(over_each, axis=0).tolist()
    return estimate, lower, upper
