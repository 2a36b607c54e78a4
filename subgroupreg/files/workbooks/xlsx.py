"""What calamine does not tell of an xlsx file: how far its sheets reach, and failed formulas."""

import re
import zipfile
from xml.etree import ElementTree

from ...errors import DataError

# A row and a column, from 0.
Place = tuple[int, int]

_BOOK = "xl/workbook.xml"
_LINKS = "xl/_rels/workbook.xml.rels"
_FORMULA_OR_ERROR = re.compile(rb'[<:]f[ />]|t="e"')
# calamine holds every cell between a sheet's first and last. Its older versions end the
# process if those do not fit the memory.
MOST_SPANNED = 10**8
# A sheet's XML states its last cell, formatted or filled, within this many bytes.
FIRST_BYTES = 4000
_LAST_CELL = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]+\d+)"')
_FILLED_CELL = re.compile(rb'[<:]c r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')


def require_small_sheets(archive: zipfile.ZipFile, file_name: str) -> None:
    for part in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
            continue
        with archive.open(part) as stream:
            stated = _LAST_CELL.search(stream.read(FIRST_BYTES))
        if stated and _cells_up_to(stated[1].decode()) <= MOST_SPANNED:
            continue
        letters = b"A"
        row = 1
        for cell in _FILLED_CELL.finditer(archive.read(part)):
            letters = max(letters, cell[1], key=lambda each: (len(each), each))
            row = max(row, int(cell[2]))
        if _cells_up_to(f"{letters.decode()}{row}") > MOST_SPANNED:
            raise too_many_cells(file_name)


def _cells_up_to(reference: str) -> int:
    row, column = _place(reference)
    return (row + 1) * (column + 1)


def too_many_cells(file_name: str) -> DataError:
    return DataError(
        f"A sheet of {file_name!r} spans more than the limit of {MOST_SPANNED:,} cells. Delete any "
        "stray cell far from the table."
    )


def formula_faults(archive: zipfile.ZipFile, sheet: str) -> tuple[list[Place], list[Place]]:
    """The cells that were never calculated, and those that ended in an error other than #N/A."""
    if not {_BOOK, _LINKS} <= set(archive.namelist()):
        return [], []
    book = ElementTree.fromstring(archive.read(_BOOK))
    part = _part_of(archive, book, sheet)
    if part is None or not _FORMULA_OR_ERROR.search(archive.read(part)):
        return [], []
    values: dict[Place, str | None] = {}
    failed = []
    with archive.open(part) as stream:
        for _, row in ElementTree.iterparse(stream):
            if not row.tag.endswith("}row"):
                continue
            for cell in row.iterfind("{*}c[@r]"):
                value = cell.findtext("{*}v")
                if cell.get("t") == "e" and value != "#N/A":
                    failed.append(_place(cell.attrib["r"]))
                elif cell.find("{*}f") is not None:
                    # A formula may well give empty text.
                    has_value = value or cell.get("t") == "str"
                    values[_place(cell.attrib["r"])] = value if has_value else None
            row.clear()
    # XlsxWriter stores 0 for every formula, and asks that they be calculated on opening.
    is_stale = book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None
    if is_stale and set(values.values()) == {"0"}:
        return list(values), failed
    return [place for place, value in values.items() if value is None], failed


def _part_of(archive: zipfile.ZipFile, book: ElementTree.Element, sheet: str) -> str | None:
    """The name of a sheet's XML in the archive."""
    links = ElementTree.fromstring(archive.read(_LINKS))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in book.iterfind("{*}sheets/{*}sheet"):
        if entry.get("name") == sheet:
            target = next(targets[link] for key, link in entry.items() if key.endswith("}id"))
            part = target[1:] if target.startswith("/") else f"xl/{target}"
            return part if part in archive.namelist() else None
    return None


def _place(reference: str) -> Place:
    """Of a reference such as "AB12"."""
    letters = reference.rstrip("0123456789")
    column = 0
    for letter in letters:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :]) - 1, column - 1
