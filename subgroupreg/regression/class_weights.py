"""Weights that stand in for the latent classes, after Bolck, Croon and Hagenaars (2004).

A mean weighted by the posterior p mixes the classes. If a variable's mean is higher by a[c] in
class c, the weighted total of class c lacks the sum over subjects of (diag(p) - p p') a. So a
is estimated, and that is added back. Its instrument is p less the prior, which is what the
outcome said of the class. That is uncorrelated with every covariate of the fit, and so a
covariate's own effect on the variable is not taken for the class's.

Without membership covariates, these are their weights for proportional assignment.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..engines.classification import Probabilities
from ..engines.regression import orthonormaliser

# The outcome says nothing of a contrast of classes if it explains less of its variance than this.
NOTHING = 1e-12


@dataclass(frozen=True)
class ClassWeights:
    probabilities: Probabilities
    # Each subject's sampling weight.
    sampling: np.ndarray
    # The membership covariates and a constant, orthonormal under those weights.
    basis: np.ndarray

    def _residual(self, values: np.ndarray) -> np.ndarray:
        return values - self.basis @ ((self.basis.T * self.sampling) @ values)

    @cached_property
    def _to_differences(self) -> np.ndarray:
        """Subjects x all classes but the last: the weights that give a, against the last."""
        posterior = self.probabilities.posterior[:, :-1]
        instrument = self._residual(posterior - self.probabilities.prior[:, :-1])
        moments = (posterior.T * self.sampling) @ instrument
        ridge = NOTHING * self.sampling.sum() * np.eye(len(moments))
        return instrument @ np.linalg.inv(moments + ridge)

    @cached_property
    def values(self) -> np.ndarray:
        """Subjects x classes, without the sampling weights. Rows sum to 1; some are negative."""
        posterior = self.probabilities.posterior
        doubt = np.diag(self.sampling @ posterior) - (posterior.T * self.sampling) @ posterior
        return posterior + self._to_differences @ doubt[:-1]

    def parts(self, terms: np.ndarray, c: int) -> np.ndarray:
        """The derivative of class c's weighted total of ``terms`` by each sampling weight.

        ``terms`` and the result are subjects x columns. The weights' own dependence on the
        sample is allowed for, and that of the probabilities is not.
        """
        posterior = self.probabilities.posterior
        differences = (self._to_differences.T * self.sampling) @ terms
        expected = posterior[:, :-1] @ differences
        own = np.vstack([differences, np.zeros(terms.shape[1])])[c]
        correction = (self.values - posterior)[:, [c]]
        return posterior[:, [c]] * (terms + own - expected) + correction * self._residual(
            terms - expected
        )


def class_weights(
    probabilities: Probabilities, sampling: np.ndarray, membership: np.ndarray
) -> ClassWeights:
    columns = np.column_stack([np.ones(len(sampling)), membership])
    back = orthonormaliser(columns * np.sqrt(sampling)[:, None])
    return ClassWeights(probabilities, sampling, columns @ back / np.sqrt(len(sampling)))


def effective_sizes(weights: np.ndarray) -> np.ndarray:
    """Kish's (1965), for each column: the equally weighted units that give as precise a mean."""
    return np.asarray(weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0).clip(1e-300))
