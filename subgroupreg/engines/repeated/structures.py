"""The covariance between a patient's visits, as a function of its parameters."""

from abc import ABC, abstractmethod

import numpy as np


class VisitCovariance(ABC):
    def __init__(self, visits: np.ndarray) -> None:
        self.lags = np.abs(np.subtract.outer(visits, visits))

    @abstractmethod
    def independent(self, variances: np.ndarray) -> np.ndarray:
        """The parameters of uncorrelated visits with about these variances."""

    @abstractmethod
    def matrix(self, params: np.ndarray) -> np.ndarray:
        """Visits x visits."""

    @abstractmethod
    def slopes(self, params: np.ndarray) -> np.ndarray:
        """Parameters x visits x visits: the matrix's first derivatives."""

    def bends(self, params: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The second derivatives of the sum of the matrix's entries times these weights."""
        return np.zeros((len(params), len(params)))


class SharedEntries(VisitCovariance):
    """Each parameter is the value of some of the entries."""

    @abstractmethod
    def owners(self) -> np.ndarray:
        """Each entry's parameter, from 0."""

    def independent(self, variances: np.ndarray) -> np.ndarray:
        owners = self.owners().ravel()
        return np.bincount(owners, np.diag(variances).ravel()) / np.bincount(owners)

    def matrix(self, params: np.ndarray) -> np.ndarray:
        return params[self.owners()]

    def slopes(self, params: np.ndarray) -> np.ndarray:
        return 1.0 * (self.owners() == np.arange(len(params))[:, None, None])


class Unstructured(SharedEntries):
    def owners(self) -> np.ndarray:
        visit = np.arange(len(self.lags))
        later = np.maximum.outer(visit, visit)
        return later * (later + 1) // 2 + np.minimum.outer(visit, visit)


class Toeplitz(SharedEntries):
    def owners(self) -> np.ndarray:
        return np.searchsorted(np.unique(self.lags), self.lags)


class CompoundSymmetry(SharedEntries):
    def owners(self) -> np.ndarray:
        return self.lags.clip(max=1)


class FirstOrderAutoregression(VisitCovariance):
    """The parameters are the variance, and the correlation of neighbouring visits."""

    def independent(self, variances: np.ndarray) -> np.ndarray:
        return np.array([variances.mean(), 0.0])

    def matrix(self, params: np.ndarray) -> np.ndarray:
        return params[0] * params[1] ** self.lags

    def slopes(self, params: np.ndarray) -> np.ndarray:
        variance, rho = params
        return np.array([rho**self.lags, variance * self.lags * rho ** (self.lags - 1).clip(0)])

    def bends(self, params: np.ndarray, weights: np.ndarray) -> np.ndarray:
        variance, rho = params
        lags = self.lags
        mixed = np.sum(weights * lags * rho ** (lags - 1).clip(0))
        in_rho = variance * np.sum(weights * lags * (lags - 1) * rho ** (lags - 2).clip(0))
        return np.array([[0, mixed], [mixed, in_rho]])


# In the order in which a fit that fails tries the next.
STRUCTURES: dict[str, type[VisitCovariance]] = {
    "unstructured": Unstructured,
    "toeplitz": Toeplitz,
    "ar1": FirstOrderAutoregression,
    "exchangeable": CompoundSymmetry,
}
