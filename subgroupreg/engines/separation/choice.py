"""How many subgroups each block of columns has, with the other columns left free."""

from dataclasses import dataclass

import numpy as np

from ..repeated.mixture import normalised
from .path import Grouping, Separator


@dataclass(frozen=True)
class Scores:
    # The paper's criterion, on the residuals of the nearest centres.
    mbic: float
    # The BIC of a mixture, in which each subject's subgroup is unknown.
    bic: float


class Counter:
    """Scores from the individual estimates, which carry all that the rows say of a block."""

    def __init__(self, separator: Separator) -> None:
        self.separator = separator
        panel = separator.panel
        coefs, shared = separator.individual
        self.rss = float((panel.residuals(shared, coefs) ** 2).sum())
        self.rows, self.p = panel.shared.shape
        self.constant = 2 * np.log(np.log(max(coefs.size + self.p, 3)))

    def score(self, block: np.ndarray, count: int) -> Scores:
        q = self.separator.panel.varying.shape[1]
        counts = np.ones(q, int)
        blocks = np.arange(q)
        counts[block] = count
        blocks[block] = block[0]
        centres = self.separator.starting_centres(Grouping(counts, blocks, False))[block].T
        rss = self.rss + self._squares(block, centres).min(axis=1).sum()
        size = (count - 1) * len(block) + self.p
        mbic = (
            np.log(max(rss, 1e-300) / self.rows)
            + self.constant * np.log(self.rows) / self.rows * size
        )
        return Scores(float(mbic), self._mixture_bic(block, centres, held=1))

    def common_effect_bic(self, block: np.ndarray) -> float:
        """The BIC of one effect for everyone, zero or not."""
        zero = np.zeros((1, len(block)))
        return min(self._mixture_bic(block, zero, held) for held in (0, 1))

    def _squares(self, block: np.ndarray, centres: np.ndarray) -> np.ndarray:
        gaps = self.separator.individual[0][:, None, block] - centres
        return (self.separator.precisions[:, None, block] * gaps**2).sum(axis=2)

    def _mixture_bic(self, block: np.ndarray, centres: np.ndarray, held: int) -> float:
        """By EM; the first ``held`` centres stay where they are."""
        values = self.separator.individual[0][:, block]
        precisions = self.separator.precisions[:, block]
        centres, shares = centres.copy(), np.full(len(centres), 1 / len(centres))
        squares = self._squares(block, centres)
        loglik = -np.inf
        variance = (self.rss + squares.min(axis=1).sum()) / self.rows
        for _ in range(200):
            variance = max(variance, 1e-12)
            joint = np.log(shares + 1e-300) - squares / (2 * variance)
            posterior, totals = normalised(joint)
            before = loglik
            loglik = totals.sum() - 0.5 * (self.rows * np.log(variance) + self.rss / variance)
            if loglik - before < 1e-3:
                break
            means = posterior.T @ (precisions * values) / (posterior.T @ precisions + 1e-300)
            centres[held:] = means[held:]
            shares = posterior.mean(axis=0)
            squares = self._squares(block, centres)
            variance = (self.rss + (posterior * squares).sum()) / self.rows
        size = centres[held:].size + len(centres) - 1
        return float(size * np.log(len(values)) - 2 * loglik)
