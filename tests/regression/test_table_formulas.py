"""The plain columns of a table against statsmodels, digit for digit (equation 24)."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sandwiches import cr2_estimate, hotelling_pvalue
from scipy import stats
from statsmodels.stats import multivariate
from trials import lopsided_trial

import subgroupreg as sgr

ALPHA = 0.1
ESTIMATE = ["effect", "std_err", "lower", "upper"]


def table_of(data, left="y", **options):
    return sgr.subgroup_table(f"{left} ~ age | t | region", data, alpha=ALPHA, **options)


def estimate_of(fit, name="t"):
    return [fit.params[name], fit.bse[name], *fit.conf_int(ALPHA).loc[name]]


def wald_statistic(fit, count):
    """Of the last ``count`` coefficients."""
    coefs = np.asarray(fit.params)[-count:]
    return coefs @ np.linalg.solve(np.asarray(fit.cov_params())[-count:, -count:], coefs)


def test_least_squares_has_t_limits_and_an_f_test():
    data = lopsided_trial("gaussian")
    found = table_of(data)
    for level, own in data.groupby("region"):
        expected = estimate_of(smf.ols("y ~ age + t", own).fit())
        np.testing.assert_allclose(found.table.loc[("region", level), ESTIMATE], expected, 1e-7)
    additive = smf.ols("y ~ age + t + region", data).fit()
    expected = smf.ols("y ~ age + t * region", data).fit().compare_f_test(additive)[1]
    assert found.interactions.loc["region", "pvalue"] == pytest.approx(expected, rel=1e-7)


def test_three_arms_by_three_levels_have_four_degrees_of_freedom():
    data = lopsided_trial("gaussian")
    data["t"] = np.array(["control", "high", "low"])[data["t"] * (1 + data.index % 2)]
    found = table_of(data)
    fit = smf.ols("y ~ age + t", data[data["region"] == "b"]).fit()
    for (_, row), arm in zip(
        found.table.loc["region", "b"].iterrows(), ("high", "low"), strict=True
    ):
        np.testing.assert_allclose(row[ESTIMATE], estimate_of(fit, f"t[T.{arm}]"), 1e-7)
    additive = smf.ols("y ~ age + t + region", data).fit()
    _, expected, df = smf.ols("y ~ age + t * region", data).fit().compare_f_test(additive)
    assert df == 4
    assert found.interactions.loc["region", "pvalue"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("family", "link"), [("binomial", sm.families.Binomial()), ("poisson", sm.families.Poisson())]
)
def test_a_link_has_normal_limits_and_a_chi_square(family, link):
    data = lopsided_trial(family)
    found = table_of(data, family=family)
    fit = smf.glm("y ~ age + t", data[data["region"] == "a"], family=link).fit(tol=1e-12)
    np.testing.assert_allclose(found.table.loc[("region", "a"), ESTIMATE], estimate_of(fit), 1e-6)
    full = smf.glm("y ~ age + t * region", data, family=link).fit(tol=1e-12)
    expected = stats.chi2.sf(wald_statistic(full, 2), 2)
    assert found.interactions.loc["region", "pvalue"] == pytest.approx(expected, rel=1e-5)


def test_a_hazard_ratio_has_normal_limits_and_a_chi_square():
    data = lopsided_trial("survival")
    found = table_of(data, "Surv(y, died)")
    own = data[data["region"] == "a"]
    fit = smf.phreg("y ~ age + t", own, status=1 * own["died"], ties="efron").fit()
    expected = [fit.params[-1], fit.bse[-1], *fit.conf_int(ALPHA)[-1]]
    np.testing.assert_allclose(found.table.loc[("region", "a"), ESTIMATE], expected, 1e-6)
    full = smf.phreg("y ~ age + t * region", data, status=1 * data["died"], ties="efron").fit()
    expected = stats.chi2.sf(wald_statistic(full, 2), 2)
    assert found.interactions.loc["region", "pvalue"] == pytest.approx(expected, rel=1e-5)


def test_six_clusters_have_bell_and_mccaffreys_sandwich():
    data = lopsided_trial("gaussian")
    found = table_of(data, cluster="ward")
    own = data[data["region"] == "b"]
    expected = cr2_estimate(smf.ols("y ~ age + t", own).fit(), ALPHA, own["ward"])
    np.testing.assert_allclose(found.table.loc[("region", "b"), ESTIMATE], expected, 1e-7)
    expected = hotelling_pvalue(smf.ols("y ~ age + t * region", data).fit(), data["ward"], 2)
    assert found.interactions.loc["region", "pvalue"] == pytest.approx(expected, rel=1e-7)


def test_equal_centres_have_hotellings_test_of_their_own_interactions():
    data = lopsided_trial("gaussian").assign(
        ward=np.arange(240) // 24, t=np.arange(240) % 2, region=np.resize(list("abc"), 240)
    )
    found = sgr.subgroup_table("y ~ 1 | t | region", data, cluster="ward").interactions
    effects = data.groupby(["ward", "region", "t"])["y"].mean().unstack().diff(axis=1)[1].unstack()
    expected = multivariate.test_mvmean(effects.diff(axis=1).iloc[:, 1:].to_numpy()).pvalue
    assert found.loc["region", "pvalue"] == pytest.approx(expected, rel=1e-7)


def test_weights_have_a_sandwich():
    data = lopsided_trial("gaussian")
    own = data[data["region"] == "c"]
    fit = smf.wls("y ~ age + t", own, weights=own["weight"]).fit()
    found = table_of(data, weights="weight").table.loc[("region", "c"), ESTIMATE]
    np.testing.assert_allclose(found, cr2_estimate(fit, ALPHA, variances=own["weight"]), 1e-7)


def test_a_risk_difference_is_that_of_least_squares_with_hc2():
    data = lopsided_trial("binomial")
    fit = smf.ols("y ~ age + t", data[data["region"] == "c"]).fit()
    effect, _, lower, upper = cr2_estimate(fit, ALPHA)
    row = table_of(data).table.loc[("region", "c")]
    found = row[["difference", "difference_lower", "difference_upper"]]
    np.testing.assert_allclose(found, [effect, lower, upper], 1e-7)


def test_counts_beyond_their_variance_get_a_sandwich_with_few_df_or_a_warning():
    data = lopsided_trial("poisson")
    data.loc[0, "y"] = 400
    with pytest.warns(sgr.DataWarning, match="vary more than the model"):
        table_of(data, family="poisson")
    found = sgr.subgroup_table("y ~ 1 | t | region", data, family="negbin", alpha=ALPHA)
    assert "sandwich errors" in " ".join(found.notes)
    # In two arms alone, the sandwich is that of the logarithms of their means.
    arms = data.groupby("t")["y"]
    terms = (data["y"] / arms.transform("mean") - 1) ** 2 / arms.transform(
        lambda y: len(y) ** 2 - len(y)
    )
    df = 2 / (np.sum((terms / terms.sum()) ** 2) - 1 / 240)
    assert df < 5
    limits = stats.t.interval(1 - ALPHA, df, np.log(arms.mean()).diff()[1], np.sqrt(terms.sum()))
    np.testing.assert_allclose(found.overall[["lower", "upper"]], limits, rtol=1e-3)
