"""A published risk score, as the user gave it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._notes import Note, doubt
from ..design.columns.table import Column, Data, Table
from ..design.design import Design
from ..design.units.labels import read_numbers
from ..errors import DataError, DataWarning


@dataclass(frozen=True)
class RiskScore:
    name: str
    # Each analysed patient's, in their order; NaN for one who has none.
    values: np.ndarray

    @property
    def notes(self) -> list[Note]:
        lacking = np.isnan(self.values).sum()
        text = f"{lacking} patients have no {self.name!r}, and are in no quarter of risk."
        return [doubt(DataWarning, text)] if lacking else []


def read_risk_score(given: Column, data: Data, design: Design) -> RiskScore | None:
    """``design`` is that of the table's own rows."""
    table = Table(data)
    if (column := read_numbers("risk", given, table)) is None:
        return None
    name = str(column.name)
    if design.arm is None:
        dose = design.treatment_name
        raise DataError(f"risk= compares arms, but {dose!r} is a dose. Write C({dose}).")
    if isinstance(given, str) and name in design.encoder.rules.readings:
        column = design.encoder.rules.readings[name](column)
    scores = pd.Series(column.to_numpy()[design.rows]).groupby(design.subject)
    if scores.nunique().max() > 1:
        raise DataError(f"The risk score {name!r} changes between visits. Give the baseline's.")
    values = scores.first()
    if values.nunique() < 2:
        raise DataError(f"The risk score {name!r} does not differ between the patients.")
    return RiskScore(name, values.to_numpy(float) + 0.0)
