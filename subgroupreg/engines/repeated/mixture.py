"""A mixture of subjects whose visits have correlated errors, normal or Student t.

The mixture kernel knows random effects, but not AR(1), nor a class whose effect is zero.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import betaln

from ..._factors import residuals
from ..mixing import Mixing, MixingFit
from ..mixture.covariance import carry_inverse
from ..mixture.data import HELD_SD, standardise_membership
from ..mixture.search import AUTO_RIDGE, RUNAWAY
from ..mixture.surface import LEAST_VARIANCE
from ..newton import Point, Walls, maximise
from ..profile import TOUCHING, Surface
from ..sandwich import sandwich
from .correlation import Correlation
from .data import RepeatedData
from .patterns import Patterns

MOST_ITERATIONS = 200
TOLERANCE = 1e-9
# Derivatives by rho are central differences with this step.
RHO_STEP = 1e-4
# Fewer expected subjects than this would round to none.
FEWEST_SUBJECTS = 0.5


def error_log_density(standard: np.ndarray, df: float) -> np.ndarray:
    """Of errors over their scale: normal, or with ``df`` above 0 Student's."""
    if df:
        return -(df + 1) / 2 * np.log1p(standard**2 / df) - np.log(df) / 2 - betaln(df / 2, 0.5)
    return -(standard**2 + np.log(2 * np.pi)) / 2


def normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's softmax, and its log-sum-exp. SciPy's take ten times as long on small arrays."""
    top = logs.max(axis=1, keepdims=True)
    weights = np.exp(logs - top)
    total = weights.sum(axis=1, keepdims=True)
    return weights / total, (top + np.log(total))[:, 0]


@dataclass(frozen=True)
class _Classes:
    """The likelihood at one point. The rows are whitened, and over the errors' scale."""

    regressors: np.ndarray
    # Rows x classes.
    resid: np.ndarray
    # Subjects x classes.
    prior: np.ndarray
    posterior: np.ndarray
    logliks: np.ndarray


