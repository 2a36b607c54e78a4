"""One pass over a text file, for what pandas' parser would accept without a word."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import IO

import numpy as np

from ...errors import DataError
from .dialect import Dialect

# Characters are surveyed in blocks of about this many, which fit a processor's cache.
BLOCK = 2**17
# Before version 3.1 pandas reads this many digits of a number, the zeros that lead it among them.
# A number that loses much by it has zeros at these places, with or without a sign.
PARSED_DIGITS = 17
ZEROS = range(3, 8)
_LEADING_ZERO = re.compile(r"0[0-9]")
_QUOTE, _LINE_END, _SPACE, _ZERO, _NINE = b'"\n 09'


class Survey:
    """Rows and columns count from 0."""

    def __init__(self, stream: IO[str], dialect: Dialect, file_name: str) -> None:
        self.dialect = dialect
        # Each row's number of cells.
        self.widths: list[int] = []
        # The columns in which a float would lose digits, such as a code's leading zeros.
        self.inexact: set[int] = set()
        # By column, the rows with "NA" in quotes.
        self.quoted_na: dict[int, list[int]] = defaultdict(list)
        # The rows with text after a closing quote, and those with a quote that is left open.
        self.stray_quotes: list[int] = []
        self.open_quotes: list[int] = []
        while block := stream.read(BLOCK) + stream.readline():
            if "\0" in block:
                raise DataError(f"{file_name!r} is damaged, or is not text: it holds zero bytes.")
            if not self._survey_plain(block):
                lines = io.StringIO(block)
                for line in lines:
                    self._survey_row(line, chain(lines, iter(stream.readline, "")))

    def _survey_plain(self, block: str) -> bool:
        """As ``_survey_row`` would for each row, but at once. False if that takes a closer look."""
        sep = self.dialect.sep
        if sep == " " or not sep.isascii():
            return False
        # With a line end before the first row and after the last, and room to look ahead.
        text = np.frombuffer(("\n" + block.removesuffix("\n") + "\n  ").encode(), np.uint8)
        is_border = (text == ord(sep)) | (text == _LINE_END)
        borders = np.flatnonzero(is_border)
        if self.dialect.has_quotes and '"' in block:
            is_quote = text == _QUOTE
            quotes = np.flatnonzero(is_quote)
            beside = np.r_[quotes[::2] - 1, quotes[1::2] + 1]
            if len(quotes) % 2 or '"NA"' in block or not (is_border | is_quote)[beside].all():
                return False
            is_enclosed = np.logical_xor.accumulate(is_quote)[borders]
            if (text[borders[is_enclosed]] == _LINE_END).any():
                return False
            borders = borders[~is_enclosed]
            starts = borders[:-1] + 1 + is_quote[borders[:-1] + 1]
        else:
            starts = borders[:-1] + 1
        first = text[starts]
        if (first == _SPACE).any():
            return False
        # The places among the cells at which each row starts.
        rows = np.flatnonzero(text[borders] == _LINE_END)
        self.widths += np.diff(rows).tolist()
        second = text[starts + 1]
        codes = np.flatnonzero((first == _ZERO) & (second >= _ZERO) & (second <= _NINE))
        tiny = np.flatnonzero(borders[1:] - starts > PARSED_DIGITS)
        for place in ZEROS:
            tiny = tiny[text[starts[tiny] + place] == _ZERO]
        cells = np.r_[codes, tiny]
        self.inexact.update((cells - rows[np.searchsorted(rows, cells, "right") - 1]).tolist())
        return True

    def _survey_row(self, line: str, following: Iterator[str]) -> None:
        """A cell in quotes may take in some of the following lines."""
        dialect = self.dialect
        row = len(self.widths)
        taken = []

        def feed() -> Iterator[str]:
            for each in chain([line], following):
                taken.append(each)
                yield each

        try:
            cells = next(dialect.rows(feed()), [])
        except csv.Error:  # A cell is past the csv module's limit of length.
            self.open_quotes.append(row)
            cells = []
        self.widths.append(max(len(cells), 1))
        record = "".join(taken)
        self.inexact.update(
            column
            for column, cell in enumerate(cells)
            if "0" in cell and (_LEADING_ZERO.match(cell) or _is_long_and_tiny(cell))
        )
        if not dialect.has_quotes or '"' not in record:
            return
        # Two ditto marks in a column would enclose the patients between them.
        separators = {each.count(dialect.sep) for each in taken}
        are_rows = len(taken) > 1 and len(cells) > 1 and separators == {len(cells) - 1}
        if are_rows or not dialect.is_well_quoted(record):
            is_open = len(taken) > 1 or record.count('"') % 2
            (self.open_quotes if is_open else self.stray_quotes).append(row)
        elif '"NA"' in record:
            marked = next(dialect.rows(each.replace('"NA"', '"NA?"') for each in taken))
            for column, cell in enumerate(cells):
                if cell == "NA" != marked[column]:
                    self.quoted_na[column].append(row)


def _is_long_and_tiny(cell: str) -> bool:
    return len(cell) > PARSED_DIGITS and all(cell[place] == "0" for place in ZEROS)
