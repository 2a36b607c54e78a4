"""Whether the arms are alike in prognosis, as randomisation makes them."""

import numpy as np

from .._codes import means, within
from ..trial.arrays import Trial
from ..trial.assignment import Assignment, marginal_dependence

# The chance, over all the columns, of an imbalance that randomisation cannot explain. A level
# that fewer patients have is too discrete for that test.
FAR_BEYOND_CHANCE = 1e-4
FEWEST_DIFFERING = 10
# The shares of a column's variance from which it all but gives the arm away, and is the arm.
TELLS_ARM = 0.5
IS_ARM = 0.99


def prognostic_imbalance(
    given: Assignment,
    score: np.ndarray,
    trial: Trial,
    lines: np.ndarray,
    owner: np.ndarray,
    level: float,
) -> tuple[float, list[int]]:
    """The p-value of the prognostic score's balance, and the candidates that carry its excess.

    Adjusting moves the effect by the score's difference between the arms, so this tests whether
    the adjusted and the unadjusted effect part beyond chance. ``lines`` are the candidates as
    columns, each of one ``owner``. Carriers are taken off until the rest passes ``level``.
    """
    adjusted_for = means(given.unit, trial.adjusted_for)
    columns = within(given.block, means(given.unit, np.column_stack([score, lines])))
    size = np.abs(columns[:, 0]).max()
    columns -= _fitted(within(given.block, adjusted_for), columns)
    score = columns[:, 0]
    lines = columns[:, 1:]
    # What is left of a score that lies in the first part is rounding.
    if not given.centred.size or np.abs(score).max() <= 1e-3 * size:
        return 1.0, []

    def balance(values: np.ndarray) -> float:
        return float(marginal_dependence(given, values[:, None] / np.abs(score).max())[0])

    pvalue = balance(score)
    carriers = []
    rest = score
    if pvalue < level:
        parts = lines * _coefficients(lines, score)
        parts = np.column_stack([parts[:, owner == j].sum(axis=1) for j in range(owner.max() + 1)])
        shares = (score @ given.centred) @ (given.centred.T @ parts)
        for j in np.argsort(-shares).tolist():
            if shares[j] <= 0 or balance(rest) >= level:
                break
            carriers.append(j)
            rest = rest - parts[:, j]
    return pvalue, carriers


def _coefficients(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    sizes = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    return (np.linalg.lstsq(columns / sizes, target, rcond=1e-8)[0].T / sizes).T


def _fitted(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    return columns @ _coefficients(columns, target)


def imbalanced(given: Assignment, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For units x columns: which differ between the arms as randomisation cannot explain, and
    which all but give the arm away."""
    features = within(given.block, lines)
    spread = features.std(axis=0)
    features /= np.where(spread > 1e-9, spread, np.inf)
    pvalues = marginal_dependence(given, features)
    explained = ((given.centred.T @ features / len(features)) ** 2).sum(axis=0)
    is_common = np.count_nonzero(lines != np.median(lines, axis=0), axis=0) >= FEWEST_DIFFERING
    odd = (is_common & (pvalues < FAR_BEYOND_CHANCE / len(pvalues))) | (explained > IS_ARM)
    return odd, odd & (explained > TELLS_ARM)
