"""The order of labels: an ordinal outcome's categories, and a trial's visits."""

import re
from collections.abc import Hashable

import numpy as np

from ..._notes import ADVICE, listing
from ...errors import DataError
from ..columns.levels import as_text
from .guess import Guess, words

_DAYS = {"minute": 1 / 1440, "min": 1 / 1440, "hour": 1 / 24, "hr": 1 / 24, "h": 1 / 24, "day": 1}
_DAYS |= {"week": 7, "wk": 7, "month": 365.25 / 12, "mo": 365.25 / 12, "year": 365.25, "yr": 365.25}
_BEFORE_VISITS = ("screening", "enrolment", "enrollment", "baseline", "pre")
# A hyphen after a letter or digit, as in "mRS-2", is no minus.
_NUMBER = re.compile(r"(?:(?<![^\W_])[-\u2212])?\d+(?:\.\d+)?")
# A code and its meaning, as in "2 - moderate" or "2) moderate".
_CODED = re.compile(r"\s*-?\d+\s*[-=:.)_,(\u2013]")
# What makes a range of a number, as in "<65", "under 65", "65 or less" and "(-inf, 65]".
_BELOW = re.compile(r"(?i)[<\u2264]=?|-inf|\b(under|below|less|younger|up to)\b( than)?")
_ABOVE = re.compile(r"(?i)[>\u2265]=?|\b(over|above|more|older|at least)\b( than)?")
_DECLARE_ORDER = "Make it a pd.Categorical with ordered=True, from lowest to highest."


def _quantities(labels: list[str]) -> tuple[np.ndarray, bool]:
    """Each label's first number (NaN for none), and whether they surely share a unit."""
    found = [_NUMBER.search(label) for label in labels]
    numbers = np.array([float(m[0].replace("\u2212", "-")) if m else np.nan for m in found])
    numbered = [label for label, match in zip(labels, found, strict=True) if match]
    if all(_CODED.match(label) for label in numbered):
        return numbers, True
    units = [
        next((_DAYS[w.rstrip("s")] for w in words(label) if w.rstrip("s") in _DAYS), np.nan)
        for label in labels
    ]
    if (np.isnan(numbers * units) == np.isnan(numbers)).all():
        return numbers * units, True
    # In "Grade 2 (mild)", what stands before the number is the unit.
    before = {tuple(words(_NUMBER.split(label)[0])) for label in numbered}
    after = {tuple(w for w in words(label) if not w.isdigit())[:1] for label in numbered}
    is_rank = (np.diff(np.sort(numbers)) == 1).all()
    return numbers, len(before) == 1 and (len(after) == 1 or bool(is_rank))


def category_order(name: str, levels: list[Hashable]) -> tuple[list[Hashable], Guess]:
    """For labels whose order was not declared."""
    numbers, evident = _quantities([as_text(level) for level in levels])
    if np.isnan(numbers).any() or len(set(numbers)) < len(levels):
        raise DataError(
            f"The outcome {name!r} has labels whose order is not known: {listing(levels)}. "
            + _DECLARE_ORDER
        )
    ordered = [levels[j] for j in np.argsort(numbers)]
    taken = " < ".join(map(as_text, ordered))
    doubt = f"{name!r} was ordered as {taken}, by numbers that may differ in their units."
    doubt += ADVICE + _DECLARE_ORDER
    return ordered, Guess("Categories", taken, "" if evident else doubt)


def listed_order(name: str, levels: list[Hashable]) -> tuple[list[Hashable], Guess]:
    """For categories that are listed in some order, without the claim that they have one."""
    numbers, evident = _quantities([as_text(level) for level in levels])
    steps = np.diff(numbers)
    is_monotone = bool((steps > 0).all() or (steps < 0).all())
    taken = " < ".join(map(as_text, levels))
    doubt = (
        f"{name!r} was ordered as {taken}, as its categories are listed, which may be only the "
        f"order in which they were first met.{ADVICE}{_DECLARE_ORDER}"
    )
    return levels, Guess("Categories", taken, "" if evident and is_monotone else doubt)


def visit_order(levels: list[Hashable]) -> list[Hashable]:
    """Screening and baseline, then the numbered visits in time, then any others."""
    labels = [as_text(level) for level in levels]
    numbers = np.nan_to_num(_quantities(labels)[0], nan=np.inf)

    def place(j: int) -> tuple[int, float]:
        named = [at for at, word in enumerate(_BEFORE_VISITS) if word in words(labels[j])]
        return min(named, default=len(_BEFORE_VISITS)), numbers[j]

    return [levels[j] for j in sorted(range(len(levels)), key=place)]


def natural_order(labels: list[str]) -> list[int]:
    """Their places, with "<65", "65-80" and ">80" in that order, and "Site 2" before "Site 10".

    Labels without a number come last. If fewer than two have one, the order is left as it is.
    """
    numbers, share_unit = _quantities(labels)
    if np.count_nonzero(~np.isnan(numbers)) < 2:
        return list(range(len(labels)))

    def place(j: int) -> tuple[bool, list[str], float, int]:
        if np.isnan(numbers[j]):
            return True, [], 0, 0
        before = _NUMBER.split(labels[j])[0]
        name = words(_ABOVE.sub("", _BELOW.sub("", before)))
        is_range = len(_NUMBER.findall(labels[j])) > 1
        side = bool(_ABOVE.search(before)) - bool(_BELOW.search(before if is_range else labels[j]))
        return False, [] if share_unit else list(name), numbers[j], side

    return sorted(range(len(labels)), key=place)
