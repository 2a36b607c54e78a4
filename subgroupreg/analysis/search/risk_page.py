"""The part of an analysis's page on benefit by baseline risk."""

import numpy as np
import pandas as pd

from ...report.document import Charts, Part
from ...report.summary import Cell, Section
from ..decisions.risk import Quarters
from ..frames import per_arm
from ..text.charts import risk_chart
from ..text.wording import Wording, sentence
from .wording import number_needed

# A score that this share of the patients have makes the quarters visibly unequal.
LARGE_TIE = 0.02


def risk_part(words: Wording, quarters: Quarters) -> Part:
    table = quarters.table
    rows: list[list[Cell]] = []
    for arm, own in per_arm(table, words.design.contrast_names).items():
        rows += [_quarter(words, arm, number, own) for number in own.index]
    counted = "in all arms" if words.several else "patients"
    header = ["quarter", counted, "treated", "control", "difference"]
    header += ["NNT"] * ("nnt" in table) + [words.family.ratio] * ("ratio" in table)
    title = sentence(f"{words.measure}, with {words.level} confidence interval")
    chart = Charts([risk_chart(words, table, quarters.overall)], _dotted_line(words))
    section = Section(title, header, rows, [0] * (len(header) - 1))
    text = f"{_on_the_score(words, quarters)} {_on_the_values(words, quarters)}"
    return Part("Benefit by baseline risk", [text, chart, section])


def _dotted_line(words: Wording) -> str:
    return "" if words.several else f"The dotted line is the effect in {words.population}."


def _on_the_score(words: Wording, quarters: Quarters) -> str:
    has_events = "events" in words.family.described_by
    if published := words.request.risk:
        name = words.design.label(published.name)
        text = f"Patients are placed by a given score, {name} (Kent et al. 2020)."
        if pd.Series(published.values).value_counts(normalize=True).max() > LARGE_TIE:
            text += " Those with one score stay together, so the quarters may be unequal, or fewer."
    else:
        text = (
            "Patients are placed by a score that saw neither their arm nor their own outcome (Kent "
            "et al. 2020)."
        )
        if words.higher_is_better is None and not has_events:
            text += f" The highest quarter is that with the highest expected {words.outcome}."
    if np.isnan(quarters.c_statistic):
        return text
    text += f" Its c-statistic within the arms is {quarters.c_statistic:.2f}, where 0.5 is chance"
    if published and quarters.c_statistic < 0.5:
        lower = "a better" if words.higher_is_better is not None else "a lower"
        text += f": a higher score goes with {'fewer events' if has_events else f'{lower} outcome'}"
    return f"{text}."


def _on_the_values(words: Wording, quarters: Quarters) -> str:
    text = "The values are those observed in each quarter, and are not shrunken."
    if quarters.is_robust:
        text = (
            "The values are doubly robust estimates of what a quarter's patients would have under "
            "each arm, and are not shrunken."
        )
    elif words.has_propensity or words.design.strata is not None:
        within = "classes of propensity" if words.has_propensity else "the strata"
        text += f" Differences are taken within {within}, so are not quite treated less control."
    if "nnt" in quarters.table:
        text += " NNT is the number needed to treat, which is no surer than the difference."
    return text


def _quarter(words: Wording, arm: str, number: int, table: pd.DataFrame) -> list[Cell]:
    row = table.loc[number]
    name = {table.index[0]: f"{number}, lowest", table.index[-1]: f"{number}, highest"}
    label = name.get(number, str(number))
    if "score_from" in table:
        ends = dict.fromkeys(f"{end:.4g}" for end in row[["score_from", "score_to"]])
        label += f" ({' to '.join(ends)})"
    label += f": {words.arm_name(arm)}" if words.several else ""
    cells: list[Cell] = [label, int(row["n"]), *map(words.amount, row[["treated", "control"]])]
    cells.append(words.difference(row))
    if "nnt" in table:
        cells.append(number_needed(row, words.higher_is_better))
    if "ratio" in table:
        with np.errstate(divide="ignore"):
            cells.append(words.interval(*np.log(row[["ratio", "ratio_lower", "ratio_upper"]])))
    return cells
