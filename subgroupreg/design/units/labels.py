"""The columns that describe how a trial was run: patients, clusters, strata, weights, offsets."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import Note, listing
from ...errors import DataError
from ..columns.readings import on_every_row
from ..columns.rows import complete_rows
from ..columns.table import Column, Table, missing_rows
from .subjects import Subjects, read_label, read_labels


@dataclass(frozen=True)
class Labels:
    """Each has a value for every row of the data, and its column's name."""

    groups: pd.Series | None
    time: pd.Series | None
    cluster: pd.Series | None
    strata: list[pd.Series]
    weights: pd.Series | None
    offset: pd.Series | None
    # It is the last of the strata too, since each study has its own baseline.
    study: pd.Series | None

    @classmethod
    def read(cls, table: Table, given: Mapping[str, Column], carry: bool = False) -> "Labels":
        """``carry`` gives all of a patient's rows the stratum and cluster that one has."""
        groups, time, cluster = (
            read_label(n, given.get(n), table) for n in ("groups", "time", "cluster")
        )
        weights, offset = (read_numbers(n, given.get(n), table) for n in ("weights", "offset"))
        strata = read_labels("strata", given.get("strata"), table)
        study = read_label("study", given.get("study"), table)
        strata += [] if study is None else [study]
        if groups is not None and carry:
            patient = groups.factorize()[0]
            strata = [on_every_row(each, patient).rename(each.name) for each in strata]
            if cluster is not None:
                cluster = on_every_row(cluster, patient).rename(cluster.name)
        return cls(
            groups, time, cluster, strata, weights, offset, None if study is None else strata[-1]
        )

    def has_one_row_each(self, rows: np.ndarray) -> bool:
        """Whether each patient has at most one of these rows, beside others such as a baseline."""
        if self.groups is None or self.time is not None:
            return False
        return self.groups.iloc[rows].is_unique and not self.groups.dropna().is_unique

    def with_weight(self, rows: np.ndarray, notes: list[Note]) -> np.ndarray:
        """Those of the rows that weigh anything. Other rows need no weight."""
        if self.weights is None:
            return rows
        name = str(self.weights.name)
        weights = self.weights.to_numpy()[rows]
        if (odd := ~(weights >= 0)).any():
            raise DataError(
                f"The weights {name!r} are negative or missing in {odd.sum()} rows. "
                "Give every row a weight of zero or more."
            )
        if (weightless := weights == 0).any():
            text = f"{weightless.sum()} rows were left out because their weight is zero."
            notes.append(Note(text))
        return rows[complete_rows({name: weightless}, "drop")]

    @property
    def absent(self) -> dict[str, np.ndarray]:
        labels = (self.groups, self.time, self.cluster, *self.strata, self.offset)
        return {str(label.name): missing_rows(label) for label in labels if label is not None}

    @property
    def names(self) -> dict[str, str]:
        named = {"cluster": self.cluster, "weights": self.weights, "offset": self.offset}
        named["study"] = self.study
        names = {option: str(label.name) for option, label in named.items() if label is not None}
        strata = self.strata[: None if self.study is None else -1]
        return names | ({"strata": ", ".join(str(s.name) for s in strata)} if strata else {})

    def scaled_weights(self, rows: np.ndarray, subjects: Subjects | None) -> np.ndarray | None:
        """They sum to Kish's effective number of subjects, so that their units do not matter."""
        if self.weights is None:
            return None
        weights = self.weights.to_numpy()[rows] / self.weights.max()
        own = weights[np.unique(subjects.codes, return_index=True)[1]] if subjects else weights
        return weights * own.sum() / (own @ own)


def read_numbers(option: str, given: Column, table: Table) -> pd.Series | None:
    if (values := read_label(option, given, table)) is None:
        return None
    if values.dtype.kind not in "biuf":
        raise DataError(
            f"{option} {values.name!r} must hold numbers, not {listing(values.unique())}."
        )
    if np.isinf(values).any():
        raise DataError(f"{option} {values.name!r} is infinite in {np.isinf(values).sum()} rows.")
    return values.astype(float)
