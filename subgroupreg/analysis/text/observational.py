"""The part of a page that shows a study's balance, overlap and E-values."""

import numpy as np

from ...report.chart import Chart, Series
from ...report.document import Charts, Item, Part
from ...report.summary import Cell, Section
from ..frames import per_arm
from ..observational.checks import ConfoundingChecks
from .wording import Wording, joined

# The page lists at most this many confounders, and the histograms have this many bars.
MOST_LISTED = 12
BARS = 20


def confounding_parts(words: Wording) -> list[Part]:
    """None for a randomised trial."""
    if (said := words.confounding) is None:
        return []
    items: list[Item] = [
        f"{said.weighting} The model of the outcome allows for what the weights leave. The arms' "
        "counts, means and curves elsewhere in this report are not adjusted for confounding.",
        *_balance_sections(words, said.checks),
        Charts(overlap_charts(words), "Where an arm has no patients, it cannot be compared."),
        "A confounder that was not measured could explain an estimate away only if, beyond the "
        "measured ones, it went with the arm or with the outcome by a risk ratio of at least the "
        "E-value.",
        _e_value_section(words, said.checks),
    ]
    return [Part("Confounding", items)]


def _balance_sections(words: Wording, checks: ConfoundingChecks) -> list[Section]:
    sections = []
    for arm, table in per_arm(checks.balance, words.design.contrast_names).items():
        largest = table.abs().max(axis=1).sort_values(ascending=False, kind="stable")
        rows: list[list[Cell]] = [
            [words.design.label(name), *table.loc[name]] for name in largest.index[:MOST_LISTED]
        ]
        title = f"Standardised differences, {words.arm_name(arm)} less {words.arms[1]}"
        if len(table) > MOST_LISTED:
            title += f": the {MOST_LISTED} largest of {len(table)}"
        sections.append(Section(title, ["", "before weighting", "after"], rows, [2, 2]))
    return sections


def _e_value_section(words: Wording, checks: ConfoundingChecks) -> Section:
    rows: list[list[Cell]] = [
        [words.arm_name(arm), *row] for arm, row in checks.e_values.iterrows()
    ]
    return Section("E-values", ["", "of the estimate", "of the interval"], rows, [2, 2])


def overlap_charts(words: Wording) -> list[Chart]:
    """Histograms, by the arm that was given, of the chance of each arm; of two arms, of one."""
    design = words.design
    propensities = words.request.weighting.propensities
    assert propensities is not None and design.arm is not None
    given = design.by_subject(design.arm)
    edges = np.linspace(0, 1, BARS + 1)
    # With the control last, each arm has the colour that it has in the other figures.
    arms = [*range(1, len(words.arm_names)), 0]
    charts = []
    for shown in arms if words.several else arms[:1]:
        chances = propensities.chances[:, shown]
        series = []
        ranges = []
        for arm in arms:
            own = chances[given == arm]
            heights = np.r_[0, np.repeat(100 * np.histogram(own, edges)[0] / len(own), 2), 0]
            series.append(Series(words.arm_names[arm], np.repeat(edges, 2), heights))
            low, high = np.quantile(own, [0.05, 0.95])
            ranges.append(f"{low:.2f} to {high:.2f} with {words.arm_names[arm]}")
        title = f"Propensity for {words.arm_names[shown]}"
        text = f"Nine patients in ten have a propensity of {joined(ranges)}."
        charts.append(Chart("curve", title, text, title, "Share of the arm's patients, %", series))
    return charts
