"""An axis with round ticks, which the page, LaTeX and the plots all place values on."""

from dataclasses import dataclass

import numpy as np

_RATIOS = [0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 10, 20, 50, 100]
# On the log scale: a wider axis has the ticks above, and a much wider one every other of them.
WIDE = 1.6
VERY_WIDE = 5.0
MOST_STEPS = 6
# The share of the values' range that is left free at each end.
MARGIN = 0.04
# In digits.
LEAST_TICK_GAP = 0.5


@dataclass(frozen=True)
class Axis:
    """For ratios, the limits and all values are logarithms."""

    low: float
    high: float
    ratios: bool = False

    @classmethod
    def around(cls, values: np.ndarray, ratios: bool = False) -> "Axis":
        low = float(np.nanmin(values))
        high = float(np.nanmax(values))
        margin = MARGIN * (high - low) or 1.0
        return cls(low - margin, high + margin, ratios)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        low = self.low
        high = self.high
        if self.ratios and high - low > WIDE:
            ratios = _RATIOS[::2] if high - low > VERY_WIDE else _RATIOS
            return [(np.log(r), f"{r:g}") for r in ratios if low <= np.log(r) <= high]
        low, high = np.exp([low, high]) if self.ratios else (low, high)
        size = 10 ** np.floor(np.log10((high - low) / (MOST_STEPS - 1)))
        size *= next(m for m in (1, 2, 5, 10) if (high - low) / (m * size) <= MOST_STEPS)
        # Adding zero turns a negative zero positive.
        values = size * np.arange(np.ceil(low / size), high / size) + 0.0
        return [(np.log(v) if self.ratios else v, f"{v:.6g}") for v in values]

    def place(self, value: float) -> float:
        """From 0 at the low end to 100 at the high one."""
        return round(
            min(max(float(100 * (value - self.low) / (self.high - self.low)), 0.0), 100.0), 2
        )

    def spaced_ticks(self, characters: float) -> list[tuple[float, str]]:
        """Those whose texts keep apart on an axis as long as so many digits; zero's first."""
        kept: list[tuple[float, str]] = []
        for at, text in sorted(self.ticks, key=lambda tick: abs(tick[0])):
            gaps = (
                characters * abs(at - other) / (self.high - self.low) - (len(text) + len(own)) / 2
                for other, own in kept
            )
            if all(gap >= LEAST_TICK_GAP for gap in gaps):
                kept.append((at, text))
        return sorted(kept)
