"""A threshold for each patient: read for the analysed patients, and later for new ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import listing
from ...design.columns.table import Column, Data, Table, same_values
from ...design.design import Design
from ...design.units.labels import read_numbers
from ...errors import DataError, OptionError
from .given import GivenTable, patient_means


@dataclass(frozen=True)
class ThresholdSource:
    """Where a rule finds a new patient's threshold."""

    # The data's column; None if the thresholds were given as values.
    column: str | None
    # The arms, if each has thresholds of its own.
    arms: list[str]

    def read(self, data: Data, given: Column) -> np.ndarray:
        """Rows x one column, or one for each arm."""
        table = Table(data)
        if given is None and self.column is None:
            raise OptionError(
                "The rule needs each patient's threshold, so give predict these rows' own as "
                "threshold=."
            )
        values = _numbers(self.column if given is None else given, table, self.arms)
        return np.broadcast_to(values, (len(table), max(len(self.arms), 1)))

    def names(self) -> list[str]:
        """What a rule's text calls each column."""
        return [f"the threshold for {arm}" for arm in self.arms] or [self.column or "the threshold"]


def read_thresholds(
    design: Design, source: GivenTable, given: Column
) -> tuple[np.ndarray, ThresholdSource]:
    """The analysed patients x one column, or one for each arm."""
    arms = design.contrast_names if isinstance(given, pd.DataFrame) else []
    if isinstance(given, str):
        column: str | None = given
        values = _named(design, source, given)
    else:
        column = _column_of(source.table, given)
        values = _aligned(design, source, given, arms)
    if lacking := np.isnan(values).any(axis=1).sum():
        raise DataError(
            f"threshold= has no value for {lacking} of the {len(values)} analysed patients. If it "
            "is another analysis's prediction, give that predict the whole table."
        )
    return values, ThresholdSource(column, arms if len(arms) > 1 else [])


def _column_of(table: Table | None, given: Column) -> str | None:
    """A Series made from a column keeps its name, but is not it."""
    if table is None or not isinstance(given, pd.Series) or not isinstance(given.name, str):
        return None
    return given.name if given.name in table and same_values(table[given.name], given) else None


def _named(design: Design, source: GivenTable, name: str) -> np.ndarray:
    if (table := source.table) is not None:
        return source.by_patient(_numbers(name, table, []))
    if name in design.encoder.columns:
        values = _numbers(name, Table(design.encoder.columns), [])
        is_filled = design.encoder.was_missing(name)[:, None]
        return patient_means(np.where(is_filled, np.nan, values), design.subject)
    raise OptionError(
        f"The analysis no longer has the column {name!r}: it was saved, or its table's rows have "
        f"changed. Give the values, as in threshold=data[{name!r}]."
    )


def _aligned(design: Design, source: GivenTable, given: Column, arms: list[str]) -> np.ndarray:
    """By the index where there is one, and otherwise by position."""
    if not isinstance(given, (pd.Series, pd.DataFrame)):
        return _by_position(design, source, given)
    index = given.index
    values = _numbers(given, Table(pd.DataFrame(index=index)), arms)
    patients = design.subject_index
    is_by_patient = patients.name is not None and index.name == patients.name and index.is_unique
    if is_by_patient:
        return pd.DataFrame(values, index).reindex(patients).to_numpy()
    if index.equals(design.index):
        return patient_means(values, design.subject)
    if (table := source.table) is not None and index.equals(table.index):
        return source.by_patient(values)
    if table is not None and index.is_unique and table.index.is_unique:
        return source.by_patient(pd.DataFrame(values, index).reindex(table.index).to_numpy())
    # Under visit= the design's rows are patients, whose ids are not the labels of the table's rows.
    if not index.is_unique or (design.subjects is None and design.index.name != index.name):
        raise DataError(
            "The index of threshold= does not say which analysed patient each value is for. Give "
            "it the index of predict()."
        )
    by_row = pd.DataFrame(values, index).reindex(design.index).to_numpy()
    return patient_means(by_row, design.subject)


def _by_position(design: Design, source: GivenTable, given: Column) -> np.ndarray:
    if np.ndim(given) != 1:
        raise OptionError(
            "threshold= takes a number, a column, or a DataFrame with a column for each arm."
        )
    values = _numbers(given, Table(pd.DataFrame(index=range(len(given)))), [])
    if len(values) == design.nobs:
        return patient_means(values, design.subject)
    if (table := source.table) is not None and len(values) == len(table):
        return source.by_patient(values)
    if len(values) == design.rows_given:
        return patient_means(values[design.rows], design.subject)
    raise DataError(
        f"threshold= has {len(values)} values, but {design.nobs} rows were analysed. Give a Series "
        "with the index of predict()."
    )


def _numbers(given: Column, table: Table, arms: list[str]) -> np.ndarray:
    """Rows x columns."""
    columns = [given]
    if isinstance(given, pd.DataFrame):
        if not arms or sorted(map(str, given.columns)) != sorted(arms):
            wanted = f"a column for each of {listing(arms)}" if arms else "one value a patient"
            raise OptionError(f"threshold= needs {wanted}, but has {listing(given.columns)}.")
        columns = [given.rename(columns=str)[arm] for arm in arms]
    elif not isinstance(given, str) and np.ndim(given) == 0:
        columns = [np.full(len(table), given)]
    return np.column_stack([np.asarray(read_numbers("threshold", each, table)) for each in columns])
