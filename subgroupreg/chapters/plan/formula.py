"""An entry's three-part formula, put together from its model, its arm and its subgroups."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ...design.formula.parts import as_code, parse, split_parts
from ...errors import FormulaError
from .entries import PlanEntry
from .slips import Slips
from .terms import columns_of

# They stand for the other parts while one part is read alone.
_OUTCOME = "the_outcome_"
_ARM = "the_arm_"


@dataclass(frozen=True)
class EntryFormula:
    outcome: str
    adjustment: str
    arm: str
    subgroups: str
    outcome_columns: list[str]
    # Of the first part and of re_formula.
    adjusted_columns: list[str]
    subgroup_columns: list[str]

    def text(self, outcome: str | None = None) -> str:
        return f"{outcome or self.outcome} ~ {self.adjustment} | {self.arm} | {self.subgroups}"


def entry_formula(entry: PlanEntry, is_column: Callable[[str], bool], slips: Slips) -> EntryFormula:
    """A part with a slip is left empty, so that the other parts' columns can still be checked."""
    settings = entry.settings
    outcome, adjustment = _OUTCOME, "1"
    outcome_columns: list[str] = []
    adjusted: list[str] = []
    if "model" in settings:
        with slips.at(entry.place):
            written, adjustment = _sides(settings["model"])
            outcome_columns = _columns(f"{written} ~ 1 | {_ARM}")
            outcome = parse(f"{written} ~ 1 | {_ARM}").outcome
        with slips.at(entry.place):
            adjusted = _columns(f"{_OUTCOME} ~ {adjustment} | {_ARM}", settings.get("re_formula"))
    terms = []
    subgroup_columns = []
    for written in settings.get("subgroups", []):
        is_name = is_column(written) or not re.search(r"[:*(]", written)
        term = as_code(written) if is_name else written
        with slips.at(entry.place):
            subgroup_columns += _columns(f"{_OUTCOME} ~ {term} | {_ARM}")
            terms.append(term)
    formula = EntryFormula(
        outcome=outcome,
        adjustment=adjustment,
        arm=as_code(settings.get("arm", _ARM)),
        subgroups=" + ".join(terms) or "1",
        outcome_columns=outcome_columns,
        adjusted_columns=adjusted,
        subgroup_columns=list(dict.fromkeys(subgroup_columns)),
    )
    if not slips:
        # What will be run is the whole, so the whole is what must be harmless.
        with slips.at(entry.place):
            for code in parse(formula.text()).factors:
                columns_of(code)
    return formula


def _sides(model: str) -> tuple[str, str]:
    try:
        outcome, adjustment, _ = split_parts(f"{model} | {_ARM}")
    except ValueError:
        raise FormulaError(
            f"Write the model as 'outcome ~ adjust for' or 'outcome ~ 1', not {model!r}. The arm "
            "and the subgroups have keys of their own."
        ) from None
    return outcome.strip(), adjustment.strip()


def _columns(text: str, random: str | None = None) -> list[str]:
    formula = parse(text, random=random)
    if formula.has_membership:
        raise FormulaError("A subgroup is a column or a term, and has no |.")
    names = (name for code in formula.factors for name in columns_of(code))
    return [name for name in dict.fromkeys(names) if name not in (_OUTCOME, _ARM)]
