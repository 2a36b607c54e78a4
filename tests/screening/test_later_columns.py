"""What leaves the dot, what stays, and what the report says where the numbers cannot tell."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from trials import outside_data

import subgroupreg as sgr
from subgroupreg.analysis.intake import Request, take_in
from subgroupreg.analysis.options import TrialOptions
from subgroupreg.analysis.plan import AnalysisPlan

GENERATOR = np.random.default_rng(0)
N = 400
DATA = pd.DataFrame({"t": np.arange(N) % 2, "start": GENERATOR.normal(80, 12, N).round(1)})
DATA["age"] = GENERATOR.integers(30, 80, N)
END = (10 + 0.85 * DATA["start"] - 4 * DATA["t"] + GENERATOR.normal(0, 4, N)).round(1)
DEATH = GENERATOR.exponential(400 * np.exp(0.5 * DATA["t"]))
SEEN = GENERATOR.uniform(300, 900, N)
DAYS = np.ceil(np.minimum(DEATH, SEEN))
DIED = DEATH < SEEN
RELAPSE = GENERATOR.exponential(300, N)
CHANGE = {"y": END - DATA["start"]}
SURVIVAL = {"y": DAYS, "died": DIED}


def taken_in(formula, data, **options):
    return take_in(
        Request.checked(formula, 0.05, None, AnalysisPlan()), data, TrialOptions(**options)
    )


def screened(formula, data):
    return taken_in(formula, data)[0]


def confounded(n=500):
    """The treatment does nothing, and older patients get it more often."""
    generator = np.random.default_rng(4)
    data = pd.DataFrame(generator.normal(size=(n, 3)), columns=["x", "z", "age"])
    data["t"] = 1 * (generator.random(n) < expit(data["age"]))
    return data.assign(y=data["age"] + data["x"] + generator.normal(size=n))


@pytest.mark.parametrize(
    ("outcome", "later"),
    [
        (CHANGE, {"q": END}),
        ({"y": END}, {"q": (100 * (END / DATA["start"] - 1)).round(1)}),
        ({"y": END}, {"q": np.log(END)}),
        ({"y": END}, {"q": np.where(END > 76, "high", "low")}),
        ({"y": END - DATA["start"] < -4}, {"q": END}),
        ({"y": DIED}, {"q": np.where(DIED, GENERATOR.choice(["heart", "other"], N), None)}),
        (SURVIVAL, {"q": np.round(DAYS / 7)}),
        (SURVIVAL, {"q": np.where(DIED, "Death", GENERATOR.choice(["Lost", "Ended"], N))}),
        (SURVIVAL, {"q": np.minimum(DAYS, RELAPSE) / 365.25, "r": (RELAPSE < DAYS) | DIED}),
        (SURVIVAL, {"q": DAYS * GENERATOR.uniform(0.1, 1, N)}),
    ],
)
def test_a_disguise_leaves_the_dot_and_only_the_outcome_itself_is_refused_by_name(outcome, later):
    left = "Surv(y, died)" if "died" in outcome else "y"
    data = DATA.assign(**outcome, **later)
    request = screened(f"{left} ~ 1 | t | .", data)
    assert set(request.left_out) == set(later)
    assert all(any(repr(name) in n.text for n in request.notes if n.warning) for name in later)
    named = f"{left} ~ start | t | age + q"
    if request.left_out["q"] == "follows the outcome":
        request, found = taken_in(named, data)
        assert not request.left_out and found.named_later == ["q"]
    else:
        with pytest.raises(sgr.DataError, match=r"'q'.*Take it out"):
            screened(named, data)


def test_the_effect_is_then_that_of_the_clean_table_beside_the_unadjusted_one():
    data = DATA.assign(**CHANGE)
    with pytest.warns(sgr.DataWarning, match="'week12'"):
        report = sgr.analyze("y ~ 1 | t | .", data.assign(week12=END))
    assert report.overall["effect"] == pytest.approx(
        smf.ols("y ~ t + start", data).fit().params["t"], abs=0.05
    )
    plain = smf.ols("y ~ t", data).fit(cov_type="HC1")
    np.testing.assert_allclose(report.unadjusted[:2], [plain.params["t"], plain.bse["t"]])
    assert "Unadjusted" in str(report) and "Unadjusted" in report.to_html()


def test_a_confounder_stays_and_the_report_gives_both_effects_and_both_formulas(tmp_path):
    data = confounded()
    with pytest.warns(sgr.DataWarning, match="'age'. The numbers cannot tell") as caught:
        report = sgr.analyze("y ~ 1 | t | .", data)
    text = str(caught[0].message)
    assert report.left_out.empty and "age" in report.modifiers.index
    assert text in " ".join(str(report).split()) and "at random" not in str(report)
    with_it, without = (float(each) for each in re.findall(r"(-?[\d.]+) \(", text))
    assert with_it == pytest.approx(smf.ols("y ~ t + x + age", data).fit().params["t"], abs=0.05)
    assert without == pytest.approx(smf.ols("y ~ t + x", data).fit().params["t"], abs=0.05)

    formulas = re.findall(r'write "(.*?)"', text)
    assert formulas == ["y ~ age | t | . + age", "y ~ 1 | t | . - age"]
    before, after = (sgr.analyze(formula, data).overall for formula in formulas)
    assert before["lower"] < 0 < before["upper"] < after["lower"]
    assert report.overall[["effect", "upper"]].equals(after[["effect", "upper"]])
    assert report.overall["lower"] == pytest.approx(before["lower"], abs=0.05)
    report.save(tmp_path / "report")
    assert str(sgr.load(tmp_path / "report")) == str(report)


def test_the_overall_effect_keeps_a_column_in_doubt_that_the_user_named():
    data = confounded()
    with pytest.warns(sgr.DataWarning, match=re.escape('If after, write "y ~ 1 | t | x"')):
        overall = sgr.analyze("y ~ 1 | t | x + age", data).overall
    plain = smf.ols("y ~ t + x + age", data).fit()
    assert overall["effect"] == pytest.approx(plain.params["t"], abs=plain.bse["t"])
    assert overall["upper"] - overall["effect"] == pytest.approx(1.965 * overall["std_err"], 0.01)
    with pytest.warns(sgr.DataWarning, match="cannot tell"):
        assert "cannot tell" in " ".join(sgr.subgroup_table("y ~ 1 | t | age", data).notes)


def test_beside_proven_follow_up_the_overall_effect_does_without_the_whole_dot():
    data = DATA.assign(y=END, copy=2 * END, pulse=4 * DATA["t"] + np.sin(np.arange(N)) * 4)
    with pytest.warns(sgr.DataWarning):
        report = sgr.analyze("y ~ 1 | t | .", data)
    assert report.left_out.index.tolist() == ["copy"]
    assert report.overall["effect"] == pytest.approx(smf.ols("y ~ t", data).fit().params["t"])


def test_a_later_time_in_the_first_part_stays_and_both_effects_are_given():
    data = DATA.assign(**SURVIVAL, q=np.minimum(DAYS, RELAPSE))
    with pytest.warns(sgr.DataWarning, match="'q' follow the outcome") as caught:
        sgr.analyze("Surv(y, died) ~ q | t | age", data)
    text = str(caught[0].message)
    assert 'write "Surv(y, died) ~ 1 | t | age"' in text
    plain = smf.phreg("y ~ t", data, status=1 * DIED).fit().params[0]
    assert float(re.findall(r"([\d.]+) \(", text)[1]) == pytest.approx(np.exp(plain), abs=0.02)


@pytest.mark.parametrize("design", ["plain", "strata", "clusters", "visits", "three arms", "dose"])
def test_balance_is_judged_among_all_who_were_randomised(design):
    generator = np.random.default_rng(5)
    n = 1200
    data = pd.DataFrame({"id": np.arange(n), "base": generator.normal(size=n)})
    data = data.assign(x=generator.normal(size=n), t=data["id"] // 4 % 2, site=data["id"] % 3)
    data["y"] = data["base"] + generator.normal(size=n)
    leaves = generator.random(n) < data["t"] * expit(3 * data["base"])
    options = {"strata": {"strata": "site"}, "clusters": {"cluster": data["id"] // 4}}.get(
        design, {}
    )
    if design == "three arms":
        data["t"] = np.where(data["t"], np.where(data["site"], "high", "low"), "placebo")
    if design == "dose":
        data["t"] = data["t"] * generator.uniform(1, 2, n)
    data["y"] = data["y"].mask(leaves)
    if design == "visits":
        data = pd.concat([data, data.assign(y=data["y"] + generator.normal(size=n))])
        options = {"groups": "id"}
    request, found = taken_in("y ~ 1 | t | base + x", data, **options)
    assert not found.undecided
    assert any("alike in 'base'" in note.text for note in request.notes)
    if design == "plain":
        assert taken_in("y ~ 1 | t | base + x", data.dropna())[1].undecided == ["base"]


def test_a_change_of_allocation_is_in_doubt_until_it_is_a_stratum():
    generator = np.random.default_rng(6)
    period = np.arange(600) // 300
    data = pd.DataFrame({"period": period, "x": generator.normal(size=600)})
    data = data.assign(
        t=1 * (np.arange(600) % 4 < 2 + period), y=period + generator.normal(size=600)
    )
    request, found = taken_in("y ~ 1 | t | .", data)
    assert not request.left_out and found.undecided == ["period"]
    assert not taken_in("y ~ 1 | t | .", data, strata="period")[1].undecided


@pytest.mark.parametrize("noise", [1.5, 0.3])
@pytest.mark.parametrize(
    "formula", ["y ~ 1 | t | .", "y ~ start | t | age", "I(y > 80) ~ 1 | t | ."]
)
def test_a_steady_baseline_stays(formula, noise):
    error = np.random.default_rng(1).normal(0, noise, N)
    data = DATA.assign(y=(DATA["start"] - DATA["t"] + error).round(1))
    assert data.corr().loc["y", "start"] > 0.99
    request, found = taken_in(formula, data)
    assert "start" in found.trial_data.design.encoder.baseline_variables
    assert not found.undecided and not any(note.warning for note in request.notes)


def test_no_column_goes_for_its_place_and_their_order_changes_nothing():
    copies = {f"c{j}": (j + 1) * END for j in range(12)}
    data = pd.DataFrame(copies).assign(y=END, **DATA)
    with pytest.warns(sgr.DataWarning):
        first, second = (sgr.analyze("y ~ 1 | t | .", each) for each in (data, data.iloc[:, ::-1]))
    assert set(first.left_out.index) == set(copies)
    assert str(first) == str(second) and first.predict().equals(second.predict())


def test_the_digitalis_trial_loses_its_follow_up_and_no_baseline_column_wherever_that_stands():
    data = sgr.read(outside_data("dig.csv.gz"))
    names = data.columns.tolist()
    baseline = names[names.index("AGE") : names.index("CVD")]
    data = data[[name for name in names if name not in baseline] + baseline]
    found = taken_in("Surv(DEATHDAY, DEATH) ~ 1 | TRTMT | .", data)[1]
    assert set(found.trial_data.names) == set(baseline) and not found.undecided


@pytest.mark.parametrize(
    ("name", "formula", "effect", "error"),
    [
        ("ovarian", "Surv(OS, SurvInd) ~ 1 | Treat | .", -0.1645, 0.0650),
        ("adtte", "Surv(AVAL, censored=CNSR) ~ 1 | TRTP | .", 1.5934, 0.2383),
    ],
)
def test_public_trials_as_they_come(name, formula, effect, error):
    report = sgr.analyze(formula, sgr.read(outside_data(f"{name}.csv.gz")))
    assert np.ravel(report.overall["effect"])[0] == pytest.approx(effect, abs=1.5 * error)
