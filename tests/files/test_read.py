"""One trial, saved in every way, is read back as it was."""

import gzip

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr
from subgroupreg.files import limits

pyreadstat = pytest.importorskip("pyreadstat")

TRIAL = pd.DataFrame(
    {
        "arm": ["drug", "placebo", "drug", "None"],
        "site": ["Malmö", "A, B; C", "Malmö", "Lund"],
        "y": [1.5, 0, np.nan, -1234.25],
    }
)
EUROPEAN = TRIAL.to_csv(index=False, sep=";", decimal=",")


def assert_read(path, wanted=TRIAL, **options):
    found = sgr.read(path, **options)
    pd.testing.assert_frame_equal(found.astype(object), wanted.astype(object))
    return found


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", TRIAL.to_csv(index=False, na_rep="NA").encode("utf-8-sig")),
        ("a.csv", EUROPEAN.replace("\n", "\r\n").encode("cp1252")),
        (
            "a.CSV",
            f"Trial;;\nExported, May\n\n{EUROPEAN.replace('placebo', ' placebo')};;\n\n".encode(),
        ),
        ("a.csv", f"sep=;\n{EUROPEAN.replace('-1234', '-1.234')}".encode()),
        ("a.txt", TRIAL.to_csv(index=False, sep="\t").encode("utf-16")),
        ("a.tsv", TRIAL.to_csv(index=False, sep="\t").encode("utf-16-be")),
        ("a.csv.gz", gzip.compress(TRIAL.to_csv(index=False, decimal=",").encode(), mtime=0)),
    ],
    ids=range(7),
)
def test_text(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    assert_read(tmp_path / name)


def test_a_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        TRIAL.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
        book.sheets["data"]["A1"] = "Trial 7"
    assert_read(path)
    with pd.ExcelWriter(path, mode="a") as book:
        TRIAL[:2].to_excel(book, sheet_name="more", index=False)
    with pytest.raises(sgr.DataError, match="sheet="):
        sgr.read(path)
    assert_read(path, sheet="data")


@pytest.mark.parametrize(("kind", "writer"), [("xpt", "xport"), ("dta", "dta"), ("sav", "sav")])
def test_labelled_files(kind, writer, tmp_path):
    path = tmp_path / f"a.{kind}"
    write = getattr(pyreadstat, f"write_{writer}")
    write(TRIAL, str(path), column_labels={"y": "Pain score"})
    assert assert_read(path).attrs["variable_labels"] == {"y": "Pain score"}
    path.write_bytes(path.read_bytes()[: -100 if kind != "dta" else 500])
    with pytest.raises(sgr.DataError, match="damaged"):
        sgr.read(path)


def test_value_labels_and_declared_codes(tmp_path):
    frame = pd.DataFrame({"g": [2.0, 1, 9, 2], "vas": [0.0, 3, 10, 7]})
    labels = {"g": {1: "mild", 2: "bad", 9: "unknown"}, "vas": {0: "none"}}
    pyreadstat.write_sav(
        frame, str(tmp_path / "a.sav"), variable_value_labels=labels, missing_ranges={"g": [9]}
    )
    found = sgr.read(tmp_path / "a.sav")
    assert found["g"].cat.categories.tolist() == ["mild", "bad"] and found[
        "g"
    ].cat.codes.tolist() == [1, 0, -1, 1]
    assert found["vas"].equals(frame["vas"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1.234;x\n2.500;y\n", "decimal="),
        ("a;b,c\n1;2,x\n3;4,y\n", "sep="),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Line 4"),
        ("1,2\n3,4\n", "header="),
        ("a,a\n1,2\n", "twice"),
        ("id,b\n1,2\nTotal,2\n", "total"),
        ('a,b\n1,"2\n3,4\n', "damaged"),
        ("", "no rows"),
    ],
)
def test_what_is_unclear_or_broken_names_the_cause(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(sgr.DataError, match=message):
        sgr.read(tmp_path / "a.csv")


def test_the_advice_settles_it_and_codes_keep_their_zeros(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text("a;b\n1.234;007\n2.500;010\n")
    assert sgr.read(path, decimal=",").to_dict("list") == {"a": [1234, 2500], "b": ["007", "010"]}
    monkeypatch.setattr(limits, "MOST_BYTES", 10)
    with pytest.raises(sgr.DataError, match="past the limit"):
        sgr.read(path)
