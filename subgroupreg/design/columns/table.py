"""Reading columns from the containers and dtypes that people have."""

import difflib
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._notes import listing
from ...errors import DataError, FormulaError

# A column, or a block of them that a formula takes as one name.
Column = Any
# A pandas or Polars frame, or a mapping of arrays.
Data = Any

# What pandas' read_sas gives for a zero in a transport file: the least IBM float, 16 ** -65.
XPORT_ZERO = 16.0**-65
FLOAT32_DIGITS = 7


class Table:
    """A read-only view of a DataFrame, a Polars frame or a mapping of arrays."""

    def __init__(self, data: Data) -> None:
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = pd.DataFrame(data)
        elif isinstance(data, pd.Series):
            data = data.to_frame().T.infer_objects()
        elif hasattr(data, "column_names") and hasattr(data, "to_pandas"):
            data = data.to_pandas()
        self._data = data
        if isinstance(data, pd.DataFrame):
            self.names = list(data.columns)
            self.index = data.index
        elif hasattr(data, "get_column"):
            self.names = list(data.columns)
            self.index = pd.RangeIndex(data.height)
        elif isinstance(data, Mapping):
            self.names = list(data)
            self.index = _index_of(data)
        else:
            raise DataError(
                "The data must be a pandas or Polars DataFrame or a dict of arrays, "
                f"not {type(data).__name__}."
            )
        # A name that is not text, such as 0, is written as text.
        self._known = {str(name): name for name in self.names}
        self._known |= {name: name for name in self.names if isinstance(name, str)}
        self.names = [str(name) for name in self.names]

    def __contains__(self, name: object) -> bool:
        return name in self._known

    def offers(self, name: str) -> bool:
        """Whether it is a column or a level of the index."""
        return name in self or name in self.index.names

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, name: str) -> Column:
        if name not in self:
            raise self.unknown(name)
        values = self._data[self._known[name]]
        if isinstance(self._data, pd.DataFrame) and values.ndim > 1:
            raise DataError(f"The data have more than one column named {name!r}; rename them.")
        return self.adopt(name, values)

    def raw(self, name: str) -> Column:
        """A column for a quick look, which pandas need not copy."""
        is_single = isinstance(self._data, pd.DataFrame) and self.names.count(name) == 1
        return self._data[self._known[name]].array if is_single else self[name]

    def adopt(self, name: str, values: Column) -> Column:
        """A private copy of one value per row, in plain dtypes."""
        if isinstance(values, (pd.Series, pd.DataFrame)) and not values.index.equals(self.index):
            raise DataError(f"The index of {name!r} differs from the data's; align them first.")
        if hasattr(values, "null_count") and hasattr(values, "to_numpy"):
            order = getattr(getattr(values, "dtype", None), "categories", None)
            values = np.asarray(values)
            if order is not None and type(order).__name__ == "Series":
                values = pd.Categorical(values, list(order))
        if np.ndim(values) == 0:
            values = [values] * len(self)
        if len(values) != len(self):
            raise DataError(
                f"{name!r} has {len(values)} values, but the data have {len(self)} rows."
            )
        if np.ndim(values) > 1:
            frame = isinstance(values, pd.DataFrame)
            return values.reset_index(drop=True) if frame else np.array(values)
        column = pd.Series(values, copy=True)
        column.index = pd.RangeIndex(len(column))
        return plain(column)

    def unknown(self, name: str) -> FormulaError:
        names = self.names
        folded = {known.casefold(): known for known in names}
        near = [folded[m] for m in difflib.get_close_matches(str(name).casefold(), folded, 1)]
        near = [known for known in names if known.startswith((f"{name}.", f"{name}-"))] or near
        if not near:
            return FormulaError(f"There is no column {name!r}; the data have {listing(names, 12)}.")
        written = "" if near[0].isidentifier() else f" In a formula, write Q({near[0]!r})."
        return FormulaError(f"There is no column {name!r}. Did you mean {near[0]!r}?{written}")


