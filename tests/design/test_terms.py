"""Terms mean what an R user means, and a patient's value is that patient's own."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import zscore  # noqa: F401
from trials import fit, trial

import subgroupreg as sgr

DATA = trial().assign(old=lambda d: d["age"] > 50)


def one(shared, data=DATA):
    return sgr.fit(f"y ~ {shared} | trt", data, k=1, variance="equal")


@pytest.mark.parametrize(
    ("shared", "spelling"),
    [
        ("I(age^2)", r"I\(age \*\* 2\)"),
        ("marker^3", r"I\(marker \*\* 3\)"),
        ("(age + marker)^2", r"\(a \+ b\)\*\*2"),
        ("age + np.log(age)**2", r"I\(np.log\(age\)\*\*2\)"),
        ("(1|id)", "groups="),
        ("(1 + visit | id)", "groups="),
        ("(1|site)", "groups="),
        ("poly(age, 2)", r"I\(x\*\*2\)"),
        ("ns(age, 3)", r"cr\(x"),
        ("factor(visit)", r"C\(x\)"),
        ("as.factor(visit)", r"C\(x\)"),
        ("strata(site)", "strata="),
    ],
)
def test_r_spellings_get_the_working_one(shared, spelling):
    with pytest.raises(sgr.FormulaError, match=spelling):
        one(shared)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(age**12)", DATA["age"] ** 12.0),
        ("np.power(age, 12)", DATA["age"] ** 12.0),
        ("I(age**-1)", 1 / DATA["age"]),
        ("I(smoker + old)", 1 * DATA["smoker"] + DATA["old"]),
        ("I(smoker ^ old)", DATA["smoker"] != DATA["old"]),
        ("age.apply(lambda a: a // 10)", DATA["age"] // 10),
    ],
)
def test_arithmetic_is_that_of_numbers(term, column):
    assert one(term).llf == pytest.approx(one("u", DATA.assign(u=column)).llf)


@pytest.mark.parametrize(
    ("term", "kept"),
    [
        ("pd.cut(age, [30, 50, 90])", DATA["age"] > 30),
        ("site.map({'north': 'n', 'west': 'w'})", DATA["site"] != "south"),
        ("standardize(np.sqrt(marker))", DATA["marker"] > 0),
        ("bs(np.log(marker), df=3)", DATA["marker"] > 0),
    ],
)
def test_rows_without_a_value_are_dropped_aloud(term, kept):
    with pytest.warns(sgr.DataWarning, match=f"{(~kept).sum()} rows were dropped"):
        res = one(term)
    np.testing.assert_allclose(res.params, one(term, DATA[kept]).params)


def test_heavy_loss_names_the_column():
    with pytest.warns(sgr.DataWarning, match=r"'marker' \(60 rows\)"):
        one("age + marker", DATA.assign(marker=DATA["marker"].mask(DATA["visit"] == 0)))


@pytest.mark.parametrize(
    "term",
    [
        "I(age / np.std(age))",
        "I(age > age.quantile(0.3))",
        "I((age - min(age)) / (max(age) - min(age)))",
        "np.digitize(age, np.quantile(age, [0.3, 0.6]))",
        "bs(age, knots=[age.median()])",
    ],
)
def test_summaries_of_the_fitted_rows_are_remembered(term, tmp_path):
    one(term).save(tmp_path / "fit.sgr")
    res = sgr.load(tmp_path / "fit.sgr")
    old = DATA["age"] > 70
    np.testing.assert_allclose(res.predict(DATA[old]), res.fittedvalues[old])


@pytest.mark.parametrize(
    "term", ["age.rank()", "zscore(age)", "pd.qcut(age, 3)", "y.shift().bfill()"]
)
def test_other_rows_are_refused_where_they_would_depend_on_each_other(term):
    res = sgr.fit(f"y ~ {term} | trt", DATA, k=1)
    np.testing.assert_allclose(res.predict(DATA), res.fittedvalues)
    with pytest.raises(sgr.FormulaError, match=r"who else.*standardize\(x\)"):
        res.predict(DATA.head(30))


def test_a_row_beyond_a_spline_spoils_no_other():
    res = one("bs(age, df=4)")
    new = DATA.head(4)
    with pytest.warns(sgr.DataWarning, match="2 of these rows"):
        found = res.predict(new.assign(age=[5, *new["age"][1:3], 99]))
    np.testing.assert_allclose(found, res.fittedvalues[:4].mask([True, False, False, True]))


def test_limits_come_before_the_expansion(monkeypatch):
    monkeypatch.setattr("patsy.design_matrix_builders", None)
    data = trial(1500, 2).assign(other=lambda d: d.index % 1499)
    for shared in (
        "C(id):C(other)",
        "bs(age, df=1000000)",
        "*".join(f"I(age+{j})" for j in range(40)),
    ):
        with pytest.raises(sgr.InputError, match="past the limit"):
            one(shared, data)


def test_ids_and_times_of_other_types():
    res = fit("mdsp", DATA, corr="ar1", time="visit")
    dated = DATA.assign(
        visit=pd.Series(pd.date_range("2021-01-01", periods=3).date)[DATA["visit"]].array
    )
    np.testing.assert_allclose(fit("mdsp", dated, corr="ar1", time="visit").params, res.params)
    for each in (res, fit("fusion", DATA, groups="id")):
        padded = DATA.assign(id=DATA["id"].map("{:03}".format))
        pd.testing.assert_series_equal(each.predict(padded), each.predict(DATA))


def test_a_profile_needs_the_fitted_rows():
    with pytest.raises(sgr.DataError, match="rows are not those of the fit"):
        one("age").profile(DATA.sort_values("marker").reset_index(drop=True))
