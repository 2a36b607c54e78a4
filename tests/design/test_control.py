import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from trials import METHODS, common_plots, fit, trial

import subgroupreg as sgr

DATA = trial()


def arms(control, active):
    return pd.Series([active if treated else control for treated in DATA["trt"]])


def effects(arm, term="arm", **options):
    res = sgr.fit(f"y ~ age | {term} | marker", DATA.assign(arm=arm), k=2, n_starts=4, **options)
    return res.subgroup_effects()["effect"].to_numpy()


CLEAN = effects(DATA["trt"])


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "labels",
    [
        ("Placebo", "Drug"),
        ("B: matching PLACEBO", "A: aspirin"),
        ("UsualCare", "Exercise"),
        ("wait-list", "CBT"),
        ("Placebo + placebo", "Drug + placebo"),
        ("Standard control", "Intensive glucose control"),
        ("No aspirin", "Aspirin"),
        ("placebo", "non-placebo"),
        (b"sham", b"acupuncture"),
    ],
)
def test_an_evident_control_is_taken_without_a_word(labels, dtype):
    with warnings.catch_warnings():
        warnings.simplefilter("error", sgr.DataWarning)
        np.testing.assert_allclose(effects(arms(*labels).astype(dtype)), CLEAN, atol=1e-5)


@pytest.mark.parametrize(
    ("labels", "term", "control"),
    [
        (("Z", "A"), "arm", "Z"),
        (("drug", "placebo"), "arm", "drug"),
        ((b"Z ", b"A "), "arm", "Z"),
        ((2, 1), "arm", 2),
        ((1, 0), "arm", 1),
        ((0, 1), "arm", 0),
        ((True, False), "arm", True),
        ((7, 3), "C(arm)", 7),
        (("Z", "A"), "C(arm, Treatment('A'))", "Z"),
        (("Z", "A"), "I(arm == 'Z')", "Z"),
        (("placebo", "drug"), "C(arm, Sum)", None),
        (("placebo", "drug"), "C(arm, Helmert)", None),
        (("placebo", "drug"), "C(arm, Poly)", None),
        (("placebo", "drug"), "arm.str.upper()", None),
    ],
)
def test_control_overrides_and_codings_do_not_matter(labels, term, control):
    np.testing.assert_allclose(effects(arms(*labels), term, control=control), CLEAN, atol=1e-5)


def test_guesses_are_said_aloud():
    with pytest.warns(sgr.DataWarning, match="'A' was taken.*control="):
        effects(arms("Z", "A"))
    ordered = pd.Categorical(arms("placebo", "drug"), ["drug", "placebo"], ordered=True)
    with pytest.warns(sgr.DataWarning, match="'drug' was taken.*'placebo' looks like"):
        effects(ordered)
    with pytest.warns(sgr.DataWarning, match="'palcebo' in 2 row"):
        effects(arms("placebo", "drug").mask(DATA.index < 2, "palcebo"))
    with pytest.raises(sgr.OptionError, match=r"control='B' is not a value.*'A', 'Z'"):
        effects(arms("Z", "A"), control="B")
    with pytest.raises(sgr.OptionError, match="is a dose"):
        effects(np.resize([5, 10, 40], 180), control=5)


@pytest.mark.parametrize("method", METHODS)
def test_the_summary_and_every_plot_name_both_arms(method, tmp_path):
    fit(method, DATA.assign(arm=arms(2, 1)), "y ~ age | arm", control=2).save(tmp_path / "f")
    res = sgr.load(tmp_path / "f")
    assert "1 vs 2" in res.summary().as_text()
    new = DATA.assign(arm=arms(2, 1))
    assert res.predict(new).notna().any()
    arguments = {"plot_subgroups": ("age", "y"), "plot_membership": ("marker",)}
    for name in common_plots(res):
        assert getattr(res, name)(*arguments.get(name, ())).axes[0].get_title() == "arm: 1 vs 2"
        plt.close("all")
