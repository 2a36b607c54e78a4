"""Proportional hazards for right-censored times.

The baseline is that of the one-group Cox model, with Efron's rule for ties, times a free
multiplier in each of a few periods. One group then gives Cox's estimates exactly, subgroups
can reshape the baseline, and only the order of the times matters.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.interpolate import CubicSpline

from .._codes import running_sums
from .base import Centred, Nuisance, Working
from .censored import EVENT, TIME, event_of, event_times, has_strata, stratum_of, time_of
from .linked import LARGEST_LINEAR, Linked, LogisticForm

MOST_PERIODS = 8
EVENTS_A_PERIOD = 5
# Beyond this many rows times steps, restricted means are interpolated.
MOST_CELLS = 5 * 10**6
# A curve with more steps than this has its neighbouring ones merged.
MOST_STEPS = 4000
# Shares of the patients that differ by less than this differ only by rounding.
SAME_SHARE = 1e-10


@dataclass(frozen=True)
class Baseline:
    """The one-group hazard at each time with an event, stratum after stratum."""

    times: np.ndarray
    # For those who outlive that time, and for those whose event it is.
    hazard: np.ndarray
    own_hazard: np.ndarray
    period: np.ndarray
    # What turns the likelihood of one group into Cox's partial one.
    constant: float
    # Where each stratum's times end, and its share of the patients; None for one stratum.
    ends: np.ndarray | None = None
    shares: np.ndarray | None = None

    @property
    def strata(self) -> list[slice]:
        ends = [len(self.times)] if self.ends is None else self.ends
        return [slice(start, end) for start, end in pairwise([0, *ends])]

    def accumulated(
        self, hazard: np.ndarray, outcome: np.ndarray, side: Literal["left", "right"] = "right"
    ) -> np.ndarray:
        """Each row's sum of its stratum's ``hazard`` up to its time; "left" stops just before."""
        result = np.empty(len(outcome))
        stratum = stratum_of(outcome)
        for number, own in enumerate(self.strata):
            rows = stratum == number
            passed = np.searchsorted(self.times[own], time_of(outcome)[rows], side)
            result[rows] = np.r_[0, np.cumsum(hazard[own])][passed]
        return result

    def at_own_time(self, values: np.ndarray, outcome: np.ndarray) -> np.ndarray:
        """Each row's entry of ``values``, or 0 if nobody in its stratum had an event then."""
        return self.accumulated(values, outcome) - self.accumulated(values, outcome, "left")

    def period_at(self, time: np.ndarray) -> np.ndarray:
        starts = [self.times[self.period == j].min() for j in range(1, self.period.max() + 1)]
        return np.searchsorted(starts, time, "right")


def _places(outcome: np.ndarray) -> np.ndarray:
    """Numbers the distinct times of each stratum, stratum after stratum."""
    rank = np.unique(time_of(outcome), return_inverse=True)[1]
    if not has_strata(outcome):
        return rank
    return np.unique(stratum_of(outcome) * len(rank) + rank, return_inverse=True)[1]


def _running_sums(
    values: np.ndarray, outcome: np.ndarray, place: np.ndarray, step: int
) -> np.ndarray:
    """Over each stratum's places: forwards in time for a ``step`` of 1, backwards for -1."""
    if not has_strata(outcome):
        return np.cumsum(values[::step])[::step]
    stratum = np.empty(len(values), int)
    stratum[place] = stratum_of(outcome)
    return running_sums(stratum[::step], values[::step])[::step]


