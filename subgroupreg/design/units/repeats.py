"""Rows that look like repeated visits, though nobody said so."""

from collections.abc import Container

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, doubt
from ...errors import DataError, DataWarning
from ..columns.table import Table
from ..covariates.usable import ID_NAME

MOST_COLUMNS = 100
FIRST_ROWS = 200
# The fewest values with several rows that each arm needs, so that chance cannot explain them.
FEWEST_REPEATED = 8
# Values repeat if they average more rows than this.
ROWS_A_VALUE = 1.25


def repeated_notes(
    table: Table, rows: np.ndarray, treatment: np.ndarray, used: Container[str]
) -> tuple[np.ndarray | None, list[Note]]:
    """The likeliest id among the other columns within which the arm is constant, numbered."""
    if not treatment.size:
        return None, []
    arm = treatment @ np.sqrt(2 + np.arange(treatment.shape[1]))
    found = {}
    for name in _unused(table, used):
        try:
            values = _column(table, name)
            # Most columns fail on a few rows, which spares reading them all.
            if _repeats(np.asarray(values.take(rows[:FIRST_ROWS])), arm[:FIRST_ROWS]) is None:
                continue
            sizes = _repeats(np.asarray(values.take(rows)), arm)
        except (DataError, TypeError, ValueError):
            continue
        if sizes is not None and len(sizes) < len(rows) / ROWS_A_VALUE:
            found[name] = sizes
    found = {name: sizes for name, sizes in found.items() if _in_both_arms(sizes)}
    if not found:
        return None, []
    name = max(found, key=lambda each: ("id" in str(each).lower(), len(found[each])))
    text = (
        f"The arm is constant within each of the {len(found[name])} values of {name!r}, so the "
        f"rows look like repeated visits or clusters, but are taken as independent.{ADVICE}"
        f"Give groups={name!r} for a patient's visits, or cluster={name!r}."
    )
    return _numbered(table, name, rows), [doubt(DataWarning, text)]


def repeated_id_notes(
    table: Table, rows: np.ndarray, used: Container[str]
) -> tuple[np.ndarray | None, list[Note]]:
    """The same without an arm, where only its name marks a column as the subjects' id."""
    for name in filter(ID_NAME.search, _unused(table, used)):
        try:
            ids = _numbered(table, name, rows)
        except (DataError, TypeError, ValueError):
            continue
        if FEWEST_REPEATED <= (count := ids.max() + 1) < len(rows) / ROWS_A_VALUE:
            text = (
                f"The {len(rows)} rows have only {count} values of {name!r}, so they look like "
                f"repeated visits, but each row is classed by itself.{ADVICE}Give groups={name!r} "
                "for classes of subjects."
            )
            return ids, [doubt(DataWarning, text)]
    return None, []


def _unused(table: Table, used: Container[str]) -> list[str]:
    """The columns outside the formula, and the levels of the index."""
    levels = [name for name in table.index.names if isinstance(name, str) and name not in table]
    return [name for name in table.names if name not in used][:MOST_COLUMNS] + levels


def _column(table: Table, name: str) -> pd.Series | pd.Index:
    return table.raw(name) if name in table else table.index.get_level_values(name)


def _numbered(table: Table, name: str, rows: np.ndarray) -> np.ndarray:
    return pd.factorize(np.asarray(_column(table, name).take(rows)), use_na_sentinel=False)[0]


def _repeats(values: np.ndarray, arm: np.ndarray) -> np.ndarray | None:
    """Each value's number of rows and arm; None if a value has several arms."""
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    own = np.empty(codes.max() + 1)
    own[codes] = arm
    return np.column_stack([np.bincount(codes), own]) if (own[codes] == arm).all() else None


def _in_both_arms(sizes: np.ndarray) -> bool:
    repeated = sizes[sizes[:, 0] > 1, 1]
    lowest = repeated == sizes[:, 1].min()
    return min(lowest.sum(), (~lowest).sum()) >= FEWEST_REPEATED
