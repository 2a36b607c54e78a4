"""Penalties, losses, robust refits and criteria, against their definitions and statsmodels."""

from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import approx_fprime, minimize_scalar
from statsmodels.tools import numdiff

from subgroupreg.engines.clusters import silhouette
from subgroupreg.engines.criteria import Criteria
from subgroupreg.engines.fusion import selection
from subgroupreg.engines.fusion.choice import Sample, modified_bic
from subgroupreg.engines.fusion.likelihood import likelihood_of
from subgroupreg.engines.fusion.refine import Refiner, smallest_subgroup
from subgroupreg.engines.mixing import Mixing
from subgroupreg.engines.mixture.covariance import carry_inverse
from subgroupreg.engines.mixture.individual import NormalMixtures
from subgroupreg.engines.panel import Panel, canonical_order
from subgroupreg.engines.penalties import Loss, Penalty, robust_scale
from subgroupreg.engines.refit import refit
from subgroupreg.engines.regression import m_estimate, orthonormaliser

GENERATOR = np.random.default_rng(0)
X = sm.add_constant(GENERATOR.standard_normal((90, 2)))
Y = X @ [1, 2, -1] + GENERATOR.standard_t(3, 90)
CLUSTER = np.arange(90) // 15

SLOPES = {
    "l1": lambda t: 0.7,
    "mcp": lambda t: max(0.7 - t / 3, 0),
    "scad": lambda t: min(0.7, max(3 * 0.7 - t, 0) / 2),
}


@pytest.mark.parametrize("name", SLOPES)
def test_a_penalty_is_the_integral_of_its_published_slope(name):
    sizes = np.array([0.3, 1.2, 4.0])
    expected = [quad(SLOPES[name], 0, size)[0] for size in sizes]
    np.testing.assert_allclose(Penalty(name, 3.0).value(sizes, 0.7), expected, rtol=1e-6)


def test_the_losses_and_the_robust_scale():
    np.testing.assert_allclose(Loss("huber").value(Y), sm.robust.norms.HuberT().rho(Y))
    np.testing.assert_allclose(Loss().value(Y), Y**2 / 2)
    assert robust_scale(Y) == pytest.approx(sm.robust.mad(Y, center=0))
    assert robust_scale(np.array([0, 0, 0, 4.0])) == 2


@pytest.mark.parametrize(
    ("loss", "fit"),
    [
        ("l2", sm.OLS(Y, X).fit),
        ("huber", lambda: sm.RLM(Y, X).fit(conv="coefs", tol=1e-10)),
        ("l1", lambda: sm.QuantReg(Y, X).fit(vcov="iid", max_iter=5000)),
    ],
)
def test_a_refit_has_statsmodels_errors(loss, fit):
    found = refit(X, Y, Loss(loss), None)
    expected = fit()
    np.testing.assert_allclose(found.coefs, expected.params, atol=1e-4)
    np.testing.assert_allclose(found.cov, expected.cov_params(), rtol=1e-3)


@pytest.mark.parametrize("loss", ["l2", "huber", "l1"])
def test_a_clustered_refit_has_the_m_estimators_sandwich(loss):
    found = refit(X, Y, Loss(loss), CLUSTER)
    resid = Y - X @ found.coefs
    cap = 1.345 * sm.robust.mad(resid, center=0)
    sparsity = sm.QuantReg(Y, X).fit(vcov="iid", max_iter=5000).sparsity
    score, slope = {
        "l2": (resid, 1),
        "huber": (resid.clip(-cap, cap), np.abs(resid) <= cap),
        "l1": (np.sign(resid), 2 / sparsity),
    }[loss]
    sums = (X * score[:, None]).reshape(6, 15, 3).sum(axis=1)
    bread = np.linalg.inv((X.T * slope) @ X)
    np.testing.assert_allclose(
        found.cov, 6 / 5 * 89 / 87 * bread @ sums.T @ sums @ bread, rtol=1e-3
    )


