"""Plots, which the results' ``plot_*`` methods draw. matplotlib is imported on use."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path
    from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter
except ImportError as error:
    raise ImportError("Plots need matplotlib: pip install matplotlib.") from error


# Okabe and Ito's palette, which stays distinct under colour blindness. Markers differ too.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "os^DvP"
LINES = ["-", "--", "-.", ":"]
GREY = "#777777"
MOST_POINTS = 5000
FURTHEST_RATIO = 100.0
MOST_NAMED = 12


def colour_of(subgroup: int) -> str:
    return GREY if pd.isna(subgroup) or subgroup == 0 else COLOURS[(subgroup - 1) % len(COLOURS)]


def marker_of(subgroup: int) -> str:
    return "x" if pd.isna(subgroup) else MARKERS[(subgroup - 1) % len(MARKERS)]


def _name(subgroup: int, noun: str = "subgroup") -> str:
    return "no label" if pd.isna(subgroup) else f"{noun} {subgroup}" if subgroup else "no effect"


def printable(text: str) -> str:
    """Without what no font draws and XML does not allow. A line break stays."""
    return re.sub(
        r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", re.sub("[\ud800-\udfff\ufffe\uffff]", "", text)
    )


def plain(text: object) -> str:
    # Two dollar signs would start mathematics.
    return printable(str(text)).replace("$", r"\$")


def legend_label(text: object) -> str:
    """matplotlib leaves a label that starts with an underscore out of the legend."""
    return re.sub("^_", "\N{ZERO WIDTH SPACE}_", plain(text))


def text_width(text: str, size: float, bold: bool) -> float:
    """In points."""
    font = FontProperties(size=size, weight="bold" if bold else "normal")
    return (
        float(text_to_path.get_text_width_height_descent(printable(text), font, ismath=False)[0])
        if text
        else 0.0
    )


def canvas(ax: Axes | None, title: str, size: tuple[float, float] = (7.2, 4)) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    if title and not ax.get_title():
        ax.set_title(plain(title), fontsize="medium")
    return ax


def finish(ax: Axes, x: str, y: str) -> Figure:
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.spines[["top", "right"]].set_visible(False)
    if 0 < len(ax.get_legend_handles_labels()[0]) <= MOST_NAMED:
        # Beside the axes, where it cannot cover the data.
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return ax.figure.figure  # type: ignore[return-value]


def log_axis(ax: Axes) -> None:
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))


def thinned(count: int, most: int = MOST_POINTS) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def draw_band(
    ax: Axes,
    x: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    subgroup: int,
    step: Literal["post"] | None = None,
    opacity: float = 0.12,
) -> None:
    ax.fill_between(
        x, lower, upper, color=colour_of(subgroup), alpha=opacity, linewidth=0, step=step
    )


def _scatter_by_subgroup(ax: Axes, x: ArrayLike, y: ArrayLike, labels: pd.Series) -> None:
    """The labels' name is what the legend calls a group."""
    points = pd.DataFrame({"x": np.asarray(x), "y": np.asarray(y), "subgroup": labels.array})
    for g, own in points.iloc[thinned(len(points))].groupby("subgroup", dropna=False):
        name = _name(g, labels.name)
        ax.scatter(own["x"], own["y"], 16, colour_of(g), marker=marker_of(g), alpha=0.7, label=name)


