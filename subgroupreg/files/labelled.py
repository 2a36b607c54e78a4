"""Files of SAS, Stata and SPSS, which label their columns and values."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataError
from .limits import library, require_size

_READERS = {".xpt": "xport", ".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"}
# A transport file is made of records of this many bytes.
XPORT_RECORD = 80


def read_labelled(file: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    pyreadstat = library("pyreadstat")
    reader = getattr(pyreadstat, f"read_{_READERS[kind]}")
    if kind == ".xpt" and file.stat().st_size % XPORT_RECORD:
        raise DataError(f"{file.name!r} is damaged: it ends in the middle of a record.")
    try:
        head = reader(str(file), metadataonly=True, encoding=encoding)[1]
        require_size(file.name, 0, (head.number_rows or 0) * head.number_columns)
        frame, about = reader(str(file), encoding=encoding)
    except UnicodeDecodeError:
        raise DataError(
            f"{file.name!r} does not say how its text is encoded, and it is not UTF-8. Give "
            "encoding=, such as encoding='cp1252' for Western European Windows."
        ) from None
    if kind == ".xpt":
        _require_whole_rows(file, about, len(frame))
    for name in frame:
        if frame[name].dtype.kind == "O":
            # These programs have no missing text but the empty one.
            frame[name] = frame[name].mask(frame[name] == "")
        if labels := about.variable_value_labels.get(name):
            frame[name] = _with_value_labels(frame[name], labels)
    labels = about.column_names_to_labels
    frame.attrs["variable_labels"] = {name: text for name, text in labels.items() if text}
    return frame


def _require_whole_rows(file: Path, about: Any, rows: int) -> None:
    """The format has no count of its rows, but only blanks may follow the last."""
    content = file.read_bytes()
    start = content.find(b"HEADER RECORD*******OBS") + XPORT_RECORD
    if content[start + rows * sum(about.variable_storage_width.values()) :].strip():
        raise DataError(f"{file.name!r} is damaged: it ends in the middle of a row.")


def _with_value_labels(values: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """Categories in the order of their codes. A scale with only some values labelled stays one."""
    codes = sorted(values.dropna().unique())
    unlabelled = [code for code in codes if code not in labels]
    if 2 * len(unlabelled) >= len(codes) and values.dtype.kind in "iuf":
        return values
    texts = {
        code: labels.get(code, f"{code:g}" if isinstance(code, float) else code) for code in codes
    }
    categories = list(dict.fromkeys(texts.values()))
    return pd.Series(pd.Categorical(values.map(texts), categories), values.index)
