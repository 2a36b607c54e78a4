"""The one-group model with a flexible prognosis, smoothed by its marginal likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from ..engines.regression import orthonormaliser
from ..families.base import Family, Working
from ..families.linked import LONGEST_STEP, reweighted_least_squares

# With a link: the most rounds, and the variances' updates in each. Otherwise there is one round.
MOST_ROUNDS = 25
UPDATES_A_ROUND = 8
SETTLING_UPDATES = 60
# A change in the predictor, or in a degree of freedom, that no longer matters.
SETTLED = 5e-3
# The variances start as if the flexible columns, taken as at least so many, explained this share
# of the error's variance together.
STARTING_SHARE = 0.2
FEWEST_SHARING = 10
# A column whose penalty is this many times the information on a fixed one is left out.
DEAD_PENALTY = 1e4


@dataclass(frozen=True)
class Prognosis:
    """Arrays over columns are for the flexible ones."""

    linear: np.ndarray
    fixed_coefs: np.ndarray
    coefs: np.ndarray
    working: Working
    dispersion: float
    precision: np.ndarray
    df: np.ndarray
    # The share of each row's own variance that the fit takes up; for a link only.
    leverage: np.ndarray


def fit_prognosis(
    family: Family,
    outcome: np.ndarray,
    fixed: np.ndarray,
    flexible: np.ndarray,
    blocks: np.ndarray,
    offset: np.ndarray | float = 0.0,
    weights: np.ndarray | None = None,
    sparsity: float = 0.0,
) -> Prognosis:
    """Each block of flexible columns gets a normal prior, whose variance is estimated.

    The update is that of MacKay (1992). ``sparsity`` charges each block that many degrees
    of freedom more, which drops the weak ones.
    """
    rows = len(fixed)
    weights = np.ones(rows) if weights is None else weights
    back = orthonormaliser(fixed)
    design = np.column_stack([fixed @ back, flexible])
    d = back.shape[1]

    smoother = _Smoother(d, blocks, sparsity, family.free_dispersion, rows)
    coefs = np.zeros(design.shape[1])
    linear = np.zeros(rows) + offset
    if family.has_identity_link:
        coefs[:d] = (outcome - linear) @ design[:, :d] / rows
    else:
        coefs[:d] = (family.first_guess(outcome, linear, weights) - linear) @ design[:, :d] / rows

    def solve(working: Working, coefs: np.ndarray) -> np.ndarray:
        curvature = weights * working.curvature
        scores = weights * working.score
        scaled = design * np.sqrt(curvature)[:, None]
        squares = float((scores**2 / np.maximum(curvature, 1e-6 * curvature.mean())).sum())
        smoother.curvature = curvature
        updates = SETTLING_UPDATES if family.has_identity_link else UPDATES_A_ROUND
        return smoother.step(scaled.T @ scaled, scores @ design, squares, coefs, updates)

    def working_at(linear: np.ndarray, state: np.ndarray | None) -> Working:
        return family.working(outcome, linear, weights, state)

    rounds, longest = (1, np.inf) if family.has_identity_link else (MOST_ROUNDS, LONGEST_STEP)
    fit = reweighted_least_squares(
        working_at, solve, design.T, offset, coefs, rounds, SETTLED, longest
    )
    leverage = np.zeros(rows)
    if not family.has_identity_link:
        leverage = smoother.curvature * np.einsum("ij,ij->i", design @ smoother.inverse, design)
    return Prognosis(
        linear=fit.linear,
        fixed_coefs=back @ fit.coefs[:d],
        coefs=fit.coefs[d:],
        working=fit.working,
        dispersion=smoother.dispersion,
        precision=1 / smoother.variances[smoother.blocks],
        df=smoother.df,
        leverage=leverage,
    )


class _Smoother:
    """Penalised least squares on a working Gram matrix, with the variances re-estimated."""

    def __init__(
        self, fixed: int, blocks: np.ndarray, sparsity: float, free: bool, rows: int
    ) -> None:
        self.fixed = fixed
        self.sparsity = sparsity
        self.free = free
        self.rows = rows
        self.blocks = np.unique(blocks, return_inverse=True)[1]
        self.variances = np.empty(0)
        self.dispersion = 1.0
        self.df = np.zeros(len(blocks))
        self.inverse = np.empty((0, 0))
        # Each row's, in the last round.
        self.curvature = np.empty(0)

    def step(
        self,
        gram: np.ndarray,
        gradient: np.ndarray,
        squares: float,
        coefs: np.ndarray,
        updates: int,
    ) -> np.ndarray:
        d = self.fixed
        blocks = self.blocks
        information = np.trace(gram[:d, :d]) / d if d else self.rows
        if not self.inverse.size:
            self.dispersion = max(squares / self.rows, 1e-300) if self.free else 1.0
            start = STARTING_SHARE * self.rows / max(len(blocks), FEWEST_SHARING) * self.dispersion
            start /= information
            self.variances = np.full(blocks.max(initial=-1) + 1, start)
        for _ in range(updates):
            unit = self.dispersion / information
            # A trace of a ridge holds a fixed coefficient that would run off.
            ridge = np.append(
                np.full(d, 1e-7 * information), self.dispersion / self.variances[blocks]
            )
            alive = np.flatnonzero(ridge < DEAD_PENALTY * information)
            upper = dpotri(dpotrf(gram[np.ix_(alive, alive)] + np.diag(ridge[alive]))[0])[0]
            self.inverse = np.zeros_like(gram)
            self.inverse[np.ix_(alive, alive)] = upper + np.triu(upper, 1).T
            score = gradient + gram @ coefs
            score[:d] += ridge[:d] * coefs[:d]
            solved = self.inverse @ score
            step = solved - coefs
            before = self.df
            self.df = np.einsum("ij,ij->i", self.inverse, gram)[d:]
            if self.free:
                left = squares - 2 * step @ gradient + step @ gram @ step
                df_resid = max(self.rows - d - self.df.sum(), 1)
                self.dispersion = max(left / df_resid, 1e-10 * squares / self.rows, 1e-300)
            if np.abs(self.df - before).max(initial=0) < SETTLED:
                break
            used = np.bincount(blocks, self.df) + self.sparsity + 1e-12
            self.variances = (np.bincount(blocks, solved[d:] ** 2) / used).clip(
                1e-6 * unit, 1e7 * unit
            )
        return step
