"""A fitted mixture as the first of two steps: who is in which class, and how sure that is."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from .mixing import Mixing
from .mixture.covariance import information
from .mixture.data import MixtureData, Spec
from .profile import TOUCHING
from .repeated.mixture import SubjectMixture

# Of a central difference, on the standard scale.
STEP = 1e-5
# Directions with less curvature than this share of the largest are not determined.
FLAT = 1e-10


@dataclass(frozen=True)
class Probabilities:
    """Subjects x classes, in the user's order: with the outcome, and before it."""

    posterior: np.ndarray
    prior: np.ndarray

    def of(self, subjects: np.ndarray) -> "Probabilities":
        return Probabilities(self.posterior[subjects], self.prior[subjects])


@dataclass(frozen=True)
class FirstStep:
    theta: np.ndarray
    probabilities_at: Callable[[np.ndarray], Probabilities]
    # Subjects x parameters: each one's weighted score. And minus the Hessian of their sum.
    scores: np.ndarray
    curvature: np.ndarray
    # The parameters that are not at a bound.
    free: np.ndarray

    @classmethod
    def of_one_class(cls, subjects: int) -> "FirstStep":
        """There is nothing to estimate."""
        certain = Probabilities(np.ones((subjects, 1)), np.ones((subjects, 1)))
        none = np.empty(0)
        return cls(none, lambda _: certain, np.empty((subjects, 0)), np.empty((0, 0)), none > 0)

    @property
    def probabilities(self) -> Probabilities:
        return self.probabilities_at(self.theta)

    def slopes_of(self, function: Callable[[Probabilities], np.ndarray]) -> np.ndarray:
        """Parameters x values: the function's derivatives; 0 for a parameter at its bound."""
        slopes = np.zeros((len(self.theta), len(function(self.probabilities))))
        for j in np.flatnonzero(self.free):
            step = STEP * (np.arange(len(self.theta)) == j)
            above = function(self.probabilities_at(self.theta + step))
            below = function(self.probabilities_at(self.theta - step))
            slopes[j] = (above - below) / (2 * STEP)
        return slopes

    def influence_on(self, slopes: np.ndarray) -> np.ndarray:
        """Subjects x values: each one's part in the error of the values with these slopes."""
        if not self.free.any():
            return np.zeros((len(self.scores), slopes.shape[1]))
        curvature = self.curvature[np.ix_(self.free, self.free)]
        size = np.sqrt(np.abs(curvature.diagonal())).clip(FLAT)
        inverse = np.linalg.pinv(curvature / np.outer(size, size), FLAT, hermitian=True)
        return self.scores[:, self.free] @ (inverse / np.outer(size, size) @ slopes[self.free])

    def merged(self, members: np.ndarray) -> "FirstStep":
        """With classes joined. ``members`` is old x new classes, and 1 where one is in another."""

        def probabilities_at(theta: np.ndarray) -> Probabilities:
            found = self.probabilities_at(theta)
            return Probabilities(found.posterior @ members, found.prior @ members)

        return replace(self, probabilities_at=probabilities_at)


def kernel_first_step(
    data: MixtureData, spec: Spec, theta: np.ndarray, membership: np.ndarray
) -> FirstStep:
    """``membership`` has a row for each subject, in the user's order and units."""
    layout = data.layout(spec)
    engine = data.engine(spec)
    offset, matrix = data.to_user(layout)

    def probabilities_at(at: np.ndarray) -> Probabilities:
        posterior = data.restore(engine.posterior(at, data.outcome, data.weight))
        return Probabilities(posterior, layout.prior(offset + matrix @ at, membership))

    free = np.ones(layout.size, bool)
    free[layout.effect_variance] = theta[layout.effect_variance] > STEP
    scores = engine.scores(theta, data.outcome, data.weight, 0, data.n) * data.weight[: data.n]
    curvature = information(data, spec, theta)
    return FirstStep(theta, probabilities_at, data.restore(scores), curvature, free)


class _Classifier(SubjectMixture):
    def first_step(self, mixing: Mixing) -> FirstStep:
        back = np.argsort(self.data.subjects)

        def probabilities_at(at: np.ndarray) -> Probabilities:
            classes = self._classes(at)
            return Probabilities(classes.posterior, classes.prior).of(back)

        theta = self._theta(mixing)
        _, scores, hessian = self._expansion(theta)
        free = np.ones(len(theta), bool)
        if self.has_rho:
            free[-1] = np.abs(theta[-1] - np.array(self._rho_range)).min() > TOUCHING
        return FirstStep(theta, probabilities_at, scores[back], -hessian, free)


def repeated_first_step(mixture: SubjectMixture, mixing: Mixing) -> FirstStep:
    parts = {field.name: getattr(mixture, field.name) for field in fields(mixture)}
    return _Classifier(**parts).first_step(mixing)
