"""An ordinary regression of any family, with the model's errors and the sandwich's parts."""

from dataclasses import dataclass

import numpy as np

from ..engines.regression import orthonormaliser
from ..families.base import Family
from ..families.gaussian import GAUSSIAN
from ..families.linked import Linked

# An estimate whose last step moves the predictor this far is on its way to infinity.
STILL_MOVING = 0.01
# A fit with a link ends after this many rounds, or once a step moves the predictor this little.
MOST_ROUNDS = 40
EXACT_STEP = 1e-7
ROUGH_STEP = 1e-4
# Relative sizes below which a contrast's remainder, and an eigenvalue, count as zero.
ROUNDING = 1e-6
NO_INFORMATION = 1e-11


@dataclass(frozen=True)
class Regression:
    family: Family
    columns: np.ndarray
    coefs: np.ndarray
    linear: np.ndarray
    # The inverse information, and each row's part in the coefficients' error.
    cov: np.ndarray
    influence: np.ndarray
    # Each row's weight in the last least-squares step.
    working_weights: np.ndarray
    # The coefficients that run to infinity.
    diverged: np.ndarray
    rank: int
    # The projection on the combinations of the coefficients that the columns determine.
    determined: np.ndarray

    @property
    def df_resid(self) -> int:
        return len(self.linear) - self.rank

    def is_determined(self, contrasts: np.ndarray) -> np.ndarray:
        left = np.abs(contrasts @ self.determined - contrasts).max(axis=1)
        return left <= ROUNDING * np.abs(contrasts).max(axis=1)


def regress(
    family: Family,
    outcome: np.ndarray,
    columns: np.ndarray,
    offset: np.ndarray,
    weights: np.ndarray,
    exact: bool = False,
) -> Regression:
    """The columns may be collinear. ``exact`` takes every nuisance at its maximum likelihood."""
    back = orthonormaliser(columns)
    basis = columns @ back
    rank = back.shape[1]
    if isinstance(family, Linked):
        family = family.profiled() if exact else family
        fit = family.fit(
            basis.T,
            outcome,
            offset,
            weights,
            None,
            MOST_ROUNDS,
            EXACT_STEP if exact else ROUGH_STEP,
        )
        coefs = fit.coefs
        step = fit.step
        working = fit.working
    else:
        weighted = basis.T * weights
        coefs = np.linalg.solve(weighted @ basis, weighted @ (outcome - offset))
        step = np.zeros(rank)
        working = family.working(outcome, offset + basis @ coefs, weights, None)
    linear = offset + basis @ coefs
    information, scores = family.information(outcome, linear, weights, working, basis)
    # A Cox model says nothing of its intercept.
    inverse = np.linalg.pinv(information, NO_INFORMATION, hermitian=True)
    dispersion = (
        weights @ working.score**2 / max(len(linear) - rank, 1) if family.has_identity_link else 1
    )
    return Regression(
        family=family,
        columns=columns,
        coefs=back @ coefs,
        linear=linear,
        cov=dispersion * back @ inverse @ back.T,
        influence=scores @ (inverse @ back.T),
        working_weights=weights * working.curvature,
        diverged=np.abs(back @ step) * np.ptp(columns, axis=0) > STILL_MOVING,
        rank=rank,
        determined=back @ (basis.T @ columns) / len(basis),
    )


def least_squares(outcome: np.ndarray, columns: np.ndarray, weights: np.ndarray) -> Regression:
    return regress(GAUSSIAN, outcome, columns, np.zeros(len(outcome)), weights)