@dataclass(frozen=True)
class SubjectMixture:
    """Theta holds the coefficients, the membership's, the variance, and rho if there is one."""

    data: RepeatedData
    patterns: Patterns
    correlation: Correlation
    # A row for each subject, in the user's order.
    membership: np.ndarray
    df: float = 0.0
    ridge: float = 0.0
    # The least rho that is allowed.
    least_rho: float = -1.0

    @cached_property
    def _members(self) -> tuple[np.ndarray, np.ndarray, bool]:
        return standardise_membership(self.membership[self.data.subjects])

    @cached_property
    def _coefficients(self) -> np.ndarray:
        """Classes x regressors x coefficients: which coefficient each regressor has."""
        shared = np.eye(self.data.panel.shared.shape[1])
        return np.array([block_diag(shared, own) for own in self.patterns.effects])

    @cached_property
    def _logits(self) -> slice:
        start = self._coefficients.shape[2]
        return slice(start, start + self.patterns.logits.shape[1] * self.membership.shape[1])

    @cached_property
    def has_rho(self) -> bool:
        panel = self.data.panel
        return self.correlation.kind != "independence" and panel.subjects < len(panel.outcome)

    @cached_property
    def _penalty(self) -> np.ndarray:
        """The precision of a normal prior on the log-odds about their mean.

        Without a ridge it is so wide that it only keeps an empty class's log-odds finite.
        """
        centred = self.patterns.logits - self.patterns.logits.mean(axis=0)
        precision = np.full(self.membership.shape[1], 1 / HELD_SD**2)
        precision[self._members[2] :] += self.ridge
        return np.kron(centred.T @ centred, np.diag(precision))

    @cached_property
    def to_user(self) -> tuple[np.ndarray, np.ndarray]:
        """The offset and matrix from theta to ``Mixing.params``."""
        matrix, offset = self.data.linear_map(self.patterns.columns)
        logits = np.kron(np.eye(self.patterns.logits.shape[1]), self._members[1])
        matrix = block_diag(matrix, logits, np.zeros((0, 1 + self.has_rho)))
        return np.append(offset, np.zeros(len(logits))), matrix

    def _theta(self, mixing: Mixing) -> np.ndarray:
        offset, matrix = self.to_user
        own = np.linalg.solve(matrix[:, : len(offset)], mixing.params - offset)
        nuisance = [mixing.variance / self.data.scale**2]
        if self.has_rho:
            nuisance.append(np.clip(mixing.rho, *self._rho_range))
        return np.append(own, nuisance)

    def _mixing(self, theta: np.ndarray) -> Mixing:
        offset, matrix = self.to_user
        variance = float(theta[self._logits.stop] * self.data.scale**2)
        rho = float(theta[-1]) if self.has_rho else 0.0
        return Mixing(offset + matrix @ theta, variance, self.df, rho, self.ridge)

    @cached_property
    def _rho_range(self) -> tuple[float, float]:
        lowest, highest = self.correlation.range(self.data.panel, self.data.time)
        return max(lowest + 2 * RHO_STEP, self.least_rho), highest

    def _classes(self, theta: np.ndarray) -> _Classes:
        correlation = replace(self.correlation, rho=theta[-1] if self.has_rho else 0.0)
        panel = correlation.whiten(self.data.panel, self.data.time)
        members = self._members[0]
        scale = np.sqrt(theta[self._logits.stop])
        regressors = np.column_stack([panel.shared, panel.varying]) / scale
        coefs = self._coefficients @ theta[: self._logits.start]
        resid = panel.outcome[:, None] / scale - regressors @ coefs.T
        odds = (
            members @ (self.patterns.logits @ theta[self._logits].reshape(-1, members.shape[1])).T
        )
        prior, normaliser = normalised(odds)
        densities = panel.total(error_log_density(resid, self.df) - np.log(scale))
        posterior, logliks = normalised(odds + densities)
        logliks -= normaliser + correlation.log_determinants(panel, self.data.time) / 2
        return _Classes(regressors, resid, prior, posterior, logliks)

    def _louis(self, at: _Classes, variance: float) -> tuple[np.ndarray, np.ndarray]:
        """The subjects' scores and the Hessian, without rho, by Louis's (1982) identity."""
        panel = self.data.panel
        members = self._members[0]
        logits = self._logits
        # The first and second derivatives of minus the log density, by the residual.
        pull = at.resid
        stiffness = np.ones_like(at.resid)
        if self.df:
            spread = self.df + at.resid**2
            pull = (self.df + 1) * at.resid / spread
            stiffness = (self.df + 1) * (self.df - at.resid**2) / spread**2
        coefs = slice(logits.start)
        size = logits.stop + 1
        scores = np.zeros((panel.subjects, size))
        hessian = np.zeros((size, size))
        expected_codes = at.prior @ self.patterns.logits
        for c, choice in enumerate(self._coefficients):
            # What the scores and the Hessian would be, were every subject known to be in c.
            columns = at.regressors @ choice
            resid = at.resid[:, c]
            codes = self.patterns.logits[c] - expected_codes
            own = np.empty_like(scores)
            own[:, coefs] = panel.total(pull[:, c, None] * columns)
            own[:, logits] = (codes[:, :, None] * members[:, None]).reshape(len(members), -1)
            own[:, -1] = panel.total(pull[:, c] * resid - 1) / (2 * variance)
            scores += at.posterior[:, c, None] * own
            hessian += (own.T * at.posterior[:, c]) @ own

            weight = at.posterior[panel.subject, c]
            mixed = stiffness[:, c] * resid + pull[:, c]
            across = (weight * mixed) @ columns / (2 * variance)
            hessian[coefs, coefs] -= (columns.T * (weight * stiffness[:, c])) @ columns
            hessian[logits, logits] -= (own[:, logits].T * at.prior[:, c]) @ own[:, logits]
            hessian[coefs, -1] -= across
            hessian[-1, coefs] -= across
            hessian[-1, -1] -= weight @ ((mixed + 2 * pull[:, c]) * resid - 2) / (4 * variance**2)
        return scores, hessian - scores.T @ scores

    def _expansion(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, the subjects' scores, and the Hessian with the penalty's."""
        here = self._classes(theta)
        variance = theta[self._logits.stop]
        scores, hessian = self._louis(here, variance)
        hessian[self._logits, self._logits] -= self._penalty
        if self.has_rho:
            step = RHO_STEP * np.eye(len(theta))[-1]
            above = self._classes(theta + step)
            below = self._classes(theta - step)
            slopes = (above.logliks - below.logliks) / (2 * RHO_STEP)
            curvature = (above.logliks - 2 * here.logliks + below.logliks).sum() / RHO_STEP**2
            across = (self._louis(above, variance)[0] - scores).sum(axis=0) / RHO_STEP
            scores = np.column_stack([scores, slopes])
            hessian = np.vstack([np.column_stack([hessian, across]), np.append(across, curvature)])
        return float(here.logliks.sum()), scores, hessian

    def derivatives(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        loglik, scores, hessian = self._expansion(theta)
        gradient = scores.sum(axis=0)
        pull = self._penalty @ theta[self._logits]
        gradient[self._logits] -= pull
        return loglik - theta[self._logits] @ pull / 2, gradient, hessian

    def _walls(self, theta: np.ndarray, positive: np.ndarray) -> Walls:
        """Each row of ``positive`` is a combination of the user's parameters that must be so."""
        lower = np.full(len(theta), -np.inf)
        upper = np.full(len(theta), np.inf)
        lower[self._logits.stop] = LEAST_VARIANCE * theta[self._logits.stop]
        if self.has_rho:
            lower[-1], upper[-1] = self._rho_range
        offset, matrix = self.to_user
        return Walls.box(lower, upper) & Walls(positive @ matrix, -positive @ offset)

    def fit(self, start: Mixing, positive: np.ndarray) -> MixingFit:
        """The maximum nearest to ``start``, under the mixtures' ridge if membership runs away."""
        theta = self._theta(start)
        walls = self._walls(theta, positive)
        first = Point.at(self.derivatives, theta)
        if not np.isfinite(first.value):
            return MixingFit(
                start, np.zeros((len(self.membership), len(self.patterns.labels))), False
            )
        point, converged = maximise(
            self.derivatives, first, walls, np.eye(len(theta)), TOLERANCE, MOST_ITERATIONS
        )
        if not self.ridge and self._has_run_away(point):
            return replace(self, ridge=AUTO_RIDGE).fit(start, positive)
        posterior = self._classes(point.theta).posterior
        return MixingFit(
            self._mixing(point.theta), posterior[np.argsort(self.data.subjects)], converged
        )

    def _has_run_away(self, point: Point) -> bool:
        logits = self._logits
        if self.membership.shape[1] == self._members[2] or logits.start == logits.stop:
            return False
        return bool(np.linalg.eigvalsh(-point.hessian[logits, logits])[0] < 1 / RUNAWAY**2)

    def evaluate(self, mixing: Mixing) -> tuple[float, np.ndarray]:
        """The log-likelihood on the user's scale, and the posterior in the user's order."""
        at = self._classes(self._theta(mixing))
        data = self.data
        loglik = at.logliks.sum() - len(data.panel.outcome) * np.log(data.scale)
        return float(loglik), at.posterior[np.argsort(data.subjects)]

    def covariance(self, mixing: Mixing) -> np.ndarray:
        """Of ``mixing.params``: the sandwich, with subjects as clusters."""
        theta = self._theta(mixing)
        _, scores, hessian = self._expansion(theta)
        free = np.ones(len(theta), bool)
        if self.has_rho:
            free[-1] = np.abs(theta[-1] - np.array(self._rho_range)).min() > TOUCHING
        filling = sandwich(scores[:, free]) * len(scores) / (len(scores) - 1)
        return carry_inverse(-hessian[np.ix_(free, free)], self.to_user[1][:, free], filling)

    def sizes(self, posterior: np.ndarray) -> np.ndarray:
        """The expected number of subjects who inform each effect; ``posterior`` is the user's."""
        informed = self.data.panel.total(self.data.panel.varying != 0) > 0
        counts = posterior[self.data.subjects].T @ informed
        return np.einsum("cj,cje->e", counts, self.patterns.effects)

    def surface(self, mixing: Mixing, positive: np.ndarray) -> Surface:
        theta = self._theta(mixing)
        estimate = Point.at(self.derivatives, theta)
        back = np.argsort(self.data.subjects)

        def is_filled(at: np.ndarray) -> np.ndarray:
            return self.sizes(self._classes(at).posterior[back]) > FEWEST_SUBJECTS

        filled = is_filled(theta)
        walls = self._walls(theta, positive)
        return Surface(self.derivatives, walls, [estimate], lambda at: is_filled(at)[filled].all())

    def correlation_score(self, mixing: Mixing) -> float:
        """The z of the score test that a subject's normal errors are uncorrelated."""
        theta = self._theta(mixing)
        panel = self.data.panel
        at = self._classes(theta)
        products = panel.total(at.resid) ** 2 - panel.total(at.resid**2)
        own = (at.posterior * products).sum(axis=1)
        # The other parameters were estimated, which takes their share out of the variance.
        left = residuals(self._louis(at, theta[self._logits.stop])[0], own)
        return float(own.sum() / np.linalg.norm(left)) if left.any() else 0.0
