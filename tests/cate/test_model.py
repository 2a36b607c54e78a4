"""The summaries of the model's draws, against statsmodels and the truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.miscmodels.ordinal_model import OrderedModel
from trials import FAMILIES, outcome_of

import subgroupreg as sgr
from subgroupreg.trial.null_fit import discount


def marked_trial(family, n=1200, effects=(-0.3, -2.0)):
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"age": generator.normal(size=n), "marked": generator.random(n) < 0.45})
    data["t"] = generator.integers(2, size=n)
    data["other"] = generator.normal(size=n)
    linear = 0.4 * data["age"] + data["t"] * np.take(effects, data["marked"])
    return data.assign(**outcome_of(family, linear.to_numpy(), generator))


def by_hand(family, data):
    """The effect of t beside age, and its error."""
    if family == "survival":
        fit = smf.phreg("y ~ age + t", data, status=1 * data["died"], ties="efron").fit()
        return fit.params[1], fit.bse[1]
    if family == "ordinal":
        fit = OrderedModel(data["y"], data[["age", "t"]], distr="logit").fit(method="bfgs", disp=0)
    elif family == "negbin":
        fit = smf.negativebinomial("y ~ age + t", data).fit(disp=0)
    else:
        links = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
        fit = smf.glm("y ~ age + t", data, family=links.get(family)).fit()
    return fit.params["t"], fit.bse["t"]


def assert_groups(report, fits, close=0.6):
    groups = report.groups.set_index("rule")
    for rule, (effect, error) in zip(("marked is False", "marked is True"), fits, strict=True):
        for name, prefix in (("effect", ""), ("raw", "raw_")):
            row = groups.loc[rule]
            assert row[name] == pytest.approx(effect, abs=close * error)
            assert row[f"{prefix}upper"] - row[f"{prefix}lower"] == pytest.approx(
                3.92 * error, rel=0.25
            )


@pytest.mark.parametrize("family", ["gaussian", *FAMILIES])
def test_groups_under_a_strong_modifier_are_those_of_statsmodels(family):
    data = marked_trial(family)
    options = {} if family == "survival" else {"family": family}
    report = sgr.analyze(
        f"{'Surv(y, died)' if family == 'survival' else 'y'} ~ 1 | t | .", data, **options
    )
    assert_groups(report, [by_hand(family, own) for _, own in data.groupby("marked")])
    assert report.verdict == "subgroups" and report.modifiers["probability"].iloc[1] < 0.75
    np.testing.assert_allclose(
        report.groups["effect"], report.predict().groupby(report.labels).mean()
    )
    np.testing.assert_allclose(
        report.by_covariate.loc["marked", "shrunken"], report.groups["effect"][::-1]
    )


def test_with_weights():
    data = marked_trial("gaussian").assign(w=lambda d: np.exp(d["other"].clip(-1, 1)))
    data["y"] += data["t"] * (data["w"] > 1)
    report = sgr.analyze("y ~ 1 | t | age + marked", data, weights="w")
    fits = [
        smf.wls("y ~ age + t", own, weights=own["w"]).fit(cov_type="HC1")
        for _, own in data.groupby("marked")
    ]
    assert_groups(report, [(fit.params["t"], fit.bse["t"]) for fit in fits])


def test_visits_count_as_in_generalised_least_squares():
    generator = np.random.default_rng(0)
    patient = np.repeat(range(8000), [1, 4] * 4000)
    score = generator.normal(size=8000)[patient] + generator.normal(size=len(patient))
    information = np.linalg.inv((np.eye(4) + 1) / 2).sum()
    np.testing.assert_allclose(
        np.bincount(patient, discount(patient, score))[:2], [1, information], rtol=0.05
    )


def test_with_visits():
    generator = np.random.default_rng(1)
    data = (
        marked_trial("gaussian", 300)
        .reset_index()
        .merge(pd.DataFrame({"week": range(4)}), how="cross")
    )
    data["y"] += 0.3 * data["week"] + generator.normal(size=len(data))
    data = data[generator.random(len(data)) < 0.85]
    report = sgr.analyze("y ~ week | t | age + marked", data, groups="index")

    def mixed(own, formula="y ~ week + age + t"):
        fit = smf.mixedlm(formula, own, groups="index").fit()
        return fit.params["t"], fit.bse["t"]

    assert_groups(report, [mixed(own) for _, own in data.groupby("marked")])
    np.testing.assert_allclose(report.unadjusted[:2], mixed(data, "y ~ week + t"), rtol=0.05)
    assert report.overall["effect"] == pytest.approx(
        mixed(data, "y ~ week + age + marked + t")[0], abs=0.04
    )


@pytest.fixture(scope="module")
def sloped():
    data = marked_trial("gaussian", effects=(0, 0))
    data["site"] = np.tile(list("abc"), 400)
    data["y"] += data["t"] * (0.8 * data["other"] + 1.2 * (data["site"] == "b"))
    return data, sgr.analyze("y ~ 1 | t | .", data, variable_labels={"other": "Marker $x$"})


def test_each_patients_interval_is_about_that_of_the_true_model(sloped):
    data, report = sloped
    found = report.predict(interval=True)
    truth = 0.8 * data["other"] + 1.2 * (data["site"] == "b")
    assert truth.between(found["lower"], found["upper"]).mean() > 0.9
    assert 0.35 < (found["upper"] - found["lower"]).mean() < 0.8
    pd.testing.assert_series_equal(found["effect"], report.predict())
    assert report.predict(data[:0], interval=True).shape == (0, 3)


def test_a_curve_is_the_mean_effect_along_a_candidate(sloped):
    _, report = sloped
    curve = report.curve("other")
    np.testing.assert_allclose(curve["effect"], 0.4 + 0.8 * curve.index, atol=0.25)
    np.testing.assert_allclose(report.curve("site")["effect"][list("abc")], [0, 1.2, 0], atol=0.25)
    ax = report.plot_effect("other").axes[0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), curve["effect"])
    assert ax.get_xlabel() == r"Marker \$x\$"
    with pytest.raises(sgr.OptionError, match="'y' is not among"):
        report.curve("y")


def test_nothing_changes_gradually_with_an_unordered_factor(sloped):
    text = " ".join(str(sloped[1]).split())
    assert "with Marker $x$, and differs by site." in text
    assert sloped[1].modifiers.loc[["age", "marked"], "probability"].max() < 0.5


@pytest.mark.parametrize(
    ("name", "benefits"),
    [
        ("site", lambda d: d["site"].str[1:].astype(int) % 2 == 1),
        ("mutation", lambda d: 3 * d["mutation"]),
        ("other", lambda d: d["other"].abs() < 0.67),
    ],
)
def test_many_small_sites_a_rare_mutation_and_a_middle_band_are_found(name, benefits):
    data = marked_trial("gaussian", 600, (0, 0))
    data = data.assign(site=[f"S{j % 30}" for j in range(600)], mutation=np.arange(600) % 25 == 0)
    report = sgr.analyze(
        "y ~ 1 | t | .", data.assign(y=data["y"] + 1.4 * data["t"] * benefits(data))
    )
    assert report.modifiers.index[0] == name and report.modifiers.loc[name, "pvalue"] < 0.05
    assert np.mean((report.labels == 2) == (benefits(data) > 0)) > 0.85


def test_an_interaction_in_the_prognosis_is_no_modifier():
    generator = np.random.default_rng(2)
    found = []
    for _ in range(6):
        data = (
            pd.DataFrame(generator.normal(size=(1000, 10)))
            .add_prefix("x")
            .assign(t=np.arange(1000) % 2)
        )
        data["y"] = generator.logistic(2 * data["x1"] * data["x2"] + 1.5 * data["t"] - 0.75) > 0
        found.append(sgr.analyze("y ~ 1 | t | .", data))
    assert sum(report.verdict != "none" for report in found) <= 1
    assert np.mean([report.overall["effect"] for report in found]) == pytest.approx(1.5, abs=0.2)


def test_a_prognostic_covariate_is_not_likely_a_modifier_of_a_constant_odds_ratio():
    generator = np.random.default_rng(4)
    data = pd.DataFrame(generator.standard_normal((600, 4)), columns=list("abcd"))
    data["t"] = np.arange(600) % 2
    data["y"] = generator.logistic(data["a"] + data["b"] - 0.5 * data["t"]) > 0
    assert sgr.analyze("y ~ 1 | t | .", data).modifiers["probability"].max() < 0.5
