"""The score for an interaction of the arm with any feature of the patients (equation 15)."""

from collections.abc import Callable

import numpy as np

from .._parallel import Run
from ..engines.codes import means, totals, within
from .assignment import Assignment
from .null_fit import NullFit
from .permutation import PermutationTest, Permuted
from .trial import Trial
from .variation import Variation

# Permutations are held in batches of about this many values, so memory does not grow with them.
PERMUTED_CELLS, MOST_PERMUTED = 2 * 10**7, 1000


class InteractionScores:
    """A score is ``parts @ contrasts``, and has variance 1 under the null.

    It works in single precision, which is enough to rank the trial among its permutations.
    """

    def __init__(self, trial: Trial, assignment: Assignment, null: NullFit) -> None:
        self.assignment, self.null = assignment, null
        self.variation = Variation.of(trial, assignment, null)
        unit_score = totals(assignment.unit, null.score)
        self.unit_of = means(trial.subject, assignment.unit).round().astype(int)
        self.is_clustered = len(unit_score) < len(self.unit_of)
        score, curvature = totals(trial.subject, null.score), totals(trial.subject, null.curvature)
        if self.variation and not self.is_clustered:
            score = unit_score = self.variation.score
        elif self.variation:
            # Whole clusters were randomised within the groups, so each gives up its own share.
            taken = (self.variation.whole - self.variation.score) / totals(
                self.unit_of, curvature
            ).clip(1e-300)
            score, unit_score = score - curvature * taken[self.unit_of], self.variation.score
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
        assignment, null = self.assignment, self.null
        arms = assignment.centred.T.astype(np.float32)[:, permuted.orders].swapaxes(0, 1).copy()
        spread = np.einsum("rai,rai,i->r", arms, arms, self.squares.astype(np.float32))
        observed = within(assignment.block, null.contrast).T
        arms[permuted.is_observed] = observed
        spread[permuted.is_observed] = (observed**2 @ (self.squares * null.restored)).sum()
        arms /= np.sqrt(spread / (arms.shape[1] * self.squares.sum()), dtype=np.float32)[
            :, None, None
        ]
        return arms

    def contrasts(self, arms: np.ndarray, permuted: Permuted) -> np.ndarray:
        if self.variation is None:
            return arms
        return self.variation.extended(arms, permuted.signs, permuted.is_observed)

    def values(
        self,
        statistic: Callable[[Permuted], np.ndarray],
        reps: int,
        run: Run,
    ) -> np.ndarray:
        """A statistic of these scores in the trial, and then in each permutation."""
        batch = int(np.clip(PERMUTED_CELLS // self.assignment.centred.size, 1, MOST_PERMUTED))
        centres = self.variation.centres if self.variation else 0
        return PermutationTest(self.assignment, statistic, run.seed, centres).values(
            reps, batch, run
        )
