"""A chart, drawn by matplotlib."""

import textwrap

import numpy as np

from ..chart import Chart
from .figures import (
    COLOURS,
    GREY,
    LINES,
    MARKERS,
    Axes,
    Figure,
    finish,
    legend_label,
    plain,
    write_at_risk,
)

# More levels than this have their names upright.
MOST_LEVEL_NAMES = 8
# Characters at which the axes' labels wrap.
X_LABEL = 70
Y_LABEL = 42


def draw_chart(chart: Chart, ax: Axes) -> Figure:
    on_axis = np.exp if chart.ratios else np.asarray
    for number, series in enumerate(chart.series):
        colour = COLOURS[number % len(COLOURS)]
        y = on_axis(series.y)
        label = legend_label(series.name) if len(chart.series) > 1 else None
        lower, upper = (y, y) if series.limits is None else on_axis(series.limits)
        if chart.kind == "marks":
            x = series.x + chart.shift(number)
            ax.vlines(x, lower, upper, colour)
            ax.plot(x, y, MARKERS[number % len(MARKERS)], color=colour, label=label)
            continue
        style = "steps-post" if chart.kind == "steps" else "default"
        line = LINES[number % len(LINES)]
        ax.plot(series.x, y, color=colour, linestyle=line, drawstyle=style, label=label)
        if series.limits is not None:
            ax.fill_between(series.x, lower, upper, color=colour, alpha=0.15, linewidth=0)

    if chart.kind == "steps":
        colours = (COLOURS[number % len(COLOURS)] for number in range(len(chart.series)))
        rows = zip(chart.series, colours, strict=True)
        write_at_risk(ax, [(plain(s.name), colour, chart.at_risk(s)) for s, colour in rows])
    else:
        ax.axhline(float(on_axis(0)), color="black", linewidth=0.8, zorder=0)
    if chart.overall is not None:
        overall = float(on_axis(chart.overall))
        ax.axhline(overall, color=GREY, linestyle=":", zorder=0, label="all patients")
    _draw_axes(chart, ax)
    return finish(ax, textwrap.fill(chart.x_label, X_LABEL), textwrap.fill(chart.y_label, Y_LABEL))


def _draw_axes(chart: Chart, ax: Axes) -> None:
    x = chart.x_axis
    y = chart.y_axis
    on_axis = np.exp if chart.ratios else np.asarray
    ticks = list(enumerate(chart.levels)) if chart.kind == "marks" else x.ticks
    rotation = 90 if len(chart.levels) > MOST_LEVEL_NAMES else 0
    ax.set_xticks([at for at, _ in ticks], [plain(text) for _, text in ticks], rotation=rotation)
    ax.set_yscale("log" if chart.ratios else "linear")
    ax.set_yticks(on_axis([at for at, _ in y.ticks]), [text for _, text in y.ticks])
    ax.minorticks_off()
    ax.set(xlim=(x.low, x.high), ylim=on_axis([y.low, y.high]))
