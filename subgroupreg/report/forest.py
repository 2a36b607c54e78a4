"""A forest plot as plain rows, which the figure, the page and the writers all draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .axis import Axis

SMALLEST_MARK = 0.3
# An interval this many times as wide as the usual one may run off the axis.
WIDEST_SHOWN = 2.5


@dataclass(frozen=True)
class Line:
    label: str
    # The treated, and the controls.
    counts: tuple[int, int]
    # Their events; empty for an outcome without.
    events: tuple[int, ...]
    # An estimate and its limits, as logarithms for ratios; empty where there is none.
    raw: tuple[float, ...]
    shrunken: tuple[float, ...]
    raw_text: str
    shrunken_text: str

    @property
    def cells(self) -> list[str]:
        counts = [
            f"{self.events[j]}/{n}" if self.events else str(n) for j, n in enumerate(self.counts)
        ]
        return [self.label, *counts, self.raw_text, self.shrunken_text]

    @property
    def width(self) -> float:
        """Of its first interval; NaN without one."""
        values = self.raw or self.shrunken
        return values[2] - values[1]


@dataclass(frozen=True)
class Block:
    heading: str
    lines: list[Line]
    pvalues: tuple[str, ...] = ()


@dataclass(frozen=True)
class Forest:
    # The first block is the whole trial.
    blocks: list[Block]
    arms: tuple[str, str]
    # Of the two columns of estimates, and then of the p-values.
    titles: tuple[str, ...]
    # What lies to the left of no effect, and to the right.
    directions: tuple[str, str]
    label: str
    ratios: bool
    # Each arm's effect in everyone, at which a line is drawn.
    overall: list[float]
    # How to read it.
    legend: str

    @property
    def lines(self) -> list[Line]:
        return [line for block in self.blocks for line in block.lines]

    @property
    def counted(self) -> str:
        return "events/patients" if self.lines[0].events else "patients"

    @property
    def header(self) -> list[str]:
        counted = "events/n" if self.lines[0].events else "n"
        return ["Subgroup", *(f"{arm} ({counted})" for arm in self.arms), *self.titles]

    def mark_size(self, line: Line) -> float:
        """From 0 to 1, with an area in proportion to the precision while it can be seen."""
        narrowest = np.nanmin([each.width for each in self.lines])
        return (
            float(np.fmax(narrowest / line.width, SMALLEST_MARK))
            if line.width > 0
            else SMALLEST_MARK
        )

    @cached_property
    def axis(self) -> Axis:
        """Wide enough for no effect and most intervals; the few widest run off the edge."""
        spans = np.array([v for line in self.lines for v in (line.raw, line.shrunken) if v], float)
        spans = spans[np.isfinite(spans).all(axis=1)]
        widths = spans[:, 2] - spans[:, 1]
        # Of the rows' first intervals, since many small subgroups' shrunken ones are far narrower.
        typical = np.median(
            [line.width for line in self.lines if np.isfinite(line.width)] or widths
        )
        usual = spans[widths <= WIDEST_SHOWN * typical]
        return Axis.around(np.append(usual, 0), self.ratios)
