"""Outside columns, matched to the subjects of a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....design.columns.table import Table, same_values, take
from ....design.design import Design
from ....design.units.subjects import read_label
from ....errors import DataError


def fitted_rows(design: Design, table: Table, caller: str) -> np.ndarray:
    """Where the fit's rows stand in the table, by its index."""
    if table.index.equals(design.index):
        rows = np.arange(design.nobs)
    elif len(table) == design.rows_given and table.index[design.rows].equals(design.index):
        rows = design.rows
    elif table.index.is_unique and (table.index.get_indexer(design.index) >= 0).all():
        rows = table.index.get_indexer(design.index)
    else:
        raise DataError(f"{caller} needs the data that were fitted, with the same index.")
    for name, fitted in design.encoder.columns.items():
        if name not in table or fitted.ndim > 1:
            continue
        given = table[name].iloc[rows].reset_index(drop=True)
        was_given = np.flatnonzero(~design.encoder.was_missing(name))
        if name in design.encoder.rules.readings:
            given = design.encoder.rules.readings[name](given)
        if not same_values(take(given, was_given), take(fitted, was_given)):
            raise DataError(
                f"These rows are not those of the fit: {name!r} differs at the same index. Was the "
                f"table sorted and its index reset? {caller} needs the data that were fitted."
            )
    return rows


def rows_by_id(design: Design, table: Table) -> np.ndarray | None:
    """Each subject's row, if the table has their ids and exactly one row for each."""
    subjects = design.subjects
    if subjects is None or len(subjects.ids) == design.nobs:
        return None
    if not table.offers(id_name := str(subjects.ids.name)):
        return None
    ids = read_label("groups", id_name, table)
    assert ids is not None
    owner = subjects.positions(ids)
    rows = np.flatnonzero(owner >= 0)
    is_one_each = np.array_equal(np.sort(owner[rows]), np.arange(len(subjects.ids)))
    return rows[np.argsort(owner[rows])] if is_one_each else None


def by_subject(design: Design, table: Table, names: Sequence[str]) -> pd.DataFrame:
    """A row for each subject of the fit, in its order.

    With ``groups``, rows are matched by their ids, and a value may stand on any of a subject's.
    """
    subjects = design.subjects
    if subjects is not None and table.offers(id_name := str(subjects.ids.name)):
        ids = read_label("groups", id_name, table)
        assert ids is not None
        owner = subjects.positions(ids)
        rows = np.flatnonzero(owner >= 0)
        if not len(rows):
            raise DataError(f"No {id_name!r} in these data is among those that were fitted.")
        owner = owner[rows]
    else:
        rows = fitted_rows(design, table, "distal")
        owner = design.subject
    columns = {name: table[name].iloc[rows].reset_index(drop=True) for name in names}
    if subjects is None:
        return pd.DataFrame(columns)
    grouped = pd.DataFrame(columns).groupby(owner)
    for name, counts in grouped.nunique().items():
        if counts.max() > 1:
            raise DataError(
                f"{name!r} changes within {subjects.ids.name} {subjects.ids[counts.idxmax()]}. "
                "distal takes one value for each, so pass the rows of one visit."
            )
    return grouped.first().reindex(range(len(subjects.ids)))
