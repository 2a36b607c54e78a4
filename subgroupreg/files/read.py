"""The reader for a trial's file, whichever program wrote it."""

import gzip
import os
import zipfile
from pathlib import Path

import pandas as pd

from .._notes import listing
from .._options import choice, lists_options, whole
from ..errors import DataError, InputError, OptionError
from .labelled import read_labelled
from .limits import MOST_BYTES, require_size
from .sheets import read_sheet
from .text import read_text

_TEXT = (".csv", ".tsv", ".txt")
_SHEETS = (".xlsx", ".xlsm")
_LABELLED = (".xpt", ".sas7bdat", ".dta", ".sav", ".zsav")


@lists_options
def read(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a trial's file: csv, tsv or txt (gzipped too), xlsx, xpt, sas7bdat, dta or sav.

    Value labels become categories, declared missing codes become missing, and the columns'
    labels go to ``attrs["variable_labels"]``. All but text need the extra ``files``.

    Parameters
    ----------
    path : str or Path
    sep, decimal : str, optional
        For text, the separator and the decimal mark. By default they are found.
    encoding : str, optional
        By default it is found, or read from the file.
    header : int, optional
        The line or row, from 0, that names the columns. By default titles are passed over.
    sheet : str or int, optional
        Needed if several sheets hold a table.

    Examples
    --------
    >>> _ = (folder / "trial.csv").write_text("Trial A\\n\\narm;y\\ndrug;1,5\\nplacebo;2,25\\n")
    >>> sgr.read(folder / "trial.csv")["y"].tolist()
    [1.5, 2.25]
    """
    file = Path(path).expanduser()
    choice("decimal", decimal, (None, ".", ","))
    header = None if header is None else whole("header", header, 0)
    is_zipped = file.suffix.lower() == ".gz"
    kind = Path(file.stem if is_zipped else file.name).suffix.lower()
    if kind not in (_TEXT if is_zipped else _TEXT + _SHEETS + _LABELLED):
        known = listing(_TEXT + _SHEETS + _LABELLED, 12)
        raise DataError(f"{file.name!r} is of no kind that read knows: {known}, or gzipped text.")
    given = {"sep": sep, "decimal": decimal, "encoding": encoding, "header": header, "sheet": sheet}
    taken = ("encoding",)
    if kind in _TEXT + _SHEETS:
        taken += ("header", "decimal", "sep" if kind in _TEXT else "sheet")  # type: ignore[assignment]
    if idle := [name for name, value in given.items() if value is not None and name not in taken]:
        raise OptionError(f"{idle[0]}= does not apply to a {kind} file.")
    require_size(file.name, file.stat().st_size)
    try:
        if kind in _LABELLED:
            return read_labelled(file, kind, encoding)
        if kind in _SHEETS:
            with zipfile.ZipFile(file) as archive:
                require_size(file.name, sum(member.file_size for member in archive.infolist()))
            return read_sheet(file, sheet, header, decimal)
        with gzip.open(file) if is_zipped else file.open("rb") as stream:
            content = stream.read(MOST_BYTES + 1) if is_zipped else stream.read()
        require_size(file.name, len(content))
        return read_text(file.name, content, sep, decimal, encoding, header)
    except (InputError, ImportError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:  # Each decompressor and parser has errors of its own.
        raise DataError(f"{file.name!r} is damaged, or is not a {kind} file ({error}).") from None
