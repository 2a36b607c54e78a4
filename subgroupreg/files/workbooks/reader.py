"""Workbooks of Excel and LibreOffice, which calamine parses."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._notes import listing
from ...errors import DataError
from ..cells import stripped
from ..limits import library, require_size
from ..options import ReadOptions, tell
from ..table.body import Body, BodyColumn, TextColumn
from ..table.columns import as_frame, failed_formulas, file_mark
from ..table.header import FIRST_ROWS, find_header, first_rows
from ..table.patients import patient_rows
from .xlsx import formula_faults, require_small_sheets, too_many_cells

# The first bytes of a zip archive, and of Microsoft's older container.
WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_sheet(file: Path, options: ReadOptions) -> pd.DataFrame:
    calamine = library("python_calamine")
    content = file.read_bytes()
    if not content.startswith(WORKBOOK_STARTS):
        raise DataError(
            f"{file.name!r} is no workbook. If it is text, give it a name that ends in .csv; if it "
            "is a web page, open it in a spreadsheet program and save it as a workbook."
        )
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if archive:
        require_size(file.name, sum(member.file_size for member in archive.infolist()))
        require_small_sheets(archive, file.name)
    try:
        # Given a path, calamine would trust its ending.
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = _chosen_sheet(book, calamine, options)
    except calamine.CalamineError as error:
        if "EncryptedPackage".encode("utf-16-le") in content or "password" in str(error).lower():
            raise DataError(f"{file.name!r} has a password. Save a copy without one.") from None
        if "limit" in str(error):
            raise too_many_cells(file.name) from None
        raise
    if archive and sheet.merged_cell_ranges is None and _has_merged_cells(archive):
        tell(
            f"{file.name!r} has merged cells, whose value counts only for the first of them. "
            "To have it in all, save the file as .xlsx."
        )
    uncalculated, failed = formula_faults(archive, sheet.name) if archive else ([], [])
    grid = _grid(sheet, uncalculated, options)

    skipped = set(options.skip_rows or [])
    start = options.header[0] if options.header else 0
    rows = ((n, list(map(stripped, grid[n]))) for n in range(start, len(grid)) if n not in skipped)
    filled = ((n, row) for n, row in rows if any(cell is not None for cell in row))
    header = find_header(first_rows(filled), options)
    names = header.columns
    columns = {
        name: _column(cells) for name, cells in zip(names, grid[header.end :].T, strict=True)
    }
    body = Body(columns, np.arange(header.end, len(grid)))
    patients = patient_rows(body, options.decimal.get(None) or file_mark(body) or ".", options)

    def columns_of(cells: list[tuple[int, int]]) -> list[str]:
        own = sorted({column for row, column in cells if row >= header.end})
        return [names[column] for column in own if column < len(names)]

    if empty := columns_of(uncalculated):
        tell(
            f"The formulas in {listing(empty)} of {file.name!r} were never calculated, so those "
            "cells are missing. Open the file in a spreadsheet program, and save it again."
        )
    if wrong := columns_of(failed):
        tell(failed_formulas(wrong, file.name))
    return as_frame(body, patients, options)


def _chosen_sheet(book: Any, calamine: Any, options: ReadOptions) -> Any:
    """By default the only one with a table. A hidden one counts only if no other has a table."""
    if (place := options.chosen_table(book.sheet_names)) is not None:
        return book.get_sheet_by_index(place)
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    shown = [s for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    for some in (shown, sheets):
        opened = (book.get_sheet_by_name(each.name) for each in some)
        tables = [sheet for sheet in opened if _has_table(sheet)]
        if len(tables) > 1:
            names = listing((sheet.name for sheet in tables), 20)
            raise DataError(f"{options.file_name!r} has tables in {names}. Say which with sheet=.")
        if tables:
            return tables[0]
    return book.get_sheet_by_name(sheets[0].name)


def _has_table(sheet: Any) -> bool:
    rows = sheet.to_python(nrows=FIRST_ROWS)
    return sum(sum(cell != "" for cell in row) > 1 for row in rows) > 1


def _has_merged_cells(archive: zipfile.ZipFile) -> bool:
    """In LibreOffice's format, whose merged cells calamine does not report."""
    has_content = "content.xml" in archive.namelist()
    return has_content and b"covered-table-cell" in archive.read("content.xml")


def _grid(sheet: Any, uncalculated: list[tuple[int, int]], options: ReadOptions) -> np.ndarray:
    """The cells from A1 on. A merged value stands in each of its cells."""
    if sheet.end is None:
        raise DataError(f"{options.file_name!r} has no rows of data.")
    height, width = (last + 1 for last in sheet.end)
    require_size(options.file_name, 0, height * width)
    grid = np.array(sheet.to_python(skip_empty_area=False), object)
    for row, column in uncalculated:
        grid[row : row + 1, column : column + 1] = ""
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
        # A title or a note across the table stays one cell.
        if top < height and left < width and (grid[top] != "").sum() > 1:
            grid[top : bottom + 1, left : right + 1] = grid[top, left]
    return grid


def _column(cells: np.ndarray) -> BodyColumn:
    is_empty = cells == ""
    if set(map(type, cells[~is_empty])) <= {float, int}:
        return np.where(is_empty, np.nan, cells).astype(float)
    places, distinct = pd.factorize(cells)
    return TextColumn.of(distinct.tolist(), places)
