"""What a report says of an effect that changes with time, or from study to study."""

import pandas as pd

from ..._notes import without_advice
from ...report.summary import Cell, Section
from .wording import Wording, joined, plain_interval, pvalue_text


def _rows(words: Wording, table: pd.DataFrame) -> list[list[Cell]]:
    names = (": ".join(map(str, key)) if words.several else key for key in table.index)
    return [
        [name, int(row["n_treated"]), int(row["n_control"]), words.estimate(row)]
        for name, (_, row) in zip(names, table.iterrows(), strict=True)
    ]


def diagnostic_sections(words: Wording) -> list[Section]:
    header = ["", "treated", "control", f"{words.effect_name} ({words.level})"]
    tables = {"By period, among those still at risk": words.diagnostics.by_period}
    tables["In each study"] = words.diagnostics.by_study
    return [
        Section(t, header, _rows(words, v), [0, 0, 0]) for t, v in tables.items() if v is not None
    ]


def diagnostic_sentences(words: Wording) -> list[str]:
    """What belongs on the first screen."""
    texts = [words.request.caveat, _time(words), _between(words), _only_across(words)]
    if words.confounding:
        texts += [words.confounding.assumption, without_advice(words.confounding.overlap)]
    return texts


def _time(words: Wording) -> str:
    diagnostics = words.diagnostics
    if diagnostics.by_period is None or diagnostics.difference is None:
        return ""
    text = f"The hazards are not proportional (p={pvalue_text(diagnostics.hazards_pvalue)})"
    if words.several:
        found = (
            f"{plain_interval(row)} for {arm}" for arm, row in diagnostics.difference.iterrows()
        )
        return f"{text}. The difference in {words.family.measure} is {joined(list(found))}."
    ratios = diagnostics.by_period["effect"].dropna()
    if len(ratios) > 1:
        first, last = ratios.iloc[[0, -1]]
        # A ratio that ends on the other side of 1, but near it, has only waned.
        final = diagnostics.by_period.loc[ratios.index[-1]]
        course = "wanes" if abs(last) < abs(first) else "grows"
        if (
            diagnostics.by_period["lower"].max() > 0 > diagnostics.by_period["upper"].min()
            and final.notna().all()
        ):
            course = "reverses"
        text += (
            f": the effect {course} over time, from a ratio of {words.number(first)} "
            f"(time {ratios.index[0]}) to {words.number(last)} ({ratios.index[-1]})"
        )
    difference = plain_interval(diagnostics.difference.iloc[0])
    return f"{text}. The difference in {words.family.measure} is {difference}."


def _between(words: Wording) -> str:
    if words.diagnostics.between is None or words.several:
        return ""
    row = words.diagnostics.between.iloc[0]
    kind = words.diagnostics.varies_by
    new = f"{words.number(row['new_lower'])} to {words.number(row['new_upper'])}"
    return (
        f"Between {kind}, the {'log ratio' if words.is_ratio else 'effect'} has a standard "
        f"deviation of {plain_interval(row, 'sd')}; a new one may expect {new}."
    )


def _only_across(words: Wording) -> str:
    if not words.diagnostics.only_across:
        return ""
    names = joined([words.design.label(name) for name in words.diagnostics.only_across[:4]])
    return (
        f"Across studies the effect goes with the mean of {names}, but that pattern does not "
        "hold within them: it says how the studies differ, not their patients."
    )
