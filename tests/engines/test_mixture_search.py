"""A mixture's starts, the rules that judge its maxima, and its covariances."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import logsumexp
from statsmodels.tools.numdiff import approx_fprime

from subgroupreg.engines.mixture import search
from subgroupreg.engines.mixture.covariance import covariance
from subgroupreg.engines.mixture.data import Spec, standardise, standardise_membership
from subgroupreg.engines.mixture.homogeneity import error_source
from subgroupreg.engines.mixture.logit import label_logit
from subgroupreg.engines.mixture.patients import by_patient
from subgroupreg.engines.mixture.starts import blank, from_partition, random_starts
from subgroupreg.engines.mixture.surface import mixture_surface
from subgroupreg.families.binomial import Binomial

GENERATOR = np.random.default_rng(0)
N = 240
SHARED = sm.add_constant(GENERATOR.normal(3, 2, N))
MEMBERSHIP = sm.add_constant(GENERATOR.normal(1, 2, N))
TREATED = 1.0 * (np.arange(N) % 4 > 0)
LABELS = 1 * (GENERATOR.logistic(0.5 * MEMBERSHIP[:, 1]) > 1)
Y = 3 * (SHARED[:, 1] + TREATED * (1 + 4 * LABELS) + GENERATOR.standard_normal(N))
CLUSTER = np.arange(N) // 30
EQUAL = Spec(2, "equal")


def data_of(treated=TREATED, outcome=Y, **options):
    return standardise(outcome, SHARED, treated[:, None], MEMBERSHIP, treated, **options)


def maximum_of(data):
    start = from_partition(data, data.layout(EQUAL), np.arange(N), LABELS[data.order])
    return search.search(data, EQUAL, start[None], search.Effort()).theta


def logliks(params):
    *shared, first, second, variance, level, slope = params
    means = (SHARED @ shared)[:, None] + np.outer(TREATED, [first, second])
    odds = MEMBERSHIP @ [level, slope]
    prior = stats.logistic.cdf(np.column_stack([odds, -odds]))
    return logsumexp(stats.norm.logpdf(Y[:, None], means, variance**0.5), axis=1, b=prior)


def test_a_start_from_a_partition_is_least_squares():
    data = data_of()
    layout = data.layout(EQUAL)
    params = data.params(layout, from_partition(data, layout, np.arange(N), LABELS[data.order]))
    fit = sm.OLS(Y, np.hstack([SHARED, np.eye(2)[LABELS] * TREATED[:, None]])).fit()
    sizes = 1 + np.bincount(LABELS, TREATED)
    expected = [*fit.params, fit.ssr / N, np.log(sizes[0] / sizes[1]), 0]
    np.testing.assert_allclose(params, expected, atol=1e-3)


def test_random_starts_have_their_stated_spread():
    data = standardise(Y, SHARED[:, :1], SHARED * TREATED[:, None], np.c_[MEMBERSHIP, Y], TREATED)
    layout = data.layout(Spec(2, "random"))
    starts = random_starts(data, layout, 20_000, np.random.default_rng(0))
    assert np.mean(starts[:, layout.varying] ** 2) == pytest.approx(np.exp(0.72) / 2, rel=0.05)
    ratios = np.log(starts[:, layout.effect_variance] / starts[:, layout.scale])
    assert [ratios.mean(), ratios.std()] == pytest.approx([np.log(0.5), 1.2], abs=0.03)
    slopes = 17 / 3
    expected = [slopes + 2, slopes, slopes]
    np.testing.assert_allclose(starts[:, layout.membership].var(axis=0), expected, rtol=0.05)


@pytest.mark.parametrize("kind", ["observed", "opg", "sandwich", "cluster"])
def test_each_covariance_is_its_textbook_form(kind):
    data = data_of(cluster=CLUSTER)
    theta = maximum_of(data)
    params = data.params(data.layout(EQUAL), theta)

    def scores(at):
        return approx_fprime(at, logliks, 1e-4, centered=True)

    def information(rows):
        return -approx_fprime(params, lambda at: scores(at)[rows].sum(axis=0), 1e-4, centered=True)

    whole = information(CLUSTER >= 0)
    inverse = np.linalg.inv(whole)
    outer = scores(params).T @ scores(params)
    # The jackknife, by one Newton step without each cluster.
    steps = np.array(
        [
            np.linalg.solve(
                whole - information(c == CLUSTER), scores(params)[c == CLUSTER].sum(axis=0)
            )
            for c in range(8)
        ]
    )
    expected = {
        "observed": inverse,
        "opg": np.linalg.inv(outer),
        "sandwich": inverse @ outer @ inverse,
        "cluster": steps.T @ steps,
    }
    np.testing.assert_allclose(
        covariance(data, EQUAL, theta, kind), expected[kind], rtol=2e-3, atol=1e-5
    )


@pytest.mark.parametrize(
    ("size", "ratio", "expected"),
    [
        (1.4, 1, True),
        (1.6, 1, False),
        (9.9, 0.099, True),
        (9.9, 0.101, False),
        (10.1, 0.099, False),
        (19, 0.0049, True),
        (19, 0.0051, False),
        (21, 0.0049, False),
        (100, 1e-9, True),
    ],
)
def test_a_component_collapses_at_the_stated_bounds(size, ratio, expected):
    """``ratio`` is its variance over the mean variance of 200 subjects, which is 3."""
    variances = 3 * np.array([ratio, (200 - size * ratio) / (200 - size)])
    sizes = np.array([size, 200 - size])
    data = data_of()
    spec = Spec(2, "unequal")
    theta = blank(data, data.layout(spec), 1)[0]
    theta[data.layout(spec).scale] = variances
    assert search.has_collapsed(data, spec, theta, sizes) == expected

    # Without controls, a personal variance cannot be told from the error's.
    data = data_of(1 + TREATED)
    spec = Spec(2, "random")
    theta = blank(data, data.layout(spec), 1)[0]
    theta[data.layout(spec).scale] = variances[0] / 2
    theta[data.layout(spec).effect_variance] = variances - variances[0] / 2
    assert search.has_collapsed(data, spec, theta, sizes) == expected


def test_controls_count_once_they_outnumber_the_coefficients_by_three():
    assert [data_of(1.0 * (np.arange(N) >= count)).has_controls for count in (5, 6)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("slopes", "curvature", "expected"),
    [((4, -5), 0.011, False), ((5, -6), 0.011, True), ((4, -5), 0.009, True)],
)
def test_membership_runs_away_when_it_is_steep_or_flat(slopes, curvature, expected):
    data = data_of()
    spec = Spec(3, "equal")
    theta = blank(data, data.layout(spec), 1)[0]
    theta[data.layout(spec).membership] = [50, slopes[0], 0, slopes[1]]
    assert search.has_run_away(data, spec, theta, -curvature * np.eye(4)) == expected


@pytest.mark.parametrize(("log_ratio", "expected"), [(7.9, False), (8.1, True)])
def test_an_effect_is_endless_from_a_log_ratio_of_eight(log_ratio, expected):
    data = data_of(outcome=1.0 * LABELS, family=Binomial())
    layout = data.layout(EQUAL)
    params = data.params(layout, blank(data, layout, 1)[0])
    params[layout.varying.start] -= log_ratio
    assert search.has_endless_effect(data, EQUAL, data.from_user(layout, params)) == expected


def test_starts_that_end_level_are_one_maximum():
    objective = np.array([-5.0, -1.0005, -1, -0.5, -1.002])
    status = np.array([0, 0, 1, search.COLLAPSED, 0])
    climbs = search.Climbs(np.zeros((5, 1)), objective, objective, status, np.zeros(5))
    assert climbs.distinct.tolist() == [2, 4, 0]
    assert search.Maximum(EQUAL, climbs, 2, merged=3).repeats == 5


def test_the_profiles_walls_keep_the_order_the_variance_and_the_slopes():
    data = data_of()
    theta = maximum_of(data)
    layout = data.layout(EQUAL)
    surface = mixture_surface(data, EQUAL, theta, np.eye(layout.size)[layout.varying], 0)
    gap = np.diff(data.params(layout, theta)[layout.varying])[0]
    expected = [0.99 * theta[layout.scale][0], 10 + theta[-1], 10 - theta[-1], gap]
    np.testing.assert_allclose(surface.walls.room(theta), expected)
    jacobian = data.jacobian(layout, theta)
    observed = covariance(data, EQUAL, theta, "observed")
    np.testing.assert_allclose(jacobian @ surface.covariance() @ jacobian.T, observed, atol=1e-7)


def test_a_prior_on_the_coefficients_is_a_ridge_on_the_users_scale():
    precision = np.array([0, 40.0, 2])
    data = data_of(precision=precision)
    spec = Spec(1, "equal")
    layout = data.layout(spec)
    theta = search.search(data, spec, blank(data, layout, 1), search.Effort(tol=1e-12)).theta
    *coefs, variance = data.params(layout, theta)
    columns = np.column_stack([SHARED, TREATED])
    np.testing.assert_allclose(
        columns.T @ (Y - columns @ coefs) / variance, precision * coefs, atol=1e-4
    )


def test_a_logit_of_labels_is_statsmodels_and_gets_a_ridge_only_under_separation():
    found = label_logit(MEMBERSHIP, LABELS, 2)
    expected = sm.Logit(1 - LABELS, MEMBERSHIP).fit(disp=0)
    np.testing.assert_allclose(
        [found.coefs, *found.cov], [expected.params, *expected.cov_params()], rtol=1e-4
    )
    assert label_logit(MEMBERSHIP, 1 * (MEMBERSHIP[:, 1] > 1), 2).ridge == search.AUTO_RIDGE
    standard, back, _ = standardise_membership(MEMBERSHIP)
    np.testing.assert_allclose(standard[:, 1], stats.zscore(MEMBERSHIP[:, 1]))
    np.testing.assert_allclose(MEMBERSHIP @ back, standard)


def test_simulated_errors_have_the_one_group_fits_variances():
    data = data_of()
    generator = np.random.default_rng(0)
    draw = error_source(data, "random", "normal")
    variances = np.var([draw(generator) for _ in range(300)], axis=0)
    for arm in (0, 1):
        own = TREATED[data.order] == arm
        assert variances[own].mean() == pytest.approx(np.mean(data.outcome[:N][own] ** 2), rel=0.08)


@pytest.mark.parametrize(("error", "ridge"), [(9.0, 0), (11.0, search.AUTO_RIDGE)])
def test_a_logit_of_labels_gets_its_ridge_from_an_error_of_ten(error, ridge):
    """Two columns that are all but the same, and say nothing of labels that are half and half."""
    first = np.resize([1.0, 1, -1, -1], N)
    other = np.resize([1.0] * 4 + [-1] * 4, N)
    correlation = 1 - 4 / (N * error**2)
    second = correlation * first + np.sqrt(1 - correlation**2) * other
    assert label_logit(np.c_[np.ones(N), first, second], np.arange(N) % 2, 2).ridge == ridge


def test_a_start_with_visits_splits_the_variance_within_and_between_patients():
    patient = np.arange(N) // 4
    outcome = Y + 9 * np.sin(patient)
    rows = data_of(1.0 * (patient % 3 > 0), outcome)
    data = by_patient(rows, patient, SHARED, MEMBERSHIP[4 * patient])
    resid = rows.restore(rows.resid)
    inside = resid.reshape(-1, 4).var(axis=1, ddof=1).mean()
    layout = data.layout(Spec(2, "random"))
    theta = blank(data, layout, 1, 0.6)[0]
    np.testing.assert_allclose(theta[layout.scale], inside)
    np.testing.assert_allclose(theta[layout.effect_variance], 0.6 * (1 - inside) / 4)
    root = np.sqrt(0.6 * (1 - inside)) * np.array([1, 0, 0.5])
    np.testing.assert_allclose(theta[layout.covariance], root)
