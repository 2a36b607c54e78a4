"""A large factor among a matrix's columns, which least squares can take at little cost."""

import numpy as np
from scipy.linalg import lstsq

LEAST_LEVELS = 12
# A parameter for each stratum biases a likelihood by about one over the strata's mean size
# (Neyman and Scott 1948). Smaller strata are adjusted for by their share treated (Mundlak 1978).
LEAST_STRATUM_SIZE = 10


def find_factor(shared: np.ndarray, free: np.ndarray | None = None) -> slice:
    """The longest run of ``free`` columns in which no row has two values that are not zero."""
    best = slice(0, 0)
    start = 0
    taken = np.zeros(len(shared), bool)
    if shared.shape[1] < LEAST_LEVELS:
        return best
    for j, used in enumerate(np.ascontiguousarray((shared != 0).T)):
        apart = (free is None or free[j]) and used.any()
        if not apart or (taken & used).any():
            start = j + (not apart)
            taken = np.zeros(len(shared), bool)
        taken |= used & apart
        if j + 1 - start > best.stop - best.start:
            best = slice(start, j + 1)
    return best if best.stop - best.start >= LEAST_LEVELS else slice(0, 0)


def codes_of(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's column among the factor's, and its value there."""
    code = (columns != 0).argmax(axis=1)
    return code, columns[np.arange(len(code)), code]


def compressed(matrix: np.ndarray) -> np.ndarray:
    """With the same cross-products and, if it holds a large factor, no more rows than columns."""
    factor = find_factor(matrix)
    if not (levels := factor.stop - factor.start) or len(matrix) < 2 * matrix.shape[1]:
        return matrix
    code, value = codes_of(matrix[:, factor])
    lengths = np.sqrt(np.bincount(code, value**2, levels))
    value = value / lengths[code]
    others = np.delete(np.arange(matrix.shape[1]), factor)
    result = np.zeros((matrix.shape[1],) * 2)
    dense = matrix[:, others]
    for j, column in zip(others, dense.T, strict=True):
        result[:levels, j] = np.bincount(code, value * column, levels)
    result[:levels, factor] = np.diag(lengths)
    result[levels:, others] = np.linalg.qr(dense - value[:, None] * result[:, others][code], "r")
    return result


def residuals(matrix: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Of least squares."""
    small = compressed(np.column_stack([matrix, outcome]))
    coefs = lstsq(small[:, :-1], small[:, -1], 1e-12, lapack_driver="gelsy")[0]
    return outcome - matrix @ coefs
