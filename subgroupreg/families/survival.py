"""Proportional hazards for right-censored times. An outcome is a row of (time, event).

The baseline is that of the one-group Cox model, with Efron's rule for ties, times a free
multiplier in each of a few periods. One group then gives Cox's estimates exactly, subgroups
can reshape the baseline, and only the order of the times matters.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from .base import Centred, Nuisance, Working
from .linked import Linked

MOST_PERIODS, EVENTS_A_PERIOD = 8, 5
# Beyond this many rows times steps, restricted means are interpolated.
MOST_CELLS = 5 * 10**6


@dataclass(frozen=True)
class Baseline:
    """The one-group hazard at each time with an event."""

    times: np.ndarray
    # For those who outlive that time, and for those whose event it is.
    hazard: np.ndarray
    own_hazard: np.ndarray
    period: np.ndarray
    # What turns the likelihood of one group into Cox's partial one.
    constant: float


def _efron(
    event: np.ndarray, place: np.ndarray, linear: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """``place`` numbers the distinct times. Returns both hazards at each, and the constant."""
    risk, count = weights * np.exp(np.minimum(linear, 100)), place.max() + 1
    at_risk = np.cumsum(np.bincount(place, risk)[::-1])[::-1]
    events = np.bincount(place, event, count).astype(int)
    dying, mass = (np.bincount(place, event * values, count) for values in (risk, weights))
    at = np.repeat(np.arange(count), events)
    gone = (np.arange(len(at)) - (np.cumsum(events) - events)[at]) / events[at]
    left, each = np.maximum(at_risk[at] - gone * dying[at], 1e-300), mass[at] / events[at]
    hazards = (np.bincount(at, each * share / left, count) for share in (1, 1 - gone))
    return next(hazards), next(hazards), float(each @ (1 - np.log(left)))


def cox_baseline(outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray) -> Baseline:
    times, place = np.unique(outcome[:, 0], return_inverse=True)
    hazard, own, constant = _efron(outcome[:, 1], place, linear, weights)
    events = np.bincount(place, outcome[:, 1])[hazard > 0]
    periods = np.clip(events.sum() // EVENTS_A_PERIOD, 1, MOST_PERIODS)
    period = np.unique((np.cumsum(events) - events) * periods // events.sum(), return_inverse=True)[
        1
    ]
    return Baseline(times[hazard > 0], hazard[hazard > 0], own[hazard > 0], period, constant)


def kaplan_meier(
    outcome: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times, and the survival just after each."""
    times, place = np.unique(outcome[:, 0], return_inverse=True)
    weights = np.ones(len(place)) if weights is None else weights
    at_risk = np.cumsum(np.bincount(place, weights)[::-1])[::-1]
    return times, np.cumprod(1 - np.bincount(place, weights * outcome[:, 1]) / at_risk)


