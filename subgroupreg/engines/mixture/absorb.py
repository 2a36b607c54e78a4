"""A large factor in the shared part, which the kernel takes as one code a row."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from ..._codes import totals
from ..._factors import codes_of, find_factor
from .data import MixtureData


def absorb(data: MixtureData, shared: np.ndarray) -> MixtureData:
    """The same problem, about the same one-group fit. ``shared`` is in the user's order."""
    p = data.p
    q = data.q
    n = data.n
    factor = find_factor(shared, data.precision[:p] == 0)
    if not (levels := factor.stop - factor.start):
        return data
    code, value = (each[data.order] for each in codes_of(shared[:, factor]))
    sizes = np.sqrt(np.bincount(code, value**2, levels) / n)
    value /= sizes[code]

    # The other shared columns are made orthonormal to the levels and to each other.
    others = np.delete(np.arange(p), factor)
    dense = shared[:, others][data.order]
    loads = totals(code, value[:, None] * dense) / n
    dense -= value[:, None] * loads[code]
    roots = np.diag(np.sqrt(data.precision[others]) * data.outcome_scale)
    triangle = np.linalg.qr(np.vstack([dense, roots]))[1]
    back = solve_triangular(triangle, np.sqrt(n) * np.eye(len(others))) if len(others) else roots

    to_shared = np.zeros((p, p))
    to_shared[factor] = np.column_stack([np.eye(levels), -loads @ back]) / sizes[:, None]
    to_shared[others, levels:] = back
    mean_map = np.zeros_like(data.mean_map)
    mean_map[:q, :q] = data.mean_map[:q, :q]
    mean_map[q:, q:] = data.outcome_scale * to_shared
    columns = np.vstack(
        [data.columns[:2], data.columns[2 + levels :], np.zeros_like(data.columns[:2])]
    )
    columns[2 : 2 + len(others), :n] = (dense @ back).T
    columns[-2:, :n] = (code, value)
    return replace(data, columns=columns, mean_map=mean_map, levels=levels)
