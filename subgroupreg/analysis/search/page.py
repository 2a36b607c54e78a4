"""The parts of an analysis's page, in the order of a reader's questions."""

import pandas as pd

from ...cate.model import EffectModel
from ...report.document import Charts, Item, Part
from ...report.summary import Cell, Section
from .. import predictions
from ..decisions.risk import Quarters
from ..frames import per_arm
from ..text.charts import effect_chart, risk_chart
from ..text.parts import overall_part, survival_parts
from ..text.wording import Wording, joined, sentence
from ..trial_data import TrialData
from .wording import MOST_NAMED, SearchWording, number_needed

# The table of modifiers has this many rows, and the other candidates are listed under it.
TABULATED = 8


def _dotted_line(words: Wording) -> str:
    return "" if words.several else "The dotted line is the effect in all patients."


def overall(search: SearchWording, trial_data: TrialData | None) -> Part:
    words = search.words
    findings = search.findings
    always = words.adjusted_for
    estimates = {"adjusted": findings.overall}
    prognosis = "a prognosis made from all the candidates"
    text = f"The adjusted estimate allows for {joined([*always, prognosis])}"
    if prognostic := [words.design.label(name) for name in findings.prognostic]:
        text += f", chiefly {joined(prognostic)}"
    text += ", except as said above." if words.request.caveat else "."
    if words.confounding:
        text += " It is doubly robust: patients are also weighted by their propensity."
    if trial_data:
        estimates["unadjusted"] = findings.diagnostics.unadjusted
        plain = f"allows only for {joined(always)}" if always else "compares the arms as they are"
        text += f" The unadjusted one {plain}."
    return overall_part(words, trial_data, estimates, text)


def modifiers(search: SearchWording, model: EffectModel | None) -> Part:
    """Without a model there are no curves."""
    words = search.words
    findings = search.findings
    items: list[Item] = []
    if not findings.named:
        items.append("No candidate is a likely effect modifier.")
    elif model:
        charts = [
            effect_chart(
                words, name, predictions.curve(words.design, model, name, words.request.alpha)
            )
            for name in findings.named[:MOST_NAMED]
        ]
        text = (
            "These are mean effects if every patient had that value, and were otherwise unchanged. "
            "The forest plot's subgroups also differ in other ways, so their effects are not these."
        )
        items += [text, Charts(charts, _dotted_line(words) * words.has_one_overall)]
    text = (
        "The probability judges a candidate beside the others, and the p-value by itself. One is "
        "named only where both support it: a proxy of a modifier has a small p-value too."
    )
    if rest := [words.design.label(name) for name in findings.modifiers.index[TABULATED:]]:
        text += f" Less likely still: {joined(rest)}."
    return Part(
        "The effect along each modifier", [*items, search.modifier_section(TABULATED), text]
    )


def by_risk(words: Wording, quarters: Quarters) -> Part:
    table = quarters.table
    is_event = "nnt" in quarters.table
    rows: list[list[Cell]] = []
    for arm, own in per_arm(table, words.design.contrast_names).items():
        rows += [_quarter(words, arm, number, own) for number in own.index]
    counted = "in all arms" if words.several else "patients"
    header = ["quarter", counted, "treated", "control", "difference", *["NNT"] * is_event]
    title = sentence(f"{words.measure}, with {words.level} confidence interval")
    text = (
        "Patients are placed by a score that saw neither their arm nor their own outcome (Kent et "
        "al. 2020). The values are those observed in each quarter, and are not shrunken."
    )
    if words.higher_is_better is None and "events" not in words.family.described_by:
        text += f" The highest quarter is that with the highest expected {words.outcome}."
    if words.has_propensity or words.design.strata is not None:
        within = "classes of propensity" if words.has_propensity else "the strata"
        text += f" Differences are taken within {within}, so are not quite treated less control."
    if is_event:
        text += " NNT is the number needed to treat, which is no surer than the difference."
    chart = risk_chart(words, table, quarters.overall)
    section = Section(title, header, rows, [0] * (len(header) - 1))
    return Part("Benefit by baseline risk", [text, Charts([chart], _dotted_line(words)), section])


def _quarter(words: Wording, arm: str, number: int, table: pd.DataFrame) -> list[Cell]:
    row = table.loc[number]
    name = {table.index[0]: f"{number}, lowest", table.index[-1]: f"{number}, highest"}
    label = name.get(number, str(number)) + (f": {words.arm_name(arm)}" if words.several else "")
    cells: list[Cell] = [label, int(row["n"]), *map(words.amount, row[["treated", "control"]])]
    cells.append(words.difference(row))
    return [*cells, number_needed(row, words.higher_is_better)] if "nnt" in table else cells


def survival(search: SearchWording) -> list[Part]:
    findings = search.findings
    rules = enumerate(findings.rule_texts if findings.named and findings.split else [], 1)
    return survival_parts(search.words, {rule: findings.labels == j for j, rule in rules})
