import hashlib
import io
import re
import shutil
import subprocess
import zipfile
from functools import cache

import docx
import numpy as np
import pandas as pd
import pytest
from docx.enum.section import WD_ORIENT
from PIL import Image
from studies import FOLDER, ancova, bundled, events, frame, plan_of

import subgroupreg as sgr
from subgroupreg.report.forest import Block, Forest, Line
from subgroupreg.report.grid import GridRow
from subgroupreg.report.paging import grid_parts
from subgroupreg.report.plots.forest_picture import forest_pictures

ODD = '=1+1 <b>&amp; $x_1$ \\input{a} 50% "q"'


@cache
def odd_chapter():
    """Four arms, a subgroup too long for a page, and text that each format might run."""
    subjects = frame("adsl")
    doses = np.resize(["Low", "High", ODD], len(subjects))
    subjects["ARM"] = subjects["TRT01P"].where(subjects["TRT01P"] == "Placebo", doses)
    subjects["ARMN"] = subjects["ARM"].map({"Placebo": 9, "Low": 1, "High": 2, ODD: 3})
    subjects["SITE"] = [f"Site {j % 44}" for j in range(len(subjects))]
    subjects["SEX"] = subjects["SEX"].replace("F", ODD)
    subjects.attrs["variable_labels"] = {"SEX": f"@{ODD}"}
    terms = frame("adae").replace("Nausea", f"+{ODD}")
    plan = plan_of(
        ancova(name=ODD, subgroups=["SEX", "SITE"], margin=2, higher_is_better=False),
        subjects=subjects,
        arm="ARM",
        title=ODD,
        adverse_events=events(file=terms, least=45, subgroups=["SEX"], measure=["RR", "RD"]),
    )
    return sgr.chapter(plan)


def word_file(chapter, folder):
    chapter.to_docx(folder / "chapter.docx")
    return docx.Document(str(folder / "chapter.docx"))


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_word_has_real_captions_contents_and_headers_in_landscape(tmp_path):
    file = word_file(bundled(), tmp_path)
    xml = zipfile.ZipFile(tmp_path / "chapter.docx").read("word/document.xml").decode()
    captions = [p.text for p in file.paragraphs if p.style.name == "Caption"]
    for kind, count in ("Table", len(file.tables)), ("Figure", len(bundled().tables)):
        numbers = [int(re.search(r"\d+", text)[0]) for text in captions if text.startswith(kind)]
        assert list(dict.fromkeys(numbers)) == list(range(1, xml.count(f"SEQ {kind} ") + 1))
        assert len(numbers) == count
    assert len(file.inline_shapes) == len(bundled().tables)
    assert all(table.rows[0]._tr.xpath("w:trPr/w:tblHeader") for table in file.tables)
    page = file.sections[0]
    assert page.orientation == WD_ORIENT.LANDSCAPE and page.page_width > page.page_height
    assert set(re.findall(r"REF (\w+)", xml)) == set(re.findall(r'w:name="(\w+)"', xml))
    checksum = hashlib.sha256((FOLDER / "adae.csv").read_bytes()).hexdigest()
    assert ["adae.csv", str(len(frame("adae"))), checksum] in cells(file.tables[-1])
    assert f"subgroupreg {sgr.__version__}" in xml


def test_each_arms_numbers_stand_under_its_name(tmp_path):
    chapter = odd_chapter()
    tables = [cells(table) for table in word_file(chapter, tmp_path).tables]
    # Two arms fit beside the control, in the order of their numeric twin.
    first = next(rows for rows in tables if "Low against Placebo" in rows[0])
    assert list(dict.fromkeys(first[0]))[1:4] == ["Placebo", "Low", "High"]
    table = chapter.tables[ODD]
    men = next(row for row in first if row[0] == "M")
    heading = next(row for row in first if row[0] == f"@{ODD}")
    for arm in "Low", "High":
        expected = table.table.loc[("SEX", "M", arm)]
        assert men[first[0].index(arm)] == str(expected["n_treated"])
        at = first[0].index(f"{arm} against Placebo")
        shown = list(map(float, re.findall(r"-?[\d.]+", men[at])))
        assert shown == pytest.approx(expected[["effect", "lower", "upper"]].tolist(), abs=0.051)
        assert heading[at + 2] == f"{table.interactions.loc['SEX', f'pvalue[{arm}]']:.3f}"
    assert heading[-1] == f"{chapter.interactions.loc[ODD, 'SEX']:.3f}"
    sites = [row[0] for rows in tables if rows[0] == first[0] for row in rows[2:]]
    assert [s for s in sites if s.startswith("Site")] == [f"Site {j}" for j in range(44)]
    assert "SITE (continued)" in sites


