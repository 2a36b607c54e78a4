"""Margins, shares of the effect, crossed and ordered levels, panels, and chosen columns."""

import re

import audit_plans
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import subgroupreg as sgr
from subgroupreg.analysis.table.criteria import regional_criteria
from subgroupreg.design.guesses.order import natural_order


def simulated(patients=360):
    generator = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "dose": np.resize(["placebo", "low", "high"], patients),
            "sex": generator.choice(["F", "M"], patients),
            "age": generator.choice(["<65", "65-80", ">80"], patients),
            "site": generator.choice(["1", "2", "10"], patients),
        }
    )
    data["t"] = 1 * (data["dose"] != "placebo")
    effect = 0.5 * data["t"] + 1.5 * ((data["dose"] == "high") & (data["sex"] == "M"))
    data["y"] = effect + generator.normal(size=patients)
    return data.assign(event=1 * (data["y"] > 1))


DATA = simulated()


def plain(formula, data=DATA, **options):
    return sgr.subgroup_table(formula, data, shrinkage=False, **options)


def test_a_margin_lies_on_the_side_of_harm():
    table = plain("event ~ 1 | t | sex + age", measure="RR", margin=5)
    assert table.table["noninferior"].equals(table.table["upper"] < np.log(5))
    assert table.table["noninferior"].nunique() == 2
    lines = table.plot().axes[0].lines
    assert [line.get_xdata()[0] for line in lines if line.get_linestyle() == "--"] == [
        pytest.approx(5)
    ]
    assert 'class="margin"' in table.to_html()
    plt.close("all")
    data = DATA[DATA["dose"] != "high"]
    for better, margin in ((True, 0.05), (None, -0.05), (False, 0.3)):
        rows = plain(
            "event ~ 1 | t | age", data, measure="RD", margin=margin, higher_is_better=better
        ).table
        expected = rows["upper"] < 0.3 if better is False else rows["lower"] > -0.05
        assert rows["noninferior"].equals(expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"measure": "RD", "margin": 0.1}, "higher_is_better="),
        ({"measure": "RD", "margin": 10, "higher_is_better": True}, "a share"),
        ({"margin": 1.3, "higher_is_better": True}, "side of benefit"),
        ({"margin": -1}, "above or below 1"),
    ],
)
def test_an_unclear_margin_is_refused(options, cause):
    with pytest.raises(sgr.OptionError, match=cause):
        plain("event ~ 1 | t | sex", **options)


def test_the_chances_of_failing_by_luck_are_those_of_a_simulation():
    shares = np.array([0.2, 0.8])
    errors = 0.35 / np.sqrt(shares)
    rows = pd.DataFrame({"effect": [-0.3, -1.175], "std_err": errors})
    found = regional_criteria(rows, pd.Series({"effect": -1.0, "std_err": 0.35}))
    effects = np.random.default_rng(0).normal(-1, errors, (400_000, 2))
    under_half = (effects > 0.5 * (effects @ shares)[:, None]).mean(axis=0)
    np.testing.assert_allclose(found["under_half"], under_half, atol=0.002)
    np.testing.assert_allclose(found["reversed"], (effects > 0).mean(axis=0), atol=0.002)


def test_the_headline_starts_from_the_observed_shares():
    table = plain("y ~ 1 | t | sex")
    np.testing.assert_allclose(
        table.table["retained"], table.table["effect"] / table.overall["effect"]
    )
    kept = (table.table["retained"] >= 0.5).sum()
    assert f"own estimates, {kept} of 2 subgroups keep half" in " ".join(str(table).split())
    assert "Regional criteria" in table.to_html()


def test_crossed_subgroups_have_a_row_for_each_cell():
    data = DATA.assign(sex=DATA["sex"].mask(DATA.index < 12))
    table = sgr.subgroup_table("y ~ 1 | t | sex + sex:age", data)
    cells = [f"{sex}, {age}" for sex in "FM" for age in ("<65", "65-80", ">80")]
    assert table.table.loc["sex:age"].index.tolist() == [*cells, "(missing)"]
    assert table.interactions.index.tolist() == ["sex", "sex:age"]
    known = data.dropna().assign(cell=lambda d: d["sex"] + d["age"])
    test = smf.ols("y ~ t * cell", known).fit().compare_f_test(smf.ols("y ~ t + cell", known).fit())
    assert table.interactions.loc["sex:age", "pvalue"] == pytest.approx(test[1])


def test_each_dose_has_a_test_and_a_panel():
    table = plain("y ~ 1 | dose | sex")
    fit = smf.ols("y ~ C(dose, Treatment('placebo')) * sex", DATA).fit()
    found = table.interactions.loc["sex", ["pvalue[high]", "pvalue[low]"]]
    np.testing.assert_allclose(found, fit.pvalues.iloc[-2:])
    assert len(table.plot().axes) == table.to_html().count('<table class="forest">') == 2
    planned = plain("y ~ 1 | dose | sex", measure="MD")
    low = planned.table.xs("low", level="arm")
    z = low["effect"].diff().iloc[1] / np.hypot(*low["std_err"])
    tests = planned.interactions.loc["sex"]
    assert tests["pvalue[low]"] == pytest.approx(2 * stats.norm.sf(abs(z)))
    assert tests["pvalue"] == 2 * tests["pvalue[high]"]
    plt.close("all")


