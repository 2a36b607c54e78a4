"""Values that stand for "missing": codes such as 9 or 999, and labels such as "Unknown"."""

import numpy as np
import pandas as pd

from ..._notes import ADVICE
from ...files.cells import means_missing
from .guess import Guess, spelt, words

_NINES = [9, 99, 999, 9999, 99999, 999999, 9.9, 99.9, 999.9, 9.99, 99.99, 999.99]
# Questionnaires keep these for "refused", "not applicable" and "don't know".
_NEIGHBOURS = [77, 88, 97, 98, 777, 888, 997, 998, 7777, 8888, 9997, 9998]
CODES = np.array([sign * code for code in _NINES + _NEIGHBOURS for sign in (1, -1)], float)
# A code's count times its distance from the real values, in ranges of those, is at least this:
# one 9 among zeros and ones is a code, and two 9s among counts of up to 4 are not.
LEAST_ISOLATION = 3.0


def _numeric_codes(values: np.ndarray) -> list[object]:
    values = values[np.isfinite(values)]
    if not len(values) or not np.isin([values.min(), values.max()], CODES).any():
        return []
    distinct, counts = np.unique(values, return_counts=True)
    if (real := distinct[~np.isin(distinct, CODES)]).size < 2:
        return []
    distance = np.maximum(distinct - real[-1], real[0] - distinct)
    apart = distance > 2 * np.diff(real).max()
    isolation = counts[apart] @ distance[apart] / np.ptp(real)
    return distinct[apart].tolist() if isolation >= LEAST_ISOLATION else []


def _labelled_codes(values: pd.Series) -> list[object]:
    levels = values.dropna().unique().tolist()
    found = [level for level in levels if means_missing(" ".join(words(level)))]
    return found if len(levels) - len(found) >= 2 else []


def suspected_codes(values: pd.Series, is_outcome: bool) -> list[object]:
    """A covariate's "Unknown" is a level like any other, but an outcome's has no rank."""
    if values.dtype.kind in "iuf":
        return _numeric_codes(values.to_numpy(float))
    return _labelled_codes(values) if is_outcome and values.dtype.kind == "O" else []


def codes_guess(name: str, codes: list[object], rows: int, is_applied: bool) -> Guess:
    shown = ", ".join(map(spelt, codes))
    done = "were taken as missing" if is_applied else "were kept, but look like codes for missing"
    return Guess(
        f"{'Missing' if is_applied else 'Kept'} in {name}",
        shown,
        f"The {rows} values {shown} in {name!r} {done}.{ADVICE}Settle it with "
        f"missing_codes={{{name!r}: [{shown}]}} or, if they are real, with "
        f"missing_codes={{{name!r}: []}}.",
    )
