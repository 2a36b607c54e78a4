"""Groups in which an arm has no events, or only events."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.rates import confint_poisson_2indep

import subgroupreg as sgr
from subgroupreg.families.poisson import Poisson
from subgroupreg.regression.few_events import ArmScore


def score_of(treated, control):
    outcome = np.zeros(100)
    arm = np.repeat([0.5, -0.5], 50)
    outcome[:treated] = 1
    outcome[50 : 50 + control] = 1
    return ArmScore(Poisson(), outcome, arm, np.empty((100, 0)), np.zeros(100), np.ones(100))


@pytest.mark.parametrize("events", [3, 12, 40])
def test_no_events_against_some_has_a_closed_form(events):
    exact = [1 / (2 * events - 1), 0, 1.96**2 / events]
    np.testing.assert_allclose(np.exp(score_of(0, events).interval(1.96)), exact, rtol=1e-3)
    estimate, lower, upper = score_of(events, 0).interval(1.96)
    np.testing.assert_allclose(np.exp([-estimate, -upper, -lower]), exact, rtol=1e-3)


def test_finite_limits_are_those_of_statsmodels():
    theirs = confint_poisson_2indep(1, 50, 45, 50, method="score", compare="ratio")
    np.testing.assert_allclose(np.exp(score_of(1, 45).interval(1.96)[1:]), theirs, rtol=1e-2)


def test_no_events_at_all_say_nothing():
    assert np.isnan(score_of(0, 0).interval(1.96)).all()


def cured_trial():
    """The drug prevents every event where ``marked``."""
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"marked": np.arange(600) % 3 == 0, "t": np.arange(600) % 2})
    data["time"] = generator.exponential(size=600)
    data["y"] = 1 * ((data["time"] < 0.5) & ~(data["marked"] & (data["t"] == 1)))
    return data.assign(time=data["time"].where(data["y"] == 1, 0.5))


@pytest.mark.parametrize(
    ("left", "family"),
    [("y", "binomial"), ("y", "poisson"), ("y", "negbin"), ("Surv(time, y)", "auto")],
)
def test_a_group_whose_treated_have_no_events_gets_one_limit(left, family, tmp_path):
    report = sgr.analyze(f"{left} ~ 1 | t | marked", cured_trial(), family=family)
    cured = report.groups.loc[1]
    assert -np.inf == cured["raw_lower"] < -5 < cured["raw"] < cured["raw_upper"] < -1
    assert -np.inf < cured["lower"] < cured["effect"] < cured["upper"] < -1
    assert "(0 to 0." in str(report) and any("one side only" in n for n in report.notes)
    assert "nan%" not in report.to_html() and "inf%" not in report.to_html()
    report.save(tmp_path / "f")
    assert sgr.load(tmp_path / "f").groups.equals(report.groups)


def test_a_group_whose_treated_all_have_events_gets_the_other_limit():
    data = cured_trial()
    cured = sgr.analyze("y ~ 1 | t | marked", data, family="binomial").groups.loc[1]
    report = sgr.analyze("y ~ 1 | t | marked", data.assign(y=1 - data["y"]), family="binomial")
    np.testing.assert_allclose(report.groups.loc[2, "raw_lower"], -cured["raw_upper"], rtol=0.02)
    assert " to inf)" in str(report)


def test_two_arms_without_events_are_not_known_to_be_alike():
    data = cured_trial().assign(arm=np.tile(np.repeat(["control", "a", "b"], 3), 67)[:600])
    data["y"] = 1 * ((np.arange(600) % 2 == 0) & (~data["marked"] | (data["arm"] == "b")))
    report = sgr.analyze("y ~ 1 | arm | marked", data, family="binomial")
    empty = report.by_covariate.query("n < 300").iloc[0]
    assert np.isnan(empty["lower"])
    group = report.groups.query("n < 300")
    assert np.isnan(group["raw_lower"].iloc[0]) and group["raw_lower"].iloc[1] > 1
    assert "too few" in str(report)