@pytest.mark.parametrize(
    "labels",
    [
        ["<65", "65-80", ">80"],
        ["Age under 65", "Age 65 to 74", "Age 75+", "Unknown"],
        ["<=5", ">5"],
        ["(-inf, 48]", "(48, 65]", "(65, 100]"],
        ["Site 2", "Site 10"],
        ["6 months", "2 years"],
        ["Asian", "Black", "White"],
    ],
)
def test_levels_come_in_their_natural_order(labels):
    as_text = sorted(labels)
    assert [as_text[j] for j in natural_order(as_text)] == labels


def test_codes_as_text_are_levels_and_a_chosen_order_stays():
    data = DATA.assign(age=pd.Categorical(DATA["age"], [">80", "65-80", "<65"]))
    for third in ("site + age", "."):
        rows = plain(f"y ~ 1 | t | {third}", data[["y", "t", "site", "age"]]).table
        assert rows.loc["site"].index.tolist() == ["1", "2", "10"]
        assert rows.loc["age"].index.tolist() == [">80", "65-80", "<65"]


def test_the_plain_table_is_the_full_one_without_its_shrinkage(tmp_path):
    options = {"measure": "RD", "margin": -0.1}
    table = plain("event ~ 1 | t | sex + age", **options)
    full = sgr.subgroup_table("event ~ 1 | t | sex + age", DATA, **options)
    pd.testing.assert_frame_equal(table.table, full.table.filter(regex="^(?!shrunken)"))
    assert table.interactions.equals(full.interactions[["pvalue"]])
    usual = plain("y ~ 1 | t | sex + age")
    assert usual.pvalue == 2 * usual.interactions["pvalue"].min()
    assert "hrunken" not in table.to_html().split("</style>")[1] + table.to_latex() + str(table)
    with pytest.raises(sgr.OptionError, match="retained"):
        table.consistency()
    for each in (table, full):
        each.save(tmp_path / "table.sgr")
        assert sgr.load(tmp_path / "table.sgr").to_html() == each.to_html()


def test_the_writers_show_the_chosen_columns_in_order(tmp_path):
    docx = pytest.importorskip("docx")
    table = plain("event ~ 1 | t | sex", measure="RD")
    columns = ["percent_control", "pvalue", "retained", "effect"]
    row = table.table.loc["sex", "F"]
    events, n = int(row["events_control"]), int(row["n_control"])
    interval = "{:.1f} ({:.1f} to {:.1f})".format(*100 * row[["effect", "lower", "upper"]])
    cells = [f"{events}/{n} ({100 * events / n:.1f})", f"{row['retained']:.2f}", interval]
    in_order = ".*".join(map(re.escape, cells))
    table.to_docx(tmp_path / "a.docx", columns=columns)
    rows = [r for each in docx.Document(tmp_path / "a.docx").tables for r in each.rows]
    word = " ".join(cell.text for r in rows for cell in r.cells)
    drawn = " ".join(text.get_text() for text in table.plot(columns=columns).axes[0].texts)
    plt.close("all")
    for text in (table.to_html(columns=columns), table.to_latex(columns=columns), word, drawn):
        assert re.search(in_order, text, re.DOTALL)
    with pytest.raises(sgr.OptionError, match=r"'shrunken', but this table has 'n', 'effect'"):
        table.plot(columns=["shrunken"])


def test_each_subgroup_has_its_survival_curves():
    data = sgr.datasets.load_gbsg()
    page = plain("Surv(rfstime, status) ~ age | hormon | meno", data).to_html()
    assert "meno: 0" in page.split("Kaplan-Meier curves")[1]
    assert "2018 (1918 to NR)" in page
    assert "ties) on the arm and age" in page


@pytest.mark.parametrize(("seed", "name"), list(enumerate(audit_plans.PLANS)))
def test_any_plan_gets_sound_limits_in_any_order(seed, name):
    """A slice of benchmarks/audit_plans.py."""
    trial = audit_plans.trial_for(name, seed, patients=160)
    rows = audit_plans.tabulated(name, trial, shrinkage=True).table
    for column, prefix in (("effect", ""), ("shrunken", "shrunken_")):
        lower, value, upper = (
            rows[[f"{prefix}lower", column, f"{prefix}upper"]].dropna().to_numpy().T
        )
        assert len(value) > 0.6 * len(rows) and (lower < value).all() and (value < upper).all()
    assert ((rows["shrunken"] - rows["effect"]).abs() / rows["std_err"]).median() < 1.5
    shuffled = trial.data.sample(frac=1, random_state=0)
    again = audit_plans.tabulated(name, trial, False, shuffled).table
    pd.testing.assert_frame_equal(again, rows[again.columns])
