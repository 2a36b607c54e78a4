"""Which rows are complete, and what the others cost."""

import numpy as np

from ..._notes import ADVICE, Note, doubt
from ...errors import DataError, DataWarning

# The shares of the rows whose loss warns: to one covariate, to all of them, and to the outcome.
HEAVY_ONE = 0.2
HEAVY_ALL = 1 / 3
HEAVY_OUTCOME = 0.5


def _worst(absent: dict[str, np.ndarray]) -> str:
    counts = sorted(((int(rows.sum()), name) for name, rows in absent.items()), reverse=True)
    return ", ".join(f"{name!r} ({count} rows)" for count, name in counts[:6] if count)


def complete_rows(absent: dict[str, np.ndarray], missing: str) -> np.ndarray:
    incomplete = np.any(list(absent.values()), axis=0)
    worst = _worst(absent)
    if missing == "raise" and incomplete.any():
        raise DataError(f"Values are missing in {worst}. Fill them, or use missing='drop'.")
    if not len(incomplete):
        raise DataError("The data have no rows.")
    if incomplete.all():
        raise DataError(
            f"No rows are left once those with missing values are dropped. Missing most: {worst}."
        )
    return np.flatnonzero(~incomplete)


def loss_notes(absent: dict[str, np.ndarray], outcomes: list[str]) -> list[Note]:
    lost = np.any(list(absent.values()), axis=0)
    if not lost.any():
        return []
    text = f"{lost.sum()} of {len(lost)} rows were dropped for missing values in {_worst(absent)}."
    measured = ~np.any([np.zeros_like(lost), *(absent[name] for name in outcomes)], axis=0)
    costs = [rows[measured].mean() for rows in absent.values()]
    if max(costs) >= HEAVY_ONE or lost[measured].mean() >= HEAVY_ALL:
        return [doubt(DataWarning, f"{text}{ADVICE}Use missing='fill', or leave the column out.")]
    if 1 - measured.mean() >= HEAVY_OUTCOME:
        return [doubt(DataWarning, f"{text} Those who remain may not be typical.")]
    return [Note(text)]
