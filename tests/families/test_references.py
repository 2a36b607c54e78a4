"""One group against statsmodels, published values, and outcomes that are out of range."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.miscmodels.tmodel import TLinearModel
from trials import family_fit, family_trial

import subgroupreg as sgr
from subgroupreg.datasets import load_colon, load_gbsg, load_indo_rct, load_rhdnase

NAMES = ["age", "g1.t"]
EPISODES = "episodes ~ fev | trt | fev"


def rhdnase():
    return load_rhdnase().eval("exposure = log(days)")


@pytest.mark.parametrize("family", ["binomial", "poisson", "negbin", "ordinal"])
def test_one_group_matches_statsmodels(family):
    data = family_trial(family).eval("shift = m / 3")
    x = sm.add_constant(data[["age", "t"]])
    options = {"offset": data["shift"]}
    models = {
        "binomial": lambda: sm.GLM(data["y"], x, sm.families.Binomial(), **options).fit(),
        "poisson": lambda: sm.GLM(data["y"], x, sm.families.Poisson(), **options).fit(),
        "negbin": lambda: sm.NegativeBinomial(data["y"], x, **options).fit(
            disp=0, gtol=1e-9, maxiter=500
        ),
        "ordinal": lambda: OrderedModel(data["y"], x[["age", "t"]], distr="logit", **options).fit(
            method="newton", disp=0
        ),
    }
    res = family_fit(family, data, k=1, offset="shift")
    expected = models[family]()
    assert res.llf == pytest.approx(expected.llf, abs=1e-5)
    np.testing.assert_allclose(res.params[NAMES], expected.params[["age", "t"]], atol=1e-5)
    np.testing.assert_allclose(res.bse[NAMES], expected.bse[["age", "t"]], atol=1e-5)
    if family != "ordinal":
        np.testing.assert_allclose(res.predict(data), expected.predict(x, **options), rtol=1e-4)
        with pytest.raises(sgr.OptionError, match="offset="):
            res.predict(data.drop(columns="shift"))


def test_t_errors_match_statsmodels():
    data = family_trial("t", effects=(1, 1))
    model = TLinearModel(data["y"], sm.add_constant(data[["age", "t"]]))
    expected = model.fit(method="bfgs", disp=0)
    res = family_fit("t", data, k=1)
    assert res.llf == pytest.approx(expected.llf, abs=1e-4)
    assert 1 / res.params["inverse_df"] == pytest.approx(np.asarray(expected.params)[3], rel=1e-2)


@pytest.mark.parametrize(("n", "digits"), [(80, 8), (600, 8), (600, 0)])
def test_one_group_is_cox(n, digits):
    data = family_trial("survival", n).round({"y": digits})
    expected = sm.PHReg(data["y"], data[["age", "t"]], data["died"], ties="efron").fit()
    res = family_fit("survival", data, "0 + age | t", k=1)
    np.testing.assert_allclose(res.params[NAMES], expected.params, atol=1e-5)
    np.testing.assert_allclose(res.bse[NAMES], expected.bse, rtol=0.02)
    assert res.llf == pytest.approx(expected.llf, abs=1e-5)


def test_published_values():
    indo = sgr.fit("outcome ~ risk + age | rx", load_indo_rct(), family="binomial")
    assert (indo.llf, indo.subgroup_effects()["effect"][1]) == pytest.approx(
        (-224.2103, -0.7632), abs=1e-4
    )
    colon = load_colon().query("rx != 'Lev'")
    for formula, data, expected in (
        (
            "Surv(rfstime, status) ~ age + np.log(nodes) + np.log1p(pgr) | hormon",
            load_gbsg(),
            (-0.3748, 0.1274),
        ),
        ("Surv(time, status) ~ age + sex + node4 | rx", colon, (-0.3863, 0.1189)),
    ):
        table = sgr.fit(formula, data, k=1).subgroup_effects()
        assert table.loc[1, ["effect", "std_err"]].tolist() == pytest.approx(expected, abs=3e-4)
    for family, llf in (("poisson", -645.8354), ("negbin", -636.8509)):
        assert sgr.fit(
            EPISODES, rhdnase(), family=family, offset="exposure", k=1
        ).llf == pytest.approx(llf, abs=1e-4)


def test_poisson_subgroups_that_are_overdispersion():
    with pytest.warns(sgr.SubgroupWarning) as caught:
        res = sgr.fit(EPISODES, rhdnase(), family="poisson", offset="exposure", k=2)
    said = " ".join(str(each.message) for each in caught)
    assert "negative binomial" in said and "runs to infinity" in said
    assert res.llf == pytest.approx(-637.686, abs=0.1) and res.params["g1.trt"] > -8


def test_an_arm_without_events():
    for family, column in (("binomial", "y"), ("poisson", "y"), ("survival", "died")):
        data = family_trial(family, 200).eval(f"{column} = {column} * (1 - t)")
        with pytest.warns(sgr.SeparationWarning, match=f"'t' runs to infinity.*{column}"):
            res = family_fit(family, data, k=1)
        assert -8 < res.conf_int().loc["g1.t", 1] < 0 and res.converged


def test_a_binary_mixture_needs_covariates():
    data = family_trial("binomial")
    with pytest.raises(sgr.DataError, match="not identified"):
        family_fit("binomial", data, "age | t", k=2)
    assert family_fit("binomial", data, "age | t").selection["k"].tolist() == [1]


@pytest.mark.parametrize(
    "labels",
    [("No", "Yes"), ("survived", "died"), ("relapse-free: no event", "Event"), (False, True)],
)
def test_the_event_among_two_labels(labels):
    data = family_trial("binomial")
    res = family_fit("binomial", data.assign(y=np.array(labels)[data["y"]]), k=1)
    np.testing.assert_allclose(res.params, family_fit("binomial", data, k=1).params)
    assert f"Event: {labels[1]}" in " ".join(res.summary().as_text().split())


@pytest.mark.parametrize(
    ("family", "change", "message"),
    [
        ("binomial", "y = y + 1", "'y' must be 0 or 1"),
        ("poisson", "y = y - 1", "'y' must be a count.*-1"),
        ("negbin", "y = y / 2", "'y' must be a count.*0.5"),
        ("ordinal", "y = age", "'y' has 600 categories"),
        ("survival", "y = y - 0.5", "'y' is negative"),
        ("survival", "died = died + 1", "'died' must be 0 or 1.*died == 2"),
    ],
)
def test_outcomes_out_of_range(family, change, message):
    with pytest.raises(sgr.DataError, match=message):
        family_fit(family, family_trial(family).eval(change))


def test_ordinal_labels_need_an_order():
    data = family_trial("ordinal")
    names = ["none", "mild", "moderate", "severe", "fatal"]
    data["label"] = pd.Categorical.from_codes(data["y"], names, ordered=True)
    res = sgr.fit("label ~ age | t", data, family="ordinal", k=1)
    np.testing.assert_allclose(res.params, family_fit("ordinal", data, "age | t", k=1).params)
    with pytest.raises(sgr.DataError, match="order is not known"):
        sgr.fit("label ~ age | t", data.astype({"label": str}), family="ordinal")


def test_kaplan_meier_curves_are_of_baseline_subgroups():
    data = family_trial("survival")
    res = family_fit("survival", data, k=2)
    ax = res.plot_survival().axes[0]
    first = res.predict(which="membership")[1] > 0.5
    own = data[first & (data["t"] == 0)]
    expected = sm.SurvfuncRight(own["y"], own["died"])
    np.testing.assert_allclose(np.unique(ax.lines[0].get_ydata())[-2::-1], expected.surv_prob)
    assert str(len(own)) in [text.get_text() for text in ax.texts]
    plt.close("all")
