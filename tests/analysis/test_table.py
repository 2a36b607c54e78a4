"""subgroup_table against statsmodels, and its writers."""

import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sandwiches import cr2_estimate
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.miscmodels.ordinal_model import OrderedModel
from trials import family_trial

import subgroupreg as sgr

LABEL = "A <b>long</b> label with 50% & $x_1$ \\input{no}, which goes on and on"


def trial(family):
    data = family_trial(family, 500, effects=(-0.3, 0.8))
    data["y"] = data["y"].round(1) + 0.1 if family == "survival" else data["y"]
    return data.assign(site=np.tile(["a", "b", "c", "c", None], 100), high=1 * (data["m"] >= 0))


def by_hand(family, right, data, **options):
    """The last term's coefficient, error and p-value."""
    if family == "survival":
        fit = smf.phreg(f"y ~ {right}", data, status=1 * data["died"], ties="efron").fit()
        return fit.params[-1], fit.bse[-1], fit.pvalues[-1]
    if family == "ordinal":
        fit = OrderedModel.from_formula(f"y ~ 0 + {right}", data, distr="logit").fit(
            method="newton", disp=0
        )
    else:
        models = {
            "gaussian": smf.ols,
            "binomial": smf.logit,
            "poisson": smf.poisson,
            "negbin": smf.negativebinomial,
        }
        options |= {"disp": 0, "gtol": 1e-8, "maxiter": 200} if family == "negbin" else {"disp": 0}
        fit = models[family](f"y ~ {right}", data).fit(**options)
    name = right.split(" + ")[-1]
    return fit.params[name], fit.bse[name], fit.pvalues[name]


@pytest.mark.parametrize(
    "family", ["gaussian", "binomial", "poisson", "negbin", "ordinal", "survival"]
)
def test_plain_columns_are_those_of_statsmodels(family):
    data = trial(family)
    options = {} if family == "survival" else {"family": family}
    left = "Surv(y, died)" if family == "survival" else "y"
    found = sgr.subgroup_table(f"{left} ~ age | t | m + site", data, cuts={"m": [0]}, **options)
    sets = {
        ("m", "< 0"): data["m"] < 0,
        ("site", "c"): data["site"] == "c",
        ("site", "(missing)"): data["site"].isna(),
    }
    for key, rows in sets.items():
        row = found.table.loc[key]
        own = data[rows]
        np.testing.assert_allclose(
            row[["effect", "std_err"]], by_hand(family, "age + t", own)[:2], atol=1e-4
        )
        assert row["n_treated"] == own["t"].sum()
        if family == "survival":
            treated = own[own["t"] == 1]
            assert row["median_treated"] == SurvfuncRight(
                treated["y"], 1 * treated["died"]
            ).quantile(0.5)
            assert row["events_treated"] == treated["died"].sum()
    wanted = by_hand(family, "age + high + t + high:t", data)[2]
    assert found.interactions.loc["m", "pvalue"] == pytest.approx(wanted, rel=5e-3)
    assert found.interactions.loc["m", "adjusted"] == found.pvalue
    assert found.interactions["adjusted"].idxmin() == "m"


def test_clusters_and_risk_differences():
    data = trial("binomial").assign(ward=np.arange(500) % 25)
    found = sgr.subgroup_table("y ~ 1 | t | high", data, cluster="ward")
    own = data[data["high"] == 1]
    row = found.table.loc["high", "1"]
    fit = smf.glm("y ~ t", own, family=sm.families.Binomial()).fit(tol=1e-12)
    wanted = cr2_estimate(fit, 0.05, own["ward"])
    np.testing.assert_allclose(row[["effect", "std_err", "lower", "upper"]], wanted, atol=1e-6)
    row = sgr.subgroup_table("y ~ 1 | t | high", data).table.loc["high", "1"]
    risks = own.groupby("t")["y"]
    assert row["difference"] == pytest.approx(risks.mean().diff()[1])
    assert row["difference_upper"] - row["difference"] == pytest.approx(
        1.97 * np.hypot(*risks.sem()), rel=0.01
    )


@pytest.fixture(scope="module")
def table():
    data = family_trial("binomial", 900, effects=(1, 1)).assign(rare=np.arange(900) < 24)
    data["y"] *= ~(data["rare"] & (data["t"] == 1))
    data["t"] = np.where(
        data["t"], "A drug with a long name 200 mg twice daily", "Matching placebo"
    )
    return sgr.subgroup_table(
        "y ~ 1 | t | age + m + rare", data, cuts={"age": [-1, 1]}, variable_labels={"m": LABEL}
    )


def test_levels_notes_and_a_row_without_events(table):
    assert table.table.loc["age"].index.tolist() == ["< -1", ">= -1, < 1", ">= 1"]
    assert table.table.loc["m", "n"].tolist() == [450, 450] and any(
        "'m' was cut at its median" in n for n in table.notes
    )
    row = table.table.loc["rare", "True"]
    assert row["events_treated"] == 0 and row["lower"] == -np.inf and row["upper"] < 0
    assert (table.interactions["adjusted"] >= table.interactions["pvalue"].fillna(0)).all()
    with pytest.raises(sgr.OptionError, match="No patient has age"):
        sgr.subgroup_table("y ~ 1 | t | age", trial("gaussian"), cuts={"age": [65]})