def test_what_collinear_columns_leave_open_is_missing():
    found = refit(X[:, [0, 1, 2, 2]], Y, Loss(), None)
    mapped = found.mapped(np.array([[2.0, 0, 0, 0], [0, 0, 1, 0], [0, 0, 1, 1]]), np.arange(3.0))
    expected = sm.OLS(Y, X).fit()
    np.testing.assert_allclose(
        mapped.coefs, [2 * expected.params[0], np.nan, 2 + expected.params[2]]
    )
    np.testing.assert_allclose(np.diag(mapped.cov), np.array([4, np.nan, 1]) * expected.bse**2)
    curvature = (X.T @ X)[np.ix_([0, 1, 2, 2], [0, 1, 2, 2])]
    variances = np.diag(carry_inverse(curvature, np.eye(4)))
    np.testing.assert_allclose(variances, [*np.diag(np.linalg.inv(X.T @ X))[:2], np.nan, np.nan])


def test_the_rough_m_estimate_is_near_hubers_and_the_basis_is_orthonormal():
    np.testing.assert_allclose(
        m_estimate(X, Y, Loss("huber"))[0], sm.RLM(Y, X).fit().params, atol=1e-3
    )
    columns = X[:, [0, 1, 2, 2]] * [1, 1e6, 1e-6, 3]
    columns[:, 3] += 3e-10 * np.sin(np.arange(90))
    basis = columns @ orthonormaliser(columns)
    np.testing.assert_allclose(basis.T @ basis / 90, np.eye(3), atol=1e-9)


def test_the_information_criteria():
    fit = sm.OLS(Y, X).fit()
    found = Criteria.of(fit.llf, 3, 4.5, 90)
    assert [found.aic, found.bic, found.icl] == pytest.approx([fit.aic, fit.bic, fit.bic + 4.5])


@pytest.mark.parametrize(("candidates", "power"), [(20, 1), (200, 2)])
def test_the_extended_bic_charges_for_the_search(candidates, power):
    charge = 3 * np.log(90 * candidates**power)
    score = selection.extended_bic(Loss(), 90, candidates)
    assert score(Y, 3) == pytest.approx(90 * np.log(np.mean(Y**2)) + charge)
    deviance = minimize_scalar(lambda s: -2 * stats.t.logpdf(Y, 4, scale=s).sum(), bounds=(0.1, 9))
    score = selection.extended_bic(Loss("huber"), 90, candidates)
    assert score(Y, 3) == pytest.approx(deviance.fun + charge)


@pytest.mark.parametrize(("ratio", "is_selected"), [(0.97, True), (1.03, False)])
@pytest.mark.parametrize("loss", ["l2", "huber"])
def test_a_covariate_enters_where_lambda_falls_below_its_score(loss, ratio, is_selected):
    column = stats.zscore(X[:, [1]])
    resid = m_estimate(X[:, :1], Y, Loss(loss))[1]
    cap = 1.345 * robust_scale(resid) if loss == "huber" else np.inf
    lam = ratio * abs(np.mean(column[:, 0] * resid.clip(-cap, cap)))
    score = selection.extended_bic(Loss(loss), 90, 1)
    found = selection.select(
        Y, X[:, :1], 3 + 5 * column, Penalty("l1", np.inf), Loss(loss), score, [lam]
    )
    assert found.active.tolist() == [is_selected]


def test_the_modified_bics_are_the_papers():
    sample = Sample(Panel.of(Y, X, X[:, :2], np.arange(90)), 90, np.zeros(3, bool))
    for loss, mean, constant in (
        ("l2", 2 / 3, np.log(183)),
        ("huber", 1 / 3, 5 * np.log(np.log(93))),
    ):
        plan = SimpleNamespace(loss=loss, mbic_constant=None)
        expected = np.log(mean) + constant * np.log(90) / 90 * 7
        assert modified_bic(plan, sample, 30.0, 7) == pytest.approx(expected)


