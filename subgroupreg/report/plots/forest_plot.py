"""The forest plot that journals print, with its columns of counts and estimates."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..forest import Forest, Line
from .figures import COLOURS, GREY, Axes, Figure, plain, plt, text_width

RAW = "#222222"
SHRUNKEN = COLOURS[0]
# Points: of the type, a row, the gap between columns, an indent, the plot and the largest mark.
TYPE = 9
ROW = 16
GAP = 14
INDENT = 9
PLOT = 210
MARK = 8.5
# Characters at which a row's label, a heading and a column's title wrap.
LABEL = 34
HEADING = 60
TITLE = 14
# Each further line of a label takes this share of a row.
LEADING = 0.7


def _widest(texts: Iterable[str], bold: bool = False) -> float:
    return max((text_width(part, TYPE, bold) for t in texts for part in t.split("\n")), default=0)


def _wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.wrap(text, width))


def _height(text: str) -> float:
    return 1 + LEADING * text.count("\n")


class _Layout:
    """Where each column stands, in points from the plot's left or right edge."""

    def __init__(self, forest: Forest) -> None:
        lines = forest.lines
        self.titles = [_wrapped(title, TITLE) for title in forest.header]
        self.titles[1:3] = [f"{_wrapped(arm, TITLE)}\n{forest.counted}" for arm in forest.arms]
        # Counts are aligned on the slash between the events and the patients.
        self.after = _widest(str(count) for line in lines for count in line.counts)
        before = _widest(f"{events}/" for line in lines for events in line.events)
        treated, control = (max(before + self.after, _widest([t], True)) for t in self.titles[1:3])
        self.counts = [-GAP - control - GAP, -GAP]
        labels = _widest(_wrapped(line.label, LABEL) for line in lines) + INDENT
        headings = _widest((_wrapped(block.heading, HEADING) for block in forest.blocks), True)
        self.left = -max(labels + treated + control + 3 * GAP, headings + GAP)

        cells = [[line.raw_text for line in lines], [line.shrunken_text for line in lines]]
        cells += [
            [b.pvalues[j] for b in forest.blocks if b.pvalues] for j in range(len(self.titles) - 5)
        ]
        widths = [
            max(_widest(c), _widest([t], True)) for c, t in zip(cells, self.titles[3:], strict=True)
        ]
        self.right = np.cumsum(np.add(widths, GAP)).tolist()
        self.rows = sum(_height(_wrapped(line.label, LABEL)) for line in lines)
        self.rows += sum(
            _height(_wrapped(b.heading, HEADING)) + 0.3 for b in forest.blocks if b.heading
        )


def draw_forest(forest: Forest, ax: Axes | None) -> Figure:
    layout = _Layout(forest)
    if ax is None:
        top = ROW * max(map(_height, layout.titles)) + GAP
        width = PLOT - layout.left + layout.right[-1] + 2 * GAP
        height = ROW * (layout.rows + 5) + top
        figure = plt.figure(figsize=(width / 72, height / 72))
        box = (
            (GAP - layout.left) / width,
            4.6 * ROW / height,
            PLOT / width,
            ROW * (layout.rows + 0.4) / height,
        )
        ax = figure.add_axes(box)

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
    for block in forest.blocks:
        if heading := _wrapped(block.heading, HEADING):
            write(heading, 0, layout.left, y + 0.3, "left", weight="bold")
            for text, points in zip(block.pvalues, layout.right[2:], strict=False):
                write(text, 1, points, y + 0.3)
            y += _height(heading) + 0.3
        for line in block.lines:
            write(
                label := _wrapped(line.label, LABEL),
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
    _draw_axis(ax, forest, y)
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


def _draw_axis(ax: Axes, forest: Forest, rows: float) -> None:
    to_axis = np.exp if forest.ratios else np.asarray
    ax.set(xscale="log" if forest.ratios else "linear", ylim=(rows - 0.3, -0.7), yticks=[])
    ticks = forest.axis.ticks
    ax.set_xticks(to_axis([at for at, _ in ticks]), [text for _, text in ticks], fontsize=TYPE)
    ax.set_xlim(*to_axis([forest.axis.low, forest.axis.high]))
    ax.minorticks_off()
    ax.axvline(float(to_axis(0)), color="black", linewidth=0.8, zorder=0)
    for overall in forest.overall:
        ax.axvline(float(to_axis(overall)), color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    left, right = (
        textwrap.shorten(text, HEADING, placeholder="\u2026") for text in forest.directions
    )
    for text, points, align in ((f"\u2190 {left}", -5, "right"), (f"{right} \u2192", 5, "left")):
        ax.annotate(
            plain(text), (forest.axis.place(0) / 100, 0), (points, -29), "axes fraction",
            "offset points", ha=align, fontsize=TYPE,
        )  # fmt: skip
    ax.set_xlabel(plain(_wrapped(forest.label, 2 * HEADING)), labelpad=20, fontsize=TYPE)
    ax.spines[["top", "right", "left"]].set_visible(False)
