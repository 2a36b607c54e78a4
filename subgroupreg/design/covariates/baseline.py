"""The baseline variables that a formula names, as numbers, whatever terms they stand in."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..columns.levels import places_among
from ..columns.table import Column

MOST_LEVELS = 60


def baseline_matrix(
    names: list[str], fitted: Mapping[str, Column], columns: Mapping[str, Column], rows: int
) -> tuple[np.ndarray, list[str]]:
    """Numbers as they are, and an indicator for each level that the fit saw but the first."""
    found: dict[str, np.ndarray] = {}
    for name in names:
        known = fitted[name]
        values = columns[name]
        if known.ndim > 1:
            continue
        if known.dtype.kind in "biuf":
            if np.isfinite(known).all():
                found[name] = np.asarray(values, float)
        elif known.dtype.kind == "O" and (levels := _levels(known)):
            places = places_among(values, levels)
            found |= {f"{name}[{v}]": 1.0 * (places == j) for j, v in enumerate(levels) if j}
    return np.array(list(found.values())).reshape(len(found), rows).T, list(found)


def _levels(values: pd.Series) -> list[object]:
    try:
        levels = sorted(values.unique(), key=str)
    except TypeError:
        return []
    return levels if len(levels) <= MOST_LEVELS else []
