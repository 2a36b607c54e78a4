"""The reader for a trial's file, whichever program wrote it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from .._notes import listing
from .._options import lists_options
from ..errors import DataError, InputError, OptionError
from .labelled.reader import READERS, read_labelled
from .limits import require_size
from .options import ReadOptions
from .text.reader import read_text
from .workbooks.reader import WORKBOOK_STARTS, read_sheet

_TEXT = (".csv", ".tsv", ".txt")
_SHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
_KINDS = (*_TEXT, *_SHEETS, *READERS)
# The kinds of file that an option applies to, unless it applies to all.
_APPLIES_TO = {
    "sep": _TEXT,
    "decimal": _TEXT + _SHEETS,
    "header": _TEXT + _SHEETS,
    "skip_rows": _TEXT + _SHEETS,
    "sheet": (*_SHEETS, ".xpt"),
}


def kind_of(file: Path) -> str:
    """Its ending, without that of gzip; nothing if ``read`` does not know it."""
    is_zipped = file.suffix.lower() == ".gz"
    kind = Path(file.stem if is_zipped else file.name).suffix.lower()
    return kind if kind in (_TEXT if is_zipped else _KINDS) else ""


@lists_options
def read(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | Mapping[str, str] | None = None,
    encoding: str | None = None,
    header: int | Sequence[int] | None = None,
    sheet: str | int | None = None,
    skip_rows: Sequence[int] | None = None,
    missing_codes: Sequence[object] | Mapping[str, Sequence[object]] | None = None,
) -> pd.DataFrame:
    """Read a trial's file: csv, tsv or txt (gzipped too), xlsx, xls, ods, xpt, sas7bdat, dta, sav.

    Value labels become categories, declared missing codes become missing, and the columns'
    labels go to ``attrs["variable_labels"]``. All but text need the extra ``files``. What is not
    given is found from the file; a guess warns, and names the argument that settles it.

    Parameters
    ----------
    path : str or Path
    sep : str, optional
        For text, the separator.
    decimal : {".", ","} or dict, optional
        The decimal mark of numbers written as text, or a dict from some columns to theirs.
    encoding : str, optional
    header : int or list of int, optional
        The row or rows, from 0, that name the columns.
    sheet : str or int, optional
        Needed if several sheets hold a table, or a transport file has several data sets.
    skip_rows : list of int, optional
        The rows, from 0, that are not patients, such as units and totals. With ``[]``, every row
        below the header is a patient.
    missing_codes : list or dict, optional
        The texts, numbers or value labels that mean missing, or a dict from some columns to
        theirs. They replace the guesses, so with ``{"region": []}`` "NA" is a region. An empty cell
        is always missing, and so is a code that the file itself declares to be.

    Examples
    --------
    >>> _ = (folder / "trial.csv").write_text("Trial A\\n\\narm;y\\ndrug;1,5\\nplacebo;2,25\\n")
    >>> sgr.read(folder / "trial.csv")["y"].tolist()
    [1.5, 2.25]
    """
    file = Path(path).expanduser()
    if not (kind := kind_of(file)):
        known = listing(_KINDS, len(_KINDS))
        raise DataError(f"{file.name!r} is of no kind that read knows: {known}, or gzipped text.")
    given = {
        "sep": sep,
        "decimal": decimal,
        "encoding": encoding,
        "header": header,
        "sheet": sheet,
        "skip_rows": skip_rows,
        "missing_codes": missing_codes,
    }
    options = ReadOptions.checked(file.name, given)
    for name, kinds in _APPLIES_TO.items():
        if given[name] is not None and kind not in kinds:
            raise OptionError(f"{name}= does not apply to a {kind} file.")
    if not (size := file.stat().st_size):
        raise DataError(f"{file.name!r} is empty, and so has no rows of data.")
    require_size(file.name, size)
    with file.open("rb") as stream:
        if kind in _TEXT and stream.read(len(WORKBOOK_STARTS[0])) in WORKBOOK_STARTS:
            raise DataError(
                f"{file.name!r} is a workbook or a zip archive, and not text. Give a workbook a "
                "name that ends in .xlsx or .xls, and unpack an archive."
            )
    try:
        if kind in READERS:
            return read_labelled(file, kind, options)
        return read_sheet(file, options) if kind in _SHEETS else read_text(file, options)
    except (InputError, ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # Each decompressor and parser has errors of its own.
        raise DataError(f"{file.name!r} is damaged, or is not a {kind} file ({error}).") from error
