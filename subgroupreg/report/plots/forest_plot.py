"""The forest plot that journals print, with its columns of counts and estimates."""

import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..forest import COUNTS, Block, Forest, Line
from ..paging import forest_pages, title_lines
from .figures import COLOURS, GREY, Axes, Figure, plain, plt, text_width

RAW = "#222222"
SHRUNKEN = COLOURS[0]
MARGIN = COLOURS[1]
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
        # Counts are aligned on the slash between the events and the patients.
        self.after = _widest(str(count) for line in lines for count in line.counts)
        before = _widest(f"{events}/" for line in lines for events in line.events)
        widths = []
        for j, name in enumerate(forest.shown, 1):
            cells = [line.text(name) for line in lines]
            cells += [forest.heading_cells(block)[j] for block in forest.blocks]
            width = _widest(cells)
            if name in COUNTS:
                arm = forest.arms[COUNTS.index(name)]
                self.titles[j] = f"{_wrapped_title(arm, spacing.title)}\n{counted}"
                width = before + self.after
            widths.append(gap + max(width, _widest([self.titles[j]], True)))
        on_left = widths[: forest.left]
        on_right = widths[forest.left :]
        # The edge of the plot that each column is measured from, and where the column ends.
        self.places = [(0, -gap - sum(on_left[j + 1 :])) for j in range(len(on_left))]
        self.places += [(1, sum(on_right[: j + 1])) for j in range(len(on_right))]
        labels = _widest(_wrapped(line.label, spacing.label) for line in lines) + INDENT
        headings = _widest((_wrapped(b.heading, spacing.heading) for b in forest.blocks), True)
        self.left = -max(labels + sum(on_left) + gap, headings + gap)
        self.width = spacing.plot - self.left + sum(on_right) + 2 * gap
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

    def rows(self, blocks: list[Block]) -> float:
        rows = sum(self.label_rows(line.label) for block in blocks for line in block.lines)
        return rows + sum(self.heading_rows(block.heading) for block in blocks if block.heading)


def _stacked_axes(panels: list[tuple[_Layout, list[Block]]], ax: Axes | None) -> list[Axes]:
    """One above the other: in the place of ``ax``, or in a new figure of the size they need."""
    if ax is not None and len(panels) == 1:
        return [ax]
    heights = [ROW * layout.rows(blocks) + layout.margins for layout, blocks in panels]
    height = sum(heights)
    left = min(layout.left for layout, _ in panels)
    width = max(layout.width + layout.left - left for layout, _ in panels)
    figure = plt.figure(figsize=(width / 72, height / 72)) if ax is None else None
    found = []
    for j, (layout, blocks) in enumerate(panels):
        bottom = (sum(heights[j + 1 :]) + (AXIS_ROWS - 0.4) * ROW + layout.lowered) / height
        own = ROW * (layout.rows(blocks) + 0.4) / height
        if figure is not None:
            start = (layout.spacing.gap - left) / width
            found.append(figure.add_axes((start, bottom, layout.spacing.plot / width, own)))
        elif ax is not None:
            ax.set_axis_off()
            found.append(ax.inset_axes((0, bottom, 1, own)))
    return found


def draw_forests(forests: list[Forest], ax: Axes | None) -> Figure:
    """A panel for each."""
    panels = [(_Layout(forest, WIDE), forest.blocks) for forest in forests]
    for forest, (layout, blocks), own in zip(
        forests, panels, _stacked_axes(panels, ax), strict=True
    ):
        figure = _draw(forest, blocks, layout, own)
    return figure


def draw_forest_pages(forest: Forest, shape: float) -> Iterator[Figure]:
    """A figure for each page, all on one axis. ``shape`` is the page's height over its width."""
    layout = _Layout(forest, NARROW)
    room = (shape * layout.width - layout.margins) / ROW
    for blocks in forest_pages(forest, layout.label_rows, layout.heading_rows, room):
        yield _draw(forest, blocks, layout, _stacked_axes([(layout, blocks)], None)[0])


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

    places = [(0, layout.left), *layout.places]
    colours = [SHRUNKEN if name == "shrunken" else RAW for name in ("", *forest.shown)]
    for j, (title, (side, points)) in enumerate(zip(layout.titles, places, strict=True)):
        write(
            title,
            side,
            points,
            -0.9,
            "right" if j else "left",
            va="bottom",
            weight="bold",
            color=colours[j],
        )
    y = 0.0
    for block in blocks:
        if heading := _wrapped(block.heading, spacing.heading):
            write(heading, 0, layout.left, y + ABOVE_HEADING, "left", weight="bold")
            for text, place in zip(forest.heading_cells(block)[1:], layout.places, strict=True):
                if text:
                    write(text, *place, y + ABOVE_HEADING)
            y += _height(heading) + ABOVE_HEADING
        for line in block.lines:
            write(
                label := _wrapped(line.label, spacing.label),
                0,
                layout.left + INDENT * bool(heading),
                y,
                "left",
            )
            for name, (side, points) in zip(forest.shown, layout.places, strict=True):
                if name in COUNTS and line.events:
                    j = COUNTS.index(name)
                    write(f"{line.events[j]}/", side, points - layout.after, y)
                    write(str(line.counts[j]), side, points - layout.after + 1, y, "left")
                elif text := line.text(name):
                    write(text, side, points, y, color=SHRUNKEN if name == "shrunken" else "black")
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
    if forest.margin is not None:
        ax.axvline(
            float(to_axis(forest.margin)), color=MARGIN, linewidth=1, linestyle="--", zorder=0
        )
    left, right = layout.directions
    for text, points, align in ((f"\u2190 {left}", -5, "right"), (f"{right} \u2192", 5, "left")):
        ax.annotate(
            plain(text), (forest.axis.place(0) / 100, 0), (points, -22), "axes fraction",
            "offset points", ha=align, va="top", fontsize=TYPE,
        )  # fmt: skip
    label = plain(_wrapped(forest.label, 2 * layout.spacing.heading))
    ax.set_xlabel(label, labelpad=20 + layout.lowered, fontsize=TYPE)
    ax.spines[["top", "right", "left"]].set_visible(False)
