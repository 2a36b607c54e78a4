"""Data as people have it, for every method."""

from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from trials import METHODS, assert_same_fit, fit, trial

import subgroupreg as sgr

pytestmark = pytest.mark.parametrize("method", METHODS)
FORMULA = "y ~ age + site + smoker | arm"
CLEAN = trial()


@cache
def clean_fit(method):
    return fit(method, CLEAN, FORMULA)


def with_gaps(data):
    """More rows, each lacking one of the model's columns."""
    names = ["y", "age", "site", "smoker", "arm"]
    data = pd.concat([data, data.head(len(names))], ignore_index=True)
    for row, name in enumerate(names, len(CLEAN)):
        data[name] = data[name].mask(data.index == row)
    return data


def emptied_level(data):
    data = with_gaps(data.astype({"smoker": "boolean"}))
    data.loc[len(CLEAN), "site"] = "east"
    return data.astype({"site": "category"})


SAME = {
    "nullable": lambda d: with_gaps(d.convert_dtypes()),
    "arrow": lambda d: with_gaps(d.convert_dtypes(dtype_backend="pyarrow")),
    "objects": lambda d: with_gaps(d.astype(object)),
    "decimals": lambda d: d.assign(age=d["age"].map(Decimal)),
    "narrow": lambda d: d.astype({"age": "int8"}),
    "unused levels": lambda d: d.assign(
        site=pd.Categorical(d["site"], ["east", "north", "south", "west"]),
        arm=pd.Categorical(d["arm"], ["placebo", "other", "drug"]),
    ),
    "emptied level": emptied_level,
    "repeated index": lambda d: d.set_axis([7] * len(d)),
    "multi-index": lambda d: d.set_index(["id", "visit"]),
    "dict": lambda d: {name: np.asarray(values) for name, values in d.items()},
    "polars": lambda d: pl.from_pandas(with_gaps(d.convert_dtypes())),
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "repeated names elsewhere": lambda d: pd.concat([d, d["visit"]], axis=1),
}


@pytest.mark.parametrize("form", SAME)
def test_same_result_as_the_clean_frame(method, form):
    data = SAME[form](CLEAN)
    before = data.copy(deep=True) if isinstance(data, pd.DataFrame) else None
    res = fit(method, data, FORMULA)
    assert_same_fit(res, clean_fit(method))
    assert res.params.index.equals(clean_fit(method).params.index)
    np.testing.assert_allclose(
        np.sort(res.fittedvalues), np.sort(clean_fit(method).fittedvalues), 1e-5
    )
    assert (
        res.predict(data).count() >= len(CLEAN)
        if form != "emptied level"
        else res.nobs == len(CLEAN)
    )
    if before is not None:
        pd.testing.assert_frame_equal(data, before)
        assert res.resid.index.equals(data.index[: len(CLEAN)])


def test_awkward_names(method):
    data = CLEAN.rename(columns={"y": "final score", "age": "âge.years", "arm": "the arm"})
    res = fit(method, data, "Q('final score') ~ Q('âge.years') + site + smoker | Q('the arm')")
    assert_same_fit(res, clean_fit(method))
    with pytest.raises(sgr.FormulaError, match=r"Q\('âge.years'\)"):
        fit(method, data, "Q('final score') ~ âge.years | trt")


@pytest.mark.parametrize("factor", [1e10, 1e-10])
@pytest.mark.parametrize("name", ["y", "age", "trt", "marker"])
def test_units_do_not_matter(method, name, factor):
    formula = "y ~ age | trt + trt:marker"
    clean = fit(method, CLEAN, formula)
    res = fit(method, CLEAN.assign(**{name: CLEAN[name] * factor}), formula)
    np.testing.assert_allclose(res.fittedvalues / factor ** (name == "y"), clean.fittedvalues, 1e-5)
    np.testing.assert_allclose(res.tvalues, clean.tvalues, rtol=1e-3, atol=1e-4)
    assert res.labels.equals(clean.labels)


def spoil(name, *values):
    column = CLEAN[name].astype(str).astype(object)
    column.iloc[: len(values)] = values
    return CLEAN.assign(**{name: column})


DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(CLEAN["age"], "D")
REFUSED = {
    "comma": (spoil("age", "1,5"), "'age'.*'1,5'"),
    "dot": (spoil("age", "."), r"'age'.*'\.'"),
    "limit": (spoil("age", "<0.5", "n/a"), "'age'.*'<0.5', 'n/a'"),
    "text numbers": (spoil("age"), "'age'.*stored as text"),
    "text outcome": (spoil("y", "n/a"), "'y'.*'n/a'"),
    "case": (spoil("arm", "Drug", "drug "), "'arm'.*'Drug', 'drug '"),
    "blank": (spoil("site", " "), "'site'.*blank"),
    "dates": (CLEAN.assign(age=DATES), "'age'.*dates.*2020"),
    "date objects": (CLEAN.assign(age=DATES.dt.date), "'age'.*dates.*2020"),
    "dates as text": (CLEAN.assign(age=DATES.astype(str)), "'age'.*dates.*2020"),
    "id": (CLEAN.assign(site="P" + CLEAN["id"].astype(str)), "'site'.*'P0'.*an id"),
    "repeated names": (
        pd.concat([CLEAN, CLEAN["age"]], axis=1),
        "more than one column named 'age'",
    ),
    "no rows": (CLEAN.assign(age=np.nan), r"No rows.*'age' \(180"),
    "mistyped": (CLEAN.rename(columns={"smoker": "Smokes"}), "'smoker'. Did you mean 'Smokes'"),
    "constant treatment": (CLEAN.assign(arm="drug"), "'arm' is constant"),
    "constant outcome": (CLEAN.assign(y=1.0), "'y' is constant"),
    "infinite": (
        CLEAN.assign(age=CLEAN["age"].replace(CLEAN["age"][0], np.inf)),
        "'age'.*infinite",
    ),
    "collinear": (CLEAN.assign(age=2 * CLEAN["trt"]), "arm.*collinear with 'age'"),
    "exact": (CLEAN.assign(y=2 * CLEAN["age"]), "'y' exactly"),
    "few rows": (CLEAN.head(5), "too few rows"),
    "not a table": (CLEAN.to_numpy(), "DataFrame"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_errors_name_the_column_and_values(method, case):
    data, message = REFUSED[case]
    with pytest.raises(sgr.InputError, match=message):
        fit(method, data, FORMULA)


def test_text_in_a_transform_is_explained(method):
    with pytest.raises(sgr.DataError, match=r"'age'.*'n/a'"):
        fit(method, spoil("age", "n/a"), "y ~ np.log(age) | trt")


def test_c_insists(method):
    res = fit(method, spoil("site", *["North"] * 9, *[""] * 9), "y ~ age + C(site) | trt")
    assert len(res.shared_params) == 6


def test_doubtful_codings_warn(method):
    with pytest.warns(sgr.DataWarning, match="'trt' is coded 1/2"):
        res = fit(method, CLEAN.assign(trt=CLEAN["trt"] + 1))
    assert "coded 1/2" in " ".join(res.notes)
    with pytest.warns(sgr.DataWarning, match="binary.*continuous"):
        fit(method, CLEAN.assign(y=CLEAN["y"] > 3), k=1)


def test_summary_names_the_control_level(method):
    words = " ".join(clean_fit(method).summary().as_text().split())
    assert "Reference level: placebo" in words


def test_prediction_keeps_incomplete_rows_in_place(method):
    new = CLEAN.head(4).astype({"age": float}).set_axis(list("aabc"))
    expected = clean_fit(method).predict(new)
    new.iloc[1, new.columns.get_loc("age")] = np.nan
    predicted = clean_fit(method).predict(new)
    pd.testing.assert_series_equal(predicted, expected.where([True, False, True, True]))
    assert clean_fit(method).predict(new.assign(site=None)).isna().all()


def test_prediction_refuses_what_the_fit_never_saw(method):
    for change, message in [({"site": "east"}, "'site'.*'east'"), ({"age": "old"}, "'age'.*'old'")]:
        with pytest.raises(sgr.DataError, match=message):
            clean_fit(method).predict(CLEAN.head().assign(**change))
    with pytest.raises(sgr.DataError, match=r"'visit'.*never saw: 9"):
        fit(method, CLEAN, "y ~ C(visit) | trt").predict(CLEAN.head().assign(visit=9))
    with pytest.raises(sgr.FormulaError, match="'age'"):
        clean_fit(method).predict(CLEAN.drop(columns="age"))


def test_limits(method):
    with pytest.raises(sgr.OptionError, match="limit of 20"):
        fit(method, CLEAN, k=10**9)
    with pytest.raises(sgr.OptionError, match="limit of 20"):
        fit(method, CLEAN, k=range(1, 10**12))
    big = trial(1000, 3).assign(row=np.arange(3000))
    for formula in ("y ~ C(row) | trt", "y ~ C(id) | trt", "y ~ 1 | trt:C(id)"):
        with pytest.raises(sgr.DataError, match="past the limit"):
            fit(method, big, formula)


def test_unknown_options_list_the_known_ones(method):
    with pytest.raises(sgr.OptionError, match=r"'colour'.*maxiter.*missing"):
        fit(method, CLEAN, colour="red")
    for option in ({"k": 0}, {"k": 2.5}, {"maxiter": 0}, {"tol": -1}, {"n_jobs": 0}, {"rng": "a"}):
        with pytest.raises(sgr.OptionError, match=next(iter(option))):
            fit(method, CLEAN, **option)
