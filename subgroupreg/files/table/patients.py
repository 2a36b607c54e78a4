"""Which rows below a header are patients, and not totals, notes or the header again."""

import math
import re
from collections.abc import Callable
from functools import cached_property
from itertools import islice

import numpy as np

from ..._notes import listing
from ...errors import DataError
from ..cells import is_code
from ..options import ReadOptions, tell
from .body import Body, TextColumn, is_filled
from .header import skipping_advice

# Totals and footnotes are sought in this many last rows, and judged by this many of their numbers.
LAST_ROWS = 12
MOST_NUMBERS = 12
# No more rows than this are tried as subtotals, which keeps a long file quick.
MOST_SUBTOTALS = 200
# Among fewer patients, one's values are too often the sum or the mean of the others'.
FEWEST_SUMMED = 5
# A written statistic is taken to be rounded to at most this many decimals.
MOST_DECIMALS = 6
# It may be off by this share too, since the patients' values were rounded after it was computed.
SLACK = 1e-4

Statistic = Callable[[np.ndarray], float]
# A row's value in a column, and the patients' values there.
Pair = tuple[float, np.ndarray]
# The statistics that may share a row. A pivot table mixes the first three.
_SUMMARIES: tuple[tuple[Statistic, ...], ...] = (
    (np.sum, np.mean, len),
    (lambda values: values.std(ddof=1), np.std),
    (np.median,),
    (np.min,),
    (np.max,),
)
# These only raise a doubt: a patient may have had a total hip replacement.
_TOTAL = re.compile(r"(grand |sub-?)?totals?|sum|mean|average", re.IGNORECASE)


class _Rows:
    """A place counts the body's rows from 0."""

    def __init__(self, body: Body, decimal: str) -> None:
        self.body = body
        self.decimal = decimal
        self.texts = {n: c for n, c in body.columns.items() if isinstance(c, TextColumn)}
        # Remarks beside the table do not make a row.
        named = [c for name, c in body.columns.items() if not name.startswith("Unnamed: ")]
        self.filled = sum(map(is_filled, named), np.zeros(len(body.rows), int))
        self.typical = np.median(self.filled[self.filled > 0]) if self.filled.any() else 0

    @cached_property
    def numeric_texts(self) -> dict[str, TextColumn]:
        """The columns of numbers that hold some words, such as a total's label."""
        return {
            name: column
            for name, column in self.texts.items()
            if 2 * column.words.sum() < is_filled(column).sum()
        }

    @cached_property
    def numbers(self) -> list[np.ndarray]:
        return [
            column.numbers(self.decimal) if isinstance(column, TextColumn) else column
            for name, column in self.body.columns.items()
            if not isinstance(column, TextColumn)
            or (name in self.numeric_texts and not is_code(column.cells[0]))
        ]

    def numbers_at(self, place: int) -> list[np.ndarray]:
        """The first columns in which this row has a number."""
        return list(islice((c for c in self.numbers if np.isfinite(c[place])), MOST_NUMBERS))

    def has_stray_word(self, place: int) -> bool:
        return any(column.words[place] for column in self.numeric_texts.values())

    def strangeness(self, place: int, patients: np.ndarray) -> int:
        """Of a word among numbers, and no level where every patient has one: how many it shows."""
        lacks_level = any(
            (column.places[place] < 0 or column.counts[place] == 1)
            and is_filled(column)[patients].all()
            and (column.counts[patients] > 1).all()
            for name, column in self.texts.items()
            if name not in self.numeric_texts
        )
        return self.has_stray_word(place) + lacks_level

    def summarises(self, place: int, patients: np.ndarray, in_footer: bool = False) -> bool:
        """Whether most of its numbers are one statistic of the patients', and not by chance."""
        pairs = [(float(c[place]), c[patients & np.isfinite(c)]) for c in self.numbers_at(place)]
        pairs = [(value, others) for value, others in pairs if len(others) >= FEWEST_SUMMED]
        strangeness = self.strangeness(place, patients) + 2 * in_footer
        # Without a label, only a sum or a mean can be told from a patient.
        for statistics in _SUMMARIES if strangeness else _SUMMARIES[:1]:
            matched = _most(pairs, statistics)
            if matched and strangeness + _evidence(matched) >= 2:
                return True
        return False

    def is_note(self, place: int) -> bool:
        """Whether it is a remark: no number, and a sentence or a word among numbers."""
        if any(np.isfinite(column[place]) for column in self.numbers):
            return False
        own = [c for c in self.texts.values() if c.places[place] >= 0]
        if any(column.counts[place] > 1 for column in own):
            return False
        is_prose = any(re.search(r"^\W|\s", str(c.cells[c.places[place]])) for c in own)
        is_sparse = self.filled[place] <= 1 < self.typical - 1
        return self.has_stray_word(place) or (is_prose and is_sparse)

    def repeated_headers(self) -> np.ndarray:
        named = np.zeros(len(self.filled), int)
        for name, column in self.texts.items():
            if name in column.cells:
                named += column.places == column.cells.index(name)
        return 2 * named > self.filled

    def subtotals(self, patients: np.ndarray) -> list[int]:
        """Rows that each sum the patients since the one before, if there are several."""
        # A subtotal has a label or a gap in a column where few rows have either.
        lone = np.zeros(len(patients), bool)
        for column in self.texts.values():
            is_lone = (column.places < 0) | (column.counts == 1)
            if is_lone.sum() <= min(len(lone) / FEWEST_SUMMED, MOST_SUBTOTALS):
                lone |= is_lone
        found: list[int] = []
        for place in np.flatnonzero(lone & patients)[:MOST_SUBTOTALS].tolist():
            block = slice(found[-1] + 1 if found else 0, place)
            pairs = [(float(c[place]), c[block][patients[block]]) for c in self.numbers_at(place)]
            pairs = [(value, others[np.isfinite(others)]) for value, others in pairs]
            if _evidence(_most([pair for pair in pairs if len(pair[1]) > 1], (np.sum,))):
                found.append(place)
        return found if len(found) > 1 else []

    def footer(self, patients: np.ndarray) -> list[int]:
        """The longest run of last rows that are all summaries of those above, or notes."""
        last = np.flatnonzero(patients)[1:][-LAST_ROWS:].tolist()
        for start, first in enumerate(last):
            above = patients & (np.arange(len(patients)) < first)
            run = last[start:]
            if all(
                self.is_note(place) or self.summarises(place, above, in_footer=place != first)
                for place in run
            ):
                return run
        return []

    def is_called_total(self, place: int, patients: np.ndarray) -> bool:
        """Whether it has a total's name and is unlike the patients, whatever its numbers."""
        own = [c for c in self.texts.values() if c.places[place] >= 0 and c.counts[place] == 1]
        if not any(_TOTAL.match(str(c.cells[c.places[place]])) for c in own):
            return False
        others = [is_filled(column) for column in self.body.columns.values()]
        has_gap = any(filled[patients].all() and not filled[place] for filled in others)
        return has_gap or any(c.words[place] and not c.words[patients].any() for c in own)