def test_text_stays_text_in_the_page_and_the_spreadsheet():
    page = odd_chapter().to_html()
    assert "<b>" not in page and "&lt;b&gt;&amp;amp;" in page
    assert set(re.findall('href="#(.*?)"', page)) <= set(re.findall('id="(.*?)"', page))
    results = odd_chapter().results
    sheet = pd.read_csv(io.StringIO(odd_chapter().to_csv()))
    texts = sheet[["table", "entry", "term", "level", "arm"]].fillna("").to_numpy(str).ravel()
    assert not any(text.startswith(tuple("=+-@")) for text in texts) and f"'{ODD}" in texts
    np.testing.assert_allclose(sheet["effect"], results["effect"], rtol=1e-12)
    ratios = results.query("measure == 'log risk ratio'")
    np.testing.assert_allclose(ratios["ratio_upper"], np.exp(ratios["upper"]))
    assert results.query("measure == 'risk difference'")["ratio"].isna().all()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("start", ["chapter", "report"])
def test_the_latex_compiles_alone_and_within_a_report(start, tmp_path):
    odd_chapter().to_latex(tmp_path / "chapter.tex")
    report = r"\documentclass{article}\begin{document}\input{chapter}\typeout{after}\end{document}"
    (tmp_path / "report.tex").write_text(report)
    for _ in range(2):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", start]
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "Output written" in log and "undefined" not in log and r"Overfull \vbox" not in log
    assert ("\nafter" in log) == (start == "report")


@pytest.mark.skipif(
    not all(map(shutil.which, ("soffice", "pdftotext"))), reason="needs LibreOffice"
)
def test_the_contents_have_the_pages_that_a_word_processor_finds(tmp_path):
    odd_chapter().to_docx(tmp_path / "a.docx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "pdf", "a.docx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    text = subprocess.check_output(["pdftotext", "-layout", "a.pdf", "-"], cwd=tmp_path, text=True)
    front, *pages = text.split("\f")
    listed = re.findall(r"^ *((?:Table|Figure) \d+\.).*?\.{3,} *(\d+)$", front, re.MULTILINE)
    assert len(listed) > 15
    for label, page in listed:
        assert int(page) == next(n for n, own in enumerate(pages, 2) if label in own)


def test_a_mark_stands_at_its_estimate_between_its_limits():
    line = Line("", (1, 1), (), (2.0, 1.0, 5.0), (), "", "")
    forest = Forest([Block("", [line])], ("a", "b"), {}, (), ("", ""), "", False, [], "")
    (picture,) = forest_pictures([forest], 600, 400)
    ink = np.asarray(Image.open(io.BytesIO(picture.png))) < 128
    # Between the header's rule and the axis there are only no effect's line and the interval.
    top, bottom = (np.flatnonzero(ink.mean(axis=1) > 0.5)[j] for j in (0, -1))
    rule = np.flatnonzero(ink.all(axis=1))[-1] if ink.all(axis=1).any() else top
    heights = ink[rule + 3 : bottom - 3].sum(axis=0)
    zero, *interval = np.split(x := np.flatnonzero(heights), np.flatnonzero(np.diff(x) > 1) + 1)
    interval = interval[0]
    unit = (interval[-1] - zero.mean()) / 5
    mark = interval[heights[interval] > 6].mean()
    assert (np.array([interval[0], mark]) - zero.mean()) / unit == pytest.approx([1, 2], abs=0.03)


def test_a_long_table_keeps_a_heading_with_its_rows():
    def group(name, count):
        return [
            GridRow([name], True),
            *(GridRow([f"{name}{j}"], False, True) for j in range(count)),
        ]

    parts = grid_parts(group("a", 6) + group("b", 2) + group("c", 9), lambda _: 1, 9, 9)
    assert [[row.cells[0] for row in (part[0], part[-1])] for part in parts] == [
        ["a", "a5"],
        ["b", "c4"],
        ["c (continued)", "c8"],
    ]
