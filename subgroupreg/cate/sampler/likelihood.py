"""Each patient's likelihood as a normal one, about the posterior so far (equation 2)."""

from dataclasses import dataclass

import numpy as np

from ..._codes import running_sums
from ..._kernels import terms as kernel
from ...families.base import Family
from ...families.linked import LONGEST_STEP, Linked

# The exact likelihood takes time in proportion to the most visits that a patient has.
MOST_EXACT_VISITS = 8


@dataclass(frozen=True)
class PatientLikelihood:
    """Arrays have an entry for each row. A patient's rows stand together, and share the
    sampled predictor."""

    family: Family
    outcome: np.ndarray
    # The part of the linear predictor that is held.
    offset: np.ndarray
    weights: np.ndarray
    patient: np.ndarray
    # Whether the dispersion is sampled, and the number of patients that the weights amount to.
    free_dispersion: bool
    size: float
    # What the errors' weighted sum of squares lost when wild ones were pooled.
    lost_squares: float = 0.0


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
        """What makes a draw under this approximation exact.

        A patient with very many visits keeps the approximation, which is then a good one.
        """
        data = self._likelihood
        visits = np.bincount(data.patient)
        if not isinstance(data.family, Linked) or visits.max() > MOST_EXACT_VISITS:
            return None
        linear = data.offset + self._centre[data.patient]
        weights = data.weights / dispersion
        working = data.family.working(data.outcome, linear, data.weights, self._state)
        form = data.family.logistic_form(data.outcome, linear, working)

        # Each visit is a further part of the patient's likelihood.
        visit = running_sums(data.patient, np.ones(len(linear), int)) - 1
        size, shift = np.zeros((2, len(form.size), visits.max(), len(visits)))
        size[:, visit, data.patient] = weights * form.size
        shift[:, visit, data.patient] = form.shift + data.offset
        return kernel.Excess(
            self.response / unit,
            self.weight * unit**2 / dispersion,
            unit,
            np.bincount(data.patient, weights * form.slope),
            size.reshape(-1, len(visits)),
            shift.reshape(-1, len(visits)),
        )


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
