"""Candidate modifiers as numbers: a measurement, a rank of ordered levels, or an indicator."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import FormulaError
from .columns import is_categorical
from .expression import unboxed
from .factors import Frame, levels_of
from .formula import as_code, shown, usage
from .levels import as_text


@dataclass(frozen=True)
class Source:
    """One column of numbers. A candidate with levels, or with gaps, has several."""

    candidate: str
    code: str
    # With one level it is that level's indicator, and with several their rank.
    levels: tuple[Hashable, ...] = ()
    marks_gaps: bool = False

    def read(self, frame: Frame) -> np.ndarray:
        values = unboxed(frame.value(self.code))
        if not self.levels:
            return np.asarray(values, float)
        places = pd.Index(self.levels, dtype=object).get_indexer(np.asarray(values, object))
        return 1.0 * places + (len(self.levels) == 1)

    def value_text(self, value: float) -> str:
        return as_text(self.levels[int(value)]) if self.levels else f"{value + 0.0:.10g}"

    def condition(self, cut: float, above: bool, values: np.ndarray) -> str:
        """In words, for the fitted ``values`` that lie above the cut, or not."""
        name = self.candidate
        if self.marks_gaps:
            return f"{name} is {'missing' if above else 'known'}"
        if len(self.levels) == 1:
            return f"{name} is {'' if above else 'not '}{as_text(self.levels[0])}"
        if len(held := np.unique(values[(values > cut) == above])) == 1:
            return f"{name} {'is' if self.levels else '='} {self.value_text(held[0])}"
        return f"{name} {'>' if above else '<='} {self.value_text(cut)}"


def _untransformed(code: str, fitted: Frame) -> str:
    """The column itself in place of, say, its logarithm: a rule then has the data's units."""
    used, value = usage(code), unboxed(fitted.value(code))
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
    """``marks`` gives the column whose gaps each indicator marks."""
    codes = list(dict.fromkeys(_untransformed(code, fitted) for code in codes))
    sources, names = [], {code: shown(code) for code in codes}
    for code, name in names.items():
        value = fitted.value(code)
        plain = unboxed(value)
        if np.ndim(plain) != 1:
            raise FormulaError(f"The candidate {name!r} has several columns; name the variable.")
        if name in marks:
            owners = [names[each] for each in codes if marks[name] in usage(each).values]
            sources.append(Source(owners[0], code, marks_gaps=True))
            continue
        levels = tuple(levels_of(value) or ())
        if len(levels) == 2 or (levels and is_categorical(plain) and plain.cat.ordered):
            sources.append(Source(name, code, levels))
        elif levels:
            sources += [Source(name, code, (level,)) for level in levels]
        else:
            sources.append(Source(name, code))
    return sources
