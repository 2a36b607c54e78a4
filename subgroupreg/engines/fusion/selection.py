"""Choosing shared covariates for a given partition, also with more of them than rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.linalg import orth

from ..._kernels import admm as kernel
from ..penalties import Loss, Penalty, robust_scale
from ..regression import m_estimate

GRID_POINTS = 40
# Candidates in a row that may fail to improve before the search stops.
PATIENCE = 8

# From a fit's residuals and number of selected columns to a criterion.
Score = Callable[[np.ndarray, int], float]
# The robust losses are scored by a t on these df, whose scale takes so many rounds.
T_DF = 4
SCALE_ROUNDS = 25


@dataclass(frozen=True)
class Selected:
    active: np.ndarray
    lam: float


def extended_bic(loss: Loss, rows: int, candidates: int) -> Score:
    """BIC with a charge for the search, on a t likelihood for the robust losses."""
    charge = np.log(rows) + (1 + (candidates > rows)) * np.log(max(candidates, 1))

    def score(resid: np.ndarray, count: int) -> float:
        squares = resid**2 + 1e-20
        variance = squares.mean()
        if loss.cap is None:
            return rows * np.log(variance) + charge * count
        for _ in range(SCALE_ROUNDS):
            variance = np.mean((T_DF + 1) * squares / (T_DF + squares / variance))
        return -2 * stats.t.logpdf(resid, T_DF, scale=variance**0.5).sum() + charge * count

    return score


def select(
    outcome: np.ndarray,
    fixed: np.ndarray,
    candidates: np.ndarray,
    penalty: Penalty,
    loss: Loss,
    score: Score,
    lams: list[float] | None,
) -> Selected:
    """The best active set on a coordinate-descent path, each scored by its refit."""
    rows = len(outcome)
    basis = orth(fixed)
    columns = np.ascontiguousarray((candidates - basis @ (basis.T @ candidates)).T)
    lengths = np.linalg.norm(columns, axis=1)
    columns /= np.where(lengths > 1e-7 * rows**0.5, lengths, np.inf)[:, None]
    resid = m_estimate(fixed, outcome, loss)[1]
    coefs = np.zeros(len(columns))
    cap = np.inf if loss.cap is None else loss.huber * robust_scale(resid)
    top = np.abs(columns @ resid.clip(-cap, cap)).max(initial=1e-12) / rows**0.5
    grid = top * np.geomspace(1.001, 0.005, GRID_POINTS)
    if lams is not None:
        # The automatic grid still leads down to the given values, as a warm start.
        grid = np.concatenate([grid[grid > max(lams)], lams[::-1]])

    best = Selected(coefs != 0, float(top))
    lowest = np.inf
    stale = 0
    seen = set()
    most = rows - basis.shape[1] - 2 if len(columns) < rows / 2 else rows / np.log(rows)
    for lam in grid:
        rule = penalty.rule(lam * rows**0.5, 1.0)
        for _ in range(1 if loss.cap is None else 8):
            # Clipped residuals give a quadratic that lies above Huber's loss.
            working = resid.clip(-cap, cap)
            resid = resid - working
            working -= basis @ (basis.T @ working)
            kernel.descend(columns, working, coefs, rule, 200, 1e-4)
            resid += working
        active = coefs != 0
        if active.sum() > most and (lams is None or np.isfinite(lowest)):
            break
        if (lams is not None and lam not in lams) or active.tobytes() in seen:
            continue
        seen.add(active.tobytes())
        refit = m_estimate(np.column_stack([fixed, candidates[:, active]]), outcome, loss)[1]
        value = score(refit, int(active.sum()))
        stale = stale + 1
        if value < lowest:
            best = Selected(active, float(lam))
            lowest = value
            stale = 0
        if stale >= PATIENCE:
            break
    return best
