"""The parts of an analysis's page, in the order of a reader's questions."""

from ...cate.model import EffectModel
from ...report.document import Charts, Item, Part
from .. import predictions
from ..text.charts import effect_chart
from ..text.parts import overall_part, survival_parts
from ..text.wording import Wording, joined
from ..trial_data import TrialData
from .wording import MOST_NAMED, SearchWording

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


def survival(search: SearchWording) -> list[Part]:
    findings = search.findings
    rules = enumerate(findings.rule_texts if findings.named and findings.split else [], 1)
    return survival_parts(search.words, {rule: findings.labels == j for j, rule in rules})
