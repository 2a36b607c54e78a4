import numpy as np
import pytest
from scipy import stats
from scipy.special import log_softmax, logsumexp
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from subgroupreg.engines.mixture.covariance import information
from subgroupreg.engines.mixture.data import Spec, standardise
from subgroupreg.engines.mixture.search import climb
from subgroupreg.engines.mixture.starts import random_starts

SPECS = [
    Spec(1, "random"),
    Spec(2, "equal"),
    Spec(3, "equal", df=4.0),
    Spec(3, "unequal", ridge=0.3, lam=2.0, reference=0.4),
    Spec(3, "random", ridge=0.16),
]


@pytest.fixture(scope="module")
def data():
    generator = np.random.default_rng(0)
    n = 301
    z, m = generator.standard_normal((2, n, 2))
    x = generator.standard_normal(n) * generator.integers(2, size=n)
    y = z.sum(axis=1) + x * generator.choice([-2, 2], n) + generator.standard_normal(n)
    whole = standardise(y, z, np.c_[x, x * z[:, 0]], np.c_[np.ones(n), m], x**2)
    return whole.select(np.arange(n), generator.integers(1, 4, n).astype(float))


def starts(data, spec, count):
    return random_starts(data, data.layout(spec), count, np.random.default_rng(1))


def joint(data, spec, theta):
    layout = data.layout(spec)
    n = data.n
    shared, varying, members = np.split(data.columns[2:, :n].T, [2, 4], axis=1)
    means = (shared @ theta[:2])[:, None] + varying @ layout.effects(theta).T
    variance = theta[layout.scale]
    if spec.variance == "random":
        variance = variance + data.exposure[:n, None] * theta[layout.effect_variance]
    errors = stats.t(spec.df) if spec.df else stats.norm
    density = errors.logpdf((data.outcome[:n, None] - means) / variance**0.5) - np.log(variance) / 2
    return density + log_softmax(members @ layout.logits(theta).T, axis=1)


def objective(theta, data, spec):
    layout = data.layout(spec)
    slopes = layout.logits(theta)[:, 1:]
    ratio = spec.reference / theta[layout.scale]
    penalty = spec.ridge / 2 * ((slopes - slopes.mean(axis=0)) ** 2).sum()
    penalty += spec.lam * (ratio - np.log(ratio) - 1).sum()
    return data.weight[: data.n] @ logsumexp(joint(data, spec, theta), axis=1) - penalty


@pytest.mark.parametrize("spec", SPECS)
def test_objective_and_posterior_match_numpy(data, spec):
    for theta in starts(data, spec, 5):
        value = data.engine(spec).derivatives(theta, data.outcome, data.weight, spec.reference)[0]
        assert value == pytest.approx(objective(theta, data, spec), rel=1e-13)
        expected = np.exp(log_softmax(joint(data, spec, theta), axis=1))
        np.testing.assert_allclose(data.posterior(spec, theta).T[: data.n], expected, atol=1e-13)


@pytest.mark.parametrize("spec", SPECS)
def test_derivatives_match_finite_differences(data, spec):
    theta = climb(data, spec, starts(data, spec, 1), 2, 0, 0).thetas[0]
    engine = data.engine(spec)
    gradient = engine.derivatives(theta, data.outcome, data.weight, spec.reference)[1]
    expected = approx_fprime(theta, objective, args=(data, spec), centered=True)
    np.testing.assert_allclose(gradient, expected.ravel(), rtol=1e-5, atol=1e-5)
    hessian = approx_hess(theta, objective, args=(data, spec))
    np.testing.assert_allclose(-information(data, spec, theta), hessian, rtol=1e-3, atol=0.01)
    by_row = approx_fprime(theta, lambda t: logsumexp(joint(data, spec, t), axis=1), centered=True)
    scores = engine.scores(theta, data.outcome, data.weight, 0, data.n)
    np.testing.assert_allclose(scores.T, by_row, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("spec", SPECS)
def test_em_never_lowers_its_objective(data, spec):
    thetas = starts(data, spec, 10)
    values = [[objective(theta, data, spec) for theta in thetas]]
    for _ in range(40):
        step = climb(data, spec, thetas, 1, 0, 0)
        thetas = step.thetas
        values.append(step.objective)
    assert np.diff(values, axis=0).min() > -1e-9
    assert (values[-1] > np.array(values[0]) + 1).all()


@pytest.mark.parametrize("spec", SPECS)
def test_newton_ends_at_a_stationary_point(data, spec):
    ended = climb(data, spec, starts(data, spec, 1), 10, 500, 1e-10)
    theta = ended.thetas[0]
    gradient = data.engine(spec).derivatives(theta, data.outcome, data.weight, spec.reference)[1]
    assert ended.status[0] == 0
    assert np.abs(gradient[theta != 0]).max() < 1e-4
    assert (gradient[theta == 0] <= 0).all()


def test_arrays_of_the_wrong_size_are_refused(data):
    with pytest.raises(ValueError, match="do not match"):
        data.posterior(Spec(2, "equal"), np.ones(3))
