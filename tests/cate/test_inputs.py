"""What the sampler is given: held levels, weights, groups, and wild errors pooled (eq. 28)."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from arrays import ALPHA, analysis_of, arrays_of
from scipy.special import logit
from trials import lopsided_trial

from subgroupreg.cate import wild_outcomes
from subgroupreg.cate.inputs import HeldPart, sampler_input
from subgroupreg.regression.common import TrialRegression


def parts_of(data, formula="y ~ age | t | region", **options):
    trial_data, rows = arrays_of(data, formula, **options)
    covariates = trial_data.covariates
    start = TrialRegression(covariates.assigned, ALPHA).common(None)
    return covariates, HeldPart(covariates, start), rows


def test_sampling_weights_add_up_to_kishs_number():
    covariates, held, rows = parts_of(lopsided_trial("binomial"), weights="weight")
    likelihood = sampler_input(covariates, held).likelihood
    kish = rows["weight"].sum() ** 2 / (rows["weight"] ** 2).sum()
    np.testing.assert_allclose(likelihood.weights, kish * rows["weight"] / rows["weight"].sum())
    assert likelihood.size == pytest.approx(kish)


def test_other_precisions_rescale_the_dispersion():
    covariates, held, rows = parts_of(lopsided_trial("gaussian"))
    precision = (rows["weight"] / rows["weight"].mean()).to_numpy()
    prognosis = covariates.assigned.null.prognosis
    squares = prognosis.working.score**2
    variance = prognosis.dispersion * np.average(precision, weights=squares)
    problem = sampler_input(covariates, held, precision)
    np.testing.assert_allclose(problem.likelihood.weights, precision / variance)
    assert problem.unit**2 == pytest.approx(variance)


def test_the_strata_levels_are_held_and_cost_their_degrees_of_freedom():
    data = lopsided_trial("gaussian").eval("y = y + 1000 + 20 * ward")
    covariates, held, rows = parts_of(data, strata="ward")
    fit = smf.ols("y ~ age + t + C(ward)", rows).fit()
    np.testing.assert_allclose(held.linear, fit.fittedvalues, atol=0.05)
    problem = sampler_input(covariates, held)
    # The share treated, which the null model has too, takes the place of one of the five.
    assert problem.likelihood.size == pytest.approx(240 - 4, abs=0.02)
    groups = problem.groups
    assert (groups.has_levels, groups.has_effects) == (False, True)
    np.testing.assert_allclose(
        groups.shares[groups.group], rows.groupby("ward").t.transform(len) / 240
    )


@pytest.mark.parametrize("option", ["strata", "study"])
def test_a_stratum_without_events_leaves_the_effect_finite_and_its_own_risk_low(option):
    data = lopsided_trial("binomial", 480)
    data["y"] *= (data["ward"] > 0) & ((data["ward"] > 1) | (data["t"] == 0))
    analysis, rows = analysis_of(data, "y ~ age | t | region", **{option: "ward"})
    draws = analysis.mean_effects([analysis.everyone])
    assert 0.9 < draws.std() / analysis.overall.std_err[0] < 1.3
    assert abs(draws.mean() - analysis.overall.effect[0]) < 2 * draws.std()

    trial = analysis.trial
    given = analysis.covariates.binned, trial.untreated, trial.offset, trial.family
    risks = next(analysis.model.outcome_draws(*given))[np.arange(480), :, rows["t"]]
    by_ward = rows.assign(risk=risks.mean(axis=1)).groupby("ward")[["risk", "y"]].mean()
    np.testing.assert_allclose(by_ward["risk"], by_ward["y"], atol=0.1)
    assert np.mean(logit(risks)) == pytest.approx(analysis.fitted.linear.mean(), abs=0.1)


def test_the_effect_in_fixed_strata_is_the_mean_of_their_own():
    data = lopsided_trial("gaussian", 600).eval("y = y + 2 * t * (ward - 3)")
    analysis, rows = analysis_of(data, "y ~ age | t | region", strata="ward")
    fit = smf.ols("y ~ age + C(ward) + C(ward):t", rows).fit()
    shares = rows["ward"].value_counts(normalize=True).sort_index().to_numpy()
    mean = fit.t_test(np.r_[np.zeros(7), shares])
    draws = analysis.mean_effects([analysis.everyone])
    assert draws.mean() == pytest.approx(mean.effect[0], abs=0.05)
    assert draws.std() == pytest.approx(mean.sd.item(), rel=0.15)


@pytest.mark.parametrize("level", "ac")
def test_a_level_of_the_first_part_without_events_is_held(level):
    data = lopsided_trial("binomial")
    data["y"] *= data["region"] != level
    _, held, _ = parts_of(data, "y ~ age + region | t | weight")
    assert len(held.free_columns) == 2


def test_many_sites_in_the_first_part_may_lack_events():
    generator = np.random.default_rng(0)
    data = lopsided_trial("binomial", 600).assign(site=np.arange(600) % 40)
    data["y"] *= (data["site"] % 4 > 0) & (generator.random(600) < 0.6)
    analysis, _ = analysis_of(data, "y ~ C(site) | t | age + region")
    informative = data[data.groupby("site")["y"].transform("sum") > 0]
    fit = smf.logit("y ~ C(site) + age + t", informative).fit(disp=0)
    assert analysis.overall.effect[0] == pytest.approx(fit.params["t"], abs=0.1)
    assert analysis.overall.std_err[0] == pytest.approx(fit.bse["t"], rel=0.25)
    assert analysis.mean_effects([analysis.everyone]).std() == pytest.approx(fit.bse["t"], rel=0.3)


def test_an_effect_that_multiplies_costs_is_not_shrunk_to_that_of_the_cheapest():
    generator = np.random.default_rng(0)
    shares = []
    for seed in range(4):
        data = lopsided_trial("gaussian", 1000, seed)
        mean = np.exp(0.8 * data["age"] - 0.5 * data["t"])
        data["y"] = mean * generator.gamma(2, 0.5, 1000)
        analysis, _ = analysis_of(data, "y ~ 1 | t | age + region")
        truth = np.mean(np.exp(0.8 * data["age"])) * np.expm1(-0.5)
        shares.append(analysis.mean_effects([analysis.everyone]).mean() / truth)
        predicted = analysis.model.effects(analysis.covariates.binned)
        assert predicted.mean() == pytest.approx(shares[-1] * truth)
    assert np.mean(shares) == pytest.approx(1, abs=0.15)


def test_a_wild_error_is_shared_over_its_arm_and_still_counts_as_variance():
    covariates, held, rows = parts_of(lopsided_trial("gaussian"), weights="weight")
    trial = covariates.trial
    precision = np.exp(rows["age"].to_numpy() / 2)
    problem = sampler_input(covariates, held, precision)
    resid = np.sin(np.arange(240.0))
    assert wild_outcomes._pooled(problem, trial, resid, precision) == (problem, 0)

    wild = np.flatnonzero(trial.arm == 1)[0]
    resid[wild] = 30
    pooled, excess = wild_outcomes._pooled(problem, replace(trial, outcome=resid), resid, precision)
    tamed = pooled.likelihood.outcome
    weights = problem.likelihood.weights
    np.testing.assert_allclose(*(np.bincount(trial.arm, weights * y) for y in (tamed, resid)))
    assert weights @ tamed**2 + pooled.likelihood.lost_squares == pytest.approx(weights @ resid**2)
    moved = (tamed - resid) * np.sqrt(precision)
    shared = np.median(moved[trial.arm == 1])
    np.testing.assert_allclose(np.delete(moved - shared * trial.arm, wild), 0, atol=1e-12)
    cap = 4 * np.sqrt(np.average(precision * resid**2, weights=trial.weights))
    assert tamed[wild] * np.sqrt(precision[wild]) == pytest.approx(cap + shared)
    assert excess == pytest.approx(trial.weights[wild] * (900 * precision[wild] - cap**2))


def test_one_extreme_patient_gets_no_wild_prediction():
    data = lopsided_trial("gaussian", 600).assign(ward=3)
    extreme = data["age"].where(data["t"] == 1).idxmax()
    data.loc[extreme, ["age", "y"]] = 12, -150
    analysis, _ = analysis_of(data, "y ~ 1 | t | age + weight")
    effects = analysis.model.effects(analysis.covariates.binned)
    assert np.abs(effects - 0.45).max() < 1.5


def test_a_large_effect_in_a_few_is_not_taken_for_outliers():
    data = lopsided_trial("gaussian", 1000).assign(rare=np.arange(1000) < 30)
    data["y"] += 25 * data["t"] * data["rare"]
    analysis, rows = analysis_of(data, "y ~ age | t | rare + region")
    effect = analysis.mean_effects([rows["rare"].to_numpy()]).mean()
    assert effect == pytest.approx(smf.ols("y ~ age + t", data[:30]).fit().params["t"], abs=0.7)


def test_the_effect_is_known_best_where_the_spread_is_least():
    generator = np.random.default_rng(3)
    data = lopsided_trial("gaussian", 1000)
    spread = np.exp(0.4 * data["age"])
    data["y"] = data["age"] + 0.3 * data["t"] + spread * generator.standard_normal(1000)
    analysis, rows = analysis_of(data, "y ~ 1 | t | age + weight")
    low, high = analysis.mean_effects([rows["age"] < -1, rows["age"] > 1]).std(axis=0)[:, 0]
    assert low < 0.85 * high
    # An effect that may grow with the spread is known less well than one that may not.
    weighted = smf.wls("y ~ age + t", data, weights=spread**-2).fit().bse["t"]
    found = analysis.mean_effects([analysis.everyone]).std()
    assert weighted < found < 1.1 * analysis.overall.std_err[0]


def test_a_count_is_capped_only_far_above_the_twelfth_largest_count_and_rate():
    counts = np.r_[500, 500, np.full(10, 9), np.arange(228) % 5]
    data = lopsided_trial("poisson").assign(y=counts, time=np.log(np.r_[1, 5, np.ones(238)]))
    trial_data, _ = arrays_of(data, family="poisson", offset="time")
    capped = wild_outcomes.capped_counts(trial_data.trial, 12)[np.argsort(trial_data.rows)]
    np.testing.assert_allclose(capped, [40, 4 * (1 + 45), *counts[2:]], atol=1)
