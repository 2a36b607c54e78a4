"""The score for an interaction of the arm with any feature of the patients (equation 15).

A search tries thousands of features, and gives them all one variance in a permutation. A fit's
test has a few, and studentises each by itself.
"""

from collections.abc import Callable

import numpy as np

from .._codes import means, totals, within
from .._parallel import Run
from ..trial.arrays import Trial
from ..trial.assignment import Assignment
from ..trial.null_fit import NullFit, beyond_modifiers
from ..trial.variation import Variation
from .permutation import PermutationTest, Permuted

# Permutations are held in batches of about this many values, so memory does not grow with them.
PERMUTED_CELLS = 5 * 10**7
MOST_PERMUTED = 1000
# A feature that the common effect's terms leave less than this share of is among them.
SPANNED = 1e-6


class InteractionScores:
    """A score is a feature's ``parts``, one for each unit, times a replicate's ``contrasts``."""

    def __init__(self, trial: Trial, assignment: Assignment, null: NullFit) -> None:
        self.trial = trial
        self.assignment = assignment
        self.null = null
        self.variation = Variation.of(trial, assignment, null)
        self.centres = self.variation.centres if self.variation else 0

    def contrasts(self, arms: np.ndarray, permuted: Permuted) -> np.ndarray:
        """Replicates x arms x units, followed by the groups between which the effect may vary."""
        if self.variation is None:
            return arms
        return self.variation.extended(arms, permuted.signs, permuted.is_observed)

    def test(self, statistic: Callable[[Permuted], np.ndarray], seed: int) -> PermutationTest:
        return PermutationTest(self.assignment, statistic, seed, self.centres)


class StudentisedScores(InteractionScores):
    """Each score has its own sandwich variance in each replicate."""

    def parts(self, features: np.ndarray) -> np.ndarray:
        """From rows x features to units x features, beyond the common effect's own terms.

        A feature that has nothing of its own is dropped.
        """
        assignment = self.assignment
        null = self.null
        weight = null.curvature * (null.contrast**2).sum(axis=1)[assignment.unit]
        features = features - features.mean(axis=0)
        left = beyond_modifiers(features, self.trial.modifiers, weight)
        left = left[:, np.linalg.norm(left, axis=0) > SPANNED * np.linalg.norm(features, axis=0)]
        if self.variation:
            own, between = self.variation.split(means(assignment.unit, left).T)
            parts = np.vstack([within(assignment.block, (own * self.variation.score).T), between.T])
        else:
            parts = within(assignment.block, totals(assignment.unit, null.score[:, None] * left))
        return parts[:, parts.any(axis=0)]

    def chi_squares(self, parts: np.ndarray, permuted: Permuted) -> np.ndarray:
        """Replicates x features, summed over the arms."""
        arms = self.assignment.centred[permuted.orders].swapaxes(1, 2)
        arms[permuted.is_observed] = self.null.contrast.T
        contrasts = self.contrasts(arms, permuted)
        restored = self.null.restored
        if self.variation:
            # The groups' own scores are not shrunk by the fit, and the units' are by their groups'.
            groups = np.ones(len(self.variation.own))
            restored = np.append(restored * self.variation.restored**2, groups)
        squares = contrasts**2 * np.where(permuted.is_observed[:, None, None], restored, 1)
        return ((contrasts @ parts) ** 2 / (squares @ parts**2 + 1e-300)).sum(axis=1)


class PooledScores(InteractionScores):
    """Each score has variance 1 under the null.

    It works in single precision, which is enough to rank the trial among its permutations.
    """

    def __init__(self, trial: Trial, assignment: Assignment, null: NullFit) -> None:
        super().__init__(trial, assignment, null)
        unit_score = totals(assignment.unit, null.score)
        self.unit_of = means(trial.subject, assignment.unit).round().astype(int)
        self.is_clustered = len(unit_score) < len(self.unit_of)
        score = totals(trial.subject, null.score)
        curvature = totals(trial.subject, null.curvature)
        if self.variation and not self.is_clustered:
            score = unit_score = self.variation.score
        elif self.variation:
            # Whole clusters were randomised within the groups, so each gives up its own share.
            taken = (self.variation.whole - self.variation.score) / totals(
                self.unit_of, curvature
            ).clip(1e-300)
            score = score - curvature * taken[self.unit_of]
            unit_score = self.variation.score
        # Nothing may depend on the outcome's units.
        self.size = float(np.sqrt(np.mean(score**2))) or 1.0
        self.score = (score / self.size).astype(np.float32)
        self.squares = (unit_score / self.size) ** 2 + 1e-12
        weight = curvature * np.mean(null.contrast**2, axis=1)[self.unit_of]
        self.weight = (weight / weight.sum()).astype(np.float32)

    def parts(self, features: np.ndarray) -> np.ndarray:
        """From features x patients to features x units, with the groups' parts after them."""
        features = features.astype(np.float32)
        features -= (features @ self.weight)[:, None]
        between = np.empty((len(features), 0), np.float32)
        if self.variation:
            by_unit = self._unit_means(features)
            own, between = self.variation.split(by_unit)
            features -= (by_unit - own)[:, self.unit_of]
            between /= np.float32(self.size)
        expected = np.square(features) @ self.weight * np.float32(self.score @ self.score)
        features *= self.score
        parts = (
            totals(self.unit_of, features.T).T.astype(np.float32) if self.is_clustered else features
        )
        block = self.assignment.block
        seen = np.einsum("ij,ij->i", parts, parts)
        if block.any():
            seen -= np.square(totals(block, parts.T).T) @ (1 / np.bincount(block))
        # A small group whose residuals happen to be small is not thereby more precise.
        variance = np.maximum(seen, (seen + expected) / 2) + np.square(between).sum(axis=1)
        parts = np.hstack([parts, between]) if self.variation else parts
        parts *= np.where(variance > 1e-6, np.maximum(variance, 1e-6) ** -0.5, 0)[:, None]
        return parts

    def _unit_means(self, features: np.ndarray) -> np.ndarray:
        if not self.is_clustered:
            return features
        sums = totals(self.unit_of, (features * self.weight).T).T
        return (sums / totals(self.unit_of, self.weight).clip(1e-30)).astype(np.float32)

    def arms(self, permuted: Permuted) -> np.ndarray:
        """Replicates x arms x units, each scaled so that the arms' variances count alike."""
        assignment = self.assignment
        null = self.null
        centred = assignment.centred.T.astype(np.float32)
        arms = np.empty((len(permuted.orders), *centred.shape), np.float32)
        for replicate, order in zip(arms, permuted.orders, strict=True):
            centred.take(order, axis=1, out=replicate)
        spread = np.einsum("rai,rai,i->r", arms, arms, self.squares.astype(np.float32))
        observed = within(assignment.block, null.contrast).T
        arms[permuted.is_observed] = observed
        spread[permuted.is_observed] = (observed**2 @ (self.squares * null.restored)).sum()
        arms /= np.sqrt(spread / (arms.shape[1] * self.squares.sum()), dtype=np.float32)[
            :, None, None
        ]
        return arms

    def values(
        self,
        statistic: Callable[[Permuted], np.ndarray],
        reps: int,
        run: Run,
    ) -> np.ndarray:
        """A statistic of these scores in the trial, and then in each permutation."""
        batch = int(np.clip(PERMUTED_CELLS // self.assignment.centred.size, 1, MOST_PERMUTED))
        return self.test(statistic, run.seed).values(reps, batch, run)
