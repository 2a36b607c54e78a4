"""An outside variable's mean in each latent class, with the errors of both steps.

Each subject counts in every class by its ``ClassWeights``, in a linear or logistic regression
on the classes and the covariates. A class's mean is the regression's, averaged over everyone's
covariates. The covariance is the sandwich of all the estimating equations, the mixture's too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.special import expit

from .._codes import renumbered, totals
from ..engines.classification import FirstStep, Probabilities
from ..engines.regression import orthonormaliser
from ..engines.sandwich import sandwich
from .class_weights import ClassWeights, class_weights, effective_sizes
from .covariance import welch_df

MOST_STEPS = 30
# A logistic regression has converged once no coefficient moves by more than this.
SMALLEST_STEP = 1e-9
# Log odds this far from zero are on their way to infinity.
ENDLESS_LOG_ODDS = 25.0
# A variance takes two.
FEWEST_UNITS = 2.0
SIDES = np.array([[-1.0], [1.0]])


@dataclass(frozen=True)
class Classified:
    """All the subjects of the fit, in the user's order."""

    first: FirstStep
    membership: np.ndarray
    sampling: np.ndarray
    # Each one's independent unit, from 0.
    cluster: np.ndarray


@dataclass(frozen=True)
class ClassMeans:
    values: np.ndarray
    cov: np.ndarray
    # For each class: the independent units behind it, were the classes known; the same for the
    # corrected weights; and how fast a risk's variance grows with risk * (1 - risk).
    units: np.ndarray
    effective: np.ndarray
    binomial_slope: np.ndarray
    is_logistic: bool
    # The first step's part: the means at any theta, their slopes by it, and the errors it gives.
    means_at: Callable[[np.ndarray], np.ndarray]
    first_slopes: np.ndarray
    first_errors: np.ndarray

    def critical(self, alpha: float) -> np.ndarray:
        return np.asarray(stats.t.isf(alpha / 2, self.units - 1))

    def variances_beside(self, critical: np.ndarray, first_limits: np.ndarray) -> np.ndarray:
        """Below and above each mean, with the first step's part read from limits of its own.

        This is Zou and Donner's (2008) way to combine intervals that are not symmetric.
        """
        second = (self.cov.diagonal() - self.first_errors**2).clip(0)
        return np.asarray(second + ((first_limits - self.values) / critical) ** 2)

    def limits(self, critical: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return np.asarray(self.values + SIDES * critical * np.sqrt(variances))

    def risk_limits(self, critical: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Wilson's (1927): the risks r within so many of their own standard errors.

        The variance at r is the estimate's, plus ``binomial_slope`` times the change in r (1 - r).
        """
        pull = critical**2 * self.binomial_slope
        centre = pull * (0.5 - self.values) / (1 + pull)
        half_widths = np.sqrt(centre**2 + critical**2 * variances / (1 + pull))
        return np.asarray(self.values + centre + SIDES * half_widths).clip(0, 1)

    def test_of_equality(self, cov: np.ndarray) -> tuple[float, float]:
        """Wald's F, and its denominator's degrees of freedom, which for two classes are Welch's."""
        contrasts = np.diff(np.eye(len(self.values)), axis=0)
        gaps = contrasts @ self.values
        statistic = gaps @ np.linalg.pinv(contrasts @ cov @ contrasts.T, hermitian=True) @ gaps
        return float(statistic) / len(gaps), welch_df(cov.diagonal().clip(1e-100), self.units)

    def cov_at_common_risk(self) -> np.ndarray:
        """As in a score test, so that a class without events does not seem to be known exactly."""
        common = np.average(self.values, weights=self.units).clip(0, 1)
        change = common * (1 - common) - self.values * (1 - self.values)
        return self.cov + np.diag(self.binomial_slope * change.clip(0))


@dataclass(frozen=True)
class _Regression:
    outcome: np.ndarray
    # Classes x subjects x coefficients: the classes' indicators, and then the covariates.
    columns: np.ndarray
    is_logistic: bool

    def means(self, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Classes x subjects, and their derivatives by the linear predictor."""
        linear = self.columns @ coefs
        if not self.is_logistic:
            return linear, np.ones_like(linear)
        risks = expit(linear)
        return risks, risks * (1 - risks)

    def scores(self, coefs: np.ndarray) -> np.ndarray:
        """Classes x subjects x coefficients."""
        return self.columns * (self.outcome - self.means(coefs)[0])[..., None]

    def information(self, coefs: np.ndarray, weights: ClassWeights) -> np.ndarray:
        curvature = weights.values.T * weights.sampling * self.means(coefs)[1]
        return np.tensordot(self.columns * curvature[..., None], self.columns, ((0, 1), (0, 1)))

    def solve(self, weights: ClassWeights) -> np.ndarray | None:
        """None if the log odds run away, as where a class's corrected risk is not above 0."""
        coefs = np.zeros(self.columns.shape[2])
        for _ in range(MOST_STEPS):
            score = _total(self.scores(coefs), weights)
            step = np.linalg.lstsq(self.information(coefs, weights), score, rcond=None)[0]
            coefs = coefs + step
            if not self.is_logistic or np.abs(step).max() < SMALLEST_STEP:
                return coefs
            if np.abs(coefs).max() > ENDLESS_LOG_ODDS:
                break
        return None


def _total(scores: np.ndarray, weights: ClassWeights) -> np.ndarray:
    return np.tensordot(weights.values.T * weights.sampling, scores)


def _columns(k: int, covariates: np.ndarray) -> np.ndarray:
    centred = covariates - covariates.mean(axis=0)
    if centred.size:
        centred = centred @ orthonormaliser(centred)
    return np.array([np.column_stack([np.tile(c, (len(centred), 1)), centred]) for c in np.eye(k)])


def class_means(
    subjects: Classified,
    seen: np.ndarray,
    outcome: np.ndarray,
    covariates: np.ndarray,
    is_binary: bool,
) -> ClassMeans:
    """``outcome`` and ``covariates`` are those of the subjects at the places ``seen``."""
    probabilities = subjects.first.probabilities.of(seen)
    sampling = subjects.sampling[seen]
    weights = class_weights(probabilities, sampling, subjects.membership[seen])
    k = probabilities.posterior.shape[1]
    # Without covariates the two regressions give the same means.
    model = _Regression(outcome, _columns(k, covariates), is_binary and covariates.size > 0)
    if (coefs := model.solve(weights)) is None:
        model = replace(model, is_logistic=False)
        coefs = model.solve(weights)
    assert coefs is not None

    fitted, slopes = model.means(coefs)
    shares = sampling / sampling.sum()
    means = fitted @ shares
    gradient = np.einsum("ci,cid->dc", slopes * shares, model.columns)
    to_means = np.linalg.lstsq(model.information(coefs, weights), gradient, rcond=None)[0]
    # Classes x subjects x means.
    terms = model.scores(coefs) @ to_means

    def moved(others: Probabilities) -> np.ndarray:
        return _total(terms, replace(weights, probabilities=others.of(seen)))

    def means_at(theta: np.ndarray) -> np.ndarray:
        others = replace(weights, probabilities=subjects.first.probabilities_at(theta).of(seen))
        found = model.solve(others)
        if found is None:
            return means + _total(terms, others)
        return model.means(found)[0] @ shares

    first_slopes = subjects.first.slopes_of(moved)
    first_influence = subjects.first.influence_on(first_slopes)
    influence = first_influence.copy()
    influence[seen] += sampling[:, None] * sum(weights.parts(terms[c], c) for c in range(k))
    influence[seen] += shares[:, None] * (fitted.T - means)

    cluster = renumbered(subjects.cluster[seen])
    members = sampling[:, None] * probabilities.posterior
    corrected = sampling[:, None] * weights.values
    units = _units(members, sampling, cluster)
    # With known classes and no covariates, this gives each mean its usual standard error.
    factor = np.sqrt(units / (units - 1) * (len(seen) - k) / (len(seen) - len(coefs)))
    return ClassMeans(
        values=means,
        cov=sandwich(influence * factor, subjects.cluster),
        units=units,
        effective=effective_sizes(corrected),
        binomial_slope=(probabilities.posterior * (corrected / members.sum(axis=0)) ** 2).sum(0),
        is_logistic=model.is_logistic,
        means_at=means_at,
        first_slopes=first_slopes,
        first_errors=np.sqrt(sandwich(first_influence * factor, subjects.cluster).diagonal()),
    )


def _units(members: np.ndarray, sampling: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Each class's effective number of clusters, with the squares of their sizes as expected."""
    sizes = totals(cluster, members)
    variances = (members * (sampling[:, None] - members)).sum(axis=0)
    return (sizes.sum(axis=0) ** 2 / ((sizes**2).sum(axis=0) + variances)).clip(FEWEST_UNITS)
