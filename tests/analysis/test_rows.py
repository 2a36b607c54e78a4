"""Rows of a table that once misled: who is in them, what they depend on, and what they say."""

import numpy as np
import pandas as pd
import pytest
from arrays import ALPHA, arrays_of
from statsmodels.duration.survfunc import SurvfuncRight
from trials import lopsided_trial

import subgroupreg as sgr
from subgroupreg.analysis.search.wording import number_needed
from subgroupreg.trial.arm_outcomes import unseen_after_follow_up


@pytest.mark.parametrize("family", ["binomial", "t"])
def test_the_plain_columns_do_not_depend_on_which_subgroups_are_listed(family):
    data = lopsided_trial(family, 600)
    data["t"] *= (data["region"] == "a") | (data.index % 3 == 0)
    data["y"] = data["y"].where((data["region"] == "a") | (data.index % 2 == 0), 0)
    one, both = (
        sgr.subgroup_table(f"y ~ 1 | t | {names}", data, family=family)
        for names in ("weight", "weight + region + age")
    )
    plain = [name for name in one.table if "shrunken" not in name]
    np.testing.assert_allclose(one.overall[plain], both.overall[plain], rtol=1e-6)
    np.testing.assert_allclose(one.table[plain], both.table[plain][:2], rtol=1e-6)


def test_a_level_that_is_called_missing_keeps_its_patients_and_its_part_in_the_test():
    data = lopsided_trial("gaussian")
    data["region"] = data["region"].mask(data.index < 20)
    usual = sgr.subgroup_table("y ~ 1 | t | region", data)
    called = sgr.subgroup_table("y ~ 1 | t | region", data.replace({"region": {"c": "(missing)"}}))
    counts = called.table["n"]["region"]
    assert counts.sum() == 240 and counts["(missing) [2]"] == 20
    assert called.interactions["pvalue"].item() == pytest.approx(
        usual.interactions["pvalue"].item()
    )


def test_a_table_in_which_nothing_compares_claims_nothing():
    data = lopsided_trial("gaussian")
    data["small"] = (data.index < 16) & (data["t"] == 1)
    table = sgr.subgroup_table("y ~ 1 | t | small", data)
    text = " ".join(str(table).split())
    assert np.isnan(table.pvalue) and "cannot be tested" in text and "keep half" not in text


def late_wave():
    data = lopsided_trial("survival", 400).assign(late=np.arange(400) < 100)
    is_cut = data["late"] & (data["y"] > 0.3)
    return data.assign(y=data["y"].mask(is_cut, 0.3), died=data["died"] & ~is_cut)


def test_a_restricted_mean_is_not_carried_far_past_a_subgroups_follow_up():
    formula = "Surv(y, died) ~ 1 | t | late"
    table = sgr.subgroup_table(formula, late_wave())
    assert table.table["difference"].isna().tolist() == [False, True]
    assert table.table["effect"].notna().all()
    assert "'late: True', whose follow-up ends too early" in " ".join(table.notes)
    assert sgr.subgroup_table(formula, late_wave(), horizon=0.3).table["difference"].notna().all()


def test_what_is_unseen_is_the_area_between_the_whole_arms_curve_and_a_flat_one():
    trial_data, rows = arrays_of(late_wave(), "Surv(y, died) ~ 1 | t | late", horizon=1.5)
    grid = np.linspace(0.3, 1.5, 200_001)
    expected = []
    for _, arm in rows.groupby("t"):
        curve = SurvfuncRight(arm["y"], arm["died"])
        survival = np.r_[1, curve.surv_prob][np.searchsorted(curve.surv_times, grid, "right")]
        expected.append(1.2 * (survival[0] - survival.mean()))
    found = unseen_after_follow_up(trial_data.trial, rows["late"].to_numpy())
    np.testing.assert_allclose(found, expected, rtol=1e-4)
    # A curve that has reached zero has nothing left to see.
    died_early = (rows["died"] & (rows["y"] < 0.5)).to_numpy()
    assert not unseen_after_follow_up(trial_data.trial, died_early).any()


@pytest.mark.parametrize(
    ("difference", "higher_is_better", "text"),
    [
        (-0.029, False, "35 to benefit one"),
        (0.029, False, "35 to harm one"),
        (0.3 - 0.2, True, "10 to benefit one"),
        (-0.029, None, "35 for one event fewer"),
        (0.0, True, "unlimited"),
    ],
)
def test_a_number_needed_says_for_what(difference, higher_is_better, text):
    row = pd.Series(
        {"difference": difference, "nnt": 1 / abs(difference) if difference else np.inf}
    )
    assert number_needed(row, higher_is_better) == text


def test_the_spread_is_the_standard_deviation_of_the_patients_effects_in_each_draw():
    data = lopsided_trial("gaussian", 800).eval("y = y + 0.8 * t * age")
    report = sgr.analyze("y ~ 1 | t | age + region", data, weights="weight", alpha=ALPHA)
    trial_data = report._trial_data
    draws = report._model.draws.values(1, trial_data.covariates.binned)
    sd = np.sqrt(np.diag(np.cov(draws, aweights=trial_data.trial.weights, ddof=0)))
    np.testing.assert_allclose(report.spread, np.quantile(sd, [0.5, 0.05, 0.95]), rtol=1e-6)
    truth = (0.8 * data["age"] + 0.5 * (data["region"] == "b")).std()
    assert report.spread["lower"] < truth < report.spread["upper"]


def test_a_constant_risk_ratio_is_named_as_the_scale_on_which_nothing_differs():
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"x": generator.standard_normal(6000), "t": np.arange(6000) % 2})
    data["y"] = generator.random(6000) < 0.9 * 0.6 ** data["t"] / (1 + np.exp(-2 * data["x"]))
    note = sgr.analyze("y ~ 1 | t | x", data).notes[0]
    constant, varying = note.split("where the effect looks constant.")
    assert "a risk ratio" in constant and "a difference in risk" in varying


def test_an_arm_without_events_in_a_region_is_an_interaction_in_the_whole_table():
    events = {("a", 0): 24, ("a", 1): 20, ("b", 0): 24, ("b", 1): 0}
    rows = [(*cell, i % 2, 1 * (i < count)) for cell, count in events.items() for i in range(130)]
    data = pd.DataFrame(rows, columns=["region", "t", "sex", "y"])
    found = sgr.subgroup_table("y ~ 1 | t | region + sex", data).interactions.loc["region"]
    assert found["pvalue"] < 1e-3 and found["adjusted"] <= max(2 * found["pvalue"], 0.001)


def test_a_confirming_trial_has_a_baseline_hazard_for_each_stratum():
    first, new = (
        lopsided_trial("survival", 400, seed).eval("y = y * exp(ward - t * age)") for seed in (0, 1)
    )
    report = sgr.analyze("Surv(y, died) ~ 1 | t | age", first, strata="ward")
    slower = new.assign(y=new["y"] * 100.0 ** new["ward"])
    assert report.confirm(slower).slope == pytest.approx(report.confirm(new).slope)
