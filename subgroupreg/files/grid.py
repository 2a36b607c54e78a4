"""From a grid of cells to a frame: its header, its empty rows, and its columns of numbers."""

from collections import Counter

import pandas as pd

from .._notes import listing
from .._numbers import decimal_marks, to_numbers
from ..errors import DataError

# The header is sought in this many rows.
FIRST_ROWS = 200
# What R, SAS, Stata and spreadsheets write for a missing number. In a column of text only
# the first is missing, since "None" or "-" may be a level.
MISSING = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", ".", "<NA>")
_FLAGS = {"true": True, "false": False}


def as_frame(
    name: str, grid: pd.DataFrame, header: int | None, decimal: str | None
) -> pd.DataFrame:
    """The grid is indexed by line, from 0, and its empty cells are missing."""
    grid = grid.dropna(how="all").dropna(how="all", axis=1)
    if header is not None and header not in grid.index:
        raise DataError(f"header={header} is no row with text in {name!r}.")
    if not grid.empty and header is None:
        header = _header(name, grid)
    if grid.empty or header == grid.index[-1]:
        raise DataError(f"{name!r} has no rows of data.")
    grid = grid[grid.index >= header].dropna(how="all", axis=1)
    names = grid.iloc[0]
    body = grid.iloc[1:]
    names = [f"Unnamed: {j}" if pd.isna(cell) else str(cell).strip() for j, cell in names.items()]
    if twice := [each for each, count in Counter(names).items() if count > 1]:
        raise DataError(
            f"Row {header} of {name!r} names the columns {listing(twice)} twice. Rename them or, "
            "if another row is the header, give its number as header=."
        )
    body = body.set_axis(names, axis=1)
    if (repeated := (body == pd.Series(names, names)).all(axis=1)).any():
        raise DataError(f"{name!r} has its header again in row {repeated.idxmax()}; remove it.")
    _refuse_footer(name, body)
    body = body.reset_index(drop=True)
    decimal = decimal or _decimal_mark(name, body)
    return pd.DataFrame({column: _typed(cells, decimal) for column, cells in body.items()})


def _header(name: str, grid: pd.DataFrame) -> int:
    """The first row that is about as full as the rows below. A title fills few cells."""
    first = grid.head(FIRST_ROWS)
    filled = first.count(axis=1)
    # An index has no name, so one cell may be empty.
    is_full = filled >= max(min(filled.max(), 2), filled.max() - 1)
    is_text = first.apply(lambda row: _numbers_in(row.dropna()) <= row.count() / 2, axis=1)
    if not is_text[found := is_full.idxmax()]:
        raise DataError(
            f"Row {found} of {name!r} holds numbers, and no row above it names every column. "
            "Add the names or, if that is the header, give its number as header=."
        )
    return int(found)


def _numbers_in(cells: pd.Series) -> int:
    return max(to_numbers(cells, mark).count() for mark in ".,")


def _refuse_footer(name: str, body: pd.DataFrame) -> None:
    """A total or a footnote would count as a patient."""
    last = body.iloc[-1].dropna()
    rest = body.iloc[:-1]
    is_total = str(last.iloc[0]).strip(" :").casefold() in ("total", "totals", "sum", "mean")
    is_note = len(last) == 1 < rest.count(axis=1).min() - 1 and " " in str(last.iloc[0])
    if (is_total or is_note) and not (rest[last.index[0]] == last.iloc[0]).any():
        raise DataError(f"Row {body.index[-1]} of {name!r} is a total or a footnote; remove it.")


def _texts(cells: pd.Series) -> pd.Series:
    distinct = pd.Series(cells.dropna().unique(), dtype=object)
    return distinct[[isinstance(cell, str) and cell not in MISSING for cell in distinct]]


def _decimal_mark(name: str, body: pd.DataFrame) -> str:
    """The one mark of the whole file. Columns that can be read only one way decide."""
    votes: Counter[str] = Counter()
    unclear = []
    for column, cells in body.items():
        texts = _texts(cells)
        marks = decimal_marks(texts)
        if texts.empty or to_numbers(texts, marks[0]).isna().any():
            continue
        if len(marks) > 1:
            unclear.append(column)
        elif any(marks[0] in text for text in texts):
            votes[marks[0]] += 1
    if unclear and len(votes) != 1:
        raise DataError(
            f"In {listing(unclear)} of {name!r}, a number such as 1.234 or 1,234 may have three "
            "decimals or a mark of thousands. Say which with decimal='.' or decimal=','."
        )
    return "," if votes[","] > votes["."] else "."


def _typed(cells: pd.Series, decimal: str) -> pd.Series:
    """Numbers or booleans if every cell is one, and otherwise the cells as they stand."""
    texts = _texts(cells)
    meanings: dict[object, object]
    if len(texts) and all(text.casefold() in _FLAGS for text in texts):
        meanings = {text: _FLAGS[text.casefold()] for text in texts}
    else:
        numbers = to_numbers(texts, decimal)
        # Leading zeros and very long numbers are those of codes, which a float would change.
        is_code = any(
            text.isdigit() and (len(text) > 15 or text[0] == "0" != text) for text in texts
        )
        if numbers.isna().any() or is_code:
            return cells.mask(cells == MISSING[0]).infer_objects()
        meanings = dict(zip(texts, numbers, strict=True))
    meanings |= dict.fromkeys(MISSING, float("nan"))
    typed = pd.Series([meanings.get(cell, cell) for cell in cells]).infer_objects()
    is_whole = typed.dtype.kind == "f" and (typed % 1 == 0).all() and typed.abs().max() < 2**53
    return typed.astype("int64") if is_whole else typed
