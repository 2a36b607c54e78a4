"""Studies without randomisation, and trials with dropout. All but NHEFS are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit, logit, softmax
from trials import outcome_of, outside_data

import subgroupreg as sgr
from subgroupreg.analysis.observational import e_values

TILTS = {"all": np.ones_like, "treated": np.positive, "overlap": lambda p: p * (1 - p)}


def cohort(n=3000, seed=0, strength=1.0):
    """A high a makes treatment likelier, the outcome higher, and the effect larger."""
    generator = np.random.default_rng(seed)
    a, b, noise = generator.standard_normal((3, n))
    chance = expit(strength * a - 0.8)
    t = 1 * (generator.random(n) < chance)
    data = pd.DataFrame({"a": a, "b": b, "sex": generator.choice(["f", "m"], n), "t": t})
    return data.assign(y=2 * a + b + t * (1 + a) + noise / 2), chance


def table_of(data, formula="y ~ a + b | t | sex", **options):
    return sgr.subgroup_table(formula, data, randomized=False, shrinkage=False, **options)


@pytest.fixture(scope="module")
def report():
    return sgr.analyze("y ~ 1 | t | .", cohort(800)[0], randomized=False)


@pytest.mark.parametrize("target", TILTS)
def test_each_target_gets_its_own_effect(target):
    data, chance = cohort()
    truth = np.average(1 + data["a"], weights=TILTS[target](chance))
    analysis = sgr.analyze("y ~ 1 | t | a + b", data, randomized=False, target=target)
    for found in (analysis, table_of(data, target=target)):
        assert found.overall["effect"] == pytest.approx(truth, abs=0.08)
        assert 0.015 < found.overall["std_err"] < 0.05
        assert ("All patients" in str(found)) == (target == "all")


def test_nhefs_agrees_with_augmented_weighting_by_hand():
    """With the terms of Hernan and Robins (2020, chapter 12)."""
    data = sgr.datasets.load_nhefs().dropna()
    curves = (f"{x} + I({x}**2)" for x in ("age", "weight", "cigarettes", "years_smoked"))
    terms = " + ".join([*curves, "sex", "race", "education", "active", "exercise"])
    chance = smf.logit(f"quit ~ {terms}", data).fit(disp=0).predict(data)
    model = smf.ols(f"gain ~ quit + {terms}", data).fit()
    signed = data["quit"] / chance - (1 - data["quit"]) / (1 - chance)
    scores = model.params["quit"] + signed * model.resid
    found = table_of(data, "gain ~ 1 | quit | .").overall
    assert found["effect"] == pytest.approx(scores.mean(), abs=0.15)
    assert found["std_err"] == pytest.approx(scores.sem(), rel=0.07)


@pytest.mark.parametrize("source", ["psid", "cps"])
def test_lalondes_intervals_hold_the_experiment(source):
    men = pd.read_csv(outside_data("lalonde.csv.gz"))
    data = men[(men["source"] == source) | (men["treat"] == 1)].drop(columns="source")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgr.DataWarning)
        found = table_of(data, "re78 ~ 1 | treat | .", target="treated").overall
    assert -1000 < found["lower"] < 1794 < found["upper"] < 6000


@pytest.mark.parametrize(("measure", "scale"), [("OR", logit), ("RR", np.log), ("RD", np.positive)])
def test_an_events_measures_compare_the_standardised_risks(measure, scale):
    data, _ = cohort(6000)
    control = expit(data["a"] - 1)
    treated = expit(data["a"] - 0.3)
    data["y"] = 1 * (np.random.default_rng(1).random(6000) < np.where(data["t"], treated, control))
    found = table_of(data, measure=measure).overall
    truth = scale(treated.mean()) - scale(control.mean())
    assert abs(found["effect"] - truth) < 2.5 * found["std_err"] < 0.3 * truth


@pytest.mark.parametrize("family", ["binomial", "poisson", "negbin", "ordinal", "survival", "t"])
def test_every_family_loses_its_confounding(family):
    data, _ = cohort(1200)
    data = data.assign(**outcome_of(family, 0.8 * data["a"].to_numpy(), np.random.default_rng(2)))
    left, options = ("Surv(y, died)", {}) if family == "survival" else ("y", {"family": family})
    options["missing_codes"] = {"y": []}
    analysis = sgr.analyze(f"{left} ~ 1 | t | a + b", data, randomized=False, **options)
    assert analysis.unadjusted["lower"] > 0.25
    for found in (analysis, table_of(data, f"{left} ~ a + b | t | sex", **options)):
        assert abs(found.overall["effect"]) < 2.5 * found.overall["std_err"] < 0.45


def test_several_arms_each_get_their_own():
    generator = np.random.default_rng(3)
    a, noise = generator.standard_normal((2, 3000))
    chances = softmax(np.outer(a, [0, 0.8, -0.5]), axis=1)
    arm = (generator.random((3000, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    data = {"a": a, "t": np.take(["control", "x", "z"], arm), "y": 2 * a + arm + noise}
    found = table_of(data, "y ~ 1 | t | a")
    np.testing.assert_allclose(found.overall["effect"], [1, 2], atol=0.13)
    assert np.abs(found.propensity.to_numpy() - chances).mean() < 0.02
    assert found.e_value.shape == (2, 2)


def test_the_propensity_follows_a_curve_and_a_product():
    generator = np.random.default_rng(4)
    a, b, y = generator.standard_normal((3, 3000))
    chance = expit(0.6 * (a**2 - 1) + 0.8 * a * b)
    data = {"a": a, "b": b, "y": y, "t": 1 * (generator.random(3000) < chance)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgr.DataWarning)
        found = table_of(data, "y ~ 1 | t | a + b").propensity.iloc[:, 1]
    assert np.abs(found - chance).mean() < 0.04


def test_a_propensity_has_not_seen_its_own_patient():
    generator = np.random.default_rng(5)
    data = pd.DataFrame(generator.standard_normal((200, 41))).add_prefix("x")
    data["t"] = np.arange(200) % 2
    chance = table_of(data, "x0 ~ 1 | t | .").propensity.iloc[:, 1]
    # Fitted to everyone, 40 idle covariates would give about 0.4.
    assert np.corrcoef(chance, data["t"])[0, 1] < 0.15


@pytest.mark.parametrize("target", TILTS)
def test_balance_and_effective_sizes_are_those_of_the_weights(target):
    data, _ = cohort(strength=0.5)
    found = table_of(data, target=target)
    chance = found.propensity.iloc[:, 1]
    data["w"] = TILTS[target](chance) / np.where(data["t"], chance, 1 - chance)
    control, treated = (data[data["t"] == arm] for arm in (0, 1))
    spread = np.sqrt((control["a"].var() + treated["a"].var()) / 2)
    before = treated["a"].mean() - control["a"].mean()
    after = np.diff([np.average(arm["a"], weights=arm["w"]) for arm in (control, treated)])[0]
    np.testing.assert_allclose(found.balance.loc["a"], np.array([before, after]) / spread)
    sizes = [arm["w"].sum() ** 2 / (arm["w"] ** 2).sum() for arm in (control, treated)]
    np.testing.assert_allclose(found.effective_n, sizes)


def test_e_values_are_those_of_vanderweele_and_ding():
    """Their example: a risk ratio of 3.9 (1.8 to 8.7) gives 7.26, and 3.0 for its interval."""
    for sign in (1, -1):
        limits = np.sort(sign * np.log([1.8, 8.7]))
        found = e_values.e_values(sign * np.log(3.9), *limits)
        np.testing.assert_allclose(found, [7.26, 3.0], atol=0.005)
    assert e_values.e_values(np.log(1.2), np.log(0.9), np.log(1.6))[1] == 1
    assert e_values.of_odds_ratio(np.log(4), 0.4) == pytest.approx(np.log(2))
    assert e_values.of_odds_ratio(np.log(4), 0.1) == pytest.approx(np.log(4))
    assert e_values.of_hazard_ratio(np.log(4), 0.4) == pytest.approx(np.log(0.75 / (1 - 0.5**0.5)))
    assert e_values.of_risk_difference(np.array(0.1), 0.2) == pytest.approx(np.log(1.5))


def test_the_report_says_what_it_assumes(report, tmp_path):
    report.to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    for text in (" ".join(str(report).split()), page):
        assert "assumes no unmeasured confounding" in text and "at random" not in text
    assert "Propensity for" in page and "VanderWeele TJ" in page
    assert len(report.plot_overlap().axes[0].lines) >= 2


def test_a_saved_study_keeps_its_weights(report, tmp_path):
    report.save(tmp_path / "report.sgr")
    again = sgr.load(tmp_path / "report.sgr")
    assert str(again) == str(report)
    new = {"a": [-1.0, 2.0], "b": [0.0, 1.0], "sex": ["f", "m"]}
    for ask in (lambda r: r.propensity, lambda r: r.predict(new, "control"), lambda r: r.by_risk):
        np.testing.assert_allclose(ask(again), ask(report))


def test_those_without_peers_are_described_and_a_target_is_advised():
    data, _ = cohort(2000, strength=0)
    data.loc[data["b"] > 0.5, "t"] = 0
    with pytest.warns(sgr.DataWarning, match=r'do not overlap: [23]\d% .* b > 0\.[4-9].*"treated"'):
        table_of(data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table_of(data, target="treated")


@pytest.mark.parametrize("formula", ["y ~ 1 | t | .", "y ~ a | t | b", "y ~ 1 | t | a"])
def test_an_imbalanced_study_is_told_of_the_option(formula):
    with pytest.warns(sgr.DataWarning, match="randomized=False"):
        found = sgr.subgroup_table(formula, cohort(600)[0], shrinkage=False)
    assert found.propensity is None and "assigned at random" not in str(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"randomized": True, "target": "treated"}, "needs randomized=False"),
        ({"target": "everyone"}, "target"),
        ({"method": "cmh", "strata": "sex"}, "cmh.*randomized=False"),
        ({"visit": "sex", "groups": "b"}, "visit=.*randomized=False"),
        ({"formula": "y ~ 1 | a | b"}, "is a dose"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(options, message):
    options = {"formula": "y ~ 1 | t | a", "randomized": False} | options
    with pytest.raises(sgr.OptionError, match=message):
        sgr.subgroup_table(data=cohort(100)[0], **options)


def test_weights_make_up_for_those_who_left():
    data, _ = cohort(strength=0)
    truth = 1 + data["a"].mean()
    leaves = np.random.default_rng(6).random(len(data)) < data["t"] * expit(data["a"] - 0.5)
    data["y"] = data["y"].mask(leaves)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgr.DataWarning)
        ignored = sgr.analyze("y ~ 1 | t | a + b", data)
    assert ignored.overall["upper"] < truth - 0.1
    assert any("differ from the others" in note and "'a'" in note for note in ignored.notes)
    weighted = sgr.analyze("y ~ 1 | t | a + b", data, dropout="weight")
    assert weighted.overall["effect"] == pytest.approx(truth, abs=0.12)
    assert abs(weighted.balance.loc["a", "after"]) < 0.12 < -weighted.balance.loc["a", "before"]


def test_those_who_left_by_chance_get_no_note():
    data, _ = cohort(600, strength=0)
    data.loc[::4, "y"] = np.nan
    found = sgr.subgroup_table("y ~ a | t | sex + b", data, shrinkage=False)
    assert not any("differ from the others" in note for note in found.notes)


def sicker_are_treated(n, seed):
    generator = np.random.default_rng(seed)
    x, z = generator.standard_normal((2, n))
    t = 1 * (generator.random(n) < expit(0.8 * x - 0.5))
    return pd.DataFrame({"x": x, "z": z, "t": t}), generator


def test_a_missing_confounder_makes_neither_a_bias_nor_a_subgroup():
    data, generator = sicker_are_treated(3000, 0)
    data["y"] = data["x"] + data["t"] + generator.standard_normal(3000)
    data["x"] = data["x"].mask(generator.random(3000) < 0.3)
    found = sgr.analyze("y ~ 1 | t | .", data, randomized=False, higher_is_better=True)
    assert found.modifiers.loc["x", "pvalue"] > 0.05
    assert any("lack a confounder ('x')" in note for note in found.notes)
    # Filling alone gives 1.22, and 1.75 among those who lack it.
    for row in found.overall, found.average(), table_of(data, "y ~ x | t | z").overall:
        assert row["effect"] == pytest.approx(1, abs=0.12)
    assert found.predict()[data["x"].isna()].mean() == pytest.approx(1, abs=0.15)


def test_censoring_that_follows_the_prognosis_does_not_pass_for_an_effect():
    data, generator = sicker_are_treated(6000, 1)
    event = generator.exponential(10 * np.exp(-0.8 * data["x"]))
    leaving = generator.exponential(5 * np.exp(-data["x"] * data["t"])).clip(max=8)
    data = data.assign(time=np.minimum(event, leaving), died=event < leaving)
    found = table_of(data, "Surv(time, died) ~ x | t | z", measure="RMST", horizon=5).overall
    # One curve for each arm gives 0.28.
    assert abs(found["effect"]) < 2 * found["std_err"] < 0.15


def test_competing_events_do_not_bring_the_confounding_back():
    data, generator = sicker_are_treated(3000, 2)
    times = generator.exponential(np.exp(-np.outer(data["x"], [0.8, 1])) / [0.1, 0.15])
    data["time"] = times.min(axis=1).clip(max=8)
    data["cause"] = (1 + times.argmin(axis=1)) * (data["time"] < 8)
    found = sgr.analyze(
        "Surv(time, cause, cause=1) ~ 1 | t | x + z", data, randomized=False, horizon=5
    )
    # Each arm's own hazard of the other cause gives -0.05.
    assert abs(found.predict(which="difference").mean()) < 0.025
    with pytest.warns(sgr.DataWarning, match="competing events"):
        found.predict(which="control")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda codes: [f"p{code}" for code in codes], r"not adjusted for 'site_id'.*strata="),
        (lambda codes: pd.to_datetime(codes, unit="D"), r"not adjusted for 'site_id' \(date"),
        (lambda codes: codes % 40, "as an amount"),
    ],
)
def test_a_column_that_the_dot_cannot_adjust_for_gets_a_warning(column, message):
    data = cohort(400, strength=0.5)[0].assign(site_id=column(np.arange(400) % 130))
    with pytest.warns(sgr.DataWarning, match=message):
        table_of(data, "y ~ 1 | t | .")


def test_a_large_factor_does_not_spoil_the_weights():
    data, generator = sicker_are_treated(1500, 3)
    data = data.assign(
        y=data["x"] + data["z"], site=generator.choice(list(map(chr, range(300, 375))), 1500)
    )
    sizes = [
        table_of(data, f"y ~ {terms} | t | x").effective_n.iloc[1] for terms in ("1", "C(site)")
    ]
    assert sizes[1] > 0.85 * sizes[0]


def test_patients_who_never_had_an_arm_get_no_effect_of_it():
    data, _ = cohort(800, strength=0.5)
    data.loc[data["sex"] == "f", "t"] = 0
    with pytest.warns(sgr.DataWarning, match="do not overlap"):
        analysis = sgr.analyze("y ~ 1 | t | .", data, randomized=False, higher_is_better=True)
        table = sgr.subgroup_table("y ~ a + b | t | sex", data, randomized=False)
    for found, rows in (analysis, analysis.by_covariate), (table, table.table):
        assert rows.loc["sex", "shrunken"].isna().tolist() == [True, False]
        assert "nan" not in str(found) and ">nan" not in found.to_html()
    with pytest.warns(sgr.DataWarning, match="The rule is for every patient.*sex is f"):
        analysis.recommend()
