"""Benefit by risk, validation, rules, and the next trial."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from trials import lopsided_trial

import subgroupreg as sgr
from subgroupreg.cate.sampler.draws import PROGNOSIS
from subgroupreg.decisions.confirmation import patients_needed


def trial(seed, n=800):
    """The drug lowers y by 2 in men over 60, and raises it by 1 in the others."""
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": generator.integers(30, 90, n),
            "sex": generator.choice(["f", "m"], n),
            "x": generator.normal(size=n),
        }
    )
    treated = generator.integers(2, size=n)
    effect = np.where((data["age"] > 60) & (data["sex"] == "m"), -2, 1)
    return data.assign(
        arm=np.where(treated, "drug", "placebo"),
        y=data["x"] + treated * effect + generator.normal(size=n),
    ), effect


DATA, EFFECT = trial(0)


@pytest.fixture(scope="module")
def report():
    return sgr.analyze("y ~ 1 | arm | .", DATA, higher_is_better=False)


def test_the_rule_and_its_gain(report):
    rule = report.recommend()
    assert rule.supported and np.mean((rule.predict() == "drug") == (EFFECT < 0)) > 0.98
    assert (
        rule.text.startswith("Give drug where")
        and "sex is m" in rule.text
        and "age > " in rule.text
    )
    assert rule.share == (rule.predict() == "drug").mean()
    assert rule.gain_lower < 2 * np.mean(EFFECT < 0) < rule.gain_upper < rule.gain + 0.15
    assert rule.predict({"age": [80, 80, 40], "sex": ["m", "f", "m"]}).tolist() == [
        "drug",
        "placebo",
        "placebo",
    ]
    assert report.recommend(1).gain == pytest.approx(rule.gain - rule.share, abs=0.03)
    assert (report.recommend(depth=None).predict() == "drug").equals(
        (report.predict() < 0).rename("arm")
    )
    assert report.recommend(depth=1).gain < rule.gain


def test_without_a_gain_everyone_is_treated_alike(report):
    rule = report.recommend(threshold=5)
    assert (
        rule.text.startswith("Treat everyone alike: give placebo")
        and not rule.supported
        and rule.share == 0
    )
    with pytest.raises(sgr.OptionError, match="higher_is_better"):
        sgr.analyze("y ~ 1 | arm | x", DATA).recommend()


def test_several_arms_are_named_as_the_data_spell_them():
    data = DATA.assign(arm=np.arange(800) % 3 + 1)
    data["y"] = np.random.default_rng(1).normal(size=800) + 2 * (
        data["arm"] == np.where(data["sex"] == "f", 2, 3)
    )
    found = sgr.analyze("y ~ 1 | arm | sex + age", data, control=1, higher_is_better=True)
    rule = found.recommend()
    assert rule.predict({"sex": ["f", "m"]}).tolist() == [2, 3] and rule.gain == pytest.approx(
        1, abs=0.2
    )
    assert len(found.by_risk) == 8 and len(found.validate().calibration) == 10


def test_validation_is_calibrated_and_does_not_depend_on_the_workers(report):
    found = report.validate()
    assert found.pvalue < 0.001 and found.table.loc[0.2, "difference"] == pytest.approx(-2, abs=0.5)
    table = found.calibration
    assert (
        table["predicted"].between(table["lower"], table["upper"]).sum() >= 4
        and table["n"].sum() == 800
    )
    assert np.corrcoef(found.scores, EFFECT)[0, 1] > 0.95
    again = sgr.analyze("y ~ 1 | arm | .", DATA, higher_is_better=False, n_jobs=2).validate(
        n_jobs=2
    )
    assert again.scores.equals(found.scores) and again.pvalue == found.pvalue


def test_confirmation_is_a_regression_on_the_predictions(report, tmp_path):
    report.save(tmp_path / "f")
    loaded = sgr.load(tmp_path / "f")
    new = trial(1, 400)[0]
    found = loaded.confirm(new)
    new = new.assign(s=report.predict(new), t=1 * (new["arm"] == "drug"))
    plain = smf.ols("y ~ x + t * s", new).fit(cov_type="HC3")
    assert found.slope == pytest.approx(plain.params["t:s"], abs=0.02)
    assert found.slope_upper - found.slope == pytest.approx(1.97 * plain.bse["t:s"], rel=0.05)
    assert found.pvalue < 1e-10 and str(found).startswith("The new trial confirms")
    np.testing.assert_allclose(found.groups["effect"], [-2, 1], atol=0.5)
    assert loaded.confirm(new.assign(y=-new["y"])).pvalue > 0.999
    assert loaded.plan() == report.plan() == 30
    for old in (DATA, pd.concat([new, DATA[:5]]), DATA[::3].assign(y=lambda d: d["y"] + 1)):
        with pytest.raises(sgr.DataError, match="whom the analysis was made from"):
            loaded.confirm(old)


@pytest.mark.parametrize("codes", [(0, 10), (2, 1), (0, 1, 2)])
def test_a_confirmation_refuses_arms_that_are_coded_otherwise(codes):
    first = sgr.analyze("y ~ 1 | t | age", lopsided_trial("gaussian"))
    new = lopsided_trial("gaussian", seed=1).assign(t=np.resize(codes, 240))
    with pytest.raises(sgr.DataError, match="coded 't' as 0 and 1"):
        first.confirm(new)


def test_a_small_confirmation_has_the_errors_of_hc3(report):
    new = trial(3, 40)[0]
    found = report.confirm(new)
    model = report._model
    values = report._design.encode(new, ["candidates"]).parts["candidates"]
    prognosis = model.draws.mean(PROGNOSIS, model.binned(values))
    new = new.assign(s=report.predict(new), t=1 * (new["arm"] == "drug"), prognosis=prognosis)
    plain = smf.ols("y ~ prognosis + t * s", new).fit(cov_type="HC3")
    assert found.pvalue == pytest.approx(stats.t.sf(plain.tvalues["t:s"], 39), rel=1e-3)


def test_the_plan_is_the_usual_formula_when_nothing_is_uncertain():
    assert patients_needed(np.full(9, 0.1), 0.8, 0.05) == np.ceil(
        (stats.norm.ppf([0.95, 0.8]).sum() / 0.1) ** 2
    )
    assert patients_needed(np.array([0.1, -0.1]), 0.8, 0.05) == np.inf
    data = trial(2, 3000)[0].assign(
        y=lambda d: (
            np.random.default_rng(3).normal(size=3000)
            + 0.8 * (d["arm"] == "drug") * (d["sex"] == "m")
        )
    )
    interaction = smf.ols("y ~ arm * sex", data).fit().params.iloc[-1]
    assert sgr.analyze("y ~ 1 | arm | sex", data).plan() == pytest.approx(
        16 * (2.486 / interaction) ** 2, rel=0.15
    )


def test_absolute_benefit_follows_risk_under_a_constant_odds_ratio():
    generator = np.random.default_rng(4)
    data = pd.DataFrame(generator.normal(size=(4000, 2)), columns=["a", "b"]).assign(
        t=np.arange(4000) % 2
    )
    control = -2.5 + data["a"] + 0.5 * data["b"]
    found = sgr.analyze(
        "y ~ 1 | t | a + b", data.assign(y=generator.logistic(control - data["t"]) > 0)
    )
    table = found.by_risk
    quarter = pd.qcut(control, 4, labels=False)
    truth = (expit(control - 1) - expit(control)).groupby(quarter).mean().to_numpy()
    assert (
        np.abs(table["difference"] - truth) < 1.5 * (table["upper"] - table["difference"])
    ).all()
    np.testing.assert_allclose(table["control"], expit(control).groupby(quarter).mean(), atol=0.04)
    np.testing.assert_allclose(table["nnt"], 1 / (table["treated"] - table["control"]).abs())
    text = " ".join(str(found).split())
    assert "(as an odds ratio)" in text and "absolute effect varies with baseline risk" in text
    assert f"and {np.ceil(table['nnt'][4]):.0f} " in text
    np.testing.assert_allclose(
        found.plot_risk().axes[0].lines[0].get_ydata(), 100 * table["difference"]
    )


def test_no_patients_own_outcome_places_them():
    generator = np.random.default_rng(5)
    data = (
        pd.DataFrame(generator.normal(size=(200, 40))).add_prefix("x").assign(t=np.arange(200) % 2)
    )
    table = sgr.analyze("x0 ~ 1 | t | .", data).by_risk
    assert abs(table["control"][4] - table["control"][1]) < 0.75


def test_a_clear_ratio_implies_that_benefit_follows_a_widely_spread_risk():
    # Exact counts: the outer quarters' differences part by under two standard errors.
    deaths = {(0, 0): 10, (0, 1): 5, (1, 0): 30, (1, 1): 18, (2, 0): 60, (2, 1): 38}
    deaths |= {(3, 0): 150, (3, 1): 120}
    data = pd.concat(
        pd.DataFrame({"stage": stage, "t": t, "y": np.arange(500) < count})
        for (stage, t), count in deaths.items()
    )
    report = sgr.analyze("y ~ 1 | t | stage", data.reset_index(drop=True))
    np.testing.assert_allclose(
        report.by_risk["difference"].iloc[[0, -1]], [-0.01, -0.06], atol=0.01
    )
    assert "numbers needed to treat" in " ".join(str(report).split())
