"""Numbers written as text, with either decimal mark."""

import re

import numpy as np
import pandas as pd

# Spaces, also the unbreakable ones, and apostrophes can only part thousands.
_GROUPING = "[ \u00a0\u202f']"


def _pattern(decimal: str) -> str:
    other = re.escape({".": ",", ",": "."}[decimal])
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{_GROUPING}|{other})\d{{3}})+)"
    mark = re.escape(decimal)
    return rf"[-+\u2212]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?"


_NUMBERS = {mark: re.compile(_pattern(mark)) for mark in ".,"}
_THOUSANDS = {".": re.compile(f"{_GROUPING}|,"), ",": re.compile(rf"{_GROUPING}|\.")}


def to_number(text: str, decimal: str) -> float:
    """NaN if it is no number under this decimal mark."""
    if not _NUMBERS[decimal].fullmatch(text):
        return np.nan
    return float(_THOUSANDS[decimal].sub("", text).replace(decimal, ".").replace("\u2212", "-"))


def to_numbers(texts: pd.Series, decimal: str) -> pd.Series:
    codes, distinct = pd.factorize(texts.to_numpy(object))
    # A missing cell has the code -1, and so gets the last value.
    values = np.array([*(to_number(str(text).strip(), decimal) for text in distinct), np.nan])
    return pd.Series(values[codes], texts.index)


def decimal_marks(texts: pd.Series) -> list[str]:
    """The marks under which most cells are numbers; both only if they then disagree (1,234)."""
    point, comma = (to_numbers(texts, mark) for mark in ".,")
    if point.count() != comma.count():
        return ["." if point.count() > comma.count() else ","]
    return ["."] if point.equals(comma) else [".", ","]
