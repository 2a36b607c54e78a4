"""One arm against the control, as a two-by-two table in each stratum.

A scale has Mantel and Haenszel's estimate with its variance, and a score test whose limits need
no events. Ratios are logarithms.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq

from ...trial.arrays import Trial

# A log ratio further out than this counts as infinite.
FURTHEST_LOG_RATIO = 25.0
# A difference in risks stays this far inside -1 and 1, where its score has no variance.
EDGE = 1e-9


@dataclass(frozen=True)
class TwoByTwo:
    """The events and the patients of the arm (1) and the control (0), in the strata with both."""

    x1: np.ndarray
    n1: np.ndarray
    x0: np.ndarray
    n0: np.ndarray

    @classmethod
    def of(cls, trial: Trial, rows: np.ndarray, arm: int) -> "TwoByTwo":
        """``arm`` counts from 0, without the control. Weights add up to the rows' number."""
        strata = trial.stratum.max() + 1
        weights = trial.weights / trial.weights[rows].mean()
        x1, n1, x0, n0 = (
            np.bincount(trial.stratum[own], (weights * counted)[own], strata)
            for own in (rows & (trial.arm == arm + 1), rows & (trial.arm == 0))
            for counted in (trial.outcome, 1)
        )
        has_both = (n1 > 0) & (n0 > 0)
        return cls(x1[has_both], n1[has_both], x0[has_both], n0[has_both])

    @property
    def n(self) -> np.ndarray:
        return self.n1 + self.n0

    @property
    def weights(self) -> np.ndarray:
        return self.n1 * self.n0 / self.n

    @property
    def has_empty_cell(self) -> bool:
        cells = self.x1, self.n1 - self.x1, self.x0, self.n0 - self.x0
        return any(cell.sum() < EDGE for cell in cells)

    @property
    def is_pure(self) -> bool:
        """Whether in each stratum either everyone or nobody had the event."""
        events = self.x1 + self.x0
        return bool(np.all(np.minimum(events, self.n - events) < EDGE))

    def score(self, excess: np.ndarray, variances: np.ndarray) -> float:
        """Miettinen and Nurminen's (1985) z, from each stratum's contrast and its variance."""
        unbiased = self.n / np.maximum(self.n - 1, self.n / 2)
        variance = self.weights**2 @ (variances * unbiased)
        return float(self.weights @ excess / np.sqrt(max(variance, 1e-300)))


class EventScale(ABC):
    # How far an effect can lie from zero, and what a limit at that end is.
    reach = FURTHEST_LOG_RATIO
    end = np.inf

    @abstractmethod
    def mantel_haenszel(self, table: TwoByTwo) -> tuple[float, float]:
        """The estimate and its variance; NaN for a ratio that is not finite."""

    @abstractmethod
    def z(self, table: TwoByTwo, effect: float) -> float:
        """The score test of this effect. It falls as the effect rises."""

    def finite_estimate(self, table: TwoByTwo) -> float:
        """For a table with an empty cell. It lies on the side to which the data point."""
        return self.mantel_haenszel(table)[0]

    def says_something(self, table: TwoByTwo) -> bool:
        return len(table.n) > 0

    def score_limits(self, table: TwoByTwo, critical: float) -> tuple[float, float]:
        centre = float(np.clip(self.finite_estimate(table), -self.reach, self.reach))

        z = cache(partial(self.z, table))
        # Most limits lie within twice Wald's, and so close a bracket halves the search.
        variance = 0.0 if table.has_empty_cell else self.mantel_haenszel(table)[1]
        near = 2 * critical * np.sqrt(max(variance, 0))

        def limit(side: int) -> float:
            def beyond(effect: float) -> float:
                return -side * z(effect) - critical

            end = centre + side * near
            if not (abs(end) < self.reach and beyond(end) > 0):
                end = side * self.reach
            if beyond(end) <= 0:
                return side * self.end
            start = centre if beyond(centre) < 0 else -side * self.reach
            return float(brentq(beyond, start, end, xtol=1e-10))

        return limit(-1), limit(1)


class RiskScale(EventScale):
    """A contrast of two risks, which standardisation can estimate too."""

    @abstractmethod
    def transformed(self, risks: np.ndarray) -> np.ndarray:
        """The effect is a difference between these."""

    @abstractmethod
    def slopes(self, risks: np.ndarray) -> np.ndarray:
        """Their derivatives."""


