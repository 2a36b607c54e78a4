"""Which of many terms predict an outcome, by forward selection in least squares."""

import numpy as np

from ..regression import orthonormaliser

# At most one column is taken for every so many rows.
ROWS_A_COLUMN = 10
# A column that those in the model leave less than this share of is among them.
SPANNED = 1e-6


def forward_selection(
    outcome: np.ndarray,
    fixed: np.ndarray,
    columns: np.ndarray,
    terms: list[list[int]],
    weight: np.ndarray,
) -> tuple[int, ...]:
    """The terms that lower BIC, beside a constant and ``fixed``. Each lists its ``columns``."""
    rows = len(outcome)
    root = np.sqrt(weight)[:, None]
    left = root * np.column_stack([columns - columns.mean(axis=0), outcome])
    sizes = np.linalg.norm(left, axis=0)

    def basis_of(matrix: np.ndarray) -> np.ndarray:
        return matrix @ orthonormaliser(matrix) / np.sqrt(rows) if matrix.size else matrix

    basis = basis_of(root * np.column_stack([np.ones(rows), fixed]))
    room = rows // ROWS_A_COLUMN
    chosen: list[int] = []
    while True:
        left -= basis @ (basis.T @ left)
        lengths = np.linalg.norm(left, axis=0)
        is_new = lengths > SPANNED * sizes
        if not is_new[-1]:
            break
        units = left * is_new / np.where(is_new, lengths, 1)
        # A term's columns are ranked as if uncorrelated, and the best is then judged exactly.
        gains = weight.sum() * (units[:, -1] @ units) ** 2 - np.log(weight.sum())
        best = int(np.argmax([gains[own].sum() if is_new[own].all() else -np.inf for own in terms]))
        if not is_new[terms[best]].all() or (room := room - len(terms[best])) < 0:
            break
        basis = basis_of(units[:, terms[best]])
        unexplained = 1 - np.square(units[:, -1] @ basis).sum()
        if unexplained >= weight.sum() ** (-len(terms[best]) / weight.sum()):
            break
        chosen.append(best)
    return tuple(sorted(chosen))
