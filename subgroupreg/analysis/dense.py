"""Ridge models, in which many candidates each move the effect a little."""

import numpy as np
from scipy.special import logsumexp, softmax

from .scores import Scored, Scorer

# A main effect whose squared score exceeds this is prognosis in its own right.
STRONG = 8.0
# Many modifiers together are expected to add this many times what one does.
WIDER = 2.0


def _main_effects(correlation: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ridge estimates in which the strong ones are left free, and those without the strong."""
    variances = np.full(len(scores), 4.0)
    for _ in range(4):
        coefs = np.linalg.solve(correlation + np.diag(1 / variances), scores)
        variances = np.where(coefs**2 > STRONG, coefs**2, 1.0)
    return coefs, coefs * (variances == 1)


class Dense:
    """The priors differ in where they expect the slopes.

    Those are alike, or larger for prognostic candidates, or along the candidates' main axes, or
    like the main effects over all arms. Those hold a share of any interaction, and say nothing
    of which arm a patient had.
    """

    def __init__(
        self, scorer: Scorer, scored: Scored, weights: np.ndarray, sizes: np.ndarray
    ) -> None:
        count = len(weights)
        correlation = scorer.correlation(scored.features[:count])
        risk, weak = _main_effects(correlation, scored.features[:count] @ scorer.main)

        def unit(prior: np.ndarray) -> np.ndarray:
            return prior / max(np.sum(prior * correlation), 1e-300)

        alike, axes = unit(np.eye(count)), unit(correlation @ correlation)
        priors = [
            unit(np.diag(weights)),
            (alike + axes) / 2,
            (alike + axes + 2 * unit(np.outer(weak, weak))) / 4,
            (alike + 4 * unit(np.outer(risk, risk))) / 5,
        ]
        self.shapes = []
        for prior in priors:
            root = np.linalg.cholesky(prior + 1e-9 * np.eye(count))
            values, turn = np.linalg.eigh(root.T @ correlation @ root)
            self.shapes += [(root @ turn, values.clip(0), WIDER * size) for size in sizes]

    def log_factors(self, scores: np.ndarray) -> np.ndarray:
        """``scores`` ends in arms x features; the result ends in an axis for the models."""
        found = [
            (scores @ axes) ** 2 @ (size / (1 + size * values)) - np.log1p(size * values).sum()
            for axes, values, size in self.shapes
        ]
        return np.stack(found, axis=-1).sum(axis=-2) / 2 - np.log(len(found))

    def moments(self, scores: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log Bayes factor, and for each arm the posterior's mean and second moment."""
        each = self.log_factors(scores)
        covs = np.array([(a * (size / (1 + size * v))) @ a.T for a, v, size in self.shapes])
        shares, means = softmax(each), scores @ covs
        second = np.einsum("m,mai,maj->aij", shares, means, means) + np.tensordot(shares, covs, 1)
        return float(logsumexp(each)), np.tensordot(shares, means, 1), second
