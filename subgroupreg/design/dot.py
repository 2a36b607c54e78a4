"""The dot in a formula's third part: every other usable column."""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._notes import Note, doubt
from ..errors import DataError, DataWarning, FormulaError
from .columns import Table, missing_rows
from .formula import as_code, parse, split_parts, usage
from .levels import check_values

MOST_LEVELS, MOST_MISSING = 20, 0.8

_DOT = re.compile(r"(^|\+)\s*\.\s*(?=$|[+-])")
_ID = re.compile(
    r"(?i:(^|[\W_])(id|no|nr|num|number|index|row|key)$|^id[\W_]|^(p|pt|pat|subj|usubj|patient|"
    r"subject|participant|record)(id|no)?$|^unnamed)|[a-z]I[Dd]$"
)
_DATE = re.compile(
    r"\d{4}[-/]\d\d?([-/]\d|$)|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d\d|\d\d[A-Z]{3}\d\d"
)


@dataclass(frozen=True)
class Expanded:
    """A formula's first parts, the columns that its dot stands for, and the terms beside it."""

    head: str
    found: list[str]
    named: str
    # Why each other column is no candidate.
    left_out: dict[str, str]
    notes: list[Note]

    @property
    def text(self) -> str:
        terms = " + ".join(map(as_code, self.found)) or "1"
        return f"{self.head} | {terms}{self.named}"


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
        return Expanded(head, [], f" + {parts[3]}", {}, [])
    named = " " + _DOT.sub(r"\1 1 ", parts[3]).strip().removeprefix("1").strip()
    named = named if named.lstrip().startswith(("+", "-")) or not named.strip() else f" +{named}"
    formula, removed = parse(f"{head} | 1{named}"), _removed(named)
    for name in removed:
        if name not in table:
            raise table.unknown(name)
    used = {name for code in formula.factors for name in usage(code).values}
    kept = {name for term in formula.membership for code in term for name in usage(code).values}
    shared = {name for term in formula.shared for code in term for name in usage(code).values}
    notes: list[Note] = []
    found, left_out = [], {}
    # A column is judged on the rows that will be analysed.
    needed = [n for code in (formula.outcome, formula.treatment or "1") for n in usage(code).values]
    gaps = [missing_rows(table[name]) for name in needed if name in table]
    rows = np.flatnonzero(
        ~np.any([np.zeros(len(table), bool) if patient is None else patient < 0, *gaps], axis=0)
    )
    for name in table.names:
        if name in shared - kept:
            left_out[name] = "adjusted for"
        if name in used or name in described or name in removed:
            continue
        reason = _unusable(name, table, rows, patient, notes)
        if reason:
            left_out[str(name)] = reason
        else:
            found.append(name)
    return Expanded(head, found, named.rstrip(), left_out, notes)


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


def _unusable(
    name: object, table: Table, rows: np.ndarray, patient: np.ndarray | None, notes: list[Note]
) -> str:
    if not isinstance(name, str):
        return "name is not text"
    values = table[name]
    if values.ndim > 1:
        return "several values a row"
    values = values.iloc[rows]
    if patient is not None:
        patient = patient[rows]
        try:
            if values.groupby(patient).nunique().max() > 1:
                return "changes between visits"
            values = values.groupby(patient).first()
        except TypeError:
            return "several values a row"
    if reason := _kind_of(name, values.dropna(), len(values)):
        return reason
    try:
        check_values(name, as_code(name), values.dropna(), False)
    except DataError as error:
        notes.append(doubt(DataWarning, f"{name!r} was left out of the candidates. {error}"))
        return "needs mending"
    return ""


def _kind_of(name: str, known: pd.Series, rows: int) -> str:
    try:
        distinct = known.nunique()
    except TypeError:
        return "several values a row"
    if len(known) < (1 - MOST_MISSING) * rows:
        return "mostly missing"
    if distinct < 2:
        return "constant"
    if known.dtype.kind in "iuf":
        if np.isinf(known).any():
            return "infinite values"
        whole, unique = (known == known.round()).all(), distinct == len(known)
        counts_rows = unique and np.ptp(known.to_numpy()) < 1.5 * rows
        named = _ID.search(name) and distinct > max(MOST_LEVELS, len(known) / 4)
        return "identifier" if whole and (counts_rows or named) else ""
    words = known.head(50).astype(str)
    if known.dtype.kind in "mM" or words.str.match(_DATE).mean() > 0.8:
        return "date"
    if distinct <= min(MOST_LEVELS, max(len(known) // 5, 10)):
        return ""
    spaced, unique = words.str.contains(" ").mean() > 0.5, distinct > 0.9 * len(known)
    if pd.to_numeric(words, errors="coerce").notna().mean() > 0.8 and not _ID.search(name):
        # The check of its values says how to mend numbers that are stored as text.
        return "" if known.dtype == object else "too many levels"
    return "free text" if spaced else "identifier" if unique else "too many levels"