def _most(pairs: list[Pair], statistics: tuple[Statistic, ...]) -> list[Pair]:
    """Those whose value is one of these statistics, if most are."""
    matched = []
    for tried, pair in enumerate(pairs, 1):
        if any(_equals(*pair, statistic) for statistic in statistics):
            matched.append(pair)
        elif 2 * (tried - len(matched)) >= len(pairs):
            return []
    return matched


def _equals(value: float, others: np.ndarray, statistic: Statistic) -> bool:
    """Whether the value is the statistic, rounded as the value is."""
    decimals = next((d for d in range(MOST_DECIMALS) if round(value, d) == value), MOST_DECIMALS)
    return math.isclose(value, statistic(others), rel_tol=SLACK, abs_tol=0.5 * 10.0**-decimals)


def _evidence(matched: list[Pair]) -> int:
    """1 for each value that no patient has, and 2 if it also lies far from all of theirs."""
    evidence = 0
    for value, others in matched:
        # A row's own number follows those before it, and so equals their count.
        if value not in others and not (np.diff(np.append(others, value)) == 1).all():
            is_far = abs(value) > 2 * np.abs(others).max()
            evidence += 1 + is_far
    return evidence


def patient_rows(body: Body, decimal: str, options: ReadOptions) -> np.ndarray:
    """Whether each row is a patient's. The user is told of any other that is not empty."""
    rows = _Rows(body, decimal)
    patients = rows.filled > 0
    if options.skip_rows is not None:
        return patients & ~np.isin(body.rows, options.skip_rows)
    others: dict[int, str] = {}

    def pass_over(places: list[int], kind: str) -> None:
        others.update(dict.fromkeys(places, kind))
        patients[places] = False

    pass_over(np.flatnonzero(rows.repeated_headers()).tolist(), "the header again")
    if rows.typical > 2:
        lone = np.flatnonzero(rows.filled == 1).tolist()
        pass_over([place for place in lone if rows.is_note(place)], "a note")
    pass_over(rows.subtotals(patients), "a subtotal")
    for place in rows.footer(patients):
        pass_over([place], "a note" if rows.is_note(place) else "a total or another summary")
    for place in np.flatnonzero(patients)[[0, -1]].tolist() if patients.sum() > 1 else []:
        rest = patients & (np.arange(len(patients)) != place)
        if rows.summarises(place, rest):
            pass_over([place], "a total or another summary")
        elif rows.is_called_total(place, rest):
            numbers = body.rows[sorted([*others, place])].tolist()
            raise DataError(
                f"Row {body.rows[place] + 1} of {options.file_name!r} looks like a total, but its "
                f"numbers do not show it to be one. {skipping_advice(numbers)}"
            )
    if others:
        places = sorted(others)
        kinds = (
            f"{kind} (row {listing(body.rows[p] + 1 for p in places if others[p] == kind)})"
            for kind in dict.fromkeys(others.values())
        )
        tell(
            f"Rows of {options.file_name!r} that are not patients were passed over: "
            f"{'; '.join(kinds)}. {skipping_advice(body.rows[places].tolist())}"
        )
    return patients
