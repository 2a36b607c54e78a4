"""A rule for choosing the arm, and what it gains in patients that it never saw (equation 21)."""

from dataclasses import dataclass

import numpy as np

from ..engines.effects.bins import Bins
from ..engines.effects.summaries import marginal_sizes
from ..engines.effects.trees import Tree, best_trees, choices, pruned
from ..engines.sandwich import sandwich
from ..families.base import Family
from .arm_outcomes import patient_outcomes
from .effect_model import EffectModel
from .held_out import THIN, HeldOut, mean_outcomes
from .preparation import Prepared
from .raw_effects import Estimate

# A tree is sought among this many patients, and the columns along which the benefit varies most.
MOST_PATIENTS, MOST_COLUMNS = 5000, 40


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
    prepared: Prepared,
    model: EffectModel,
    family: Family,
    patients: np.ndarray,
    preference: Preference,
    depth: int,
) -> Tree:
    trial, covariates = prepared.trial, prepared.covariates
    # Rows are sorted by their outcome among other things, so an even sample is a fair one.
    patients = patients[:: 1 + len(patients) // MOST_PATIENTS]
    rows = prepared.first[patients]
    rewards = preference.rewards(mean_outcomes(model, family, trial, covariates, patients, THIN))
    rewards *= trial.weights[rows, None, None]
    values, mean = covariates.values[rows], rewards.mean(axis=1)
    columns = np.flatnonzero(covariates.owner >= 0)
    if len(columns) > MOST_COLUMNS:
        binned = np.array([Bins.learn(own)(own) for own in values.T[columns]])
        columns = np.sort(columns[np.argsort(-marginal_sizes(mean, binned))[:MOST_COLUMNS]])
    trees = best_trees(values, covariates.unordered, columns.tolist(), mean)
    return pruned(trees[: 2**depth], values, rewards)


def held_out_choices(
    prepared: Prepared, held_out: HeldOut, preference: Preference, depth: int | None
) -> np.ndarray:
    """Each patient's arm, by the rule that was made without their fold."""
    chosen = preference.rewards(held_out.outcomes).argmax(axis=1)
    for number, refit in enumerate(held_out.refits if depth is not None else []):
        own = held_out.fold == number
        tree = learn_tree(
            prepared, refit.model, refit.family, np.flatnonzero(~own), preference, depth or 0
        )
        chosen[own] = choices(tree, prepared.covariates.values[prepared.first[own]])
    return chosen


def gain_of(
    prepared: Prepared, held_out: HeldOut, chosen: np.ndarray, preference: Preference, alpha: float
) -> tuple[float, float, float]:
    """Over the best single arm, which is the least of the gains over each; and its limits."""
    trial, first = prepared.trial, prepared.first
    (outcome, weights), arm = patient_outcomes(trial), trial.arm[first]
    # Doubly robust scores (Robins et al. 1994), with each block's known shares treated.
    shares = (trial.treatment - prepared.arms)[first]
    shares = np.column_stack([1 - shares.sum(axis=1), shares])
    patients, scores = np.arange(len(first)), held_out.outcomes.copy()
    scores[patients, arm] += (outcome - scores[patients, arm]) / shares[patients, arm]
    rewards = preference.rewards(scores)
    gains, weights = rewards[patients, chosen, None] - rewards, weights / weights.sum()
    mean, cluster = weights @ gains, trial.cluster[first]
    variance = np.diag(sandwich(weights[:, None] * (gains - mean), cluster)) * (
        1 + 1 / cluster.max()
    )
    each = Estimate.wald(mean, np.sqrt(variance), cluster.max(), alpha)
    return float(each.effect.min()), float(each.lower.min()), float(each.upper.min())
