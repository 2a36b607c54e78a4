"""The kept files of formats 2 to 5, of simulated data. They must never be written again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr

HERE = Path(__file__).parent
EXPECTED = {
    f"{folder}/{name}": expected
    for folder in ("format2", "format3", "format4")
    for name, expected in json.loads((HERE / folder / "expected.json").read_text()).items()
}


def numbers(saved, new):
    if isinstance(saved, sgr.SubgroupTable):
        return [saved.pvalue, saved.table, saved.interactions, saved.consistency()]
    if isinstance(saved, sgr.Analysis):
        found = [
            saved.pvalue,
            saved.overall,
            saved.groups["effect"],
            saved.by_covariate["shrunken"],
        ]
        return [*found, saved.predict(new), saved.predict(new, "difference"), saved.fit.params]
    return [saved.params, saved.bse, saved.predict(new), saved.predict(new, "effect")]


@pytest.mark.parametrize("name", EXPECTED)
def test_a_kept_file_still_opens(name):
    saved = sgr.load(HERE / f"{name}.sgr")
    expected = EXPECTED[name]
    found = numbers(saved, pd.DataFrame(expected["new"]))
    for values, kept in zip(found, expected["numbers"], strict=True):
        np.testing.assert_allclose(np.array(values, float), np.array(kept, float), rtol=1e-5)
    assert expected["formula"] in " ".join(saved.summary().as_text().split())


def test_format_3_keeps_the_draws():
    saved = sgr.load(HERE / "format3/analysis.sgr")
    expected = EXPECTED["format3/analysis"]
    found = saved.predict(pd.DataFrame(expected["new"]), interval=True)
    np.testing.assert_allclose(found, expected["intervals"], rtol=1e-5)
    np.testing.assert_allclose(saved.between, expected["between"], rtol=1e-5)
    assert saved.plan() == pytest.approx(expected["plan"], abs=1)


@pytest.mark.parametrize("name", [name for name in EXPECTED if "limits" in EXPECTED[name]])
def test_format_4_keeps_the_likelihood_and_its_limits(name):
    saved = sgr.load(HERE / f"{name}.sgr")
    expected = EXPECTED[name]
    np.testing.assert_allclose(saved.conf_int(), np.array(expected["limits"], float), rtol=1e-4)
    assert saved.llf == pytest.approx(expected["llf"])
    assert saved.supported == expected["supported"]


@pytest.mark.parametrize(
    "ask", [lambda a: a.predict(interval=True), lambda a: a.plan(), lambda a: a.recommend()]
)
def test_format_2_names_the_call_that_gives_what_it_lacks(ask):
    with pytest.raises(sgr.OptionError, match=r"analyze\("):
        ask(sgr.load(HERE / "format2/analysis.sgr"))


def test_an_analysis_of_format_2_can_be_saved_again(tmp_path):
    old = sgr.load(HERE / "format2/analysis.sgr")
    old.save(tmp_path / "again.sgr")
    again = sgr.load(tmp_path / "again.sgr")
    assert str(again) == str(old)
    assert again.predict().equals(old.predict())


def test_format_4_keeps_the_plan():
    text = " ".join(str(sgr.load(HERE / "format4/planned_table.sgr")).split())
    assert "risk difference per 100" in text and "At a margin of 10," in text
    assert "Mantel and Haenszel's method over site" in text


def newer_numbers(saved, new):
    """Of what format 5 added."""
    if isinstance(saved, sgr.Chapter):
        return [saved.interactions, saved.populations, saved.results[["effect", "lower"]]]
    if isinstance(saved, sgr.Rule):
        return [saved.gain, saved.predict(new)]
    if isinstance(saved, sgr.SubgroupTable):
        return [saved.table, saved.overall, saved.balance, saved.e_value]
    if isinstance(saved, sgr.Analysis):
        stored = [saved.overall, saved.propensity, saved.effective_n, saved.by_risk["n"]]
        return [*stored, saved.predict(new), saved.predict(new, "difference")]
    return [saved.params, saved.bse, saved.llf, saved.posterior]


FORMAT_5 = json.loads((HERE / "format5/expected.json").read_text())


@pytest.mark.parametrize("name", FORMAT_5["files"])
def test_a_file_of_format_5_still_opens(name):
    saved = sgr.load(HERE / f"format5/{name}.sgr")
    expected = FORMAT_5["files"][name]
    found = newer_numbers(saved, pd.DataFrame(FORMAT_5["new"]))
    for values, kept in zip(found, expected["numbers"], strict=True):
        np.testing.assert_allclose(np.array(values, float), np.array(kept, float), rtol=1e-5)
    text = str(saved.summary() if isinstance(saved, sgr.Results) else saved)
    assert expected["text"] in " ".join(text.split())
