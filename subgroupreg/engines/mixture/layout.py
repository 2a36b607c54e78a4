"""Where a mixture's parameters lie, and what they imply."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ...families.base import Family


@dataclass(frozen=True)
class Layout:
    """Where each kind of parameter lies in the vector, on either scale."""

    p: int
    q: int
    m: int
    k: int
    variance: str
    # A family's own nuisances that are positive, and those that may be zero.
    positive: int = 0
    bounded: int = 0
    # The number of each patient's random effects.
    random: int = 0

    @cached_property
    def varying(self) -> slice:
        return slice(self.p, self.p + self.k * self.q)

    @cached_property
    def scale(self) -> slice:
        count = {"unequal": self.k, "none": 0}.get(self.variance, 1) + self.positive
        return slice(self.varying.stop, self.varying.stop + count)

    @cached_property
    def effect_variance(self) -> slice:
        count = self.k if self.variance == "random" else self.bounded
        return slice(self.scale.stop, self.scale.stop + count)

    @cached_property
    def covariance(self) -> slice:
        """The random effects' lower triangle, by rows; on the standard scale, of its root."""
        start = self.effect_variance.stop
        return slice(start, start + self.random * (self.random + 1) // 2)

    @cached_property
    def membership(self) -> slice:
        start = self.covariance.stop
        return slice(start, start + (self.k - 1) * self.m)

    @property
    def size(self) -> int:
        return self.membership.stop

    @property
    def by_subgroup(self) -> list[slice]:
        """The nuisances of which each subgroup has one."""
        return {"unequal": [self.scale], "random": [self.effect_variance]}.get(self.variance, [])

    @property
    def nuisance(self) -> slice:
        return slice(self.varying.stop, self.effect_variance.stop)

    def effects(self, theta: np.ndarray) -> np.ndarray:
        return theta[self.varying].reshape(self.k, self.q)

    def logits(self, theta: np.ndarray) -> np.ndarray:
        """The membership coefficients, with the reference's zeros as the last row."""
        return np.append(theta[self.membership], np.zeros(self.m)).reshape(self.k, self.m)

    def prior(self, theta: np.ndarray, membership: np.ndarray) -> np.ndarray:
        """Rows x subgroups."""
        return softmax(membership @ self.logits(theta).T, axis=1)

    def linear(self, theta: np.ndarray, shared: np.ndarray, varying: np.ndarray) -> np.ndarray:
        """The linear predictor, with a last axis for the subgroups."""
        return (shared @ theta[: self.p])[..., None] + varying @ self.effects(theta).T

    def reorder(self, theta: np.ndarray, order: np.ndarray) -> np.ndarray:
        """The same mixture with component order[j] in place j, and the new last as reference."""
        moved = theta.copy()
        logits = self.logits(theta)[order]
        moved[self.varying] = self.effects(theta)[order].ravel()
        moved[self.membership] = (logits[:-1] - logits[-1]).ravel()
        for part in self.by_subgroup:
            moved[part] = theta[part][order]
        return moved


def expected_effects(
    layout: Layout, params: np.ndarray, effect: np.ndarray, membership: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Prior probabilities (rows x k) and each subgroup's effects (rows x contrasts x k)."""
    shared = effect[..., : layout.p]
    varying = effect[..., layout.p :]
    return layout.prior(params, membership), layout.linear(params, shared, varying)


def effect_contrasts(layout: Layout, effect: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Subgroups x contrasts x parameters: each subgroup's mean effect over its members."""
    means = np.tensordot(weights, effect, (0, 0))
    means /= np.maximum(weights.sum(axis=0), 1e-300)[:, None, None]
    return spread_over_subgroups(layout, means)


def spread_over_subgroups(layout: Layout, means: np.ndarray) -> np.ndarray:
    """From each subgroup's weights on the shared and its own coefficients to all parameters."""
    contrasts = np.zeros((*means.shape[:2], layout.size))
    contrasts[..., : layout.p] = means[..., : layout.p]
    for g in range(layout.k):
        start = layout.p + g * layout.q
        contrasts[g, :, start : start + layout.q] = means[g, :, layout.p :]
    return contrasts


def mean_gradient(
    layout: Layout,
    prior: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
    membership: np.ndarray,
) -> np.ndarray:
    """The gradient of a prior-weighted mean of ``values`` (rows x contrasts x subgroups).

    ``slopes`` are the values' derivatives by the shared and their own varying coefficients,
    as rows x contrasts x subgroups x columns; the subgroups' axis may be of length 1.
    """
    rows, arms = values.shape[:2]
    weighted = prior[:, None, :, None] * slopes
    gradient = np.zeros((rows, arms, layout.size))
    gradient[..., : layout.p] = weighted[..., : layout.p].sum(axis=2)
    gradient[..., layout.varying] = weighted[..., layout.p :].reshape(
        rows, arms, layout.k * layout.q
    )
    gaps = (values - np.einsum("ik,ick->ic", prior, values)[..., None])[..., :-1]
    moved = np.einsum("ik,ick,im->ickm", prior[:, :-1], gaps, membership)
    gradient[..., layout.membership] = moved.reshape(rows, arms, (layout.k - 1) * layout.m)
    return gradient


def family_layout(family: Family, p: int, q: int, m: int, k: int, variance: str) -> Layout:
    """With a link there is no error variance."""
    return Layout(
        p,
        q,
        m,
        k,
        variance if family.has_identity_link else "none",
        len(family.positive),
        len(family.bounded),
    )
