"""The sampler's kernel against NumPy, exact enumeration and quadrature."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from subgroupreg._kernels import terms as kernel
from subgroupreg.cate.bins import Bins
from subgroupreg.cate.prior import Prior, Schedule
from subgroupreg.cate.sampler.function import Function, ridge_log_factors
from subgroupreg.cate.sampler.likelihood import Residuals
from subgroupreg.cate.shapes import KINDS, Shapes
from subgroupreg.families.binomial import Binomial
from subgroupreg.families.negbin import NegativeBinomial
from subgroupreg.families.ordinal import Ordinal
from subgroupreg.families.poisson import Poisson
from subgroupreg.heterogeneity.modifier_test import bayes_factors

PRIOR = replace(
    Prior().effect,
    scales=(0.5,),
    scale_shares=(1.0,),
    fewest_patients=0,
    concentration=2.0,
    no_terms=0.35,
    tail=2.0,
    pair_share=0.25,
)


def library_of(columns, unordered=()):
    shapes = Shapes.of([Bins.learn(1.0 * x, j in unordered) for j, x in enumerate(columns)])
    return shapes, shapes.binned(np.column_stack(columns))


def plain_columns(shapes, binned):
    """Shapes x rows, with the constant last so that -1 finds it."""
    found = []
    for j, (low, high, below, a, b, c, above) in zip(shapes.covariate, shapes.table, strict=True):
        place = binned[j]
        v = shapes.bins[j].values[binned[j]]
        found.append(
            np.where(place < low, below, np.where(place >= high, above, a + b * v + c * v**2))
        )
    return np.array([*found, np.ones(binned.shape[1])])


def function_of(shapes, binned, multiplier, most, weights):
    return Function(
        shapes, shapes.on(binned), weights, multiplier, [], PRIOR, most, Schedule(looked_at=1.2)
    )


@pytest.mark.parametrize("held", [-1, 0, 7, 60])
def test_scores_and_information_are_numpys(held):
    generator = np.random.default_rng(0)
    shapes, binned = library_of(
        [generator.lognormal(size=300), generator.integers(4, size=300)], [1]
    )
    assert set(shapes.kind) == set(range(len(KINDS)))
    resid, multiplier, precision = generator.normal(size=300), *generator.uniform(0.2, 1, (2, 300))
    plain = plain_columns(shapes, binned)
    terms = plain[:-1] * plain[held]
    pairs = np.column_stack([np.arange(len(terms)), np.full(len(terms), held)])
    np.testing.assert_allclose(shapes.on(binned).columns(pairs), terms, atol=1e-12)
    terms = multiplier * (terms - np.average(terms, 1, precision * multiplier**2)[:, None])
    function = function_of(shapes, binned, multiplier, 2, np.full(2, 0.5))
    score, information = function.terms.statistics(held, resid, precision)
    np.testing.assert_allclose(score, terms @ (precision * resid), atol=1e-9)
    np.testing.assert_allclose(information, terms**2 @ precision, atol=1e-8)


def test_shapes_are_what_their_names_say():
    x = np.random.default_rng(1).normal(size=2000)
    shapes, binned = library_of([x])
    columns = plain_columns(shapes, binned)[:-1, np.argsort(x)]
    names = np.array([k.name for k in KINDS])[shapes.kind]
    assert shapes.prior.sum() == pytest.approx(1)
    np.testing.assert_allclose(columns[names == "line"][0], np.sort(stats.zscore(x)), atol=0.2)
    assert columns[names == "parabola"].std() == pytest.approx(1, abs=0.1)
    for name in ("ramp", "hinge"):
        steps = np.diff(columns[names == name])
        assert ((steps >= -1e-12).all(axis=1) | (steps <= 1e-12).all(axis=1)).all()
        assert columns[names == name].min(axis=1) == pytest.approx(0)
        assert (np.count_nonzero(steps, axis=1) > 1).all()
    assert (np.count_nonzero(np.diff(columns[names == "band"]), axis=1) == 2).all()


def run_chain(function, resid, precision, sweeps, excess=None):
    state = Residuals(resid.copy(), np.random.default_rng(2))
    counts = []
    uses = []
    state.excess = excess
    fitted = 0
    for _ in range(sweeps):
        function.update_terms(state, precision, 6)
        counts.append(count := function.terms.count)
        uses.append((function.terms.factors[:count] >= 0).sum())
        fitted = fitted + (resid - state.values) / sweeps
    return np.bincount(counts) / sweeps, np.mean(uses), fitted


def test_without_data_the_terms_scales_have_their_prior():
    shapes, binned = library_of([np.arange(40) % 2])
    prior = replace(PRIOR, scales=(0.5, 1.0), scale_shares=(0.3, 0.7))
    function = Function(
        shapes, shapes.on(binned), np.ones(1), np.ones(40), [], prior, 3, Schedule()
    )
    state = Residuals(np.zeros(40), np.random.default_rng(2))
    scales = []
    for _ in range(10_000):
        function.update_terms(state, np.full(40, 1e-9), 1)
        scales.extend(function.terms.scales[: function.terms.count])
    assert np.mean(np.equal(scales, 0.5)) == pytest.approx(0.3, abs=0.03)


def test_the_chain_has_the_posterior_of_exact_enumeration():
    generator = np.random.default_rng(3)
    weights = np.array([0.7, 0.3])
    a, b = generator.integers(2, size=(2, 40))
    shapes, binned = library_of([a, b])
    y = 0.9 * a * b + generator.normal(size=40)
    plain = plain_columns(shapes, binned)
    terms = [
        pair for pair in itertools.product(range(-1, len(plain) - 1), repeat=2) if max(pair) >= 0
    ]
    total = 0
    chances = np.zeros(3)
    uses = 0
    fitted = 0
    for count, prior in enumerate([0.35, 0.65 * 4 / 5, 0.65 / 5]):
        for model in itertools.product(terms, repeat=count):
            urn = 2 * weights
            weight = prior
            for term in model:
                weight *= PRIOR.pair_share if min(term) >= 0 else (1 - PRIOR.pair_share) / 2
                for shape in (each for each in term if each >= 0):
                    weight *= urn[shapes.covariate[shape]] / urn.sum() * shapes.prior[shape]
                    urn = urn + np.eye(2)[shapes.covariate[shape]]
            x = np.array([plain[h] * plain[s] for h, s in model]).reshape(count, 40)
            x = x - x.mean(axis=1, keepdims=True)
            precision = x @ x.T + np.eye(count) / 0.25
            mean = np.linalg.solve(precision, x @ y)
            weight *= np.exp(mean @ x @ y / 2) / np.sqrt(np.linalg.det(0.25 * precision))
            total = total + weight
            fitted = fitted + weight * mean @ x
            uses = uses + weight * np.sum(np.array(model) >= 0)
            chances[count] += weight
    found = run_chain(function_of(shapes, binned, np.ones(40), 2, weights), y, np.ones(40), 20_000)
    assert chances.min() / total > 0.1
    np.testing.assert_allclose(found[0], chances / total, atol=0.015)
    assert found[1] == pytest.approx(uses / total, abs=0.03)
    np.testing.assert_allclose(found[2], fitted / total, atol=0.01)


@pytest.mark.parametrize(
    "family", [Binomial(), Poisson(), NegativeBinomial(), Ordinal(list("abcd"), np.arange(4.0))]
)
def test_the_exact_likelihood_is_the_familys(family):
    generator = np.random.default_rng(4)
    y = 1.0 * generator.choice([0, 0, 0, 1, 2, 3], 50).clip(max=family.highest)
    first, second = generator.normal(size=(2, 50))
    working = family.working(y, first, np.ones(50), None)
    form = family.logistic_form(y, first, working)
    excess = kernel.Excess(np.zeros(50), np.zeros(50), 2.0, form.slope, form.size, form.shift)
    exact = [family.log_density(y, each[:, None], working.state).sum() for each in (first, second)]
    assert excess(-second / 2) - excess(-first / 2) == pytest.approx(exact[1] - exact[0], rel=1e-4)


def test_with_a_link_the_chain_follows_the_likelihood_and_not_its_approximation():
    flag = np.arange(60) < 20
    y = 1.0 * (np.arange(60) < 5)
    shapes, binned = library_of([flag])
    plain = plain_columns(shapes, binned)
    level = np.log(0.05)

    def factor(column):
        def density(coef):
            linear = level + coef * (column - column.mean())
            return stats.norm.pdf(coef, scale=0.5) * np.exp(
                y @ linear - np.exp(linear).sum() - 5 * level + 3
            )

        return integrate.quad(density, -4, 4)[0]

    singles = sum(p * factor(plain[s]) for s, p in enumerate(shapes.prior))
    pairs = sum(
        p * q * factor(plain[s] * plain[t])
        for (s, p), (t, q) in itertools.product(enumerate(shapes.prior), repeat=2)
    )
    odds = 0.65 / 0.35 * (0.75 * singles + 0.25 * pairs)
    form = Poisson().logistic_form(y, y, None)
    precision = np.full(60, 0.05)
    resid = (y - 0.05) / 0.05
    excess = kernel.Excess(level + resid, precision, 1.0, form.slope, form.size, form.shift)
    found = run_chain(
        function_of(shapes, binned, np.ones(60), 1, np.ones(1)), resid, precision, 15_000, excess
    )
    assert found[0][0] == pytest.approx(1 / (1 + odds), abs=0.012)
    rough = run_chain(
        function_of(shapes, binned, np.ones(60), 1, np.ones(1)), resid, precision, 5000
    )
    assert rough[0][0] != pytest.approx(1 / (1 + odds), abs=0.012)


def test_no_term_rests_on_a_few_patients():
    x = np.arange(200)
    shapes, binned = library_of([x >= 195, x % 2])
    prior = replace(PRIOR, fewest_patients=12)
    function = Function(
        shapes, shapes.on(binned), np.full(2, 0.5), np.ones(200), [], prior, 3, Schedule()
    )
    fitted = run_chain(function, 10.0 * (x >= 195), np.ones(200), 100)[2]
    assert np.abs(fitted).max() < 1


def test_bayes_factors_are_integrals():
    def integral(z, variance):
        def density(mean):
            return stats.norm.pdf(z - mean) * stats.norm.pdf(mean, scale=variance**0.5)

        return integrate.quad(density, -30, 30)[0] / stats.norm.pdf(z)

    sizes = np.array([2.0, 9.0])
    two_arms = np.mean([integral(2.5, g) * integral(-1, g) for g in sizes])
    assert bayes_factors(np.float32([2.5**2 + 1]), sizes, 2)[0] == pytest.approx(two_arms, rel=1e-5)
    information = np.array([4.0, 0.5])
    z = np.array([1.5, -2.0])
    wanted = [np.log([integral(z[j], g * information[j]) for j in range(2)]).sum() for g in sizes]
    np.testing.assert_allclose(ridge_log_factors(z * information**0.5, information, sizes), wanted)