class Cox(Linked):
    name, code, ratio, direction = "survival", 6, "hazard ratio", -1

    def __init__(self, baseline: Baseline | None = None, horizon: float = np.inf) -> None:
        """Without a baseline it can only fit one group, from which the baseline comes."""
        self._baseline, self.horizon = baseline, horizon
        self.measure = f"restricted mean survival to {horizon:g}"
        if baseline:
            self.positive = [f"baseline[{j + 2}]" for j in range(baseline.period[-1])]

    @property
    def baseline(self) -> Baseline:
        assert self._baseline is not None
        return self._baseline

    def working(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        place = np.unique(outcome[:, 0], return_inverse=True)[1] if state is None else state
        hazard, own, _ = _efron(outcome[:, 1], place, linear, weights)
        exposure = np.cumsum(hazard)[place] - outcome[:, 1] * (hazard - own)[place]
        expected = exposure * np.exp(np.minimum(linear, 100))
        return Working(outcome[:, 1] - expected, expected, place)

    def _exposures(
        self, outcome: np.ndarray, hazard: np.ndarray, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's cumulative hazard, and the place of the last event time up to its own."""
        times = self.baseline.times
        last = np.searchsorted(times, outcome[:, 0], "right") - 1
        tied = outcome[:, 1] * (times[last] == outcome[:, 0]) * (hazard - own)[last]
        return np.where(last < 0, 0, np.cumsum(hazard)[last] - tied), last

    def _hazards(self, nuisance: Nuisance) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        multiplier = np.r_[1, nuisance][self.baseline.period]
        return multiplier, multiplier * self.baseline.hazard, multiplier * self.baseline.own_hazard

    def for_kernel(self, centred: Centred, state: np.ndarray, weights: np.ndarray) -> Centred:
        base, event, later = self.baseline, centred.outcome[:, 1], len(self.positive)
        exposure, last = self._exposures(centred.outcome, base.hazard, base.own_hazard)
        totals = np.bincount(base.period, base.hazard)
        columns = np.empty((2 + 2 * later, len(event)))
        for j, (start, total) in enumerate(zip(np.cumsum(totals) - totals, totals, strict=True)):
            columns[j + 1 if j else 0] = (exposure - start).clip(0, total)
            columns[j + 1 + later if j else 1] = event * (base.period[last] == j)
        columns[1] += 1 - event
        return replace(
            centred, outcome=event, nuisance=np.ones(later), columns=columns, constant=base.constant
        )

    def log_density(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> np.ndarray:
        multiplier, hazard, own = self._hazards(nuisance)
        exposure, last = self._exposures(outcome, hazard, own)
        level = linear + np.log(multiplier[last.clip(0)])[:, None]
        return outcome[:, 1:] * level - exposure[:, None] * np.exp(linear)

    def tails(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> tuple[np.ndarray, np.ndarray]:
        cumulative, times = np.r_[0, np.cumsum(self._hazards(nuisance)[1])], self.baseline.times
        before, after = (
            np.exp(-cumulative[np.searchsorted(times, outcome[:, 0], side), None] * np.exp(linear))
            for side in ("left", "right")
        )
        return 1 - np.where(outcome[:, 1:], before, after), outcome[:, 1:] * after

    def draw(
        self, linear: np.ndarray, nuisance: Nuisance, generator: np.random.Generator
    ) -> np.ndarray:
        times, cumulative = self.baseline.times, np.cumsum(self._hazards(nuisance)[1])
        at = np.searchsorted(cumulative, generator.exponential(np.exp(-linear)))
        return np.column_stack([times[at.clip(max=len(times) - 1)], at < len(times)])

    def mean(self, linear: np.ndarray, nuisance: Nuisance) -> np.ndarray:
        times = self.baseline.times
        within = times < self.horizon
        cumulative = np.r_[0, np.cumsum(self._hazards(nuisance)[1])[within]]
        widths = np.diff(np.r_[0, times[within], self.horizon])
        if len(widths) > 4000:
            # Neighbouring steps are then all but equal, and are merged.
            merged = np.arange(len(widths)) * 4000 // len(widths)
            cumulative = np.bincount(merged, widths * cumulative) / np.bincount(
                merged, widths
            ).clip(1e-300)
            widths = np.bincount(merged, widths)

        def area(values: np.ndarray) -> np.ndarray:
            return np.exp(-np.exp(values[..., None]) * cumulative) @ widths

        linear = linear.clip(-50, 50)
        if linear.size * len(widths) <= MOST_CELLS:
            return area(linear)
        grid = np.arange(np.floor(linear.min()) - 1, linear.max() + 1, 0.05)
        return CubicSpline(grid, area(grid))(linear)

    def plain(self, outcome: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Pseudo-values of the restricted mean, by the infinitesimal jackknife."""
        times, survival = kaplan_meier(outcome)
        place, edges = np.searchsorted(times, outcome[:, 0]), np.minimum(times, self.horizon)
        beyond = np.cumsum((survival * np.diff(edges, append=self.horizon))[::-1])[::-1]
        at_risk, events = (
            np.cumsum(np.bincount(place)[::-1])[::-1],
            np.bincount(place, outcome[:, 1]),
        )
        loss = len(place) * beyond / np.maximum(at_risk - events, 1)
        credit = np.cumsum(loss * events / at_risk)
        return edges[0] + beyond[0] + credit[place] - outcome[:, 1] * loss[place]
