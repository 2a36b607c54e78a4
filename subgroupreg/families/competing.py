"""One cause among competing ones: cause-specific ratios, and cumulative incidences as means."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from .censored import COMPETING, EVENT, TIME, competing_of, event_of, time_of
from .survival import Baseline, Cox, kaplan_meier


def aalen_johansen(outcome: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times, and the cause's cumulative incidence just after each."""
    times, place = np.unique(time_of(outcome), return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, weights)[::-1])[::-1]
    own, other = (np.bincount(place, weights * outcome[:, j]) / at_risk for j in (EVENT, COMPETING))
    return times, np.cumsum(np.r_[1, np.cumprod(1 - own - other)[:-1]] * own)


class CompetingRisks(Cox):
    direction = 1
    planned_measures = ("HR",)
    regression_name = "Cox's regression of the cause-specific hazard (Efron's ties)"
    described_by = ("events", "mean")
    is_probability = True

    def __init__(
        self,
        baseline: Baseline | None,
        horizon: float,
        stratum: np.ndarray | None,
        outcome: np.ndarray,
        arm: np.ndarray | None,
        weights: np.ndarray,
    ) -> None:
        """The other causes' hazard is each arm's own, and has no covariates."""
        super().__init__(baseline, horizon, stratum)
        self.measure = f"cumulative incidence at {horizon:g}"
        self.escaping = kaplan_meier(outcome[:, [TIME, COMPETING]], weights)
        arms = [] if arm is None else [arm == a for a in range(arm.max() + 1)]
        self._by_arm = [
            kaplan_meier(outcome[rows][:, [TIME, COMPETING]], weights[rows]) for rows in arms
        ]

    def facts(self, outcome: np.ndarray, levels: Sequence[str]) -> dict[str, str | int]:
        return {
            "Family": "cause-specific hazards",
            "Events": int(event_of(outcome).sum()),
            "Competing": int(competing_of(outcome).sum()),
        }

    def under(self, arm: int) -> "CompetingRisks":
        other = copy(self)
        other.escaping = self._by_arm[arm] if self._by_arm else self.escaping
        return other

    def _stratum_mean(
        self, linear: np.ndarray, times: np.ndarray, hazard: np.ndarray
    ) -> np.ndarray:
        """The sum of G(t-) (S(t-) - S(t)), where G escapes the other causes; summed by parts."""
        within = times <= self.horizon
        if not within.any():
            return np.zeros_like(linear)
        escaped = np.r_[1, self.escaping[1]][np.searchsorted(self.escaping[0], times[within])]
        drops = -np.diff(escaped, append=0)
        return escaped[0] - self._weighted_survival(linear, np.cumsum(hazard[within]), drops)

    def plain(self, outcome: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Pseudo-values of the incidence, by the infinitesimal jackknife."""
        times, incidence = aalen_johansen(outcome, np.ones(len(outcome)))
        place = np.searchsorted(times, time_of(outcome))
        is_early = times <= self.horizon
        at_risk = np.cumsum(np.bincount(place)[::-1])[::-1]
        ended = event_of(outcome) + competing_of(outcome)
        own, every = (np.bincount(place, flag) / at_risk for flag in (event_of(outcome), ended))
        final = np.r_[0, incidence][is_early.sum()]
        # What the incidence gains by a hazard of the cause, and loses by a hazard of any.
        gain = is_early * np.r_[1, np.cumprod(1 - every)[:-1]] / at_risk
        loss = is_early * (final - incidence) / np.maximum(1 - every, 1e-12) / at_risk
        expected = np.cumsum(gain * own - loss * every)[place]
        return final + len(place) * (
            event_of(outcome) * gain[place] - ended * loss[place] - expected
        )
