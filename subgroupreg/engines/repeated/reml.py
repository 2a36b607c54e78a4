"""A regression with correlated visits, by restricted maximum likelihood (REML).

docs/planned_models.rst has the equations and their symbols. Patients with the same pattern of
visits share one inverse, and a step takes time in proportion to the patients.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._codes import totals
from ..regression import orthonormaliser
from .structures import STRUCTURES, VisitCovariance

MOST_STEPS = 60
MOST_HALVINGS = 25
# The search ends when a step would gain less log-likelihood than this.
NO_GAIN = 1e-11
# A matrix is singular if, scaled to a unit diagonal, it has an eigenvalue below this.
SINGULAR = 1e-7
# A remainder this small beside the whole is rounding.
ROUNDING = 1e-7


class VisitArrays:
    """Patients x visits, with zeros where a visit was missed. The columns are made orthonormal."""

    def __init__(
        self, outcome: np.ndarray, columns: np.ndarray, patient: np.ndarray, visit: np.ndarray
    ) -> None:
        patient = np.unique(patient, return_inverse=True)[1]
        # A visit that all of these patients missed still lies between its neighbours.
        self.visits, visit = np.unique(visit, return_inverse=True)
        self.back = orthonormaliser(columns)
        basis = columns @ self.back
        self._determined = self.back @ (basis.T @ columns) / len(basis)
        # Least squares is taken off first, so that the outcome's level and units do not matter.
        self.least_squares = basis.T @ outcome / len(basis)
        resid = outcome - basis @ self.least_squares
        self.scale = float(np.sqrt(np.mean(resid**2)))
        self.has_residuals = self.scale > ROUNDING * outcome.std()

        self.is_seen = np.zeros((patient.max() + 1, visit.max() + 1), bool)
        self.is_seen[patient, visit] = True
        self.outcome = np.zeros(self.is_seen.shape)
        self.outcome[patient, visit] = resid / (self.scale or 1)
        self.columns = np.zeros((*self.is_seen.shape, basis.shape[1]))
        self.columns[patient, visit] = basis
        self.patterns, pattern = np.unique(self.is_seen, axis=0, return_inverse=True)
        self.pattern = pattern.ravel()
        self.counts = np.bincount(self.pattern)

    def determines(self, contrasts: np.ndarray) -> np.ndarray:
        """For each row, whether the columns determine that combination of their coefficients."""
        left = np.abs(contrasts @ self._determined - contrasts).max(axis=1)
        return left <= ROUNDING * np.abs(contrasts).max(axis=1)

    def by_pattern(self, matrices: np.ndarray) -> np.ndarray:
        """From a matrix for each patient to their sum in each pattern."""
        sums = totals(self.pattern, matrices.reshape(len(matrices), -1))
        return sums.reshape(-1, *matrices.shape[1:])


class Generalised:
    """Generalised least squares under one covariance, in units of the arrays' ``scale``."""

    def __init__(self, data: VisitArrays, sigma: np.ndarray) -> None:
        self.data = data
        self.sigma = sigma
        is_pair = data.patterns[:, :, None] & data.patterns[:, None, :]
        padded = np.where(is_pair, sigma, np.eye(len(sigma)))
        # K of each pattern, and U = K X of each patient.
        self.inverses = np.linalg.inv(padded) * is_pair
        own = self.inverses[data.pattern]
        self.weighted = own @ data.columns
        flat = self.weighted.reshape(-1, data.columns.shape[2])
        information = flat.T @ data.columns.reshape(flat.shape)
        self.cov = np.linalg.inv(information)
        self.shift = self.cov @ (data.outcome.ravel() @ flat)
        resid = data.outcome - data.columns @ self.shift
        # u = K r.
        self.scores = np.einsum("iab,ib->ia", own, resid)
        log_sizes = data.counts @ np.linalg.slogdet(padded)[1] + np.linalg.slogdet(information)[1]
        self.loglike = -(log_sizes + np.sum(resid * self.scores)) / 2

    @property
    def coefs(self) -> np.ndarray:
        """Of the given columns, in the outcome's units."""
        return self.data.back @ (self.data.least_squares + self.data.scale * self.shift)


