"""What the files of SAS, Stata and SPSS say of a simulated trial is kept."""

import datetime

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr
from subgroupreg.files.labelled.reader import _from_shortened

pyreadstat = pytest.importorskip("pyreadstat")

TRIAL = pd.DataFrame({"site": ["Malmö", "Lund", None, "NA"], "y": [1.5, 0, np.nan, -1234.25]})
WRITERS = {"xpt": "write_xport", "dta": "write_dta", "sav": "write_sav"}


@pytest.fixture
def saved(tmp_path):
    def saved(kind, columns, **options):
        path = tmp_path / f"a.{kind}"
        getattr(pyreadstat, WRITERS[kind])(pd.DataFrame(columns), str(path), **options)
        return path

    return saved


@pytest.mark.parametrize("kind", WRITERS)
def test_values_labels_and_damage(kind, saved):
    path = saved(kind, TRIAL.fillna({"site": ""}), column_labels={"y": "Pain score"})
    found = sgr.read(path)
    assert found["site"].dropna().to_dict() == {0: "Malmö", 1: "Lund", 3: "NA"}
    assert found["y"].equals(TRIAL["y"])
    assert found.attrs["variable_labels"] == {"y": "Pain score"}
    path.write_bytes(path.read_bytes()[: -100 if kind != "dta" else 500])
    with pytest.raises(sgr.DataError, match="damaged"):
        sgr.read(path)


def test_value_labels_and_declared_codes(saved):
    columns = {"g": [2.0, 1, 9, 2], "race": [1.0, 2, 3, 1], "vas": [0.0, 3, 10, 7]}
    labels = {
        "g": {1: "mild", 2: "bad", 9: "other"},
        "race": {1: "White", 2: "Black", 3: "Unknown"},
        "vas": {0: "none"},
    }
    found = sgr.read(saved("sav", columns, variable_value_labels=labels, missing_ranges={"g": [9]}))
    assert found["g"].cat.categories.tolist() == ["mild", "bad"]
    assert found["g"].cat.codes.tolist() == [1, 0, -1, 1]
    assert found["race"].tolist() == ["White", "Black", "Unknown", "White"]
    assert found["vas"].tolist() == columns["vas"]


@pytest.mark.parametrize("kind", ["sav", "dta"])
@pytest.mark.parametrize(("code", "label"), [(-1, "Missing"), (11, "Don't know/Refused")])
def test_a_code_that_is_labelled_missing_is_no_score(kind, code, label, saved):
    labels = {"pain": {0: "No pain", 10: "Worst pain", code: label}}
    path = saved(kind, {"pain": [0, 3, 4, 5, 6, 10, code]}, variable_value_labels=labels)
    with pytest.warns(sgr.DataWarning, match=f"taken as missing: {code} .{label}. in 'pain'"):
        assert sgr.read(path)["pain"].sum() == 28
    assert sgr.read(path, missing_codes={"pain": [label]})["pain"].sum() == 28
    assert sgr.read(path, missing_codes={"pain": []})["pain"].sum() == 28 + code


def test_a_code_off_the_scale_warns_in_any_language(saved):
    path = saved("sav", {"x": [1.0, 2, 3, -1]}, variable_value_labels={"x": {-1: "keine Angabe"}})
    with pytest.warns(sgr.DataWarning, match="kept as numbers: -1 'keine Angabe'"):
        assert sgr.read(path)["x"].sum() == 5
    assert sgr.read(path, missing_codes=[-1])["x"].sum() == 6


