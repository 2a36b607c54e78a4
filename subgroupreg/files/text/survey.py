"""One pass over a text file, for what pandas' parser would accept without a word."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...errors import DataError
from ..cells import EXACT_DIGITS
from .dialect import Dialect

# No text holds this, so it can stand between cells that hold the separator.
_BETWEEN = "\0"
_LEADING_ZERO = re.compile("\x000[0-9]+ *(?=\x00)")
# pandas before 3.1 reads 17 digits of a number, and counts the zeros at its start among them.
_ZEROS_THAT_COST_DIGITS = "0" * (EXACT_DIGITS // 2)


@dataclass
class Survey:
    """Rows and columns count from 0."""

    # Each row's number of cells; 0 for an empty line.
    widths: list[int] = field(default_factory=list)
    with_leading_zeros: set[int] = field(default_factory=set)
    has_many_zeros: bool = False
    # By column, the rows with "NA" in quotes while another cell has none.
    quoted_na: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    # The rows with a quote that does not enclose its cell, and those where it took in more lines.
    stray_quotes: list[int] = field(default_factory=list)
    open_quotes: list[int] = field(default_factory=list)


def quotes_only_some(record: str, cells: list[str]) -> bool:
    return 0 < record.count('"') < 2 * sum(map(bool, cells))


def survey(lines: Iterator[str], dialect: Dialect, file_name: str) -> Survey:
    found = Survey()
    sep = dialect.sep
    for row, line in enumerate(lines):
        if _BETWEEN in line:
            raise DataError(
                f"{file_name!r} is damaged, or is not text: line {row + 1} holds a zero byte."
            )
        if (dialect.has_quotes and '"' in line) or " " in line:
            cells = _cells(line, lines, dialect, row, found)
            joined = _BETWEEN.join(["", *cells, ""])
        else:
            joined = _BETWEEN + line.rstrip("\r\n").replace(sep, _BETWEEN) + _BETWEEN
        found.widths.append(joined.count(_BETWEEN) - 1 if line.strip() else 0)
        for match in _LEADING_ZERO.finditer(joined):
            found.with_leading_zeros.add(joined.count(_BETWEEN, 0, match.start()))
        found.has_many_zeros |= _ZEROS_THAT_COST_DIGITS in line
    return found


def _cells(line: str, lines: Iterator[str], dialect: Dialect, row: int, found: Survey) -> list[str]:
    """Of the row that starts with this line. A cell in quotes may take in the next lines."""
    taken = [line]

    def feed() -> Iterator[str]:
        yield line
        for following in lines:
            taken.append(following)
            yield following

    try:
        cells = next(dialect.rows(feed()), [])
    except csv.Error:  # A cell is past the csv module's limit of length.
        found.open_quotes.append(row)
        return []
    record = "".join(taken)
    if not dialect.has_quotes or '"' not in record:
        return cells
    # Two ditto marks in a column would enclose the patients between them.
    are_rows = len(taken) > 1 and all(
        each.count(dialect.sep) == len(cells) - 1 > 0 for each in taken
    )
    if are_rows or not dialect.is_well_quoted(record):
        is_open = len(taken) > 1 or cells[-1].endswith(("\n", "\r")) or record.count('"') % 2
        (found.open_quotes if is_open else found.stray_quotes).append(row)
    elif '"NA"' in record and quotes_only_some(record, cells):
        marked = next(dialect.rows(each.replace('"NA"', '"NA?"') for each in taken))
        for column, cell in enumerate(cells):
            if cell == "NA" != marked[column]:
                found.quoted_na[column].append(row)
    return cells
