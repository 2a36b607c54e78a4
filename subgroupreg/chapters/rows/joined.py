"""An entry's rows beside its patients' own columns, and what the accounting needs of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .cohort import Cohort, as_factor


@dataclass(frozen=True)
class Joined:
    frame: pd.DataFrame
    # For each row of the frame: the patient's place in the population, and whether the outcome
    # was imputed.
    patient: np.ndarray
    is_imputed: np.ndarray
    # How it was, in words.
    imputations: list[str]


def patients_columns(cohort: Cohort, names: list[str], arm: pd.Series) -> pd.DataFrame:
    """A row for each patient of the population. The arms are those patients' already."""
    columns = {
        name: as_factor(cohort.by_subject(name).iloc[cohort.patients].reset_index(drop=True))
        for name in names
    }
    return pd.DataFrame(columns | {str(arm.name): arm})
