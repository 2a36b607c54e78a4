"""Excel's workbooks."""

from pathlib import Path

import numpy as np
import pandas as pd

from .._notes import listing
from ..errors import DataError, OptionError
from .grid import as_frame
from .limits import library, require_size


def read_sheet(
    file: Path, sheet: str | int | None, header: int | None, decimal: str | None
) -> pd.DataFrame:
    library("openpyxl")
    with pd.ExcelFile(file, engine="openpyxl") as book:
        names = book.sheet_names
        if sheet is not None and sheet not in (*names, *range(len(names))):
            raise OptionError(f"sheet={sheet!r} is not in {file.name!r}: {listing(names, 20)}.")
        grids = {}
        for name in names if sheet is None else [names[sheet] if isinstance(sheet, int) else sheet]:
            cells = book.book[name]
            require_size(file.name, 0, (cells.max_row or 0) * (cells.max_column or 0))
            grid = pd.read_excel(book, name, header=None, dtype=object, keep_default_na=False)
            grids[name] = grid.map(_stripped).astype(object)
    tables = [name for name, grid in grids.items() if (grid.count(axis=1) > 1).sum() > 1]
    if len(tables) > 1:
        raise DataError(
            f"{file.name!r} has tables in {listing(tables, 20)}. Say which with sheet=."
        )
    return as_frame(file.name, grids[(tables or list(grids))[0]], header, decimal)


def _stripped(cell: object) -> object:
    return cell.strip() or np.nan if isinstance(cell, str) else cell
