"""Which rows belong to which subject, and when each was measured."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import listing
from ...errors import DataError
from ..columns.levels import as_text
from ..columns.table import Column, Table, is_categorical, take


@dataclass(frozen=True)
class Subjects:
    ids: pd.Index
    # Each row's position in ids.
    codes: np.ndarray
    time: np.ndarray | None
    time_name: str | None

    @property
    def visit_order(self) -> np.ndarray:
        """Each row's place among its subject's rows, as given."""
        return pd.Series(self.codes).groupby(self.codes).cumcount().to_numpy(float)

    def positions(self, ids: pd.Series) -> np.ndarray:
        """Where these ids stand; -1 for unknown ones."""
        return find_ids(self.ids, ids)


def find_ids(known: pd.Index, ids: pd.Series) -> np.ndarray:
    """Their places among the known ids, even if one side holds them as text; -1 for none."""
    given = pd.Index(ids, tupleize_cols=False)
    places = known.get_indexer(given)
    if (places < 0).any():
        numeric = "f" in (known.dtype.kind, given.dtype.kind) or "i" in (
            known.dtype.kind,
            given.dtype.kind,
        )
        spelt = pd.Index([_spelling(value, numeric) for value in known])
        if spelt.is_unique:
            places[places < 0] = spelt.get_indexer(
                [_spelling(v, numeric) for v in given[places < 0]]
            )
    return places


def _spelling(value: object, numeric: bool) -> str:
    text = as_text(value).strip()
    return re.sub(r"^0*(\d+?)(\.0*)?$", r"\1", text) if numeric else text


def read_label(option: str, given: Column, table: Table) -> pd.Series | None:
    """The column that ``groups`` or ``time`` names, or the values given for it."""
    if given is None:
        return None
    if isinstance(given, str):
        if given not in table and table.offers(given):
            return table.adopt(given, table.index.get_level_values(given)).rename(given)
        return table[given].rename(given)
    if np.ndim(given) != 1:
        raise DataError(f"{option} must be a column name or one value for each row.")
    name = getattr(given, "name", None)
    return table.adopt(option, given).rename(name if isinstance(name, str) and name else option)


def read_labels(option: str, given: Column, table: Table) -> list[pd.Series]:
    """As ``read_label``, for an option that takes several columns."""
    several = [given]
    if isinstance(given, pd.DataFrame):
        several = [column for _, column in given.items()]
    elif isinstance(given, np.ndarray) and given.ndim == 2:
        several = list(given.T)
    elif isinstance(given, (list, tuple)) and len(given) != len(table):
        several = list(given) if all(isinstance(n, str) or np.ndim(n) for n in given) else several
    return [label for each in several if (label := read_label(option, each, table)) is not None]


def crossed(labels: list[pd.Series], rows: np.ndarray) -> np.ndarray | None:
    """A number from 0 for each combination of the labels in these rows."""
    codes = None
    for label in labels:
        own, levels = _numbered(label, rows)
        codes = (
            own if codes is None else np.unique(codes * len(levels) + own, return_inverse=True)[1]
        )
    return codes


def _numbered(label: pd.Series, rows: np.ndarray) -> tuple[np.ndarray, pd.Index]:
    labels = pd.Index(take(label, rows), name=label.name, tupleize_cols=False)
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.astype(labels.categories.dtype)
    try:
        codes, ids = labels.factorize(sort=True)
    except TypeError:
        codes, ids = labels.factorize()
    ids = ids.rename(label.name)
    _refuse_twin_ids(ids)
    return codes, ids


def read_subjects(
    groups: pd.Series | None, time: pd.Series | None, rows: np.ndarray
) -> Subjects | None:
    if groups is None:
        return None
    codes, ids = _numbered(groups, rows)
    if time is None:
        return Subjects(ids, codes, None, None)
    times = visit_times(take(time, rows), str(time.name), ids, codes)
    return Subjects(ids, codes, times, str(time.name))


def _refuse_twin_ids(ids: pd.Index) -> None:
    if ids.dtype.kind in "biufmM":
        return
    spelt = pd.Series([str(value).strip() for value in ids])
    if len(odd := ids[(spelt.duplicated(keep=False) | (spelt == "")).to_numpy()]):
        raise DataError(
            f"{ids.name!r} has ids that are blank, or differ only by spaces or type: "
            f"{listing(odd)}. Give each one spelling."
        )


def visit_times(values: pd.Series, name: str, ids: pd.Index, codes: np.ndarray) -> np.ndarray:
    if is_categorical(values) and values.cat.categories.dtype.kind in "iuf":
        values = values.astype(float)
    if is_categorical(values) and not values.cat.ordered:
        values = pd.Series(np.asarray(values))
    if values.dtype == object and all(isinstance(v, datetime.date) for v in values.unique()):
        values = pd.to_datetime(values, utc=True)
    elif values.dtype == object and all(isinstance(v, datetime.timedelta) for v in values.unique()):
        values = pd.to_timedelta(values)
    elif isinstance(values.dtype, pd.PeriodDtype) or isinstance(values.iloc[0], pd.Period):
        values = pd.Series([period.ordinal for period in values])
    if values.dtype.kind == "M":
        times = ((values - pd.Timestamp(0, tz=values.dt.tz)) / pd.Timedelta(days=1)).to_numpy(float)
    elif values.dtype.kind == "m":
        times = (values / pd.Timedelta(days=1)).to_numpy(float)
    elif is_categorical(values) and values.cat.ordered:
        times = values.cat.codes.to_numpy(float)
    elif values.dtype.kind in "iuf" and np.isfinite(values).all():
        times = values.to_numpy(float)
    else:
        raise DataError(
            f"time {name!r} must hold finite numbers, dates or ordered categories, "
            f"not {listing(values.unique())}."
        )
    repeated = pd.DataFrame({"subject": codes, "time": times}).duplicated().to_numpy()
    if repeated.any():
        first = int(np.argmax(repeated))
        raise DataError(
            f"time {name!r} repeats within a subject: {ids.name} {ids[codes[first]]} has "
            f"{values.iloc[first]} twice ({repeated.sum()} repeated rows in all). "
            "Keep one row per visit."
        )
    return times
