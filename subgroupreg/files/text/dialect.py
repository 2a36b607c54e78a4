"""How a text file parts its cells: the separator, and whether quotes enclose them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..._notes import listing
from ...errors import DataError
from ..cells import is_figure

SEPARATORS = ("\t", ";", "|", ",", " ")
# The separator is judged by this many lines: enough for the patients' to outnumber the titles'.
SAMPLED_LINES = 60


@dataclass(frozen=True)
class Dialect:
    sep: str
    # Whether a quote at a cell's start opens it. If not, quotes are text like any other.
    has_quotes: bool = True

    def rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        quote = '"' if self.has_quotes else None
        return csv.reader(lines, delimiter=self.sep, skipinitialspace=True, quotechar=quote)

    def cells(self, line: str) -> list[str]:
        return next(self.rows([line]), [])

    def is_well_quoted(self, record: str) -> bool:
        """Whether every cell that a quote opens ends with its closing quote."""
        sep = re.escape(self.sep)
        cell = rf' *"[^"]*(?:""[^"]*)*" *?|(?! *")[^{sep}]*'
        return bool(re.fullmatch(rf"(?:(?:{cell}){sep})*(?:{cell})", record.rstrip("\r\n ")))


def find_separator(lines: list[str], file_name: str) -> str:
    """The one that cuts the most lines into equally many cells."""
    lines = [line for line in lines if line.strip()][-SAMPLED_LINES:]
    support = {}
    rows = {}
    for sep in SEPARATORS:
        if any(sep in line for line in lines):
            rows[sep] = [Dialect(sep).cells(line) for line in lines]
            widths = Counter(map(len, rows[sep]))
            width = max(widths, key=lambda each: (widths[each], each))
            if width > 1:
                support[sep] = widths[width]
    rivals = [sep for sep in support if sep != "," and support[sep] >= support.get(",", 0) - 1]
    if "," in support and any(_has_only_decimal_commas(rows[sep]) for sep in rivals):
        del support[","]
    # A space is a separator only where nothing else is.
    if len(support) > 1:
        support.pop(" ", None)
    best = [sep for sep in support if support[sep] == max(support.values())]
    if len(best) > 1:
        # Within a cell, people type commas and seldom tabs; a separator also makes more cells.
        widest = max(len(rows[sep][-1]) for sep in best)
        best = ["\t"] if "\t" in best else [sep for sep in best if len(rows[sep][-1]) == widest]
    if len(best) > 1:
        raise DataError(
            f"Each of {listing(best)} cuts {file_name!r} into a table. Say which with sep=."
        )
    return best[0] if best else ","


def _has_only_decimal_commas(rows: list[list[str]]) -> bool:
    cells = (cell for row in rows[len(rows) // 2 :] for cell in row if "," in cell)
    return all(is_figure(cell) and cell.count(",") == 1 and ":" not in cell for cell in cells)
