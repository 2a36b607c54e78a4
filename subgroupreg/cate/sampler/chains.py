"""The Gibbs sampler of equation 1. It works in units of the error's standard deviation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from ..._parallel import Run
from ..._streams import Stream
from ..prior import Prior, Schedule
from ..shapes import LINE, PARABOLA, Shapes, alone
from .clusters import ClusterEffects, RandomGroups
from .draws import Draws, Record
from .function import Function, RidgeBlock, TermsHeld
from .likelihood import Linearisation, PatientLikelihood, Residuals
from .products import ColumnProducts
from .summaries import scale_reduction

# The prior standard deviation of the constants and the fixed coefficients: all but flat.
VAGUE = 100.0
# With a link, the warm-up linearises again this often in its first half, and twice in its second.
FIRST_WINDOW = 5
# In the warm-up, equation 10's step grows or shrinks by these factors as it is taken or refused,
# which settles where about half are taken.
GROWTH = 1.15
SHRINKAGE = 0.85
# Under this step, successive draws correlate at over 0.87. Many sparse levels make it so short.
SHORT_STEP = 0.5
# Past this scale reduction (Gelman et al. 2013) the chains go on for so many times as long, for up
# to so many patients.
AGREEMENT = 1.1
LONGER = 3
MOST_RERUN = 4000
# A pilot chain is only for the size of the residuals, which a few sweeps give.
PILOT_SWEEPS = 10


@dataclass(frozen=True)
class SamplerInput:
    """Arrays over patients have them on their last axis. The last covariate is baseline risk."""

    likelihood: PatientLikelihood
    # The size of the linear predictor that counts as 1, and the predictor to start from.
    unit: float
    start: np.ndarray
    shapes: Shapes
    binned: np.ndarray
    # Each covariate's prior weight in the prognosis and in the effect; they sum to 1.
    prognosis_weights: np.ndarray
    effect_weights: np.ndarray
    # The arms, centred; and the columns with free coefficients, in the prognosis and the effect.
    arms: np.ndarray
    fixed: np.ndarray
    fixed_effects: np.ndarray
    # The prior standard deviation of the effect's free coefficients.
    fixed_effects_sd: float = VAGUE
    groups: RandomGroups | None = None
    # Further ridges of each function.
    prognosis_ridges: Sequence[RidgeBlock] = ()
    effect_ridges: Sequence[RidgeBlock] = ()
    # False under a baseline hazard for each arm, which takes up the effect's level.
    has_level: bool = True
    prior: Prior = field(default_factory=Prior)
    schedule: Schedule = field(default_factory=Schedule)

    @cached_property
    def ridges(self) -> list[list[RidgeBlock]]:
        """For the prognosis and for the effect."""
        shapes = self.shapes
        prior = self.prior
        risk = len(self.effect_weights) - 1
        library = shapes.on(self.binned)
        # The two functions mostly have the same blocks, which are large.
        columns = cache(lambda block: library.columns(alone(np.array(block))))
        found = [
            [
                RidgeBlock(block, columns(tuple(block)), own.ridge_scales, own.ridge_shares)
                for block in shapes.ridges((weights > 0) & (np.arange(risk + 1) < risk))
            ]
            for weights, own in (
                (self.prognosis_weights, prior.prognosis),
                (self.effect_weights, prior.effect),
            )
        ]
        if self.effect_weights[risk] and self.likelihood.family.ratio:
            curve = np.flatnonzero(
                (shapes.covariate == risk) & np.isin(shapes.kind, (LINE, PARABOLA))
            )
            relative = np.where(shapes.kind[curve] == LINE, 1, prior.risk_bend)
            scales = prior.risk_scales, prior.risk_scale_shares
            found[1].append(RidgeBlock(curve, columns(tuple(curve)), *scales, relative))
        return [[*found[0], *self.prognosis_ridges], [*found[1], *self.effect_ridges]]


class Chain:
    def __init__(
        self, problem: SamplerInput, generator: np.random.Generator, start: Sequence[TermsHeld] = ()
    ) -> None:
        """``start`` has each function's terms, if it goes on from another chain."""
        self.problem = problem
        self.generator = generator
        prior = problem.prior
        library = problem.shapes.on(problem.binned)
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
        for function, terms in zip(self.functions, start, strict=False):
            function.take_up(terms)
        self.clusters = None
        if problem.groups:
            self.clusters = ClusterEffects(problem.groups, problem.arms, prior)
        # Each function's constant, and then the fixed columns.
        self.free_columns = np.vstack([self.multipliers, problem.fixed, problem.fixed_effects])
        self.free_coefs = np.zeros(len(self.free_columns))
        self.free_scales = np.full(len(self.free_columns), VAGUE)
        self.free_scales[len(self.multipliers) + len(problem.fixed) :] = problem.fixed_effects_sd
        self.step = 1.0
        self.linearisation = Linearisation(problem.likelihood, problem.start)
        self.response = np.zeros(len(problem.start))
        self.state = Residuals(np.zeros(len(problem.start)), generator)
        self.reweigh()
        self._draw_coefficients()

    @property
    def linear(self) -> np.ndarray:
        return self.response - self.state.values

    def reweigh(self) -> None:
        """Take up the working response and weights."""
        unit = self.problem.unit
        linear = self.linear
        self.response = self.linearisation.response / unit
        self.state.values = self.response - linear
        self.weight = self.linearisation.weight * unit**2
        self.products = ColumnProducts(self.free_columns, self.weight)
        for function in self.functions:
            for ridge in function.ridges:
                ridge.reweigh(self.weight)
        if self.clusters:
            self.clusters.reweigh(self.weight)

    def sweep(self, with_ridges: bool = True) -> bool:
        """Returns whether the step of all the coefficients was taken."""
        schedule = self.problem.schedule
        state = self.state
        precision = self.weight / state.dispersion
        for number, function in enumerate(self.functions):
            steps = schedule.effect_steps if number else schedule.prognosis_steps
            function.update_terms(state, precision, steps)
            for ridge in function.ridges if with_ridges else []:
                ridge.update(state)
            self.free_coefs[number] += function.take_shift()
        is_taken = self._draw_coefficients()
        if self.step < SHORT_STEP:
            self._draw_mean_effects()
        if self.clusters:
            self.clusters.update_spread(state)
        # An exact likelihood keeps the dispersion that the warm-up found.
        if self.problem.likelihood.free_dispersion and state.excess is None:
            self._draw_dispersion()
        return is_taken

    def _normal_equations(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the free columns and the terms, with any clusters' effects integrated out."""
        dispersion = self.state.dispersion
        gram, score = self.products.normal_equations(self.functions, target)
        if not self.clusters:
            return gram / dispersion, score / dispersion
        absorbed = self.clusters.absorbed(np.vstack([self.products.columns, target]), dispersion)
        return gram / dispersion - absorbed[:-1, :-1], score / dispersion - absorbed[:-1, -1]

    def _draw_coefficients(self) -> bool:
        """Equation 10: the constants, the fixed columns, the terms and the clusters together."""
        functions = self.functions
        state = self.state
        free = len(self.free_columns)
        target = self.response - sum(f.multiplier * f.ridge_sum() for f in functions)
        gram, score = self._normal_equations(target)
        terms = [function.terms for function in functions]
        scales = np.concatenate([self.free_scales, *(t.scales[: t.count] for t in terms)])
        root = dpotrf(gram + np.diag(scales**-2.0))[0]
        mean = dtrtrs(root, score, trans=1)[0]
        whitened = mean + self.step * self.generator.standard_normal(len(scales))
        if self.step < 1:
            now = np.concatenate([self.free_coefs, *(t.coefs[: t.count] for t in terms)])
            whitened += np.sqrt(1 - self.step**2) * (root @ now - mean)
        coefs = dtrtrs(root, whitened)[0]
        resid = target - self.products.fitted(coefs)
        if self.clusters:
            effects_of_clusters = self.clusters.propose(state, resid, self.step)
            resid -= self.clusters.fitted(effects_of_clusters)
        if not state.accept(resid):
            return False
        if self.clusters:
            self.clusters.values = effects_of_clusters
        self.free_coefs = coefs[:free]
        at = free
        for each in terms:
            each.coefs[: each.count] = coefs[at : at + each.count]
            at = at + each.count
        return True

    def _draw_mean_effects(self) -> None:
        """The effects' constants by themselves, which a short joint step would hardly move."""
        arms = slice(1, len(self.multipliers))
        state = self.state
        weighted = self.problem.arms * self.weight / state.dispersion
        root = np.linalg.cholesky(weighted @ self.problem.arms.T)
        score = weighted @ state.values
        noise = self.generator.standard_normal(len(score))
        step = np.linalg.solve(root.T, np.linalg.solve(root, score) + noise)
        if state.accept(state.values - step @ self.free_columns[arms]):
            self.free_coefs[arms] += step

    def _draw_dispersion(self) -> None:
        """Under Jeffreys's prior. With a link it can only add to the family's own variance."""
        likelihood = self.problem.likelihood
        squares = self.weight @ self.state.values**2 + likelihood.lost_squares
        least = 1e-12 if likelihood.family.has_identity_link else 1
        self.state.dispersion = max(squares / self.generator.chisquare(likelihood.size), least)

    def warm_up(self) -> None:
        """Its first third is without the ridges, which would take up what a few terms do better,
        and without the exact likelihood, which would keep a chain from leaving a poor start."""
        problem = self.problem
        sweeps = self.problem.schedule.warmup
        renewals = {*range(FIRST_WINDOW, sweeps // 2 + 1, FIRST_WINDOW), 3 * sweeps // 4, sweeps}
        for number in range(1, sweeps + 1):
            is_taken = self.sweep(with_ridges=number > sweeps // 3)
            self.step = min(self.step * (GROWTH if is_taken else SHRINKAGE), 1)
            if problem.likelihood.family.has_identity_link:
                continue
            self.linearisation.note(self.linear * problem.unit)
            if number in renewals:
                self.linearisation.renew()
                self.reweigh()
                if problem.likelihood.free_dispersion:
                    self._draw_dispersion()
                if number >= sweeps // 3:
                    self.state.excess = self.linearisation.excess(
                        problem.unit, self.state.dispersion
                    )

    def prognosis(self) -> np.ndarray:
        """With the fixed columns and the levels of clusters that hold several arms; centred."""
        function = self.functions[0]
        coefs = function.terms.coefs[: function.terms.count]
        values = self.products.fitted(coefs, first=len(self.free_columns))
        fixed = self.free_coefs[len(self.multipliers) :][: len(self.problem.fixed)]
        values += function.ridge_sum() + fixed @ self.problem.fixed
        if self.clusters and self.clusters.groups.are_centres:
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
    # For each chain, the terms that its functions ended with.
    ends: Sequence[Sequence[TermsHeld]]


# Its record, its mean prognosis and predictor, its effective parameters, and its last terms.
_ChainResult = tuple[Record, np.ndarray, float, list[TermsHeld]]


@dataclass(frozen=True)
class _Chains:
    problem: SamplerInput
    seed: int
    starts: Sequence[Sequence[TermsHeld]]

    def __call__(self, batch: range) -> list[_ChainResult]:
        return [self._run(number) for number in batch]

    def _run(self, number: int) -> _ChainResult:
        generator = Stream.CHAIN.generator(self.seed, number)
        chain = Chain(self.problem, generator, self.starts[number] if self.starts else ())
        chain.warm_up()
        record = Record()
        kept = self.problem.schedule.kept
        means = np.zeros((3, len(chain.response)))
        precision = 0.0
        for _ in range(kept):
            for _ in range(self.problem.schedule.thin):
                chain.sweep()
            record.add(chain.functions, chain.free_coefs, chain.clusters)
            prognosis = chain.prognosis()
            means[0] += prognosis / kept
            means[1] += prognosis**2 / kept
            means[2] += chain.linear / kept
            precision += 1 / chain.state.dispersion / kept
        df = precision * chain.weight @ (means[1] - means[0] ** 2)
        return record, means[::2], df, [function.held() for function in chain.functions]


def pilot_predictor(problem: SamplerInput, seed: int) -> np.ndarray:
    """The mean of the sampled predictor over one short chain."""
    chain = Chain(problem, Stream.PILOT_CHAIN.generator(seed))
    chain.warm_up()
    total = np.zeros(len(problem.start))
    for _ in range(PILOT_SWEEPS):
        chain.sweep()
        total += chain.linear
    return problem.unit * total / PILOT_SWEEPS


def sample(problem: SamplerInput, run: Run) -> Sampled:
    """Chains that do not agree go on for longer, unless the trial is very large."""
    sampled = _sample(problem, run)
    if (
        len(problem.start) > MOST_RERUN
        or scale_reduction(sampled.draws, problem.binned, problem.has_level) <= AGREEMENT
    ):
        return sampled
    longer = replace(problem, schedule=replace(problem.schedule, thin=LONGER))
    return _sample(longer, run, sampled.ends)


def _sample(problem: SamplerInput, run: Run, starts: Sequence[Sequence[TermsHeld]] = ()) -> Sampled:
    """Each chain has its own stream, so the draws do not depend on the workers."""
    chains = problem.schedule.chains
    records, means, dfs, ends = zip(
        *run.replicates(_Chains(problem, run.seed, starts), chains, 1, "chains"), strict=True
    )
    prognosis, linear = problem.unit * np.mean(means, axis=0)
    draws = Draws.gather(records, problem.shapes, problem.unit)
    return Sampled(draws, prognosis, linear, float(np.mean(dfs)), ends)
