"""How a text file parts its cells: the separator, and whether quotes enclose them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..._notes import listing
from ...errors import DataError
from ..cells import is_figure, is_word

SEPARATORS = ("\t", ";", "|", ",", " ")
# The separator is judged by this many lines: enough for the patients' to outnumber the titles'.
SAMPLED_LINES = 200
# Whether commas are decimal marks is judged by this many.
COMMA_LINES = 5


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

    def quotes_only_text(self, lines: list[str]) -> bool:
        """Whether every word is in quotes, and numbers are not, as R writes them."""
        if not (self.has_quotes and any('"' in line for line in lines)):
            return False
        outside = ("".join(line.split('"')[::2]) for line in lines)
        bare = {cell.strip() for line in outside for cell in line.split(self.sep)} - {""}
        return bool(bare) and not any(map(is_word, bare - {"TRUE", "FALSE", "True", "False"}))

    def is_well_quoted(self, record: str) -> bool:
        """Whether every cell that a quote opens ends with its closing quote."""
        sep = re.escape(self.sep)
        cell = rf' *"[^"]*(?:""[^"]*)*" *?|(?! *")[^{sep}]*'
        return bool(re.fullmatch(rf"(?:(?:{cell}){sep})*(?:{cell})", record.rstrip("\r\n ")))


def find_separator(lines: list[str], file_name: str) -> str:
    """The one that cuts the most lines into equally many cells."""
    # Nothing in quotes is a separator, and a run of spaces is one.
    bare = ["q".join(line.split('"')[::2]).strip("\n ") for line in lines]
    bare = [re.sub("  +", " ", line) for line in bare]
    support = {}
    widths = {}
    for sep in SEPARATORS:
        counts = Counter(line.count(sep) + 1 for line in bare)
        widths[sep] = max(counts, key=lambda each: (counts[each], each), default=1)
        if widths[sep] > 1:
            support[sep] = counts[widths[sep]]
    rivals = [sep for sep in support if sep != "," and support[sep] >= support.get(",", 0) - 1]
    if "," in support and any(_has_only_decimal_commas(bare, sep) for sep in rivals):
        del support[","]
    # A space is a separator only where nothing else is.
    if len(support) > 1:
        support.pop(" ", None)
    best = [sep for sep in support if support[sep] == max(support.values())]
    if len(best) > 1:
        # Within a cell, people type commas and seldom tabs; a separator also makes more cells.
        widest = max(widths[sep] for sep in best)
        best = ["\t"] if "\t" in best else [sep for sep in best if widths[sep] == widest]
    if len(best) > 1:
        raise DataError(
            f"Each of {listing(best)} cuts {file_name!r} into a table. Say which with sep=."
        )
    return best[0] if best else ","


def _has_only_decimal_commas(lines: list[str], sep: str) -> bool:
    later = lines[len(lines) // 2 :][:COMMA_LINES]
    cells = (cell for line in later for cell in line.split(sep) if "," in cell)
    return all(is_figure(cell) and cell.count(",") == 1 and ":" not in cell for cell in cells)
