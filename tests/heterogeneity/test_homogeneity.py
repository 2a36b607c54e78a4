import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit

import subgroupreg as sgr
from subgroupreg.datasets import load_calcium, simulate_logistic_normal, simulate_sgem

FORMULA = "y ~ 0 | 1 + trt + x | x"


def em_test_by_hand(data, gamma, iterations, lam=0.0, reference=1.0):
    """The published recipe with general-purpose tools; lam=0 has one variance."""
    y = data["y"].to_numpy()
    z = np.c_[np.ones(len(data)), data[["trt", "x"]]]
    x = np.c_[np.ones(len(data)), data["x"]]

    def penalty(variances):
        return lam * np.sum(reference / variances + np.log(variances / reference))

    def joint(betas, variances, gamma):
        prior = expit(x @ gamma)
        return np.c_[prior, 1 - prior] * stats.norm.pdf(y[:, None], z @ betas.T, variances**0.5)

    def unpack(v):
        return v[:6].reshape(2, 3), np.exp(v[6:] if lam else v[[6, 6]])

    def loss(v):
        return penalty(unpack(v)[1]) - np.log(joint(*unpack(v), gamma).sum(axis=1)).sum()

    ols = sm.OLS(y, z).fit()
    betas, variances = unpack(minimize(loss, np.r_[ols.params, ols.params, -1, -1]).x)
    for _ in range(iterations):
        posterior = joint(betas, variances, gamma)
        posterior /= posterior.sum(axis=1, keepdims=True)
        gamma = sm.GLM(posterior[:, 0], x, sm.families.Binomial()).fit().params
        fits = [sm.WLS(y, z, weights).fit() for weights in posterior.T]
        betas = np.array([f.params for f in fits])
        squares = np.array([f.ssr for f in fits])
        variances = (squares + 2 * lam * reference) / (posterior.sum(axis=0) + 2 * lam)
        variances = variances if lam else np.full(2, squares.sum() / len(y))
    null = minimize(
        lambda v: 2 * penalty(np.exp(v)) - stats.norm.logpdf(ols.resid, 0, np.exp(v / 2)).sum(),
        [0.0],
    )
    value = np.log(joint(betas, variances, gamma).sum(axis=1)).sum() - penalty(variances)
    return 2 * (value + null.fun), variances[0]


@pytest.mark.parametrize("iterations", [0, 3])
def test_em_statistics_match_the_published_recipe(iterations):
    data = simulate_logistic_normal(120, sigmas=(0.4, 0.7))
    gamma = np.array([1.0, 2.0])
    equal, reference = em_test_by_hand(data, gamma, iterations)
    unequal = em_test_by_hand(data, gamma, iterations, 1.0, reference)[0]
    for variance, expected, df in (("equal", equal, 3), ("unequal", unequal, 4)):
        res = sgr.fit(FORMULA, data, "logistic-normal", variance=variance)
        test = res.test_homogeneity(1, gammas=[gamma], iterations=iterations)
        assert test.statistic == pytest.approx(expected, abs=2e-3)
        assert test.df == (None if iterations else df)


def test_null_draws_follow_the_chi_square_limit():
    res = sgr.fit(
        FORMULA, simulate_logistic_normal(1000, difference=(0, 0, 0)), "logistic-normal", n_starts=0
    )
    test = res.test_homogeneity(300, gammas=[(1, 2)], iterations=0)
    assert stats.kstest(test.null_draws, stats.chi2(4).cdf).pvalue > 0.001
    alone = res.test_homogeneity(0, gammas=[(1, 2)], iterations=0)
    assert alone.pvalue == stats.chi2.sf(test.statistic, 4)
    with pytest.raises(sgr.OptionError, match="chi-square"):
        res.test_homogeneity(0)


@pytest.mark.parametrize("method", ["sgem", "logistic-normal"])
@pytest.mark.parametrize("null", ["normal", "residual"])
def test_real_subgroups_are_found_under_either_null(method, null):
    res = sgr.fit("y ~ age | CA | bPB", load_calcium(), method, k=2)
    test = res.test_homogeneity(19, null=null)
    assert test.pvalue == (1 + (test.null_draws >= test.statistic).sum()) / 20 == 0.05
    np.testing.assert_array_equal(
        test.null_draws, res.test_homogeneity(19, null=null, n_jobs=2).null_draws
    )
    assert null in test.summary().as_text()


def test_statistic_is_the_likelihood_ratio():
    res = sgr.fit("y ~ age | CA | bPB", load_calcium(), k=[1, 2])
    assert res.test_homogeneity(1, null="residual").statistic == pytest.approx(
        2 * res.selection["llf"].diff()[1], abs=1e-4
    )


def test_only_the_residual_null_allows_for_skew():
    pvalues = {"normal": [], "residual": []}
    for seed in range(8):
        data = simulate_sgem(200, constant_effect=True, errors="lognormal", rng=seed)
        res = sgr.fit("y ~ z0 | x + x:z1", data, k=1, variance="equal")
        for null, found in pvalues.items():
            found.append(res.test_homogeneity(19, null=null).pvalue)
    assert np.median(pvalues["normal"]) == 0.05
    assert np.median(pvalues["residual"]) > 0.15
