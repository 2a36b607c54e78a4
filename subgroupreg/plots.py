"""Plots, which the results' ``plot_*`` methods draw. matplotlib is imported on use."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from ._notes import listing
from .errors import OptionError
from .inference.overall import overall_effects

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, PercentFormatter
except ImportError as error:
    raise ImportError("Plots need matplotlib: pip install matplotlib.") from error

if TYPE_CHECKING:
    from .results.base import Results
    from .results.checks import Validation
    from .results.fusion import FusionResults
    from .results.mdsp import MDSPResults
    from .results.mixture import MixtureResults
    from .results.subgroups import SubgroupResults

# Okabe and Ito's palette, which stays distinct under colour blindness. Markers differ too.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "os^DvP"
GREY = "#777777"
MOST_POINTS = 5000
MOST_NAMED = 12


def _colour(subgroup: Any) -> str:
    return GREY if pd.isna(subgroup) or subgroup == 0 else COLOURS[(subgroup - 1) % len(COLOURS)]


def _marker(subgroup: Any) -> str:
    return "x" if pd.isna(subgroup) else MARKERS[(subgroup - 1) % len(MARKERS)]


def _name(subgroup: Any) -> str:
    return "no label" if pd.isna(subgroup) else f"subgroup {subgroup}" if subgroup else "no effect"


def _plain(text: Any) -> str:
    # Two dollar signs would start mathematics.
    return str(text).replace("$", r"\$")


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(figsize=(6.4, 4), layout="constrained")[1] if ax is None else ax


def _finish(ax: Axes, x: str, y: str) -> Figure:
    ax.set(xlabel=_plain(x), ylabel=_plain(y))
    ax.spines[["top", "right"]].set_visible(False)
    if 0 < len(ax.get_legend_handles_labels()[0]) <= MOST_NAMED:
        ax.legend(fontsize="small")
    return ax.figure.figure  # type: ignore[return-value]


def _thinned(count: int, most: int = MOST_POINTS) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _scatter_by_subgroup(ax: Axes, x: Any, y: Any, labels: pd.Series) -> None:
    points = pd.DataFrame({"x": np.asarray(x), "y": np.asarray(y), "subgroup": labels.array})
    for g, own in points.iloc[_thinned(len(points))].groupby("subgroup", dropna=False):
        ax.scatter(own["x"], own["y"], 16, _colour(g), marker=_marker(g), alpha=0.7, label=_name(g))


def _variable(results: "Results", name: str, allowed: list[str]) -> pd.Series:
    columns = results._design.encoder.columns
    allowed = [each for each in allowed if columns[each].ndim == 1]
    if name not in allowed:
        raise OptionError(
            f"{name!r} is not among the variables here: {listing(allowed, 20) or 'none'}."
        )
    return columns[name]


def effects(results: "Results", alpha: float, ax: Axes | None) -> Figure:
    design, table = results._design, results._effects(alpha)
    overall = overall_effects(
        design, results.shared_params.to_numpy() != 0, alpha, results._effects_by_term
    )
    ax, several = _axes(ax), table["term"].nunique() > 1
    ticks: list[str] = []
    for term, own in table.groupby("term", sort=False):
        rows = [
            (f"{_name(r.subgroup)} ({r.share:.0%})", r.subgroup, r.estimate, r.lower, r.upper)
            for r in own.nlargest(MOST_NAMED, "share").sort_index().itertuples()
        ]
        for label, g, estimate, lower, upper in [*rows, ("overall", None, *overall[term])]:
            colour = "black" if g is None else _colour(g)
            ax.plot([lower, upper], [len(ticks)] * 2, color=colour, linewidth=2)
            ax.plot(estimate, len(ticks), "D" if g is None else "s", color=colour)
            ticks.append(_plain(f"{term}: " * several + label))
    ax.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(ticks)), ticks)
    ax.set_ylim(len(ticks) - 0.5, -0.5)
    cause = (
        listing(table["term"].unique()).replace("'", "")
        if results._effects_by_term
        else design.treatment_name
    )
    what = f"Effect of {cause} on" if cause else "Intercept of"
    return _finish(
        ax,
        f"{what} {design.outcome_name}, with {100 - 100 * alpha:g}% interval",
        "Subgroup (share)",
    )


def subgroups(results: "Results", x: str, y: str, term: str | None, ax: Axes | None) -> Figure:
    names = list(results._design.encoder.columns)
    values = [_variable(results, name, names) for name in (x, y)]
    shown = [v if v.dtype.kind in "iuf" else v.astype(str).map(_plain) for v in values]
    ax = _axes(ax)
    _scatter_by_subgroup(ax, shown[0], shown[1], results._row_labels(term))
    return _finish(ax, x, y)


def membership(results: "SubgroupResults", covariate: str, ax: Axes | None) -> Figure:
    encoder = results._design.encoder
    names = encoder.variables("membership")
    values = _variable(results, covariate, names)

    def continuous(column: pd.Series) -> bool:
        return column.dtype.kind in "iuf" and column.nunique() > 10

    grid = np.sort(np.asarray(values.unique()))
    if continuous(values):
        # Observed values serve any transform, and any coding as categories.
        grid = grid[_thinned(len(grid), 200)]
    rows = {}
    for name in names:
        column = _variable(results, name, names)
        rows[name] = [
            column.quantile(0.5, "lower") if continuous(column) else column.mode()[0]
        ] * len(grid)
    prior = results.predict(rows | {covariate: grid}, "membership")  # type: ignore[attr-defined]
    ax, places = _axes(ax), grid if values.dtype.kind in "iuf" else [_plain(v) for v in grid]
    for g, curve in prior.items():
        marker, line = (
            (None, ["-", "--", "-.", ":"][(g - 1) % 4]) if continuous(values) else (_marker(g), "")
        )
        ax.plot(places, curve, color=_colour(g), marker=marker, linestyle=line, label=_name(g))
    if continuous(values):
        seen = values.iloc[_thinned(len(values), 500)]
        ax.plot(seen, np.full(len(seen), -0.03), "|", color=GREY, alpha=0.4)
    ax.set_ylim(-0.06, 1.03)
    held = "\n(other covariates at their median or mode)" if len(names) > 1 else ""
    return _finish(ax, covariate + held, "Probability of membership")


def certainty(results: "MixtureResults", ax: Axes | None) -> Figure:
    ax, top = _axes(ax), results.posterior.max(axis=1).to_numpy().clip(max=1)
    labels, groups = results.labels.to_numpy(), list(results.posterior)
    ax.hist(
        [top[labels == g] for g in groups], np.linspace(min(1 / results.k, 0.5), 1, 11).tolist(),
        color=[_colour(g) for g in groups], label=[_name(g) for g in groups],
    )  # fmt: skip
    return _finish(ax, "Posterior probability of the assigned subgroup", "Subjects")


def selection(results: "Results", ax: Axes | None) -> Figure:
    ax, table, name = _axes(ax), results.selection, results._criterion_column
    terms = table.groupby("term", sort=False) if "term" in table else [(None, table)]
    for number, (term, own) in enumerate(terms, 1):
        ax.plot(
            own["k"],
            own[name],
            color=_colour(number),
            marker=_marker(number),
            label=term and _plain(term),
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
    return _finish(
        ax,
        "Number of subgroups, k",
        f"{label} for {results._design.outcome_name} (lower is better)",
    )


def residuals(results: "Results", kind: str, ax: Axes | None) -> Figure:
    ax, resid, outcome = _axes(ax), results._standard_resid, results._design.outcome_name
    if kind == "fitted":
        _scatter_by_subgroup(ax, results.fittedvalues, resid, results._row_labels(None))
        ax.axhline(0, color=GREY, linewidth=0.8)
        return _finish(ax, f"Fitted {outcome}", "Standardised residual")
    at = _thinned(len(resid))
    ax.plot(stats.norm.ppf((at + 0.5) / len(resid)), np.sort(resid)[at], ".", color=COLOURS[0])
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    return _finish(ax, "Normal quantile", f"Standardised residual of {outcome}")


def fusion_path(results: "FusionResults", term: str, ax: Axes | None) -> Figure:
    estimate, ax = results._estimate, _axes(ax)
    at = _thinned(len(estimate.path_subjects), 1000)
    coefs = estimate.path_coefs[:, at, results._design.varying_names.index(term)]
    labels, lams = estimate.labels[estimate.path_subjects[at]] + 1, results.path["lam"]
    for g in np.unique(labels):
        marker = "." if len(lams) == 1 else None
        lines = ax.plot(
            lams, coefs[:, labels == g], color=_colour(g), linewidth=0.7, alpha=0.5, marker=marker
        )
        lines[0].set_label(_name(g))
    ax.axvline(results.lam, color="black", linestyle="--", linewidth=1, label="chosen")
    if 0 < lams.min() < lams.max():
        ax.set_xscale("log")
    return _finish(ax, "Lambda", f"Each subject's coefficient of {term}")


def individual(results: "MDSPResults", term: str, ax: Axes | None) -> Figure:
    ax, own = _axes(ax), results.individual_params[term].to_numpy()
    design, codes = results._design, results.model._subjects.codes
    x = design.varying[:, design.varying_names.index(term)]
    known = np.flatnonzero(~np.isnan(own))
    alone = (
        own[known]
        + np.bincount(codes, x * results.resid)[known]
        / np.bincount(codes, x * x).clip(1e-300)[known]
    )
    order, place = np.argsort(alone), np.arange(1, len(known) + 1)
    at = _thinned(len(place))
    ax.plot(place[at], alone[order][at], "+", color="black", alpha=0.4, label="least squares")
    _scatter_by_subgroup(ax, place, own[known][order], results.labels[term].iloc[known[order]])
    subject = results.model._subjects.ids.name
    return _finish(
        ax,
        f"Subjects ({subject}), in order of their estimate",
        f"Effect of {term} on {design.outcome_name}",
    )


def validation(check: "Validation", ax: Axes | None) -> Figure:
    ax, table = _axes(ax), check.table
    band = f"{100 - 100 * check._alpha:g}% interval"
    ax.fill_between(
        table.index,
        table["lower"],
        table["upper"],
        color=COLOURS[0],
        alpha=0.2,
        linewidth=0,
        label=band,
    )
    ax.plot(
        table.index, table["difference"], color=COLOURS[0], marker="o", label="selected patients"
    )
    ax.axhline(check.overall["difference"], color="black", linestyle="--", label="all patients")
    ax.xaxis.set_major_formatter(PercentFormatter(1, 0))
    better = "higher" if check.higher_is_better else "lower"
    return _finish(
        ax,
        "Top share by predicted benefit",
        f"Treatment minus control in {check._outcome}\n({better} is better)",
    )
