"""A rule is handed on without the patients of its simulated trial."""

import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr

PATIENTS = 301


def trial(seed):
    """The drug helps where the marker is high, and harms elsewhere."""
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "arm": generator.choice(["drug", "placebo"], PATIENTS),
            "marker": generator.normal(size=PATIENTS),
            "site": generator.choice(["Lund", "Bern", "Oslo"], PATIENTS),
        },
        index=[f"secret-{number}" for number in range(PATIENTS)],
    )
    effect = np.where((data["marker"] > 0) & (data["site"] != "Oslo"), 3, -3)
    data["y"] = (data["arm"] == "drug") * effect + generator.normal(size=PATIENTS)
    return data.assign(marker=data["marker"].mask(generator.random(PATIENTS) < 0.05))


DATA = trial(0)
NEW = trial(1).drop(columns=["y", "arm"])


@pytest.fixture(scope="module")
def report():
    return sgr.analyze("y ~ 1 | arm | marker + site", DATA, higher_is_better=True)


@pytest.mark.parametrize("depth", [0, 2, None])
def test_a_saved_rule_chooses_as_before_and_holds_no_patient(report, depth, tmp_path):
    rule = report.recommend(depth=depth)
    rule.save(tmp_path / "rule.sgr")
    again = sgr.load(tmp_path / "rule.sgr")
    assert (again.text, again.gain, again.supported) == (rule.text, rule.gain, rule.supported)
    assert again.predict(NEW).equals(rule.predict(NEW))
    assert again.predict(DATA).equals(rule.predict())
    if depth != 0:
        helped = (NEW["marker"] > 0) & (NEW["site"] != "Oslo")
        assert ((again.predict(NEW) == "drug") == helped).mean() > 0.9
    with pytest.raises(sgr.OptionError, match="holds no patients"):
        again.predict()

    with zipfile.ZipFile(tmp_path / "rule.sgr") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert "secret" not in json.dumps(json.loads(members["fit.json"]))
    for content in (b"".join(members.values()), pickle.dumps(rule)):
        values = DATA[["y", "marker"]].dropna().to_numpy().ravel()
        # The median, which stands in for a missing marker, is one patient's.
        assert sum(value.tobytes() in content for value in values) <= 1


def test_a_rule_that_needs_the_patients_is_not_saved(tmp_path):
    data = DATA.dropna()
    centred = sgr.analyze("y ~ 1 | arm | I(marker > marker.median())", data).recommend(
        threshold=-1, higher_is_better=True
    )
    above = NEW["marker"].dropna() > data["marker"].median()
    assert (centred.predict(NEW.dropna()) == "drug").equals(above.rename("arm"))
    with pytest.raises(sgr.SavedFileError, match="computed from the trial's patients"):
        centred.save(tmp_path / "rule.sgr")
    events = sgr.analyze("I(y > 0) ~ 1 | arm | marker", data, higher_is_better=True)
    with pytest.raises(sgr.SavedFileError, match="depth=None"):
        events.recommend(depth=None).save(tmp_path / "rule.sgr")
    assert not list(tmp_path.iterdir())
