"""Arrays as a table and a formula, so that they meet the same checks."""

import numpy as np
import pandas as pd

from ..errors import DataError
from .columns.table import Column
from .formula.parts import as_code


def as_formula(
    endog: Column, shared: Column, varying: Column, membership: Column
) -> tuple[str, dict[str, Column]]:
    """Unnamed columns become y, z1.., x1.. and m1..; a column of ones is the intercept."""
    data: dict[str, Column] = {}
    outcome = _terms(endog, "y", "endog", data)
    if len(outcome) != 1:
        raise DataError(f"endog must be one column, not {len(outcome)}.")
    if varying is None:
        raise DataError("varying must hold the treatment, or a column of ones.")
    parts = [_terms(shared, "z", "shared", data), _terms(varying, "x", "varying", data)]
    if membership is not None:
        parts.append(_terms(membership, "m", "membership", data))
    return f"{outcome[0]} ~ " + " | ".join(" + ".join(["0", *part]) for part in parts), data


def _terms(values: Column, prefix: str, argument: str, data: dict[str, Column]) -> list[str]:
    if values is None:
        return []
    if np.ndim(values) not in (1, 2):
        raise DataError(f"{argument} must have one or two dimensions, not {np.ndim(values)}.")
    labelled = isinstance(values, (pd.Series, pd.DataFrame))
    frame = pd.DataFrame(values if labelled else np.asarray(values))
    if frame.columns.has_duplicates:
        raise DataError(f"{argument} has repeated column names; rename them.")
    terms: list[str] = []
    unnamed = 0
    for label, column in frame.items():
        if data and len(column) != len(next(iter(data.values()))):
            raise DataError(f"{argument} has {len(column)} rows, unlike endog.")
        ones = column.dtype.kind in "iuf" and column.notna().all() and (column == 1).all()
        if ones and prefix != "y" and "1" not in terms:
            terms.append("1")
            continue
        unnamed += not isinstance(label, str)
        name = label if isinstance(label, str) else "y" if prefix == "y" else f"{prefix}{unnamed}"
        if name in data and not pd.Series(np.asarray(data[name])).equals(
            pd.Series(np.asarray(column))
        ):
            raise DataError(f"Two different columns are named {name!r}; rename one.")
        data[name] = column if labelled else column.to_numpy()
        terms.append(as_code(name))
    return terms
