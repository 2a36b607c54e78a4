"""Missing baseline values: a typical value in their place, and an indicator."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._notes import Note
from ...errors import DataError
from ..columns.table import Column, is_categorical, missing_rows, take
from ..formula.parts import Codes, Formula, as_code, usage


@dataclass(frozen=True)
class Filling:
    # Each baseline column's typical value, and how many of the fitted rows got it.
    typical: dict[str, object]
    counts: dict[str, int]
    # The column whose missing values each indicator marks, and the indicators that each part gains.
    marks: dict[str, str]
    shared: list[str]
    membership: list[str]

    def extend(self, formula: Formula) -> Formula:
        def terms(names: list[str]) -> tuple[Codes, ...]:
            return tuple((as_code(name),) for name in names)

        return replace(
            formula,
            shared=formula.shared + terms(self.shared),
            membership=formula.membership + terms(self.membership),
        )

    def read(self, name: str, columns: Mapping[str, Column]) -> Column:
        """A column of new rows."""
        if name in self.marks:
            return pd.Series(1.0 * missing_rows(columns[self.marks[name]]))
        return _filled(columns[name], self.typical[name]) if name in self.typical else columns[name]


def filling_note(counts: Mapping[str, int]) -> Note:
    listed = ", ".join(f"{name} {count}" for name, count in counts.items())
    return Note(f"Missing values got a typical value and an indicator: {listed}.")


def _filled(values: pd.Series, value: object) -> pd.Series:
    if not (absent := missing_rows(values)).any():
        return values
    known = values.astype(object).mask(absent, value)
    if is_categorical(values) and value in values.cat.categories:
        return known.astype(values.dtype)
    return take(known, np.arange(len(known)))


def fill(
    formula: Formula, columns: dict[str, Column], names: list[str], subject: np.ndarray | None
) -> tuple[dict[str, Column], Filling]:
    """Fill the named columns. ``subject`` is each row's patient, whose own value comes first."""
    columns = dict(columns)
    typical = {}
    counts = {}
    marks = {}
    for name in names:
        values = columns[name]
        if values.isna().all():
            raise DataError(f"{name!r} is missing in every row, so it cannot be filled.")
        if values.isna().any():
            counts[name] = int(values.isna().sum())
            if subject is not None and values.groupby(subject).nunique().max() == 1:
                values = values.groupby(subject).transform("first")
        many = values.dtype.kind in "iuf" and values.nunique() > 10
        typical[name] = values.quantile(0.5, "lower") if many else values.mode().iloc[0]
        columns[name] = _filled(values, typical[name])
        if values.isna().any():
            mark = f"{name}_missing"
            while mark in columns:
                mark += "_"
            marks[mark] = name
            columns[mark] = pd.Series(1.0 * missing_rows(values))

    def indicators(*terms: Codes) -> list[str]:
        used = {name for term in terms for code in term for name in usage(code).values}
        found: list[str] = []
        for mark in (mark for mark, name in marks.items() if name in used):
            # Columns that go missing together share an indicator.
            absent = np.column_stack([columns[each] for each in (*found, mark)])
            if np.linalg.matrix_rank(np.atleast_2d(np.cov(absent.T)), 1e-10, hermitian=True) > len(
                found
            ):
                found.append(mark)
        return found

    shared = indicators(*formula.shared, *formula.varying)
    membership = indicators(*formula.membership)
    return columns, Filling(typical, counts, marks, shared, membership)
