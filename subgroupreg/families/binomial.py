"""An event or none, with a logit link."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, log_expit, logit

from .base import Centred, Nuisance, Working
from .linked import Linked, LogisticForm


class Binomial(Linked):
    name = "binomial"
    code = 2
    ratio = "odds ratio"
    measure = "risk"
    description = "an event"
    has_binary_events = True
    is_biased_by_strata = True
    highest = 1
    planned_measures = ("OR", "RR", "RD")
    regression_name = "logistic regression"
    described_by = ("events",)
    is_probability = True

    def facts(self, outcome: np.ndarray, levels: Sequence[str]) -> dict[str, str | int]:
        return {"Family": self.name, "Event": levels[1], "Events": int(outcome.sum())}

    def first_guess(
        self, outcome: np.ndarray, offset: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        return (
            offset
            - offset.mean()
            + logit(np.average(outcome, weights=weights).clip(1e-6, 1 - 1e-6))
        )

    def working(
        self, outcome: np.ndarray, linear: np.ndarray, weights: np.ndarray, state: np.ndarray | None
    ) -> Working:
        chance = expit(linear)
        return Working(outcome - chance, chance * (1 - chance), np.empty(0))

    def logistic_form(
        self, outcome: np.ndarray, linear: np.ndarray, working: Working
    ) -> LogisticForm:
        return LogisticForm(outcome, np.ones((1, len(outcome))), np.zeros((1, len(outcome))))

    def for_kernel(self, centred: Centred, state: np.ndarray, weights: np.ndarray) -> Centred:
        return centred

    def log_density(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> np.ndarray:
        return log_expit((2 * outcome[:, None] - 1) * linear)

    def tails(
        self, outcome: np.ndarray, linear: np.ndarray, nuisance: Nuisance
    ) -> tuple[np.ndarray, np.ndarray]:
        return outcome[:, None] * expit(-linear), (1 - outcome[:, None]) * expit(linear)

    def draw(
        self, linear: np.ndarray, nuisance: Nuisance, generator: np.random.Generator
    ) -> np.ndarray:
        return 1.0 * (generator.random(linear.shape) < expit(linear))

    def mean(self, linear: np.ndarray, nuisance: Nuisance) -> np.ndarray:
        return expit(linear)
