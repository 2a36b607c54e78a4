"""With one subgroup, the likelihood and the effects are those of statsmodels' OLS."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import zscore

import subgroupreg as sgr


def frame(seed=0, n=240):
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": generator.integers(30, 80, n),
            "wt": generator.uniform(50, 110, n),
            "site": generator.choice(list("abc"), n),
            "sex": generator.choice(list("fm"), n),
            "t": generator.integers(2, size=n),
            "arm": generator.choice(["high", "low", "placebo"], n),
            "mg": generator.choice([0.0, 10, 20, 40], n),
            "dose": generator.uniform(1, 9, n),
        }
    )
    cells = generator.standard_normal(6)[pd.factorize(data["site"] + data["sex"])[0]]
    signal = data["t"] * data["wt"] / 50 + np.sqrt(data["mg"]) + (data["arm"] == "low")
    return data.assign(y=cells + signal + np.log(data["dose"]) ** 2 + generator.standard_normal(n))


DATA = frame()
SHARED = [
    "1", "age + site", "0 + site", "0 + site:sex", "site*sex", "0 + site:sex + age", "site/age",
    "bs(age, df=4)", "np.log(wt) + I(age**2)", "C(site, Sum)*center(wt)", "(age + wt + sex)**2",
]  # fmt: skip
ARMS = ["arm", "C(arm)", "C(arm, Sum)", "C(arm, Helmert)", "C(arm, Treatment('placebo'))"]
# Each treatment's column, the active values and the control.
TREATMENTS = {
    **dict.fromkeys(["t", "C(t)", "center(t)", "I(t == 1)", "I(2 * t)"], ("t", [1], 0)),
    **dict.fromkeys(ARMS, ("arm", ["high", "low"], "placebo")),
    **dict.fromkeys(["dose", "center(dose)", "I(dose - 1)"], ("dose", [3.0], 2.0)),
}


def one(formula, data=DATA, **options):
    return sgr.fit(formula, data, k=1, variance="equal", **options)


def change(ols, data, column, value, control):
    return ols.predict(data.assign(**{column: value})) - ols.predict(
        data.assign(**{column: control})
    )


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.integers(0, 99),
    st.sampled_from(SHARED),
    st.sampled_from(list(TREATMENTS)),
    st.sampled_from(["{}", "{}*z", "{}*ward", "{}*standardize(z)*ward"]),
    st.booleans(),
)
def test_drawn_formulas_match_ols(seed, shared, treatment, pattern, as_category):
    data = frame(seed).assign(z=np.sin(np.arange(240)), ward=np.resize(["x", "y"], 240))
    varying = pattern.format(treatment)
    column, values, control = TREATMENTS[treatment]
    ols = smf.ols(f"y ~ {shared} + {pattern.format(column)}", data).fit()
    given = data.astype({"arm": "category", "site": "category"}) if as_category else data
    res = one(f"y ~ {shared} | {varying}", given)
    assert res.llf == pytest.approx(ols.llf, abs=1e-6)
    expected = np.column_stack([change(ols, data, column, value, control) for value in values])
    np.testing.assert_allclose(res.subgroup_effects()["effect"], expected.mean(axis=0), atol=1e-6)
    new = np.reshape(res.predict(data.head(5).drop(columns=column), "effect").to_numpy(), (5, -1))
    np.testing.assert_allclose(new, expected[:5], atol=1e-6)


@pytest.mark.parametrize(
    ("varying", "plain", "column"),
    [
        ("np.sqrt(dose) + I(np.sqrt(dose)**2)", "u + I(u**2)", np.sqrt(DATA["dose"])),
        ("I(dose/wt)*wt", "u*wt", DATA["dose"] / DATA["wt"]),
        ("I(dose - dose.mean()) + I((dose - dose.mean())**2)", "u + I(u**2)", DATA["dose"]),
        ("zscore(dose)*wt", "u*wt", zscore(DATA["dose"])),
    ],
)
def test_a_dose_inside_a_function_is_that_function_as_a_column(varying, plain, column):
    found = one(f"y ~ age | {varying}").predict(which="effect")
    expected = one(f"y ~ age | {plain}", DATA.assign(u=column)).predict(which="effect")
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_an_arm_of_several_doses_is_an_average_and_says_so():
    with pytest.warns(sgr.DataWarning, match="No one effect"):
        res = one("y ~ age | I(mg > 0) + mg")
    ols = smf.ols("y ~ age + I(mg > 0) + mg", DATA).fit()
    expected = change(ols, DATA, "mg", DATA["mg"][DATA["mg"] > 0].mean(), 0).mean()
    assert res.subgroup_effects()["effect"].item() == pytest.approx(expected)
    with pytest.raises(sgr.FormulaError, match="No one effect"):
        one("y ~ age | np.sin(dose) + dose")


@pytest.mark.parametrize("varying", ["I(arm == 'high') + I(arm == 'low')", "high + low"])
def test_arms_written_one_by_one(varying):
    data = DATA.assign(high=1 * (DATA["arm"] == "high"), low=1 * (DATA["arm"] == "low"))
    res = one(f"y ~ age | {varying}", data)
    expected = one("y ~ age | arm")
    np.testing.assert_allclose(res.subgroup_effects(), expected.subgroup_effects())
    np.testing.assert_allclose(res.predict(data, "effect"), expected.predict(data, "effect"))
    assert (res.validate().overall["n_control"] == (DATA["arm"] == "placebo").sum()).all()


@pytest.mark.parametrize("formula", ["y ~ 0 + arm:site | arm", "y ~ age:arm:site | age:arm"])
def test_a_shared_term_keeps_the_columns_that_the_varying_part_leaves_out(formula):
    ols = smf.ols(formula.replace("|", "+"), DATA).fit()
    assert one(formula, treatment="arm").llf == pytest.approx(ols.llf)


def test_fusion_says_that_arms_cannot_be_paired():
    with pytest.warns(sgr.DataWarning, match="pairing.*not identified"):
        sgr.fit("y ~ age | arm", DATA, "fusion", k=2)