def _index_of(data: Mapping[str, Column]) -> pd.Index:
    for values in data.values():
        if isinstance(values, pd.Series):
            return values.index
    lengths = [len(v) for v in data.values() if hasattr(v, "__len__") and np.ndim(v)]
    return pd.RangeIndex(max(lengths, default=min(len(data), 1)))


def plain(values: pd.Series) -> pd.Series:
    """The same values as float64, int64, bool, Categorical, times or objects."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mM":
        return values
    missing = values.isna().to_numpy()
    if dtype.kind == "f" or (dtype.kind in "iu" and missing.any()):
        numbers = values.to_numpy(float, na_value=np.nan)
        if dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4:
            numbers = _as_typed(numbers)
        return pd.Series(np.where(numbers == XPORT_ZERO, 0, numbers))
    if dtype.kind in "iu":
        # Narrow integers would overflow in a term such as I(age**2).
        return pd.Series(values.to_numpy(float if values.max() >= 2**63 else np.int64))
    if dtype.kind == "b" and not missing.any():
        return pd.Series(values.to_numpy(bool))
    objects = np.array(values.astype(object), dtype=object)
    objects[missing] = None
    kinds = set(map(type, objects[~missing]))
    if kinds and kinds <= {bool, np.bool_} and not missing.any():
        return pd.Series(objects.astype(bool))
    if kinds and not kinds <= {bool, np.bool_} and all(_is_number(kind) for kind in kinds):
        whole = all(issubclass(kind, (int, np.integer)) for kind in kinds) and not missing.any()
        return pd.Series(objects.astype(np.int64 if whole and max(objects) < 2**63 else float))
    return pd.Series(objects, dtype=object)


def _as_typed(numbers: np.ndarray) -> np.ndarray:
    """Single precision holds 5.4 as 5.4000001, which a rule such as ``x > 5.4`` would misplace."""
    with np.errstate(all="ignore"):
        scale = 10 ** (FLOAT32_DIGITS - 1 - np.floor(np.log10(np.abs(numbers))))
        typed = np.round(numbers * scale) / scale
        return np.where(typed.astype(np.float32) == numbers, typed, numbers)


def _is_number(kind: type) -> bool:
    return issubclass(kind, (Real, Decimal, np.bool_))


def missing_rows(values: Column) -> np.ndarray:
    # A block's missing values matter only if a term shows them, which is checked later.
    return values.isna().to_numpy() if values.ndim == 1 else np.zeros(len(values), bool)


def take(values: Column, rows: np.ndarray) -> Column:
    """The given rows, in the dtype that they would have had alone."""
    if isinstance(values, np.ndarray):
        return values[rows]
    if len(rows) < len(values):
        values = values.iloc[rows].reset_index(drop=True)
    if values.ndim > 1:
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    return plain(values) if values.dtype == object else values


def is_text(values: Column) -> bool:
    return values.ndim == 1 and values.dtype == object


def is_categorical(values: Column) -> bool:
    return values.ndim == 1 and isinstance(values.dtype, pd.CategoricalDtype)


def pick(values: Column, rows: np.ndarray) -> Column:
    """The given rows, in any order, with the dtype and levels of the whole column."""
    return (
        values[rows] if isinstance(values, np.ndarray) else values.iloc[rows].reset_index(drop=True)
    )


def same_values(first: Column, second: Column) -> bool:
    first = np.asarray(first)
    second = np.asarray(second)
    if first.shape != second.shape:
        return False
    if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
        size = np.abs(second[np.isfinite(second)].astype(float)).max(initial=0)
        return bool(np.allclose(first, second, 1e-9, 1e-12 * size, equal_nan=True))
    absent = pd.isna(first)
    return bool(
        (absent == pd.isna(second)).all()
        and (first[~absent].astype(object) == second[~absent].astype(object)).all()
    )
