"""The effect along a candidate, and the benefit by baseline risk."""

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter

from .plots import COLOURS, GREY, Axes, Figure, finish, plain

# The distance between the arms' marks at one level.
DODGE = 0.12


def _marks(
    ax: Axes, table: pd.DataFrame, middle: str, number: int, arms: int, label: str | None
) -> None:
    at = np.arange(len(table)) + DODGE * (number - (arms - 1) / 2)
    colour = COLOURS[number % len(COLOURS)]
    ax.vlines(at, table["lower"], table["upper"], colour)
    ax.plot(at, table[middle], "o", color=colour, label=label)


def effect_curve(
    tables: dict[str, pd.DataFrame],
    has_levels: bool,
    ratios: bool,
    labels: tuple[str, str],
    ax: Axes,
) -> Figure:
    """``tables`` has each arm's curve."""
    for number, (arm, table) in enumerate(tables.items()):
        table, label = np.exp(table) if ratios else table, plain(arm) if len(tables) > 1 else None
        if has_levels:
            _marks(ax, table, "effect", number, len(tables), label)
            ax.set_xticks(
                range(len(table)), list(map(plain, table.index)), rotation=90 * (len(table) > 8)
            )
            ax.set_xlim(-0.5, len(table) - 0.5)
        else:
            colour = COLOURS[number % len(COLOURS)]
            ax.plot(table.index, table["effect"], color=colour, label=label)
            ax.fill_between(
                table.index, table["lower"], table["upper"], color=colour, alpha=0.15, linewidth=0
            )
    ax.axhline(1 if ratios else 0, color="black", linewidth=0.8, zorder=0)
    if ratios:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(
            plain_numbers := FuncFormatter(lambda value, _: f"{value:.2g}")
        )
        if np.ptp(np.log10(ax.get_ylim())) < 1.3:
            ax.yaxis.set_minor_formatter(plain_numbers)
    return finish(ax, *labels)


def by_risk(
    tables: dict[str, pd.DataFrame], overall: list[float], labels: tuple[str, str], ax: Axes
) -> Figure:
    for number, (arm, table) in enumerate(tables.items()):
        _marks(
            ax, table, "difference", number, len(tables), plain(arm) if len(tables) > 1 else None
        )
    ticks = [f"{quarter}\n{control:.3g}" for quarter, control in table["control"].items()]
    ax.set_xticks(range(len(ticks)), ticks)
    ax.set_xlim(-0.5, len(ticks) - 0.5)
    ax.axhline(0, color="black", linewidth=0.8, zorder=0)
    if len(overall) == 1:
        ax.axhline(overall[0], color=GREY, linestyle=":", zorder=0, label="all patients")
    return finish(ax, *labels)
