"""Files of SAS, Stata and SPSS, which pyreadstat parses."""

import codecs
import re
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, OptionError
from ..limits import library, require_size
from ..options import ReadOptions
from .times import read_with_times
from .transport import one_data_set, require_whole_rows
from .value_labels import ValueLabels

READERS = {".xpt": "xport", ".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}
# Python's names for encodings that iconv, which pyreadstat uses, spells otherwise.
_ICONV = {"mac-roman": "macintosh", "utf-8-sig": "utf-8", "shift-jis": "shift_jis"}
# SAS shortens a number by dropping its last bytes. At most 12 of the rest's bits are not digits.
DOUBLE_BYTES = 8
SIGN_AND_EXPONENT_BITS = 12


def read_labelled(file: Path, kind: str, options: ReadOptions) -> pd.DataFrame:
    if kind != ".xpt":
        return _read(file, kind, options)[0]
    content = one_data_set(file.read_bytes(), options)
    if len(content) == file.stat().st_size:
        frame, about = _read(file, kind, options)
    else:
        with tempfile.TemporaryDirectory() as folder:
            (alone := Path(folder) / "chosen.xpt").write_bytes(content)
            frame, about = _read(alone, kind, options)
    require_whole_rows(content, len(frame) * sum(about.variable_storage_width.values()), file.name)
    return frame


def _read(file: Path, kind: str, options: ReadOptions) -> tuple[pd.DataFrame, Any]:
    pyreadstat = library("pyreadstat")
    name = options.file_name
    encoding = options.encoding and _iconv_name(options.encoding)
    read = partial(getattr(pyreadstat, f"read_{READERS[kind]}"), str(file), encoding=encoding)
    try:
        about = read(metadataonly=True)[1]
        require_size(name, 0, (about.number_rows or 0) * about.number_columns)
        frame, about = read_with_times(read, kind, name)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if encoding and "unsupported character set" in str(error):
            raise OptionError(f"encoding={options.encoding!r} is not known.") from None
        if isinstance(error, UnicodeDecodeError) or re.search("encoding|character set", str(error)):
            raise DataError(
                f"The text of {name!r} is not in {encoding or 'the encoding that was expected'}. "
                "Give its encoding=, such as encoding='cp1252' for Western European Windows."
            ) from None
        raise
    options.require_columns(list(frame))
    value_labels = ValueLabels(options)
    columns = {}
    for column, values in frame.items():
        if values.dtype.kind == "O":
            # These programs have no missing text but the empty one.
            values = values.mask(values == "")
        elif about.readstat_variable_types[column] == "float":
            values = _from_single_precision(values)
        elif kind in (".xpt", ".sas7bdat") and values.dtype.kind == "f":
            values = _from_shortened(values, about.variable_storage_width[column])
        labels = about.variable_value_labels.get(column, {})
        columns[column] = value_labels.applied(column, values, labels)
    value_labels.report()
    frame = pd.DataFrame(columns)
    labels = about.column_names_to_labels
    frame.attrs["variable_labels"] = {column: text for column, text in labels.items() if text}
    return frame, about


def _iconv_name(encoding: str) -> str:
    with suppress(LookupError):
        encoding = codecs.lookup(encoding).name.replace("_", "-").replace("iso8859", "iso-8859")
    return _ICONV.get(encoding, encoding)


def _from_single_precision(values: pd.Series) -> pd.Series:
    """The numbers that were typed. Widened as it stands, 0.7 would fall under a cut at 0.7."""
    distinct, places = np.unique(values.to_numpy(np.float32), return_inverse=True)
    return pd.Series(distinct.astype(str).astype(float)[places], values.index)


def _from_shortened(values: pd.Series, width: int) -> pd.Series:
    """The same for SAS, which holds 0.7 in four bytes as 0.6999998."""
    if not 0 < width < DOUBLE_BYTES:
        return values
    precision = 2.0 ** (SIGN_AND_EXPONENT_BITS - 8 * width)
    digits = int(-np.log10(2 * precision))
    typed = values.map(lambda value: float(f"{value:.{digits}g}"))
    is_within_precision = (typed - values).abs() <= precision * values.abs()
    return typed.where(is_within_precision & (values % 1 != 0), values)
