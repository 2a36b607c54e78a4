"""Delimited text, as any program or country saves it. pandas parses it, once its form is known."""

import csv
import gzip
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ..cells import EXACT_DIGITS, MISSING, Cell, is_figure, is_word, stripped
from ..limits import MOST_BYTES, require_size
from ..options import ReadOptions, tell
from ..table.body import Body, BodyColumn, TextColumn
from ..table.columns import as_frame, commonest_mark, file_mark, shown_mark
from ..table.header import TYPICAL_ROWS, Header, Rows, find_header, first_rows
from ..table.patients import patient_rows
from .dialect import SAMPLED_LINES, Dialect, find_separator
from .encoding import as_utf8, declared_encoding
from .survey import Survey

# Enough to show a byte-order mark, or UTF-16 without one.
FIRST_BYTES = 200
# Converting this many cells takes pandas as long as giving one column a dtype, by measurement.
CELLS_A_COLUMN = 100


@dataclass(frozen=True)
class _Text:
    """A file is read from the disk each time, unless it had to be unpacked or recoded."""

    content: Path | bytes
    encoding: str = "utf-8-sig"

    def binary(self) -> IO[bytes]:
        content = self.content
        return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)

    @contextmanager
    def lines(self) -> Iterator[IO[str]]:
        """Without a byte-order mark, and with one kind of line end."""
        with io.TextIOWrapper(self.binary(), self.encoding) as stream:
            if stream.read(1) != "\ufeff":
                stream.seek(0)
            yield stream


def read_text(file: Path, options: ReadOptions) -> pd.DataFrame:
    text = _Text(file)
    if file.suffix.lower() == ".gz":
        with gzip.open(file) as packed:
            content = packed.read(MOST_BYTES + 1)
        require_size(file.name, len(content))
        text = _Text(content)
    with text.binary() as stream:
        text = replace(text, encoding=declared_encoding(stream.read(FIRST_BYTES), options))
    try:
        reader = _TextReader(text, options)
    except UnicodeError:
        if options.encoding is not None:
            raise DataError(
                f"{file.name!r} is not in {options.encoding}. Give another encoding=, or none."
            ) from None
        if text.encoding != "utf-8-sig":
            raise
        with text.binary() as stream:
            lines = stream.read().splitlines(keepends=True)
        reader = _TextReader(_Text(as_utf8(lines, file.name)), options)
    try:
        return reader.frame()
    except csv.Error:
        raise DataError(
            f"A cell of {file.name!r} is past the limit of {csv.field_size_limit():,} characters."
        ) from None


