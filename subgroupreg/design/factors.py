"""Evaluating a formula's factors, with errors of our own."""

import builtins
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from .._notes import calling_frame
from ..errors import FormulaError
from .columns import Column, Table
from .formula import Codes, usage
from .levels import check_values


class Frame(dict[str, Column]):
    """The columns that patsy reads. ``fixed`` overrides whole factors by their code."""

    def __init__(
        self,
        columns: dict[str, Column],
        fixed: dict[str, object] | None = None,
        check: bool = False,
    ) -> None:
        super().__init__(columns)
        self.fixed = fixed or {}
        self.check = check


class Factor(patsy.EvalFactor):
    def eval(self, memorize_state: dict[str, object], data: Frame) -> Any:
        if self.code in data.fixed:
            return data.fixed[self.code]
        with self._explained(data):
            value = super().eval(memorize_state, data)
        if data.check:
            used = usage(self.code)
            check_values(used.column or self.code, self.code, unboxed(value), used.insisted)
        return value

    def memorize_chunk(self, state: dict[str, object], which_pass: int, data: Frame) -> None:
        with self._explained(data):
            super().memorize_chunk(state, which_pass, data)

    def memorize_finish(self, state: dict[str, object], which_pass: int) -> None:
        with self._explained(Frame({})):
            super().memorize_finish(state, which_pass)

    @contextmanager
    def _explained(self, data: Frame) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # The user's own code runs here, and may raise anything.
            for name in usage(self.code).values:
                if name in data:
                    check_values(name, name, data[name], False)
            raise FormulaError(
                f"Cannot evaluate the term {self.code!r}: {error.__cause__ or error}"
            ) from None


def unboxed(value: Any) -> Any:
    """The data inside C(...), or the value itself."""
    return value.data if hasattr(value, "contrast") and hasattr(value, "levels") else value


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


def resolve(codes: list[str], table: Table) -> tuple[dict[str, Column], dict[str, object]]:
    """The columns that the factors use, and the other objects that they name."""
    outside = {"np": np, **callers_names()}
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
                raise table.unknown(name)
            elif name in outside:
                namespace[name] = value
        for name in used.functions:
            # A stray variable named C or I must not hide patsy's function.
            if callable(outside.get(name)):
                namespace[name] = outside[name]
            elif not _is_builtin(name):
                raise FormulaError(f"There is no function {name!r}; NumPy's are written np.{name}.")
    return columns, namespace


def _is_builtin(name: str) -> bool:
    return name in patsy.builtins.__all__ or hasattr(builtins, name)


def _has_a_value_per_row(value: Any, rows: int) -> bool:
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
    return isinstance(shape, tuple) and shape[:1] == (rows,)
