"""Centres, pooled studies and time are no modifiers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from trials import outside_data

import subgroupreg as sgr


def grouped(seed, count, size):
    generator = np.random.default_rng(seed)
    group = np.repeat(np.arange(count), size)
    data = pd.DataFrame(
        {"g": group, "t": np.arange(len(group)) % 2, "own": generator.normal(size=count)[group]}
    )
    data["x"], data["z"], data["y"] = generator.normal(size=(3, len(group)))
    return data, generator


def centres(seed):
    data, generator = grouped(seed, 30, 30)
    return data.assign(y=data["y"] + data["t"] * (0.3 + generator.normal(size=30)[data["g"]]))


def late(seed, n=800):
    data, generator = grouped(seed, 1, n)
    rate = np.exp(data["x"])
    hazard = generator.exponential(size=n)
    time = np.where(
        hazard < rate / 2, hazard / rate, 0.5 + (hazard - rate / 2) / rate / 0.2 ** data["t"]
    )
    return data.assign(y=time.clip(max=3), died=time < 3)


def test_variation_between_centres_is_that_of_a_mixed_model():
    data = centres(0)
    report = sgr.analyze("y ~ 1 | t | own + x", data, cluster="g")
    mixed = smf.mixedlm(
        "y ~ c", data.assign(c=data["t"] - 0.5), groups="g", vc_formula={"c": "0 + c"}
    ).fit()
    sd = mixed.vcomp[0] ** 0.5
    between = report.between
    assert report.verdict == "unexplained" and "differs between centres" in " ".join(
        str(report).split()
    )
    assert between["lower"] < between["sd"] == pytest.approx(sd, rel=0.1)
    assert between["new_upper"] - between["new_lower"] == pytest.approx(4.15 * sd, rel=0.15)
    assert report.overall["std_err"] == pytest.approx(mixed.bse["c"], rel=0.08)
    shrunken = report.by_covariate.loc["x"]
    assert (shrunken["shrunken_upper"] - shrunken["shrunken_lower"]).min() > 3.4 * mixed.bse["c"]
    assert "random signs" in report.to_html()


def test_equal_centres_have_the_interval_of_a_t_test_of_their_effects():
    data = centres(1).query("g < 8").assign(x=lambda d: d["g"] % 2)
    report = sgr.analyze("y ~ 1 | t | x + z", data, cluster="g")
    own = data.groupby(["t", "g"])["y"].mean().unstack().diff().loc[1]
    expected = stats.ttest_1samp(own, 0).confidence_interval()
    # Winsorised residuals leave the centres' weights a little unequal.
    np.testing.assert_allclose(report.unadjusted[["lower", "upper"]], expected, atol=0.02)


def test_a_centres_own_covariate_is_seldom_supported_and_a_patients_is():
    def pvalue(data, name):
        return sgr.fit(f"y ~ 1 | t | {name}", data, k=1, cluster="g").test_homogeneity(39).pvalue

    found = np.array([pvalue(centres(seed), "own") for seed in range(40)])
    assert (found <= 0.1).sum() <= 9 and 0.38 < found.mean() < 0.65
    data = centres(0).eval("y = y + 0.5 * t * x")
    assert pvalue(data, "x") == 0.025
    assert sgr.analyze("y ~ 1 | t | own + x", data, cluster="g").modifiers.loc["x", "pvalue"] < 0.01


def test_a_search_seldom_names_a_centres_own_covariate():
    found = [sgr.analyze("y ~ 1 | t | own", centres(seed), cluster="g") for seed in range(5)]
    assert sum(report.verdict == "unexplained" for report in found) >= 4


@pytest.mark.parametrize("option", ["study", "strata"])
def test_a_pattern_across_studies_is_not_blamed_on_the_patients(option):
    data, generator = grouped(1, 3, 400)
    data["t"] = 1 * (generator.random(1200) < 0.3 + 0.2 * data["g"])
    data = data.assign(x=data["x"] + 1.5 * data["g"], y=data["y"] + data["g"] * (1 + data["t"]))
    report = sgr.analyze("y ~ 1 | t | x + z", data, **{option: "g"})
    assert report.verdict == "unexplained" and report.modifiers["probability"]["x"] < 0.5
    assert not sgr.fit("y ~ 1 | t | x + z", data, k=2, **{option: "g"}).supported
    if option == "study":
        own = [smf.ols("y ~ t", each).fit().params["t"] for _, each in data.groupby("g")]
        np.testing.assert_allclose(report.by_study["effect"], own, atol=0.02)
        assert report.between["lower"] < np.std(own, ddof=1) < report.between["upper"]
        assert "mean of x, but that pattern does not hold within" in " ".join(str(report).split())
        assert len(report.validate().fold_k) == 3


def test_a_stratum_that_is_a_candidate_is_still_found():
    data = grouped(2, 2, 300)[0].eval("y = y + t * g")
    report = sgr.analyze("y ~ 1 | t | g + x", data, strata="g")
    assert report.rule == "group 1: g = 0; group 2: g = 1" and report.between is None


def test_a_late_effect_is_reported_as_one_of_time():
    data = late(0)
    report = sgr.analyze("Surv(y, died) ~ 1 | t | x + z", data)
    assert report.verdict == "none" and "grows over time" in " ".join(str(report).split()[:120])
    start = float(report.by_period.index[-1].split()[-1])
    last = smf.phreg(
        "y ~ x + t", data[data["y"] > start], status=1 * data["died"][data["y"] > start]
    ).fit()
    assert report.by_period["effect"].iloc[-1] == pytest.approx(
        last.params[1], abs=0.3 * last.bse[1]
    )
    assert (
        f"restricted mean survival to 3 is {data.groupby('t')['y'].mean().diff()[1]:.3f}"
        in " ".join(str(report).split())
    )
    assert report.predict().mean() == pytest.approx(report.overall["effect"], abs=0.05)
    fits = (sgr.fit("Surv(y, died) ~ x | t | x", late(seed), k=1) for seed in range(15))
    assert sum(res.test_homogeneity(19).pvalue <= 0.05 for res in fits) <= 2


def test_a_late_effect_in_pooled_studies_keeps_its_errors():
    data = late(1, 600).assign(g=np.arange(600) // 200)
    report = sgr.analyze("Surv(y, died) ~ x | t | z", data, study="g")
    assert report.by_period is not None
    everyone = report.groups.iloc[0]
    np.testing.assert_allclose(
        everyone["upper"] - everyone["lower"], 2 * 1.96 * report.overall["std_err"], rtol=0.15
    )
    assert report.between["sd"] < 2 * report.by_study["effect"].std() + 0.1


def test_big_1_98():
    data = sgr.read(outside_data("big.csv.gz"))
    row = sgr.subgroup_table(
        "Surv(time, event, cause=1) ~ 1 | trt | ki67", data, control=2, horizon=4
    ).overall
    np.testing.assert_allclose(row[["effect", "std_err"]], [-0.5828, 0.1478], atol=1e-4)
    np.testing.assert_allclose(row[["mean_treated", "mean_control"]], [0.051, 0.092], atol=6e-4)