class RestrictedFit:
    """The restricted likelihood at one value of the covariance's parameters."""

    def __init__(self, data: VisitArrays, structure: VisitCovariance, params: np.ndarray) -> None:
        self.data = data
        self.structure = structure
        self.params = params
        self.gls = Generalised(data, structure.matrix(params))
        # D_j, a row each.
        self._slopes = structure.slopes(params).reshape(len(params), -1)

    def _traces(self, matrices: np.ndarray) -> np.ndarray:
        """T(A): for each j and k, the sum over the patterns of tr(A D_j K D_k)."""
        visits = matrices.shape[1]
        products = np.tensordot(matrices, self.gls.inverses, (0, 0))
        return self._slopes @ products.transpose(0, 2, 1, 3).reshape(visits**2, -1) @ self._slopes.T

    def _squares(self, values: np.ndarray) -> np.ndarray:
        return self.data.by_pattern(values[:, :, None] * values[:, None, :])

    def _sandwiched(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """For each j, the sum over the patients of left' D_j right."""
        products = np.tensordot(left, right, (0, 0)).transpose(0, 2, 1, 3)
        sums = self._slopes @ products.reshape(self._slopes.shape[1], -1)
        return sums.reshape(-1, left.shape[2], right.shape[2])

    @cached_property
    def derivatives(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient, the expected information, and the observed one."""
        gls = self.gls
        inverses = self.data.counts[:, None, None] * gls.inverses
        fitted = self.data.by_pattern(gls.weighted @ gls.cov @ gls.weighted.swapaxes(1, 2))
        squares = self._squares(gls.scores)
        by_entry = (squares + fitted - inverses).sum(axis=0) / 2

        moved = gls.cov @ self._sandwiched(gls.weighted, gls.weighted)
        expected = self._traces(inverses - 2 * fitted) + np.tensordot(
            moved, moved, ([1, 2], [2, 1])
        )
        expected /= 2
        crossed = self._sandwiched(gls.weighted, gls.scores[:, :, None])[:, :, 0]
        observed = self._traces(squares) - crossed @ gls.cov @ crossed.T - expected
        observed -= self.structure.bends(self.params, by_entry)
        return self._slopes @ by_entry.ravel(), expected, observed

    def inference(self, contrast: np.ndarray) -> tuple[float, float, float]:
        """Its variance, Kenward and Roger's variance, and Satterthwaite's degrees of freedom.

        For one contrast, Kenward and Roger's degrees of freedom are the same.
        """
        gls = self.gls
        own = contrast @ self.data.back
        direction = gls.cov @ own
        variance = own @ direction
        loadings = gls.weighted @ direction
        moved = self._sandwiched(gls.weighted, loadings[:, :, None])[:, :, 0]
        gradient = moved @ direction
        params_cov = np.linalg.inv(self.derivatives[2])
        added = np.sum(
            params_cov * (self._traces(self._squares(loadings)) - moved @ gls.cov @ moved.T)
        )
        df = 2 * variance**2 / (gradient @ params_cov @ gradient)
        squared_scale = self.data.scale**2
        return squared_scale * variance, squared_scale * (variance + 2 * added), df


def _is_regular(matrix: np.ndarray) -> bool:
    diagonal = np.diag(matrix)
    if not (np.isfinite(matrix).all() and diagonal.min() > SINGULAR**2 * np.abs(diagonal).max()):
        return False
    scaled = matrix / np.sqrt(np.outer(diagonal, diagonal))
    return bool(np.linalg.eigvalsh(scaled)[0] > SINGULAR)


def maximise(data: VisitArrays, structure: VisitCovariance) -> RestrictedFit | None:
    """By Fisher scoring, and then Newton's steps. None if there is no regular maximum."""
    variances = (data.outcome**2).sum(axis=0) / data.is_seen.sum(axis=0)
    start = structure.independent(variances)
    if not data.has_residuals or not _is_regular(structure.matrix(start)):
        return None
    fit: RestrictedFit | None = RestrictedFit(data, structure, start)
    for _ in range(MOST_STEPS):
        if fit is None:
            break
        gradient, expected, observed = fit.derivatives
        if not _is_regular(expected):
            break
        step = np.linalg.solve(expected, gradient)
        # Within about a standard error of the maximum, the likelihood is all but quadratic.
        if is_near := step @ gradient < 1 and _is_regular(observed):
            step = np.linalg.solve(observed, gradient)
        if step @ gradient < NO_GAIN:
            return fit if is_near else None
        fit = _uphill(fit, step)
    return None


def _uphill(fit: RestrictedFit, step: np.ndarray) -> RestrictedFit | None:
    # A sum over the rows is only known to its rounding.
    least = fit.gls.loglike - NO_GAIN * fit.data.outcome.size
    for halvings in range(MOST_HALVINGS):
        params = fit.params + step / 2**halvings
        if _is_regular(fit.structure.matrix(params)):
            moved = RestrictedFit(fit.data, fit.structure, params)
            if moved.gls.loglike >= least:
                return moved
    return None


@dataclass(frozen=True)
class StructuredFit:
    structure: str
    fit: RestrictedFit


def first_that_fits(data: VisitArrays, wanted: str) -> StructuredFit | None:
    """With the wanted structure, or else the first simpler one that has a maximum."""
    names = list(STRUCTURES)
    for name in names[names.index(wanted) :]:
        if fit := maximise(data, STRUCTURES[name](data.visits)):
            return StructuredFit(name, fit)
    return None
