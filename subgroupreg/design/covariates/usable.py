"""Whether a column can be a candidate, judged by its values before its name."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, doubt
from ..._numbers import decimal_marks, to_numbers
from ...errors import DataError, DataWarning
from ..columns.levels import are_codes, as_text, check_values
from ..columns.readings import Reading, tick_box, without_limit_signs
from ..columns.table import is_categorical

MOST_LEVELS = 200
FEW_LEVELS = 10
PATIENTS_A_LEVEL = 5
MOST_MISSING = 0.8
# The share of its cells that makes a column one of numbers, or of dates.
MOSTLY = 0.8
# Whole numbers that would tie this often by chance, and never do, were handed out.
EXPECTED_TIES = 7

ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|mrn|key)$|^id[\W_]|^unnamed|^(p|pt|pat|pid|subj|usubj|patient|subject|"
    r"participant|record|hospital|case|rand\w*)[\W_]?(id|no|nr|num|number)?$)|[a-z]I[Dd]$"
)
_DATE = re.compile(
    r"\d{4}[-/]\d\d?([-/]\d|$)|\d\d?([-/. ])(\d\d?|[A-Za-z]{3,9})\2\d\d|\d\d[A-Z]{3}\d\d"
)


@dataclass(frozen=True)
class Judgement:
    """No text here holds a patient's value, since it ends up on the page."""

    # Why it is no candidate; empty if it is one.
    reason: str = ""
    decimal: str | None = None
    # Whether its values are levels, though some look like numbers.
    insisted: bool = False
    note: Note | None = None


def judge(name: str, values: pd.Series) -> Judgement:
    """``values`` has one for each analysed patient, with blanks as missing."""
    known = values.dropna()
    # A column without a name holds remarks, and is no tick box.
    if tick_box(values) and not name.startswith("Unnamed: "):
        return Judgement()
    if len(known) < (1 - MOST_MISSING) * len(values):
        return Judgement("mostly missing")
    if known.nunique() < 2:
        return Judgement("constant")
    if known.dtype.kind in "biuf":
        return Judgement("identifier" * _is_identifier(name, known.astype(float)))
    if known.dtype.kind in "mM":
        return Judgement("date")
    if known.dtype.kind == "c":
        return Judgement("complex numbers")
    return _judge_text(name, known)


def _is_identifier(name: str, known: pd.Series) -> bool:
    if (known.to_numpy() % 1).any():
        return False
    distinct = known.nunique()
    rows = len(known)
    if ID_NAME.search(name):
        return bool(distinct > max(2 * FEW_LEVELS, rows / 4))
    return bool(distinct == rows and rows**2 / (2 * np.ptp(known.to_numpy())) > EXPECTED_TIES)


def _judge_text(name: str, known: pd.Series) -> Judgement:
    counts = known.astype(object).map(as_text).value_counts()
    texts = counts.index.to_series().astype(object)
    shares = (counts / len(known)).to_numpy()
    if shares @ texts.map(lambda text: bool(_DATE.match(text))) > MOSTLY:
        return Judgement("date")
    is_unique = len(counts) > 0.9 * len(known)
    if is_unique and texts.str.isdigit().all() and texts.str.len().nunique() == 1:
        return Judgement("identifier")
    marks = decimal_marks(without_limit_signs(texts))
    numbers = to_numbers(texts.str.rstrip(" %"), marks[0])
    limited = to_numbers(without_limit_signs(texts), marks[0])
    is_measured = numbers.count() > FEW_LEVELS and shares @ limited.notna() > MOSTLY
    are_numbers = is_measured or (numbers.notna().all() and not is_categorical(known))
    if are_numbers and not are_codes(counts):
        if _is_identifier(name, limited.repeat(counts.to_numpy()).dropna()):
            return Judgement("identifier")
        unread = counts[limited.isna()].sum()
        bounds = counts[numbers.isna()].sum()
        in_per_cent = texts[limited.notna()].str.contains("%")
        return _numbers_as_text(name, marks, unread, bounds - unread, in_per_cent)
    if len(counts) > np.clip(len(known) // PATIENTS_A_LEVEL, FEW_LEVELS, MOST_LEVELS):
        if shares @ texts.str.contains(" ") > 0.5:
            return Judgement("free text")
        return Judgement("identifier" if is_unique else "too many levels")
    if texts.map(lambda text: "".join(text.split()).casefold()).duplicated().any():
        text = f"{name!r} was left out of the candidates, since some of its levels differ only by "
        text += f"case or spaces.{ADVICE}Give each level one spelling."
        return Judgement("needs mending", note=doubt(DataWarning, text))
    try:
        check_values(name, name, known, False)
    except DataError:
        return Judgement(insisted=True)
    return Judgement()


def _numbers_as_text(
    name: str, marks: list[str], unread: int, bounds: int, in_per_cent: pd.Series
) -> Judgement:
    if len(marks) > 1:
        text = f"{name!r} was left out of the candidates, since it holds numbers as text whose "
        text += f"mark may part decimals or thousands.{ADVICE}Convert it to numbers."
        return Judgement("needs mending", note=doubt(DataWarning, text))
    text = f"{name!r} holds numbers as text, and was read as numbers."
    is_mixed = in_per_cent.any() and not in_per_cent.all()
    if in_per_cent.any():
        text += " Its per cent signs were dropped" + ", though only some cells have one" * is_mixed
        text += "."
    if bounds:
        text += f" Of {bounds} limits, one after < counts as half of it, and one after > as itself."
    if unread:
        text += f" {unread} cells that are no numbers were taken as missing."
    note = doubt(DataWarning, f"{text}{ADVICE}To choose otherwise, convert it first.")
    return Judgement(decimal=marks[0], note=note if bounds or unread or is_mixed else Note(text))


def cleaned(name: str, values: pd.Series, notes: list[Note]) -> tuple[pd.Series, bool]:
    """With blank text and infinite numbers as missing, and whether there were any."""
    read = Reading()(values)
    if (lost := values.count() - read.count()) and values.dtype.kind == "f":
        text = f"{name!r} is infinite in {lost} rows, which were taken as missing."
        notes.append(doubt(DataWarning, text))
    return read, bool(lost)
