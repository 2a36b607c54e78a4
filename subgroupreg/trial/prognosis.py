"""The one-group model with a flexible prognosis, smoothed by its marginal likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from .._codes import totals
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
# of the error's variance together; and so do the groups' levels.
STARTING_SHARE = 0.2
FEWEST_SHARING = 10
# A column whose penalty is this many times the information on a fixed one is left out.
DEAD_PENALTY = 1e4
# A prior variance stays in this range, in units of the variance of a fixed coefficient.
VARIANCE_RANGE = (1e-6, 1e7)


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
    # The groups' shrunken levels, and their effective number.
    levels: np.ndarray
    levels_df: float


def fit_prognosis(
    family: Family,
    outcome: np.ndarray,
    fixed: np.ndarray,
    flexible: np.ndarray,
    blocks: np.ndarray,
    offset: np.ndarray | float = 0.0,
    weights: np.ndarray | None = None,
    sparsity: float = 0.0,
    group: np.ndarray | None = None,
) -> Prognosis:
    """Each block of flexible columns gets a normal prior, whose variance is estimated.

    So do the levels of the rows' ``group``. The update is that of MacKay (1992). ``sparsity``
    charges each block that many degrees of freedom more, which drops the weak ones.
    """
    rows = len(fixed)
    weights = np.ones(rows) if weights is None else weights
    back = orthonormaliser(fixed)
    design = np.column_stack([fixed @ back, flexible])
    d = back.shape[1]
    size = design.shape[1]
    group = group if group is not None and group.any() else None

    smoother = _Smoother(d, blocks, sparsity, family.free_dispersion, rows)
    coefs = np.zeros(size if group is None else size + group.max() + 1)
    linear = np.zeros(rows) + offset
    if family.has_identity_link:
        coefs[:d] = (outcome - linear) @ design[:, :d] / rows
    else:
        coefs[:d] = (family.first_guess(outcome, linear, weights) - linear) @ design[:, :d] / rows

    def predict(coefs: np.ndarray) -> np.ndarray:
        return design @ coefs[:size] + (0 if group is None else coefs[size:][group])

    def solve(working: Working, coefs: np.ndarray) -> np.ndarray:
        step = _LeastSquares.of(design, group, weights * working.curvature, weights * working.score)
        updates = SETTLING_UPDATES if family.has_identity_link else UPDATES_A_ROUND
        return smoother.step(step, coefs[:size], coefs[size:], updates)

    def working_at(linear: np.ndarray, state: np.ndarray | None) -> Working:
        return family.working(outcome, linear, weights, state)

    rounds, longest = (1, np.inf) if family.has_identity_link else (MOST_ROUNDS, LONGEST_STEP)
    fit = reweighted_least_squares(
        working_at, solve, predict, offset, coefs, rounds, SETTLED, longest
    )
    return Prognosis(
        linear=fit.linear,
        fixed_coefs=back @ fit.coefs[:d],
        coefs=fit.coefs[d:size],
        working=fit.working,
        dispersion=smoother.dispersion,
        precision=1 / smoother.variances[smoother.blocks],
        df=smoother.df,
        leverage=np.zeros(rows) if family.has_identity_link else smoother.leverage(design, group),
        levels=fit.coefs[size:],
        levels_df=smoother.levels_df,
    )


@dataclass(frozen=True)
class _LeastSquares:
    """The sums of one reweighted step, for the columns and for the groups' levels."""

    curvature: np.ndarray
    squares: float
    gram: np.ndarray
    gradient: np.ndarray
    # Each group's information, its products with the columns, and its score.
    sizes: np.ndarray
    cross: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(
        cls, design: np.ndarray, group: np.ndarray | None, curvature: np.ndarray, score: np.ndarray
    ) -> "_LeastSquares":
        scaled = design * np.sqrt(curvature)[:, None]
        squares = float((score**2 / np.maximum(curvature, 1e-6 * curvature.mean())).sum())
        of_columns = curvature, squares, scaled.T @ scaled, score @ design
        if group is None:
            return cls(*of_columns, np.empty(0), design[:0], np.empty(0))
        cross = totals(group, curvature[:, None] * design)
        return cls(*of_columns, np.bincount(group, curvature), cross, np.bincount(group, score))

    def squares_after(self, step: np.ndarray, level_step: np.ndarray) -> float:
        of_columns = step @ (self.gram @ step - 2 * self.gradient)
        of_levels = level_step @ (self.sizes * level_step + 2 * (self.cross @ step - self.scores))
        return float(self.squares + of_columns + of_levels)


