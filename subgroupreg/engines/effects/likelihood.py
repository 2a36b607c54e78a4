"""Each patient's likelihood as a normal one, about the posterior so far (equation 2)."""

from dataclasses import dataclass

import numpy as np

from ...families.base import Family
from ...families.linked import LONGEST_STEP


@dataclass(frozen=True)
class Likelihood:
    """Arrays have an entry for each row. A patient's rows share the sampled predictor."""

    family: Family
    outcome: np.ndarray
    # The part of the linear predictor that is held.
    offset: np.ndarray
    weights: np.ndarray
    patient: np.ndarray
    # Whether the dispersion is sampled, and the number of patients that the weights amount to.
    free_dispersion: bool
    size: float


class Linearisation:
    """``response`` and ``weight`` are by patient. Draws are noted, and then averaged over."""

    def __init__(self, likelihood: Likelihood, start: np.ndarray) -> None:
        self._likelihood, self._centre = likelihood, start
        self._state: np.ndarray | None = None
        self._sums, self._count = np.zeros((3, len(start))), 0
        self.note(start)
        self.renew()

    def note(self, linear: np.ndarray) -> None:
        data = self._likelihood
        linear = linear.clip(self._centre - LONGEST_STEP, self._centre + LONGEST_STEP)
        rows = data.offset + linear[data.patient]
        working = data.family.working(data.outcome, rows, data.weights, self._state)
        self._state = working.state
        self._sums[0] += linear
        self._sums[1] += np.bincount(data.patient, data.weights * working.score)
        self._sums[2] += np.bincount(data.patient, data.weights * working.curvature)
        self._count += 1

    def renew(self) -> None:
        self._centre, score, curvature = self._sums / self._count
        # A patient who was censored before any event has no information at all.
        self.weight = np.maximum(curvature, 1e-9 * curvature.mean())
        self.response = self._centre + score / self.weight
        self._sums, self._count = np.zeros_like(self._sums), 0
