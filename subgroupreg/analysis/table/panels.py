"""A table's forest plots, one for each arm, with every column that a writer may be asked for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...report.forest import Block, Forest, Line
from ..frames import per_arm
from ..text.models import STRUCTURE_NAMES
from ..text.wording import Wording, digits_for, limits, pvalue_text, sentence
from .findings import TableFindings, arm_pvalue_column

SIDES = ("treated", "control")
# Of these, a plain table shows the first that it has.
DESCRIPTIONS = ("lsmean", "median", "percent", "mean")
MARKS = (
    "Each estimate is that of the subgroup alone, and its mark's area shows its precision. The "
    "dotted line is the overall effect."
)
LEGENDS = {
    "shrunken": "Shrunken estimates lean to the overall effect as far as the evidence is weak.",
    "adjusted": "The adjusted p allows for the whole table.",
    "lsmean_treated": "LS means hold the covariates at their means over the subgroup's rows.",
    "median_treated": "The medians' limits are Brookmeyer and Crowley's; NR is not reached.",
}


class Panels:
    def __init__(self, words: Wording, findings: TableFindings, footnote: str) -> None:
        self._words = words
        self._findings = findings
        self._footnote = footnote

    def forests(self) -> list[Forest]:
        arms = list(self._findings.overall.index)
        tables = per_arm(self._findings.table, arms)
        forests = [self._forest(arm, rows) for arm, rows in tables.items()]
        lines = [line for forest in forests for line in forest.lines]
        return [replace(forest, on_axis=lines) for forest in forests]

    def _forest(self, arm: str, table: pd.DataFrame) -> Forest:
        words = self._words
        findings = self._findings
        overall = findings.overall.loc[arm]
        blocks = [Block("", [self._line(words.everyone, overall, shrunken="")])]
        for name, tests in findings.interactions.iterrows():
            rows = table[table.index.get_level_values(0) == name].astype(object)
            pvalues = [tests.get(arm_pvalue_column(arm), tests["pvalue"])]
            pvalues += [tests["adjusted"]] if findings.draws is not None else []
            lines = [self._line(key[1], row) for key, row in rows.iterrows()]
            blocks.append(Block(words.covariate(name), lines, tuple(map(pvalue_text, pvalues))))
        legend = f"{self._footnote} {MARKS}"
        if findings.margin is not None:
            legend += f" The dashed line is the margin, {words.exactly(findings.margin)}."
        arms = (words.arm_name(arm), words.arms[1]) if words.several else None
        forest = words.forest(blocks, {}, legend, arms)
        titles = self._titles(overall, forest.arms, arm)
        return replace(
            forest,
            label=f"{words.arm_name(arm)}: {forest.label}" if words.several else forest.label,
            titles=titles,
            overall=[words.factor * overall["effect"]],
            margin=None if findings.margin is None else words.factor * findings.margin,
            legends=LEGENDS,
            shown=self._usual_columns(titles),
        )

    def _titles(self, row: pd.Series, arms: tuple[str, str], arm: str) -> dict[str, str]:
        words = self._words
        titles = {"effect": sentence(words.effect_name)}
        described = {
            "percent": "events/n (%)",
            "mean": "mean (SD)" if self._shows_sd(row) else words.family.measure,
            "median": "median",
            "lsmean": "LS mean",
        }
        texts = self._texts(row)
        for kind, title in described.items():
            for side, name in zip(SIDES, arms, strict=True):
                if f"{kind}_{side}" in texts:
                    titles[f"{kind}_{side}"] = f"{name} {title}"
        further = {
            "shrunken": "Shrunken",
            "difference": f"Difference in {words.measure}",
            "retained": "Share retained",
            "noninferior": "Non-inferior",
            "df": "df",
        }
        titles |= {name: title for name, title in further.items() if name in row}
        titles["pvalue"] = "Interaction p"
        if words.several and arm_pvalue_column(arm) not in self._findings.interactions:
            titles["pvalue"] += ", all arms"
        if self._findings.draws is not None:
            titles["adjusted"] = "Adjusted p" + ", all arms" * words.several
        return titles

    def _shows_sd(self, row: pd.Series) -> bool:
        """A rate is a ratio of two totals, and no mean of the patients' values."""
        is_rate = self._words.family.per_exposure and self._words.design.offset is not None
        return "sd_treated" in row and not is_rate

    def _usual_columns(self, titles: dict[str, str]) -> tuple[str, ...]:
        """Without shrinkage there is room to describe the arms."""
        described = ["n"]
        if self._findings.draws is None:
            order = ("mean",) * (self._words.request.plan.measure == "RMST") + DESCRIPTIONS
            kinds = [kind for kind in order if f"{kind}_treated" in titles][:1]
            described = kinds if kinds == ["percent"] else ["n", *kinds]
        arms = [f"{kind}_{side}" for kind in described for side in SIDES]
        others = ("effect", "shrunken", "noninferior", "pvalue", "adjusted")
        return (*arms, *(name for name in others if name in titles))

    def _line(self, label: str, row: pd.Series, shrunken: str = "shrunken") -> Line:
        planned = self._words.request.plan.covariance
        if (fitted := row.get("covariance")) and fitted != planned:
            label += f" [{STRUCTURE_NAMES[fitted]}]"
        line = self._words.line(label, None, row, shrunken=shrunken)
        if np.isnan(row["effect"]) and line.events and not any(line.events) and all(line.counts):
            line = replace(line, raw_text="no events")
        return replace(line, further=self._texts(row))

    def _texts(self, row: pd.Series) -> dict[str, str]:
        words = self._words
        limited = pd.Series(limits(row, "difference"), ["difference", "lower", "upper"])
        texts = {"difference": words.difference(limited)}
        if "retained" in row:
            texts["retained"] = _fixed(row["retained"], 2)
        if "noninferior" in row:
            texts["noninferior"] = "yes" if row["noninferior"] else "not shown"
        if "df" in row:
            texts["df"] = _fixed(row["df"], 1)
        for side in SIDES:
            texts |= {f"{kind}_{side}": text for kind, text in self._of_arm(row, side).items()}
        return texts

    def _of_arm(self, row: pd.Series, side: str) -> dict[str, str]:
        words = self._words
        texts = {}
        count = int(row[f"n_{side}"])
        if words.family.has_binary_events and not words.design.subjects:
            events = int(row[f"events_{side}"])
            share = f" ({100 * events / count:.1f})" if count else ""
            texts["percent"] = f"{events}/{count}{share}"
        if self._shows_sd(row):
            digits = digits_for(self._findings.overall["sd_control"].iloc[0] / 10)
            mean, sd = (_fixed(row[f"{name}_{side}"], digits) for name in ("mean", "sd"))
            texts["mean"] = f"{mean} ({sd})" if count else "-"
        elif f"mean_{side}" in row:
            texts["mean"] = words.amount(row[f"mean_{side}"])
        if f"lsmean_{side}" in row:
            texts["lsmean"] = words.number(row[f"lsmean_{side}"])
        if f"median_{side}" in row:
            texts["median"] = _time(row[f"median_{side}"]) if count else "-"
            if count and f"median_lower_{side}" in row and not self._findings.is_robust:
                lower, upper = (_time(row[f"median_{end}_{side}"]) for end in ("lower", "upper"))
                texts["median"] += f" ({lower} to {upper})"
        return texts


def _fixed(value: float, digits: int) -> str:
    return "-" if np.isnan(value) else f"{round(value, digits) + 0.0:.{digits}f}"


def _time(value: float) -> str:
    if np.isnan(value):
        return "NR"
    return np.format_float_positional(value, 4, fractional=False, trim="-")
