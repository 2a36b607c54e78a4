"""SAS transport files, which may hold several data sets and do not count their rows (TS-140)."""

import re

from ..._notes import listing
from ...errors import DataError
from ..options import ReadOptions

# The file is made of records of this many bytes, and the first three describe the library.
RECORD = 80
LIBRARY = 3 * RECORD
# A data set's name stands this far from its start. Its length is by the version's mark.
NAME_AT = 2 * RECORD + 8
NAME_LENGTH = {b"MEMBER ": 8, b"MEMBV8 ": 32}
_START = re.compile(rb"HEADER RECORD\*{7}(MEMBER |MEMBV8 |LIBRARY|LIBV8  ) HEADER RECORD!{7}")


def one_data_set(content: bytes, options: ReadOptions) -> bytes:
    """A transport file that holds only the chosen one."""
    name = options.file_name
    if content.startswith(b"**COMPRESSED**"):
        raise DataError(
            f"{name!r} was written by PROC CPORT, which only SAS can read. Write it with the XPORT "
            "engine, or as a sas7bdat file."
        )
    starts = [match for match in _START.finditer(content) if match.start() % RECORD == 0]
    ends = [*(match.start() for match in starts[1:]), len(content)]
    names = []
    parts = []
    for match, end in zip(starts, ends, strict=False):
        if match[1] in NAME_LENGTH:
            at = match.start() + NAME_AT
            names.append(content[at : at + NAME_LENGTH[match[1]]].decode("latin-1").strip())
            parts.append(slice(match.start(), end))
    if not names:
        raise DataError(f"{name!r} is damaged, or is not a transport file: it has no data set.")
    if len(content) % RECORD:
        raise DataError(f"{name!r} is damaged: it ends in the middle of a record.")
    place = options.chosen_table(names)
    if place is None and len(names) > 1:
        raise DataError(f"{name!r} has the data sets {listing(names, 20)}. Say which with sheet=.")
    return content[:LIBRARY] + content[parts[place or 0]]


def require_whole_rows(content: bytes, size_of_rows: int, file_name: str) -> None:
    """Only blanks may follow the last row."""
    start = content.find(b"HEADER RECORD*******OBS") + RECORD
    if content[start + size_of_rows :].strip():
        raise DataError(f"{file_name!r} is damaged: it ends in the middle of a row.")
