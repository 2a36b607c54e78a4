"""Forest plots side by side, as pictures for the pages of a Word file."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..forest import Block, Forest, Line
from ..paging import forest_pages
from .grey_canvas import CIRCLE, DIAMOND, LEFT, RIGHT, SQUARE, TYPE, GreyCanvas, Picture, Shape
from .lettering import ems, wrapped

# Points: of a line of type, an indent, the gap between columns and the largest mark.
ROW = 10.5
INDENT = 7
GAP = 10
MARK = 7
# In ems: the most room for a label, and the least for a column's title.
LABEL_ROOM = 20
TITLE_ROOM = 7.5
# Points: the plot is no wider than the first, and the picture grows to give it the second.
WIDEST_PLOT = 300
NARROWEST_PLOT = 110
# A title, and each side's words under the axis, are cut after so many lines.
MOST_LINES = 3
DIGIT_EMS = 0.64


def _cut(text: str, width: float, bold: bool = False) -> list[str]:
    lines = wrapped(text, width, bold)
    return lines if len(lines) <= MOST_LINES else [*lines[: MOST_LINES - 1], "\u2026"]


class _Sheet:
    """Where each part stands. Every panel has a plot, and then the columns that it shows."""

    def __init__(self, forests: list[Forest], width: float) -> None:
        self.forests = forests
        first = forests[0]
        labels = [ems(line.label) + INDENT / TYPE for line in first.lines]
        labels += [ems(block.heading, bold=True) for block in first.blocks]
        self.label_room = min(max(labels), LABEL_ROOM) + 0.1
        self.columns = [self._column_width(j) for j in range(1, len(first.header))]
        beside = sum(self.columns) + 2 * GAP
        start = max(TYPE * self.label_room + GAP, beside / 2 - 2 * GAP)
        room = (width - start) / len(forests) - beside
        self.plot = float(np.clip(room, NARROWEST_PLOT, WIDEST_PLOT))
        self.starts = [start + GAP + j * (self.plot + beside) for j in range(len(forests))]
        self.width = start + len(forests) * (self.plot + beside) + 1
        self.titles = [_cut(" against ".join(f.arms), self.plot / TYPE, True) for f in forests]
        self.headers = [
            _cut(title, (own - GAP) / TYPE + 0.1, True)
            for title, own in zip(first.header[1:], self.columns, strict=True)
        ]
        self.top = ROW * max(map(len, self.titles + self.headers)) + 3
        # The words on each side of no effect may run on under half of the columns.
        left = self.plot * first.axis.place(0) / 100
        rooms = [(own + beside / 2 - GAP) / TYPE for own in (left, self.plot - left)]
        self.sides = [
            list(map(_cut, (f"\u2190 {f.directions[0]}", f"{f.directions[1]} \u2192"), rooms))
            for f in forests
        ]
        self.bottom = ROW * (1.6 + max(len(lines) for pair in self.sides for lines in pair))

    def _column_width(self, j: int) -> float:
        cells = [f.cells(line)[j] for f in self.forests for line in f.lines]
        cells += [f.heading_cells(block)[j] for f in self.forests for block in f.blocks]
        words = [ems(word, bold=True) for word in self.forests[0].header[j].split(" ")]
        return TYPE * max(TITLE_ROOM, *map(ems, cells), *words) + GAP

    def label_lines(self, label: str, is_heading: bool = False) -> list[str]:
        return wrapped(label, self.label_room - (0 if is_heading else INDENT / TYPE), is_heading)

    def draw(self, pages: tuple[list[Block], ...]) -> Picture:
        """``pages`` has each panel's blocks, which have the same labels."""
        heights = [len(self.label_lines(b.heading, True)) for b in pages[0] if b.heading]
        heights += [len(self.label_lines(line.label)) for b in pages[0] for line in b.lines]
        end = self.top + ROW * sum(heights) + 3
        canvas = GreyCanvas(self.width, end + self.bottom)
        canvas.text("Subgroup", 0, self.top - 3 - ROW / 2, bold=True)
        canvas.line([0, self.width], [self.top - 2] * 2)
        for panel, blocks in enumerate(pages):
            self._frame(canvas, panel, end)
            self._rows(canvas, panel, blocks)
        return canvas.picture()

    def _x(self, panel: int, value: float) -> float:
        return self.starts[panel] + self.plot * self.forests[panel].axis.place(value) / 100

    def _edges(self, panel: int) -> list[float]:
        return (self.starts[panel] + self.plot + np.cumsum(self.columns)).tolist()

    def _frame(self, canvas: GreyCanvas, panel: int, end: float) -> None:
        forest = self.forests[panel]
        start = self.starts[panel]
        x = partial(self._x, panel)
        places = [(start + self.plot / 2, 0.5), *((edge, 1) for edge in self._edges(panel))]
        for lines, (at, align) in zip([self.titles[panel], *self.headers], places, strict=True):
            for j, text in enumerate(reversed(lines)):
                canvas.text(text, at, self.top - 3 - ROW * (j + 0.5), align, bold=True)
        canvas.line([start, start + self.plot], [end, end])
        canvas.line([x(0)] * 2, [self.top, end])
        for overall in forest.overall:
            if forest.axis.low <= overall <= forest.axis.high:
                canvas.line([x(overall)] * 2, [self.top, end], [0.7, 2])
        if forest.margin is not None:
            canvas.line([x(forest.margin)] * 2, [self.top, end], [4, 2])
        for at, text in forest.axis.spaced_ticks(self.plot / (DIGIT_EMS * TYPE)):
            canvas.line([x(at)] * 2, [end, end + 2.5])
            canvas.text(text, x(at), end + 0.75 * ROW, 0.5)
        ends = (x(0) - GAP / 2, 1), (x(0) + GAP / 2, 0)
        for lines, (at, align) in zip(self.sides[panel], ends, strict=True):
            for j, text in enumerate(lines):
                canvas.text(text, at, end + ROW * (1.8 + j), align)

    def _rows(self, canvas: GreyCanvas, panel: int, blocks: list[Block]) -> None:
        forest = self.forests[panel]
        y = self.top + ROW / 2
        for block in blocks:
            rows: list[tuple[list[str], Line | None]] = [(forest.cells(x), x) for x in block.lines]
            if block.heading:
                rows.insert(0, (forest.heading_cells(block), None))
            for (label, *cells), line in rows:
                for text, edge in zip(cells, self._edges(panel), strict=True):
                    canvas.text(text, edge, y, 1)
                if line is not None:
                    self._marks(canvas, panel, line, y, SQUARE if block.heading else DIAMOND)
                indent = INDENT if block.heading and line else 0
                for text in self.label_lines(label, line is None):
                    if panel == 0:
                        canvas.text(text, indent, y, bold=line is None)
                    y += ROW

    def _marks(self, canvas: GreyCanvas, panel: int, line: Line, y: float, shape: Shape) -> None:
        forest = self.forests[panel]
        axis = forest.axis
        apart = 0.2 * ROW * bool(line.raw and line.shrunken)
        kinds = [(line.raw, y - apart, shape, MARK * forest.mark_size(line), 0)]
        kinds.append((line.shrunken, y + apart, CIRCLE, MARK / 4, 1))
        for values, level, own, size, grey in kinds:
            if not values or np.isnan(values[0]):
                continue
            estimate, lower, upper = (self._x(panel, value) for value in values)
            if not np.isnan(lower):
                canvas.line([lower, upper], [level, level])
            if values[1] < axis.low:
                canvas.mark(LEFT, lower, level, MARK / 2)
            if values[2] > axis.high:
                canvas.mark(RIGHT, upper, level, MARK / 2)
            if axis.low <= values[0] <= axis.high:
                canvas.mark(own, estimate, level, size, grey)


def forest_pictures(forests: list[Forest], width: float, height: float) -> Iterator[Picture]:
    """One for each page of this size, in points. One that needs more width is to be shrunk."""
    sheet = _Sheet(forests, width)
    room = (height - sheet.top - sheet.bottom) / ROW

    def paged(forest: Forest) -> list[list[Block]]:
        return forest_pages(
            forest,
            lambda label: len(sheet.label_lines(label)),
            lambda heading: len(sheet.label_lines(heading, True)),
            room,
        )

    return map(sheet.draw, zip(*map(paged, forests), strict=True))
