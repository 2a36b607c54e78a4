"""A subject's own effect given its outcome: a mixture of normals (Zhou et al. 2022)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from ..._codes import totals

# Bisections of a range of twenty standard deviations, which leave a millionth of one.
BISECTIONS = 25
REACH = 10.0


def products_by_subject(subject: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Subjects x left x right: the cross-products of two sets of columns."""
    sums = totals(subject, (left[:, :, None] * right[:, None]).reshape(len(left), -1))
    return sums.reshape(len(sums), left.shape[1], right.shape[1])


def effects_given_visits(
    resid: np.ndarray,
    columns: np.ndarray,
    subject: np.ndarray,
    error_variance: float,
    prior: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's mean and covariance of normal random effects, of covariance ``prior``."""
    grams = products_by_subject(subject, columns, columns) / error_variance
    # The inverse of (prior^-1 + grams), in a form that a singular prior allows.
    cov = prior @ np.linalg.inv(np.eye(len(prior)) + grams @ prior)
    mean = np.einsum("iab,ib->ia", cov, totals(subject, columns * resid[:, None])) / error_variance
    return mean, cov


def personal_departures(
    resid: np.ndarray,
    treatment: np.ndarray,
    random: np.ndarray,
    subject: np.ndarray,
    variances: tuple[float, float],
    cov_re: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Subjects x arms: the mean and variance of the departure from one subgroup's effect.

    ``resid`` is from that subgroup's means, and ``variances`` are the error's and the departure's.
    """
    error_variance, effect_variance = variances
    arms = treatment.shape[1]
    columns = np.column_stack([treatment, random])
    prior = block_diag(effect_variance * np.eye(arms), cov_re)
    mean, cov = effects_given_visits(resid, columns, subject, error_variance, prior)
    return mean[:, :arms], np.einsum("iaa->ia", cov)[:, :arms]


@dataclass(frozen=True)
class NormalMixtures:
    """One for each row. All three arrays are rows x components."""

    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return np.asarray((self.weights * self.means).sum(axis=1))

    @property
    def sd(self) -> np.ndarray:
        squares = self.variances + (self.means - self.mean[:, None]) ** 2
        return np.sqrt((self.weights * squares).sum(axis=1))

    def limits(self, alpha: float) -> np.ndarray:
        """The lower and the upper; NaN where a variance is."""
        limits = np.array([self.quantile(alpha / 2), self.quantile(1 - alpha / 2)])
        return np.where(np.isnan(self.sd), np.nan, limits)

    def quantile(self, share: float) -> np.ndarray:
        sds = np.sqrt(self.variances.clip(np.finfo(float).tiny))
        low = (self.means - REACH * sds).min(axis=1)
        high = (self.means + REACH * sds).max(axis=1)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            below = self.weights * ndtr((middle[:, None] - self.means) / sds)
            is_below = below.sum(axis=1) < share
            low = np.where(is_below, middle, low)
            high = np.where(is_below, high, middle)
        return (low + high) / 2
