"""The scale on which whole arms are compared: log odds, rates or hazards of their mean outcomes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import logit, xlogy

from ..families.censored import event_of
from .arrays import Trial

# The arms are compared in so many periods, or at up to so many cuts of an ordinal outcome.
POINTS = 4
# Predictors are held within this distance of zero, so that no chance rounds to 0 or 1.
FURTHEST = 30.0

Function = Callable[[np.ndarray], np.ndarray]


def bounded_exp(linear: np.ndarray) -> np.ndarray:
    return np.exp(linear.clip(-FURTHEST, FURTHEST))


@dataclass(frozen=True)
class MarginalScale:
    # The trial's mean outcome at each point of comparison.
    targets: np.ndarray
    # From a patient's odds, rate or cumulative hazard to their mean outcome; and from that mean
    # to its derivative by the predictor.
    mean: Function
    mean_slope: Function
    # From an arm's mean outcomes, with the points first, to log odds, rates or hazards; and to
    # the derivatives of their sum over the points.
    link: Function
    link_slopes: Function

    def shifts(self, linear: np.ndarray, weights: np.ndarray) -> list[float]:
        """What must be added to the predictor to give each target."""

        def excess(shift: float, target: float) -> float:
            return np.average(self.mean(bounded_exp(linear + shift)), weights=weights) - target

        reach = FURTHEST + np.abs(linear).max()
        return [brentq(excess, -reach, reach, (target,)) for target in self.targets]


def _hazards(survival: np.ndarray) -> np.ndarray:
    cumulative = -np.log(survival.clip(1e-300))
    return np.diff(cumulative, axis=0, prepend=0).clip(1e-300)


def _log_hazard_slopes(survival: np.ndarray) -> np.ndarray:
    return np.diff(1 / _hazards(survival), axis=0, append=0) / survival.clip(1e-300)


def marginal_scale(trial: Trial) -> MarginalScale:
    if trial.family.per_exposure:
        # The level cancels in a ratio of rates.
        return MarginalScale(np.ones(1), np.positive, np.positive, np.log, np.reciprocal)
    if trial.family.is_censored:
        had_event = np.average(event_of(trial.outcome), weights=trial.weights)
        # Periods with equally many events. Half a patient outlives the last.
        ends = np.minimum(had_event * np.arange(1, POINTS + 1) / POINTS, 1 - 0.5 / len(trial.arm))
        return MarginalScale(
            targets=1 - ends,
            mean=lambda hazard: np.exp(-hazard),
            mean_slope=lambda survival: xlogy(survival, survival),
            link=lambda survival: np.log(_hazards(survival)),
            link_slopes=_log_hazard_slopes,
        )
    above = np.array(
        [
            np.average(trial.outcome > value, weights=trial.weights)
            for value in np.unique(trial.outcome)[:-1]
        ]
    )
    middles = (np.arange(POINTS) + 0.5) / POINTS
    nearest = np.unique(np.abs(above[:, None] - middles).argmin(axis=0))
    return MarginalScale(
        targets=above[nearest],
        mean=lambda odds: odds / (1 + odds),
        mean_slope=lambda risk: risk * (1 - risk),
        link=logit,
        link_slopes=lambda risk: 1 / (risk * (1 - risk)),
    )
