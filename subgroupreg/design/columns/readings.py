"""How the cells of an untidy column are read, in the fitted rows and in new ones alike."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._numbers import to_numbers
from .levels import as_text
from .table import Column, is_categorical, plain

UNTICKED = "(blank)"
# A value under a limit of detection stands at this share of the limit (Hornung and Reed 1990).
SHARE_OF_LIMIT = 0.5


@dataclass(frozen=True)
class Reading:
    """Blank text and infinite numbers are always read as missing."""

    # The decimal mark, if the column holds numbers as text.
    decimal: str | None = None
    # The values that stand for missing.
    codes: list[object] = field(default_factory=list)
    # For a tick box, the value that a missing cell stands for.
    unticked: object = None

    def __call__(self, values: pd.Series) -> pd.Series:
        if self.decimal and values.dtype.kind == "O":
            values = laboratory_numbers(values, self.decimal)
        values = _without(values, blanks(values) | values.isin(self.codes).to_numpy())
        if self.unticked is not None:
            values = plain(values.astype(object).mask(values.isna(), self.unticked))
        return values


def blanks(values: pd.Series) -> np.ndarray:
    """The cells that hold blank text or an infinite number."""
    if values.dtype.kind == "f":
        return np.isinf(values.to_numpy())
    if values.dtype.kind != "O":
        return np.zeros(len(values), bool)
    levels = values.array.categories if is_categorical(values) else values.dropna().unique()
    empty = [value for value in levels if not as_text(value).strip()]
    return values.isin(empty).to_numpy() if empty else np.zeros(len(values), bool)


def _without(values: pd.Series, missing: np.ndarray) -> pd.Series:
    if not missing.any():
        return values
    values = values.mask(missing)
    return values.cat.remove_unused_categories() if is_categorical(values) else plain(values)


def without_limit_signs(values: pd.Series) -> pd.Series:
    """And without a per cent sign."""
    cells = values.dropna().astype(object)
    return cells.map(lambda cell: as_text(cell).lstrip(" <>=\u2264\u2265").rstrip(" %"))


def laboratory_numbers(values: pd.Series, decimal: str) -> pd.Series:
    """Text as numbers. "<4" is half its limit, ">500" its limit, and other text is missing."""
    numbers = to_numbers(without_limit_signs(values), decimal).reindex(values.index)
    under = values.astype(object).map(lambda cell: as_text(cell).lstrip()[:1] in ("<", "\u2264"))
    return numbers.mask(under & (numbers > 0), SHARE_OF_LIMIT * numbers)


def tick_box(values: Column) -> Reading | None:
    """The reading of a column that holds one value or nothing, if this is one."""
    if values.ndim > 1 or values.dtype.kind not in "fO":
        return None
    is_known = values.notna().to_numpy() & ~blanks(values)
    if is_known.all() or not is_known.any():
        return None
    known = values[is_known]
    if not (known == known.iloc[0]).all():
        return None
    ticked = known.iloc[0]
    if isinstance(ticked, (bool, np.bool_)):
        return Reading(unticked=not ticked)
    if values.dtype.kind == "f":
        return Reading(unticked=0.0) if ticked else None
    return Reading(unticked=UNTICKED)


def on_every_row(values: pd.Series, patient: np.ndarray) -> pd.Series:
    """Each patient's one value on all their rows; unchanged if anyone has two.

    ``patient`` numbers the rows' patients, with -1 for none.
    """
    if not values.isna().any():
        return values
    by_patient = values.groupby(np.where(patient < 0, np.nan, patient))
    if by_patient.nunique().max() > 1:
        return values
    carried = values.where(values.notna(), by_patient.transform("first"))
    return plain(carried)
