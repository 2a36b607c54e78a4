"""What a fitted mixture implies for any rows, on the user's scale, with gradients."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ...families.base import Family, Nuisance
from .layout import Layout, spread_over_subgroups

STEP = 1e-5
# Of Gauss and Hermite's rule, for the mean over a random intercept.
NODES = 40


@dataclass(frozen=True)
class Predictor:
    family: Family
    layout: Layout
    params: np.ndarray

    def nuisance(self, treatment: np.ndarray | None = None) -> Nuisance:
        """As the family takes it. Only a random effect's variance needs the treatment."""
        layout = self.layout
        params = self.params
        if not self.family.has_identity_link:
            return params[layout.nuisance].tolist()
        variance = params[layout.scale]
        bounded = params[layout.effect_variance]
        if layout.variance != "random" or treatment is None:
            return [variance, *bounded]
        return [variance + (treatment**2).sum(axis=1, keepdims=True) * bounded]

    def mean(self, linear: np.ndarray) -> np.ndarray:
        """On the outcome's scale, averaged over any random intercept."""
        if self.family.has_identity_link or not self.layout.random:
            return self.family.mean(linear, self.nuisance())
        nodes, weights = hermegauss(NODES)
        nodes = nodes * np.sqrt(abs(self.params[self.layout.covariance][0]))
        means = (
            w * self.family.mean(linear + u, self.nuisance())
            for u, w in zip(nodes, weights, strict=True)
        )
        return sum(means) / weights.sum()

    def _under(self, first: int, linear: np.ndarray) -> np.ndarray:
        """The means of rows x arms x subgroups, whose arms count from ``first``."""
        arms = (replace(self, family=self.family.under(first + a)) for a in range(linear.shape[1]))
        return np.stack([own.mean(linear[:, a]) for a, own in enumerate(arms)], axis=1)

    def _both(
        self, untreated: np.ndarray, effect: np.ndarray, offset: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The linear predictors under control and under each arm: rows x contrasts x subgroups."""
        p = self.layout.p
        linear = partial(self.layout.linear, self.params)
        control = (offset[:, None] + linear(untreated[:, :p], untreated[:, p:]))[:, None]
        return control, control + linear(effect[..., :p], effect[..., p:])

    def differences(
        self, untreated: np.ndarray, effect: np.ndarray, offset: np.ndarray
    ) -> np.ndarray:
        """Rows x contrasts x subgroups."""
        control, treated = self._both(untreated, effect, offset)
        return self._under(1, treated) - self._under(0, control)

    def difference_slopes(
        self, untreated: np.ndarray, effect: np.ndarray, offset: np.ndarray
    ) -> np.ndarray:
        """Their derivatives by the shared and their own varying coefficients, on a last axis."""
        control, treated = (
            ((self._under(a, linear + STEP) - self._under(a, linear - STEP)) / (2 * STEP))[
                ..., None
            ]
            for a, linear in enumerate(self._both(untreated, effect, offset))
        )
        return (treated - control) * untreated[:, None, None] + treated * effect[:, :, None]

    def nuisance_slopes(
        self, value: Callable[["Predictor"], np.ndarray]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """A difference's derivative by each parameter that moves it, but the coefficients."""
        layout = self.layout
        moving = np.r_[layout.scale, layout.covariance] if not self.family.has_identity_link else []
        for at in moving:
            step = STEP * max(abs(self.params[at]), 1e-3) * (np.arange(layout.size) == at)
            up, down = (value(replace(self, params=self.params + s)) for s in (step, -step))
            yield at, (up - down) / (2 * step[at])

    def subgroup_differences(
        self, untreated: np.ndarray, effect: np.ndarray, offset: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each subgroup's mean over its members (subgroups x contrasts), and the gradients."""
        layout = self.layout
        weights = weights / np.maximum(weights.sum(axis=0), 1e-300)

        def average(predictor: Predictor) -> np.ndarray:
            return np.einsum(
                "ik,ick->kc", weights, predictor.differences(untreated, effect, offset)
            )

        slopes = np.einsum(
            "ik,ickd->kcd", weights, self.difference_slopes(untreated, effect, offset)
        )
        gradient = spread_over_subgroups(layout, slopes)
        for at, slope in self.nuisance_slopes(average):
            gradient[..., at] = slope
        return average(self), gradient
