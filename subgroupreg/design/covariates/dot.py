"""The dot in a formula's third part: every other usable column."""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..._notes import Note
from ...errors import FormulaError
from ..columns.readings import Reading, tick_box
from ..columns.table import Table, is_text, missing_rows
from ..formula.parts import Codes, Formula, as_code, parse, split_parts, usage
from .usable import Judgement, cleaned, judge

_DOT = re.compile(r"(^|\+)\s*\.\s*(?=$|[+-])")
_LIMIT = "\\s*[<>\u2264\u2265]"


@dataclass(frozen=True)
class Expanded:
    """A formula's first parts, the columns that its dot stands for, and the terms beside it."""

    head: str
    # Each column's term.
    found: dict[str, str]
    named: str
    # Why each other column is no candidate.
    left_out: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    readings: dict[str, Reading] = field(default_factory=dict)
    # The columns that the user takes from the dot; None without a dot.
    removed: list[str] | None = None

    @property
    def text(self) -> str:
        return f"{self.head} | {' + '.join(self.found.values()) or '1'}{self.named}"

    @property
    def count(self) -> int:
        """Of the candidates."""
        return len({code for term in parse(self.text).membership for code in term})

    def without(self, reasons: dict[str, str]) -> "Expanded":
        found = {name: term for name, term in self.found.items() if name not in reasons}
        return replace(self, found=found, left_out=self.left_out | reasons)

    @property
    def written(self) -> str:
        """As the user would type it."""
        terms = [":".join(term) for term in self._named_terms]
        if self.removed is None:
            return f"{self.head} | {' + '.join(terms)}"
        return " - ".join([" + ".join([f"{self.head} | .", *terms]), *map(as_code, self.removed)])

    @property
    def _named_terms(self) -> list[Codes]:
        return [term for term in parse(f"{self.head} | 1{self.named}").membership if term]

    def lacking(self, names: list[str]) -> "Expanded":
        """Without these columns, wherever they stand."""

        def others(terms: Collection[Codes]) -> list[str]:
            return [":".join(t) or "1" for t in terms if not _columns_of([t]) & set(names)]

        head = self.head
        if _columns_of(shared := parse(self.text).shared) & set(names):
            outcome, _, treatment = (part.strip() for part in split_parts(head))
            head = f"{outcome} ~ {' + '.join(others(shared)) or '1'} | {treatment}"
        return replace(
            self,
            head=head,
            found={name: term for name, term in self.found.items() if name not in names},
            named="".join(f" + {term}" for term in others(self._named_terms)),
            removed=None if self.removed is None else [*self.removed, *names],
        )

    def adjusting_for(self, names: list[str]) -> "Expanded":
        """With these candidates in the first part too."""
        codes = {usage(code).column: code for term in parse(self.text).membership for code in term}
        terms = [codes.get(name, as_code(name)) for name in names]
        outcome, shared, treatment = (part.strip() for part in split_parts(self.head))
        shared = " + ".join([shared] * (shared != "1") + terms)
        return replace(
            self,
            head=f"{outcome} ~ {shared} | {treatment}",
            found={name: term for name, term in self.found.items() if name not in names},
            named=self.named + "".join(f" + {self.found[n]}" for n in names if n in self.found),
        )


def _columns_of(terms: Collection[Codes]) -> set[str]:
    return {name for term in terms for code in term for name in usage(code).values}


def has_dot(text: str) -> bool:
    parts = split_parts(text) if isinstance(text, str) else []
    return len(parts) == 4 and bool(_DOT.search(parts[3].strip()))


