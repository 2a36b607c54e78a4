"""Ordered categories, numbered from 0, under proportional odds.

The first cut is at zero, so the intercept stays. The nuisances are the gaps to the later cuts.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import expit, log_expit, logit

from .base import Centred, Nuisance, Working
from .linked import Curvatures, Linked, LogisticForm, with_profile

MOST_GAP_STEPS = 30


def _cuts(gaps: Nuisance | np.ndarray) -> np.ndarray:
    return np.r_[-np.inf, 0, np.asarray(gaps, float).cumsum(), np.inf]


class Ordinal(Linked):
    name = "ordinal"
    code = 5
    ratio = "odds ratio"
    regression_name = "proportional-odds regression"
    planned_measures = ("OR",)
    measure = "mean category"
    description = "ordered categories"
    is_biased_by_strata = True

    def __init__(self, labels: Sequence[str], scores: np.ndarray) -> None:
        self.labels = labels
        self.scores = scores
        self.highest = len(scores) - 1
        self.positive = [f"width[{label}]" for label in labels[1:-1]]

    def facts(self, outcome: np.ndarray, levels: Sequence[str]) -> dict[str, str | int]:
        return {"Family": self.name, "Categories": " < ".join(levels)}

    def as_observed(self, outcome: np.ndarray) -> tuple["Ordinal", np.ndarray]:
        """A category that nobody has would have no width, or a cut at infinity."""
        seen, level = np.unique(outcome.astype(int), return_inverse=True)
        if len(seen) in (1, len(self.scores)):
            return self, outcome
        return Ordinal([self.labels[j] for j in seen], self.scores[seen]), 1.0 * level

    def _marginal_cuts(self, outcome: np.ndarray, weights: np.ndarray) -> np.ndarray:
        totals = np.cumsum(np.bincount(outcome.astype(int), weights, len(self.scores)) + 1e-3)
        return logit(totals[:-1] / totals[-1])

    def first_guess(
        self, outcome: np.ndarray, offset: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        return offset - offset.mean() - self._marginal_cuts(outcome, weights)[0]

    def working(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        level = outcome.astype(int)
        count = len(self.scores)
        gaps = np.diff(self._marginal_cuts(outcome, weights)) if state is None else state
        if len(gaps):
            # One Newton step for all the cuts, of which only the gaps are kept.
            over, under = self._beyond(level, linear, gaps)
            sizes = np.bincount(level, weights, count)[1:-1]
            push = sizes / np.expm1(gaps)
            tie = push / -np.expm1(-gaps)

            def by_cut(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
                return (
                    np.bincount(level, weights * upper, count)[:-1]
                    + np.bincount(level, weights * lower, count)[1:]
                )

            bands = np.zeros((3, count - 1))
            bands[0, 1:] = bands[2, :-1] = -tie
            bands[1] = by_cut(over * (1 - over), under * (1 - under)) - bands[0] - bands[2] + 1e-8
            step = solve_banded(
                (1, 1), bands, by_cut(over, -under) - np.diff(push, prepend=0, append=0)
            )
            gaps = np.clip(gaps + np.diff(step), gaps / 2, gaps + 1)
        over, under = self._beyond(level, linear, gaps)
        return Working(under - over, over * (1 - over) + under * (1 - under), gaps)

    def maximised(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        """The intercept is the first cut, so the gaps are maximised with it held."""
        level = outcome.astype(int)
        gaps = self.working(outcome, linear, weights, state).state
        upper, lower = self._moved_cuts(level)
        sizes = (upper - lower) @ weights
        for _ in range(MOST_GAP_STEPS if len(gaps) else 0):
            over, under = self._beyond(level, linear, gaps)
            score = upper @ (weights * over) - lower @ (weights * under) + sizes / np.expm1(gaps)
            information = self.curvatures(outcome, linear, weights, gaps).nuisance
            before = gaps
            gaps = np.clip(gaps + np.linalg.solve(information, score), gaps / 2, gaps + 1)
            if np.abs(gaps - before).max() < 1e-11:
                break
        over, under = self._beyond(level, linear, gaps)
        return Working(under - over, over * (1 - over) + under * (1 - under), gaps)

    def _moved_cuts(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gaps x rows: a gap moves the upper cut of its own category, and both of later ones."""
        inner = np.arange(1, len(self.scores) - 1)[:, None]
        return 1.0 * (level >= inner), 1.0 * (level > inner)

    def curvatures(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray
    ) -> Curvatures:
        level = outcome.astype(int)
        upper, lower = self._moved_cuts(level)
        over, under = self._beyond(level, linear, state)
        at_upper = weights * over * (1 - over)
        at_lower = weights * under * (1 - under)
        of_widths = (upper - lower) @ weights * np.exp(-state) / np.expm1(-state) ** 2
        of_cuts = (upper * at_upper) @ upper.T + (lower * at_lower) @ lower.T
        return Curvatures(
            own=at_upper + at_lower,
            cross=-(upper * at_upper + lower * at_lower).T,
            nuisance=of_cuts + np.diag(of_widths + 1e-10),
        )

    def profiled(self) -> Linked:
        return with_profile(self, self.maximised, self.curvatures)

    def _beyond(
        self, level: np.ndarray, linear: np.ndarray, gaps: Nuisance | np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities of a higher category, and of a lower one."""
        cuts = _cuts(gaps)
        return expit(linear - cuts[level + 1]), expit(cuts[level] - linear)

    def logistic_form(
        self, outcome: np.ndarray, linear: np.ndarray, working: Working
    ) -> LogisticForm:
        """Lying above the lower cut, and not above the upper one; the end categories lack one."""
        level = outcome.astype(int)
        cuts = _cuts(working.state)
        bounds = np.array([cuts[level], cuts[level + 1]])
        has = np.isfinite(bounds)
        return LogisticForm(1.0 * has[0], 1.0 * has, np.where(has, -bounds, 0))

    def for_kernel(self, centred: Centred, state: np.ndarray, weights: np.ndarray) -> Centred:
        level = centred.outcome
        inner = np.arange(1, len(self.scores) - 1)[:, None]
        columns = np.vstack([np.zeros((2, len(level))), level > inner, level == inner])
        place = 1.0 * (level > 0) + (level == len(self.scores) - 1)
        return replace(centred, outcome=place, nuisance=state, columns=columns)

    def log_density(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> np.ndarray:
        level = outcome.astype(int)[:, None]
        cuts = _cuts(nuisance)
        lower = cuts[level]
        upper = cuts[level + 1]
        return (
            log_expit(upper - linear) + log_expit(linear - lower) + np.log(-np.expm1(lower - upper))
        )

    def tails(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._beyond(outcome.astype(int)[:, None], linear, nuisance)[::-1]

    def draw(
        self, linear: np.ndarray, nuisance: Nuisance, generator: np.random.Generator
    ) -> np.ndarray:
        return 1.0 * np.searchsorted(_cuts(nuisance)[1:-1], generator.logistic(linear))

    def mean(self, linear: np.ndarray, nuisance: Nuisance) -> np.ndarray:
        steps = zip(_cuts(nuisance)[1:-1], np.diff(self.scores), strict=True)
        return self.scores[0] + sum(rise * expit(linear - cut) for cut, rise in steps)

    def plain(self, outcome: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return self.scores[outcome.astype(int)]
