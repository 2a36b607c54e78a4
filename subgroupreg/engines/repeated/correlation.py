"""Working correlation within subjects: moment estimates, and whitening by it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..panel import Panel

LIMIT = 0.99


def visit_spacing(panel: Panel, time: np.ndarray) -> float:
    """The usual time between a subject's visits."""
    gaps = np.diff(time)[np.diff(panel.subject) == 0]
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1.0


@dataclass(frozen=True)
class Correlation:
    """Under AR(1), rho holds between visits ``spacing`` apart."""

    kind: str
    rho: float = 0.0
    spacing: float = 1.0

    def _lags(self, panel: Panel, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows that follow a visit of the same subject, and by how many spacings."""
        later = 1 + np.flatnonzero(np.diff(panel.subject) == 0)
        return later, np.round((time[later] - time[later - 1]) / self.spacing, 9).clip(1e-9)

    def range(self, panel: Panel, time: np.ndarray) -> tuple[float, float]:
        """The values of rho that give a correlation matrix."""
        if self.kind == "exchangeable":
            return -LIMIT / max(np.diff(panel.bounds).max() - 1, 1), LIMIT
        # A negative rho has no fractional power.
        lags = self._lags(panel, time)[1]
        return -LIMIT if (lags == np.round(lags)).all() else 0.0, LIMIT

    def log_determinants(self, panel: Panel, time: np.ndarray) -> np.ndarray:
        """Of each subject's correlation matrix."""
        visits = np.diff(panel.bounds)
        if self.rho == 0:
            return np.zeros(len(visits))
        if self.kind == "exchangeable":
            return (visits - 1) * np.log1p(-self.rho) + np.log1p((visits - 1) * self.rho)
        later, lags = self._lags(panel, time)
        return np.bincount(panel.subject[later], np.log1p(-((self.rho**lags) ** 2)), len(visits))

    def estimated(self, panel: Panel, time: np.ndarray, resid: np.ndarray) -> "Correlation":
        variance = np.mean(resid**2)
        visits = np.diff(panel.bounds)
        rho = 0.0
        if self.kind == "independence" or visits.max() == 1 or variance < 1e-20:
            return self
        if self.kind == "exchangeable":
            products = (panel.total(resid) ** 2).sum() - resid @ resid
            rho = products / (visits @ (visits - 1)) / variance
            rho = np.clip(rho, *self.range(panel, time))
        else:
            later, lags = self._lags(panel, time)
            seen = np.mean(resid[later] * resid[later - 1]) / variance

            def excess(value: float) -> float:
                return np.mean(value**lags) - seen

            low = self.range(panel, time)[0] if seen < 0 else 0.0
            if excess(low) >= 0 or excess(LIMIT) <= 0:
                rho = low if excess(low) >= 0 else LIMIT
                rho = max(seen, -LIMIT) if low and rho == low else rho
            else:
                rho = brentq(excess, low, 0.0 if low else LIMIT)
        return Correlation(self.kind, float(rho), self.spacing)

    def whiten(self, panel: Panel, time: np.ndarray) -> Panel:
        """A panel whose least squares are the given one's generalised least squares."""
        if self.rho == 0:
            return panel
        values = np.column_stack([panel.outcome, panel.shared, panel.varying])
        if self.kind == "exchangeable":
            visits = np.diff(panel.bounds)
            total = np.maximum(1 + (visits - 1) * self.rho, 1 - LIMIT)
            share = (1 - np.sqrt((1 - self.rho) / total)) / visits
            values -= (share[:, None] * panel.total(values))[panel.subject]
            values /= np.sqrt(1 - self.rho)
        else:
            later, lags = self._lags(panel, time)
            lags = np.maximum(np.round(lags), 1) if self.rho < 0 else lags
            carried = (self.rho**lags)[:, None]
            values[later] = (values[later] - carried * values[later - 1]) / np.sqrt(1 - carried**2)
        p = panel.shared.shape[1]
        return Panel.of(values[:, 0], values[:, 1 : 1 + p], values[:, 1 + p :], panel.subject)
