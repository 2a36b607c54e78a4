"""The test of interaction where a cell is empty, against score tests that others compute."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arrays import ALPHA, arrays_of
from scipy import stats
from trials import lopsided_trial

from subgroupreg.heterogeneity.table_test import in_order_of
from subgroupreg.regression.common import TrialRegression
from subgroupreg.regression.fit import least_squares
from subgroupreg.regression.interaction import interaction_pvalue, score_pvalue
from subgroupreg.regression.plain import PlainModel


def pvalue_of(data, formula="y ~ 1 | t | region", **options):
    trial_data, rows = arrays_of(data, formula, **options)
    model = PlainModel(TrialRegression(trial_data.covariates.assigned, ALPHA))
    return interaction_pvalue(model, [(rows["region"] == v).to_numpy() for v in "abc"])


def with_empty_cell(family):
    data = lopsided_trial(family)
    return data.assign(y=data["y"] * ((data["region"] != "c") | (data["t"] == 0)))


@pytest.mark.parametrize(
    ("family", "link"), [("binomial", sm.families.Binomial()), ("poisson", sm.families.Poisson())]
)
@pytest.mark.parametrize("strata", [None, "ward"])
def test_an_arm_without_events_gets_raos_test(family, link, strata):
    data = with_empty_cell(family)
    additive = smf.glm(f"y ~ age + t + region + {'C(ward)' if strata else 1}", data, family=link)
    products = pd.get_dummies(data["region"], drop_first=True).mul(data["t"], axis=0)
    expected = additive.fit(tol=1e-12).score_test(exog_extra=1.0 * products.to_numpy())[1]
    found = pvalue_of(data, "y ~ age | t | region", family=family, strata=strata)
    assert found == pytest.approx(expected[0], rel=1e-5)


def test_with_clusters_the_score_has_a_sandwich():
    data = with_empty_cell("binomial").assign(clinic=np.arange(240) % 30)
    fit = smf.logit("y ~ t + region", data).fit(disp=0)
    chance = fit.predict()
    products = pd.get_dummies(data["region"], drop_first=True).mul(data["t"], axis=0)
    own = sm.WLS(1.0 * products.to_numpy(), fit.model.exog, chance * (1 - chance)).fit().resid
    sums = pd.DataFrame(own).mul(data["y"] - chance, axis=0).groupby(data["clinic"]).sum()
    chi = sm.OLS(np.ones(30), sums).fit().ess
    assert pvalue_of(data, cluster="clinic") == pytest.approx(stats.chi2.sf(chi, 2), rel=1e-5)


def test_a_continuous_outcomes_score_has_the_residual_variance():
    data = lopsided_trial("gaussian")
    columns = sm.add_constant(data[["age"]]).to_numpy()
    small, large = (smf.ols(f"y ~ age + {terms}", data).fit() for terms in ("1", "t + weight"))
    further = data[["t", "weight", "age"]].to_numpy()
    found = score_pvalue(least_squares(data["y"].to_numpy(), columns, np.ones(240)), further, None)
    assert found == pytest.approx(stats.chi2.sf((small.ssr - large.ssr) / small.scale, 2))


def test_a_level_without_any_event_has_no_part():
    data = lopsided_trial("binomial")
    data["y"] *= data["region"] != "c"
    fit = smf.logit("y ~ t * region", data[data["region"] != "c"]).fit(disp=0)
    assert pvalue_of(data) == pytest.approx(fit.pvalues.iloc[-1], rel=1e-5)


def test_a_level_that_lacks_one_arm_still_compares_the_other():
    data = lopsided_trial("gaussian")
    data["t"] = np.array(["control", "high", "low"])[data["t"] * (1 + data.index % 2)]
    data = data[(data["region"] != "a") | (data["t"] != "low")]
    additive = smf.ols("y ~ t + region", data).fit()
    _, expected, df = smf.ols("y ~ 0 + t:region", data).fit().compare_f_test(additive)
    assert df == 3
    assert pvalue_of(data) == pytest.approx(expected, rel=1e-7)


def test_one_level_with_both_arms_gives_no_test():
    data = lopsided_trial("gaussian")
    assert np.isnan(pvalue_of(data.assign(t=data["t"].where(data["region"] == "a", 1))))


def test_adjusted_pvalues_follow_the_usual_ones():
    usual = np.array([0.01, 0.02, np.nan, 0.3, 0.5])
    found = in_order_of(usual, np.array([0.08, 0.05, 0.01, 0.2, 0.9]))
    np.testing.assert_array_equal(found, [0.05, 0.05, np.nan, 0.3, 0.9])
