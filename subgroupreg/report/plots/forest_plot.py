"""The forest plot that journals print, with its columns of counts and estimates."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..forest import Block, Forest, Line
from ..paging import forest_pages, title_lines
from .figures import COLOURS, GREY, Axes, Figure, plain, plt, text_width

RAW = "#222222"
SHRUNKEN = COLOURS[0]
# Points: of the type, a row, an indent and the largest mark.
TYPE = 9
ROW = 16
INDENT = 9
MARK = 8.5
# The rows' worth of room that the axis and its words take.
AXIS_ROWS = 5
# Each further line of a label takes this share of a row.
LEADING = 0.7
# A heading has this share of a row above it.
ABOVE_HEADING = 0.3
# A digit's width, as a share of the type's size.
DIGIT = 0.64
# The words beside the axis are cut at this many characters.
DIRECTION = 60


@dataclass(frozen=True)
class Spacing:
    # Points: of the gap between columns, and of the plot.
    gap: float
    plot: float
    # Characters at which a row's label, a heading and a column's title wrap.
    label: int
    heading: int
    title: int


WIDE = Spacing(gap=14, plot=210, label=34, heading=60, title=14)
# For an upright page, on which the wide plot's type would shrink to about five points.
NARROW = Spacing(gap=8, plot=130, label=22, heading=40, title=9)


def _widest(texts: Iterable[str], bold: bool = False) -> float:
    return max((text_width(part, TYPE, bold) for t in texts for part in t.split("\n")), default=0)


def _wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.wrap(text, width))


def _wrapped_title(text: str, width: int) -> str:
    return "\n".join(title_lines(text, width))


def _height(text: str) -> float:
    return 1 + LEADING * text.count("\n")


class _Layout:
    """Where each column stands, in points from the plot's left or right edge."""

    def __init__(self, forest: Forest, spacing: Spacing) -> None:
        self.spacing = spacing
        gap = spacing.gap
        lines = forest.lines
        self.titles = [_wrapped_title(title, spacing.title) for title in forest.header]
        counted = _wrapped_title(forest.counted, spacing.title)
        self.titles[1:3] = [
            f"{_wrapped_title(arm, spacing.title)}\n{counted}" for arm in forest.arms
        ]
        # Counts are aligned on the slash between the events and the patients.
        self.after = _widest(str(count) for line in lines for count in line.counts)
        before = _widest(f"{events}/" for line in lines for events in line.events)
        treated, control = (max(before + self.after, _widest([t], True)) for t in self.titles[1:3])
        self.counts = [-gap - control - gap, -gap]
        labels = _widest(_wrapped(line.label, spacing.label) for line in lines) + INDENT
        headings = _widest((_wrapped(b.heading, spacing.heading) for b in forest.blocks), True)
        self.left = -max(labels + treated + control + 3 * gap, headings + gap)

        cells = [[line.raw_text for line in lines], [line.shrunken_text for line in lines]]
        cells += [
            [b.pvalues[j] for b in forest.blocks if b.pvalues] for j in range(len(self.titles) - 5)
        ]
        widths = [
            max(_widest(c), _widest([t], True)) for c, t in zip(cells, self.titles[3:], strict=True)
        ]
        self.right = np.cumsum(np.add(widths, gap)).tolist()
        self.width = spacing.plot - self.left + self.right[-1] + 2 * gap
        self.directions = [
            _wrapped(textwrap.shorten(text, DIRECTION, placeholder="\u2026"), spacing.heading)
            for text in forest.directions
        ]
        # Points: of the directions' further lines, and of all but the rows.
        self.lowered = ROW * (max(map(_height, self.directions)) - 1)
        self.margins = ROW * (max(map(_height, self.titles)) + AXIS_ROWS) + self.lowered + gap

    def label_rows(self, label: str) -> float:
        return _height(_wrapped(label, self.spacing.label))

    def heading_rows(self, heading: str) -> float:
        return _height(_wrapped(heading, self.spacing.heading)) + ABOVE_HEADING

    def axes(self, blocks: list[Block]) -> Axes:
        """In a new figure that is as high as these blocks need."""
        rows = sum(self.label_rows(line.label) for block in blocks for line in block.lines)
        rows += sum(self.heading_rows(block.heading) for block in blocks if block.heading)
        height = ROW * rows + self.margins
        figure = plt.figure(figsize=(self.width / 72, height / 72))
        box = (
            (self.spacing.gap - self.left) / self.width,
            ((AXIS_ROWS - 0.4) * ROW + self.lowered) / height,
            self.spacing.plot / self.width,
            ROW * (rows + 0.4) / height,
        )
        return figure.add_axes(box)


def draw_forest(forest: Forest, ax: Axes | None) -> Figure:
    layout = _Layout(forest, WIDE)
    return _draw(forest, forest.blocks, layout, layout.axes(forest.blocks) if ax is None else ax)


def draw_forest_pages(forest: Forest, shape: float) -> Iterator[Figure]:
    """A figure for each page, all on one axis. ``shape`` is the page's height over its width."""
    layout = _Layout(forest, NARROW)
    room = (shape * layout.width - layout.margins) / ROW
    for blocks in forest_pages(forest, layout.label_rows, layout.heading_rows, room):
        yield _draw(forest, blocks, layout, layout.axes(blocks))


