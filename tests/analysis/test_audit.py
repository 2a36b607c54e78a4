"""What must hold in any trial: a slice of benchmarks/audit.py, with every level of every trait."""

import audit
import numpy as np
import pandas as pd
import pytest
from support import random_studies, random_trials

TRIALS = 12


def trial_of(number):
    """Each trait runs through its levels at a pace of its own, so that they meet in many ways."""
    traits = {
        name: levels[(number + place * (number // len(levels))) % len(levels)]
        for place, (name, levels) in enumerate(random_trials.TRAITS.items())
    }
    traits["patients"] = 600 if number % 6 == 0 else 160
    if traits["outcome"] == "survival":
        traits["visits"] = 1
    return random_trials.draw(number, **traits)


def assert_ordered(table, name, prefix):
    lower, value, upper = table[[f"{prefix}lower", name, f"{prefix}upper"]].dropna().to_numpy().T
    assert len(value) >= np.sum(table[["n_treated", "n_control"]].min(axis=1) >= 30)
    assert np.isfinite(value).all() and (lower < value).all() and (value < upper).all()
    # Only a ratio with no events on one side has an open end.
    assert (np.isfinite(lower) | np.isfinite(upper)).all()
    assert name == "effect" or np.isfinite(upper - lower).all()


@pytest.mark.parametrize("number", range(TRIALS))
def test_any_trial_gets_sound_limits_in_any_order(number):
    trial = trial_of(number)
    report = audit.analysed(trial)
    table = audit.tabulated(trial)
    for rows in (report.by_covariate, table.table):
        assert_ordered(rows, "effect", "")
        assert_ordered(rows, "shrunken", "shrunken_")
        assert_ordered(rows, "difference", "difference_")
        patients = rows["n"].groupby(level="covariate").sum() / (trial.traits["arms"] - 1)
        assert (patients == len(trial.patients)).all()
    assert not audit.score_table(trial, table, report)["too wide"]
    assert report.modifiers.stack().between(0, 1).all()
    ranked = table.interactions.sort_values("pvalue")
    assert ranked["adjusted"].is_monotonic_increasing
    assert (ranked["pvalue"] <= ranked["adjusted"]).all()

    shuffled = trial.data.sample(frac=1, random_state=0).iloc[:, ::-1]
    if number % 2:
        pd.testing.assert_frame_equal(audit.tabulated(trial, shuffled).table, table.table)
    else:
        again = audit.analysed(trial, shuffled)
        pd.testing.assert_frame_equal(again.modifiers, report.modifiers)
        pd.testing.assert_frame_equal(again.by_covariate, report.by_covariate)


def test_the_slice_has_every_level_of_every_trait():
    traits = pd.DataFrame([trial_of(number).traits for number in range(TRIALS)])
    assert {name: set(own) for name, own in traits.items()} == {
        name: set(levels) for name, levels in random_trials.TRAITS.items()
    }


@pytest.mark.parametrize("number", range(6))
def test_any_study_gets_sound_limits_in_any_order(number):
    traits = {
        name: levels[(number + place * (number // len(levels))) % len(levels)]
        for place, (name, levels) in enumerate(random_studies.TRAITS.items())
    }
    study = random_studies.draw(number, **traits | {"patients": 300})
    report = audit.analysed(study.trial)
    table = audit.tabulated(study.trial)
    for rows in (report.by_covariate, table.table):
        assert_ordered(rows, "effect", "")
        assert_ordered(rows, "shrunken", "shrunken_")
    average = audit.limits_of(report.average(study.others))
    assert np.isfinite(average).all() and (np.diff(average) > 0).all()

    shuffled = study.trial.data.sample(frac=1, random_state=0).iloc[:, ::-1]
    pd.testing.assert_frame_equal(audit.tabulated(study.trial, shuffled).table, table.table)
