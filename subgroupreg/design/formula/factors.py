"""A formula's factors as patsy takes them, and the names that they use."""

import builtins
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._notes import calling_frame, listing
from ...errors import FormulaError
from ..columns.table import Column, Table
from .expression import BUILT_IN, unboxed, undefined
from .parts import Codes, usage
from .spelling import unknown_function, unknown_name


class Frame:
    """Rows as patsy reads them: each factor's value, computed once. ``fixed`` overrides some."""

    def __init__(
        self,
        evaluate: Callable[[str, Mapping[str, Column]], Column],
        columns: Mapping[str, Column],
        rows: int,
        fixed: Mapping[str, Column] | None = None,
    ) -> None:
        self.evaluate = evaluate
        self.columns = columns
        self.rows = rows
        self._values = dict(fixed or {})

    def value(self, code: str) -> Column:
        if code not in self._values:
            self._values[code] = self.evaluate(code, self.columns)
        return self._values[code]


@dataclass(frozen=True)
class Factor:
    """patsy's factor protocol, over values that a ``Frame`` holds."""

    code: str
    origin = None

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, frame: Frame) -> Column:
        return frame.value(self.code)


def levels_of(value: Column) -> list[Hashable] | None:
    """The levels in patsy's order; None for a factor of numbers."""
    data = unboxed(value)
    if data is not value and value.levels is not None:
        return list(value.levels)
    if isinstance(dtype := getattr(data, "dtype", None), pd.CategoricalDtype):
        return list(dtype.categories)
    if (kind := np.asarray(data).dtype.kind) == "b":
        return [False, True]
    if np.ndim(data) != 1 or (data is value and kind in "iuf"):
        return None
    distinct = pd.Series(data).dropna().unique().tolist()
    try:
        return sorted(distinct)
    except TypeError:
        return sorted(distinct, key=str)


def as_term(codes: Codes) -> patsy.Term:
    return patsy.Term([Factor(code) for code in codes])


@contextmanager
def patsy_errors() -> Iterator[None]:
    """Turn patsy's complaints into ours. Values that go wrong are checked afterwards."""
    try:
        with np.errstate(all="ignore"):
            yield
    except patsy.PatsyError as error:
        place = f" at {error.origin.relevant_code()!r}" if error.origin else ""
        raise FormulaError(f"Cannot build the design{place}: {error.message}.") from None


def callers_names() -> dict[str, object]:
    frame = calling_frame()[0]
    return {**frame.f_globals, **frame.f_locals}


def resolve(
    codes: list[str], table: Table, outside: Mapping[str, object] | None = None
) -> tuple[dict[str, Column], dict[str, object]]:
    """The columns that the factors use, and the objects that they name: by default the caller's."""
    outside = {"np": np, **(callers_names() if outside is None else outside)}
    columns: dict[str, Column] = {}
    namespace: dict[str, object] = {}
    for used in map(usage, codes):
        for name in used.values:
            if name in columns:
                continue
            value = outside.get(name)
            if name in table:
                columns[name] = table[name]
            elif _has_a_value_per_row(value, len(table)):
                columns[name] = table.adopt(name, value)
            elif name == used.column or not (name in outside or _is_builtin(name)):
                raise unknown_name(name) or table.unknown(name)
            elif name in outside:
                namespace[name] = value
        for name in used.functions:
            # A stray variable named C or I must not hide patsy's function.
            if callable(outside.get(name)):
                namespace[name] = outside[name]
            elif not _is_builtin(name):
                raise unknown_function(name)
    return columns, namespace


def _is_builtin(name: str) -> bool:
    return name in BUILT_IN or hasattr(builtins, name)


def _has_a_value_per_row(value: Any, rows: int) -> bool:
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
    return isinstance(shape, tuple) and shape[:1] == (rows,)


def undefined_factors(frame: Frame, codes: Iterable[str]) -> dict[str, np.ndarray]:
    """The rows in which each factor has no value, for the factors that have such rows."""
    absent = {code: undefined(frame.value(code)) for code in codes}
    if odd := [code for code, rows in absent.items() if rows.shape != (frame.rows,)]:
        raise FormulaError(f"The terms {listing(odd)} do not give one value a row.")
    return {code: rows for code, rows in absent.items() if rows.any()}
