"""The Gibbs sampler of equation 1. It works in units of the error's standard deviation."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from ... import _parallel
from .clusters import ClusterEffects
from .draws import Draws, Record
from .function import Function
from .likelihood import Likelihood, Linearisation
from .prior import Prior, Schedule
from .shapes import Shapes, alone

# The prior standard deviation of the constants and the fixed coefficients: flat, but for an arm
# or a stratum without events.
VAGUE = 100.0
# With a link, the warm-up linearises again this often in its first half, and twice in its second.
FIRST_WINDOW = 4


@dataclass(frozen=True)
class Problem:
    """Arrays over patients have them on their last axis."""

    likelihood: Likelihood
    # The size of the linear predictor that counts as 1, and the predictor to start from.
    unit: float
    start: np.ndarray
    shapes: Shapes
    binned: np.ndarray
    # Each covariate's prior weight in the prognosis and in the effect; they sum to 1.
    prognosis_weights: np.ndarray
    effect_weights: np.ndarray
    # The covariates that may be in a ridge.
    ridged: np.ndarray
    # The arms, centred, and any further columns with free coefficients.
    arms: np.ndarray
    fixed: np.ndarray
    # Each patient's cluster, and whether the clusters have effects as well as levels.
    cluster: np.ndarray | None = None
    cluster_slopes: bool = False
    prior: Prior = field(default_factory=Prior)
    schedule: Schedule = field(default_factory=Schedule)

    @cached_property
    def ridges(self) -> list[list[tuple[np.ndarray, np.ndarray]]]:
        """For the prognosis and for the effect, each ridge's shapes and columns."""
        library, made, found = self.shapes.on(self.binned), {}, []
        for weights in (self.prognosis_weights, self.effect_weights):
            blocks = self.shapes.ridges(self.ridged & (weights > 0))
            for block in blocks:
                if block.tobytes() not in made:
                    made[block.tobytes()] = block, library.columns(alone(block))
            found.append([made[block.tobytes()] for block in blocks])
        return found


