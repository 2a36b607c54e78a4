"""Decisions from simulated studies that were not randomised, or that lost patients."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import subgroupreg as sgr
from subgroupreg.decisions.weighing import own_chances


def cohort(seed, n=1000, slope=1.0):
    """Those with a high a or b are treated more, and do better anyway. The effect is slope * b."""
    generator = np.random.default_rng(seed)
    a, b, noise = generator.standard_normal((3, n))
    t = 1 * (generator.random(n) < expit(0.7 * a + 0.5 * b))
    y = 2 * a + b + b**2 + t * slope * b + noise
    return pd.DataFrame({"a": a, "b": b, "t": t, "y": y})


def leaky_trial(seed, n=1500):
    """The effect is b, and the treated with a high b or a often leave."""
    generator = np.random.default_rng(seed)
    a, b, noise = generator.standard_normal((3, n))
    t = generator.permutation(n) % 2
    leaves = generator.random(n) < expit(-1.5 + t * (1 + 0.7 * a + 0.7 * b))
    return pd.DataFrame(
        {"a": a, "b": b, "t": t, "y": np.where(leaves, np.nan, 2 * a + t * b + noise)}
    )


def analysed(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgr.DataWarning)
        return sgr.analyze("y ~ 1 | t | a + b", data, higher_is_better=True, **options)


@pytest.fixture(scope="module")
def confounded():
    return analysed(cohort(0), randomized=False)


@pytest.fixture(scope="module")
def weighted():
    return analysed(leaky_trial(0), dropout="weight")


@pytest.fixture(params=["confounded", "weighted"])
def study(request):
    """An analysis, and what simulates another study like it."""
    simulated = cohort if request.param == "confounded" else leaky_trial
    return request.getfixturevalue(request.param), simulated


def is_near(estimate, upper, truth):
    """Within three standard errors."""
    return bool(np.all(np.abs(estimate - truth) < 1.53 * (upper - estimate)))


def test_the_rule_gains_what_treating_the_positive_half_would(study):
    rule = study[0].recommend()
    assert is_near(rule.gain, rule.gain_upper, stats.norm.pdf(0)) and rule.gain_lower > 0.2
    assert rule.share == pytest.approx(0.5, abs=0.06)


def test_validation_shows_the_effects_and_not_who_was_treated(study):
    found = study[0].validate()
    table = found.table
    truth = stats.norm.pdf(stats.norm.isf(table.index)) / table.index.to_numpy()
    assert is_near(table["difference"], table["upper"], truth) and found.pvalue < 0.001
    assert is_near(found.overall["difference"], found.overall["upper"], 0)
    assert found.overall["std_err"] < 0.12


def test_the_average_follows_the_population(study):
    target = cohort(1).eval("b = b + 0.7")
    found = study[0].average(target)
    assert is_near(found["effect"], found["upper"], target["b"].mean()) and found["lower"] > 0.4


def test_a_new_study_of_the_same_kind_confirms_the_slope(study, tmp_path):
    report, simulated = study
    report.save(tmp_path / "f")
    found = sgr.load(tmp_path / "f").confirm(simulated(2))
    assert is_near(found.slope, found.slope_upper, 1) and found.pvalue < 1e-6
    groups = found.groups
    assert is_near(groups["effect"], groups["upper"] + 0.05, groups["predicted"])
    assert 30 <= report.plan() < 150


def test_confounding_alone_confirms_nothing(confounded):
    """In the new cohort a curved prognosis, which the first lacked, goes with the arm."""
    report = confounded
    new = cohort(3, 2000, slope=0)
    new["y"] += new["b"] ** 2 + new["a"] * new["b"]
    found = report.confirm(new)
    assert is_near(found.slope, found.slope_upper, 0)
    assert report.confirm(new, randomized=True).pvalue < 1e-6
    for text in map(str, (found, report.recommend(), report.validate())):
        assert "no confounder went unmeasured" in " ".join(text.split())
        assert "at random" not in text and "randomised arms" not in " ".join(text.split())


@pytest.mark.parametrize("target", ["all", "treated"])
def test_quarters_of_risk_show_no_effect_where_there_is_none(target, tmp_path):
    generator = np.random.default_rng(4)
    data = cohort(4, 2000)
    risk = expit(-1 + data["a"] + data["b"])
    data["y"] = 1 * (generator.random(2000) < risk)
    # This score leaves b to confound each quarter.
    report = analysed(data, randomized=False, target=target, risk="a")
    table = report.by_risk
    assert is_near(table["difference"], table["upper"], 0)
    assert is_near(np.log(table["ratio"]), np.log(table["ratio_upper"]), 0)
    np.testing.assert_allclose(table["treated"] - table["control"], table["difference"], atol=1e-9)
    counted = (data["t"] == 1) | (target == "all")
    truth = risk[counted].groupby(pd.qcut(data["a"], 4, False)).mean()
    np.testing.assert_allclose(table["control"], truth, atol=0.08)
    report.save(tmp_path / "f")
    assert sgr.load(tmp_path / "f").by_risk.equals(table)


def test_a_fitted_risk_does_not_take_in_the_effect():
    """Only a is prognostic, only b decides the arm, and the effect is large."""
    generator = np.random.default_rng(5)
    a, b, noise = generator.standard_normal((3, 600))
    t = 1 * (generator.random(600) < expit(2 * b))
    data = pd.DataFrame({"a": a, "b": b, "t": t, "y": a + 10 * t + noise})
    report = analysed(data, randomized=False)
    np.testing.assert_allclose(report.by_risk["control"], [1.27, 0.32, -0.32, -1.27], atol=0.4)
    with pytest.warns(sgr.DataWarning, match="50% of these .* almost never had one of the arms"):
        report.average({"a": [0, 0], "b": [0, 2.3]})


def test_weights_for_dropout_restore_the_trials_own_chances(weighted):
    assigned = weighted._trial_data.covariates.assigned
    np.testing.assert_allclose(own_chances(assigned), 0.5, atol=0.02)
    assert assigned.trial.arm.mean() < 0.45
