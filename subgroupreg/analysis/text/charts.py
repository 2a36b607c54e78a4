"""The figures of a report, each with the words that stand for it."""

import numpy as np
import pandas as pd

from ...families.censored import time_of
from ...families.competing import aalen_johansen
from ...families.survival import kaplan_meier
from ...report.axis import Axis
from ...report.chart import Chart, Series
from ..frames import per_arm
from .wording import Wording, joined, sentence

# A survival curve is read at this many times, so that the page holds no patient's own.
SURVIVAL_POINTS = 200
# The words quote it at the last round time with this many at risk in each arm.
FEWEST_AT_RISK = 10


def _series(name: str, x: np.ndarray, table: pd.DataFrame, middle: str, factor: float) -> Series:
    values = factor * table[[middle, "lower", "upper"]].to_numpy(float).T
    return Series(name, x, values[0], values[1:])


def effect_chart(words: Wording, name: str, curve: pd.DataFrame) -> Chart:
    tables = per_arm(curve, words.design.contrast_names)
    label = words.design.label(name)
    values = next(iter(tables.values())).index
    has_levels = values.dtype.kind not in "iuf" or len(values) <= 2
    x = np.arange(len(values)) if has_levels else values.to_numpy(float)
    levels = [f"{v:g}" if isinstance(v, float) else str(v) for v in values] if has_levels else []
    series = [_series(words.arm_name(arm), x, t, "effect", 1) for arm, t in tables.items()]
    courses = [_course(words, each, levels) for each in series]
    lead = f"If everyone had the same {label}, the mean {words.scale} would be"
    return Chart(
        kind="marks" if has_levels else "curve",
        title=label,
        text=f"{lead} {'; '.join(courses)}.",
        x_label=label,
        y_label=sentence(f"{words.scale}, with {words.level} credible interval"),
        series=series,
        levels=levels,
        ratios=bool(words.family.ratio),
        overall=float(words.overall["effect"].iloc[0]) if words.has_one_overall else None,
    )


def _course(words: Wording, series: Series, levels: list[str]) -> str:
    """At the lowest and the highest level, or at the ends and the middle of the curve."""
    assert series.limits is not None
    if levels:
        points = [(float(j), levels[j]) for j in sorted({series.y.argmin(), series.y.argmax()})]
    else:
        ticks = Axis(series.x[0], series.x[-1] + 1e-9 * np.ptp(series.x)).ticks
        points = [ticks[j] for j in sorted({0, (len(ticks) - 1) // 2, len(ticks) - 1})]
    rows = series.y, *series.limits
    values = [[float(np.interp(at, series.x, row)) for row in rows] for at, _ in points]
    texts = [
        f"{words.interval(*each)} at {text}" for each, (_, text) in zip(values, points, strict=True)
    ]
    return joined(texts) + (f" for {series.name}" if words.several else "")


def risk_chart(words: Wording, table: pd.DataFrame, overall: list[float]) -> Chart:
    tables = per_arm(table, words.design.contrast_names)
    factor = words.difference_factor
    controls = next(iter(tables.values()))["control"]
    x = np.arange(len(controls))
    measure = words.family.measure
    courses = [
        f"{words.difference(own.iloc[0])} in the lowest quarter and "
        f"{words.difference(own.iloc[-1])} in the highest"
        + (f" for {words.arm_name(arm)}" if words.several else "")
        for arm, own in tables.items()
    ]
    return Chart(
        kind="marks",
        title=sentence(f"difference in {measure}"),
        text=f"The difference in {words.measure} is {'; '.join(courses)}.",
        x_label=f"Quarter of baseline risk, and the controls' {measure}",
        y_label=f"Difference in {words.measure}, with {words.level} confidence interval",
        series=[_series(words.arm_name(a), x, t, "difference", factor) for a, t in tables.items()],
        levels=[f"{quarter}\n{words.amount(mean)}" for quarter, mean in controls.items()],
        overall=None if words.several else factor * overall[0],
    )


def survival_chart(words: Wording, title: str, rows: np.ndarray) -> Chart:
    """``rows`` are the design's. An arm without any of them has no curve."""
    design = words.design
    is_incidence = words.family.is_probability
    estimator = aalen_johansen if is_incidence else kaplan_meier
    series = []
    assert design.arm is not None
    # With the control last, each arm has the colour that it has in the other figures.
    for arm in [*range(1, len(words.arm_names)), 0]:
        if (own := rows & (design.arm == arm)).any():
            times, values = estimator(design.outcome[own], design.row_weights[own])
            values = 100 * np.r_[0 if is_incidence else 1, values]
            ticks = [at for at, _ in Axis(0, 1.02 * time_of(design.outcome)[rows].max()).ticks]
            grid = np.union1d(np.linspace(0, times[-1], SURVIVAL_POINTS), ticks)
            grid = grid[grid <= times[-1]]
            curve = values[np.searchsorted(times, grid, "right")]
            series.append(
                Series(words.arm_names[arm], grid, curve, followed=time_of(design.outcome)[own])
            )
    y_label = "Cumulative incidence, %" if is_incidence else "Free of the event, %"
    return Chart("steps", title, _survival_text(series, is_incidence), words.time, y_label, series)


def _survival_text(series: list[Series], is_incidence: bool) -> str:
    followed = [np.sort(each.followed) for each in series if each.followed is not None]
    last = min(times[-min(FEWEST_AT_RISK, len(times))] for times in followed)
    ticks = Axis(0, 1.02 * max(times[-1] for times in followed)).ticks
    at, text = [tick for tick in ticks if tick[0] <= last][-1]
    if at == 0:
        return "Too few patients were followed for long enough to compare the arms."
    shares = [f"{np.interp(at, each.x, each.y):.0f}% with {each.name}" for each in series]
    state = "had had the event" if is_incidence else "were free of the event"
    return f"At time {text}, {joined(shares)} {state}."
