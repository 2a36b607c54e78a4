"""Each patient's likelihood as a normal one, about the posterior so far (equation 2)."""

from dataclasses import dataclass

import numpy as np

from ..._kernels import terms as kernel
from ...families.base import Family
from ...families.linked import LONGEST_STEP, Linked


@dataclass(frozen=True)
class PatientLikelihood:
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

    def __init__(self, likelihood: PatientLikelihood, start: np.ndarray) -> None:
        self._likelihood = likelihood
        self._centre = start
        self._state: np.ndarray | None = None
        self._sums = np.zeros((3, len(start)))
        self._count = 0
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
        self.weight = np.maximum(curvature, 1e-6 * curvature.mean())
        self.response = self._centre + score / self.weight
        self._sums = np.zeros_like(self._sums)
        self._count = 0

    def excess(self, unit: float, dispersion: float) -> kernel.Excess | None:
        """What makes a draw under this approximation exact. Visits keep the approximation."""
        data = self._likelihood
        if not isinstance(data.family, Linked) or len(data.patient) > len(self._centre):
            return None
        linear = data.offset + self._centre
        weights = data.weights / dispersion
        working = data.family.working(data.outcome, linear, data.weights, self._state)
        form = data.family.logistic_form(data.outcome, linear, working)
        precision = self.weight * unit**2 / dispersion
        return kernel.Excess(
            self.response / unit, precision, unit, weights * form.slope, weights * form.size,
            form.shift + data.offset,
        )  # fmt: skip


class Residuals:
    """A chain's working residuals, which every move changes, and the test that a move must pass."""

    def __init__(self, values: np.ndarray, generator: np.random.Generator) -> None:
        self.values = values
        self.generator = generator
        self.dispersion = 1.0
        self.excess: kernel.Excess | None = None

    def accept(self, proposed: np.ndarray) -> bool:
        """Take these residuals, unless the exact likelihood refuses them (equation 2)."""
        gain = self.excess(proposed) - self.excess(self.values) if self.excess else 0
        if is_accepted := gain >= 0 or self.generator.exponential() > -gain:
            self.values = proposed
        return is_accepted
