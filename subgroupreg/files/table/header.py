"""Which of a table's first rows name its columns, below any titles and above any units."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from ..._notes import listing
from ...errors import DataError
from ..cells import MISSING, Cell, as_written, is_figure, is_word, stripped
from ..options import ReadOptions, tell

# The header is sought in this many rows that are not empty, or in a wide table in this many
# cells, so long as they make the fewest rows.
FIRST_ROWS = 200
FIRST_CELLS = 10_000
FEWEST_FIRST_ROWS = 40
# What the columns hold is judged by at most this many of those, from the lower half.
TYPICAL_ROWS = 12
# A patient's row fills this share of what the typical rows do. A title fills less.
FULL = 0.75

# Cells by the row's number. The rows are equally long, and none is empty.
Rows = dict[int, list[Cell]]


@dataclass(frozen=True)
class Header:
    # The row that holds most of the names, and the first row below all that are not patients.
    row: int
    end: int
    # None for a column without a name.
    names: list[str | None]
    # In the typical rows: whether each column holds mostly numbers or dates, whether it holds
    # any word, and the share of its cells that are filled.
    has_figures: np.ndarray
    has_words: np.ndarray
    filled: np.ndarray

    @cached_property
    def columns(self) -> list[str]:
        """A name that stands twice is numbered, so that no formula takes one for the other."""
        names = [f"Unnamed: {j}" if name is None else name for j, name in enumerate(self.names)]
        counts = Counter(names)
        taken = set(names)
        for j, name in enumerate(names):
            if counts[name] > 1:
                numbered = (f"{name}.{number}" for number in range(1, len(names) + 1))
                names[j] = next(each for each in numbered if each not in taken)
                taken.add(names[j])
        return names


class _FirstRows:
    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.numbers = list(rows)
        typical = [rows[number] for number in self.numbers[len(rows) // 2 :][:TYPICAL_ROWS]]
        is_filled = np.array([[cell is not None for cell in row] for row in typical])
        figures = np.array([list(map(is_figure, row)) for row in typical])
        words = is_filled & ~figures & [[cell not in MISSING for cell in row] for row in typical]
        self.filled = is_filled.mean(axis=0)
        self.has_figures = figures.sum(axis=0) > words.sum(axis=0)
        self.has_words = words.any(axis=0)

    def _measured(self, number: int) -> list[Cell]:
        return [cell for cell, own in zip(self.rows[number], self.has_figures, strict=True) if own]

    def is_wordy(self, number: int) -> bool:
        """Whether it has words where the patients have numbers."""
        cells = self._measured(number)
        return sum(map(is_word, cells)) > sum(map(is_figure, cells))

    def coverage(self, number: int) -> float:
        return float(self.filled @ [cell is not None for cell in self.rows[number]])

    def naming(self, number: int) -> tuple[float, float]:
        """How well it could name the columns: by its different words, and then by any cells."""
        row = self.rows[number]
        words = {cell: j for j, cell in enumerate(row) if cell is not None and not is_figure(cell)}
        return round(self.filled[list(words.values())].sum(), 6), round(self.coverage(number), 6)

    def shares_levels(self, number: int) -> bool:
        """Whether one of its words stands again below it, as a patient's arm does."""
        own = self.rows[number]
        below = (row for later, row in self.rows.items() if later > number and row != own)
        worded = [j for j, cell in enumerate(own) if is_word(cell) and not self.has_figures[j]]
        return any(row[j] == own[j] for row in below for j in worded)

    def is_heading(self, number: int) -> bool:
        """Whether it could be a second row of the header, or a row of units."""
        has_numbers = any(map(is_figure, self._measured(number)))
        return self.is_wordy(number) and not has_numbers and not self.shares_levels(number)

    def likeliest_header(self) -> int | None:
        """Of the rows down to the first that is plainly a patient's, the one with most names."""
        candidates = []
        for number, following in zip(self.numbers, [*self.numbers[1:], None], strict=True):
            is_full = self.coverage(number) >= FULL * self.filled.sum()
            is_patient = is_full and not self.is_wordy(number)
            if not (is_patient and self.shares_levels(number)):
                candidates.append(number)
            if is_patient and (following is None or not self.is_heading(following)):
                break
        if not candidates:
            return None
        best = max(candidates, key=lambda each: (self.naming(each), not self._is_title(each)))
        # Under a row of groups, a row may name only the columns that those span.
        is_wide = 2 * self.coverage(best) > self.filled.sum() or len(self.header_rows(best)) > 1
        cells = [cell for cell in self.rows[best] if cell is not None]
        return best if is_wide and 2 * sum(map(is_figure, cells)) <= len(cells) else None

    def _is_title(self, number: int) -> bool:
        """As wide as the header, but set off from it, or of the form "Study: ABC"."""
        first = str(self.rows[number][0])
        return number + 1 not in self.rows or first.endswith(":") or first.startswith("#")

    def header_rows(self, main: int) -> list[int]:
        """With the row above or below, if that names columns which this one leaves unnamed."""
        own = self.rows[main]
        counts = Counter(own)
        gaps = [j for j, cell in enumerate(own) if cell is None and self.filled[j]]
        twins = [j for j, cell in enumerate(own) if cell is not None and counts[cell] > 1]
        rows = [main]
        if (below := self.rows.get(main + 1)) and self.is_heading(main + 1):
            has_other_names = len({below[j] for j in twins}) > len({own[j] for j in twins})
            if has_other_names or any(below[j] is not None for j in gaps):
                rows.append(main + 1)
        above = self.rows.get(main - 1, [])
        is_groups = len(set(above) - {None}) > 1 and not self._is_title(main - 1)
        if is_groups and (twins or any(above[j] is not None for j in gaps)):
            rows.insert(0, main - 1)
        return rows


