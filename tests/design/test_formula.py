import numpy as np
import pandas as pd
import pytest
from trials import trial

import subgroupreg as sgr
from subgroupreg.design.build import build

DATA = trial()


@pytest.mark.parametrize(
    ("formula", "shared", "varying"),
    [
        ("y ~ age | trt*marker", "Intercept age marker", "trt trt:marker"),
        ("y ~ age | trt + trt:marker", "Intercept age", "trt trt:marker"),
        ("y ~ age | trt*marker + marker", "Intercept age", "trt trt:marker marker"),
        ("y ~ age | trt*marker - marker", "Intercept age", "trt trt:marker"),
        ("y ~ 1 | trt*(age + marker)", "Intercept age marker", "trt trt:age trt:marker"),
        ("y ~ age + trt | trt", "Intercept age", "trt"),
        ("y ~ marker:trt | trt + trt:marker", "Intercept", "trt trt:marker"),
        ("y ~ 0 + age | trt", "age", "trt"),
        ("y ~ age - 1 | trt", "age", "trt"),
        ("y ~ age | 1 + trt", "age", "Intercept trt"),
        ("y ~ site | 1", "site[T.south] site[T.west]", "Intercept"),
        ("y ~ 0 + smoker | arm", "smoker[False] smoker[True]", "arm[T.drug]"),
        ("y ~ 1 | arm + arm:age", "Intercept", "arm[T.drug] arm[T.drug]:age"),
        ("y ~ 1 | smoker", "Intercept", "smoker[T.True]"),
        ("y ~ 1 | site", "Intercept", "site[T.south] site[T.west]"),
    ],
)
def test_terms_go_to_the_right_part(formula, shared, varying):
    design = build(formula, DATA)
    assert design.shared_names == shared.split()
    assert sorted(design.varying_names) == sorted(varying.split())


def test_treatment_can_be_named():
    design = build("y ~ 1 | age*trt", DATA, treatment="trt")
    assert (design.treatment_name, design.shared_names) == ("trt", ["Intercept", "age"])
    with pytest.raises(sgr.FormulaError, match="not in the varying part"):
        build("y ~ age | trt", DATA, treatment="age")


def test_bars_in_brackets_and_quotes_do_not_split():
    data = DATA.assign(**{"a|b~c": DATA["marker"]})
    design = build("y ~ Q('a|b~c') + I((age > 60) | smoker) | trt | age", data)
    assert design.shared.shape[1] == 3
    assert design.membership_names == ["Intercept", "age"]


@pytest.mark.parametrize(
    ("term", "reference"),
    [("arm", "placebo"), ("C(arm)", "placebo"), ("C(arm, Treatment('drug'))", "drug")],
)
def test_reference_level(term, reference):
    design = build(f"y ~ age | {term}", DATA)
    assert design.reference == reference
    np.testing.assert_array_equal(design.varying[:, 0], DATA["arm"] != reference)


def test_a_categoricals_own_order_stands():
    data = DATA.assign(arm=pd.Categorical(DATA["arm"], ["drug", "placebo"], ordered=True))
    assert build("y ~ age | arm", data).reference == "drug"


@pytest.mark.parametrize(
    ("varying", "expected"),
    [
        ("trt + trt:marker", lambda d: [1, d["marker"][0]]),
        ("trt + I(trt * marker)", lambda d: [1, d["marker"][0]]),
        ("I(arm == 'drug')", lambda d: [1]),
        ("np.log(age) + np.log(age):marker", lambda d: [1, d["marker"][0]]),
        ("age + I(age**2)", lambda d: [1, 2 * d["age"].mean()]),
    ],
)
def test_effect_is_the_change_with_the_treatment(varying, expected):
    np.testing.assert_allclose(build(f"y ~ 0 | {varying}", DATA).effect[0, 0], expected(DATA))


def test_names_resolve_in_the_data_and_then_the_caller():
    age, extra, cut = "hidden by the column", np.arange(len(DATA)), 50  # noqa: F841

    def twice(values):
        return 2 * values

    design = build("y ~ 0 + twice(age) + extra + I(1 * (age > cut)) | trt", DATA)
    np.testing.assert_array_equal(design.shared, np.c_[2 * DATA["age"], extra, DATA["age"] > 50])


def test_one_set_of_rows_serves_all_parts():
    data = DATA.set_axis(np.arange(len(DATA)) * 2).astype({"age": float})
    data.loc[0, "y"] = data.loc[2, "age"] = data.loc[4, "marker"] = np.nan
    design = build("y ~ center(age) | trt | marker", data)
    assert design.index.equals(data.index[3:])
    assert design.shared[:, 1].mean() == pytest.approx(0, abs=1e-12)
    with pytest.raises(sgr.DataError, match="'marker'"):
        build("y ~ age | trt | marker", data, missing="raise")


def test_rows_that_a_transform_loses_are_reported():
    with pytest.warns(sgr.DataWarning, match=r"np.sqrt\(marker\)"):
        res = sgr.fit("y ~ np.sqrt(marker) | trt", DATA, k=1)
    assert res.nobs == (DATA["marker"] > 0).sum()


def test_a_long_sum_of_terms():
    data = sgr.datasets.simulate_intercepts(20, covariates=1200)
    assert build(
        f"y ~ {' + '.join(data.columns[1:-1])} | 1", data, most_regressors=5000
    ).shared.shape == (20, 1200)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ age", "right parts"),
        ("age | trt", "right parts"),
        ("y ~ age | trt | age | age", "right parts"),
        ("y ~ | trt", "shared part .* is empty"),
        ("y ~ age | trt |", "membership part .* is empty"),
        ("y ~ age | 0", "no term"),
        ("y ~ age + | trt", "Cannot read"),
        ("y ~ (age | trt", "not closed"),
        ("y + age ~ 1 | trt", "exactly one outcome"),
        ("y ~ y | trt", "also a predictor"),
        ("y ~ log(age) | trt", "np.log"),
        ("y ~ my age | trt", r"Q\("),
        ("y ~ np.nothing(age) | trt", "Cannot evaluate"),
        ("site ~ age | trt", "one column of numbers"),
        (None, "must be text"),
    ],
)
def test_malformed_formulas(formula, message):
    with pytest.raises(sgr.InputError, match=message):
        sgr.fit(formula, DATA)
