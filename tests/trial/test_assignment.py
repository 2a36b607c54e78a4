"""How the arms were assigned, against regressions and counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arrays import arrays_of
from scipy import stats
from trials import lopsided_trial

from subgroupreg._codes import within
from subgroupreg.trial import arm_outcomes
from subgroupreg.trial.assignment import (
    Assignment,
    _subclasses,
    dependence,
    given_assignment,
    infer_assignment,
    marginal_dependence,
)


def three_arms_in_blocks(n=90):
    generator = np.random.default_rng(0)
    treatment = np.eye(3)[generator.choice(3, n, p=[0.5, 0.3, 0.2]), 1:]
    return Assignment(np.arange(n), np.arange(n) % 4, treatment, False)


def test_the_centred_arms_are_standard_and_span_the_arms():
    assignment = three_arms_in_blocks()
    centred = assignment.centred
    np.testing.assert_allclose(centred.T @ centred / 90, np.eye(2), atol=1e-12)
    arms = within(assignment.block, assignment.treatment)
    np.testing.assert_allclose(centred @ centred.T @ arms / 90, arms, atol=1e-12)


def test_the_margin_is_the_manuals():
    """3% with 200 patients an arm, and more with unequal arms."""
    for treated, kurtosis in ((200, 1), (100, 7 / 3)):
        treatment = 1.0 * (np.arange(400) < treated)[:, None]
        assignment = Assignment(np.arange(400), np.zeros(400, int), treatment, False)
        assert assignment.margin == pytest.approx(0.4 * np.sqrt(kurtosis / 200))


@pytest.mark.parametrize("shift", [[0.4, 0.4, 0.4], [0.9, 0, 0]])
def test_dependence_is_a_score_test_within_the_blocks(shift):
    assignment = three_arms_in_blocks()
    features = (
        np.random.default_rng(1).standard_normal((90, 3)) + assignment.treatment[:, :1] * shift
    )
    features = within(assignment.block, features)
    arms = within(assignment.block, assignment.treatment)
    singly = [stats.chi2.sf(86 * sm.OLS(x, arms).fit().rsquared, 2) for x in features.T]
    np.testing.assert_allclose(marginal_dependence(assignment, features), singly)
    pillai = np.trace(arms @ np.linalg.pinv(arms) @ features @ np.linalg.pinv(features))
    expected = 2 * min(stats.chi2.sf(86 * pillai, 6), 3 * min(singly))
    assert dependence(assignment, features) == pytest.approx(expected)


def test_the_largest_unit_with_one_arm_was_randomised():
    data = lopsided_trial("gaussian")
    centres = given_assignment(arrays_of(data, cluster="ward")[0].trial)
    assert (len(centres.block), centres.block.max()) == (240, 5)
    trial_data, rows = arrays_of(data.assign(t=data["ward"] % 2), cluster="ward")
    clusters = given_assignment(trial_data.trial)
    assert (len(clusters.block), clusters.block.max()) == (6, 0)
    np.testing.assert_array_equal(clusters.treatment[clusters.unit, 0], rows["t"])


def test_classes_of_propensity_are_halves_of_halves():
    propensity = np.random.default_rng(0).permutation(64)
    classes = _subclasses(
        np.zeros(64, int), 1.0 * np.column_stack([propensity % 2, propensity]), 16
    )
    assert pd.crosstab(classes, propensity // 16).max().tolist() == [16] * 4
    tied = np.repeat([0.0, 1.0], [50, 14])
    classes = _subclasses(np.zeros(64, int), tied[:, None], 16)
    assert sorted(np.bincount(classes)) == [14, 50]


def test_classes_of_propensity_balance_a_confounder():
    data = lopsided_trial("gaussian", 900)
    assert not infer_assignment(arrays_of(data)[0].trial).modelled
    data["t"] = 1 * (np.random.default_rng(1).logistic(data["age"]) > 0)
    trial_data, rows = arrays_of(data)
    assignment = infer_assignment(trial_data.trial)
    assert assignment.modelled
    assert 15 <= np.bincount(assignment.block).max() <= 30
    assert abs(np.corrcoef(assignment.centred[:, 0], rows["age"])[0, 1]) < 0.03


def test_the_arms_counts_and_rates_are_those_of_pandas():
    data = lopsided_trial("poisson").assign(time=lambda d: np.log(1 + d.index % 3))
    options = {"family": "poisson", "offset": "time", "weights": "weight", "cluster": "ward"}
    trial_data, rows = arrays_of(data, "y ~ age | t | region", **options)
    trial = trial_data.trial
    inside = ((rows["region"] == "c") & (rows["t"] | (rows["ward"] > 2))).to_numpy(bool)
    own = rows[inside].eval("count = weight * y").eval("exposure = weight * exp(time)").groupby("t")
    np.testing.assert_array_equal(arm_outcomes.arm_counts(trial, inside), own.size())
    assert arm_outcomes.fewest_units(trial, inside) == own["ward"].nunique().min()
    described = arm_outcomes.describe(trial, inside)
    np.testing.assert_array_equal(described["events"], own["y"].sum())
    np.testing.assert_allclose(described["mean"], own["count"].sum() / own["exposure"].sum())


def test_a_patients_outcome_is_the_mean_of_their_visits():
    data = lopsided_trial("gaussian", 60)
    data = data.loc[data.index.repeat(1 + data.index % 3)].reset_index(names="id")
    data["y"] += np.sin(data.index)
    trial_data, rows = arrays_of(data, "y ~ age | t | region", groups="id", weights="weight")
    outcome, weights = arm_outcomes.patient_outcomes(trial_data.trial)
    expected = rows.groupby(trial_data.trial.subject)[["y", "weight"]].mean()
    np.testing.assert_allclose(outcome, expected["y"])
    np.testing.assert_allclose(
        weights / weights.sum(), expected["weight"] / expected["weight"].sum()
    )


def test_a_ratio_is_finite_where_both_arms_have_events_and_others():
    trial_data, rows = arrays_of(lopsided_trial("binomial"))
    for arm in (0, 1):
        for outcome in (0, 1):
            lacking = ~((rows["t"] == arm) & (rows["y"] == outcome)).to_numpy()
            assert not arm_outcomes.has_finite_ratio(trial_data.trial, lacking)
            lacking[np.argmin(lacking)] = True
            assert arm_outcomes.has_finite_ratio(trial_data.trial, lacking)


def test_an_arm_without_patients_has_no_ratio_and_no_mean():
    data = lopsided_trial("binomial").assign(t=np.resize(["control", "high", "low"], 240))
    trial_data, rows = arrays_of(data)
    inside = (rows["t"] != "low").to_numpy()
    assert arm_outcomes.has_finite_ratio(trial_data.trial, inside).tolist() == [True, False]
    assert arm_outcomes.arm_counts(trial_data.trial, inside).tolist() == [80, 80, 0]
    means = arm_outcomes.arm_means(trial_data.trial, inside, np.ones(160), np.ones(160))
    np.testing.assert_array_equal(means, [1, 1, np.nan])
    assert len(arm_outcomes.describe(trial_data.trial, inside)["events"]) == 3


def test_a_doses_sides_are_the_halves_of_its_patients():
    trial = arrays_of(lopsided_trial("gaussian").assign(t=np.arange(240) / 100))[0].trial
    assert arm_outcomes.fewest_units(trial, np.arange(240) < 15) == 7


def test_one_cluster_of_two_patients_is_enough_to_need_a_sandwich():
    trial = arrays_of(lopsided_trial("gaussian"))[0].trial
    assert not trial.needs_sandwich
    assert replace(trial, cluster=np.arange(240).clip(max=238)).needs_sandwich


def test_the_visits_that_patients_came_to_are_no_propensity():
    data = lopsided_trial("gaussian").assign(id=np.arange(240))
    data = data.loc[data.index.repeat(2 + 3 * data["t"] - data.index % 2)]
    data["visit"] = data.groupby("id").cumcount()
    trial_data, _ = arrays_of(data.reset_index(drop=True), "y ~ C(visit) | t | age", groups="id")
    assert not trial_data.covariates.assigned.assignment.modelled
