"""From the patients' cells to a frame: the decimal mark, what is missing, each column's type."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..._notes import listing
from ..._numbers import to_number
from ...errors import DataError
from ..cells import ERRORS, MISSING, Cell, as_number, as_written, is_code
from ..options import ReadOptions, tell
from .body import Body, BodyColumn, TextColumn, is_filled

_FLAGS = {"true": True, "false": False}
# Three decimals, or a mark of thousands.
_EITHER_WAY = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"-?(0|[1-9]\d*)([.,]\d+)?(?P<unit>\s?%|\s[^\W\d]\S*)")
# Up to this many amounts, such as "10 mg" and "20 mg", are the names of levels.
MOST_NAMED_AMOUNTS = 12
# A level such as EU or APAC, beside which NA may be North America.
_ABBREVIATION = re.compile(r"[A-Z]{2,5}")


def shown_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of a column's first number that can be read only one way."""
    for cell in cells:
        if isinstance(cell, str) and cell not in MISSING:
            marks = [mark for mark in ".," if not math.isnan(to_number(cell, mark))]
            if not marks:
                return None
            if len(marks) == 1 and marks[0] in cell:
                return marks[0]
    return None


def commonest_mark(marks: Iterable[str | None]) -> str | None:
    """None if no column shows one, or as many show each."""
    votes = Counter(marks)
    return None if votes["."] == votes[","] else max(".,", key=votes.__getitem__)


def file_mark(body: Body) -> str | None:
    if body.shown_mark:
        return body.shown_mark
    texts = (column for column in body.columns.values() if isinstance(column, TextColumn))
    return commonest_mark(shown_mark(column.cells) for column in texts)


def as_frame(body: Body, patients: np.ndarray, options: ReadOptions) -> pd.DataFrame:
    if not patients.any():
        raise DataError(f"{options.file_name!r} has no rows of data.")
    columns = {
        name: column
        for name, column in body.only(patients).items()
        if not name.startswith("Unnamed: ") or is_filled(column).any()
    }
    options.require_columns(list(columns))
    typing = _Typing(body, columns, body.rows[patients], options)
    frame = pd.DataFrame({name: typing.typed(name) for name in columns})
    typing.report()
    if typing.labels:
        frame.attrs["variable_labels"] = typing.labels
    return frame


