"""Columns from after randomisation never reach the overall effect."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from trials import outside_data

import subgroupreg as sgr
from subgroupreg.analysis.intake import Request, take_in
from subgroupreg.analysis.options import TrialOptions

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


def screened(formula, data):
    return take_in(Request.checked(formula, 0.05, None), data, TrialOptions())[0]


@pytest.mark.parametrize(
    ("outcome", "later"),
    [
        (CHANGE, {"q": END}),
        ({"y": END}, {"q": (100 * (END / DATA["start"] - 1)).round(1)}),
        ({"y": END}, {"q": np.log(END)}),
        ({"y": END}, {"q": np.where(END > 76, "high", "low")}),
        ({"y": END}, {"q": END + GENERATOR.normal(0, 1, N) - 4 * DATA["t"]}),
        ({"y": END - DATA["start"] < -4}, {"q": END}),
        ({"y": DIED}, {"q": np.where(DIED, GENERATOR.choice(["heart", "other"], N), None)}),
        (SURVIVAL, {"q": np.round(DAYS / 7)}),
        (SURVIVAL, {"q": np.where(DIED, "Death", GENERATOR.choice(["Lost", "Ended"], N))}),
        (SURVIVAL, {"q": np.minimum(DAYS, RELAPSE) / 365.25, "r": (RELAPSE < DAYS) | DIED}),
        (SURVIVAL, {"q": DAYS * GENERATOR.uniform(0.1, 1, N)}),
    ],
)
def test_a_disguise_leaves_the_dot_and_is_refused_by_name(outcome, later):
    left = "Surv(y, died)" if "died" in outcome else "y"
    data = DATA.assign(**outcome, **later)
    request = screened(f"{left} ~ 1 | t | .", data)
    assert set(request.left_out) == set(later)
    assert all(any(repr(name) in n.text for n in request.notes if n.warning) for name in later)
    if request.left_out["q"] != "moves the effect":
        with pytest.raises(sgr.DataError, match=r"'q'.*Take it out"):
            screened(f"{left} ~ start | t | age + q", data)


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


def test_a_named_mediator_stays_with_a_warning():
    data = DATA.assign(y=END, q=END + GENERATOR.normal(0, 1, N) - 4 * DATA["t"])
    request = screened("y ~ 1 | t | age + q", data)
    assert not request.left_out
    assert any("part beyond chance" in note.text and "'q'" in note.text for note in request.notes)


def test_a_strong_baseline_stays():
    data = DATA.assign(y=DATA["start"] - DATA["t"] + np.random.default_rng(1).normal(0, 1.5, N))
    assert data.corr().loc["y", "start"] > 0.99
    request = screened("y ~ 1 | t | .", data)
    assert not request.left_out and not any(note.warning for note in request.notes)


def test_follow_up_all_through_a_table_is_refused():
    columns = {
        f"c{j}": (j + 1) * END if j % 2 == 0 else GENERATOR.normal(size=N) for j in range(22)
    }
    with pytest.raises(sgr.DataError, match=r"'c0', 'c2'.*list the columns"):
        screened("y ~ 1 | t | .", pd.DataFrame(columns).assign(t=DATA["t"], y=END))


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
