"""Documents of simulated trials survive a full disk, odd labels and many rows."""

import errno
import os
import re
import shutil
import subprocess
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import subgroupreg as sgr
from subgroupreg.report.axis import Axis
from subgroupreg.report.chart import Chart, Series
from subgroupreg.report.document import Document, Part
from subgroupreg.report.forest import Block, Forest, Line
from subgroupreg.report.latex_text import escaped_latex
from subgroupreg.report.paging import forest_pages, title_lines
from subgroupreg.report.plots.chart_plot import draw_chart
from subgroupreg.report.plots.forest_plot import TYPE, draw_forest_pages
from subgroupreg.report.summary import Section
from subgroupreg.report.writers.latex import to_latex

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")


@pytest.fixture(scope="module")
def table():
    generator = np.random.default_rng(0)
    data = pd.DataFrame({"y": generator.normal(size=60), "t": np.arange(60) % 2})
    data["sex"] = generator.choice(["F", "M"], 60)
    return sgr.subgroup_table("y ~ 1 | t | sex", data, variable_labels={"sex": "\ufffeSex\x07"})


def forest_of(levels):
    """``levels`` is each covariate's number of them."""
    effect = (0.1, -0.2, 0.4)
    text = "0.10 (-0.20 to 0.40)"
    line = Line("All", (150, 150), (70, 80), effect, effect, text, text)
    blocks = [
        Block(f"x{j}", [replace(line, label=f"level {j}.{k}") for k in range(count)], ("0.5", "1"))
        for j, count in enumerate(levels)
    ]
    titles = {"effect": "Difference", "shrunken": "Shrunken"}
    titles |= {"pvalue": "Interaction p", "adjusted": "Adjusted p"}
    return Forest(
        blocks=[Block("", [line]), *blocks],
        arms=("Hydrochlorothiazide", "Placebo"),
        titles=titles,
        shown=("n_treated", "n_control", *titles),
        directions=("lower", "higher"),
        label="Difference",
        ratios=False,
        overall=[0.1],
        legend="",
    )


def document_of(*items):
    return Document("Trial", False, "Headline.", "", "About.", [Part("Part", list(items))])


def compiled_log(latex, folder):
    preamble = r"\documentclass[12pt]{article}\tracinglostchars=2"
    (folder / "a.tex").write_text(rf"{preamble}\begin{{document}}{latex}\end{{document}}")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, re.findall(r"(?m)^!.*\n.*", done.stdout)
    return done.stdout


@pytest.mark.parametrize("writer", ["to_html", "to_latex", "to_docx", "save"])
def test_a_full_disk_leaves_the_earlier_file(table, writer, tmp_path, monkeypatch):
    if writer == "to_docx":
        pytest.importorskip("docx")

    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "report").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"No space.*report"):
        getattr(table, writer)(path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_a_link_and_a_mode_are_kept(table, tmp_path):
    (target := tmp_path / "target.html").write_text("earlier")
    target.chmod(0o640)
    (link := tmp_path / "link.html").symlink_to(target)
    table.to_html(link)
    assert link.is_symlink() and target.read_text(encoding="utf-8") == table.to_html()
    assert target.stat().st_mode & 0o777 == 0o640


@needs_latex
def test_every_character_that_gets_a_command_compiles(tmp_path):
    known = (chr(point) for point in range(0x3000) if unicodedata.category(chr(point)) != "Cn")
    commands = [command for command in map(escaped_latex, known) if command.isascii()]
    assert len(commands) > 900
    assert "Missing character" not in compiled_log(
        "\n\n".join(f"x{c}x" for c in commands), tmp_path
    )


def test_a_character_is_mapped_or_warned_of():
    text = "10\u2079/L, HbA\u2081c, \u03ba, Wa\u0142e\u0328sa--\x07"
    assert escaped_latex(text) == (
        r"10\textsuperscript{9}/L, HbA\textsubscript{1}c, {\ensuremath{\kappa}}, "
        r"Wa{{\l}}{\fontencoding{T1}\selectfont\k{e}}sa-{}-"
    )
    with pytest.warns(sgr.DataWarning, match="pdflatex cannot set '東', '京'"):
        assert "東京" in to_latex(document_of("東京"))


def test_pages_hold_every_row_once_and_keep_small_covariates_whole():
    forest = forest_of([3, 4, 25, 2])
    pages = forest_pages(forest, lambda label: 1, lambda heading: 1, room=10)
    assert [[(b.heading, len(b.lines)) for b in page] for page in pages] == [
        [("", 1), ("x0", 3), ("x1", 4)],
        [("x2", 9)],
        [("x2 (continued)", 9)],
        [("x2 (continued)", 7)],
        [("x3", 2)],
    ]
    assert [line for page in pages for block in page for line in block.lines] == forest.lines


@needs_latex
def test_long_latex_tables_fit_their_pages(tmp_path):
    section = Section("Centres", ["centre", "n"], [[f"C{j}", j] for j in range(120)], [0])
    latex = to_latex(document_of(forest_of([2, 120]), section))
    assert all(f"level 1.{j} " in latex and f" C{j} " in latex for j in range(120))
    assert "Overfull" not in compiled_log(latex, tmp_path)


def test_a_forest_of_40_covariates_keeps_its_type_on_upright_pages():
    from subgroupreg.report.plots.figures import plt

    labels = []
    for figure in draw_forest_pages(forest_of([2] * 40), 9 / 7):
        width, height = figure.get_size_inches()
        assert height / width <= 9 / 7 and TYPE * 7 / width > 6
        labels += [t.get_text() for t in figure.axes[0].texts if t.get_text().startswith("level")]
        plt.close(figure)
    assert labels == [f"level {j}.{k}" for j in range(40) for k in range(2)]


def test_words_columns_are_as_wide_as_their_words_and_figures(tmp_path):
    docx = pytest.importorskip("docx")
    from subgroupreg.report.writers.word import to_docx
    from subgroupreg.report.writers.word_table import PADDING

    (tmp_path / "a.docx").write_bytes(to_docx(document_of(forest_of([2]))))
    columns = docx.Document(str(tmp_path / "a.docx")).tables[0].columns
    room = np.array([column.width.pt - 2 * PADDING for column in columns])
    # In ems of Helvetica, whose widths Arial has: "Subgroup", "Hydrochlorothiazide", "(events/n)",
    # an estimate with its limits twice, "Interaction" and "Adjusted".
    assert (room >= 7.5 * np.array([4.67, 9.67, 4.73, 8.79, 8.79, 5.11, 4.22])).all()
    assert sum(column.width.inches for column in columns) <= 7.01


def test_a_title_breaks_between_words_and_drugs():
    assert title_lines("Hydrochlorothiazide/amlodipine (events/n)", 9) == [
        "Hydrochlorothiazide/",
        "amlodipine",
        "(events/n)",
    ]


def test_ticks_that_would_touch_are_left_out():
    axis = Axis(np.log(0.2), np.log(25), ratios=True)
    assert [text for _, text in axis.spaced_ticks(16)] == ["0.25", "1", "2", "4", "10"]
    assert axis.spaced_ticks(60) == axis.ticks


def test_an_arm_that_starts_with_an_underscore_is_in_the_legend():
    series = [Series(name, np.arange(2.0), np.arange(2.0)) for name in ("_drug", "placebo")]
    ax = Figure().subplots()
    draw_chart(Chart("curve", "", "", "x", "y", series), ax)
    assert [text.get_text().lstrip("\u200b") for text in ax.get_legend().get_texts()] == [
        "_drug",
        "placebo",
    ]
