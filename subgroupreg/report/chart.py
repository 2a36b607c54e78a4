"""A figure as plain numbers and words, which the page and matplotlib both draw."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from .axis import Axis

# The distance between the arms' marks at one level, and the most that they span together.
DODGE = 0.14
WIDEST_DODGE = 0.7


@dataclass(frozen=True)
class Series:
    """One arm. Ratios are logarithms."""

    name: str
    x: np.ndarray
    y: np.ndarray
    # The lower and the upper limits, as 2 x points.
    limits: np.ndarray | None = None
    # For survival, each patient's time of follow-up.
    followed: np.ndarray | None = None


@dataclass(frozen=True)
class Chart:
    """A curve with a band, marks with intervals at the ``levels``, or steps of survival."""

    kind: Literal["curve", "marks", "steps"]
    title: str
    # What the figure shows, for a reader who cannot see it.
    text: str
    x_label: str
    y_label: str
    series: list[Series]
    levels: list[str] = field(default_factory=list)
    ratios: bool = False
    # The effect in everyone, at which a dotted line is drawn.
    overall: float | None = None

    @cached_property
    def x_axis(self) -> Axis:
        if self.kind == "marks":
            return Axis(-0.5, len(self.levels) - 0.5)
        every = np.concatenate([series.x for series in self.series])
        return Axis(0, 1.02 * every.max() or 1.0) if self.kind == "steps" else Axis.around(every)

    @cached_property
    def y_axis(self) -> Axis:
        """It always holds zero, which is no effect or nobody."""
        values = [np.array([0.0, self.overall or 0.0]), *(series.y for series in self.series)]
        values += [series.limits.ravel() for series in self.series if series.limits is not None]
        every = np.concatenate(values)
        if self.kind == "steps":
            return Axis(0, 1.02 * every.max() or 1.0)
        return Axis.around(every[np.isfinite(every)], self.ratios)

    def shift(self, number: int) -> float:
        """How far a series's marks stand from their level."""
        step = min(DODGE, WIDEST_DODGE / len(self.series))
        return step * (number - (len(self.series) - 1) / 2)

    def at_risk(self, series: Series) -> list[tuple[float, int]]:
        """Each tick, and the patients who are still followed there."""
        if series.followed is None:
            return []
        return [(at, int((series.followed >= at).sum())) for at, _ in self.x_axis.ticks]
