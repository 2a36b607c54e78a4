"""The statistic of a search: the Bayes factor for heterogeneity, averaged over shapes (eq. 16)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._parallel import Run
from ..cate.covariates import BinnedCovariates
from ..cate.sampler.function import ridge_log_factors
from ..cate.shapes import CONSTANT, LEVEL, LINE, STEP, Shapes, alone
from ..trial.arrays import Trial
from ..trial.null_fit import NullFit
from .hidden_groups import HiddenGroups, unit_residuals
from .interaction_scores import PooledScores
from .permutation import Permuted, pvalue_of

# The prior shares of the alternatives: one shape, a corner of two steps, a product of two lines,
# and the ridges. They set where the test has its power, and cannot change its size.
SINGLES = 0.55
CORNERS = 0.2
PRODUCTS = 0.05
RIDGES = 0.2
# What a real modifier adds to a squared score: from a borderline z of 2.2 up to this much for
# each patient, which is an effect whose standard deviation is 0.7 of the error's.
LEAST_CHI = 5.0
CHI_A_PATIENT = 0.12
# Many modifiers together are expected to add twice what one does.
RIDGE_WIDER = 2.0
# Pairs are made of this many steps and lines, of the covariates with most weight. A larger trial
# sees a corner by its margins too, and gets half as many steps.
MOST_PAIRED_STEPS = 100
MOST_PAIRED_LINES = 30
LARGER_TRIAL = 1000
# A group with fewer patients has too coarse a score, and a corner needs this share too.
FEWEST_PATIENTS = 10
SMALLEST_CORNER = 0.05
# Single precision holds exp(75). No permutation comes near a squared score this large.
LARGEST_CHI = 150.0
# Hidden groups cost much time, and are not sought once a candidate has this log Bayes factor.
SETTLED = 10.0
MOST_HIDDEN = 2500
# What the hidden groups' log-likelihood ratio pays to stand beside a log Bayes factor: BIC's
# price for their share and second effect among a hundred patients.
HIDDEN_PRICE = 4.5
# Features are held in blocks of about this many values.
FEATURE_CELLS = 2**19
# There are so many sizes, and the largest is at least twice the least.
SIZES = 3
FEWEST_IN_A_BLOCK = 64


@dataclass(frozen=True)
class Evidence:
    pvalue: float
    # Of the candidates alone; and whether what no candidate explains outweighs them.
    named_pvalue: float
    unexplained: bool
    # For each candidate and then baseline risk, adjusted for all of them (Westfall and Young 1993).
    candidate_pvalues: np.ndarray
    # How many terms were tried.
    models: int
    reps: int


class ModifierStatistic:
    def __init__(self, covariates: BinnedCovariates, trial: Trial, null: NullFit) -> None:
        self.scores = PooledScores(trial, covariates.assigned.assignment, null)
        self.sizes = np.geomspace(
            LEAST_CHI, max(CHI_A_PATIENT * len(covariates.first), 2 * LEAST_CHI), SIZES
        )
        shapes = Shapes.of(covariates.bins, coarse=True)
        weights = covariates.effect_weights
        self.library = shapes.on(covariates.binned)
        # Baseline risk is a candidate after the last.
        owner = np.append(covariates.owner, covariates.candidates)[shapes.covariate]
        self.terms, self.prior = _alternatives(shapes, weights, covariates.binned)

        # A candidate's own evidence is that of its shapes, and of its line's products.
        factors = np.append(owner, -1)[self.terms]
        is_corner = (self.terms[:, 1] != CONSTANT) & (shapes.kind[self.terms[:, 0]] != LINE)
        own = (factors[:, :, None] == np.arange(covariates.candidates + 1)).any(axis=1)
        self.shares = (self.prior * np.vstack([own.T & ~is_corner, np.ones(len(own))])).astype(
            np.float32
        )
        is_covariate = np.arange(len(weights)) < len(weights) - 1
        blocks = shapes.ridges(is_covariate & (weights > 0))
        self.ridges = [self._ridge(block) for block in blocks]
        self.ridge_owners = [set(owner[block].tolist()) for block in blocks]
        self.ridge_shares = [RIDGES * weights[np.unique(shapes.covariate[b])].sum() for b in blocks]

    def _ridge(self, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Parts whose scores are independent, and their information."""
        parts = self.scores.parts(self.library.columns(alone(shapes)))
        information, axes = np.linalg.eigh((parts @ parts.T).astype(float))
        return axes.T.astype(np.float32) @ parts, information.clip(0)

    def _ridge_log_factor(self, scores: np.ndarray, information: np.ndarray) -> np.ndarray:
        """``scores`` is replicates x arms x coefficients."""
        variances = RIDGE_WIDER * self.sizes / max(information.sum(), 1e-12)
        each = ridge_log_factors(scores.astype(float), information, variances).sum(axis=1)
        return logsumexp(each, axis=1) - np.log(len(variances))

    def named(self, contrasts: np.ndarray) -> np.ndarray:
        """Replicates x (candidates, then all) log Bayes factors."""
        reps, arms, units = contrasts.shape
        flat = contrasts.reshape(-1, units)
        step = max(FEATURE_CELLS // units, FEWEST_IN_A_BLOCK)
        totals = np.zeros((reps, len(self.shares)))
        for start in range(0, len(self.terms), step):
            terms = self.terms[start : start + step]
            scores = flat @ self.scores.parts(self.library.columns(terms)).T
            chi = np.square(scores, out=scores).reshape(reps, arms, -1).sum(axis=1)
            totals += bayes_factors(chi, self.sizes, arms) @ self.shares[:, start : start + step].T
        logs = np.log(totals.clip(1e-300))
        for (parts, information), owners, share in zip(
            self.ridges, self.ridge_owners, self.ridge_shares, strict=True
        ):
            found = np.log(share) + self._ridge_log_factor(contrasts @ parts.T, information)
            for column in [-1, *owners] if len(owners) == 1 else [-1]:
                logs[:, column] = np.logaddexp(logs[:, column], found)
        return logs

    def __call__(self, permuted: Permuted) -> np.ndarray:
        """Rows of the log Bayes factors: each candidate's, all the named, and the unnamed."""
        arms = self.scores.arms(permuted)
        logs = self.named(self.scores.contrasts(arms, permuted))
        unnamed = np.full(len(arms), -np.inf)
        if variation := self.scores.variation:
            relative = variation.information / variation.information.mean()
            own = variation.standardised(arms) * np.sqrt(relative)
            unnamed = np.log(RIDGES) + self._ridge_log_factor(own, relative)
        return np.column_stack([logs, unnamed])


def bayes_factors(chi: np.ndarray, sizes: np.ndarray, arms: int) -> np.ndarray:
    """Equation 16, for squared scores summed over the arms."""
    chi, total = np.minimum(chi, np.float32(LARGEST_CHI)), np.zeros_like(chi)
    for size in sizes:
        each = chi * np.float32(size / (1 + size) / 2)
        each -= np.float32(arms * np.log1p(size) / 2 + np.log(len(sizes)))
        total += np.exp(each, out=each)
    return total


def _alternatives(
    shapes: Shapes, weights: np.ndarray, binned: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The terms that are tried, and their prior."""
    patients = binned.shape[1]
    prior = weights[shapes.covariate] * shapes.prior
    # The share of the patients that each shape of two values takes in.
    inside = np.empty(len(prior))
    for at, (j, kind) in enumerate(zip(shapes.covariate, shapes.kind, strict=True)):
        low, high = shapes.table[at, :2].astype(int)
        inside[at] = shapes.bins[j].counts[low : None if kind == STEP else high].sum() / patients
    smaller = np.minimum(inside, 1 - inside) * patients
    is_cut = np.isin(shapes.kind, (STEP, LEVEL))
    usable = (prior > 0) & ~(is_cut & (smaller < min(FEWEST_PATIENTS, patients / 4)))
    singles = np.flatnonzero(usable)

    fewer = 2 if patients > LARGER_TRIAL else 1
    by_weight = singles[np.argsort(-weights[shapes.covariate[singles]], kind="stable")]
    lines = by_weight[(shapes.kind == LINE)[by_weight]][:MOST_PAIRED_LINES]
    steps = by_weight[shapes.paired[by_weight]][: MOST_PAIRED_STEPS // fewer]
    some = shapes.on(binned[:, :: 1 + patients // (2 * LARGER_TRIAL)]).columns(alone(steps)) > 0
    both = 1.0 * some @ some.T / some.shape[1]
    # A corner must cut a real piece off each of its steps.
    least = max(SMALLEST_CORNER, FEWEST_PATIENTS / patients)
    is_corner = (both >= least) & (
        both < np.minimum.outer(np.diag(both), np.diag(both)) - least / 2
    )
    step_weights = (
        weights[shapes.covariate[steps]]
        / np.bincount(shapes.covariate[steps])[shapes.covariate[steps]]
    )
    blocks = [
        (alone(singles), SINGLES * prior[singles]),
        _pairs(steps, step_weights, is_corner, CORNERS),
        _pairs(lines, weights[shapes.covariate[lines]], np.ones((len(lines),) * 2, bool), PRODUCTS),
    ]
    return np.vstack([terms for terms, _ in blocks]), np.concatenate([p for _, p in blocks])


def _pairs(
    shapes: np.ndarray, weights: np.ndarray, allowed: np.ndarray, share: float
) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.nonzero(np.triu(allowed, 1))
    prior = weights[first] * weights[second]
    return np.column_stack([shapes[first], shapes[second]]), share * prior / max(
        prior.sum(), 1e-300
    )


def search_for_modifiers(
    covariates: BinnedCovariates,
    trial: Trial,
    null: NullFit,
    reps: int,
    run: Run,
    hidden: bool = False,
) -> Evidence:
    """``trial`` is the prepared one, or that on another scale. Each permutation is searched."""
    statistic = ModifierStatistic(covariates, trial, null)
    assignment = covariates.assigned.assignment
    variation = statistic.scores.variation
    values = statistic.scores.values(statistic, reps, run)
    own = values[:, :-2]
    named, unnamed = values[:, -2:].T
    if hidden and variation is None and named[0] < SETTLED:
        groups = HiddenGroups(assignment, unit_residuals(assignment, null), MOST_HIDDEN, run.seed)
        ratios = statistic.scores.values(groups.where_spread, reps, run.silent())
        unnamed = ratios / 2 - HIDDEN_PRICE

    def pvalue(observed: float, replicates: np.ndarray) -> float:
        # Ties must count, whatever single precision does to them.
        return pvalue_of(observed - 1e-4, replicates)

    total = np.logaddexp(named, unnamed)
    overall = pvalue(total[0], total[1:])
    best = own[1:].max(axis=1)
    return Evidence(
        pvalue=overall,
        named_pvalue=pvalue(named[0], named[1:]),
        unexplained=bool(variation or unnamed[0] > named[0]),
        candidate_pvalues=np.maximum([pvalue(each, best) for each in own[0]], overall),
        models=len(statistic.terms),
        reps=reps,
    )
