"""Which rows below a header are patients, and not totals, notes or the header again."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from ..._notes import listing
from ...errors import DataError
from ..cells import is_code
from ..options import ReadOptions, tell
from .body import Body, TextColumn, is_filled
from .header import skipping_advice
from .summaries import STATISTICS, SUM_OR_MEAN, Entry, chance_of_matching, matching

# Totals and footnotes are sought in this many last rows, and judged by this many of their numbers.
LAST_ROWS = 12
MOST_NUMBERS = 12
# No more rows than this are tried as subtotals, which keeps a long file quick.
MOST_SUBTOTALS = 200
# A summary may be of one level of a column that has at most this many.
MOST_LEVELS = 6
# Among fewer patients, one's values are too often the sum or the mean of the others'.
FEWEST_SUMMED = 5
# A row is a summary if a patient's would be so like one with less than this chance.
CHANCE = 1e-4
# These only raise a doubt: a patient may have had a total hip replacement.
_TOTAL = re.compile(r"(grand |sub-?)?totals?|sum|mean|average", re.IGNORECASE)
_DIGIT = re.compile(r"\d")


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

    def entries(self, place: int, patients: np.ndarray) -> list[Entry]:
        found = (
            Entry(float(c[place]), c[patients & np.isfinite(c)]) for c in self.numbers_at(place)
        )
        return [entry for entry in found if len(entry.others) >= FEWEST_SUMMED]

    def chance_of_labels(self, place: int, patients: np.ndarray) -> float:
        """That only one patient would have a word among numbers, or lack a level, as it does."""
        chance = 1.0
        if self.has_stray_word(place):
            chance *= min(len(self.numbers) / patients.sum(), 1)
        levels = [c for name, c in self.texts.items() if name not in self.numeric_texts]
        if any(_lacks_level(column, place, patients) for column in levels):
            chance *= min(len(levels) / patients.sum(), 1)
        return chance

    def summarises(self, place: int, patients: np.ndarray) -> bool:
        """Whether its numbers are a statistic of all the patients, or of one arm, beyond chance."""
        labels = self.chance_of_labels(place, patients)
        # Without a label, only a sum or a mean can be told from a patient.
        tried = STATISTICS if labels < 1 else [SUM_OR_MEAN]
        entries = self.entries(place, patients)
        if any(labels * chance_of_matching(entries, each) < CHANCE for each in tried):
            return True
        if labels == 1:
            return False
        sets = [self.entries(place, patients & own) for own in self.levels()]
        return any(labels * len(sets) * chance_of_matching(e, SUM_OR_MEAN) < CHANCE for e in sets)

    def has_odd_label(self, place: int, patients: np.ndarray) -> bool:
        return self.has_stray_word(place) or any(
            _lacks_level(column, place, patients) for column in self.texts.values()
        )

    def joins_summary(self, place: int, patients: np.ndarray) -> bool:
        """Beside a summary, a label and a statistic are enough."""
        entries = self.entries(place, patients)
        return self.has_odd_label(place, patients) and any(
            matching(entries, statistics) for statistics in STATISTICS
        )

    def levels(self) -> Iterator[np.ndarray]:
        """The rows of each level of the first columns that have few, as the arm does."""
        columns = (c.places if isinstance(c, TextColumn) else c for c in self.body.columns.values())
        for column in islice(columns, MOST_NUMBERS):
            values, counts = np.unique(column, return_counts=True)
            if len(common := values[counts >= FEWEST_SUMMED]) <= MOST_LEVELS:
                yield from (column == value for value in common)

    def is_note(self, place: int) -> bool:
        """Whether it is a remark: no number, and a sentence or a word among numbers."""
        if any(np.isfinite(column[place]) for column in self.numbers):
            return False
        own = [c for c in self.texts.values() if c.places[place] >= 0]
        if any(column.counts[place] > 1 for column in own):
            return False
        is_prose = any(_is_prose(str(c.cells[c.places[place]]), str(c.cells[0])) for c in own)
        is_sparse = self.filled[place] <= 1 < self.typical - 1
        return self.has_stray_word(place) or (is_prose and is_sparse)

    def repeated_headers(self) -> np.ndarray:
        named = np.zeros(len(self.filled), int)
        for name, column in self.texts.items():
            if name in column.cells:
                named += column.places == column.cells.index(name)
        return 2 * named > self.filled

    def second_table(self, patients: np.ndarray) -> list[int]:
        """The rows from a header of their own on, after an empty row, if they are narrower."""
        for place in (1 + np.flatnonzero((self.filled[:-1] == 0) & patients[1:])).tolist():
            if self.filled[place] > 1 and self.has_stray_word(place) and not self.numbers_at(place):
                rest = place + np.flatnonzero(patients[place:])
                if self.filled[rest].max() < self.typical:
                    return list(rest.tolist())
        return []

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
            block = patients.copy()
            block[: found[-1] + 1 if found else 0] = False
            block[place:] = False
            # One subtotal alone is not taken, so the chance of two counts.
            if chance_of_matching(self.entries(place, block), (np.sum,)) ** 2 < CHANCE:
                found.append(place)
        return found if len(found) > 1 else []

    def footer(self, patients: np.ndarray) -> list[int]:
        """The longest run of last rows that are all summaries of those above, or notes."""
        last = np.flatnonzero(patients)[1:][-LAST_ROWS:].tolist()
        for start, first in enumerate(last):
            above = patients & (np.arange(len(patients)) < first)
            run = last[start:]
            summaries = 0
            for place in run:
                if self.summarises(place, above):
                    summaries += 1
                elif not (self.is_note(place) or self.joins_summary(place, above)):
                    break
            else:
                if summaries or all(map(self.is_note, run)):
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


def _is_prose(text: str, first: str) -> bool:
    """Unless it is like its column's first cell, as "Patient 81" is."""
    is_like_first = text != first and _DIGIT.sub("", text) == _DIGIT.sub("", first)
    return bool(re.search(r"^\W|\s", text)) and not is_like_first


def _lacks_level(column: TextColumn, place: int, patients: np.ndarray) -> bool:
    """Whether its cell is the only empty one, a new level, or a word among numbered ids."""
    own = column.places[place]
    if own >= 0 and column.counts[place] > LAST_ROWS:
        return False
    counts = np.bincount(column.places[patients] + 1, minlength=len(column.cells) + 1)
    if counts[0] or counts[own + 1]:
        return False
    if own < 0 or 1 not in counts:
        return True
    ids = (column.cells[each] for each in np.flatnonzero(counts[1:]))
    return not _DIGIT.search(str(column.cells[own])) and all(map(_DIGIT.search, map(str, ids)))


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
    pass_over(rows.second_table(patients), "another table")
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
