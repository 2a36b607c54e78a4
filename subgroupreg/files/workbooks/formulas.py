"""The formulas of an xlsx file that have no value. calamine gives them as empty cells."""

import re
import zipfile
from xml.etree import ElementTree

# A row and a column, from 0.
Place = tuple[int, int]

_BOOK = "xl/workbook.xml"
_LINKS = "xl/_rels/workbook.xml.rels"
_FORMULA_OR_ERROR = re.compile(rb'[<:]f[ />]|t="e"')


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
