"""Rows that hold several different measures of each patient, one under the other."""

import re
from collections.abc import Container

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, doubt
from ...errors import DataError, DataWarning
from ..columns.table import Table

MOST_COLUMNS = 100
MOST_MEASURES = 50
# Levels that explain this share of the outcome's variance hardly overlap, as visits would.
APART = 0.7
# CDISC's names for the column that says what a row measures.
_PARAMETER = re.compile(r"PARAM(CD)?|[A-Z]{2}TEST(CD)?", re.IGNORECASE)


def stacked_notes(
    table: Table,
    rows: np.ndarray,
    outcome: np.ndarray,
    patient: np.ndarray | None,
    used: Container[str],
) -> list[Note]:
    """``patient`` numbers the rows' patients, if they repeat."""
    unused = [name for name in table.names if name not in used]
    named = [name for name in unused if _PARAMETER.fullmatch(name)]
    for name in named + (unused[:MOST_COLUMNS] if patient is not None else []):
        try:
            level = pd.factorize(np.asarray(table.raw(name).take(rows)), use_na_sentinel=False)[0]
        except (DataError, TypeError, ValueError):
            continue
        if level.max() > 0 and (name in named or _parts_the_outcome(level, outcome, patient)):
            text = (
                f"The rows seem to stack {level.max() + 1} different measures, which {name!r} "
                f"tells apart, and the effect mixes them.{ADVICE}Keep the rows of one. If they "
                f"are visits, put {name} in the formula's first part."
            )
            return [doubt(DataWarning, text)]
    return []


def _parts_the_outcome(level: np.ndarray, outcome: np.ndarray, patient: np.ndarray | None) -> bool:
    """Whether most patients have most levels, and the levels' outcomes lie apart."""
    if patient is None or level.max() >= MOST_MEASURES:
        return False
    cells = len(np.unique(patient * MOST_MEASURES + level))
    if cells < 0.75 * (patient.max() + 1) * (level.max() + 1):
        return False
    fitted = (np.bincount(level, outcome) / np.bincount(level))[level]
    return bool(fitted.var() > APART * outcome.var())
