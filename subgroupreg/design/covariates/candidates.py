"""Candidate modifiers as numbers: a continuous value, or the place of a level."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from ...errors import FormulaError
from ..columns.levels import as_text, places_among, refuse_unseen
from ..columns.table import is_categorical
from ..formula.expression import unboxed
from ..formula.factors import Frame, levels_of
from ..formula.parts import as_code, shown, usage


@dataclass(frozen=True)
class Source:
    """One column of numbers. A candidate with missing values has a second, which marks them."""

    candidate: str
    code: str
    levels: tuple[Hashable, ...] = ()
    marks_missing: bool = False
    unordered: bool = False

    def read(self, frame: Frame) -> np.ndarray:
        values = unboxed(frame.value(self.code))
        if not self.levels:
            return np.asarray(values, float)
        places = places_among(values, self.levels)
        if (places < 0).any():
            refuse_unseen(self.candidate, values, self.levels)
        return 1.0 * places

    def value_text(self, value: float) -> str:
        return as_text(self.levels[int(value)]) if self.levels else f"{value + 0.0:.10g}"

    def condition(self, name: str, values: np.ndarray, meets: np.ndarray, cut: float) -> str:
        """In words, for the values that ``meets`` marks. A number has them past the cut."""
        inside, outside = np.unique(values[meets]), np.unique(values[~meets])
        if self.marks_missing:
            return f"{name} is {'missing' if inside[0] else 'known'}"
        if len(inside) == 1:
            return f"{name} {'is' if self.levels else '='} {self.value_text(inside[0])}"
        if self.unordered and len(outside) == 1:
            return f"{name} is not {self.value_text(outside[0])}"
        if self.unordered:
            return f"{name} is one of {', '.join(map(self.value_text, inside))}"
        return f"{name} {'>' if inside[0] > cut else '<='} {self.value_text(cut)}"


def _untransformed(code: str, fitted: Frame) -> str:
    """The column itself in place of, say, its logarithm: a rule then has the data's units."""
    used = usage(code)
    value = unboxed(fitted.value(code))
    names = [name for name in used.values if name in fitted.columns]
    if (
        used.column is not None
        or len(names) != 1
        or np.ndim(value) != 1
        or levels_of(fitted.value(code))
    ):
        return code
    column = fitted.columns[names[0]]
    if column.ndim > 1 or column.dtype.kind not in "iuf":
        return code
    steps = np.diff(np.asarray(value, float)[np.unique(column, return_index=True)[1]])
    return as_code(names[0]) if (steps > 0).all() or (steps < 0).all() else code


def sources_of(codes: list[str], fitted: Frame, marks: Mapping[str, str]) -> list[Source]:
    """``marks`` gives the column whose missing values each indicator marks."""
    codes = list(dict.fromkeys(_untransformed(code, fitted) for code in codes))
    sources = []
    names = {code: shown(code) for code in codes}
    for code, name in names.items():
        value = fitted.value(code)
        plain = unboxed(value)
        if np.ndim(plain) != 1:
            raise FormulaError(f"The candidate {name!r} has several columns; name the variable.")
        if name in marks:
            owners = [names[each] for each in codes if marks[name] in usage(each).values]
            sources.append(Source(owners[0], code, marks_missing=True))
            continue
        levels = tuple(levels_of(value) or ())
        is_ordered = len(levels) <= 2 or (is_categorical(plain) and plain.cat.ordered)
        sources.append(Source(name, code, levels, unordered=not is_ordered))
    return sources
