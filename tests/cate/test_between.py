"""Equation 20, and the effect in the next study, against integrals."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from arrays import arrays_of
from scipy import stats
from scipy.optimize import brentq
from trials import lopsided_trial

from subgroupreg.cate.between import between_studies, between_summary, holds_only_across
from subgroupreg.cate.prior import Prior
from subgroupreg.regression.common import TrialRegression


def test_a_new_studys_interval_has_the_spread_and_the_means_error():
    sd = np.linspace(0, 1, 101)
    found = between_summary(sd, np.full(101, 2.0), np.full(101, 0.4), 0.1)
    np.testing.assert_allclose(found[:3], [0.5, 0.05, 0.95])
    tails = [stats.norm.cdf(limit, 2, np.sqrt(sd**2 + 0.4**2)).mean() for limit in found[3:]]
    np.testing.assert_allclose(tails, [0.05, 0.95], atol=2e-4)


def test_the_meta_analysis_is_the_posterior_under_a_half_cauchy_prior():
    effects = np.array([0.1, 1.4, -0.6, 0.9, 2.2, 0.3])
    variances = np.array([0.5, 0.2, 0.3, 0.6, 0.4, 0.25])
    sd, mean = np.meshgrid(np.linspace(0.002, 8, 2000), np.linspace(-6, 7, 131))
    errors = np.sqrt(variances + sd[..., None] ** 2)
    posterior = stats.norm.pdf(effects, mean[..., None], errors).prod(axis=2)
    posterior *= stats.halfcauchy.pdf(sd, scale=2 * Prior().between_scale)
    posterior /= posterior.sum()

    def new_limit(tail):
        return brentq(
            lambda x: (posterior * stats.norm.cdf(x, mean, sd)).sum() - tail, -9, 9, xtol=1e-3
        )

    found = between_studies(np.r_[effects, 9], np.r_[variances, np.nan], 2.0, Prior(), 0.2)
    # The package's grid has steps of a tenth.
    quantiles = np.interp([0.5, 0.1, 0.9], posterior.sum(axis=0).cumsum(), sd[0])
    np.testing.assert_allclose(found[:3], quantiles, rtol=0.1)
    np.testing.assert_allclose(found[3:], [new_limit(0.1), new_limit(0.9)], atol=0.02)


@pytest.mark.parametrize("slope_within", [-0.5, 0.3])
def test_the_slope_across_studies_is_compared_with_that_within(slope_within):
    data = (
        lopsided_trial("gaussian").eval(f"y = y + {slope_within} * t * age").eval("x = age + ward")
    )
    trial_data, rows = arrays_of(data, "y ~ 1 | t | x", study="ward")
    rows["arm"] = rows["t"] - rows.groupby("ward")["t"].transform("mean")
    rows["across"] = rows.groupby("ward")["x"].transform("mean")
    fit = smf.ols("y ~ arm + arm:across + arm:I(x - across)", rows).fit(cov_type="HC2")
    z = np.abs(fit.t_test([[0, 0, 1, 0], [0, 0, 1, -1]]).tvalue).min()
    regression = TrialRegression(trial_data.covariates.assigned, 0.05)
    assert holds_only_across(regression, np.zeros(240), rows["x"].to_numpy()) == pytest.approx(z)
    assert holds_only_across(regression, np.zeros(240), rows["across"].to_numpy()) == 0
