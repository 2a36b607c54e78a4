"""The outcome as numbers."""

import numpy as np
import pandas as pd

from .._notes import listing
from ..errors import DataError
from .columns import Column
from .expression import unboxed
from .factors import levels_of


def read_outcome(code: str, value: Column, rows: int) -> np.ndarray:
    values = np.asarray(value) if unboxed(value) is value else np.empty(0, object)
    if (
        values.dtype.kind not in "biuf"
        or values.size != rows
        or isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
    ):
        shown = listing(levels_of(value) or []) or "several columns"
        raise DataError(f"The outcome {code!r} must be one column of numbers, not {shown}.")
    return np.ascontiguousarray(values.ravel(), float)
