"""The statistic with which a fit tests that the effect is the same for everyone.

It is the larger of two parts, each about minus twice the log of a p-value: trends in the effect
along covariates, and groups that no covariate shows.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc

from .. import _parallel
from .._codes import totals, within
from .._parallel import Run
from ..errors import DataError
from ..regression import hazards
from ..trial.arrays import Trial
from ..trial.assignment import Assignment, infer_assignment
from ..trial.null_fit import NullFit, fit_null
from .hidden_groups import CentredGroups, can_seek_within, unit_residuals
from .interaction_scores import StudentisedScores
from .permutation import OBSERVED, PermutationTest, Permuted

LEVEL = 0.05
# The quick form: its most replicates, how many it adds at a time, and the run without
# a larger statistic after which a rejection is all but certain.
QUICK_REPS = 99
QUICK_STEP = 10
CLEAR_RUN = 39
# A trend this strong needs no replicates of the other part.
PLAIN_TREND = 1e-4
# The trends together have a principal component for every so many units, each above this variance.
UNITS_A_COMPONENT = 5
COLLINEAR = 1e-8
# The best trend and all together overlap, so they count as fewer than two looks. This only sets
# the trends' weight beside the hidden groups; the permutations give the p-value.
LOOKS = 1.5
# The hidden groups' ratio gets this many times the trends' margin.
HIDDEN_MARGINS = 3
# The work in one batch of permutations, in units.
BATCH_UNITS = 10_000


class Trends:
    """Studentised scores for treatment by covariate interactions: the best one, and all."""

    def __init__(self, scores: StudentisedScores, candidates: np.ndarray) -> None:
        self.scores = scores
        parts = scores.parts(candidates)
        parts /= np.linalg.norm(parts, axis=0)
        self.count = parts.shape[1]
        if self.count > 1:
            # The test of all together is on their principal components.
            values, axes = np.linalg.eigh(parts.T @ parts)
            most = max(len(parts) // UNITS_A_COMPONENT, 1)
            parts = np.column_stack([parts, parts @ axes[:, values > COLLINEAR][:, -most:]])
        self.parts = parts

    def __call__(self, permuted: Permuted) -> np.ndarray:
        if not self.count:
            return np.zeros(len(permuted.orders))
        arms = self.scores.assignment.centred.shape[1]
        singles, components = np.hsplit(self.scores.chi_squares(self.parts, permuted), [self.count])
        pvalue = self.count * chdtrc(arms, singles.max(axis=1))
        if self.count > 1:
            together = chdtrc(arms * components.shape[1], components.sum(axis=1))
            pvalue = LOOKS * np.minimum(pvalue, together)
        return -2 * np.log(np.maximum(pvalue, 1e-300))


class PersonalEffects:
    """Cochran's Q among subjects who each had several treatments."""

    def __init__(self, trial: Trial, assignment: Assignment, null: NullFit) -> None:
        self.subject = trial.subject
        self.arms = assignment.centred
        self.resid = within(assignment.block, null.score)
        spread = np.bincount(self.subject, self.resid**2) / np.maximum(
            np.bincount(self.subject) - 1, 1
        )
        self.variance = (spread + spread.mean())[:, None] / 2 * totals(self.subject, self.arms**2)

    def __call__(self, orders: np.ndarray) -> np.ndarray:
        known = self.variance > 1e-12 * self.variance.max()
        sums = np.array(
            [totals(self.subject, self.resid[:, None] * self.arms[d])[known] for d in orders]
        )
        chi = (sums**2 / self.variance[known]).sum(axis=1)
        return -2 * np.log(np.maximum(chdtrc(known.sum(), chi), 1e-300))


def _hidden_groups(
    assignment: Assignment, null: NullFit, group: np.ndarray | None, most_units: int, seed: int
) -> CentredGroups:
    return CentredGroups(assignment, unit_residuals(assignment, null, group), most_units, seed)


class RandomizationTest:
    def __init__(self, trial: Trial, candidates: np.ndarray, seed: int, most_units: int) -> None:
        self.seed = seed
        self.assignment = infer_assignment(trial)
        if not self.assignment.centred.size:
            raise DataError(
                "The treatment is constant within every stratum, so the arms cannot be "
                "permuted. If those are the units that were randomised, give them as cluster=."
            )
        null = fit_null(trial, self.assignment)
        self.ratio_changes = trial.family.is_censored and (
            hazards.proportional_hazards_pvalue(trial, null.prognosis.linear) < hazards.LEVEL
        )
        if self.ratio_changes:
            null = fit_null(replace(trial, ratio_changes=True), self.assignment)
        self.scores = StudentisedScores(trial, self.assignment, null)
        self.trends = Trends(self.scores, candidates)
        self.trend = float(self._test(True)(range(OBSERVED, 0))[0])
        self._hidden: Callable[[], Callable[[np.ndarray], np.ndarray]] | None = None
        if self.assignment.unit.max() > trial.subject.max():
            self._hidden = partial(PersonalEffects, trial, self.assignment, null)
        elif trial.family.has_identity_link:
            group = self.scores.variation.group if self.scores.variation else None
            if group is None or can_seek_within(self.assignment, group):
                self._hidden = partial(
                    _hidden_groups, self.assignment, null, group, most_units, seed
                )

    @cached_property
    def hidden(self) -> Callable[[np.ndarray], np.ndarray] | None:
        return self._hidden() if self._hidden else None

    @cached_property
    def statistic(self) -> float:
        return float(self._test(False)(range(OBSERVED, 0))[0])

    @property
    def is_blind(self) -> bool:
        """Whether there is nothing that it could see."""
        return not (self.trends.count or self._hidden)

    def _values(self, trends_alone: bool, permuted: Permuted) -> np.ndarray:
        margin = self.assignment.margin * ~permuted.is_observed
        values = self.trends(permuted) * (1 + margin)
        if not trends_alone and self.hidden:
            values = np.maximum(
                values, self.hidden(permuted.orders) * (1 + HIDDEN_MARGINS * margin)
            )
        # Statistics of zero must tie, whatever the rounding.
        return values + 1e-9 * ~permuted.is_observed

    def _test(self, trends_alone: bool) -> PermutationTest:
        return self.scores.test(partial(self._values, trends_alone), self.seed)

    def draws(self, reps: int, run: Run) -> np.ndarray:
        batch = _parallel.batch_size(len(self.assignment.block), BATCH_UNITS)
        return self._test(False).values(reps, batch, run)[1:]

    def quick(self) -> tuple[bool, int, int]:
        """The decision at 5%, the replicates that reached the statistic, and all that were run.

        It stops once the answer is certain, after Besag and Clifford (1991).
        """
        if self.trend > -2 * np.log(PLAIN_TREND) and self._run(CLEAR_RUN, True, 1)[0] == 0:
            return True, 0, CLEAR_RUN
        enough = round(LEVEL * (QUICK_REPS + 1))
        reached, done = self._run(QUICK_REPS, False, enough)
        return reached < enough, reached, done

    def _run(self, most: int, trends_alone: bool, enough: int) -> tuple[int, int]:
        reached = done = 0
        observed = self.trend if trends_alone else self.statistic
        while done < most and reached < enough and (reached or done < CLEAR_RUN):
            stop = min(done + QUICK_STEP - (done == 0), most)
            reached += int((self._test(trends_alone)(range(done, stop)) >= observed).sum())
            done = stop
        return reached, done