def expand_dot(
    text: str, table: Table, described: Collection[str], patient: np.ndarray | None
) -> Expanded:
    """``described`` are the columns that options name, and ``patient`` numbers the rows'."""
    parts = [part.strip() for part in split_parts(text)] if isinstance(text, str) else []
    if len(parts) < 4:
        parse(text)
        raise FormulaError(
            "analyze needs candidate modifiers: 'outcome ~ adjust for | treatment | candidates', "
            "where '.' stands for every other column."
        )
    head = f"{parts[0]} ~ {parts[1]} | {parts[2]}"
    if not _DOT.search(parts[3]):
        return _with_named_numbers(Expanded(head, {}, f" + {parts[3]}"), table)
    named = " " + _DOT.sub(r"\1 1 ", parts[3]).strip().removeprefix("1").strip()
    named = named if named.lstrip().startswith(("+", "-")) or not named.strip() else f" +{named}"
    formula = parse(f"{head} | 1{named}")
    removed = _removed(named)
    for name in removed:
        if name not in table:
            raise table.unknown(name)
    used = {name for code in formula.factors for name in usage(code).values}
    kept = _columns_of(formula.membership)
    shared = _columns_of(formula.shared)
    result = Expanded(head, {}, named.rstrip(), removed=sorted(removed))
    rows = _analysed(formula, table, patient)
    # By name, so that no result depends on the order of the table's columns.
    for name in sorted(table.names, key=lambda name: (name.casefold(), name)):
        if name in shared - kept:
            result.left_out[name] = "adjusted for"
        if name in used or name in described or name in removed:
            continue
        notes: list[Note] = []
        verdict, has_blanks = _judge_column(name, table[name], rows, patient, notes)
        result.notes.extend([verdict.note] if verdict.note else [])
        if verdict.reason:
            result.left_out[name] = verdict.reason
            continue
        result.notes.extend(notes)
        result.found[name] = f"C({as_code(name)})" if verdict.insisted else as_code(name)
        if has_blanks or verdict.decimal:
            result.readings[name] = Reading(verdict.decimal)
    return _with_named_numbers(result, table)


def _with_named_numbers(formula: Expanded, table: Table) -> Expanded:
    """A named covariate with limits such as "<2" is read as the dot reads it.

    Other digits as text may be the codes of levels, so the user is asked about those.
    """
    parsed = parse(formula.text)
    terms = (*parsed.shared, *parsed.membership)
    for used in map(usage, dict.fromkeys(code for term in terms for code in term)):
        name = used.column
        if name is None or used.insisted or name in formula.found or name not in table:
            continue
        values = table[name]
        if is_text(values) and values.drop_duplicates().astype(str).str.match(_LIMIT).any():
            verdict = _judge_column(name, values, np.arange(len(table)), None, [])[0]
            if verdict.decimal and verdict.note:
                formula.readings[name] = Reading(verdict.decimal)
                formula.notes.append(verdict.note)
    return formula


def _analysed(formula: Formula, table: Table, patient: np.ndarray | None) -> np.ndarray:
    """The rows with an outcome and an arm; with visits, every row of such patients."""
    complete = np.ones(len(table), bool) if patient is None else patient >= 0
    for code in (formula.outcome, formula.treatment or "1"):
        for name in set(usage(code).values) - set(usage(code).minds_gaps):
            if name not in table or (code == formula.outcome and tick_box(table[name])):
                continue
            known = ~missing_rows(table[name])
            complete &= known if patient is None else np.isin(patient, patient[known])
    return np.flatnonzero(complete)


def _judge_column(
    name: str, values: pd.Series, rows: np.ndarray, patient: np.ndarray | None, notes: list[Note]
) -> tuple[Judgement, bool]:
    """With whether it has blanks."""
    if values.ndim > 1:
        return Judgement("several values a row"), False
    try:
        values, has_blanks = cleaned(name, values, notes)
        values = values.iloc[rows]
        if patient is not None:
            if values.groupby(patient[rows]).nunique().max() > 1:
                return Judgement("changes between visits"), False
            values = values.groupby(patient[rows]).first()
        return judge(name, values), has_blanks
    except TypeError:  # Lists and the like cannot be counted.
        return Judgement("several values a row"), False


def _removed(named: str) -> set[str]:
    """The columns after a minus sign."""
    try:
        node = ast.parse(f"1{named}", mode="eval").body
    except SyntaxError:
        return set()
    names: set[str] = set()
    while isinstance(node, ast.BinOp):
        if isinstance(node.op, ast.Sub):
            names |= set(usage(ast.unparse(node.right)).values)
        node = node.left
    return names