def effects(
    table: pd.DataFrame, overall: pd.DataFrame, label: str, ratios: bool, ax: Axes
) -> Figure:
    """``table`` has a row for each term and subgroup, and ``overall`` one for each term."""
    columns = ["estimate", "lower", "upper"]
    values = pd.concat([table, overall])[columns].to_numpy(float)
    if ratios:
        with np.errstate(over="ignore"):
            table, overall = (each.assign(**np.exp(each[columns])) for each in (table, overall))
        values = np.exp(values.clip(-np.log(FURTHEST_RATIO), np.log(FURTHEST_RATIO)))
        log_axis(ax)
    several = table["term"].nunique() > 1
    # A limit that is infinite, or off the scale, ends in an arrow.
    finite = values[np.isfinite(values)]
    ends = finite.min(initial=np.inf), finite.max(initial=-np.inf)
    ticks: list[str] = []
    for term, own in table.groupby("term", sort=False):
        rows = [
            (f"{_name(r.subgroup)} ({r.share:.0%})", r.subgroup, r.estimate, r.lower, r.upper)
            for r in own.nlargest(MOST_NAMED, "share").sort_index().itertuples()
        ]
        whole = overall.loc[term]
        last = ("overall", None, whole["estimate"], whole["lower"], whole["upper"])
        for name, g, estimate, lower, upper in [*rows, last]:
            colour = "black" if g is None else colour_of(g)
            ax.plot(np.clip([lower, upper], *ends), [len(ticks)] * 2, color=colour, linewidth=2)
            if lower < ends[0]:
                ax.plot(ends[0], len(ticks), "<", color=colour)
            if upper > ends[1]:
                ax.plot(ends[1], len(ticks), ">", color=colour)
            ax.plot(np.clip(estimate, *ends), len(ticks), "D" if g is None else "s", color=colour)
            ticks.append(plain(f"{term}: " * several + name))
    ax.axvline(1 if ratios else 0, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(ticks)), ticks)
    ax.set_ylim(len(ticks) - 0.5, -0.5)
    return finish(ax, label, "Subgroup (share)")


def subgroups(x: pd.Series, y: pd.Series, labels: pd.Series, ax: Axes) -> Figure:
    shown = [v if v.dtype.kind in "iuf" else v.astype(str).map(plain) for v in (x, y)]
    _scatter_by_subgroup(ax, shown[0], shown[1], labels)
    return finish(ax, x.name, y.name)


def membership(
    prior: pd.DataFrame, limits: np.ndarray, seen: pd.Series | None, label: str, ax: Axes
) -> Figure:
    """``prior`` is indexed by the covariate, whose values are ``seen`` if it is continuous.

    ``limits`` holds its lower and upper ones.
    """
    places = prior.index if prior.index.dtype.kind in "iuf" else prior.index.map(plain)
    for g, curve in prior.items():
        marker, line = (marker_of(g), "") if seen is None else (None, LINES[(g - 1) % len(LINES)])
        name = _name(g, prior.columns.name)
        ax.plot(places, curve, color=colour_of(g), marker=marker, linestyle=line, label=name)
        lower, upper = limits[:, :, g - 1]
        if seen is None:
            ax.vlines(places, lower, upper, color=colour_of(g), alpha=0.4)
        else:
            draw_band(ax, places, lower, upper, g)
    if seen is not None:
        seen = seen.iloc[thinned(len(seen), 500)]
        ax.plot(seen, np.full(len(seen), -0.03), "|", color=GREY, alpha=0.4)
    ax.set_ylim(-0.06, 1.03)
    return finish(ax, label, "Probability of membership, with 95% interval")


def certainty(posterior: pd.DataFrame, ax: Axes) -> Figure:
    top = posterior.max(axis=1).to_numpy().clip(max=1)
    labels = posterior.idxmax(axis=1).to_numpy()
    groups = list(posterior)
    noun = posterior.columns.name
    ax.hist(
        [top[labels == g] for g in groups], np.linspace(min(1 / len(groups), 0.5), 1, 11).tolist(),
        color=[colour_of(g) for g in groups], label=[_name(g, noun) for g in groups],
    )  # fmt: skip
    return finish(ax, f"Posterior probability of the assigned {noun}", "Subjects")


