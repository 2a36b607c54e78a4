"""The overall and the raw effects (equations 18 and 19), against statsmodels and risk sets."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from arrays import ALPHA, analysis_of, arrays_of
from sandwiches import cr2, cr2_estimate
from scipy import stats
from trials import lopsided_trial

from subgroupreg.regression import hazards
from subgroupreg.regression.adjusted import AdjustedModel
from subgroupreg.regression.common import TrialRegression
from subgroupreg.regression.contrasts import Contrasts
from subgroupreg.regression.covariance import Errors, Units
from subgroupreg.regression.difference import DifferenceModel
from subgroupreg.regression.fit import least_squares, regress
from subgroupreg.trial.variation import Variation

PROGNOSIS_DF = 7.5


def regression_of(data, *formula, **options):
    trial_data, rows = arrays_of(data, *formula, **options)
    rows["prognosis"] = 0.2 * np.sin(3 * rows["age"])
    assigned = trial_data.covariates.assigned
    return TrialRegression(assigned, ALPHA), rows, assigned


def assert_estimate(found, fit, **options):
    expected = cr2_estimate(fit, ALPHA, **options)
    np.testing.assert_allclose(np.ravel(list(vars(found).values())), expected, rtol=1e-5)


def test_the_overall_ratio_has_a_sandwich_that_allows_for_the_prognosis():
    regression, rows, _ = regression_of(lopsided_trial("binomial"))
    found = regression.common(rows["prognosis"].to_numpy(), PROGNOSIS_DF).estimate
    model = smf.glm("y ~ age + t", rows, family=sm.families.Binomial(), offset=rows["prognosis"])
    assert_estimate(found, model.fit(tol=1e-12), allowance=240 / (240 - PROGNOSIS_DF))


def test_without_a_prognosis_the_error_is_hc2():
    regression, rows, _ = regression_of(lopsided_trial("gaussian"))
    fit = smf.ols("y ~ age + t", rows).fit(cov_type="HC2")
    found = regression.common(None).estimate
    assert found.std_err[0] == pytest.approx(fit.bse["t"])
    assert_estimate(found, fit)
    assert regression.allowance(1000) == 4


def test_six_equal_randomised_clusters_have_the_t_test_of_their_means():
    data = lopsided_trial("gaussian").assign(ward=np.arange(240) % 6, t=np.arange(240) % 2)
    regression, _, _ = regression_of(data, "y ~ 1 | t | region", cluster="ward")
    means = data.groupby("ward")["y"].mean()
    limits = stats.ttest_ind(means[1::2], means[::2]).confidence_interval(1 - ALPHA)
    found = regression.common(None).estimate
    np.testing.assert_allclose([found.lower[0], found.upper[0]], limits)


def test_unequal_randomised_clusters_have_fewer_degrees_of_freedom():
    data = lopsided_trial("gaussian").assign(t=lambda d: d["ward"] % 2)
    regression, rows, _ = regression_of(data, cluster="ward")
    fit = smf.ols("y ~ age + t", rows).fit()
    assert 3 < cr2(fit, rows["ward"])[1] < 4
    assert_estimate(regression.common(None).estimate, fit, groups=rows["ward"])


def test_six_centres_are_weighted_as_in_a_mixed_model():
    regression, rows, assigned = regression_of(lopsided_trial("gaussian"), cluster="ward")
    variation = Variation.of(assigned.trial, assigned.assignment, assigned.null)
    rows["share"] = rows.groupby("ward")["t"].transform("mean")
    weights = variation.random_effects_weight[variation.group]
    assert np.ptp(weights) > 0.05
    fit = smf.wls("y ~ age + t + share", rows, weights=weights).fit()
    assert_estimate(regression.common(None).estimate, fit, groups=rows["ward"])


def test_a_subgroup_holds_the_common_fit_and_allows_for_its_parameters():
    regression, rows, _ = regression_of(lopsided_trial("poisson"), family="poisson")
    common = regression.common(rows["prognosis"].to_numpy(), PROGNOSIS_DF)
    inside = (rows["region"] == "c").to_numpy()
    poisson = sm.families.Poisson()
    model = smf.glm("y ~ t", rows[inside], family=poisson, offset=common.linear[inside])
    assert_estimate(
        AdjustedModel(regression, common).effect(inside),
        model.fit(tol=1e-12),
        shift=common.estimate.effect[0],
        allowance=240 / (240 - PROGNOSIS_DF - 1),
    )


def test_a_difference_within_centres_is_beside_their_shares_treated():
    regression, rows, _ = regression_of(lopsided_trial("gaussian"), cluster="ward")
    rows["share"] = rows.groupby("ward")["t"].transform("mean")
    inside = (rows["ward"] > 0).to_numpy()
    fit = smf.ols("y ~ t + share", rows[inside]).fit()
    assert_estimate(DifferenceModel(regression).effect(inside), fit, groups=rows["ward"][inside])


@pytest.mark.parametrize(("controls", "known"), [(1, [0, 0]), (2, [1, 0]), (3, [1, 1])])
def test_too_few_on_one_side_give_no_estimate(controls, known):
    regression, rows, _ = regression_of(lopsided_trial("gaussian"))
    inside = ((rows["t"] == 1) | ((rows["t"] == 0).cumsum() <= controls)).to_numpy()
    models = DifferenceModel(regression), AdjustedModel(regression, regression.common(None))
    assert [np.isfinite(model.effect(inside).lower[0]) for model in models] == known


def test_the_score_limit_uses_the_subgroups_t_and_the_trials_inflation():
    """With no events against e in equal arms, the ratio's limit is the critical value² over e."""
    data = lopsided_trial("negbin").assign(t=np.arange(240) % 2, marked=np.arange(240) < 20)
    data["y"] *= ~(data["marked"] & (data["t"] == 1))
    regression, rows, _ = regression_of(data, "y ~ 1 | t | marked", family="poisson")
    common = regression.common(None)
    found = AdjustedModel(regression, common).effect(rows["marked"].to_numpy())
    model_error = smf.poisson("y ~ t", rows).fit(disp=0).bse["t"]
    critical = stats.t.isf(ALPHA / 2, 18) * common.estimate.std_err[0] / model_error
    events = rows["y"][rows["marked"]].sum()
    assert found.lower[0] == -np.inf
    assert np.exp(found.upper[0]) == pytest.approx(critical**2 / events, rel=2e-3)


