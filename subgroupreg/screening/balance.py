"""Whether the arms are alike, as randomisation makes them.

Where they are not, the cause may be a confounder or a consequence of treatment. No number can
tell which.
"""

import numpy as np

from .._codes import means, within
from ..trial.assignment import Assignment, marginal_dependence

# The chance, over all the columns, of an imbalance that randomisation cannot explain. A level
# that fewer patients have is too discrete for that test.
FAR_BEYOND_CHANCE = 1e-4
FEWEST_DIFFERING = 10
# The chance below which the arms differ in prognosis. That is one test, of what moves the effect.
PROGNOSIS_LEVEL = 0.01
# What is left of a standardised line, or of a score, below this size is rounding.
NOTHING_LEFT = 1e-6


class Balance:
    """``lines`` are rows x the candidates' standardised regressors, each of one ``owner``.

    All is judged beyond ``adjusted_for``, and within the blocks.
    """

    def __init__(
        self, given: Assignment, lines: np.ndarray, owner: np.ndarray, adjusted_for: np.ndarray
    ) -> None:
        self._given = given
        self._owner = owner
        lines = means(given.unit, lines)
        differing = np.minimum((lines > lines.min(axis=0)).sum(0), (lines < lines.max(0)).sum(0))
        self._is_common = differing >= FEWEST_DIFFERING
        held = within(given.block, means(given.unit, adjusted_for))
        self._lines = within(given.block, lines)
        self._lines -= held @ slopes_of(held, self._lines)
        self._lines[:, self._lines.std(axis=0) < NOTHING_LEFT] = 0

    def imbalanced(self) -> list[int]:
        """The candidates that differ between the arms as randomisation cannot explain."""
        pvalues = marginal_dependence(self._given, self._lines)
        odd = self._is_common & (pvalues < FAR_BEYOND_CHANCE / len(pvalues))
        return np.unique(self._owner[odd]).tolist()

    def pvalue(self, slopes: np.ndarray) -> float:
        """Of the balance of the prognostic score that has these slopes on the lines.

        Adjusting moves the effect by the score's difference between the arms, so this tests
        whether the adjusted and the unadjusted effect part beyond chance.
        """
        return float(marginal_dependence(self._given, self._lines @ slopes[:, None])[0])

    def carriers(self, slopes: np.ndarray) -> list[int]:
        """The candidates without which the arms are alike in that score, the largest first."""
        gaps = self._given.centred.T @ self._lines
        shares = np.bincount(self._owner, (gaps @ slopes) @ gaps * slopes)
        carriers = []
        for j in np.argsort(-shares).tolist():
            if shares[j] <= 0 or self.pvalue(slopes) >= PROGNOSIS_LEVEL:
                break
            carriers.append(j)
            slopes = slopes * (self._owner != j)
        return carriers


def slopes_of(lines: np.ndarray, target: np.ndarray) -> np.ndarray:
    """By least squares on standardised lines, which may be collinear."""
    return np.linalg.pinv(lines.T @ lines, 1e-10, hermitian=True) @ (lines.T @ target)
