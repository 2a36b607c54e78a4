"""Baseline characteristics by subgroup."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...design.columns.table import Data, Table, same_values, take
from ...design.design import Design
from ...errors import DataError

MOST_LEVELS = 20


def by_subgroup(
    design: Design, weights: pd.DataFrame, data: Data, names: Sequence[str] | None
) -> pd.DataFrame:
    weights = weights.assign(all=1.0)
    if design.subjects:
        weights = weights.mul(_first_visits(design), axis=0)
    rows = {("subjects", "n"): weights.sum()}
    for name, values in _columns(design, data, names).items():
        known = weights[values.notna().to_numpy()]
        values = values.dropna()
        total = known.sum().replace(0, np.nan)
        if values.dtype.kind in "iuf":
            mean = known.mul(values, axis=0).sum() / total
            squares = (known * np.subtract.outer(values.to_numpy(), mean.to_numpy()) ** 2).sum()
            rows[name, "mean"] = mean
            rows[name, "sd"] = np.sqrt(squares / (total - 1).where(total > 1))
        elif names is not None or values.nunique() <= MOST_LEVELS:
            for level, members in known.groupby(values, observed=True):
                rows[name, f"share {level}"] = members.sum() / total
        if len(known) < len(weights):
            rows[name, "missing"] = weights.sum() - known.sum()
    table = pd.DataFrame(rows).T
    return table.rename_axis(index=["variable", "statistic"], columns="subgroup")


def _first_visits(design: Design) -> np.ndarray:
    subjects = design.subjects
    assert subjects is not None
    order = (
        np.arange(design.nobs)
        if subjects.time is None
        else np.argsort(subjects.time, kind="stable")
    )
    first = np.zeros(design.nobs)
    first[order[np.unique(subjects.codes[order], return_index=True)[1]]] = 1
    return first


def _columns(design: Design, data: Data, names: Sequence[str] | None) -> dict[str, pd.Series]:
    names = [names] if isinstance(names, str) else names
    if data is None:
        encoder = design.encoder
        table = Table({n: v for n, v in encoder.columns.items() if v.ndim == 1})
        used = encoder.variables("shared", "varying", "membership")
        return {name: table[name] for name in names or [n for n in used if n in table]}
    table = Table(data)
    if table.index.equals(design.index):
        rows = np.arange(design.nobs)
    elif len(table) == design.rows_given and table.index[design.rows].equals(design.index):
        rows = design.rows
    elif table.index.is_unique and (table.index.get_indexer(design.index) >= 0).all():
        rows = table.index.get_indexer(design.index)
    else:
        raise DataError("profile needs the data that were fitted, with the same index.")
    for name, fitted in design.encoder.columns.items():
        if (
            name in table
            and fitted.ndim == 1
            and not same_values(take(table[name].iloc[rows], np.arange(len(rows))), fitted)
        ):
            raise DataError(
                f"These rows are not those of the fit: {name!r} differs at the same index. Was the "
                "table sorted and its index reset? profile needs the data that were fitted."
            )
    return {name: table[name].iloc[rows].reset_index(drop=True) for name in names or table.names}