def first_rows(rows: Iterable[tuple[int, list[Cell]]]) -> Rows:
    """Those to seek the header in, from the numbered rows that are not empty."""
    first = {}
    for number, cells in islice(rows, FIRST_ROWS):
        first[number] = cells
        if len(first) >= FEWEST_FIRST_ROWS and len(first) * len(cells) >= FIRST_CELLS:
            break
    return first


def find_header(rows: Rows, options: ReadOptions) -> Header:
    name = options.file_name
    if absent := [number for number in options.header or [] if number not in rows]:
        raise DataError(f"header={absent[0]} is no row with text in {name!r}.")
    if len(rows) < 2:
        raise DataError(f"{name!r} has no rows of data.")
    first = _FirstRows(rows)
    if options.header:
        numbers = options.header
    elif (main := first.likeliest_header()) is not None:
        numbers = first.header_rows(main)
    else:
        raise DataError(
            f"No row at the top of {name!r} plainly names the columns. Add the names or, if a row "
            "does hold them, give its number (from 0) as header=."
        )
    main = max(reversed(numbers), key=first.naming)
    names = _names([rows[number] for number in numbers], numbers.index(main))
    end = numbers[-1] + 1
    while options.skip_rows is None and end in rows and first.is_heading(end):
        end += 1
    if units := list(range(numbers[-1] + 1, end)):
        tell(
            f"Row {listing(row + 1 for row in units)} of {name!r} has words where the patients "
            f"have numbers, and was passed over as units or labels. {skipping_advice(units)}"
        )
    return Header(main, end, names, first.has_figures, first.has_words, first.filled)


def skipping_advice(rows: list[int]) -> str:
    return (
        f"Say which rows are not patients with skip_rows={rows}, which counts from 0, or keep "
        "them all with skip_rows=[]."
    )


def _names(rows: list[list[Cell]], main: int) -> list[str | None]:
    """A column has its own name. Where two share one, each has its group's name before it."""
    texts = [[None if cell is None else as_written(stripped(cell)) for cell in row] for row in rows]
    *upper, lowest = texts
    if not upper:
        return lowest
    groups = [_spanned(row, lowest) for row in upper]
    spans = Counter(groups[-1])
    names = []
    for j, own in enumerate(lowest):
        group = groups[-1][j]
        # Under a name of its own, a column's lower cell is its unit.
        is_unit = main < len(upper) and group is not None and spans[group] == 1
        names.append(group if is_unit or own is None else own)
    counts = Counter(names)
    for j, name in enumerate(names):
        if name is not None and counts[name] > 1:
            parts = dict.fromkeys([*(row[j] for row in groups), name])
            names[j] = " ".join(part for part in parts if part is not None)
    return names


def _spanned(groups: list[str | None], lowest: list[str | None]) -> list[str | None]:
    """A group's name stands over its first column, and holds for the named ones that follow."""
    spanned = list(groups)
    for j in range(1, len(groups)):
        if groups[j] is None and lowest[j] is not None and lowest[j - 1] is not None:
            spanned[j] = spanned[j - 1]
    return spanned
