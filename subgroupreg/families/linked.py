"""What the families with a link share: the one-group fit by reweighted least squares."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from .base import Centred, Family, Working

# No round moves a row's linear predictor further.
LONGEST_STEP = 3.0


@dataclass(frozen=True)
class OneGroup:
    coefs: np.ndarray
    linear: np.ndarray
    working: Working
    # The last step. It stays long for coefficients that run to infinity.
    step: np.ndarray


class Linked(Family):
    def fit(
        self,
        basis: np.ndarray,
        outcome: np.ndarray,
        offset: np.ndarray | float,
        weights: np.ndarray,
        prior: np.ndarray | None,
        rounds: int,
        tol: float,
    ) -> OneGroup:
        """``basis`` has a row for each regressor, and ``prior`` is their precision matrix."""
        rows, state = len(outcome), None
        offset = offset + np.zeros(rows)
        prior = np.zeros((len(basis),) * 2) if prior is None else prior
        coefs = basis @ (self.first_guess(outcome, offset, weights) - offset) / rows
        for _ in range(rounds):
            working = self.working(outcome, offset + coefs @ basis, weights, state)
            gram, state = (basis * (weights * working.curvature)) @ basis.T + prior, working.state
            gram += 1e-14 * np.trace(gram) * np.eye(len(gram))
            step = np.linalg.solve(gram, basis @ (weights * working.score) - prior @ coefs)
            longest = np.abs(step @ basis).max()
            step *= min(1, LONGEST_STEP / max(longest, 1e-300))
            coefs = coefs + step
            if longest < tol:
                break
        linear = offset + coefs @ basis
        return OneGroup(coefs, linear, self.working(outcome, linear, weights, state), step)

    def centre(
        self,
        basis: np.ndarray,
        outcome: np.ndarray,
        offset: np.ndarray | float = 0.0,
        weights: np.ndarray | None = None,
        prior: np.ndarray | None = None,
    ) -> Centred:
        weights = np.ones(len(outcome)) if weights is None else weights
        fit = self.fit(basis, outcome, offset, weights, prior, 15, 0.01)
        score, curvature = fit.working.score, fit.working.curvature
        resid = (score / (curvature + curvature.mean())).clip(-2, 2)
        return self.for_kernel(
            Centred(outcome, fit.coefs, 1.0, resid, fit.linear), fit.working.state, weights
        )

    @abstractmethod
    def for_kernel(self, centred: Centred, state: np.ndarray, weights: np.ndarray) -> Centred:
        """With the nuisances' starts and columns, and the outcome as the kernel reads it."""
