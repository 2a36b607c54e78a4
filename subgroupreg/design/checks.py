"""Checks on the numbers in the design matrices."""

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._factors import compressed
from .._notes import ADVICE, Note, doubt, listing
from ..errors import DataError, DataWarning

MAX_COLUMNS = {"shared": 5000, "varying": 100, "membership": 200, "random": 6}
MAX_UNSELECTED = 1000
MAX_CELLS = 10**9
# The membership columns among which select=True may choose.
MAX_CANDIDATES = 2000


def within_limit(part: str, width: int, most: int) -> None:
    if width > most:
        can_select = part == "membership" and width <= MAX_CANDIDATES
        raise DataError(
            f"The {part} part has at least {width} columns, past the limit of {most}. "
            f"Remove terms or merge levels{', or give a mixture select=True' * can_select}."
        )


def within_limits(
    widths: dict[str, int], rows: int, most_regressors: int, most_members: int
) -> None:
    """``widths`` are each part's number of columns, or a bound on it from below."""
    for part, most in (MAX_COLUMNS | {"membership": most_members}).items():
        within_limit(part, widths[part], most)
    if (count := widths["shared"] + widths["varying"]) > most_regressors:
        raise _too_wide("shared and varying parts", count, most_regressors)
    columns = sum(widths[part] for part in MAX_COLUMNS)
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"{rows} rows of {columns} columns are past the limit of {MAX_CELLS:,} values."
        )


def _too_wide(where: str, columns: int, most: int) -> DataError:
    return DataError(
        f"There are {columns} or more columns in the {where}, past the limit of {most}. "
        "Remove terms, or use method='fusion' with select=."
    )


def usable_sizes(matrix: np.ndarray, names: list[str]) -> None:
    """Refuse values that cannot be squared."""
    if matrix.shape[1] <= 8:
        # NumPy is slow to reduce many short rows.
        matrix = np.asfortranarray(matrix)
    sizes = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
    for j, (name, largest) in enumerate(zip(names, sizes, strict=True)):
        if not np.isfinite(largest):
            raise DataError(
                f"{name!r} has infinite values in {(~np.isfinite(matrix[:, j])).sum()} rows (the "
                "log of zero is a common cause). Mend them, or mark them missing."
            )
        if largest > 1e50 or 0 < largest < 1e-50:
            raise DataError(f"{name!r} is of size {largest:.1e}; give it in other units.")


def treatment_notes(code: str, columns: np.ndarray) -> list[Note]:
    if not columns.size or not np.ptp(columns, axis=0).any():
        raise DataError(
            f"The treatment {code!r} is constant in the {len(columns)} rows used, "
            "so it has no effect to estimate. Two or more arms are needed."
        )
    values = columns[:, 0]
    low = values.min()
    high = values.max()
    if columns.shape[1] > 1 or (values == 0).any():
        return []
    if not (np.isin(values, (low, high)).all() or (low == 1 and np.isin(values, (1, 2, 3)).all())):
        return []
    coded = "/".join(f"{value:g}" for value in np.unique(values))
    message = (
        f"The treatment {code!r} is coded {coded}, but zero means untreated, so everyone counts "
        f"as treated.{ADVICE}Name the control arm with control=, or code it as 0."
    )
    return [doubt(DataWarning, message)]


def full_rank(matrix: np.ndarray, names: list[str], where: str) -> None:
    """Name the first column that earlier ones explain."""
    rows, columns = matrix.shape
    if columns > MAX_UNSELECTED:
        raise _too_wide(where, columns, MAX_UNSELECTED)
    if rows <= columns:
        raise DataError(
            f"There are too few rows: {rows} for the {columns} columns of the {where} "
            f"({listing(names)}). Remove terms."
        )
    triangle = qr(compressed(matrix), mode="raw", check_finite=False)[1]
    lengths = np.linalg.norm(triangle, axis=0)
    for j in np.flatnonzero(np.abs(np.diag(triangle)) <= 1e-9 * lengths)[:1]:
        if lengths[j] == 0:
            raise DataError(f"{names[j]!r} in the {where} is zero in every row; remove it.")
        shares = solve_triangular(triangle[:j, :j], triangle[:j, j]) * lengths[:j] / lengths[j]
        others = [names[i] for i in np.flatnonzero(np.abs(shares) > 1e-6)]
        constant = " (it is constant)" if others == ["Intercept"] else ""
        raise DataError(
            f"{names[j]!r} is collinear with {listing(others)} in the {where}{constant}; "
            "remove one of them."
        )


def has_error(matrix: np.ndarray, outcome: np.ndarray, name: str) -> None:
    triangle = qr(compressed(np.column_stack([matrix, outcome])), mode="raw", check_finite=False)[1]
    if abs(triangle[-1, -1]) <= 1e-12 * np.linalg.norm(outcome):
        raise DataError(
            f"The terms give the outcome {name!r} exactly, which leaves nothing for subgroups to "
            "explain. Is one of them a copy of it?"
        )