class Chain:
    def __init__(self, problem: Problem, generator: np.random.Generator) -> None:
        self.problem, self.generator = problem, generator
        prior, library = problem.prior, problem.shapes.on(problem.binned)
        self.multipliers = np.vstack([np.ones(len(problem.start)), problem.arms])
        priors = [(problem.prognosis_weights, problem.ridges[0], prior.prognosis)]
        priors += [(problem.effect_weights, problem.ridges[1], prior.effect)] * len(problem.arms)
        self.functions = [
            Function(
                problem.shapes, library, weights, multiplier, ridges, own, prior.most_terms,
                problem.schedule,
            )
            for multiplier, (weights, ridges, own) in zip(self.multipliers, priors, strict=True)
        ]  # fmt: skip
        self.clusters = None
        if problem.cluster is not None:
            varying = self.multipliers[: None if problem.cluster_slopes else 1]
            self.clusters = ClusterEffects(problem.cluster, varying, prior)
        # Each function's constant, and then the fixed columns.
        self.free_columns = np.vstack([self.multipliers, problem.fixed])
        self.linearisation, self.dispersion = Linearisation(problem.likelihood, problem.start), 1.0
        self.reweigh()
        if problem.likelihood.free_dispersion:
            self.resid = self.response - problem.start / problem.unit
            self._draw_dispersion()
        self._draw_coefficients()

    def reweigh(self) -> None:
        """Take up the working response and weights."""
        unit = self.problem.unit
        self.response = self.linearisation.response / unit
        self.weight = self.linearisation.weight * unit**2
        self._weighted_free = self.free_columns * self.weight
        self._free_gram = self._weighted_free @ self.free_columns.T
        for function in self.functions:
            for ridge in function.ridges:
                ridge.reweigh(self.weight)
        if self.clusters:
            self.clusters.reweigh(self.weight)

    def sweep(self, with_ridges: bool = True) -> None:
        schedule, precision = self.problem.schedule, self.weight / self.dispersion
        for number, function in enumerate(self.functions):
            steps = schedule.effect_steps if number else schedule.prognosis_steps
            function.update_terms(self.resid, precision, steps, self.generator)
            for ridge in function.ridges if with_ridges else []:
                ridge.update(self.resid, self.dispersion, self.generator)
        self._draw_coefficients()
        if self.problem.likelihood.free_dispersion:
            self._draw_dispersion()

    def _draw_coefficients(self) -> None:
        """Equation 10: the constants, the fixed columns and all the terms together."""
        functions, free = self.functions, len(self.free_columns)
        shapes = [function.columns() for function in functions]
        target = self.response - sum(f.multiplier * f.ridge_sum() for f in functions)
        # The response rides along as a last column, whose products are the scores.
        own = np.vstack(
            [
                shapes[0],
                *(s * m for s, m in zip(shapes[1:], self.problem.arms, strict=True)),
                target,
            ]
        )
        gram = np.empty((free + len(own),) * 2)
        gram[:free, :free], gram[free:, free:] = self._free_gram, (own * self.weight) @ own.T
        gram[:free, free:] = self._weighted_free @ own.T
        gram[free:, :free] = gram[:free, free:].T
        gram /= self.dispersion
        if self.clusters:
            gram -= self.clusters.absorbed(np.vstack([self.free_columns, own]), self.dispersion)

        scales = np.concatenate(
            [[VAGUE] * free, *(f.terms.scales[: f.terms.count] for f in functions)]
        )
        root = dpotrf(gram[:-1, :-1] + np.diag(scales**-2.0))[0]
        whitened = dtrtrs(root, gram[:-1, -1], trans=1)[0]
        coefs = dtrtrs(root, whitened + self.generator.standard_normal(len(scales)))[0]
        self.free_coefs, at = coefs[:free], free
        for function in functions:
            count = function.terms.count
            function.terms.coefs[:count], at = coefs[at : at + count], at + count
        self.resid = target - self.free_coefs @ self.free_columns - coefs[free:] @ own[:-1]
        self._prognosis_columns = shapes[0]
        if self.clusters:
            self.clusters.update(self.resid, self.dispersion, self.generator)

    def _draw_dispersion(self) -> None:
        """Under Jeffreys's prior."""
        squares = self.weight @ self.resid**2
        self.dispersion = max(
            squares / self.generator.chisquare(self.problem.likelihood.size), 1e-12
        )

    def warm_up(self) -> None:
        """The ridges wait, or they would take up what a few terms can do better."""
        sweeps, is_linked = self.problem.schedule.warmup, not self.problem.likelihood.family.shifts
        renewals = {*range(FIRST_WINDOW, sweeps // 2 + 1, FIRST_WINDOW), 3 * sweeps // 4, sweeps}
        for number in range(1, sweeps + 1):
            self.sweep(with_ridges=number > sweeps // 4)
            if is_linked:
                self.linearisation.note((self.response - self.resid) * self.problem.unit)
            if is_linked and number in renewals:
                self.linearisation.renew()
                self.reweigh()
                self._draw_coefficients()

    def prognosis(self) -> np.ndarray:
        """With the levels of clusters that hold several arms, and about its mean."""
        function = self.functions[0]
        values = function.terms.coefs[: function.terms.count] @ self._prognosis_columns
        values += function.ridge_sum()
        if self.clusters and self.problem.cluster_slopes:
            values += self.clusters.values[self.clusters.cluster, 0]
        return values - values.mean()


@dataclass(frozen=True)
class Sampled:
    draws: Draws
    # For each patient, the posterior mean of the prognosis and of the whole sampled predictor.
    prognosis: np.ndarray
    linear: np.ndarray
    # The prognosis's effective number of parameters (Spiegelhalter et al. 2002).
    df: float


@dataclass(frozen=True)
class _Chains:
    problem: Problem
    seed: int

    def __call__(self, batch: range) -> list[tuple[Record, np.ndarray, float]]:
        return [self._run(number) for number in batch]

    def _run(self, number: int) -> tuple[Record, np.ndarray, float]:
        chain = Chain(self.problem, np.random.default_rng([self.seed, 4, number]))
        chain.warm_up()
        record, kept = Record(), self.problem.schedule.kept
        means, precision = np.zeros((3, len(chain.resid))), 0.0
        for _ in range(kept):
            chain.sweep()
            record.add(chain.functions, chain.free_coefs, chain.clusters)
            prognosis = chain.prognosis()
            means[0] += prognosis / kept
            means[1] += prognosis**2 / kept
            means[2] += (chain.response - chain.resid) / kept
            precision += 1 / chain.dispersion / kept
        return record, means[::2], precision * chain.weight @ (means[1] - means[0] ** 2)


def sample(problem: Problem, seed: int, n_jobs: int | None, progress: bool | None) -> Sampled:
    """Each chain has its own stream, so the draws do not depend on the workers."""
    chains = problem.schedule.chains
    records, means, dfs = zip(
        *_parallel.run(_Chains(problem, seed), chains, 1, "chains", n_jobs, progress), strict=True
    )
    prognosis, linear = problem.unit * np.mean(means, axis=0)
    draws = Draws.gather(records, problem.shapes, problem.unit)
    return Sampled(draws, prognosis, linear, float(np.mean(dfs)))
