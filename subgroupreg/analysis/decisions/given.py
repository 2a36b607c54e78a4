"""The table that an analysis was given, for a later call that names another of its columns."""

import numpy as np
import pandas as pd

from ..._codes import first_rows
from ...design.columns.table import Data, Table, same_values
from ...design.design import Design
from ..trial_data import TrialData


class GivenTable:
    """It is no copy, so it has any column that was added since. It is never saved or pickled."""

    def __init__(self, data: Data = None, design: Design | None = None) -> None:
        """``design`` is that of the table's own rows, which under ``visit=`` are still visits."""
        self._data = data
        self._rows = np.empty(0, int)
        self._patient = np.empty(0, int)
        self._witness: dict[str, pd.Series] = {}
        if design is not None:
            table = Table(data)
            self._rows = design.rows
            self._patient = design.subject
            # The outcome and the arm show whether the rows are still those, in that order.
            names = [*design.encoder.variables("outcome"), *design.encoder.sources]
            self._witness = {name: table[name] for name in names if name in table}

    def __reduce__(self) -> tuple[object, ...]:
        return GivenTable, ()

    def __deepcopy__(self, memo: dict[int, object]) -> "GivenTable":
        return self

    @property
    def table(self) -> Table | None:
        """None if there is none, or its rows have changed."""
        if not self._witness:
            return None
        table = Table(self._data)
        witness = self._witness.items()
        is_same = all(name in table and same_values(table[name], own) for name, own in witness)
        return table if is_same else None

    def by_patient(self, values: np.ndarray) -> np.ndarray:
        """From the table's rows to the analysed patients, in their order."""
        return patient_means(values[self._rows], self._patient)


def patient_order(trial_data: TrialData) -> np.ndarray:
    """For each patient of the trial's arrays, their place in the user's order."""
    return trial_data.design.subject[trial_data.rows][trial_data.covariates.first]


def patient_means(values: np.ndarray, patient: np.ndarray) -> np.ndarray:
    """Over each patient's rows that have a value."""
    if len(first_rows(patient)) == len(patient):
        return values[np.argsort(patient)]
    return pd.DataFrame(values).groupby(patient).mean().to_numpy().reshape(-1, *values.shape[1:])
