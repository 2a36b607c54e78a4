"""What a workbook holds beyond text: sheets, merged cells, formulas, dates and durations."""

import datetime
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("python_calamine")

ROWS = [["arm", "site", "y"], ["drug", "Lund", 1.5], ["placebo", "Lund", 2], ["drug", "Bern", 0]]
WANTED = pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_dict("list")


@pytest.fixture
def saved(tmp_path):
    def saved(rows=ROWS, merged=(), edit=None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for area in merged:
            book.active.merge_cells(area)
        if edit:
            edit(book)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return saved


def test_only_a_second_visible_table_needs_sheet(saved):
    def add(state):
        def edit(book):
            book.create_sheet("notes", 0).append(["Exported in May"])
            more = book.create_sheet("more")
            more.sheet_state = state
            for row in ROWS[:2]:
                more.append(row)

        return edit

    assert sgr.read(saved(edit=add("hidden"))).to_dict("list") == WANTED
    path = saved(edit=add("visible"))
    with pytest.raises(sgr.DataError, match=r"'Sheet', 'more'\. Say which with sheet="):
        sgr.read(path)
    assert len(sgr.read(path, sheet="more")) == len(sgr.read(path, sheet=2)) == 1
    with pytest.raises(sgr.OptionError, match="'notes', 'Sheet', 'more'"):
        sgr.read(path, sheet=3)


def test_a_merged_value_is_in_each_of_its_cells(saved):
    rows = [["Trial 7"], ["arm", "At entry", None], [None, "site", "y"], *ROWS[1:]]
    path = saved(rows, ["A1:C1", "A2:A3", "B2:C2", "B4:B5"])
    assert sgr.read(path).to_dict("list") == WANTED


def test_columns_of_mixed_cells(saved):
    day = datetime.datetime(2024, 5, 1)
    stay = datetime.timedelta(hours=30)
    rows = [
        ["crp", "stage", "typed", "seen", "stay", "ticked"],
        ["NA", "I", "1,5", day, stay, True],
        [2.5, 3, 2.25, None, stay / 5, False],
        [3, "II", 4, day + stay, None, True],
    ]
    found = sgr.read(saved(rows))
    np.testing.assert_equal(found["crp"].tolist(), [np.nan, 2.5, 3])
    assert found["stage"].tolist() == ["I", "3", "II"]
    assert found["typed"].tolist() == [1.5, 2.25, 4]
    assert found["seen"].dtype.kind == "M" and found["seen"].dropna().tolist() == [day, day + stay]
    assert found["stay"].dt.total_seconds().dropna().tolist() == [30 * 3600, 6 * 3600]
    assert found["ticked"].dtype == bool


def test_formulas_without_a_value_warn(saved):
    rows = [[*ROWS[0], "half"], *([*row, "=C2/2"] for row in ROWS[1:])]
    path = saved(rows)
    with pytest.warns(sgr.DataWarning, match="formulas in 'half'.*never calculated"):
        assert sgr.read(path)["half"].count() == 0
    # XlsxWriter gives each the value 0.
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            for empty in (b"<v />", b"<v/>", b"<v></v>"):
                part = part.replace(empty, b"<v>0</v>")
            archive.writestr(name, part)
    with pytest.warns(sgr.DataWarning, match="never calculated"):
        assert sgr.read(path)["half"].count() == 0
    with pytest.warns(sgr.DataWarning, match="'y'.*#DIV/0!"):
        assert sgr.read(saved([*ROWS, ["drug", "Bern", "#DIV/0!"]]))["y"].count() == 3


def test_a_far_cell_counts_only_if_it_holds_something(saved):
    def far(value):
        def edit(book):
            book.active.cell(1_000_000, 16_000, value).font = openpyxl.styles.Font(bold=True)

        return edit

    assert sgr.read(saved(edit=far(None))).to_dict("list") == WANTED
    with pytest.raises(sgr.DataError, match="stray cell"):
        sgr.read(saved(edit=far("x")))


def test_only_a_damaged_workbook_is_called_damaged(saved):
    path = saved()
    assert sgr.read(shutil.copy(path, path.with_suffix(".xls"))).to_dict("list") == WANTED
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(sgr.DataError, match="damaged"):
        sgr.read(path)
    path.write_text("arm\ty\ndrug\t1\n")
    with pytest.raises(sgr.DataError, match=r"no workbook.*\.csv"):
        sgr.read(path)


def test_an_opendocument_spreadsheet(tmp_path):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'  # noqa: E501
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="data">{rows}</table:table>')
    assert sgr.read(tmp_path / "a.ods").to_dict("list") == WANTED
