"""An effect and its limits where an arm has no events, or only events, and Wald's fail."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..families.base import Family
from ..trial.null_fit import beyond_modifiers
from ..trial.prognosis import fit_prognosis

# An effect further out than this, between the arm's extremes, counts as infinite.
FURTHEST = 12


@dataclass(frozen=True)
class ArmScore:
    """The score test of one arm's effect, with an intercept and the other arms free."""

    family: Family
    outcome: np.ndarray
    arm: np.ndarray
    others: np.ndarray
    offset: np.ndarray
    # Their mean over the trial is 1.
    weights: np.ndarray

    def __call__(self, effect: float) -> tuple[float, float]:
        """The score, and its information."""
        fixed = np.column_stack([np.ones(len(self.arm)), self.others])
        working = fit_prognosis(
            self.family, self.outcome, fixed, fixed[:, :0], np.empty(0, int),
            self.offset + effect * self.arm, self.weights,
        ).working  # fmt: skip
        curvature = self.weights * working.curvature
        own = beyond_modifiers(self.arm, fixed, curvature)
        return float(own @ (self.weights * working.score)), float(curvature @ own**2)

    def interval(self, critical: float) -> tuple[float, float, float]:
        """The estimate, at which half an event is left unexplained, and the limits.

        A limit is infinite on a side where the test rejects nothing.
        """
        span = np.ptp(self.arm)
        score, information = self(0)
        least_information = 1e-3 * span**2
        if not span or information < least_information:
            return np.nan, np.nan, np.nan
        side = 1 if score > 0 else -1

        def unexplained(effect: float) -> float:
            return span / 2 - side * self(effect)[0]

        def rejects(effect: float) -> float:
            score, information = self(effect)
            return score**2 - critical**2 * max(information, least_information)

        estimate = _crossing(unexplained, 0, side / span)
        if np.isinf(estimate):
            return np.nan, np.nan, np.nan
        lower, upper = (_crossing(rejects, estimate, way / span) for way in (-1, 1))
        return estimate, lower, upper


def _crossing(function: Callable[[float], float], start: float, step: float) -> float:
    """The nearest point, in the step's direction, at which the function is not negative."""
    if function(start) >= 0:
        return start
    for end in start + step * np.arange(1, FURTHEST + 1):
        if function(end) >= 0:
            return float(brentq(function, end - step, end, xtol=1e-4 * abs(step)))
    return step * np.inf
