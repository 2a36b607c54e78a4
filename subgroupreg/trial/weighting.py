"""From propensities to the patients of a target population, and their weights (equation 31)."""

import numpy as np

from .._codes import first_rows
from .arrays import Trial

TARGETS = ("all", "treated", "overlap")


def tilt(propensity: np.ndarray, target: str) -> np.ndarray:
    """How much patients with each row's covariates count in the target (Li and Li 2019)."""
    if target == "treated":
        return 1 - propensity[:, 0]
    if target == "overlap":
        return 1 / (1 / propensity).sum(axis=1)
    return np.ones(len(propensity))


class TargetWeights:
    """Arrays have an entry for each row, and take in the trial's own weights."""

    def __init__(self, trial: Trial) -> None:
        assert trial.propensity is not None
        self.expected = trial.weights * tilt(trial.propensity, trial.target)
        # Rows x arms: the weight that each patient would have in each arm.
        wanted = self.expected[:, None] / trial.propensity
        own = wanted[np.arange(len(wanted)), trial.arm]

        # The mean of a function over the target. Those who were treated are known without any
        # model, and the square is the influence function's weight where the target is the overlap.
        self.population = {
            "all": trial.weights,
            "treated": trial.weights * (trial.arm > 0),
            "overlap": own**2 / trial.weights,
        }[trial.target]

        # No patient stands for more than 1 / sqrt(n) of the target (Ionides 2008), where n is the
        # smallest arm's size. A sampling weight is the user's word, and is not capped.
        first = first_rows(trial.subject)
        smallest = np.bincount(trial.arm[first]).min()
        cap = self.expected[first].sum() / trial.weights[first].mean() / np.sqrt(smallest)
        self.balancing = np.minimum(own, cap * trial.weights)
        # Rows x arms: whether that arm has too few patients like this one to stand for them.
        self.lacks_peers = wanted > cap * trial.weights[:, None]

    def among(self, rows: np.ndarray) -> np.ndarray:
        """The target's weights in a set of rows, and 0 outside it.

        A set in which nobody was treated has the patients who might have been.
        """
        return rows * (self.population if self.population[rows].any() else self.expected)


def effective_sizes(trial: Trial, weights: np.ndarray) -> np.ndarray:
    """Kish's (1965) number of equally weighted patients in each arm, the control first."""
    first = first_rows(trial.subject)
    arm = trial.arm[first]
    return np.bincount(arm, weights[first]) ** 2 / np.bincount(arm, weights[first] ** 2)
