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
from .held_out import THIN, HeldOut, mean_outcomes
from .trees import Tree, best_trees, choices, pruned

# A tree is sought among this many patients, and the columns along which the benefit varies most.
MOST_PATIENTS = 5000
MOST_COLUMNS = 40


@dataclass(frozen=True)
class Preference:
    # 1 if a higher outcome is better, and -1 if a lower one is.
    sign: int
    threshold: float

    def rewards(self, outcomes: np.ndarray) -> np.ndarray:
        """Each arm's benefit over the control, less the threshold. Arms are on the last axis."""
        is_treatment = np.arange(outcomes.shape[-1]) > 0
        return self.sign * (outcomes - outcomes[..., :1]) - self.threshold * is_treatment


def learn_tree(
    covariates: BinnedCovariates,
    model: EffectModel,
    family: Family,
    patients: np.ndarray,
    preference: Preference,
    depth: int,
) -> Tree:
    trial = covariates.trial
    # Rows are sorted by their outcome among other things, so an even sample is a fair one.
    patients = patients[:: 1 + len(patients) // MOST_PATIENTS]
    rows = covariates.first[patients]
    rewards = preference.rewards(
        mean_outcomes(model, family, trial, covariates.columns, patients, THIN)
    )
    rewards *= trial.weights[rows, None, None]
    values = covariates.values[rows]
    mean = rewards.mean(axis=1)
    columns = np.flatnonzero(covariates.owner >= 0)
    if len(columns) > MOST_COLUMNS:
        binned = np.array([Bins.learn(own)(own) for own in values.T[columns]])
        columns = np.sort(columns[np.argsort(-marginal_sizes(mean, binned))[:MOST_COLUMNS]])
    trees = best_trees(values, covariates.unordered, columns.tolist(), mean)
    return pruned(trees[: 2**depth], values, rewards)


def held_out_choices(
    covariates: BinnedCovariates, held_out: HeldOut, preference: Preference, depth: int | None
) -> np.ndarray:
    """Each patient's arm, by the rule that was made without their fold."""
    chosen = preference.rewards(held_out.outcomes).argmax(axis=1)
    for number, refit in enumerate(held_out.refits if depth is not None else []):
        own = held_out.fold == number
        tree = learn_tree(
            covariates, refit.model, refit.family, np.flatnonzero(~own), preference, depth or 0
        )
        chosen[own] = choices(tree, covariates.values[covariates.first[own]])
    return chosen


def doubly_robust_scores(
    outcome: np.ndarray, arm: np.ndarray, shares: np.ndarray, predicted: np.ndarray
) -> np.ndarray:
    """Patients x arms (Robins et al. 1994). ``shares`` are the chances of getting each arm."""
    got = np.arange(predicted.shape[1]) == arm[:, None]
    own_resid = outcome - predicted[got]
    return predicted + got * (own_resid / shares[got])[:, None]


def gain_of(
    assigned: AssignedTrial,
    predicted: np.ndarray,
    chosen: np.ndarray,
    preference: Preference,
    alpha: float,
) -> tuple[float, float, float]:
    """Over the best single arm, which is the least of the gains over each; and its limits.

    ``predicted`` are the held-out outcomes under each arm, and ``chosen`` the rule's arms.
    """
    trial = assigned.trial
    first = assigned.first
    outcome, weights = patient_outcomes(trial)
    shares_treated = (trial.treatment - assigned.arms)[first]
    shares = np.column_stack([1 - shares_treated.sum(axis=1), shares_treated])
    rewards = preference.rewards(doubly_robust_scores(outcome, trial.arm[first], shares, predicted))
    gains = rewards[np.arange(len(first)), chosen, None] - rewards

    units = Units(trial.cluster[first])
    over_each = []
    for gain in gains.T:
        mean = least_squares(gain, np.ones((len(gain), 1)), weights)
        found = Contrasts.of(mean, np.eye(1), Errors.CLUSTERS, units).estimate(alpha)
        over_each.append([found.effect[0], found.lower[0], found.upper[0]])
    estimate, lower, upper = np.min(over_each, axis=0).tolist()
    return estimate, lower, upper
