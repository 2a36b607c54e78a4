"""A test that the effect is the same for everyone, from dealing the arms again.

The statistic is the larger of two parts, each about minus twice the log of a p-value:
trends in the effect along covariates, and groups that no covariate shows.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc

from .. import _parallel
from .._parallel import run, stream
from ..engines.codes import means, totals, within
from ..engines.mixture.hidden import HiddenRatio
from ..engines.penalties import Loss
from ..engines.regression import m_estimate
from ..errors import DataError
from .assignment import Assignment, infer_assignment
from .null_fit import NullFit, beyond_modifiers, fit_null
from .trial import Trial

LEVEL = 0.05
# The quick form: its most replicates, how many it adds at a time, and the run without
# a larger statistic after which a rejection is all but certain.
QUICK_REPS, QUICK_STEP, CLEAR_RUN = 99, 10, 39
# A trend this strong needs no replicates of the other part.
PLAIN_TREND = 1e-4
# The hidden-group ratio averages less than this under normal errors. Where a few pilot deals
# show it larger, it is scaled down, or skew would drown the trends.
USUAL_RATIO, PILOT_DEALS = 2.0, 6


class Trends:
    """Studentised scores for treatment by covariate interactions: the best one, and all."""

    def __init__(
        self, trial: Trial, assignment: Assignment, null: NullFit, candidates: np.ndarray
    ) -> None:
        mass = null.curvature * (null.contrast**2).sum(axis=1)[assignment.unit]
        candidates = candidates - candidates.mean(axis=0)
        left = beyond_modifiers(candidates, trial.modifiers, mass)
        left = left[:, np.linalg.norm(left, axis=0) > 1e-6 * np.linalg.norm(candidates, axis=0)]
        each = within(assignment.block, totals(assignment.unit, null.score[:, None] * left))
        each = each[:, each.any(axis=0)]
        each /= np.linalg.norm(each, axis=0)
        self.count = each.shape[1]
        if self.count > 1:
            values, axes = np.linalg.eigh(each.T @ each)
            main = axes[:, values > 1e-8][:, -max(len(each) // 5, 1) :]
            each = np.column_stack([each, each @ main])
        self.scores, self.squares = each, each**2

    def __call__(self, contrasts: np.ndarray, restored: np.ndarray | float = 1.0) -> np.ndarray:
        """``contrasts`` is samples x units x arms."""
        if not self.count:
            return np.zeros(len(contrasts))
        arms = contrasts.transpose(2, 0, 1)
        chi = ((arms @ self.scores) ** 2 / ((arms**2 * restored) @ self.squares + 1e-300)).sum(
            axis=0
        )
        pvalue = self.count * chdtrc(len(arms), chi[:, : self.count].max(axis=1))
        if self.count > 1:
            together = chi[:, self.count :]
            pvalue = 1.5 * np.minimum(
                pvalue, chdtrc(len(arms) * together.shape[1], together.sum(axis=1))
            )
        return -2 * np.log(np.maximum(pvalue, 1e-300))


class HiddenGroups:
    """Two groups of effects against one, in the residuals of at most ``most`` units."""

    def __init__(self, assignment: Assignment, null: NullFit, most: int, seed: int) -> None:
        generator, treatment = np.random.default_rng([seed, 2]), assignment.treatment
        resid = means(assignment.unit, null.prognosis.working.score)
        # An outlier moves its arm's mean, and would leave the arms' residuals out of line.
        self.resid = m_estimate(
            np.column_stack([np.ones(len(resid)), assignment.centred]), resid, Loss("huber")
        )[1]
        self.chosen = np.sort(generator.permutation(len(treatment))[:most])
        treatment = treatment[self.chosen]
        if len(np.unique(treatment)) == 2:
            treatment = treatment - treatment.min()
        self.ratio, self.inflation = HiddenRatio(treatment), 1.0
        pilot = self(np.array([assignment.deal(generator) for _ in range(PILOT_DEALS)]))
        self.inflation = max(pilot.mean() / USUAL_RATIO, 1.0)

    def __call__(self, deals: np.ndarray) -> np.ndarray:
        # Giving each unit another's treatment is giving each treatment another's residual.
        moved = np.empty(deals.shape)
        np.put_along_axis(moved, deals, self.resid, axis=1)
        return self.ratio(moved[:, self.chosen]) / self.inflation


class PersonalEffects:
    """Cochran's Q among subjects who each had several treatments."""

    def __init__(self, trial: Trial, assignment: Assignment, null: NullFit) -> None:
        self.subject, self.arms = trial.subject, assignment.centred
        self.resid = within(assignment.block, null.score)
        spread = np.bincount(self.subject, self.resid**2) / np.maximum(
            np.bincount(self.subject) - 1, 1
        )
        self.variance = (spread + spread.mean())[:, None] / 2 * totals(self.subject, self.arms**2)

    def __call__(self, deals: np.ndarray) -> np.ndarray:
        known = self.variance > 1e-12 * self.variance.max()
        sums = np.array(
            [totals(self.subject, self.resid[:, None] * self.arms[d])[known] for d in deals]
        )
        chi = (sums**2 / self.variance[known]).sum(axis=1)
        return -2 * np.log(np.maximum(chdtrc(known.sum(), chi), 1e-300))


class RandomizationTest:
    def __init__(self, trial: Trial, candidates: np.ndarray, seed: int, most_units: int) -> None:
        self.seed, self.assignment = seed, infer_assignment(trial)
        if not self.assignment.centred.size:
            raise DataError(
                "The treatment is constant within every stratum, so the arms cannot be dealt "
                "again. If those are the units that were randomised, give them as cluster=."
            )
        null = fit_null(trial, self.assignment)
        self.trends = Trends(trial, self.assignment, null, candidates)
        self.trend = float(self.trends(null.contrast[None], null.restored)[0])
        self._hidden: Callable[[], Callable[[np.ndarray], np.ndarray]] | None = None
        if self.assignment.unit.max() > trial.subject.max():
            self._hidden = partial(PersonalEffects, trial, self.assignment, null)
        elif trial.family.shifts:
            self._hidden = partial(HiddenGroups, self.assignment, null, most_units, seed)

    @cached_property
    def hidden(self) -> Callable[[np.ndarray], np.ndarray] | None:
        return self._hidden() if self._hidden else None

    @cached_property
    def statistic(self) -> float:
        given = np.arange(len(self.assignment.block))[None]
        return max(self.trend, float(self.hidden(given)[0])) if self.hidden else self.trend

    @property
    def is_blind(self) -> bool:
        """Whether there is nothing that it could see."""
        return not (self.trends.count or self._hidden)

    def __call__(self, batch: range, trends_alone: bool = False) -> list[float]:
        deals = np.array([self.assignment.deal(stream(self.seed, i)) for i in batch])
        values = self.trends(self.assignment.centred[deals]) * (1 + self.assignment.margin)
        if not trends_alone and self.hidden:
            values = np.maximum(values, self.hidden(deals) * (1 + 3 * self.assignment.margin))
        # Statistics of zero must tie, whatever the rounding.
        return list(values + 1e-9)

    def draws(self, reps: int, n_jobs: int | None, progress: bool | None) -> np.ndarray:
        batch = _parallel.batch_size(len(self.assignment.block), 10_000)
        return np.array(run(self, reps, batch, "null replicates", n_jobs, progress))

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
            reached += int((np.array(self(range(done, stop), trends_alone)) >= observed).sum())
            done = stop
        return reached, done