def test_hc3_and_contrasts_that_the_columns_do_not_determine():
    data = lopsided_trial("gaussian")
    columns = sm.add_constant(data[["t", "age"]]).to_numpy()
    fit = least_squares(data["y"].to_numpy(), columns[:, [1, 0, 2, 2]], data["weight"].to_numpy())
    contrasts = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 1, 1]])
    found = Contrasts.of(fit, contrasts, Errors.LEVERAGE, Units(np.arange(240))).estimate(ALPHA)
    expected = sm.WLS(data["y"].to_numpy(), columns, data["weight"]).fit(cov_type="HC3")
    np.testing.assert_allclose(found.std_err, [expected.bse[1], np.nan, expected.bse[2]])
    half_width = stats.t.isf(ALPHA / 2, 239) * expected.bse[1]
    assert found.upper[0] == pytest.approx(expected.params[1] + half_width)


def test_visits_have_the_mixed_models_estimate_and_a_t_on_the_patients():
    data = lopsided_trial("gaussian", 40)
    data = data.loc[data.index.repeat(1 + data.index % 4)].reset_index(names="id")
    data["y"] += np.random.default_rng(1).standard_normal(len(data))
    found = analysis_of(data, groups="id")[0].unadjusted
    mixed = smf.mixedlm("y ~ age + t", data, groups="id").fit(reml=False, gtol=1e-9)
    assert found.effect[0] == pytest.approx(mixed.params["t"], rel=1e-4)
    quantile = (found.upper - found.effect) / found.std_err
    df = cr2(smf.ols("y ~ t", data).fit(), data["id"])[1]
    assert quantile[0] == pytest.approx(stats.t.isf(ALPHA / 2, df))


@pytest.mark.parametrize("cluster", [None, "ward"])
def test_the_check_of_hazards_is_the_score_test_of_the_arm_times_the_period(cluster):
    data = lopsided_trial("survival")
    trial_data, rows = arrays_of(data, "Surv(y, died) ~ 1 | t | age", cluster=cluster)
    trial = trial_data.trial
    linear = regress(
        trial.family, trial.outcome, trial.regressors, trial.offset, trial.weights, True
    ).linear
    time, arm = rows[["y", "t"]].to_numpy().T
    ends = np.quantile(time[rows["died"]], np.arange(1, 8) / 8, method="lower")

    # For the arm, and for the arm times the period.
    information = np.zeros((2, 2))
    scores = np.zeros((240, 2))
    for dying in np.flatnonzero(rows["died"]):
        chance = np.exp(linear) * (time >= time[dying])
        chance /= chance.sum()
        terms = np.outer(arm - chance @ arm, [1, np.sum(time[dying] > ends)])
        information += (terms.T * chance) @ terms
        scores += ((np.arange(240) == dying) - chance)[:, None] * terms
    efficient = np.array([-information[0, 1] / information[0, 0], 1])
    variance = efficient @ information @ efficient
    if cluster:
        variance = np.square(np.bincount(rows["ward"], scores @ efficient)).sum()
    expected = stats.chi2.sf((scores @ efficient).sum() ** 2 / variance, 1)
    assert hazards.proportional_hazards_pvalue(trial, linear) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_arms_in_which_nothing_varies_have_no_limits_in_any_unit(unit):
    data = lopsided_trial("gaussian")
    data["y"] = unit * data["y"].where(data["region"] != "c", 0.1 + 0.7 * data["t"])
    regression, rows, _ = regression_of(data)
    flat, varied = (
        DifferenceModel(regression).effect((rows["region"] == level).to_numpy()) for level in "cb"
    )
    assert flat.effect[0] == pytest.approx(0.7 * unit)
    assert np.isnan(flat.lower[0])
    assert np.isfinite(varied.lower[0])
