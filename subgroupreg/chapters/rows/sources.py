"""The plan's files, each read once, with their labels and checksums."""

import hashlib
import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...design.columns.levels import as_text
from ...design.columns.table import Data, Table
from ...errors import DataError, DataWarning, InputError, OptionError
from ...files.read import read
from ..plan.slips import among

_CHUNK = 2**20


def spelt(value: object) -> str:
    """A value as files of any kind agree on it: 24 for 24.0, and nothing for a blank."""
    if pd.isna(value):
        return ""
    if isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        return str(int(float(value)) if isinstance(value, float) else value)
    return as_text(value).strip()


@dataclass(frozen=True)
class Coded:
    """A column as its distinct values, and each row's place among them."""

    texts: list[str]
    codes: np.ndarray

    @property
    def is_blank(self) -> np.ndarray:
        return self.among([""])

    def among(self, texts: list[str]) -> np.ndarray:
        return np.array([text in texts for text in self.texts], bool)[self.codes]

    def present(self, rows: np.ndarray) -> list[str]:
        return [self.texts[code] for code in np.unique(self.codes[rows])]


class SourceFile:
    """A file, or a frame that stands for one."""

    def __init__(self, name: str, data: Data, checksum: str | None = None) -> None:
        self.name = name
        self.table = Table(data)
        self.labels: dict[str, str] = getattr(data, "attrs", {}).get("variable_labels") or {}
        self.is_frame = checksum is None
        self.doubts: list[str] = []
        self._checksum = checksum
        self._columns: dict[str, pd.Series] = {}
        self._coded: dict[str, Coded] = {}

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, column: str) -> bool:
        return column in self.table

    def lacks(self, column: str) -> DataError:
        return DataError(f"{self.name} has no column {column!r}. {among(column, self.table.names)}")

    def column(self, name: str) -> pd.Series:
        """Blank text is missing, as it is in SAS."""
        if name not in self._columns:
            values = self._read(name)
            if values.dtype.kind == "O":
                values = values.mask(self.coded(name).is_blank)
            self._columns[name] = values
        return self._columns[name]

    def coded(self, name: str) -> Coded:
        if name not in self._coded:
            try:
                codes, values = pd.factorize(self._read(name), use_na_sentinel=False)
            except TypeError:
                raise DataError(f"{name!r} of {self.name} holds lists, and not values.") from None
            # "Y" and "Y " are one value.
            same, texts = pd.factorize(np.array([spelt(value) for value in values], object))
            self._coded[name] = Coded(texts.tolist(), same[codes])
        return self._coded[name]

    def _read(self, name: str) -> pd.Series:
        if name not in self:
            raise self.lacks(name)
        return self.table[name]

    @property
    def checksum(self) -> str:
        """SHA-256: of the file, or of pandas' hashes of a frame's values."""
        if self._checksum is None:
            digest = hashlib.sha256()
            for name in self.table.names:
                values = pd.Series(self.table.raw(name))
                digest.update(name.encode(errors="replace"))
                digest.update(_hashes(values).tobytes())
            self._checksum = digest.hexdigest()
        return self._checksum


def _hashes(values: pd.Series) -> np.ndarray:
    try:
        return pd.util.hash_pandas_object(values, index=False).to_numpy()
    except (TypeError, UnicodeError):
        return _hashes(values.map(ascii))


class SourceFiles:
    def __init__(self, folder: Path, without_codes: Collection[str] = ()) -> None:
        """In the columns ``without_codes``, the plan says that no value stands for missing."""
        self._folder = folder
        self._without_codes = without_codes
        self._found: dict[object, SourceFile | InputError] = {}

    @property
    def all(self) -> list[SourceFile]:
        return [each for each in self._found.values() if isinstance(each, SourceFile)]

    def get(self, given: object, role: str) -> SourceFile:
        """From a path, from a table with a ``path`` and options of ``read``, or from a frame."""
        if isinstance(given, (str, os.PathLike)):
            given = {"path": given}
        is_file = isinstance(given, Mapping) and isinstance(given.get("path"), (str, os.PathLike))
        key = repr(given) if is_file else id(given)
        if key not in self._found:
            try:
                self._found[key] = (
                    self._read(**given)
                    if isinstance(given, Mapping) and is_file
                    else SourceFile(f"{role} (a frame)", given)
                )
            except InputError as error:
                self._found[key] = error
        if isinstance(found := self._found[key], InputError):
            raise found
        return found

    def _read(self, path: str | os.PathLike[str], **options: object) -> SourceFile:
        written = Path(path)
        file = self._folder / written.expanduser()
        if not file.is_file():
            beside = file.parent.iterdir() if file.parent.is_dir() else []
            names = sorted(each.name for each in beside if each.is_file())
            raise OptionError(f"There is no file {str(path)!r}. {among(file.name, names)}")
        digest = hashlib.sha256()
        try:
            with file.open("rb") as stream:
                data, doubts = self._with_doubts(file, options)
                while chunk := stream.read(_CHUNK):
                    digest.update(chunk)
        except OSError as error:
            raise DataError(f"{str(path)!r} cannot be read: {error.strerror}.") from None
        # The document goes to people who should not see this machine's folders.
        is_elsewhere = written.is_absolute() or ".." in written.parts
        name = written.name if is_elsewhere else written.as_posix()
        name += f" ({options['sheet']})" if "sheet" in options else ""
        source = SourceFile(name, data, digest.hexdigest())
        source.doubts = doubts
        return source

    def _with_doubts(self, file: Path, options: dict[str, Any]) -> tuple[pd.DataFrame, list[str]]:
        """And the warnings of its reading, which are given too."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            data = read(file, **options)
        settled = [name for name in self._without_codes if name in data]
        if settled and "missing_codes" not in options:
            return self._with_doubts(file, options | {"missing_codes": {n: [] for n in settled}})
        for each in caught:
            warnings.warn(each.message, stacklevel=1)
        return data, [str(each.message) for each in caught if each.category is DataWarning]
