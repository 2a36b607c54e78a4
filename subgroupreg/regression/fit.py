"""An ordinary regression of any family, with the model's errors and the sandwich's parts."""

from dataclasses import dataclass

import numpy as np

from .._codes import means, weighted_within, within
from ..engines.regression import orthonormaliser
from ..families.base import Family, Working
from ..families.gaussian import GAUSSIAN
from ..families.linked import (
    ENDLESS_LEVEL,
    LONGEST_STEP,
    Linked,
    OneGroup,
    reweighted_least_squares,
)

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
    outcome: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    # Each row's, if the strata have levels of their own. Those are not among the ``coefs``.
    stratum: np.ndarray | None
    coefs: np.ndarray
    linear: np.ndarray
    working: Working
    # The inverse information, and each row's part in the coefficients' error.
    cov: np.ndarray
    influence: np.ndarray
    # The coefficients that run to infinity.
    diverged: np.ndarray
    # With the strata's levels.
    rank: int
    # The projection on the combinations of the coefficients that the columns determine.
    determined: np.ndarray

    @property
    def df_resid(self) -> int:
        return len(self.linear) - self.rank

    @property
    def working_weights(self) -> np.ndarray:
        """Each row's weight in the last least-squares step."""
        return self.weights * self.working.curvature

    def is_determined(self, contrasts: np.ndarray) -> np.ndarray:
        left = np.abs(contrasts @ self.determined - contrasts).max(axis=1)
        return left <= ROUNDING * np.abs(contrasts).max(axis=1)

    def information(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At this fit, for any columns: the information, and each row's score."""
        return self.family.information(
            self.outcome, self.linear, self.weights, self.working, columns, self.stratum
        )


def regress(
    family: Family,
    outcome: np.ndarray,
    columns: np.ndarray,
    offset: np.ndarray,
    weights: np.ndarray,
    exact: bool = False,
    stratum: np.ndarray | None = None,
) -> Regression:
    """The columns may be collinear. ``exact`` takes every nuisance at its maximum likelihood.

    Each ``stratum`` gets a level of its own, at no more cost than one column.
    """
    family, outcome = family.as_observed(outcome)
    if exact and isinstance(family, Linked):
        family = family.profiled()
    tol = EXACT_STEP if exact else ROUGH_STEP
    varying = columns
    if stratum is not None:
        stratum = np.unique(stratum, return_inverse=True)[1]
        side = _side_of_strata(family, outcome, stratum)[stratum]
        offset = offset + ENDLESS_LEVEL * side
        varying = within(stratum, columns) * (side == 0)[:, None]
        varying *= np.abs(varying).max(axis=0) > NO_INFORMATION * np.abs(columns).max(axis=0)
    back = orthonormaliser(varying)
    basis = varying @ back
    if stratum is not None:
        fit = _fit_within(family, outcome, basis, offset, weights, stratum, side == 0, tol)
    elif isinstance(family, Linked):
        fit = family.fit(basis.T, outcome, offset, weights, None, MOST_ROUNDS, tol)
    else:
        weighted = basis.T * weights
        coefs = np.linalg.solve(weighted @ basis, weighted @ (outcome - offset))
        linear = offset + basis @ coefs
        fit = OneGroup(coefs, linear, family.working(outcome, linear, weights, None), 0 * coefs)

    working = fit.working
    rank = back.shape[1] + (0 if stratum is None else stratum.max() + 1)
    information, scores = family.information(outcome, fit.linear, weights, working, basis, stratum)
    # A Cox model says nothing of its intercept.
    inverse = np.linalg.pinv(information, NO_INFORMATION, hermitian=True)
    dispersion = 1.0
    if family.has_identity_link:
        dispersion = weights @ working.score**2 / max(len(weights) - rank, 1)
    return Regression(
        family=family,
        outcome=outcome,
        columns=columns,
        weights=weights,
        stratum=stratum,
        coefs=back @ fit.coefs,
        linear=fit.linear,
        working=working,
        cov=dispersion * back @ inverse @ back.T,
        influence=scores @ (inverse @ back.T),
        diverged=np.abs(back @ fit.step) * np.ptp(columns, axis=0) > STILL_MOVING,
        rank=rank,
        determined=back @ (basis.T @ varying) / len(basis),
    )


def _side_of_strata(family: Family, outcome: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """For each, -1 if it has no events, 1 if it has only events, and otherwise 0."""
    if family.has_identity_link:
        return np.zeros(stratum.max() + 1)
    events = means(stratum, family.events(outcome))
    return 1.0 * (events == family.highest) - (events == 0)


def _fit_within(
    family: Family,
    outcome: np.ndarray,
    basis: np.ndarray,
    offset: np.ndarray,
    weights: np.ndarray,
    stratum: np.ndarray,
    is_free: np.ndarray,
    tol: float,
) -> OneGroup:
    """Each step is that of the columns about their strata's means, and then that of the levels.

    Only the rows that are free say anything.
    """
    size = basis.shape[1]

    def predict(coefs: np.ndarray) -> np.ndarray:
        return basis @ coefs[:size] + coefs[size:][stratum]

    def working_at(linear: np.ndarray, state: np.ndarray | None) -> Working:
        return family.working(outcome, linear, weights, state)

    def solve(working: Working, coefs: np.ndarray) -> np.ndarray:
        curvature = is_free * weights * working.curvature
        score = is_free * weights * working.score
        centred = weighted_within(stratum, basis, curvature)
        step = np.linalg.lstsq((centred.T * curvature) @ centred, score @ centred, 1e-14)[0]
        left = np.bincount(stratum, score - curvature * (basis @ step))
        return np.r_[step, left / np.bincount(stratum, curvature).clip(1e-300)]

    start = np.zeros(size + stratum.max() + 1)
    if is_free.any():
        guess = family.first_guess(outcome[is_free], offset[is_free], weights[is_free])
        start[size:] = np.mean(guess - offset[is_free])
    rounds, longest = (1, np.inf) if family.has_identity_link else (MOST_ROUNDS, LONGEST_STEP)
    fit = reweighted_least_squares(working_at, solve, predict, offset, start, rounds, tol, longest)
    last_step = 0 * fit.step if family.has_identity_link else fit.step
    return OneGroup(fit.coefs[:size], fit.linear, fit.working, last_step[:size])


def least_squares(
    outcome: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    stratum: np.ndarray | None = None,
) -> Regression:
    return regress(GAUSSIAN, outcome, columns, np.zeros(len(outcome)), weights, stratum=stratum)