def _draw(forest: Forest, blocks: list[Block], layout: _Layout, ax: Axes) -> Figure:
    spacing = layout.spacing

    def write(
        text: str, side: int, points: float, y: float, align: str = "right", **style: Any
    ) -> None:
        """Its first line is centred on the row."""
        style = {"va": "top", "ma": align} | style
        ax.annotate(
            plain(text), (side, y), (points, TYPE / 2 * (style["va"] == "top")),
            ax.get_yaxis_transform(), "offset points", ha=align, fontsize=TYPE,
            annotation_clip=False, **style,
        )  # fmt: skip

    places = [
        (0, layout.left),
        *((0, at) for at in layout.counts),
        *((1, at) for at in layout.right),
    ]
    for j, (title, (side, points)) in enumerate(zip(layout.titles, places, strict=True)):
        colour = SHRUNKEN if j == 4 else RAW
        write(
            title,
            side,
            points,
            -0.9,
            "right" if j else "left",
            va="bottom",
            weight="bold",
            color=colour,
        )
    y = 0.0
    for block in blocks:
        if heading := _wrapped(block.heading, spacing.heading):
            write(heading, 0, layout.left, y + ABOVE_HEADING, "left", weight="bold")
            for text, points in zip(block.pvalues, layout.right[2:], strict=False):
                write(text, 1, points, y + ABOVE_HEADING)
            y += _height(heading) + ABOVE_HEADING
        for line in block.lines:
            write(
                label := _wrapped(line.label, spacing.label),
                0,
                layout.left + INDENT * bool(heading),
                y,
                "left",
            )
            for j, points in enumerate(layout.counts):
                if line.events:
                    write(f"{line.events[j]}/", 0, points - layout.after, y)
                    write(str(line.counts[j]), 0, points - layout.after + 1, y, "left")
                else:
                    write(str(line.counts[j]), 0, points, y)
            write(line.raw_text, 1, layout.right[0], y)
            write(line.shrunken_text, 1, layout.right[1], y, color=SHRUNKEN)
            _draw_line(ax, forest, line, y, "s" if heading else "D")
            y += _height(label)
    _draw_axis(ax, forest, y, layout)
    return ax.figure.figure  # type: ignore[return-value]


def _draw_line(ax: Axes, forest: Forest, line: Line, y: float, marker: str) -> None:
    apart = 0.15 * bool(line.raw and line.shrunken)
    _draw_interval(ax, forest, line.raw, y - apart, RAW, marker, MARK * forest.mark_size(line))
    _draw_interval(ax, forest, line.shrunken, y + 1.6 * apart, SHRUNKEN, "o", 3)


def _draw_interval(
    ax: Axes,
    forest: Forest,
    values: tuple[float, ...],
    y: float,
    colour: str,
    marker: str,
    size: float,
) -> None:
    if not values or np.isnan(values[0]):
        return
    clipped = np.clip(values, forest.axis.low, forest.axis.high)
    estimate, lower, upper = np.exp(clipped) if forest.ratios else clipped
    ax.plot([lower, upper], [y, y], color=colour, linewidth=1)
    if clipped[0] == values[0]:
        ax.plot(estimate, y, marker, color=colour, markersize=size, markeredgewidth=0)
    for end, arrow, runs_off in (
        (lower, "<", values[1] < clipped[1]),
        (upper, ">", values[2] > clipped[2]),
    ):
        if runs_off:
            ax.plot(end, y, arrow, color=colour, markersize=4, clip_on=False)


def _draw_axis(ax: Axes, forest: Forest, rows: float, layout: _Layout) -> None:
    to_axis = np.exp if forest.ratios else np.asarray
    ax.set(xscale="log" if forest.ratios else "linear", ylim=(rows - 0.3, -0.7), yticks=[])
    ticks = forest.axis.spaced_ticks(layout.spacing.plot / (DIGIT * TYPE))
    ax.set_xticks(to_axis([at for at, _ in ticks]), [text for _, text in ticks], fontsize=TYPE)
    ax.set_xlim(*to_axis([forest.axis.low, forest.axis.high]))
    ax.minorticks_off()
    ax.axvline(float(to_axis(0)), color="black", linewidth=0.8, zorder=0)
    for overall in forest.overall:
        ax.axvline(float(to_axis(overall)), color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    left, right = layout.directions
    for text, points, align in ((f"\u2190 {left}", -5, "right"), (f"{right} \u2192", 5, "left")):
        ax.annotate(
            plain(text), (forest.axis.place(0) / 100, 0), (points, -22), "axes fraction",
            "offset points", ha=align, va="top", fontsize=TYPE,
        )  # fmt: skip
    label = plain(_wrapped(forest.label, 2 * layout.spacing.heading))
    ax.set_xlabel(label, labelpad=20 + layout.lowered, fontsize=TYPE)
    ax.spines[["top", "right", "left"]].set_visible(False)