def test_consistency_and_the_opening_sentence():
    data = trial("gaussian").assign(y=lambda d: d["y"] + d["t"] * (2 - 1.5 * (d["site"] == "a")))
    found = sgr.subgroup_table("y ~ age | t | site", data)
    kept = found.consistency()["site"]
    assert kept["a"] < 0.5 and kept["c"] > 0.99 and found.consistency(-1).min() > 0.99
    assert " ".join(str(found).split()).startswith(
        "The effect of t on y is not consistent: it differs by site"
    )
    assert "does not prove it consistent" in " ".join(
        str(sgr.subgroup_table("y ~ 1 | t | age", data)).split()
    )


def test_the_tables_test_is_bonferronis_for_independent_covariates():
    generator = np.random.default_rng(1)
    data = pd.DataFrame(generator.integers(2, size=(1500, 7)), columns=list("abcdeft"))
    data["y"] = generator.normal(size=1500) + 0.2 * data["t"] * data["a"]
    found = sgr.subgroup_table("y ~ 1 | t | .", data).interactions
    np.testing.assert_allclose(found["adjusted"], stats.beta.cdf(found["pvalue"], 1, 6), atol=0.04)


def test_no_texts_of_the_plot_collide(table):
    figure = table.plot()
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts if text.get_text()]
    assert all(box.padded(-1).count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    plt.close("all")


def test_labels_stay_text_in_every_writer_and_a_saved_table_opens(table, tmp_path):
    docx = pytest.importorskip("docx")
    table.to_docx(tmp_path / "a.docx")
    file = docx.Document(str(tmp_path / "a.docx"))
    assert LABEL in [row.cells[0].text.strip() for row in file.tables[2].rows]
    assert len(file.inline_shapes) == 1 + (table.family == "survival")
    assert "<b>" not in table.to_html() and "&lt;b&gt;long" in table.to_html()
    assert r"50\% \& \$x\_1\$ \textbackslash{}input" in table.to_latex()
    table.save(tmp_path / "f")
    again = sgr.load(tmp_path / "f")
    assert again.to_html() == table.to_html() and again.consistency().equals(table.consistency())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(table, tmp_path):
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{table.to_latex()}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert not re.findall("^!.*", done.stdout, re.MULTILINE) and done.returncode == 0


@pytest.mark.parametrize("adjusted", ["1", "risk"])
@pytest.mark.parametrize("family", ["binomial", "ordinal", "survival", "poisson"])
def test_shrunken_ratios_estimate_what_the_plain_ones_do(family, adjusted):
    """Like patients have a log ratio of -1 or -0.4, which a strong prognosis does not leave."""
    generator = np.random.default_rng(5)
    n = 6000
    data = pd.DataFrame(generator.integers(2, size=(n, 2)), columns=["risk", "marked"])
    # Each patient stands in both arms, so that chance cannot unbalance them.
    data = pd.concat([data[: n // 2].assign(t=t) for t in (0, 1)], ignore_index=True)
    strength = 2 if family == "survival" else 3
    effect = -1 + 0.6 * data["marked"] * (data["risk"] if adjusted == "1" else 1)
    linear = strength * (data["risk"] - 0.5) + data["t"] * effect
    time = generator.exponential(np.exp(-linear))
    latent = generator.logistic(linear)
    outcomes = {
        "binomial": 1 * (latent > 0),
        "ordinal": np.digitize(latent, [-2, -0.5, 1]),
        "survival": np.minimum(time, 2),
        "poisson": generator.poisson(np.exp(linear)),
    }
    data = data.assign(y=outcomes[family], died=time < 2)
    left, options = ("Surv(y, died)", {}) if family == "survival" else ("y", {"family": family})
    found = sgr.subgroup_table(f"{left} ~ {adjusted} | t | marked + risk", data, **options)
    rows = found.table.loc["marked"]
    np.testing.assert_allclose(rows["shrunken"], rows["effect"], atol=0.09)
    assert found.overall["shrunken"] == pytest.approx(found.overall["effect"], abs=0.04)


def test_a_doses_shrunken_ratio_is_per_unit():
    generator = np.random.default_rng(6)
    n = 6000
    data = pd.DataFrame({"risk": np.arange(n) % 2, "mg": np.repeat(np.arange(30) * 2.5, n // 30)})
    data["y"] = 1 * (generator.logistic(3 * data["risk"] - 0.5 - 0.03 * data["mg"]) > 0)
    overall = sgr.subgroup_table("y ~ 1 | mg | risk", data).overall
    assert -0.023 < overall["shrunken"] == pytest.approx(overall["effect"], rel=0.05)


def test_a_plain_table_reports_only_the_filled_values_that_it_rests_on():
    generator = np.random.default_rng(0)
    data = pd.DataFrame(generator.standard_normal((80, 3)), columns=["y", "base", "bmi"])
    data = data.assign(t=np.arange(80) % 2)
    data.loc[:2, "base"] = data.loc[5:8, "bmi"] = np.nan
    notes = sgr.subgroup_table("y ~ base | t | bmi", data, shrinkage=False).notes
    assert "Missing values got a typical value and an indicator: base 3." in notes
    notes = sgr.subgroup_table("y ~ 1 | t | bmi", data, shrinkage=False).notes
    assert not any("typical value" in note for note in notes)
