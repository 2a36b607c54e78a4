"""The text, the forest plot and the page of an analysis."""

import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from trials import family_trial

import subgroupreg as sgr

NAME = "<b>m</b> $x^$ &amp;"
DRUG = "<script>document.title='run'</script>"
DATA = family_trial("binomial", 900).rename(columns={"m": NAME})
DATA["t"] = np.where(DATA["t"], DRUG, "placebo")


@pytest.fixture(scope="module")
def report():
    return sgr.analyze("y ~ 1 | t | .", DATA, higher_is_better=False)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = set()
        self.links = []
        self.text = ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_text_is_one_screen_that_opens_with_the_verdict(report):
    lines = str(report).splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 80
    assert " ".join(lines).startswith(f"The effect of {DRUG} against placebo on y ")
    assert f"{np.exp(report.overall['effect']):.2f} (" in str(report)


def test_many_notes_are_cut_to_fit_the_screen():
    blanks = {f"a_long_name_of_a_column_{j}": np.nan for j in range(12)}
    text = {f"laboratory_value_{j}": DATA["age"].round(j + 1).astype(str) for j in range(6)}
    data = DATA.assign(**blanks, **text)
    data.loc[:5, list(text)] = "<0.1"
    found = sgr.analyze("y ~ 1 | t | .", data)
    assert len(str(found).splitlines()) <= 45 and f"[{len(found.notes)}]" in str(found)
    assert sum(map(len, found.notes)) > 1000 and " ..." in str(found)


def test_users_text_stays_text_and_nothing_is_fetched(report):
    for html in (report.to_html(), report._repr_html_(), report.fit._repr_html_()):
        page = Page(html)
        assert not page.tags & {"script", "b"}
        assert set(page.links) <= {"data:,"}
        assert "url(" not in html
        assert NAME in page.text
        assert DRUG in page.text


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs a browser")
def test_a_browser_shows_the_page(report, tmp_path):
    report.to_html(tmp_path / "page.html")
    command = [
        "chromium",
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={tmp_path}",
        "--dump-dom",
    ]
    dom = subprocess.run(
        [*command, (tmp_path / "page.html").as_uri()], capture_output=True, text=True, timeout=90
    )
    assert re.findall("<title>(.*)</title>", dom.stdout)[0].startswith("Subgroup analysis")
    assert re.findall("<h2>(.*)</h2>", dom.stdout)[-1] == "References"


def test_the_forest_plot_shows_ratios_and_says_whom_they_favour(report):
    ax = report.plot().axes[0]
    ax.figure.canvas.draw()
    assert ax.get_xscale() == "log"
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.exp(report.overall[["lower", "upper"]]))
    texts = [text.get_text() for text in ax.texts]
    assert {
        f"\u2190 favours {DRUG}",
        "favours placebo \u2192",
        str(DATA["t"].eq(DRUG).sum()),
    } <= set(texts)
    plt.close("all")
    with pytest.raises(sgr.OptionError, match="'sex' is not among"):
        report.plot(["sex"])


def test_a_saved_analysis_opens_whole(report, tmp_path):
    report.save(tmp_path / "f")
    again = sgr.load(tmp_path / "f")
    assert again.to_html() == report.to_html()
    assert again.predict(DATA, "difference").equals(report.predict(DATA, "difference"))
    assert again.fit.summary().as_text() == report.fit.summary().as_text()


def test_the_demo_is_quiet_and_shows_each_call(tmp_path):
    script = Path(__file__).parents[2] / "docs" / "examples" / "demo.py"
    if not script.exists():
        pytest.skip("the manual is not here")
    done = subprocess.run(
        [sys.executable, script, tmp_path / "p.html"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "g2.CA:bDCA" in done.stdout and "Heterogeneity of the treatment effect" in done.stdout
    assert "therapy against control" in (tmp_path / "p.html").read_text(encoding="utf-8")
    assert "Nausea" in (tmp_path / "chapter.html").read_text(encoding="utf-8")
