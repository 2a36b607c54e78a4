"""What a column of categories may hold."""

import datetime
import difflib
import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, doubt, listing
from ...errors import DataError, DataWarning
from .table import Column, is_categorical

MAX_LEVELS = 2000
# Digits stored as text are codes if there are so few of them, or so many of one long form, as
# sites have. A code has at least so many rows on average.
FEW_CODES = 10
MOST_LONG_CODES = 25
LONG_CODE = 3
ROWS_A_CODE = 5

_NUMBER = re.compile(r"[-+\u2212$€£]?\s*(\d[\d.,' \u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)?\s*%?")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)([ T].*)?"
)
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)


def check_values(name: str, code: str, values: Column, insisted: bool) -> None:
    """Refuse values that patsy would quietly turn into dummy columns."""
    if np.ndim(values) != 1:
        return
    series = pd.Series(values)
    if series.dtype.kind == "c":
        raise DataError(f"{name!r} holds complex numbers; give real ones.")
    if series.dtype.kind in "biuf" and not insisted:
        return
    if series.dtype.kind == "m" and not insisted:
        raise DataError(f"{name!r} holds durations. For days, divide by pd.Timedelta(days=1).")
    try:
        counts = _counts(series)
    except TypeError:
        raise DataError(
            f"{name!r} holds lists or other containers; give one value a row."
        ) from None
    levels = list(counts.index)
    insist = f"To use it as categories as it stands, write C({code})."
    if not insisted:
        declared = isinstance(series.dtype, pd.CategoricalDtype)
        if not declared:
            _refuse_dates(name, levels, insist)
            _refuse_numbers(name, counts, insist)
        _refuse_misspellings(name, levels, insist)
        if len(levels) > 200 or (len(levels) > 10 and len(series) < 5 * len(levels)):
            raise DataError(
                f"{name!r} has {len(levels)} different values in {len(series)} rows "
                f"({listing(levels)}), so it looks like an id. Leave it out. {insist}"
            )
    if len(levels) > MAX_LEVELS:
        raise DataError(f"{name!r} has {len(levels)} levels, past the limit of {MAX_LEVELS}.")


def _counts(series: pd.Series) -> pd.Series:
    """The rows of each value that occurs."""
    if not is_categorical(series):
        return series.value_counts(sort=False)
    # Of a Categorical, pandas takes ten times as long.
    coded = series.array
    counts = np.bincount(coded.codes[coded.codes >= 0], minlength=len(coded.categories))
    return pd.Series(counts[counts > 0], coded.categories[counts > 0])


def _refuse_dates(name: str, levels: list[object], insist: str) -> None:
    dates = [v for v in levels if isinstance(v, _TIMES) or _DATE.fullmatch(str(v).strip())]
    if 2 * len(dates) > len(levels):
        raise DataError(
            f"{name!r} holds dates or times ({listing(dates, 3)}). Turn them into numbers, "
            f"such as days since randomisation. {insist}"
        )


def are_codes(counts: pd.Series) -> bool:
    """Whether these texts, with their counts, are codes such as "01" or "701"."""
    texts = [as_text(level).strip() for level in counts.index]
    if not all(text.isdigit() for text in texts) or counts.mean() < ROWS_A_CODE:
        return False
    is_padded = any(len(text) > 1 and text.startswith("0") for text in texts)
    is_long = len(set(map(len, texts))) == 1 and len(texts[0]) >= LONG_CODE
    return is_padded or len(texts) <= (MOST_LONG_CODES if is_long else FEW_CODES)


def _refuse_numbers(name: str, counts: pd.Series, insist: str) -> None:
    if are_codes(counts):
        return
    numeric = np.array([bool(_NUMBER.fullmatch(str(v).strip())) for v in counts.index], bool)
    if 2 * numeric.sum() <= len(counts) and 2 * counts[numeric].sum() < counts.sum():
        return
    levels = pd.Series(list(counts.index), dtype=object)
    unreadable = list(levels[pd.to_numeric(levels, errors="coerce").isna()])
    shown = f", and these are not numbers: {listing(unreadable)}" if unreadable else ""
    raise DataError(
        f"{name!r} holds numbers stored as text{shown or f' ({listing(levels)})'}. Mend the "
        f"values, or mark them missing, and convert the column with pd.to_numeric. {insist}"
    )


def _refuse_misspellings(name: str, levels: list[object], insist: str) -> None:
    spellings = defaultdict(list)
    for level in levels:
        if isinstance(level, (str, bytes)):
            spellings[
                unicodedata.normalize("NFKC", "".join(as_text(level).split())).casefold()
            ].append(level)
    if "" in spellings:
        raise DataError(
            f"{name!r} has blank text as a level ({listing(spellings[''])}). "
            f"Mark blanks as missing, or name them. {insist}"
        )
    if twins := [level for group in spellings.values() if len(group) > 1 for level in group]:
        raise DataError(
            f"{name!r} has levels that differ only by case or spaces: {listing(twins)}. "
            f"Give each one spelling. {insist}"
        )


def as_text(level: object) -> str:
    """A level as it is shown. SAS files give bytes."""
    if not isinstance(level, bytes):
        return str(level)
    try:
        return level.decode()
    except UnicodeDecodeError:
        return level.decode("latin-1")


def as_categories(values: pd.Series) -> pd.Series:
    """Text as a Categorical in sorted order."""
    levels = sorted(values.unique(), key=lambda level: (not isinstance(level, str), str(level)))
    return pd.Series(pd.Categorical(values, pd.Index(levels, dtype=object)))


def spelling_notes(name: str, values: pd.Series) -> list[Note]:
    """Rare levels that look like slips for a common one."""
    most_of_rare = max(5, 0.02 * len(values))
    if (_counts(values).to_numpy() > most_of_rare).all():
        return []
    counts = values.value_counts()
    notes = []
    for rare, few in counts[counts <= most_of_rare].iloc[-20:].items():
        for common, many in counts[counts >= 5 * few].iloc[:50].items():
            if isinstance(rare, (str, bytes)) and _is_slip(as_text(rare), as_text(common)):
                text = (
                    f"{name!r} has the level {as_text(rare)!r} in {few} row(s), beside "
                    f"{as_text(common)!r} in {many}. It counts as a level of its own."
                    f"{ADVICE}If it is a slip, mend it."
                )
                notes.append(doubt(DataWarning, text))
                break
    return notes


def _is_slip(first: str, second: str) -> bool:
    first, second = (re.sub(r"[\W_]+", "", text).casefold() for text in (first, second))
    if first == second:
        return bool(first)
    if re.sub(r"\d", "", first) == re.sub(r"\d", "", second) or min(len(first), len(second)) < 3:
        return False
    return (
        sorted(first) == sorted(second)
        or difflib.SequenceMatcher(None, first, second).ratio() >= 0.75
    )


def places_among(values: Column, levels: Column) -> np.ndarray:
    """Each value's place among the levels, or -1."""
    if not is_categorical(values):
        return pd.Index(levels, dtype=object).get_indexer(np.asarray(values, object))
    coded = values.array if isinstance(values, pd.Series) else values
    place = {level: j for j, level in enumerate(levels)}
    # The code of a missing value is -1.
    return np.array([*(place.get(level, -1) for level in coded.categories), -1])[coded.codes]


def refuse_unseen(name: str, values: Column, levels: Column) -> None:
    known = set(levels)
    if unseen := [value for value in pd.unique(np.asarray(values, object)) if value not in known]:
        raise DataError(
            f"{name!r} has levels that the fit never saw: {listing(unseen)}. "
            f"It knows {listing(levels, 12)}."
        )