class RiskDifference(RiskScale):
    reach = 1 - EDGE
    end = 1.0

    def transformed(self, risks: np.ndarray) -> np.ndarray:
        return risks

    def slopes(self, risks: np.ndarray) -> np.ndarray:
        return np.ones_like(risks)

    def mantel_haenszel(self, table: TwoByTwo) -> tuple[float, float]:
        """With Sato's (1989) variance."""
        x1, n1, x0, n0 = vars(table).values()
        n = table.n
        total = table.weights.sum()
        estimate = table.weights @ (x1 / n1 - x0 / n0) / total
        p = np.sum((n1**2 * x0 - n0**2 * x1 + n1 * n0 * (n0 - n1) / 2) / n**2)
        q = np.sum((x1 * (n0 - x0) + x0 * (n1 - x1)) / (2 * n))
        return estimate, (estimate * p + q) / total**2

    def z(self, table: TwoByTwo, effect: float) -> float:
        """The control's likeliest risk under this difference is the root of a cubic."""
        x1, n1, x0, n0 = vars(table).values()
        n = table.n
        square = ((n1 + 2 * n0) * effect - n - x1 - x0) / n
        line = ((n0 * effect - n - 2 * x0) * effect + x1 + x0) / n
        constant = x0 * effect * (1 - effect) / n
        q = square**3 / 27 - square * line / 6 + constant / 2
        p = np.where(q < 0, -1, 1) * np.sqrt((square**2 / 9 - line / 3).clip(1e-100))
        root = 2 * p * np.cos((np.pi + np.arccos((q / p**3).clip(-1, 1))) / 3) - square / 3
        control = root.clip(max(0, -effect), min(1, 1 - effect))
        treated = control + effect
        variances = treated * (1 - treated) / n1 + control * (1 - control) / n0
        return table.score(x1 / n1 - x0 / n0 - effect, variances)


class RiskRatio(RiskScale):
    def transformed(self, risks: np.ndarray) -> np.ndarray:
        return np.log(risks.clip(1e-300))

    def slopes(self, risks: np.ndarray) -> np.ndarray:
        return 1 / risks

    def says_something(self, table: TwoByTwo) -> bool:
        return bool(np.sum(table.x1 + table.x0) > 0)

    def mantel_haenszel(self, table: TwoByTwo) -> tuple[float, float]:
        """With Greenland and Robins's (1985) variance."""
        x1, n1, x0, n0 = vars(table).values()
        n = table.n
        above = np.sum(x1 * n0 / n)
        below = np.sum(x0 * n1 / n)
        if not (above and below):
            return np.nan, np.nan
        spread = np.sum((n1 * n0 * (x1 + x0) - x1 * x0 * n) / n**2)
        return np.log(above / below), spread / (above * below)

    def finite_estimate(self, table: TwoByTwo) -> float:
        """One event is shared between the arms in proportion to their size (Sweeting et al. 2004).

        Half an event in each could make a small arm without any look the worse one.
        """
        if not np.isnan(estimate := self.mantel_haenszel(table)[0]):
            return estimate
        added = 1 / table.n.sum()
        treated = np.average(table.x1 / table.n1, weights=table.weights)
        control = np.average(table.x0 / table.n0, weights=table.weights)
        return float(np.log((treated + added) / (control + added)))

    def z(self, table: TwoByTwo, effect: float) -> float:
        """The control's likeliest risk under this ratio is the smaller root of a quadratic."""
        x1, n1, x0, n0 = vars(table).values()
        ratio = np.exp(effect)
        line = ratio * (n1 + x0) + x1 + n0
        root = np.sqrt((line**2 - 4 * table.n * ratio * (x1 + x0)).clip(0))
        control = 2 * (x1 + x0) / (line + root)
        treated = ratio * control
        variances = treated * (1 - treated) / n1 + ratio**2 * control * (1 - control) / n0
        return table.score(x1 / n1 - ratio * x0 / n0, variances)


class OddsRatio(EventScale):
    @staticmethod
    def _diagonals(table: TwoByTwo) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each stratum's two cross products, and the share of its patients on the first."""
        x1, n1, x0, n0 = vars(table).values()
        return x1 * (n0 - x0) / table.n, x0 * (n1 - x1) / table.n, (x1 + n0 - x0) / table.n

    def says_something(self, table: TwoByTwo) -> bool:
        r, s, _ = self._diagonals(table)
        return bool(np.sum(r + s) > 0)

    def mantel_haenszel(self, table: TwoByTwo) -> tuple[float, float]:
        """With the variance of Robins, Breslow and Greenland (1986)."""
        r, s, p = self._diagonals(table)
        above = r.sum()
        below = s.sum()
        if not (above and below):
            return np.nan, np.nan
        mixed = (p @ s + (1 - p) @ r) / (above * below)
        return np.log(above / below), (p @ r / above**2 + mixed + (1 - p) @ s / below**2) / 2

    def finite_estimate(self, table: TwoByTwo) -> float:
        """Where it is infinite, each cross product gains what that shared event would add."""
        if not np.isnan(estimate := self.mantel_haenszel(table)[0]):
            return estimate
        r, s, _ = self._diagonals(table)
        added = table.weights.sum() / table.n.sum()
        return float(np.log((r.sum() + added) / (s.sum() + added)))

    def z(self, table: TwoByTwo, effect: float) -> float:
        """Sato's (1990) test, which holds in sparse strata too."""
        r, s, p = self._diagonals(table)
        ratio = np.exp(effect)
        spread = (1 - p + 1 / table.n) @ r + (p + 1 / table.n) @ s
        return float((r.sum() - ratio * s.sum()) / np.sqrt(ratio * spread))