class _Typing:
    def __init__(
        self, body: Body, columns: dict[str, BodyColumn], rows: np.ndarray, options: ReadOptions
    ) -> None:
        self.body = body
        self.columns = columns
        self.rows = rows
        self.options = options
        self.mark = file_mark(body)
        self.has_missing_word = body.has_missing_word
        # Quotes tell text from missing, unless they also stand around a missing number.
        self.quotes_tell = body.quoted_na is not None
        # For the columns whose cells each had a unit.
        self.labels: dict[str, str] = {}
        # The columns of which the user is told, by the reason.
        self.unclear_mark: list[str] = []
        self.thousands: list[str] = []
        self.failed: list[str] = []
        self.with_na: dict[str, list[Cell]] = {}

    def typed(self, name: str) -> object:
        """Numbers, flags or times if every cell is one, and otherwise text."""
        column = self.columns[name]
        codes = self.options.missing_codes_of(name)
        if not isinstance(column, TextColumn):
            return _numbers(column, codes)
        absent = {*MISSING, *ERRORS} if codes is None else {*codes, *map(as_written, codes)}
        known = [cell for cell in column.cells if cell not in absent]
        if known and all(str(cell).casefold() in _FLAGS for cell in known):
            flags = [_FLAGS.get(str(cell).casefold(), np.nan) for cell in column.cells]
            return _taken(flags, column.places)
        if known and all(isinstance(cell, datetime.date) for cell in known):
            times = [None if c in absent else pd.Timestamp(c) for c in column.cells]
            return _taken(times, column.places)
        if known and all(isinstance(cell, datetime.timedelta) for cell in known):
            return _taken([None if c in absent else c for c in column.cells], column.places)
        if unit := _shared_unit(known):
            self.labels[name] = f"{name} ({unit.strip()})"
            known = [str(cell).removesuffix(unit) for cell in known]
            cells = [str(cell).removesuffix(unit) for cell in column.cells]
            column = TextColumn(list(cells), column.places)
        mark = self.options.decimal_of(name) or self.mark or shown_mark(known) or "."
        if any(is_code(cell) or math.isnan(as_number(cell, mark)) for cell in known):
            return self._text(name, column, codes, mark)
        if self.options.decimal_of(name) is None:
            self._check_mark(name, known, mark)
        if codes is None and not set(ERRORS).isdisjoint(column.cells):
            self.failed.append(name)
        self.has_missing_word |= "NA" in column.cells
        self.quotes_tell &= name not in (self.body.quoted_na or {})
        numbers = [np.nan if cell in absent else as_number(cell, mark) for cell in column.cells]
        return _numbers(column.by_row(numbers, np.nan), codes)

    def _check_mark(self, name: str, cells: list[Cell], mark: str) -> None:
        """Numbers such as 1,234 rest on the other columns' mark, unless their own shows it."""
        texts = [cell for cell in cells if isinstance(cell, str)]
        either = [text for text in texts if _EITHER_WAY.fullmatch(text)]
        other = "," if mark == "." else "."
        if not either or any(math.isnan(to_number(text, other)) for text in texts):
            return
        has_mark = mark in either[0]
        # Outside quotes, a comma cannot be both the separator and a decimal mark.
        if self.mark is None and not (has_mark and self.body.is_comma_separated):
            self.unclear_mark.append(name)
        elif not has_mark:
            self.thousands.append(name)

    def _text(self, name: str, column: TextColumn, codes: list[object] | None, mark: str) -> object:
        cells = [
            as_written(cell).replace(".", mark) if isinstance(cell, (int, float)) else cell
            for cell in column.cells
        ]
        absent = {"NA"} if codes is None else set(map(as_written, codes))
        is_missing = column.by_row([cell in absent for cell in cells], False)
        if codes is None and is_missing.any():
            is_missing &= ~np.isin(self.rows, (self.body.quoted_na or {}).get(name, []))
            self.with_na[name] = [cell for cell in cells if cell != "NA"]
        return _taken(cells, np.where(is_missing, -1, column.places))

    def report(self) -> None:
        name = self.options.file_name
        if self.unclear_mark:
            raise DataError(
                f"In {listing(self.unclear_mark)} of {name!r}, a number such as 1.234 or 1,234 may "
                "have three decimals or a mark of thousands. Say which with decimal='.' or "
                "decimal=','."
            )
        if self.thousands:
            other = "," if self.mark == "." else "."
            tell(
                f"In {listing(self.thousands)} of {name!r}, a number such as 1{other}234 was read "
                f"as 1234, since other columns have the decimal mark {self.mark!r}. Settle it with "
                f"decimal={self.mark!r} or, if it has three decimals, with "
                f"decimal={dict.fromkeys(self.thousands, other)}."
            )
        if self.failed:
            tell(failed_formulas(self.failed, name))
        if doubtful := [column for column in self.with_na if not self._is_na_evident(column)]:
            quoted = any(column in (self.body.quoted_na or {}) for column in doubtful)
            tell(
                f"'NA' in {listing(doubtful)} of {name!r} may be missing, or a level such as North "
                f"America. It was taken as {'a level' if quoted else 'missing'}. Settle it with "
                f"missing_codes={{{doubtful[0]!r}: ['NA']}} or, if it is a level, with "
                f"missing_codes={{{doubtful[0]!r}: []}}."
            )

    def _is_na_evident(self, name: str) -> bool:
        if self.quotes_tell:
            return True
        if name in (self.body.quoted_na or {}):
            return False
        levels = [str(cell) for cell in self.with_na[name]]
        # Beside numbers and dates it can be no level.
        if 2 * sum(any(map(str.isdigit, level)) for level in levels) > len(levels):
            return True
        return self.has_missing_word and not any(map(_ABBREVIATION.fullmatch, levels))


def _shared_unit(cells: list[Cell]) -> str:
    """What follows the number in every cell of a measurement, such as " kg"; else nothing."""
    if len(cells) <= MOST_NAMED_AMOUNTS or not _WITH_UNIT.fullmatch(str(cells[0])):
        return ""
    matches = [_WITH_UNIT.fullmatch(str(cell)) for cell in cells]
    units = {match["unit"] if match else "" for match in matches}
    return units.pop() if len(units) == 1 else ""


def failed_formulas(columns: list[str], file_name: str) -> str:
    return (
        f"Formulas in {listing(columns)} of {file_name!r} ended in errors such as #DIV/0!, and "
        "those cells are missing. Mend or empty them."
    )


def _taken(values: Sequence[object], places: np.ndarray) -> object:
    """The values at these places, in the dtype that pandas gives them. -1 is missing."""
    distinct = pd.Series(values, dtype=None if len(values) else object)
    if isinstance(distinct.dtype, np.dtype):
        return pd.api.extensions.take(distinct.to_numpy(), places, allow_fill=True)
    return distinct.array.take(places, allow_fill=True)


def _numbers(values: np.ndarray, codes: list[object] | None) -> np.ndarray:
    """Without the user's codes for missing, and as integers if all are whole."""
    if codes and (is_missing := np.isin(values, [as_number(code, ".") for code in codes])).any():
        values = np.where(is_missing, np.nan, values)
    if values.dtype.kind != "f" or not values[0].is_integer():
        return values
    is_whole = (values == values.round()).all() and np.abs(values).max() < 2**53
    return values.astype(np.int64) if is_whole else values
