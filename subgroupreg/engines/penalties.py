"""The L1, MCP and SCAD penalties, and the three losses."""

from dataclasses import dataclass

import numpy as np

DEFAULT_GAMMA = {"mcp": 3.0, "scad": 3.7, "l1": np.inf}
# The median size of a standard normal variable.
NORMAL_MEDIAN_SIZE = 0.6744897501960817


@dataclass(frozen=True)
class Penalty:
    name: str
    gamma: float

    @property
    def concavity(self) -> float:
        return 1 / (self.gamma - 1 if self.name == "scad" else self.gamma)

    def rule(self, lam: float, stiffness: float) -> tuple[float, float, float]:
        """The kernels' form of the minimiser of penalty(t) + stiffness (t - z)^2 / 2."""
        if self.name == "l1":
            return lam / stiffness, lam / stiffness, 0.0
        slope = self.concavity / (stiffness - self.concavity)
        return lam / stiffness, slope * self.gamma * lam, slope

    def value(self, sizes: np.ndarray, lam: float) -> np.ndarray:
        if self.name == "l1":
            return lam * sizes
        sizes = np.minimum(sizes, self.gamma * lam)
        bent = np.maximum(sizes - lam, 0) if self.name == "scad" else sizes
        return lam * sizes - 0.5 * self.concavity * bent**2


@dataclass(frozen=True)
class Loss:
    """A loss on residuals in units of a robust scale."""

    name: str = "l2"
    huber: float = 1.345

    @property
    def cap(self) -> float | None:
        """The largest slope of the loss."""
        return {"l2": None, "l1": 1.0, "huber": self.huber}[self.name]

    def value(self, resid: np.ndarray) -> np.ndarray:
        sizes = np.abs(resid)
        if self.name == "l1":
            return sizes
        slope = sizes if self.name == "l2" else np.minimum(sizes, self.huber)
        return slope * (sizes - 0.5 * slope)


def robust_scale(resid: np.ndarray) -> float:
    """The median absolute residual as a standard deviation, unless ties make it vanish."""
    scale = np.median(np.abs(resid)) / NORMAL_MEDIAN_SIZE
    overall = np.sqrt(np.mean(resid**2))
    return float(scale if scale > 1e-3 * overall else overall)


def huber_weights(resid: np.ndarray, cap: float) -> np.ndarray:
    return cap / np.maximum(np.abs(resid), cap) if cap > 0 else np.ones(len(resid))
