"""Delimited text, as any program or country saves it."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from .._notes import doubt, listing, warn
from ..errors import DataError, DataWarning, OptionError
from .grid import FIRST_ROWS, as_frame
from .limits import require_size

SEPARATORS = ("\t", ";", "|", ",", " ")
# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip


def read_text(
    name: str,
    content: bytes,
    sep: str | None,
    decimal: str | None,
    encoding: str | None,
    header: int | None,
) -> pd.DataFrame:
    text = _decoded(name, content, encoding)
    if "\0" in text:
        raise DataError(f"{name!r} is damaged, or is not text: it holds zero bytes.")
    if hint := re.match(r"sep=(.)\r?\n", text):
        # Excel's own way to name the separator.
        sep = sep or hint[1]
        text = text[hint.end(1) :]
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise OptionError(f"sep must be one character, not {sep!r}.")
    sep = sep or _separator(name, text)
    rows = {line: row for line, row in enumerate(_rows(text, sep)) if any(map(str.strip, row))}
    width = max(map(len, rows.values()), default=0)
    require_size(name, 0, width * len(rows))
    padded = (row + [""] * (width - len(row)) for row in rows.values())
    cells = [[cell.strip() or np.nan for cell in row] for row in padded]
    grid = pd.DataFrame(cells, list(rows), dtype=object)
    if decimal is None and sep == "," and not re.search(r'"[-+]?[\d. ]*\d,\d+"', text):
        # Outside quotes, a comma cannot be both the separator and a decimal mark.
        decimal = "."
    frame = as_frame(name, grid, header, decimal)
    _require_even_rows(name, dict(list(rows.items())[-len(frame) - 1 :]), sep)
    return frame


def _decoded(name: str, content: bytes, encoding: str | None) -> str:
    found = next((each for mark, each in _MARKS.items() if content.startswith(mark)), "utf-8")
    if found == "utf-8" and content[:200].count(0) > len(content[:200]) / 3:
        found = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding or found).removeprefix("\ufeff")
    except LookupError:
        raise OptionError(f"encoding={encoding!r} is not known.") from None
    except UnicodeDecodeError:
        if encoding or found != "utf-8":
            raise DataError(f"{name!r} is damaged, or not in {encoding or found}.") from None
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        raise DataError(f"{name!r} is neither UTF-8 nor cp1252. Give its encoding=.") from None
    # Western languages seldom have three accented letters in a row; other alphabets always do.
    if re.search(r"[^\x00-\x7f]{3}", text):
        message = f"{name!r} is not UTF-8, and reads oddly as cp1252. Give its encoding=."
        warn([doubt(DataWarning, message)])
    return text


def _rows(text: str, sep: str) -> Iterator[list[str]]:
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=sep, skipinitialspace=True, strict=True
    )


def _separator(name: str, text: str) -> str:
    """The one that cuts the most lines into equally many cells."""
    support: dict[str, int] = {}
    for sep in SEPARATORS:
        try:
            widths = [len(row) for row in islice(_rows(text, sep), FIRST_ROWS) if row]
        except csv.Error:
            continue
        width, lines = max(Counter(widths).items(), key=lambda each: each[::-1], default=(0, 0))
        # A space is a separator only where nothing else is.
        if width > 1 and not (sep == " " and support):
            support[sep] = lines
    best = [sep for sep in support if support[sep] == max(support.values())]
    if len(best) > 1:
        raise DataError(f"Each of {listing(best)} cuts {name!r} into a table. Say which with sep=.")
    return best[0] if best else ","


def _require_even_rows(name: str, rows: dict[int, list[str]], sep: str) -> None:
    """A row that is cut short, or has a stray separator, would shift its values."""
    header, *_ = rows.values()
    named = max(j + 1 for j, cell in enumerate(header) if cell.strip())
    for line, row in rows.items():
        if len(row) < named or any(map(str.strip, row[named:])):
            raise DataError(
                f"Line {line + 1} of {name!r} has {len(row)} cells, where the header has {named}. "
                f"The file is damaged, a cell holds an unquoted {sep!r}, or sep= is another."
            )