def test_a_subgroup_needs_a_share_of_the_subjects_or_a_handful():
    rows, visits = (Panel.of(Y, X, X[:, :2], subject) for subject in (np.arange(90), CLUSTER))
    assert [smallest_subgroup(rows, n, False) for n in (50, 300, 5000)] == [3.5, 6, 10]
    assert smallest_subgroup(rows, 100, True) == 5
    assert [smallest_subgroup(visits, n, True) for n in (50, 300, 5000)] == [1.5, 6, 10]


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("visits", [1, 3])
def test_a_refined_partition_is_a_maximum_of_its_mixture(visits, robust):
    subject = np.arange(90) // visits
    labels = 1 * (np.arange(90 // visits) % 3 == 0)
    y = Y + 9 * labels[subject]
    refiner = Refiner(Panel.of(y, X[:, 1:], X[:, :1], subject), len(labels), robust, 0)
    fit = refiner.fit(2, [labels], explore=False)

    def loglik(params):
        *shared, first, second, variance, share = params
        errors = stats.t(fit.df, scale=variance**0.5) if robust else stats.norm(scale=variance**0.5)
        densities = errors.pdf((y - X[:, 1:] @ shared)[:, None] - [first, second])
        return np.log(densities.reshape(-1, visits, 2).prod(axis=1) @ [share, 1 - share]).sum()

    params = np.r_[fit.shared, fit.effects[:, 0], fit.variance, fit.shares[0]]
    assert fit.loglik == pytest.approx(loglik(params))
    np.testing.assert_allclose(approx_fprime(params, loglik), 0, atol=0.1)
    assert refiner.bic(fit) == pytest.approx((6 + robust) * np.log(len(labels)) - 2 * fit.loglik)


def test_a_mixture_of_normals_has_its_moments_and_quantiles():
    mixture = NormalMixtures(np.array([[0.3, 0.7]]), np.array([[-1.0, 4]]), np.array([[9, 0.25]]))
    large = NormalMixtures(mixture.weights, 1e3 * mixture.means, 1e6 * mixture.variances)
    assert mixture.sd[0] ** 2 == pytest.approx(0.3 * 10 + 0.7 * 16.25 - 2.5**2)
    for share in (0.001, 0.6, 0.999):
        below = stats.norm.cdf(mixture.quantile(share), [-1, 4], [3, 0.5]) @ [0.3, 0.7]
        assert large.quantile(share) == pytest.approx(1e3 * mixture.quantile(share))
        assert below == pytest.approx(share, rel=1e-4)


def test_the_silhouette_is_rousseeuws():
    labels = np.array([0, 0, 0, 1, 1, 1, 1, 2])
    points = X[:8, 1:] + labels[:, None]
    widths = []
    for point, label in zip(points[:7], labels, strict=False):
        distances = np.linalg.norm(points - point, axis=1)
        own = distances[(labels == label) & (distances > 0)].mean()
        nearest = min(distances[labels == other].mean() for other in {0, 1, 2} - {label})
        widths.append((nearest - own) / max(nearest, own))
    assert silhouette(points, labels) == pytest.approx(np.mean([*widths, 0]))


def test_selection_starts_just_above_the_lambda_that_lets_a_covariate_in():
    top = np.abs(stats.zscore(X[:, 1:]).T @ Y).max() / 90
    penalty = Penalty("l1", np.inf)
    found = selection.select(
        Y, X[:, :1], X[:, 1:], penalty, Loss(), lambda resid, count: count, None
    )
    assert found.lam == pytest.approx(1.001 * top)


def test_a_robust_fusion_has_the_t_mixtures_sandwich():
    labels = 1 * (np.arange(90) % 3 == 0)
    y = Y + 9 * labels
    likelihood = likelihood_of(Panel.of(y, X[:, 1:], X[:, :1], np.arange(90)), X[:, :1], 2, True)
    mixing = likelihood.fit(
        Mixing(np.array([2.0, -1, 1, 10, 0.7]), 1.0, 4.0, 0.0, 0.0), labels
    ).mixing

    def logliks(params):
        *shared, first, second, odds, variance, df = params
        densities = stats.t.pdf(
            (y - X[:, 1:] @ shared)[:, None], df, [first, second], variance**0.5
        )
        return np.log(densities @ stats.logistic.cdf([odds, -odds]))

    params = np.r_[mixing.params, mixing.variance, mixing.df]
    scores = numdiff.approx_fprime(params, logliks, centered=True)
    bread = np.linalg.inv(numdiff.approx_hess(params, lambda at: logliks(at).sum()))
    expected = (bread @ scores.T @ scores @ bread)[:5, :5]
    np.testing.assert_allclose(likelihood.covariance(mixing), expected, rtol=1e-2, atol=1e-5)


@pytest.mark.parametrize("columns", [3, 120])
def test_the_canonical_order_does_not_depend_on_units(columns):
    values = np.random.default_rng(1).standard_normal((50, columns))
    rescaled = 7 + values * np.geomspace(1e-3, 1e3, columns)
    np.testing.assert_array_equal(canonical_order(rescaled), canonical_order(values))
