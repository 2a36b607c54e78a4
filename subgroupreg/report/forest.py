"""A forest plot as plain rows, which the figure and the page both draw."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

_RATIOS = [0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 10, 20, 50, 100]


@dataclass(frozen=True)
class Line:
    label: str
    # The treated, and the controls.
    counts: tuple[int, int]
    # An estimate and its limits, as logarithms for ratios; empty where there is none.
    raw: tuple[float, ...]
    shrunken: tuple[float, ...]
    raw_text: str
    shrunken_text: str

    def as_shrunken(self) -> "Line":
        return replace(self, raw=(), shrunken=self.raw, raw_text="", shrunken_text=self.raw_text)


@dataclass(frozen=True)
class Forest:
    # Headings and their lines; the first block is the whole trial.
    blocks: list[tuple[str, list[Line]]]
    arms: tuple[str, str]
    # What lies to the left of no effect, and to the right.
    directions: tuple[str, str]
    label: str
    ratios: bool

    @cached_property
    def limits(self) -> tuple[float, float]:
        """Wide enough for no effect and most intervals; the few widest run off the edge."""
        lines = [line for _, block in self.blocks for line in block]
        spans = np.array([v for line in lines for v in (line.raw, line.shrunken) if v], float)
        spans = spans[np.isfinite(spans).all(axis=1)]
        widths = spans[:, 2] - spans[:, 1]
        usual = spans[widths <= 2.5 * np.median(widths)]
        low, high = min(usual.min(), 0), max(usual.max(), 0)
        return low - 0.04 * (high - low), high + 0.04 * (high - low)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        low, high = self.limits
        if self.ratios and high - low > 1.6:
            step = 1 + (high - low > 5)
            ratios = _RATIOS[::step]
            return [(np.log(r), f"{r:g}") for r in ratios if low <= np.log(r) <= high]
        low, high = np.exp([low, high]) if self.ratios else (low, high)
        size = 10 ** np.floor(np.log10((high - low) / 5))
        size *= next(m for m in (1, 2, 5, 10) if (high - low) / (m * size) <= 6)
        values = size * np.arange(np.ceil(low / size), high / size) + 0.0
        return [(np.log(v) if self.ratios else v, f"{v:.6g}") for v in values]

    def place(self, value: float) -> float:
        """From 0 at the left edge to 100 at the right."""
        low, high = self.limits
        return round(float(np.clip(100 * (value - low) / (high - low), 0, 100)), 2)