class _TextReader:
    def __init__(self, text: _Text, options: ReadOptions) -> None:
        self.text = text
        self.options = options
        self.name = options.file_name
        with text.lines() as lines:
            first = list(islice(filter(str.strip, lines), SAMPLED_LINES))
        if any("\0" in line for line in first):
            raise DataError(f"{self.name!r} is damaged, or is not text: it holds zero bytes.")
        # Excel's own way to name the separator.
        hint = re.fullmatch(r"sep=(.)\s*", first[0]) if first else None
        self.has_hint = hint is not None
        sep = options.sep or (hint[1] if hint else find_separator(first, self.name))
        self.dialect, self.survey = self._surveyed(Dialect(sep))
        self.width = max(self.survey.widths, default=0)
        require_size(self.name, 0, self.width * len(self.survey.widths))
        self.quotes_only_text = self.dialect.quotes_only_text(first[1:][-TYPICAL_ROWS:])

    def _surveyed(self, dialect: Dialect) -> tuple[Dialect, Survey]:
        """Quotes are text if some enclose no cell, and the rows are even without them."""
        with self.text.lines() as lines:
            found = Survey(lines, dialect, self.name)
        if not (found.stray_quotes or found.open_quotes):
            return dialect, found
        # A file with tabs seldom has quoted cells. In any other, an open quote may be damage.
        if dialect.sep == "\t" or not found.open_quotes:
            literal = replace(dialect, has_quotes=False)
            with self.text.lines() as lines:
                other = Survey(lines, literal, self.name)
            if len({width for width in other.widths if width > 1}) == 1:
                return literal, other
        if found.open_quotes:
            raise DataError(
                f"Line {found.open_quotes[0] + 1} of {self.name!r} has a quote that its cell does "
                f"not close, or a cell of over {csv.field_size_limit():,} characters. The file is "
                "damaged, or the quote must be removed."
            )
        tell(
            f"Line {found.stray_quotes[0] + 1} of {self.name!r} has text after a cell's closing "
            "quote, so the cell was read without those quotes. Check it."
        )
        return dialect, found

    def _cells(self, row: list[str]) -> list[Cell]:
        cells = row if self.dialect.has_quotes else map(_unquoted, row)
        return [*(cell.strip() or None for cell in cells), *[None] * (self.width - len(row))]

    def _first_rows(self) -> Rows:
        options = self.options
        skipped = {*(options.skip_rows or []), *([0] * self.has_hint)}
        start = options.header[0] if options.header else 0
        with self.text.lines() as lines:
            rows = (
                (number, self._cells(row))
                for number, row in enumerate(self.dialect.rows(lines))
                if number >= start and number not in skipped and "".join(row).strip()
            )
            return first_rows(rows)

    def frame(self) -> pd.DataFrame:
        rows = self._first_rows()
        header = find_header(rows, self.options)
        sample = [row for number, row in rows.items() if number >= header.end]
        if not sample:
            raise DataError(f"{self.name!r} has no rows of data.")
        width = self.survey.widths[header.row]
        if self._has_row_names(header, sample):
            header = replace(header, names=[None, *header.names[:-1]])
            width += 1
        parsing = self._parsing(header, sample)
        del rows, sample
        body = self._body(header, parsing)
        mark = self.options.decimal.get(None) or file_mark(body) or "."
        patients = patient_rows(body, mark, self.options)
        self._require_even_rows(header, width, body.rows[patients])
        return as_frame(body, patients, self.options)

    def _has_row_names(self, header: Header, sample: list[list[Cell]]) -> bool:
        """R's write.table names each row, and gives those names no cell in the header."""
        widths = set(self.survey.widths[header.end :]) - {1}
        if widths != {self.width} or self.survey.widths[header.row] != self.width - 1:
            return False
        last = [row[-1] for row in sample]
        # An unquoted decimal comma would add a cell to each row too.
        may_be_decimals = self.dialect.sep == "," and all(str(cell).isdigit() for cell in last)
        is_named = len({row[0] for row in sample}) == len(sample) and 2 * last.count(None) < len(
            last
        )
        return is_named and (self.quotes_only_text or not may_be_decimals)

    def _parsing(self, header: Header, sample: list[list[Cell]]) -> "_Parsing":
        """pandas is left the columns whose first cells are plain numbers."""
        options = self.options
        columns = list(zip(*sample[:TYPICAL_ROWS], strict=True))
        shown = commonest_mark(map(shown_mark, columns))
        is_comma_separated = self.dialect.sep == ","
        mark = "." if is_comma_separated else options.decimal.get(None) or shown or "."
        numbers = [
            j
            for j, name in enumerate(header.columns)
            if not header.has_words[j]
            and j not in self.survey.inexact
            and not (self.quotes_only_text and j in self.survey.quoted_na)
            and (options.decimal_of(name) or shown or mark) == mark
            and options.missing_codes_of(name) is None
        ]
        missing = {
            word for row in sample for word in set(row).intersection(MISSING)
            if any(row[j] == word for j in numbers)
        }  # fmt: skip
        is_certain = is_comma_separated or shown is not None or None in options.decimal
        return _Parsing(numbers, mark, shown, is_certain, missing)

    def _body(self, header: Header, parsing: "_Parsing") -> Body:
        texts = sorted(set(range(self.width)) - set(parsing.numbers))
        parsed = self._parse(header, parsing.numbers, texts, parsing)
        # A later cell may be text or a long code, and without a known mark 1.234 is unclear.
        again = [
            j
            for j in parsing.numbers
            if not _are_plain_numbers(parsed[j], "if" if parsing.is_mark_certain else "i")
        ]
        if again:
            parsed |= self._parse(header, [], again, parsing)
        names = header.columns
        quoted_na = {names[j]: rows for j, rows in self.survey.quoted_na.items()}
        return Body(
            columns={name: parsed[j] for j, name in enumerate(names)},
            rows=np.arange(header.end, len(self.survey.widths)),
            shown_mark=parsing.shown_mark,
            is_comma_separated=self.dialect.sep == ",",
            has_missing_word="NA" in parsing.missing,
            quoted_na=quoted_na if self.quotes_only_text else None,
        )

    def _parse(
        self, header: Header, numbers: list[int], texts: list[int], parsing: "_Parsing"
    ) -> dict[int, BodyColumn]:
        dialect = self.dialect
        is_even = set(self.survey.widths[header.end :]) == {self.width}
        missing = ["", *parsing.missing]
        # A dtype costs pandas time for every column of the file, and a converter for each cell.
        is_little_text = len(texts) * len(self.survey.widths) <= CELLS_A_COLUMN * self.width
        as_text: dict[str, object] = (
            {"converters": dict.fromkeys(texts, str)}
            if is_little_text
            else {"dtype": dict.fromkeys(texts, object)}
        )
        with self.text.lines() as lines, warnings.catch_warnings():
            # A column of mixed types is read again, as text.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            # pandas' own skipping of rows does not follow quotes as its parsing does.
            for _ in islice(dialect.rows(iter(lines.readline, "")), header.end):
                pass
            frame = pd.read_csv(
                lines,
                sep=dialect.sep,
                quoting=csv.QUOTE_MINIMAL if dialect.has_quotes else csv.QUOTE_NONE,
                skipinitialspace=True,
                skip_blank_lines=False,
                names=range(self.width),
                usecols=texts if is_even and not numbers else None,
                **as_text,
                decimal=parsing.mark,
                keep_default_na=False,
                na_values=dict.fromkeys(numbers, missing) if texts and parsing.missing else missing,
            )
        if len(frame) != len(self.survey.widths) - header.end:
            raise DataError(f"The rows of {self.name!r} cannot be told apart. Check its quotes.")
        arrays = {j: values.to_numpy() for j, values in frame.items()}
        columns: dict[int, BodyColumn] = {j: arrays[j] for j in numbers}
        for j in texts:
            places, cells = pd.factorize(arrays[j])
            distinct = cells.tolist() if dialect.has_quotes else list(map(_unquoted, cells))
            columns[j] = TextColumn.of(distinct, places)
        return columns

    def _require_even_rows(self, header: Header, width: int, patients: np.ndarray) -> None:
        """A row that is cut short, or has a stray separator, would shift its values."""
        widths = np.array(self.survey.widths)[patients]
        if not (uneven := set(patients[widths != width].tolist())):
            return
        with self.text.lines() as lines:
            for number, row in enumerate(self.dialect.rows(lines)):
                if number in uneven and not _is_in_place(list(map(stripped, row)), header, width):
                    raise DataError(
                        f"Line {number + 1} of {self.name!r} has {len(row)} cells, where the "
                        f"header has {width}. A cell is missing or holds an unquoted "
                        f"{self.dialect.sep!r}, the file is cut short, or sep= is another. Mend "
                        f"the line or, if it is no patient, give skip_rows=[{number}]."
                    )


