"""Each centre's log-likelihood as a quadratic in its own effect.

That is a least-squares problem (Wang and Leng 2007), which the ADMM kernel can fuse. Expanded
about the common effect, a centre alone has Peto's one-step estimate, which is finite even for an
arm without events.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from ...panel import Panel
from ...penalties import Penalty
from ..path import Fusion, Objective, PathPoint, ridge_fusion
from .likelihood import Centres

# Less information than this, on the standard scale, is rounding.
NO_INFORMATION = 1e-8
EM_ITERATIONS = 40
# The range of the standard deviation of normally distributed effects.
LARGEST_SPREAD = 10.0


@dataclass(frozen=True)
class Approximation:
    """A mixture of the quadratics, and its gain in log-likelihood over the common effect."""

    gain: float
    effects: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True)
class Quadratics:
    """A departure d from the common effect gains a centre ``scores @ d - d @ grams @ d / 2``."""

    common: np.ndarray
    # For all the columns, shared and varying: centres x columns, and centres x columns x columns.
    all_scores: np.ndarray
    all_grams: np.ndarray

    @classmethod
    def of(cls, centres: Centres, pooled: np.ndarray, about: np.ndarray) -> "Quadratics":
        """Expanded ``about`` a row of coefficients for each centre."""
        terms = [own.terms(coefs) for own, coefs in zip(centres.each(), about, strict=True)]
        scores = np.array([each.scores[0] for each in terms])
        grams = np.array([each.information(np.ones(1)) for each in terms])
        scores += np.einsum("jab,jb->ja", grams, about - pooled)
        return cls(pooled[centres.p :], scores, grams)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """For each centre, a root R of its gram and the outcome z such that R'z is its score."""
        q = len(self.common)
        values, axes = np.linalg.eigh(self.all_grams[:, -q:, -q:])
        sizes = np.sqrt(np.where(values > NO_INFORMATION, values, 0))
        along = np.einsum("jab,ja->jb", axes, self.all_scores[:, -q:])
        outcome = np.divide(along, sizes, np.zeros_like(along), where=sizes > 0)
        return sizes[:, :, None] * axes.swapaxes(1, 2), outcome

    @cached_property
    def informative(self) -> np.ndarray:
        """Whether each centre says anything of the effect: it needs events, and two arms."""
        return np.asarray(self._rows[0].any(axis=(1, 2)))

    @cached_property
    def grams(self) -> np.ndarray:
        return self._rows[0].swapaxes(1, 2) @ self._rows[0]

    @cached_property
    def scores(self) -> np.ndarray:
        return np.einsum("jab,ja->jb", *self._rows)

    def path(
        self, penalty: Penalty, lams: Sequence[float] | None, maxiter: int, tol: float
    ) -> Iterator[PathPoint]:
        """Of the informative centres. The loss is divided by their mean information."""
        roots, outcome = (part[self.informative] for part in self._rows)
        count, q = outcome.shape
        unit = np.sqrt((roots**2).sum() / (count * q))
        owner = np.arange(count).repeat(q)
        panel = Panel.of(
            outcome.ravel() / unit, np.empty((len(owner), 0)), roots.reshape(-1, q) / unit, owner
        )
        for point in Fusion(panel, Objective(penalty), ridge_fusion(panel)).path(
            lams, maxiter, tol
        ):
            yield replace(point, coefs=self.common + point.coefs)

    def effects_given(self, weights: np.ndarray) -> np.ndarray:
        """Kinds x columns, from weights that are kinds x centres. They may be a stack."""
        grams = np.tensordot(weights, self.grams, 1) + NO_INFORMATION * np.eye(len(self.common))
        return self.common + np.linalg.solve(grams, (weights @ self.scores)[..., None])[..., 0]

    def mixtures(self, effects: np.ndarray) -> list[Approximation]:
        """By EM from each start, the highest first. ``effects`` is starts x kinds x columns."""
        shares = np.full(effects.shape[:2], 1 / effects.shape[1])
        for _ in range(EM_ITERATIONS):
            steps = effects - self.common
            gains = (
                steps @ self.scores.T - np.einsum("sca,jab,scb->scj", steps, self.grams, steps) / 2
            )
            joint = gains + np.log(shares)[..., None]
            logliks = np.logaddexp.reduce(joint, axis=1)
            posterior = np.exp(joint - logliks[:, None])
            shares = posterior[..., self.informative].mean(axis=2).clip(NO_INFORMATION)
            effects = self.effects_given(posterior)
        ends = map(Approximation, logliks.sum(axis=1), effects, shares)
        return sorted(ends, key=lambda end: -end.gain)

    def normal_spread(self) -> tuple[float, float]:
        """The gain, and the standard deviation, of normally distributed effects."""
        roots, outcome = self._rows
        columns = roots.reshape(-1, len(self.common))
        information = (columns**2).sum(axis=1)
        outcome = outcome.ravel()

        def loss(sd: float) -> float:
            variances = 1 + sd**2 * information
            weights = 1 / np.sqrt(variances)
            mean = np.linalg.lstsq(columns * weights[:, None], outcome * weights, rcond=None)[0]
            squares = (outcome - columns @ mean) ** 2 / variances
            return float((squares + np.log(variances) - outcome**2).sum() / 2)

        best = minimize_scalar(loss, bounds=(0, LARGEST_SPREAD), method="bounded")
        return -float(best.fun), float(best.x)

    def heterogeneity(self) -> tuple[float, int]:
        """The score statistic for each centre's having its own effect, and its degrees of freedom.

        Without shared columns it is Cochran's Q of the one-step estimates (Yusuf et al. 1985).
        """
        roots, outcome = self._rows
        q = len(self.common)
        p = self.all_scores.shape[1] - q
        # What is left of the shared columns' scores and information, given the centres' effects.
        loads = self.all_grams[:, :p, p:] @ np.linalg.pinv(roots)
        left = self.all_scores[:, :p].sum(axis=0) - np.einsum("jab,jb->a", loads, outcome)
        gram = (self.all_grams[:, :p, :p] - loads @ loads.swapaxes(1, 2)).sum(axis=0)
        values, axes = np.linalg.eigh(gram)
        kept = values > NO_INFORMATION * len(roots)
        statistic = (outcome**2).sum() + ((left @ axes[:, kept]) ** 2 / values[kept]).sum()
        return float(statistic), int(roots.any(axis=2).sum() + kept.sum()) - p - q
