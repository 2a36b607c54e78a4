"""Correlations, the mixture of subjects and separation's criteria, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.linalg import block_diag
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime

from subgroupreg.engines.mixing import Mixing
from subgroupreg.engines.newton import Point
from subgroupreg.engines.panel import Panel
from subgroupreg.engines.repeated.correlation import Correlation
from subgroupreg.engines.repeated.data import prepare
from subgroupreg.engines.repeated.mixture import SubjectMixture
from subgroupreg.engines.repeated.patterns import count_patterns, crossed_patterns, free_patterns
from subgroupreg.engines.repeated.rival import Rival
from subgroupreg.engines.separation.choice import Counter
from subgroupreg.engines.separation.path import Grouping, Separator, lowest_gcv

GENERATOR = np.random.default_rng(0)
SUBJECT = np.repeat(np.arange(30), 3 + np.arange(30) % 3)
ROWS = len(SUBJECT)
TIME = np.cumsum(GENERATOR.choice([2.0, 2, 4, 6], ROWS))
X, Z, NOISE = GENERATOR.standard_normal((3, ROWS))
MEMBERSHIP = sm.add_constant(GENERATOR.standard_normal(30))
Y = 3 * (1 + Z + 2 * X * (SUBJECT % 3 == 0) + NOISE + 0.7 * np.sin(SUBJECT))
PANEL = Panel.of(Y, sm.add_constant(Z), X[:, None], SUBJECT)


def matrices(kind, rho):
    for subject in range(30):
        lags = np.abs(np.subtract.outer(*[TIME[subject == SUBJECT]] * 2)) / 2
        yield rho ** (lags if kind == "ar1" else 1.0 * (lags > 0))


@pytest.mark.parametrize("kind", ["exchangeable", "ar1"])
@pytest.mark.parametrize("rho", [0.6, -0.2])
def test_whitening_inverts_the_correlation_matrix(kind, rho):
    correlation = Correlation(kind, rho, 2.0)
    white = correlation.whiten(PANEL, TIME)
    inverse = np.linalg.inv(block_diag(*matrices(kind, rho)))
    np.testing.assert_allclose(white.outcome @ white.shared, Y @ inverse @ PANEL.shared)
    expected = [np.linalg.slogdet(own)[1] for own in matrices(kind, rho)]
    np.testing.assert_allclose(correlation.log_determinants(PANEL, TIME), expected)


@pytest.mark.parametrize("kind", ["exchangeable", "ar1"])
@pytest.mark.parametrize("rho", [0.6, -0.15])
def test_rho_matches_the_mean_product_of_residuals(kind, rho):
    resid = np.linalg.cholesky(block_diag(*matrices(kind, rho))) @ NOISE
    found = Correlation(kind, spacing=2.0).estimated(PANEL, TIME, resid).rho
    apart = np.subtract.outer(np.arange(ROWS), np.arange(ROWS))
    pairs = (SUBJECT[:, None] == SUBJECT) & (apart == 1 if kind == "ar1" else apart > 0)
    seen = np.outer(resid, resid)[pairs].mean() / np.mean(resid**2)
    assert block_diag(*matrices(kind, found))[pairs].mean() == pytest.approx(seen)


def test_the_range_of_rho_keeps_the_matrix_positive():
    assert Correlation("exchangeable").range(PANEL, TIME) == (-0.99 / 4, 0.99)
    assert Correlation("ar1", spacing=2.0).range(PANEL, TIME) == (-0.99, 0.99)
    assert Correlation("ar1", spacing=4.0).range(PANEL, TIME) == (0, 0.99)


def test_combinations_of_subgroups_are_counted():
    blocks = np.array([0, 0, 2])
    columns = np.array([0, 1, 2, 2])
    numbers = np.array([1, 1, 1, 2])
    assert (
        count_patterns(blocks, columns)
        == len(crossed_patterns(blocks, columns, numbers).labels)
        == 6
    )


def mixture_of(kind, **options):
    data = prepare(Y, PANEL.shared, PANEL.varying, SUBJECT, TIME)
    return SubjectMixture(
        data, free_patterns(2, 1), Correlation(kind, spacing=2.0), MEMBERSHIP, **options
    )


START = Mixing(np.array([3.0, 3, 0.5, 5, 0.5, 0.2]), 12.0, 0.0, 0.3, 0.0)


@pytest.mark.parametrize("df", [0.0, 5.0])
def test_the_mixtures_derivatives_are_finite_differences(df):
    mixture = mixture_of("ar1", df=df, ridge=0.7)
    theta = mixture._theta(START)
    _, gradient, hessian = mixture.derivatives(theta)
    for order, found, atol in ((0, gradient, 1e-5), (1, hessian, 0.02)):
        expected = approx_fprime(
            theta, lambda at, j=order: mixture.derivatives(at)[j], 1e-5, centered=True
        )
        np.testing.assert_allclose(found, expected, atol=atol, rtol=1e-3)


def subjects_logliks(params, kind):
    *coefs, first, second, level, slope, variance, rho = params
    chance = stats.logistic.cdf(MEMBERSHIP @ [level, slope])
    found = []
    for subject, matrix in enumerate(matrices(kind, rho)):
        own = subject == SUBJECT
        resid = (Y - PANEL.shared @ coefs)[own] - np.outer([first, second], X[own])
        densities = stats.multivariate_normal.pdf(resid, cov=variance * matrix)
        found.append(np.log(densities @ [chance[subject], 1 - chance[subject]]))
    return np.array(found)


def test_the_mixtures_covariance_is_the_subjects_sandwich():
    mixture = mixture_of("exchangeable")
    mixing = mixture.fit(START, np.empty((0, 6))).mixing
    assert mixing.ridge == 0
    params = np.r_[mixing.params, mixing.variance, mixing.rho]
    assert mixture.evaluate(mixing)[0] == pytest.approx(
        subjects_logliks(params, "exchangeable").sum()
    )

    def scores(at):
        return approx_fprime(at, subjects_logliks, 1e-4, ("exchangeable",), centered=True)

    bread = np.linalg.inv(approx_fprime(params, lambda at: scores(at).sum(axis=0), 1e-4))
    expected = 30 / 29 * bread @ scores(params).T @ scores(params) @ bread.T
    np.testing.assert_allclose(
        np.diag(mixture.covariance(mixing)), np.diag(expected)[:6], rtol=0.005
    )


def test_the_check_of_independence_is_the_score_test_of_rho():
    mixture = mixture_of("independence")
    mixing = mixture.fit(START, np.empty((0, 6))).mixing
    params = np.r_[mixing.params, mixing.variance, 0]
    scores = approx_fprime(params, subjects_logliks, 1e-5, ("exchangeable",), centered=True)
    expected = scores[:, -1].sum() / sm.OLS(scores[:, -1], scores[:, :-1]).fit().ssr ** 0.5
    assert mixture.correlation_score(mixing) == pytest.approx(expected, rel=1e-4)


def test_separations_bic_is_that_of_the_mixture_with_the_shared_part_held():
    separator = Separator(PANEL)
    coefs, shared = separator.individual
    own = sm.OLS(Y, np.hstack([np.eye(30)[SUBJECT] * X[:, None], PANEL.shared])).fit().params
    np.testing.assert_allclose(np.r_[coefs[:, 0], shared], own)
    rest = Y - PANEL.shared @ shared

    def deviance(effect, log_scale, share):
        densities = stats.norm.logpdf(rest[:, None], np.outer(X, [effect, 0]), np.exp(log_scale))
        loglik = np.log(np.exp(PANEL.total(densities)) @ [share, 1 - share]).sum()
        return -2 * loglik - ROWS * np.log(2 * np.pi)

    counter = Counter(separator)
    two = minimize(lambda at: deviance(*at), [6, 1, 0.4], bounds=[(0, 9), (0, 3), (0.1, 0.9)]).fun
    assert counter.score(np.array([0]), 2).bic == pytest.approx(two + 2 * np.log(30), abs=0.01)
    one = minimize(lambda at: deviance(*at, 1), [2, 1]).fun
    assert counter.common_effect_bic(np.array([0])) == pytest.approx(one + np.log(30), abs=0.01)


def test_the_path_runs_from_free_subjects_to_none_and_has_the_papers_gcv():
    path = Separator(PANEL).path(Grouping(np.array([2]), np.array([0]), False), None, 2000, 1e-8)
    off_centre = [np.sum(~np.isin(each.coefs, each.centres)) for each in path]
    assert off_centre[0] > 20
    assert off_centre[-1] == 0
    assert off_centre[-4] > 0
    for each, free in zip(path, off_centre, strict=True):
        squares = np.square(Y - PANEL.shared @ each.shared - X * each.coefs[SUBJECT, 0]).sum()
        centres = 1 * np.any(each.coefs == each.centres[0, 1])
        assert each.gcv == pytest.approx(squares / (ROWS - 2 - centres - free) ** 2)
    tied = [replace(path[0], gcv=gcv) for gcv in (1.0, 1.019, 1.021)]
    assert lowest_gcv(tied, 100) == 1


def test_a_path_in_several_calls_stops_at_maxiter(monkeypatch):
    monkeypatch.setattr("subgroupreg.engines.separation.path.ROWS_PER_CALL", 4 * ROWS)
    grouping = Grouping(np.array([2]), np.array([0]), False)
    assert Separator(PANEL).path(grouping, [3.0], 37, 0)[0].iterations == 37


@pytest.mark.parametrize(("error", "expected"), [(9.0, False), (11.0, True)])
def test_membership_has_run_away_where_its_error_is_over_ten(error, expected):
    point = Point(np.zeros(7), 0.0, np.zeros(7), -np.eye(7) / error**2)
    assert mixture_of("independence")._has_run_away(point) == expected


def test_the_rival_is_statsmodels_mixed_model_under_any_working_correlation():
    data = prepare(Y, PANEL.shared, PANEL.varying, SUBJECT, TIME)
    exog = np.column_stack([PANEL.shared, X])
    mixed = sm.MixedLM(Y, exog, SUBJECT, exog[:, [0, 2]]).fit(reml=False)
    rival = Rival(data, Correlation("exchangeable", 0.3))
    assert rival.loglik - ROWS * np.log(data.scale) == pytest.approx(mixed.llf, abs=1e-3)
    assert rival.size == 7
    extras = [
        rival.against(np.array([0]), np.arange(k)[:, None] / 2, np.full(k, 1 / k)).extra
        for k in (2, 3)
    ]
    assert extras == [0, 1]
