"""A quick likelihood ratio of two hidden groups of effects against one, for many outcomes."""

import numpy as np

from ..engines.mixture.data import Spec, padded, standardise
from ..engines.mixture.starts import blank
from ..families.gaussian import GAUSSIAN

# Each start's two effects, in standard deviations, and the log-odds of the first group.
STARTS = [(-0.6, 0.6, 0.0), (-0.2, 1.4, 2.0), (-1.4, 0.2, -2.0)]
SCREENING = 6
FINISHING = 8


class HiddenRatio:
    """Both models let the treated vary more than the controls, so spread alone gains nothing."""

    def __init__(self, treatment: np.ndarray) -> None:
        rows = len(treatment)
        ones = np.ones((rows, 1))
        exposure = (treatment**2).sum(axis=1)
        self.data = data = standardise(np.arange(rows) % 7.0, ones, treatment, ones, exposure)
        layout = data.layout(Spec(2, "random"))
        self.one = blank(data, data.layout(Spec(1, "random")), 1, 0.8)
        self.two = blank(data, layout, len(STARTS) + 1, 0.6)
        shares = np.sqrt(np.mean(treatment**2, axis=0) / exposure.mean())
        for theta, (first, second, odds) in zip(self.two, STARTS, strict=False):
            theta[layout.varying] = np.r_[first * shares, second * shares]
            theta[layout.membership] = odds
        self.two[:, layout.effect_variance] = 0.05
        self.two[-1, layout.effect_variance.start] = 2.0

    def __call__(self, outcomes: np.ndarray) -> np.ndarray:
        """``outcomes`` has a row for each sample."""
        data = self.data
        count = len(outcomes)
        reference = np.ones(1)
        centred = (GAUSSIAN.centre(data.regressors[:, : data.n], y[data.order]) for y in outcomes)
        resid = padded(np.array([each.outcome for each in centred]))

        def climb(k: int, thetas: np.ndarray, em: int, newton: int) -> np.ndarray:
            engine = data.engine(Spec(k, "random"))
            return engine.climb(thetas, resid, data.weight, reference, em, newton, 1e-3, False)[1]

        one = climb(1, np.repeat(self.one, count, axis=0), 1, 20)
        thetas = np.concatenate([self.two] * count)
        screened = climb(2, thetas, SCREENING, 0).reshape(count, -1)
        best = thetas[screened.argmax(axis=1) + len(self.two) * np.arange(count)]
        two = np.maximum(climb(2, best, 0, FINISHING), screened.max(axis=1))
        proper = np.isfinite(one) & np.isfinite(two)
        return 2 * np.subtract(two, one, out=np.zeros(count), where=proper).clip(0)
