"""The whole sampler against its prior and against closed forms; and the search for trees."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, softmax

from subgroupreg._parallel import Run
from subgroupreg.cate.bins import Bins
from subgroupreg.cate.prior import Prior, Schedule
from subgroupreg.cate.sampler.chains import Chain, SamplerInput, sample
from subgroupreg.cate.sampler.clusters import RandomGroups
from subgroupreg.cate.sampler.likelihood import PatientLikelihood
from subgroupreg.cate.sampler.summaries import scale_reduction
from subgroupreg.cate.shapes import Shapes
from subgroupreg.decisions import trees
from subgroupreg.families.binomial import Binomial
from subgroupreg.families.gaussian import GAUSSIAN

SMALL = replace(
    Prior().effect, scales=(0.2, 0.5), scale_shares=(0.7, 0.3), ridge_scales=(0.0, 0.4),
    ridge_shares=(0.6, 0.4), fewest_patients=0, no_terms=0.35, tail=2.0, pair_share=0.25,
)  # fmt: skip
NOTHING = replace(SMALL, no_terms=1 - 1e-12, ridge_shares=(1.0, 1e-300))


def problem_of(y, arm, own=SMALL, family=GAUSSIAN, free=False, **changes):
    n = len(y)
    x = np.random.default_rng(0).normal(size=(n, 4)) * [1, 1, 1, 0]
    shapes = Shapes.of([Bins.learn(column) for column in x.T])
    weights = np.array([0.5, 0.3, 0.2, 0])
    return SamplerInput(
        likelihood=PatientLikelihood(family, y, np.zeros(n), np.ones(n), np.arange(n), free, n),
        unit=1.0, start=np.zeros(n), shapes=shapes, binned=shapes.binned(x),
        prognosis_weights=weights, effect_weights=weights, arms=(arm - arm.mean())[None],
        fixed=np.empty((0, n)), fixed_effects=np.empty((0, n)),
        prior=Prior(effect=own, prognosis=own, most_terms=3), **changes,
    )  # fmt: skip


def test_redrawing_the_data_leaves_the_prior():
    """Geweke (2004)."""
    generator = np.random.default_rng(1)
    seen = []
    chain = Chain(problem_of(np.zeros(24), np.arange(24) % 2), generator)
    for _ in range(6000):
        chain.sweep()
        linear = chain.linear
        chain.state.values = generator.normal(size=24)
        chain.response = linear + chain.state.values
        for function in chain.functions:
            terms = function.terms
            count = function.terms.count
            used = terms.factors[:count][terms.factors[:count] >= 0]
            first = (chain.problem.shapes.covariate[used] == 0).sum()
            squares = ((terms.coefs[:count] / terms.scales[:count]) ** 2).sum()
            small = (terms.scales[:count] == 0.2).sum()
            ridge = function.ridges[0]
            seen.append(
                [
                    count == 0,
                    count,
                    len(used),
                    first,
                    small,
                    squares,
                    ridge.is_on,
                    ridge.coefs @ ridge.coefs,
                ]
            )
    none, count, factors, first, small, squares, is_on, size = np.mean(seen, axis=0)
    assert none == pytest.approx(0.35, abs=0.025)
    assert count == pytest.approx(0.65 * (1 + 1 / 2 + 1 / 3) / (1 + 1 / 4 + 1 / 9), abs=0.05)
    ratios = [
        factors / count,
        first / factors,
        small / count,
        squares / count,
        is_on,
        size / is_on / 0.16,
    ]
    np.testing.assert_allclose(ratios, [1.25, 0.5, 0.7, 1, 0.4, 1], rtol=0.08)


def test_a_log_odds_ratio_of_few_events_has_its_exact_posterior():
    arm = np.repeat([0, 1], 40)
    y = 1.0 * np.r_[np.arange(40) < 12, np.arange(40) < 2]
    problem = problem_of(y, arm, NOTHING, Binomial(), schedule=Schedule(kept=1500))
    draws = sample(problem, Run(0)).draws.constants[:, 1]
    grid = np.linspace(-14, 4, 4000)

    def moments(events):
        weights = softmax(events * np.log(expit(grid)) + (40 - events) * np.log(expit(-grid)))
        return np.array([weights @ grid, weights @ (grid - weights @ grid) ** 2])

    treated = moments(2)
    control = moments(12)
    assert draws.mean() == pytest.approx(treated[0] - control[0], abs=0.08)
    assert draws.var() == pytest.approx(treated[1] + control[1], rel=0.2)


def test_the_mean_effect_mixes_however_short_the_joint_step():
    arm = np.arange(80) % 4 > 0
    y = np.random.default_rng(0).normal(arm)
    chain = Chain(problem_of(y, 1 * arm, NOTHING), np.random.default_rng(1))
    chain.step = 1e-6
    chain.state.dispersion = 2.0
    draws = []
    for _ in range(1000):
        chain.sweep()
        draws.append(chain.free_coefs[1])
    assert np.mean(draws) == pytest.approx(y[arm].mean() - y[~arm].mean(), abs=0.04)
    assert np.var(draws) == pytest.approx(2 / 60 + 2 / 20, rel=0.15)


def test_clusters_and_the_dispersion_widen_the_effect_as_they_should():
    generator = np.random.default_rng(2)
    cluster = np.repeat(np.arange(60), 10)
    y = generator.normal(0, 2, 60)[cluster] + generator.normal(0, 3, 600)
    arm = cluster % 2
    schedule = Schedule(kept=400)
    alone = sample(problem_of(y, arm, NOTHING, free=True, schedule=schedule), Run(0)).draws
    assert alone.constants[:, 1].std() == pytest.approx(2 * y.std() / 600**0.5, rel=0.07)
    groups = RandomGroups(cluster, has_levels=True, has_effects=False)
    nested = sample(
        problem_of(y, arm, NOTHING, free=True, schedule=schedule, groups=groups), Run(0)
    ).draws
    means = y.reshape(30, 2, 10).mean(axis=2)
    assert nested.constants[:, 1].std() == pytest.approx(
        np.sqrt(means.var(axis=0, ddof=1).sum() / 30), rel=0.07
    )


def test_chains_do_not_depend_on_the_workers_and_are_compared():
    problem = problem_of(np.random.default_rng(3).normal(size=60), np.arange(60) % 2)
    one, two = (sample(problem, Run(5, jobs)).draws for jobs in (1, 2))
    np.testing.assert_array_equal(one.coef, two.coef)
    assert scale_reduction(one, problem.binned) < 1.05
    spread = np.sqrt(one.values(1, problem.binned).var(axis=0).mean())
    apart = one.constants + np.repeat([-1, -1, 1, 1], 100)[:, None] * 3 * spread
    assert scale_reduction(replace(one, constants=apart), problem.binned) == pytest.approx(
        13**0.5, rel=0.05
    )
    assert scale_reduction(replace(one, constants=apart), problem.binned, has_level=False) < 1.05


def test_the_best_tree_is_that_of_trying_them_all():
    generator = np.random.default_rng(4)
    values = 1.0 * generator.integers(4, size=(80, 3))
    rewards = generator.normal(size=(80, 3))
    masks = [values[:, j] > cut for j in range(3) for cut in range(3)]

    def leaf(rows):
        return rewards[rows].sum(axis=0).max()

    def split(rows):
        return max(leaf(rows & mask) + leaf(rows & ~mask) for mask in masks)

    everyone = np.ones(80, bool)
    three = max(leaf(side) + split(~side) for side in itertools.chain(masks, map(np.invert, masks)))
    wanted = [
        leaf(everyone),
        split(everyone),
        three,
        max(split(mask) + split(~mask) for mask in masks),
    ]
    found = trees.best_trees(values, np.zeros(3, bool), [0, 1, 2], rewards)
    np.testing.assert_allclose(
        [rewards[np.arange(80), trees.choices(t, values)].sum() for t in found], wanted
    )


def test_the_prognosis_has_as_many_effective_parameters_as_free_columns():
    generator = np.random.default_rng(5)
    fixed = stats.zscore(generator.normal(size=(6, 120)), axis=1)
    arm = np.arange(120) % 2
    y = 2 * fixed[0] + arm + generator.normal(0, 3, 120)
    problem = problem_of(y, arm, NOTHING, free=True, schedule=Schedule(kept=300))
    sampled = sample(replace(problem, fixed=fixed, unit=2.0), Run(0))
    fit = sm.OLS(y, np.column_stack([np.ones(120), arm, fixed.T])).fit()
    assert sampled.df == pytest.approx(6, rel=0.1)
    np.testing.assert_allclose(sampled.linear, fit.fittedvalues, atol=0.15)
    np.testing.assert_allclose(sampled.prognosis, fit.params[2:] @ fixed, atol=0.15)
    np.testing.assert_allclose(sampled.draws.fixed.std(axis=0), fit.bse[2:], rtol=0.1)
