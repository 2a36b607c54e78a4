"""analyze: verdicts, estimates, designs and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from trials import FAMILIES, outcome_of, visit_trial

import subgroupreg as sgr

FORMULA = "y ~ 1 | arm | ."
SHAPES = {
    "none": lambda d: 0.5 + 0 * d["a"],
    "subgroups": lambda d: 2.0 * (d["b"] > 0.5),
    "graded": lambda d: 0.9 * d["b"],
    "unexplained": lambda d: 5.0 * (d.index % 5 < 2),
}


def table(shape="subgroups", family="gaussian", n=500, seed=0):
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(generator.standard_normal((n, 3)), columns=list("abc"))
    data["sex"] = generator.choice(["f", "m"], n)
    treated = generator.integers(2, size=n)
    data["arm"] = np.where(treated, "drug", "placebo")
    effect = np.asarray(SHAPES.get(shape, shape)(data))
    return data.assign(
        **outcome_of(family, 0.5 * data["a"].to_numpy() + treated * effect, generator)
    ), effect


DATA, EFFECT = table()


@pytest.fixture(scope="module")
def report():
    return sgr.analyze(FORMULA, DATA)


@pytest.mark.parametrize("verdict", SHAPES)
def test_each_verdict(verdict):
    data, effect = table(verdict)
    found = sgr.analyze(FORMULA, data)
    assert found.verdict == verdict
    assert (found.pvalue > 0.05) == (verdict == "none")
    assert found.fit.k == 1 + (verdict != "none")
    assert found.overall["lower"] < effect.mean() < found.overall["upper"]
    if verdict in ("none", "unexplained"):
        assert (len(found.groups), found.rule, set(found.labels)) == (1, "all patients", {1})
        assert found.predict().std() < 0.1 * data["y"].std()
    else:
        assert found.modifiers.index[0] == "b"
        assert found.modifiers["pvalue"].drop("b").min() > 0.05
        assert np.sqrt(np.mean((found.predict() - effect) ** 2)) < 0.3
    assert ("could still have" in " ".join(str(found).split())) == (verdict == "none")


def test_a_plain_split_is_that_of_least_squares(report):
    rule = report.groups.loc[2, "rule"]
    assert report.labels.eq(2).equals(DATA.eval(rule).rename("group"))
    assert float(rule.removeprefix("b > ")) == pytest.approx(0.5, abs=0.1)
    for group, row in report.groups.iterrows():
        own = DATA[report.labels == group]
        plain = smf.ols("y ~ a + I(1 * (arm == 'drug'))", own).fit(cov_type="HC1")
        assert (row["n"], row["n_treated"]) == (len(own), own["arm"].eq("drug").sum())
        assert row["raw"] == pytest.approx(plain.params.iloc[2], abs=0.08)
        assert row["raw_upper"] - row["raw_lower"] == pytest.approx(
            3.92 * plain.bse.iloc[2], rel=0.1
        )


def test_the_table_by_covariate(report):
    by = report.by_covariate
    assert (by["n"].groupby("covariate").sum() == len(DATA)).all()
    women = DATA[DATA["sex"] == "f"]
    plain = smf.ols("y ~ a + I(b > 0.5) + I(1 * (arm == 'drug'))", women).fit()
    assert by.loc[("sex", "f"), "effect"] == pytest.approx(plain.params.iloc[3], abs=0.05)
    assert by.loc[("sex", "f"), "shrunken"] == pytest.approx(report.predict(women).mean(), abs=1e-4)
    assert by["shrunken"].between(by["shrunken_lower"], by["shrunken_upper"]).all()


def test_a_marginal_finding_is_shrunken():
    found = (
        sgr.analyze(FORMULA, table(lambda d: 0.55 * (d["sex"] == "f"), seed=s)[0]) for s in range(9)
    )
    weak = next(each for each in found if each.verdict == "subgroups" and each.pvalue > 0.004)
    raw = weak.by_covariate.xs("sex")["effect"]
    assert 0 < np.ptp(weak.groups["effect"].to_numpy()) < 0.95 * np.ptp(raw.to_numpy())


def test_order_and_units_do_not_matter(report):
    other = DATA.sample(frac=1, random_state=1).assign(
        y=lambda d: 1e6 * d["y"] + 1e7, b=lambda d: 100 * d["b"]
    )
    again = sgr.analyze(FORMULA, other)
    pd.testing.assert_frame_equal(again.modifiers, report.modifiers, atol=1e-3)
    np.testing.assert_allclose(again.predict().sort_index() / 1e6, report.predict(), atol=1e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family(family, tmp_path):
    data, effect = table(family=family, n=900)
    left = "Surv(y, died)" if family == "survival" else "y"
    options = {"family": family} if family in ("t", "poisson", "negbin") else {}
    sgr.analyze(f"{left} ~ 1 | arm | .", data, **options).save(tmp_path / "f")
    found = sgr.load(tmp_path / "f")
    assert (found.family, len(found.groups), found.modifiers.index[0]) == (family, 2, "b")
    assert (
        np.sqrt(np.mean((found.predict(data[["a", "b", "c", "sex"]]) - effect) ** 2))
        < 0.8 * effect.std()
    )
    difference = found.predict(data, "difference")
    assert np.corrcoef(difference, effect)[0, 1] * (-1 if family == "survival" else 1) > 0.6
    if family == "binomial":
        risks = data.groupby("arm")["y"].mean()
        assert difference.mean() == pytest.approx(risks["drug"] - risks["placebo"], abs=0.02)


def test_the_overall_ratio_is_that_of_a_glm():
    data = table("none", "binomial", 900)[0]
    found = sgr.analyze("y ~ a | arm | b + c + sex", data).overall
    plain = smf.glm("y ~ a + I(1 * (arm == 'drug'))", data, family=sm.families.Binomial()).fit()
    assert found["effect"] == pytest.approx(plain.params.iloc[2], abs=0.02)
    assert found["std_err"] == pytest.approx(plain.bse.iloc[2], rel=0.03)


def test_several_arms_and_a_dose():
    arm = np.array(["placebo", "low", "high"])[DATA.index % 3]
    noise = np.random.default_rng(1).standard_normal(len(DATA))
    data = DATA.assign(arm=arm, y=noise + (arm == "high") * EFFECT - (arm == "low"))
    found = sgr.analyze(FORMULA, data)
    cells = data.groupby([found.labels, "arm"])["y"].mean().unstack()
    plain = cells[["high", "low"]].sub(cells["placebo"], axis=0)
    np.testing.assert_allclose(found.groups["raw"].unstack(), plain, atol=0.1)
    assert np.corrcoef(found.predict()["high"], EFFECT)[0, 1] > 0.9
    assert "high" in found.to_html()
    dose = 10 * (DATA.index % 4)
    found = sgr.analyze(FORMULA, DATA.assign(arm=dose, y=noise + dose * EFFECT / 20))
    np.testing.assert_allclose(found.groups["effect"], [0, 0.1], atol=0.02)


def test_clusters_widen_the_intervals_and_strata_remove_confounding():
    site = DATA.index % 40
    generator = np.random.default_rng(2)
    data = DATA.assign(site=site, arm=site % 2, y=generator.normal(size=40)[site] + DATA["c"])
    found = sgr.analyze("y ~ 1 | arm | a + b", data, cluster="site")
    plain = smf.ols("y ~ arm", data).fit(cov_type="cluster", cov_kwds={"groups": site})
    assert found.overall["std_err"] == pytest.approx(plain.bse["arm"], rel=0.06)
    treated = 1 * (generator.random(len(DATA)) < np.where(DATA["sex"] == "f", 0.8, 0.2))
    data = DATA.assign(arm=treated, y=3 * (DATA["sex"] == "f") + treated + DATA["c"])
    found = sgr.analyze("y ~ 1 | arm | a + b", data, strata="sex")
    plain = smf.ols("y ~ arm + sex", data).fit()
    assert found.overall["effect"] == pytest.approx(plain.params["arm"], abs=0.02)


def test_repeated_visits_go_by_patient():
    data = visit_trial(patients=200).assign(pulse=lambda d: d["month"] ** 2)
    found = sgr.analyze("y ~ month | t + t:month | .", data, groups="id", re_formula="month")
    assert found.left_out["pulse"] == "changes between visits"
    assert found.labels.index.tolist() == list(range(100, 300))
    assert found.groups["n"].sum() == 200
    assert found.groups["effect"].diff().iloc[1] > 1.5


def test_a_difference_that_is_only_one_of_scale():
    notes = []
    for seed in range(3):
        data = table("none", n=2000, seed=seed)[0]
        found = sgr.analyze(FORMULA, data.assign(y=np.exp(0.4 * data["y"] + 0.4 * data["a"])))
        assert found.verdict != "none"
        notes.append(found.notes[0])
    # The check on that scale is itself a test at 5%.
    assert sum("goes away as a ratio" in note for note in notes) >= 2


def test_the_dot_says_what_it_left_out():
    rows = np.arange(len(DATA))
    data = DATA.assign(
        subject=rows + 1000,
        code=[f"P{i}" for i in rows],
        remark=[f"seen on day {i}" for i in rows],
        day=pd.date_range("2020", periods=len(rows)),
        entered=[f"2020-03-{1 + i % 28}" for i in rows],
        country="DK",
        empty=np.nan,
        tablets=DATA["arm"].eq("drug") * 2,
        **{"gaps & all": DATA["c"].mask(rows % 5 == 0)},
    )
    with pytest.warns(sgr.DataWarning, match="'tablets': it gives the arm away"):
        found = sgr.analyze("y ~ a | arm | . - c", data)
    assert found.left_out.to_dict() == {
        "a": "adjusted for", "subject": "identifier", "code": "identifier", "remark": "free text",
        "day": "date", "entered": "date", "country": "constant", "empty": "mostly missing",
        "tablets": "gives the arm away",
    }  # fmt: skip
    assert set(found.modifiers.index) == {"b", "sex", "gaps & all"}
    assert found.by_covariate.loc[("gaps & all", "(missing)"), "n"] == 100
    pd.testing.assert_series_equal(found.predict(data[:5]), found.predict()[:5], rtol=0, atol=1e-12)


def test_the_mixture_is_made_from_the_data_as_they_were():
    data = DATA.assign(w=1.0 + DATA.index % 3, secret="Ann Lee")
    weights = data["w"].copy()
    formula = "y ~ I(a**2) | arm | b + c"
    later = sgr.analyze(formula, data, weights=weights, strata="sex")
    at_once = sgr.analyze(formula, dict(data.items()), weights=weights, strata="sex").fit
    data[["y", "b"]] = 0.0
    weights[:] = 1.0

    def I(values):  # noqa: E743
        raise AssertionError("The formula's names are those of the first call.")

    assert b"Ann Lee" not in pickle.dumps(later)
    pd.testing.assert_series_equal(later.fit.params, at_once.params)


def test_a_candidate_from_after_treatment_warns():
    with pytest.warns(sgr.DataWarning, match="'c'. The numbers cannot tell"):
        sgr.analyze(FORMULA, DATA.assign(c=DATA["c"] + DATA["arm"].eq("drug")))


@pytest.mark.parametrize(
    ("formula", "rows", "options", "message"),
    [
        ("y ~ a | arm", 500, {}, "needs candidate modifiers"),
        ("y ~ a | arm * b | c", 500, {}, "treatment alone"),
        ("y ~ a | arm | . - d", 500, {}, "no column 'd'"),
        ("y ~ a | arm | bs(b, df=4)", 500, {}, "several columns"),
        ("y ~ a + b + c + sex | arm | .", 500, {}, "No usable candidate"),
        (FORMULA, 20, {}, "too few"),
        (FORMULA, 200_001, {}, "past the limit"),
        (FORMULA, 500, {"alpha": 1e-6}, "alpha"),
        (FORMULA, 500, {"k": 2}, "'k'"),
    ],
)
def test_refusals(formula, rows, options, message):
    with pytest.raises(sgr.InputError, match=message):
        sgr.analyze(formula, DATA.iloc[np.arange(rows) % 500], **options)


def test_a_coin_flip_arm_is_seldom_a_finding():
    controls = sgr.datasets.load_opt().query("treat == 0")
    coins = np.random.default_rng(0).integers(2, size=(20, len(controls)))
    formula = "pd_final ~ 1 | coin | pd_base + bop_base + age"
    pvalues = np.array([sgr.analyze(formula, controls.assign(coin=coin)).pvalue for coin in coins])
    assert (pvalues <= 0.05).sum() <= 3
    assert 0.3 < pvalues.mean() < 0.7


def test_a_wild_outcome_warns_and_t_errors_withstand_it(report):
    data = DATA.assign(y=DATA["y"].mask(DATA.index == 1, 1e4))
    with pytest.warns(sgr.DataWarning, match='family="t"'):
        sgr.analyze(FORMULA, data)
    robust = sgr.analyze(FORMULA, data, family="t")
    np.testing.assert_allclose(robust.groups["effect"], report.groups["effect"], atol=0.1)


def test_a_transformed_candidate_keeps_the_units_of_the_data():
    found = sgr.analyze("y ~ 1 | arm | np.exp(b) + I(a > 0)", DATA)
    assert found.modifiers.index.tolist() == ["b", "I(a > 0)"]
    pd.testing.assert_series_equal(found.predict(DATA[:3]), found.predict()[:3], rtol=0, atol=1e-12)


def test_the_dot_judges_a_column_on_the_analysed_rows():
    lost = DATA.index < 30
    data = DATA.assign(y=DATA["y"].mask(lost), status=np.where(lost, "withdrew", "completed"))
    assert sgr.analyze(FORMULA, data).left_out.to_dict() == {"status": "constant"}


def test_a_groups_interval_holds_its_patients_mean_where_few_of_them_have_the_events():
    generator = np.random.default_rng(0)
    x = generator.uniform(-2, 2, 4000)
    t = generator.integers(2, size=4000)
    data = pd.DataFrame({"x": x, "t": t, "y": generator.poisson(np.exp(1.2 * x + 0.4 * x * t))})
    report = sgr.analyze("y ~ x | t | x", data, family="poisson")
    low = report.groups.loc[1]
    truth = np.mean(0.4 * x[report.labels == 1])
    pooled = smf.poisson("y ~ x + t", data[report.labels == 1]).fit(disp=0).conf_int().loc["t"]
    assert low["lower"] < truth < low["upper"]
    # The group's own ratio leans to its patients with events, whose effect is nearer zero.
    assert low["effect"] < low["raw"] == pytest.approx(pooled.mean(), abs=0.02)
