"""The forest plot of an analysis, with its table of counts and estimates."""

import textwrap
from typing import Any

import numpy as np

from .forest import Forest
from .plots import COLOURS, GREY, Axes, Figure, plain, plt

RAW, SHRUNKEN = "#333333", COLOURS[0]
# Inches: of a row, and of a character of the table.
ROW, CHARACTER = 0.235, 0.072


def draw_forest(forest: Forest, ax: Axes | None) -> Figure:
    lines = [line for _, block in forest.blocks for line in block]
    labels = {line.label: textwrap.wrap(line.label, 36) or [""] for line in lines}
    rows = sum(len(labels[line.label]) for line in lines) + 1.3 * (len(forest.blocks) - 1)
    if ax is None:
        ax = plt.subplots(figsize=(11, ROW * rows + 1.7), layout="constrained")[1]
    counts = max(len(arm) for arm in (*_headers(forest), "00000")) * CHARACTER * 72 + 8
    names = 72 * CHARACTER * max(len(part) + 2 for parts in labels.values() for part in parts)
    numbers = (
        72
        * CHARACTER
        * max(len(text) for line in lines for text in (line.raw_text, line.shrunken_text))
    )
    start = -(2 * counts + max(names, 90) + 10)

    def write(text: str, side: int, points: float, y: float, align: str, **style: Any) -> None:
        ax.annotate(
            plain(text), (side, y), (points, 0), ax.get_yaxis_transform(), "offset points",
            ha=align, va="center", fontsize=9, annotation_clip=False, **style,
        )  # fmt: skip

    def columns(y: float, texts: tuple[object, ...], **style: Any) -> None:
        places = [(0, -counts - 10, "right"), (0, -10, "right"), (1, 10, "left")]
        for text, (side, points, align) in zip(texts, places, strict=False):
            write(str(text), side, points, y, align, **style)
        write(str(texts[3]), 1, 22 + numbers, y, "left", color=SHRUNKEN, **style)

    columns(-1.3, (*_headers(forest), "Raw", "Shrunken"), weight="bold")
    write("Patients", 0, start, -1.3, "left", weight="bold")
    y = 0.0
    for heading, block in forest.blocks:
        if heading:
            write(
                textwrap.shorten(heading, 60) if " " in heading else heading[:60],
                0,
                start,
                y + 0.3,
                "left",
                weight="bold",
            )
            y += 1.3
        for line in block:
            for j, part in enumerate(labels[line.label]):
                write(part, 0, start + 10 * bool(heading), y + 0.8 * j, "left")
            columns(y, (*map(int, line.counts), line.raw_text, line.shrunken_text))
            apart = 0.17 * bool(line.raw and line.shrunken)
            _interval(ax, forest, line.raw, y - apart, RAW, "s" if heading else "D")
            _interval(ax, forest, line.shrunken, y + apart, SHRUNKEN, "o")
            y += len(labels[line.label])

    to_axis = np.exp if forest.ratios else np.asarray
    ax.set(xscale="log" if forest.ratios else "linear", ylim=(y - 0.3, -0.7), yticks=[])
    ticks = forest.ticks
    ax.set_xticks(to_axis([at for at, _ in ticks]), [text for _, text in ticks])
    ax.set_xlim(*to_axis(forest.limits))
    ax.minorticks_off()
    ax.axvline(float(to_axis(0)), color="black", linewidth=0.8, zorder=0)
    if len(whole := forest.blocks[0][1]) == 1:
        ax.axvline(
            float(to_axis(whole[0].raw[0])), color=GREY, linewidth=0.8, linestyle=":", zorder=0
        )
    left, right = forest.directions
    for text, points, align in ((f"\u2190 {left}", -5, "right"), (f"{right} \u2192", 5, "left")):
        ax.annotate(
            plain(text), (forest.place(0) / 100, 0), (points, -29), "axes fraction",
            "offset points", ha=align, fontsize=9,
        )  # fmt: skip
    ax.set_xlabel(plain(forest.label), labelpad=20)
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax.figure.figure  # type: ignore[return-value]


def _headers(forest: Forest) -> list[str]:
    return [arm if len(arm) <= 16 else arm[:15] + "\u2026" for arm in forest.arms]


def _interval(
    ax: Axes, forest: Forest, values: tuple[float, ...], y: float, colour: str, marker: str
) -> None:
    if not values or np.isnan(values[0]):
        return
    clipped = np.clip(values, *forest.limits)
    estimate, lower, upper = np.exp(clipped) if forest.ratios else clipped
    ax.plot([lower, upper], [y, y], color=colour, linewidth=1.1)
    if clipped[0] == values[0]:
        ax.plot(estimate, y, marker, color=colour, markersize=6 if marker == "D" else 4)
    for end, arrow, runs_off in (
        (lower, "<", values[1] < clipped[1]),
        (upper, ">", values[2] > clipped[2]),
    ):
        if runs_off:
            ax.plot(end, y, arrow, color=colour, markersize=4, clip_on=False)
