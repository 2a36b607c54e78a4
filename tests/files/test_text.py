"""One simulated trial, saved as text in every way, is read back as it was."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import subgroupreg as sgr
from subgroupreg.files import limits
from subgroupreg.files.text import survey
from subgroupreg.files.text.dialect import Dialect

TRIAL = pd.DataFrame(
    {
        "arm": ["drug", "placebo", "drug", "None"],
        "site": ["Malmö", "A, B; C", "Malmö", "Lund"],
        "y": [1.5, 0, np.nan, -1234.25],
    }
)
PLAIN = TRIAL.to_csv(index=False)
EUROPEAN = TRIAL.to_csv(index=False, sep=";", decimal=",")


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return sgr.read(tmp_path / name, **options)

    return read


def assert_same(found, wanted=TRIAL):
    pd.testing.assert_frame_equal(found.astype(object), wanted.astype(object), check_exact=True)


SAVED = {
    "Excel's UTF-8": TRIAL.to_csv(index=False, na_rep="NA").encode("utf-8-sig"),
    "German Windows": EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "titles": f"Trial;;\nExported, May\n\n{EUROPEAN.replace('placebo', ' placebo')};;\n\n",
    "a quote in a title": f'5" discs\n{PLAIN}',
    "a title of two lines": f'"Trial\n7",,\n{PLAIN}',
    "a hint": f"sep=;\n{EUROPEAN.replace('-1234', '-1.234')}",
    "UTF-16": TRIAL.to_csv(index=False, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": TRIAL.to_csv(index=False, sep="\t").encode("utf-16-be"),
    "quoted decimal commas": TRIAL.to_csv(index=False, decimal=","),
    "all quoted": TRIAL.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "spaces": TRIAL.to_csv(index=False, sep=" ", na_rep="."),
    "spaces and decimal commas": TRIAL.to_csv(index=False, sep=" ", decimal=",", na_rep="NA"),
    "a space after a quote": PLAIN.replace('C",', 'C" ,'),
    "a separator at each end": PLAIN.replace("\n", ",\n"),
    "no last line end": PLAIN.rstrip(),
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_gives_the_same_frame(way, read):
    assert_same(read(SAVED[way]))


def test_gzip(read):
    assert_same(read(gzip.compress(EUROPEAN.encode()), "a.CSV.gz"))


@pytest.mark.parametrize("sep", ["\t", " ", ";", ","])
def test_r_gives_the_row_names_no_header(sep, read):
    named = TRIAL.set_axis(list("1234"))
    text = named.to_csv(sep=sep, index_label=False, quoting=csv.QUOTE_NONNUMERIC, na_rep="@")
    found = read(text.replace('"@"', "NA"))
    assert_same(found.drop(columns="Unnamed: 0"))
    assert found["Unnamed: 0"].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1.234;x\n2.500;y\n", "decimal="),
        ("a;b,c\n1;2,x\n3;4,y\n", "sep="),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Line 4"),
        ("a,b,c\n1,x,3\n4,Paris, FR,6\n7,y,9\n", "Line 3"),
        ("a,b,c\n1,2,x\n4,5,Paris, FR\n7,8,y\n", "Line 3"),
        ("id,y\n1,2,5\n2,3,25\n", "unquoted ','"),
        ("1,2\n3,4\n", "header="),
        ("drug,F,1.5\nplacebo,F,2.5\ndrug,M,1\n", "header="),
        ("id,b\n1,2\nTotal,2\n", "total"),
        ('a,b\n1,"2\n3,4\n', "quote.*damaged"),
        ('a,b,c\n1,x,2\n3,",4\n5,",6\n', "Line 3.*quote"),
        ("a,b\n1,\0\n", "damaged"),
        ("PK\x03\x04", "workbook"),
        ("a,b\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_what_is_unclear_or_broken_names_the_cause(text, message, read):
    with pytest.raises(sgr.DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";;"},
        {"decimal": "x"},
        {"decimal": {"z": ","}},
        {"missing_codes": {"z": []}},
        {"header": []},
        {"skip_rows": [-1]},
        {"sheet": 0},
        {"encoding": "none"},
        {"encoding": "hex"},
    ],
)
def test_a_wrong_option_is_named(options, read):
    with pytest.raises(sgr.OptionError, match=next(iter(options))):
        read(PLAIN, **options)


def test_a_file_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 10)
    with pytest.raises(sgr.DataError, match="past the limit"):
        read(PLAIN)


def test_a_mark_of_thousands_is_a_guess_that_decimal_settles(read):
    text = "y;ratio\n1.5;2,274\n2.25;1,920\n"
    with pytest.warns(sgr.DataWarning, match=r"decimal=\{'ratio': ','\}"):
        assert read(text)["ratio"].tolist() == [2274, 1920]
    assert read(text, decimal=".")["ratio"].tolist() == [2274, 1920]
    assert read(text, decimal={"ratio": ","}).to_numpy().tolist() == [[1.5, 2.274], [2.25, 1.92]]
    assert read("a;b\n1.234;x\n2.500;y\n", decimal=",")["a"].tolist() == [1234, 2500]


@pytest.mark.parametrize(
    ("last", "wanted"),
    [
        ("007", "007"),
        ("12345678901234567890", "12345678901234567890"),
        ("<2", "<2"),
        ("TRUE", "TRUE"),
        ("-0.0000000000000000000125", -1.25e-20),
        ("1\u00a0234.5", 1234.5),
        ("\uff10\uff0e\uff15", 0.5),
        ("n/a", np.nan),
    ],
)
def test_a_cell_far_down_a_column_is_judged_like_the_first(last, wanted, read):
    found = read("arm,y\n" + "a,5\nb,6\n" * 150 + f"a,{last}\nb,6\n")["y"].tolist()
    first = "5" if isinstance(wanted, str) else 5
    np.testing.assert_equal([found[0], found[300]], [first, wanted])


def test_a_decimal_mark_far_down_a_column_is_found(read):
    rows = "arm;y\n" + "a;5\nb;6\n" * 150
    assert read(rows + "a;2,5\n")["y"].iloc[-1] == read(rows + "a;2.5\n")["y"].iloc[-1] == 2.5
    with pytest.raises(sgr.DataError, match="decimal="):
        read(rows + "a;2.500\n")


def test_a_unit_in_every_cell_goes_to_the_label(read):
    found = read("dose,weight\n" + "".join(f"{10 * (j % 2)} mg,{60.5 + j} kg\n" for j in range(20)))
    assert found["weight"].tolist() == [60.5 + j for j in range(20)]
    assert found["dose"].tolist() == ["0 mg", "10 mg"] * 10
    assert found.attrs["variable_labels"] == {"weight": "weight (kg)"}


def test_an_accent_is_one_however_it_is_stored(read):
    assert read("site,y\nMalmo\u0308,1\nMalmö,2\n")["site"].tolist() == ["Malmö", "Malmö"]


def test_flags(read):
    found = read("a,b\nTRUE,true\nFALSE,NA\n")
    assert found["a"].dtype == bool and found["a"].tolist() == [True, False]
    np.testing.assert_equal(found["b"].tolist(), [True, np.nan])


def test_quotes_tell_north_america_from_missing(read):
    found = read('"region","y"\n"NA",1\n"EU",NA\nNA,3\n')
    np.testing.assert_equal(
        found.to_dict("list"), {"region": ["NA", "EU", np.nan], "y": [1, np.nan, 3]}
    )


def test_na_among_text_is_a_guess_that_missing_codes_settles(read):
    text = "region,y\nNA,1\nEU,NA\nAPAC,-9\n"
    with pytest.warns(sgr.DataWarning, match="'NA' in 'region'.*missing_codes="):
        assert read(text)["region"].count() == 2
    assert read(text, missing_codes={"region": []}).count().tolist() == [3, 2]
    assert read(text, missing_codes=["NA", -9]).count().tolist() == [2, 1]
    assert read("sex,y\nNA,1\nfemale,NA\nmale,2\n").count().tolist() == [2, 2]
    assert read("a,y\nx,?\ny,2\nx,3\n", missing_codes="?")["y"].sum() == 5


def test_a_failed_formula_is_missing_and_warns(read):
    with pytest.warns(sgr.DataWarning, match="'y'.*#DIV/0!"):
        assert read("a,y\nx,1\ny,#DIV/0!\nx,3\n")["y"].sum() == 4


@pytest.mark.parametrize("cell", ['"Hotel" Dieu', '"Hotel Dieu', "5'10\"", '"'])
def test_a_quote_between_tabs_is_text(cell, read):
    found = read(f"a\tsite\ty\n1\t{cell}\t2\n3\t{cell}\t4\n5\tLund\t6\n", "a.tsv")
    assert found.to_dict("list") == {"a": [1, 3, 5], "site": [cell, cell, "Lund"], "y": [2, 4, 6]}


@pytest.mark.parametrize(
    ("encoding", "sites"),
    [
        ("cp1250", ["Łódź", "Plzeň"]),
        ("cp1251", ["Москва, плацебо", "Казань, женский"]),
        ("cp1252", ["Genève", "Tromsø"]),
        ("cp932", ["東京 男性", "大阪 プラセボ"]),
    ],
)
def test_an_encoding_is_a_guess_that_encoding_settles(encoding, sites, read):
    content = pd.DataFrame({"site": sites * 5, "y": 1}).to_csv(index=False).encode(encoding)
    with pytest.warns(sgr.DataWarning, match=f"encoding='{encoding}'"):
        assert read(content)["site"].tolist() == sites * 5
    assert read(content, encoding=encoding)["site"].tolist() == sites * 5
    with pytest.raises(sgr.DataError, match="is not in utf-8"):
        read(content, encoding="utf-8")


def test_two_encodings_in_one_file(read):
    with pytest.warns(sgr.DataWarning, match="mixes two encodings"):
        found = read("site,y\nMalmö,1\n".encode() + "Malmö,2\n".encode("cp1252"))
    assert found["site"].tolist() == ["Malmö", "Malmö"]


def test_remarks_and_omitted_comments_shift_nothing(read):
    found = read("arm,y\na,1\nb,2,,check\na,3\n")
    assert found[["arm", "y"]].to_dict("list") == {"arm": list("aba"), "y": [1, 2, 3]}
    assert found["Unnamed: 3"].dropna().to_dict() == {1: "check"}
    assert read("arm,y,comment\na,1,late\nb,2\na,3\nb,4\n").count().tolist() == [4, 4, 1]


CELLS = st.sampled_from(
    ["", "0", "07", "0.5", "a b", " a", 'a"', "a,b", "a\nb", "é", "0." + "0" * 20]
)


@settings(max_examples=60, deadline=None)
@given(st.lists(st.lists(CELLS, max_size=4), max_size=6), st.integers(0, 1), st.integers(1, 30))
def test_the_survey_counts_cells_as_the_csv_module_does(rows, quoting, block):
    csv.writer(stream := io.StringIO(), quoting=quoting, lineterminator="\n").writerows(rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(survey, "BLOCK", block)
        found = survey.Survey(io.StringIO(stream.getvalue()), Dialect(","), "a.csv")
    assert found.widths == [max(len(row), 1) for row in rows]
    inexact = {j for row in rows for j, cell in enumerate(row) if cell == "07" or len(cell) > 20}
    assert found.inexact == inexact and not found.stray_quotes + found.open_quotes
