"""What a clinician reads: the order of the page, its numbers, and its figures."""

import re
from html import unescape
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight
from trials import family_trial, visit_trial

import subgroupreg as sgr
from subgroupreg.analysis.text.references import SOURCES
from subgroupreg.heterogeneity.stability import strongest_in_halves

DATA = family_trial("survival", 400)
LABELS = {"t": "Interferon", "y": "Years to death", "m": "Marker", "age": "Age"}


@pytest.fixture(scope="module")
def report():
    return sgr.analyze("Surv(y, died) ~ 1 | t | age + m", DATA, variable_labels=LABELS)


@pytest.fixture(scope="module")
def page(report):
    return report.to_html()


def text_of(html):
    return " ".join(unescape(re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", html)).split())


def part(html, heading):
    return next(each for each in html.split("<h2>") if each.startswith(heading))


def drawn(figure, kind):
    """The points of each line or band, in the units of the figure's own tick labels."""
    ticks = re.findall(r'x="-6" y="([\d.]+)%" dy="4">(.*?)<', figure)
    across = re.findall(r'<text x="([\d.]+)%" y="17">(.*?)<', figure)
    found = []
    for points in re.findall(f'<{kind} points="(.*?)"', figure):
        x, y = np.array([point.split(",") for point in points.split()], float).T
        found.append((np.polyval(np.polyfit(*np.array(across, float).T, 1), x), y))
    return found, np.array(ticks, float).T


def test_the_parts_follow_a_readers_questions(page):
    assert re.findall("<h2>(.*)</h2>", page) == [
        "The overall effect",
        "The effect in subgroups",
        "The effect along each modifier",
        "Benefit by baseline risk",
        "Kaplan-Meier curves",
        "How credible is it?",
        "Methods",
        "References",
    ]
    assert "<h1>Subgroup analysis of the effect of Interferon on Years to death</h1>" in page


def test_the_arms_counts_and_both_overall_effects_come_first(report, page):
    text = text_of(part(page, "The overall effect"))
    for arm, own in DATA.groupby("t"):
        median = SurvfuncRight(own["y"], own["died"]).quantile(0.5)
        assert f"Interferon = {arm} {len(own)} {own['died'].sum()} {median:.6g}" in text
    shown = [
        "{:.2f} ({:.2f} to {:.2f})".format(*np.exp(each[["effect", "lower", "upper"]]))
        for each in (report.overall, report.unadjusted)
    ]
    assert " ".join(shown) in text and "chiefly" in text and "Age" in text


def test_the_curves_and_the_numbers_at_risk_are_kaplan_and_meiers(report, page):
    figures = part(page, "Kaplan-Meier").split("<figure>")[1:]
    sets = [DATA, *(own for _, own in DATA.groupby(report.labels))]
    for figure, patients in zip(figures, sets, strict=True):
        curves, ticks = drawn(figure, "polyline")
        times = np.array(re.findall(r'y="17">(.*?)<', figure), float)
        counts = [re.findall(r'%">(\d+)</span>', row) for row in figure.split('"at-risk')[1:]]
        for (x, y), row, (_, own) in zip(curves, counts, patients.groupby(-DATA["t"]), strict=True):
            assert list(map(int, row)) == [(own["y"] >= time).sum() for time in times]
            fit = SurvfuncRight(own["y"], own["died"])
            expected = np.r_[1, fit.surv_prob][np.searchsorted(fit.surv_times, x[::2])]
            found = np.polyval(np.polyfit(*ticks, 1), y[::2])
            assert np.median(np.abs(found - 100 * expected)) < 0.05


def test_the_band_is_the_curves(report, page):
    figure = part(page, "The effect along").split("<figure>")[1]
    curve = report.curve("m")
    [(x, y)], (places, ratios) = drawn(figure, "polygon")
    found = np.polyval(np.polyfit(places, np.log(ratios), 1), y)
    np.testing.assert_allclose(x[: len(curve)], curve.index, atol=0.01)
    np.testing.assert_allclose(found, np.r_[curve["lower"], curve["upper"][::-1]], atol=0.01)


def test_each_figure_has_words_and_each_source_is_cited(page):
    figures = page.split("<figure>")[1:]
    assert len(figures) == 5
    for figure in figures:
        assert re.search(r'role="img" aria-label="[^"]*\d', figure) and "<figcaption" in figure
    body, references = map(text_of, page.split("<h2>References"))
    of_other_studies = ("Aalen", "Ionides", "van der Laan", "VanderWeele")
    for citation, source in SOURCES.items():
        is_used = not citation.startswith(of_other_studies)
        assert (citation in body) == (source in references) == is_used


def test_credibility_answers_what_the_data_can(report, page):
    answers = dict(re.findall('<th scope="row">(.*?)</th><td>(.*?)</td>', part(page, "How cred")))
    assert f"p={report.pvalue:.3f}" in answers["Could it be chance?"]
    assert answers["How many candidates were tried?"].startswith("2, in")
    assert answers["Were cut points chosen from the data?"].startswith("Yes, for Marker")
    assert int(re.search(r"was Marker in (\d+)%", answers["Is it stable?"])[1]) > 80
    theirs = [question for question, text in answers.items() if "For the authors" in text]
    assert theirs == ["Was it expected?", "Does outside evidence agree?"]


def test_two_equal_modifiers_share_the_halves():
    one = family_trial("gaussian", 200).assign(m=lambda d: 1 * (d["m"] > 0), other=0)
    one["other"] = np.random.default_rng(0).permutation(one["m"])
    # With the mirror image beside it, the trial cannot favour either column.
    data = pd.concat([one, one.rename(columns={"m": "other", "other": "m"})], ignore_index=True)
    found = sgr.analyze("y ~ 1 | t | m + other + age", data)
    shares = strongest_in_halves(found._trial_data.covariates, 0)
    np.testing.assert_allclose(shares[:3], [0.5, 0.5, 0], atol=0.15)
    assert "No: the groups are made of the data" in text_of(found.to_html())
    assert "gradually" not in str(found)


def test_many_small_modifiers_are_no_subgroups():
    generator = np.random.default_rng(0)
    data = pd.DataFrame(generator.integers(2, size=(600, 41))).add_prefix("x")
    effect = 0.22 * (data.iloc[:, 1:] - 0.5).sum(axis=1)
    found = sgr.analyze(
        "y ~ 1 | x0 | .", data.assign(y=(data["x0"] - 0.5) * effect + generator.normal(size=600))
    )
    assert found.verdict == "graded" and found.modifiers["pvalue"].min() > 0.05
    assert "only the likeliest" in str(found) and "<polygon" not in found.to_html()


def test_advice_on_options_stays_in_the_warnings():
    data = family_trial("ordinal", 200).assign(t=lambda d: d["t"].map({0: "red", 1: "blue"}))
    with pytest.warns(sgr.DataWarning) as caught:
        found = sgr.analyze("y ~ 1 | t | m", data)
    advice = " ".join(str(each.message) for each in caught)
    text = text_of(found.to_html())
    assert "control=" in advice and "family=" in advice
    assert "'blue' was taken as the control arm" in text and "taken as ordered categories" in text
    assert not re.search(r"[a-z]{2}=|Advice", text)


def test_a_title_is_text_in_every_writer(report, tmp_path):
    docx = pytest.importorskip("docx")
    title = "<i>IFN</i> 50% & more"
    assert report.to_html(title=title).count("&lt;i&gt;IFN&lt;/i&gt; 50% &amp; more") == 2
    assert r"50\% \& more" in report.to_latex(title=title)
    report.to_docx(tmp_path / "a.docx", title=title)
    file = docx.Document(str(tmp_path / "a.docx"))
    assert file.paragraphs[0].text == title and len(file.inline_shapes) == 6
    assert not plt.get_fignums()
    with pytest.raises(sgr.OptionError, match="title= takes some text"):
        report.to_html(title=3)


def test_competing_risks_get_incidences():
    data = DATA.assign(status=DATA["died"] * (1 + (np.arange(400) % 3 == 0)))
    html = sgr.subgroup_table("Surv(y, status, cause=1) ~ 1 | t | age", data).to_html()
    time, *shares = re.search(r"At time ([\d.]+), (\d+)% with t = 1 and (\d+)%", html).groups()
    for share, (_, own) in zip(shares, data.groupby(-data["t"]), strict=True):
        fit = CumIncidenceRight(own["y"], own["status"], freq_weights=np.ones(len(own)))
        assert int(share) == round(100 * fit.cinc[0][fit.times <= float(time)][-1])


def test_events_at_visits_are_not_set_over_patients():
    data = visit_trial("binomial", 120)
    html = sgr.analyze("y ~ month | t | m", data, groups="id").to_html()
    own = data.query("t == 1")
    assert f"t = 1 {own['id'].nunique()} {len(own)} {own['y'].sum()}" in text_of(html)
    assert "events/n" not in html


@pytest.mark.parametrize("treatment", ["dose", "C(arm)"])
def test_a_dose_and_several_arms_have_a_page(treatment):
    data = family_trial("poisson", 240)
    data["arm"] = data["t"] * (1 + np.arange(240) % 2)
    found = sgr.analyze(f"y ~ 1 | {treatment} | m", data.assign(dose=10 * data["arm"]))
    html = found.to_html()
    assert html.count("<polygon") == len(np.atleast_2d(found.overall))
    assert ("Benefit by baseline risk" in html) == (treatment != "dose")
    assert not re.search(r"\b(nan|inf)\b", html)


def test_a_file_of_format_2_has_the_parts_that_it_can_give():
    saved = sgr.load(Path(__file__).parents[1] / "storage" / "format2" / "analysis.sgr")
    html = saved.to_html()
    assert "an earlier release" in html and "How credible" not in html
    assert saved.modifiers.index[0] in text_of(part(html, "The effect in subgroups"))
