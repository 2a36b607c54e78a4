"""A forest plot as plain rows, which the figure, the page and the writers all draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._notes import listing
from ..errors import OptionError
from .axis import Axis

SMALLEST_MARK = 0.3
# An interval this many times as wide as the usual one may run off the axis.
WIDEST_SHOWN = 2.5
COUNTS = ("n_treated", "n_control")
# The columns that have a value for a covariate, and not for each of its levels.
TESTS = ("pvalue", "adjusted")
_SIDES = ("_treated", "_control")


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
    # The texts of any further columns, by name.
    further: dict[str, str] = field(default_factory=dict)

    def text(self, column: str) -> str:
        usual = dict(zip((*COUNTS, "effect", "shrunken"), self.cells[1:], strict=True))
        return (usual | self.further).get(column, "")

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
        return values[2] - values[1] if values else np.nan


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
    # Of every column but the counts, by name; and the names of those that are shown, in order.
    titles: dict[str, str]
    shown: tuple[str, ...]
    # What lies to the left of no effect, and to the right.
    directions: tuple[str, str]
    label: str
    ratios: bool
    # Each arm's effect in everyone, at which a line is drawn.
    overall: list[float]
    # How to read it.
    legend: str
    # What the legend adds where a column is shown.
    legends: dict[str, str] = field(default_factory=dict)
    # The margin of non-inferiority, at which a line is drawn.
    margin: float | None = None
    # The lines of all the panels that share its axis, if any do.
    on_axis: list[Line] = field(default_factory=list)

    def showing(self, columns: Sequence[str] | None) -> "Forest":
        """A name such as "mean" stands for both "mean_treated" and "mean_control"."""
        if columns is None:
            return self
        offered = (*COUNTS, *self.titles)
        kinds = [name.removesuffix("_treated") for name in offered if not name.endswith("_control")]
        listed = listing(kinds, len(kinds))
        if isinstance(columns, str) or not np.iterable(columns) or not len(columns):
            raise OptionError(f"columns= takes a list from {listed}.")
        if unknown := [name for name in columns if name not in (*offered, *kinds)]:
            raise OptionError(f"columns= names {listing(unknown)}, but this table has {listed}.")
        shown = [name + end for name in columns for end in ("", *_SIDES) if name + end in offered]
        blocks = self.blocks
        if "shrunken" not in shown:
            blocks = [replace(b, lines=[replace(x, shrunken=()) for x in b.lines]) for b in blocks]
        return replace(self, blocks=blocks, shown=tuple(dict.fromkeys(shown)))

    @property
    def caption(self) -> str:
        return " ".join([self.legend, *(self.legends[n] for n in self.shown if n in self.legends)])

    @property
    def left(self) -> int:
        """How many of the columns stand before the drawing: the first that describe an arm."""
        return [*(name.endswith(_SIDES) for name in self.shown), False].index(False)

    @property
    def untested(self) -> int:
        """How many stand before the first p-value, where a heading has room."""
        return [*(name in TESTS for name in self.shown), True].index(True)

    def cells(self, line: Line) -> list[str]:
        return [line.label, *map(line.text, self.shown)]

    def heading_cells(self, block: Block) -> list[str]:
        tests = dict(zip((n for n in self.titles if n in TESTS), block.pvalues, strict=False))
        return [block.heading, *(tests.get(name, "") for name in self.shown)]

    @property
    def lines(self) -> list[Line]:
        return [line for block in self.blocks for line in block.lines]

    @property
    def counted(self) -> str:
        return "events/patients" if self.lines[0].events else "patients"

    @property
    def header(self) -> list[str]:
        counted = "events/n" if self.lines[0].events else "n"
        titles = {name: f"{arm} ({counted})" for name, arm in zip(COUNTS, self.arms, strict=True)}
        return ["Subgroup", *((titles | self.titles)[name] for name in self.shown)]

    def mark_size(self, line: Line) -> float:
        """From 0 to 1, with an area in proportion to the precision while it can be seen."""
        narrowest = np.fmin.reduce([each.width for each in self.lines])
        return (
            float(np.fmax(narrowest / line.width, SMALLEST_MARK))
            if 0 < line.width < np.inf
            else SMALLEST_MARK
        )

    @cached_property
    def axis(self) -> Axis:
        """Wide enough for no effect and most intervals; the few widest run off the edge."""
        lines = self.on_axis or self.lines
        spans = np.array([v for line in lines for v in (line.raw, line.shrunken) if v], float)
        marks = [0, self.margin or 0]
        if not np.isfinite(spans).all(axis=1).any():
            return Axis.around(np.append(spans[np.isfinite(spans)], marks), self.ratios)
        spans = spans[np.isfinite(spans).all(axis=1)]
        widths = spans[:, 2] - spans[:, 1]
        # Of the rows' first intervals, since many small subgroups' shrunken ones are far narrower.
        typical = np.median([line.width for line in lines if np.isfinite(line.width)] or widths)
        usual = spans[widths <= WIDEST_SHOWN * typical]
        return Axis.around(np.append(usual, marks), self.ratios)
