"""The columns by which a model is adjusted for the strata of randomisation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._factors import LEAST_STRATUM_SIZE, compressed
from ..columns.levels import as_text
from ..columns.table import Table

MOST_STRATA = 500


@dataclass(frozen=True)
class Stratification:
    # A row for each stratum: its labels, as text; its columns; and its share of the rows.
    labels: pd.DataFrame
    columns: pd.DataFrame
    shares: np.ndarray
    # Whether each stratum has a level of its own.
    separate: bool

    def matrix(self, stratum: np.ndarray) -> np.ndarray:
        """A stratum of -1 is not known, and gets the average."""
        columns = self.columns.to_numpy(float)
        return np.vstack([columns, self.shares @ columns])[stratum]

    def find(self, table: Table) -> np.ndarray:
        """Each new row's stratum; -1 where its label is absent or new."""
        if not all(name in table for name in self.labels):
            return np.full(len(table), -1)
        given = as_labels({name: table[name] for name in self.labels})
        return pd.MultiIndex.from_frame(self.labels).get_indexer(pd.MultiIndex.from_frame(given))


def as_labels(columns: dict[str, pd.Series]) -> pd.DataFrame:
    def spell(value: object) -> str:
        return f"{value:.15g}" if isinstance(value, float) else as_text(value)

    spelt = {name: [spell(value) for value in values] for name, values in columns.items()}
    return pd.DataFrame(spelt, dtype=object)


def stratify(
    labels: pd.DataFrame,
    stratum: np.ndarray,
    subjects: int,
    treatment: np.ndarray,
    regressors: np.ndarray,
) -> Stratification:
    """``labels`` has a row for each stratum. Columns that the regressors span are left out."""
    sizes = np.bincount(stratum)
    separate = len(sizes) <= min(subjects / LEAST_STRATUM_SIZE, MOST_STRATA)
    if separate:
        names = [f"strata[{', '.join(row)}]" for row in labels.to_numpy()]
        # The last to be independent is the second, so that the first is the reference.
        columns = pd.DataFrame(np.eye(len(sizes)), columns=names).iloc[
            :, [*range(1, len(sizes)), 0]
        ]
    else:
        shares = np.array([np.bincount(stratum, arm) / sizes for arm in treatment.T])
        columns = pd.DataFrame(shares.reshape(-1, len(sizes)).T).rename(
            columns=lambda j: f"strata[share treated{f' {j + 1}' if j else ''}]"
        )
    new = _independent(regressors, columns.to_numpy()[stratum])
    return Stratification(labels, columns.loc[:, new], sizes / sizes.sum(), separate)


def _independent(regressors: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Which columns add to the regressors and the columns before them, by Gram and Schmidt."""
    left = np.linalg.qr(compressed(np.column_stack([regressors, columns])), mode="r")
    assert isinstance(left, np.ndarray)
    lengths = np.linalg.norm(left, axis=0)
    new = []
    for j, length in enumerate(lengths):
        size = np.linalg.norm(left[:, j])
        new.append(size > 1e-8 * length)
        if new[-1]:
            direction = left[:, j] / size
            left -= np.outer(direction, direction @ left)
    return np.array(new[regressors.shape[1] :], bool)
