"""What one cell holds: a number, a word, or a way to write "missing"."""

import math
import re
from unicodedata import normalize

from .._numbers import to_number

# Text, or a workbook's number, flag or time. None is an empty cell.
Cell = object

# What R, SAS, Stata and spreadsheets write for a missing number. In a column of text only
# "NA" can be missing, since "None" or "." may be a level.
MISSING = {"NA", "N/A", "n/a", "na", "#N/A", "NaN", "nan", "NULL", "null", ".", "<NA>"}
# What a spreadsheet shows where a formula fails.
ERRORS = ("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
# A float holds whole numbers of this many digits exactly.
EXACT_DIGITS = 15
# East Asian keyboards type digits and signs in a wider form.
_FULL_WIDTH = {ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,"}
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
# A number, a date or a time, with any sign of a limit or of per cent.
_FIGURE = re.compile(r"[-+\u2212<>=\u2264\u2265 .,(]*\d[-+\d.,:/ '\u00a0\u202fETZe%)]*")
# Value labels that say that there is no value.
_MISSING_LABEL = (
    r"(system |data |value )?missing( data| values?)?|unknown|(don t|dont|do not) know|"
    r"refused|(refused|declined) to answer|no (answer|data|information)|prefer not to (say|answer)|"
    r"not (assessed|done|available|applicable|evaluable|evaluated|known|recorded|answered|asked|"
    r"collected|measured|reported|stated)|inapplicable"
)


def stripped(cell: Cell) -> Cell:
    """Without spaces around it. macOS may store an accent apart from its letter."""
    return (normalize("NFC", cell.strip()) or None) if isinstance(cell, str) else cell


def as_number(cell: Cell, decimal: str) -> float:
    """NaN if it is none."""
    if isinstance(cell, str):
        cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
        return float(cell) if _INFINITE.fullmatch(cell) else to_number(cell, decimal)
    return float(cell) if isinstance(cell, (int, float)) else math.nan


def is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and cell not in MISSING and not _FIGURE.fullmatch(cell)


def is_figure(cell: Cell) -> bool:
    """Whether it is a number, a date or a time."""
    return bool(_FIGURE.fullmatch(cell)) if isinstance(cell, str) else cell is not None


def is_code(cell: Cell) -> bool:
    """Whether it has digits that a float would lose: leading zeros, or too many."""
    if not (isinstance(cell, str) and cell.isdigit()):
        return False
    return len(cell) > EXACT_DIGITS or (cell.startswith("0") and cell != "0")


def as_written(cell: Cell) -> str:
    """A workbook holds 3 as 3.0."""
    return f"{cell:.{EXACT_DIGITS}g}" if isinstance(cell, float) else str(cell)


def means_missing(label: str) -> bool:
    """Whether a value's label, such as "9 - Not assessed", says that there is no value."""
    words = re.findall(r"[^\W\d_]+", label.casefold())
    # One code may stand for several reasons, as in "Don't know/Refused".
    return bool(re.fullmatch(rf"((?:{_MISSING_LABEL}) (or )?)+", " ".join([*words, ""])))