@dataclass(frozen=True)
class _Parsing:
    # The columns that pandas reads as numbers, and with which decimal mark.
    numbers: list[int]
    mark: str
    shown_mark: str | None
    is_mark_certain: bool
    # The words for missing that stand among the first numbers. Each costs pandas time.
    missing: set[Cell]


def _unquoted(cell: str) -> str:
    """Where quotes are text, a pair around a whole cell still is not."""
    return cell[1:-1] if re.fullmatch(r'"[^"]*"', cell) else cell


def _are_plain_numbers(values: Any, kinds: str) -> bool:
    if values.dtype.kind not in kinds:
        return False
    return not np.fmax.reduce(values) >= 10**EXACT_DIGITS


def _is_in_place(cells: list[Cell], header: Header, width: int) -> bool:
    """Whether a row with too few or too many cells still has each under its own name."""
    named = max(j + 1 for j, name in enumerate(header.names) if name is not None)
    if len(cells) < named:
        # Some programs leave out the empty cells at a row's end, such as those for comments.
        lacking = slice(len(cells), named)
        are_comments = (header.filled[lacking] < 0.5) & ~header.has_figures[lacking]
        if cells[-1] is None or not are_comments.all():
            return False
    elif not (beyond := [cell for cell in cells[named:] if cell is not None]):
        return True
    elif len(cells) > width and (any(map(is_figure, beyond)) or not header.has_figures[named - 1]):
        # Only words after a last column of numbers are surely remarks.
        return False
    measured = zip(cells[:named], header.has_figures, strict=False)
    return not any(is_word(cell) for cell, has_figures in measured if has_figures)