def test_codes_order_a_scale_but_do_not_choose_the_control(saved):
    generator = np.random.default_rng(0)
    treated = np.arange(120) % 2
    grade = np.digitize(generator.logistic(size=120) + treated, [-0.5, 1])
    labels = {
        "arm": {1: "Intervention", 2: "Control"},
        "y": {0: "Mild", 1: "Moderate", 2: "Severe"},
    }
    columns = {"id": np.arange(120.0), "arm": 2.0 - treated, "y": 1.0 * grade}
    # The order must survive what people do to a frame.
    data = sgr.read(saved("sav", columns, variable_value_labels=labels))
    data = data.merge(pd.DataFrame({"id": np.arange(120.0)})).query("id >= 0")
    found = sgr.fit("y ~ 1 | arm", data, k=1, family="ordinal")
    wanted = sgr.fit("y ~ 1 | t", {"y": grade, "t": treated}, k=1, family="ordinal")
    np.testing.assert_allclose(found.params, wanted.params, rtol=1e-6)


def test_single_precision_gives_the_numbers_that_were_typed(tmp_path):
    typed = [0.7, 5.4, np.nan, 123456.7]
    pd.DataFrame({"x": np.float32(typed)}).to_stata(tmp_path / "a.dta", write_index=False)
    np.testing.assert_equal(sgr.read(tmp_path / "a.dta")["x"].tolist(), typed)


def test_sas_numbers_of_four_bytes_do_too():
    typed = np.array([0.7, 9.7, -0.013, 2097151, np.nan])
    shortened = (typed.view(np.uint64) >> np.uint64(32) << np.uint64(32)).view(float)
    assert shortened[0] < 0.7
    np.testing.assert_equal(_from_shortened(pd.Series(shortened), 4).to_numpy(), typed)


def test_durations_keep_their_days_and_one_impossible_date_costs_one_cell(saved):
    since_1582 = (datetime.date(2020, 1, 2) - datetime.date(1582, 10, 14)).total_seconds()
    columns = {
        "stay": [30 * 3600.0, 6 * 3600],
        "clock": [3600.0, 7200],
        "seen": [9e11, since_1582],
        "born": [since_1582, since_1582],
    }
    formats = {"stay": "TIME8", "clock": "TIME8", "seen": "DATE11", "born": "DATE11"}
    with pytest.warns(sgr.DataWarning, match="^'seen' of .* outside the years"):
        found = sgr.read(saved("sav", columns, variable_format=formats))
    assert found["stay"].tolist() == [pd.Timedelta(hours=30), pd.Timedelta(hours=6)]
    assert found["clock"].tolist() == [datetime.time(1), datetime.time(2)]
    assert found["seen"].dropna().to_dict() == {1: pd.Timestamp("2020-01-02")}
    assert found["born"].tolist() == [datetime.date(2020, 1, 2)] * 2


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("skipped", [0, 240], ids=["joined files", "one library"])
def test_each_data_set_of_a_transport_file(version, skipped, saved):
    sets = {"ADSL": {"a": [1.0, 2, 3], "b": [4.0, 5, 6]}, "ADAE": {"c": [7.0, 8]}}
    first, second = (
        saved("xpt", columns, table_name=name, file_format_version=version).read_bytes()
        for name, columns in sets.items()
    )
    path = saved("xpt", TRIAL)
    path.write_bytes(first + second[skipped:])
    with pytest.raises(sgr.DataError, match=r"'ADSL', 'ADAE'.*Say which with sheet="):
        sgr.read(path)
    assert {name: sgr.read(path, sheet=name).to_dict("list") for name in sets} == sets


@pytest.mark.parametrize("kind", ["xpt", "sav"])
def test_an_encoding_has_pythons_names(kind, saved):
    path = saved(kind, {"site": ["ZXrich"]})
    path.write_bytes(path.read_bytes().replace(b"ZXrich", b"Z\xfcrich"))
    with pytest.raises(sgr.DataError, match="encoding="):
        sgr.read(path)
    for encoding in ("latin-1", "cp1252", "iso8859_15"):
        assert sgr.read(path, encoding=encoding)["site"].tolist() == ["Zürich"]
    with pytest.raises(sgr.OptionError, match="not known"):
        sgr.read(path, encoding="none")