class _Events:
    """The events in order. Of those tied at a time, each in turn sees a share of them gone."""

    def __init__(self, outcome: np.ndarray, place: np.ndarray, weights: np.ndarray) -> None:
        self.outcome = outcome
        self.place = place
        self.count = place.max() + 1
        tied = np.bincount(place, event_of(outcome)).astype(int)
        self.at = at = np.repeat(np.arange(self.count), tied)
        self.gone = (np.arange(len(at)) - (np.cumsum(tied) - tied)[at]) / tied[at]
        self.tied = tied
        self.weight = np.bincount(place, event_of(outcome) * weights)[at] / tied[at]

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        """For each event, the sum of the values over its risk set (Efron 1977)."""
        total = _running_sums(np.bincount(self.place, values), self.outcome, self.place, -1)
        dying = np.bincount(self.place, event_of(self.outcome) * values)
        return total[self.at] - self.gone * dying[self.at]

    def by_place(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The events' values summed for those who outlive a place, and for those who die there."""
        own = np.bincount(self.at, values * (1 - self.gone), self.count)
        return np.bincount(self.at, values, self.count), own

    def accumulated(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of the values of the events that it was at risk of."""
        outliving, own = self.by_place(values)
        total = _running_sums(outliving, self.outcome, self.place, 1)
        return total[self.place] - event_of(self.outcome) * (outliving - own)[self.place]


def _efron(
    outcome: np.ndarray, place: np.ndarray, linear: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Both hazards at each of the ``_places``, and the constant."""
    events = _Events(outcome, place, weights)
    left = events.at_risk(weights * np.exp(np.minimum(linear, LARGEST_LINEAR))).clip(1e-300)
    return *events.by_place(events.weight / left), float(events.weight @ (1 - np.log(left)))


def cox_baseline(outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray) -> Baseline:
    place = _places(outcome)
    hazard, own, constant = _efron(outcome, place, linear, weights)
    rows = np.unique(place, return_index=True)[1][hazard > 0]
    times = time_of(outcome)[rows]

    # The periods are those of the whole trial, and have about equally many events.
    in_order = np.sort(event_times(outcome))
    periods = np.clip(len(in_order) // EVENTS_A_PERIOD, 1, MOST_PERIODS)
    before = np.searchsorted(in_order, times)
    period = np.unique(before * periods // len(in_order), return_inverse=True)[1]
    baseline = Baseline(times, hazard[hazard > 0], own[hazard > 0], period, constant)
    if not has_strata(outcome):
        return baseline
    sizes = np.bincount(stratum := stratum_of(outcome), weights)
    ends = np.cumsum(np.bincount(stratum[rows], minlength=len(sizes)))
    return replace(baseline, ends=ends, shares=sizes / sizes.sum())


def kaplan_meier(
    outcome: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times, and the survival just after each."""
    times, place = np.unique(time_of(outcome), return_inverse=True)
    weights = np.ones(len(place)) if weights is None else weights
    at_risk = np.cumsum(np.bincount(place, weights)[::-1])[::-1]
    return times, np.cumprod(1 - np.bincount(place, weights * event_of(outcome)) / at_risk)


def median_survival(outcome: np.ndarray, weights: np.ndarray) -> float:
    """Where Kaplan and Meier's curve passes a half; NaN if it does not get there.

    If it rests at exactly a half, this is midway to the next event, as in R's survfit.
    """
    if not len(outcome):
        return np.nan
    times, survival = kaplan_meier(outcome, weights)
    reached = times[survival <= 0.5 + SAME_SHARE]
    passed = times[survival < 0.5 - SAME_SHARE]
    if not len(reached):
        return np.nan
    return float(reached[0] + (passed[0] if len(passed) else reached[0])) / 2


def median_limits(outcome: np.ndarray, critical: float) -> tuple[float, float]:
    """Brookmeyer and Crowley's (1982), on the log-log scale; NaN for one that is not reached."""
    if not len(outcome):
        return np.nan, np.nan
    times, survival = kaplan_meier(outcome)
    place = np.searchsorted(times, time_of(outcome))
    at_risk = np.cumsum(np.bincount(place)[::-1])[::-1]
    events = np.bincount(place, event_of(outcome))
    greenwood = np.cumsum(events / (at_risk * np.maximum(at_risk - events, 1)))
    is_inside = (survival > 0) & (survival < 1)
    hazard = -np.log(survival[is_inside])
    spread = critical * np.sqrt(greenwood[is_inside]) / hazard
    beyond_half = np.log(hazard / np.log(2))
    lower, upper = (times[is_inside][beyond_half + side * spread >= 0] for side in (1, -1))
    return float(np.append(lower, np.nan)[0]), float(np.append(upper, np.nan)[0])


class Cox(Linked):
    name = "survival"
    code = 6
    ratio = "hazard ratio"
    direction = -1
    description = "a time to an event"
    planned_measures: tuple[str, ...] = ("HR", "RMST")
    regression_name = "Cox's regression (Efron's ties)"
    described_by = ("events", "median")
    is_censored = True
    has_binary_events = True
    has_random_level = False

    def __init__(
        self,
        baseline: Baseline | None = None,
        horizon: float = np.inf,
        stratum: np.ndarray | None = None,
    ) -> None:
        """Without a baseline it can only fit one group, from which the baseline comes.

        ``stratum`` is that of the rows given to ``mean``, which otherwise averages over them.
        """
        self._baseline = baseline
        self.horizon = horizon
        self.stratum = stratum
        self.measure = f"restricted mean survival to {horizon:g}"
        if baseline:
            self.positive = [f"baseline[{j + 2}]" for j in range(baseline.period.max())]

    @property
    def baseline(self) -> Baseline:
        assert self._baseline is not None
        return self._baseline

    def working(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        place = _places(outcome) if state is None else state
        events = _Events(outcome, place, weights)
        ratio = np.exp(np.minimum(linear, LARGEST_LINEAR))
        left = events.at_risk(weights * ratio).clip(1e-300)
        expected = ratio * events.accumulated(events.weight / left)
        return Working(event_of(outcome) - expected, expected, place)

    def information(
        self,
        outcome: np.ndarray,
        linear: np.ndarray,
        weights: np.ndarray,
        working: Working,
        columns: np.ndarray,
        stratum: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The partial likelihood's, and the score residuals of Lin and Wei (1989).

        A stratum's own baseline already holds its level.
        """
        information, scores = super().information(outcome, linear, weights, working, columns)
        events = _Events(outcome, working.state, weights)
        ratio = np.exp(np.minimum(linear, LARGEST_LINEAR))
        left = events.at_risk(weights * ratio).clip(1e-300)
        risk_means = np.empty((columns.shape[1], len(left)))
        for j, column in enumerate(columns.T):
            mean = risk_means[j] = events.at_risk(weights * ratio * column) / left
            own = (events.by_place(mean)[0] / events.tied.clip(1))[working.state]
            expected = ratio * events.accumulated(events.weight / left * mean)
            scores[:, j] -= weights * (event_of(outcome) * own - expected)
        return information - (risk_means * events.weight) @ risk_means.T, scores

    def log_partial(self, outcome: np.ndarray, linear: np.ndarray, working: Working) -> np.ndarray:
        """Each row's term of the partial log-likelihood, without weights."""
        events = _Events(outcome, working.state, np.ones(len(outcome)))
        linear = np.minimum(linear, LARGEST_LINEAR)
        logs = events.by_place(np.log(events.at_risk(np.exp(linear)).clip(1e-300)))[0]
        return event_of(outcome) * (linear - (logs / events.tied.clip(1))[working.state])

    def events(self, outcome: np.ndarray) -> np.ndarray:
        return event_of(outcome)

    def says_something(self, outcome: np.ndarray) -> bool:
        return bool(event_of(outcome).any())

    def without_strata(self, outcome: np.ndarray) -> np.ndarray:
        return outcome[:, [TIME, EVENT]]

    def facts(self, outcome: np.ndarray, levels: Sequence[str]) -> dict[str, str | int]:
        return {"Family": "proportional hazards", "Events": int(event_of(outcome).sum())}

    def for_rows(self, rows: slice) -> "Cox":
        other = copy(self)
        other.stratum = None if self.stratum is None else self.stratum[rows]
        return other

    def for_outcomes(self, outcome: np.ndarray) -> "Cox":
        other = copy(self)
        other.stratum = stratum_of(outcome)
        return other

    def refitted(self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray) -> "Cox":
        other = copy(self)
        other._baseline = cox_baseline(outcome, linear, weights)
        other.positive = [f"baseline[{j + 2}]" for j in range(other.baseline.period.max())]
        return other

    def _exposure(self, outcome: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        """Each row's cumulative hazard, with the baseline at each time multiplied."""
        base = self.baseline
        tied = base.at_own_time(multiplier * (base.hazard - base.own_hazard), outcome)
        return base.accumulated(multiplier * base.hazard, outcome) - event_of(outcome) * tied

    def _multiplier(self, nuisance: Nuisance) -> np.ndarray:
        return np.r_[1, nuisance][self.baseline.period]

    def logistic_form(
        self, outcome: np.ndarray, linear: np.ndarray, working: Working
    ) -> LogisticForm:
        # Given the baseline, an event is a Poisson count of its cumulative hazard.
        return LogisticForm.of_counts(
            event_of(outcome), np.log(working.curvature.clip(1e-300)) - linear
        )

    def for_kernel(self, centred: Centred, state: np.ndarray, weights: np.ndarray) -> Centred:
        base = self.baseline
        outcome = centred.outcome
        later = len(self.positive)
        event = event_of(outcome)
        period = base.period_at(time_of(outcome))
        columns = np.empty((2 + 2 * later, len(event)))
        for j in range(later + 1):
            columns[j + 1 if j else 0] = self._exposure(outcome, base.period == j)
            columns[j + 1 + later if j else 1] = event * (period == j)
        columns[1] += 1 - event
        return replace(
            centred, outcome=event, nuisance=np.ones(later), columns=columns, constant=base.constant
        )

    def log_density(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> np.ndarray:
        exposure = self._exposure(outcome, self._multiplier(nuisance))
        own = np.r_[1, nuisance][self.baseline.period_at(time_of(outcome))]
        level = linear + np.log(own)[:, None]
        return event_of(outcome)[:, None] * level - exposure[:, None] * np.exp(linear)

    def tails(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> tuple[np.ndarray, np.ndarray]:
        base = self.baseline
        event = event_of(outcome)[:, None]
        hazard = self._multiplier(nuisance) * base.hazard
        before = np.exp(-base.accumulated(hazard, outcome, "left")[:, None] * np.exp(linear))
        after = np.exp(-base.accumulated(hazard, outcome, "right")[:, None] * np.exp(linear))
        return 1 - np.where(event, before, after), event * after

    def draw(
        self, linear: np.ndarray, nuisance: Nuisance, generator: np.random.Generator
    ) -> np.ndarray:
        """In the first stratum."""
        base = self.baseline
        first = self.baseline.strata[0]
        times = base.times[first]
        cumulative = np.cumsum((self._multiplier(nuisance) * base.hazard)[first])
        at = np.searchsorted(cumulative, generator.exponential(np.exp(-linear)))
        return np.column_stack([times[at.clip(max=len(times) - 1)], at < len(times)])

    def mean(self, linear: np.ndarray, nuisance: Nuisance) -> np.ndarray:
        base = self.baseline
        hazard = self._multiplier(nuisance) * base.hazard
        if base.shares is None:
            return self._stratum_mean(linear, base.times, hazard)
        stratum = np.full(len(linear), -1) if self.stratum is None else self.stratum
        result = np.zeros_like(linear)
        for number, (own, share) in enumerate(zip(base.strata, base.shares, strict=True)):
            for rows, weight in ((stratum == number, 1), (stratum < 0, share)):
                if rows.any():
                    area = self._stratum_mean(linear[rows], base.times[own], hazard[own])
                    result[rows] += weight * area
        return result

    def _stratum_mean(
        self, linear: np.ndarray, times: np.ndarray, hazard: np.ndarray
    ) -> np.ndarray:
        """The restricted mean."""
        within = times < self.horizon
        widths = np.diff(np.r_[0, times[within], self.horizon])
        return self._weighted_survival(linear, np.r_[0, np.cumsum(hazard[within])], widths)

    def _weighted_survival(
        self, linear: np.ndarray, cumulative: np.ndarray, widths: np.ndarray
    ) -> np.ndarray:
        """The sum of the widths times the survival at these cumulative hazards."""
        if len(widths) > MOST_STEPS:
            # Neighbouring steps are then all but equal, and are merged.
            merged = np.arange(len(widths)) * MOST_STEPS // len(widths)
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
        place = np.searchsorted(times, time_of(outcome))
        edges = np.minimum(times, self.horizon)
        beyond = np.cumsum((survival * np.diff(edges, append=self.horizon))[::-1])[::-1]
        at_risk = np.cumsum(np.bincount(place)[::-1])[::-1]
        events = np.bincount(place, event_of(outcome))
        loss = len(place) * beyond / np.maximum(at_risk - events, 1)
        credit = np.cumsum(loss * events / at_risk)
        return edges[0] + beyond[0] + credit[place] - event_of(outcome) * loss[place]
