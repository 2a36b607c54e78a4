"""Statistics for one subgroup against several, and the errors of the one-group fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from ..._streams import Stream
from ..penalties import Loss
from ..regression import m_estimate
from .data import MixtureData, Spec
from .search import COLLAPSED, Effort, search, search_guarded
from .starts import blank, random_starts

# The compact set of Shen and He, here for standardised covariates.
SMALLEST_SLOPE = 0.2
LARGEST_COEFFICIENT = 5.0
MOST_GAMMAS = 16

Statistic = Callable[[list[MixtureData]], list[float]]


class LikelihoodRatio:
    """Twice the gain of k subgroups over one, from one fixed set of starts."""

    def __init__(
        self, data: MixtureData, spec: Spec, auto: bool, n_starts: int, maxiter: int, seed: int
    ) -> None:
        self.spec = spec
        self.auto = auto
        generator = Stream.FIRST_START.generator(seed)
        self.starts = random_starts(data, data.layout(spec), n_starts, generator)
        self.effort = Effort(min(maxiter, 100), 1e-6, max(n_starts // 4, 1))

    def __call__(self, samples: list[MixtureData]) -> list[float]:
        return [self._one_sample(data) for data in samples]

    def _one_sample(self, data: MixtureData) -> float:
        found = search_guarded(data, self.spec, self.starts, self.effort, self.auto)
        if found.status == COLLAPSED:
            return 0.0
        return max(2 * (found.loglik - one_group(data, self.spec.variance)[0]), 0.0)


def one_group(data: MixtureData, variance: str) -> tuple[float, np.ndarray]:
    """The log-likelihood and parameters without subgroups."""
    spec = Spec(1, variance)
    start = blank(data, data.layout(spec), 1)
    if variance != "random":
        return -0.5 * data.n * (np.log(2 * np.pi) + 1), start[0]
    found = search(data, spec, start, Effort())
    return found.loglik, found.theta


class EMTest:
    """The EM test of Shen and He or, with ``lam``, the penalised one of Shen, Wang and He."""

    def __init__(
        self, gammas: np.ndarray, iterations: int, lam: float | None, intercept: bool
    ) -> None:
        self.gammas = gammas
        self.iterations = iterations
        self.lam = lam
        self.largest = max(LARGEST_COEFFICIENT, 1.5 * np.abs(gammas).max())
        steepest = np.abs(gammas[:, int(intercept) :]).max(axis=1, initial=0)
        self.smallest = min(SMALLEST_SLOPE, 0.5 * steepest.min())

    def __call__(self, samples: list[MixtureData]) -> list[float]:
        data = samples[0]
        count = len(samples)
        outcomes = np.array([sample.outcome for sample in samples])
        spec = Spec(2, "equal")
        values, variances = self._best(data, spec, outcomes, np.ones(count))
        null = one_group(data, "equal")[0]
        if self.lam is not None:
            spec = Spec(2, "unequal", lam=self.lam)
            lam = self.lam
            reference = np.maximum(variances, 1e-10)
            values = self._best(data, spec, outcomes, reference)[0]
            # Under the null both components share one variance, and both are penalised.
            scale = (data.n + 4 * lam * reference) / (data.n + 4 * lam)
            ratio = reference / scale
            null = -0.5 * data.n * (np.log(2 * np.pi * scale) + 1 / scale)
            null -= 2 * lam * (ratio - np.log(ratio) - 1)
        return list(np.maximum(2 * (values - null), 0.0))

    def _best(
        self, data: MixtureData, spec: Spec, outcomes: np.ndarray, references: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each outcome's highest objective over the gammas, and the error variance there."""
        layout = data.layout(spec)
        engine = data.engine(spec)
        count = len(outcomes)
        # Given gamma, start at the null, and with the components apart either way.
        tries = blank(data, layout, 3, np.array([1.0, 0.5, 0.5]))
        tries[1:, layout.p] = -0.7, 0.7
        tries[1:, layout.p + layout.q] = 0.7, -0.7
        thetas = np.tile(tries, (count, len(self.gammas), 1, 1))
        thetas[..., layout.membership] = self.gammas[:, None]
        thetas = thetas.reshape(-1, layout.size)

        def keep_best(values: np.ndarray, run: int) -> tuple[np.ndarray, np.ndarray]:
            at = np.argmax(values.reshape(-1, run), axis=1) + np.arange(0, len(values), run)
            return values[at], thetas[at]

        values = engine.climb(thetas, outcomes, data.weight, references, 6, 0, 0.0, True)[0]
        thetas = keep_best(values, len(tries))[1]
        engine.climb(thetas, outcomes, data.weight, references, 0, 100, 1e-6, True)
        values = engine.boxed_em(
            thetas, outcomes, data.weight, references, self.iterations, self.smallest, self.largest
        )
        values, thetas = keep_best(values, len(self.gammas))
        return values, thetas[:, layout.scale.start]


def default_gammas(columns: int, generator: np.random.Generator) -> np.ndarray:
    """Up to 16 draws for standardised covariates, each with its own pattern of signs."""
    if 2**columns <= MOST_GAMMAS:
        signs = np.array(list(product((-1.0, 1.0), repeat=columns)))
    else:
        signs = generator.choice((-1.0, 1.0), (MOST_GAMMAS, columns))
    return signs * generator.uniform(0.5, 2.0, signs.shape)


@dataclass(frozen=True)
class OfErrors:
    """A statistic of other errors in the same design. It ignores the one-group mean."""

    data: MixtureData
    statistic: Statistic

    def __call__(self, errors: list[np.ndarray]) -> list[float]:
        return self.statistic([self.data.with_outcome(each) for each in errors])


def error_source(
    data: MixtureData, variance: str, null: str
) -> Callable[[np.random.Generator], np.ndarray]:
    """What draws errors under one group: normal ones, or the residuals in another order."""
    if null == "residual":
        # Least squares would smear the outliers over all residuals, and standardising would
        # shrink them. Either leaves the null more normal than the data, and the test too bold.
        resid = m_estimate(data.regressors.T[: data.n], data.outcome[: data.n], Loss("huber"))[1]
        return partial(_shuffled, resid)
    layout = data.layout(Spec(1, variance))
    theta = one_group(data, variance)[1]
    variances = theta[layout.scale] + theta[layout.effect_variance].sum() * data.exposure
    return partial(data.family.draw, np.zeros(data.n), [variances[: data.n]])


def _shuffled(values: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    return generator.permutation(values)
