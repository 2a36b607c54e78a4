import copy
import datetime
import inspect
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from trials import METHODS, fit, trial

import subgroupreg as sgr
from subgroupreg.api import ANALYSIS_RECORDS
from subgroupreg.methods.base.results import file_kind
from subgroupreg.storage.schema import RECORDS

DATA = trial()
KEPT = Path(__file__).parent / "format1"


def through_file(res, folder):
    res.save(folder / "fit.sgr")
    return sgr.load(folder / "fit.sgr")


ROUTES = {
    "file": through_file,
    "pickle": lambda res, folder: pickle.loads(pickle.dumps(res)),
    "copy": lambda res, folder: copy.copy(res),
    "deepcopy": lambda res, folder: copy.deepcopy(res),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("method", METHODS)
def test_a_restored_fit_behaves_as_before(method, route, tmp_path):
    res = fit(method, DATA, "y ~ bs(age, 4) + center(np.exp(marker)) + site | arm").bootstrap(4)
    other = ROUTES[route](res, tmp_path)
    new = DATA.head(7)
    assert other.summary().as_text() == res.summary().as_text()
    assert other.labels.equals(res.labels)
    assert other.selection.to_dict() == res.selection.to_dict() or other.selection.equals(
        res.selection
    )
    for which in ("mean", "effect"):
        pd.testing.assert_series_equal(other.predict(new, which), res.predict(new, which))
    np.testing.assert_allclose(other.bootstrap(4).bootstrap_params, res.bootstrap_params, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_format_1_still_opens(method):
    """The kept files, of simulated data, must never be written again."""
    res = sgr.load(KEPT / f"{method}.sgr")
    expected = json.loads((KEPT / "expected.json").read_text())
    new = pd.DataFrame(expected["new"])
    for name, values in {
        "params": res.params,
        "bse": res.bse,
        "predicted": res.predict(new),
    }.items():
        np.testing.assert_allclose(values, expected[method][name], rtol=1e-9)
    assert "Reference level" in res.summary().as_text()
    assert res.bootstrap(5, rng=1).bse.notna().all()


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"P{i // 2}" for i in range(180)], name="code"),
        pd.Index(["a", 1, 2.5, None, (1, "b")] * 36, tupleize_cols=False),
        pd.MultiIndex.from_frame(DATA[["site", "age"]]),
        pd.date_range("2020-01-01", periods=180, tz="Europe/Paris"),
        pd.period_range("2020-01", periods=180, freq="M"),
        pd.to_timedelta(np.arange(180), "D"),
        pd.CategoricalIndex(DATA["site"]),
        pd.Index([1, None] * 90, dtype="Int64"),
        pd.interval_range(0, 180),
        pd.date_range(
            "2020", periods=180, tz=datetime.timezone(datetime.timedelta(hours=-3.5), "X")
        ),
        pd.date_range("2020", periods=180, tz="+05:30"),
        pd.date_range("2020", periods=180, tz="dateutil/Asia/Tokyo"),
        pd.interval_range(pd.Timestamp("2020", tz="Europe/Paris"), periods=180),
        pd.Index([pd.Timestamp("2020", tz="Europe/Paris"), "a"] * 90),
    ],
)
def test_any_index_survives(index, tmp_path):
    res = fit("sgem", DATA.set_axis(index), k=1)
    loaded = through_file(res, tmp_path).labels.index
    assert loaded.equals(index)
    assert (loaded.dtype, loaded.names) == (index.dtype, index.names)


def test_names_from_the_callers_frame(tmp_path):
    knots, data = [40, 60], DATA.assign(band=pd.cut(DATA["marker"], 3))  # noqa: F841

    def square(values):
        return values**2

    res = sgr.fit("y ~ bs(age, knots=knots) + band + square(marker) | trt", data, k=1)
    loaded = through_file(res, tmp_path)
    assert loaded.summary().as_text() == res.summary().as_text()
    with pytest.raises(sgr.FormulaError, match="'square', which could not be stored"):
        (lambda: loaded.predict(data))()
    np.testing.assert_allclose(loaded.predict(data), res.fittedvalues)


def test_damaged_and_newer_files(tmp_path):
    path = tmp_path / "fit.sgr"
    fit("sgem", DATA, k=1).save(path)
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        document = json.loads(archive.read("fit.json"))
    for content in (b"", b"y,x\n1,2", whole[: len(whole) // 2], whole[:200] + b"!!" + whole[202:]):
        path.write_bytes(content)
        with pytest.raises(sgr.SavedFileError, match="damaged"):
            sgr.load(path)
    for change, message in (({"format": 99}, "newer format 99"), ({}, "damaged")):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("fit.json", json.dumps(document | change))
        with pytest.raises(sgr.SavedFileError, match=message):
            sgr.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    res = fit("sgem", DATA, k=1)
    path = tmp_path / "fit.sgr"
    path.write_text("old")

    def full_disk(*args, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match=r"No space.*fit\.sgr"):
        res.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_every_field_of_a_record_is_in_the_schema():
    kinds = (sgr.MixtureResults, sgr.FusionResults, sgr.MDSPResults)
    classes = {name: record for kind in kinds for name, record in file_kind(kind)[1].items()}
    classes |= ANALYSIS_RECORDS
    assert set(classes) == set(RECORDS)
    for name, record in classes.items():
        fields = inspect.signature(getattr(record, "restored", record)).parameters
        assert set(fields) - {"carried"} == set(RECORDS[name]), name


def test_functions_from_modules_are_saved_by_name(tmp_path):
    from scipy.special import expit as squash  # noqa: F401

    res = sgr.fit("y ~ squash(marker) | trt", DATA, k=1)
    loaded = through_file(res, tmp_path)
    np.testing.assert_allclose((lambda: loaded.predict(DATA))(), res.fittedvalues)


@pytest.mark.parametrize("method", [zipfile.ZIP_LZMA, zipfile.ZIP_BZIP2, 99])
def test_damage_that_names_another_compression(method, tmp_path):
    path = tmp_path / "fit.sgr"
    fit("sgem", DATA, k=1).save(path)
    content = bytearray(path.read_bytes())
    content[content.rindex(b"PK\x01\x02") + 10] = method
    path.write_bytes(content)
    with pytest.raises(sgr.SavedFileError, match="damaged"):
        sgr.load(path)