def selection(table: pd.DataFrame, name: str, outcome: str, nouns: str, ax: Axes) -> Figure:
    terms = table.groupby("term", sort=False) if "term" in table else [(None, table)]
    for number, (term, own) in enumerate(terms, 1):
        ax.plot(
            own["k"],
            own[name],
            color=colour_of(number),
            marker=marker_of(number),
            label=term and legend_label(term),
        )
    if "status" in table and len(bad := table[table["status"] == "collapsed"]):
        ax.plot(bad["k"], bad[name], "x", color=COLOURS[1], markersize=12, label="collapsed")
    chosen = table[table["selected"]]
    ax.plot(
        chosen["k"],
        chosen[name],
        "o",
        color="black",
        fillstyle="none",
        markersize=14,
        label="chosen",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    label = "Modified BIC" if name == "mbic" else name.upper()
    return finish(
        ax,
        f"Number of {nouns}, k",
        f"{label} for {outcome} (lower is better)",
    )


def residuals(
    resid: np.ndarray, fitted: pd.Series, labels: pd.Series, kind: str, ax: Axes
) -> Figure:
    outcome = fitted.name
    if kind == "fitted":
        _scatter_by_subgroup(ax, fitted, resid, labels)
        ax.axhline(0, color=GREY, linewidth=0.8)
        return finish(ax, f"Fitted {outcome}", "Standardised residual")
    at = thinned(len(resid))
    ax.plot(stats.norm.ppf((at + 0.5) / len(resid)), np.sort(resid)[at], ".", color=COLOURS[0])
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    return finish(ax, "Normal quantile", f"Standardised residual of {outcome}")


def fusion_path(
    path: pd.DataFrame, labels: np.ndarray, chosen: float, term: str, ax: Axes
) -> Figure:
    """``path`` has a row for each lambda, and a column for each subject."""
    at = thinned(len(labels), 1000)
    coefs = path.to_numpy()[:, at]
    labels = labels[at]
    lams = path.index
    for g in np.unique(labels):
        marker = "." if len(lams) == 1 else None
        lines = ax.plot(
            lams, coefs[:, labels == g], color=colour_of(g), linewidth=0.7, alpha=0.5, marker=marker
        )
        lines[0].set_label(_name(g))
    ax.axvline(chosen, color="black", linestyle="--", linewidth=1, label="chosen")
    if 0 < lams.min() < lams.max():
        ax.set_xscale("log")
    return finish(ax, "Lambda", f"Own coefficient of {term}")


def individual(table: pd.DataFrame, label: str, ax: Axes) -> Figure:
    """``table`` has each subject's ``estimate``, its least squares ``alone``, and ``subgroup``."""
    table = table.dropna(subset="estimate").sort_values("alone")
    place = np.arange(1, len(table) + 1)
    at = thinned(len(table))
    ax.plot(
        place[at], table["alone"].iloc[at], "+", color="black", alpha=0.4, label="least squares"
    )
    _scatter_by_subgroup(ax, place, table["estimate"], table["subgroup"])
    return finish(ax, f"Subjects ({table.index.name}), in order of their estimate", label)


def personal(table: pd.DataFrame, who: str, label: str, level: float, ax: Axes) -> Figure:
    """``table`` has each subject's ``effect``, ``lower`` and ``upper``, and last its label."""
    table = table.sort_values("effect")
    place = np.arange(1, len(table) + 1)
    at = thinned(len(table))
    limits = table["lower"].iloc[at], table["upper"].iloc[at]
    ax.vlines(
        place[at], *limits, color=GREY, alpha=0.35, linewidth=0.8, label=f"{level:.0%} interval"
    )
    _scatter_by_subgroup(ax, place, table["effect"], table.iloc[:, -1])
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    return finish(ax, f"{who}, in order of their estimate", label)


def validation(
    tables: dict[str, pd.DataFrame], overall: pd.Series, alpha: float, label: str, ax: Axes
) -> Figure:
    for number, (arm, table) in enumerate(tables.items(), 1):
        colour = colour_of(number)
        which = legend_label(f"{arm}: " * (len(tables) > 1))
        band = f"{100 - 100 * alpha:g}% interval" if number == 1 else None
        ax.fill_between(
            table.index,
            table["lower"],
            table["upper"],
            color=colour,
            alpha=0.2,
            linewidth=0,
            label=band,
        )
        ax.plot(
            table.index,
            table["difference"],
            color=colour,
            marker=marker_of(number),
            label=f"{which}selected patients",
        )
        ax.axhline(overall[arm], color=colour, linestyle="--", label=f"{which}all patients")
    ax.xaxis.set_major_formatter(PercentFormatter(1, 0))
    return finish(ax, "Top share by predicted benefit", label)


@dataclass(frozen=True)
class SurvivalCurve:
    """One subgroup in one arm, where 0 is the control."""

    subgroup: int
    arm: int
    arm_name: str
    x: np.ndarray
    y: np.ndarray
    # For survival, each patient's follow-up; for a course over time, the interval's half-width.
    extra: np.ndarray

    @property
    def name(self) -> str:
        return plain(f"{_name(self.subgroup)}, {self.arm_name}")

    def draw(self, ax: Axes, x: np.ndarray, y: np.ndarray, steps: bool = False) -> None:
        line = "--" if self.arm == 0 else ["-", "-.", ":"][(self.arm - 1) % 3]
        style = "steps-post" if steps else "default"
        ax.plot(
            x, y, color=colour_of(self.subgroup), linestyle=line, drawstyle=style, label=self.name
        )


def course(curves: list[SurvivalCurve], time: str, label: str, ax: Axes) -> Figure:
    for curve in curves:
        x = curve.x if curve.x.dtype.kind in "iuf" else np.array([plain(t) for t in curve.x])
        curve.draw(ax, x, curve.y)
        draw_band(ax, x, curve.y - curve.extra, curve.y + curve.extra, curve.subgroup)
    return finish(ax, time, label)


def write_at_risk(ax: Axes, rows: list[tuple[str, str, list[tuple[float, int]]]]) -> None:
    """Under the axis. Each row has a name, a colour, and times with their counts."""

    def write(text: str, x: float, line: float, colour: str, title: bool = False) -> None:
        ax.annotate(
            text, (x, 0), (-16 * title, -42 - 12 * line), ax.get_xaxis_transform(), "offset points",
            ha="right" if title else "center", color=colour, fontsize="small",
            annotation_clip=False,
        )  # fmt: skip

    write("Number at risk", 0, 0, "black", title=True)
    for line, (name, colour, counts) in enumerate(rows, 1):
        write(name, 0, line, colour, title=True)
        for time, count in counts:
            write(str(count), time, line, colour)


def survival(
    curves: list[SurvivalCurve], outcome: str, empty: list[int], ax: Axes, is_incidence: bool
) -> Figure:
    """``empty`` are the subgroups that are nobody's likeliest at baseline."""
    end = max(curve.x[-1] for curve in curves)
    ticks = [tick for tick in MaxNLocator(6).tick_values(0, end) if 0 <= tick <= end]

    rows = [
        (c.name, colour_of(c.subgroup), [(tick, int((c.extra >= tick).sum())) for tick in ticks])
        for c in curves
    ]
    write_at_risk(ax, rows)
    for curve in curves:
        at = thinned(len(curve.x))
        curve.draw(ax, np.r_[0, curve.x[at]], np.r_[1 - is_incidence, curve.y[at]], steps=True)
        if not is_incidence:
            lower, upper = _greenwood(curve)[:, at]
            draw_band(ax, curve.x[at], lower, upper, curve.subgroup, "post")
    if empty:
        text = f"No patient's baseline points to {', '.join(map(_name, empty))}."
        ax.text(0.02, 0.02, text, transform=ax.transAxes, fontsize="small", color=GREY)
    ax.set(xlim=(0, 1.02 * end), ylim=(0, None if is_incidence else 1.02), xticks=ticks)
    if is_incidence:
        return finish(ax, outcome, "Cumulative incidence")
    return finish(ax, f"Time, in {outcome}", "Share without the event")


def _greenwood(curve: SurvivalCurve) -> np.ndarray:
    """Pointwise 95% limits, on the log scale."""
    at_risk = len(curve.extra) - np.searchsorted(np.sort(curve.extra), curve.x)
    lasting = (curve.y.clip(1e-12) / np.r_[1, curve.y[:-1]].clip(1e-12)).clip(1e-3)
    half_width = 1.96 * np.sqrt(np.cumsum((1 - lasting) / (lasting * at_risk)))
    return (curve.y * np.exp([-half_width, half_width])).clip(0, 1)