class _Smoother:
    """Penalised least squares on a working Gram matrix, with the variances re-estimated.

    The groups' levels are solved out of it, so that many groups cost little more than a few.
    """

    def __init__(
        self, fixed: int, blocks: np.ndarray, sparsity: float, free: bool, rows: int
    ) -> None:
        self.fixed = fixed
        self.sparsity = sparsity
        self.free = free
        self.rows = rows
        self.blocks = np.unique(blocks, return_inverse=True)[1]
        self.variances = np.empty(0)
        self.level_variance = 1.0
        self.dispersion = 1.0
        self.df = np.zeros(len(blocks))
        self.levels_df = 0.0
        self.inverse = np.empty((0, 0))

    def _start(self, sums: _LeastSquares, information: float) -> None:
        self.dispersion = max(sums.squares / self.rows, 1e-300) if self.free else 1.0
        self.level_variance = STARTING_SHARE * self.rows * self.dispersion / information
        each = self.level_variance / max(len(self.blocks), FEWEST_SHARING)
        self.variances = np.full(self.blocks.max(initial=-1) + 1, each)

    def step(
        self, sums: _LeastSquares, coefs: np.ndarray, levels: np.ndarray, updates: int
    ) -> np.ndarray:
        """Of the coefficients, and then of the levels."""
        d = self.fixed
        blocks = self.blocks
        information = np.trace(sums.gram[:d, :d]) / d if d else self.rows
        if not self.inverse.size:
            self._start(sums, information)
        self._sums = sums
        # A trace of a ridge holds a fixed coefficient that would run off.
        hold = np.full(d, 1e-7 * information)
        score = sums.gradient + sums.gram @ coefs + levels @ sums.cross
        score[:d] += hold * coefs[:d]
        level_score = sums.scores + sums.cross @ coefs + sums.sizes * levels
        for _ in range(updates):
            level_ridge = self.dispersion / self.level_variance
            # The variance of each level, given the coefficients, and its regression on those.
            self._given = 1 / (sums.sizes + level_ridge)
            self._slopes = self._given[:, None] * sums.cross
            gram = sums.gram - sums.cross.T @ self._slopes if len(levels) else sums.gram
            ridge = np.append(hold, self.dispersion / self.variances[blocks])
            alive = np.flatnonzero(ridge < DEAD_PENALTY * information)
            upper = dpotri(dpotrf(gram[np.ix_(alive, alive)] + np.diag(ridge[alive]))[0])[0]
            self.inverse = np.zeros_like(gram)
            self.inverse[np.ix_(alive, alive)] = upper + np.triu(upper, 1).T
            solved = self.inverse @ (score - level_score @ self._slopes)
            solved_levels = self._given * level_score - self._slopes @ solved

            before = np.append(self.df, self.levels_df)
            self.df = np.einsum("ij,ij->i", self.inverse, gram)[d:]
            posterior = self._given.sum() + np.sum(self._slopes @ self.inverse * self._slopes)
            self.levels_df = max(float(len(levels) - level_ridge * posterior), 0.0)
            least, most = self.dispersion / information * np.array(VARIANCE_RANGE)
            if self.free:
                left = sums.squares_after(solved - coefs, solved_levels - levels)
                df_resid = max(self.rows - d - self.df.sum() - self.levels_df, 1)
                self.dispersion = max(left / df_resid, 1e-10 * sums.squares / self.rows, 1e-300)
            if np.abs(np.append(self.df, self.levels_df) - before).max() < SETTLED:
                break
            used = np.bincount(blocks, self.df) + self.sparsity + 1e-12
            self.variances = (np.bincount(blocks, solved[d:] ** 2) / used).clip(least, most)
            squared_levels = solved_levels @ solved_levels
            self.level_variance = np.clip(squared_levels / (self.levels_df + 1e-12), least, most)
        return np.r_[solved - coefs, solved_levels - levels]

    def leverage(self, design: np.ndarray, group: np.ndarray | None) -> np.ndarray:
        """Each row's, in the last step."""
        of_level = 0.0 if group is None else self._given[group]
        left = design if group is None else design - self._slopes[group]
        return self._sums.curvature * (np.einsum("ij,ij->i", left @ self.inverse, left) + of_level)
