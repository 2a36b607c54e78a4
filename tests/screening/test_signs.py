"""The signs of a later column, against regressions and at their stated bounds."""

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import arrays_of
from scipy import stats
from trials import lopsided_trial

from subgroupreg.screening import balance, leaks
from subgroupreg.trial.assignment import Assignment, given_assignment

A, B, C, NOISE = np.random.default_rng(0).normal(5, 1, (4, 400))


def columns_of(*values):
    return leaks.Columns(np.column_stack(values).astype(float), np.zeros(len(values), bool))


def test_a_thresholds_share_is_the_largest_phi_squared():
    values = A.round(1)
    flag = A + B > 10.5
    expected = max(np.corrcoef(values > cut, flag)[0, 1] ** 2 for cut in np.unique(values)[:-1])
    assert leaks.split_share(values, flag) == pytest.approx(expected)


def test_a_pairs_share_is_its_r_squared_where_both_are_known():
    values = np.column_stack([np.where(C > 6, np.nan, A), np.where(NOISE < 4, np.nan, A + B)])
    expected = sm.OLS(A - B + C, sm.add_constant(values), missing="drop").fit().rsquared
    assert leaks._pair_shares(values, A - B + C)[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize(("noise", "is_given"), [(0.03, True), (0.45, False)])
def test_only_what_no_baseline_could_match_gives_the_outcome(noise, is_given):
    assert leaks.gives(columns_of(A + noise * NOISE), 0, A) == is_given
    assert leaks.gives(columns_of(A + noise * NOISE), 0, 1.0 * (A > 5)) == is_given
    assert (
        leaks.gives(columns_of(np.where(A + noise * (NOISE - 5) > 5, np.nan, B)), 0, A) == is_given
    )


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        (A - B, [0, 1]),
        (100 * (C - A) / A, [0, 2]),
        (B * C, [1, 2]),
        (A + B + C, [0, 1, 2]),
        (1.0 * (A > C), [0, 2]),
        (A - B + 0.2 * np.sin(np.arange(400)), []),
    ],
)
def test_columns_that_give_the_outcome_together(target, expected):
    assert (
        sorted(leaks.giving_together(columns_of(A, B, C, NOISE), [0, 1, 2, 3], target)) == expected
    )


def test_a_time_that_the_survival_time_bounds():
    death, relapse = np.random.default_rng(1).exponential(size=(2, 400))
    for later in (np.minimum(death, relapse), np.maximum(death, relapse)):
        parted = leaks.follows_time(12 * later, death)
        assert np.mean(parted == (later != death)) > 0.98
    assert (
        leaks.follows_time(death * stats.uniform.ppf(np.linspace(0.01, 1, 400)), death) is not None
    )
    assert leaks.follows_time(relapse, death) is None


@pytest.mark.parametrize(("size", "is_pure"), [(13, False), (14, True)])
def test_a_pure_level_is_one_beyond_chance(size, is_pure):
    """Half of all have the event, and 2 ** -14 is the first power below 1e-4."""
    event = 1.0 * (np.arange(400) < 200)
    for outcome in (event, 1 - event):
        assert leaks.has_pure_level(columns_of(np.arange(400) < size), 0, outcome, 0.0) == is_pure
    assert not leaks.has_pure_level(columns_of(np.arange(400) < 60), 0, event, 0.9)


def test_a_column_is_odd_from_the_stated_level_on_and_tells_the_arm_from_half_its_variance():
    arm = np.arange(400) % 2
    noise = stats.zscore(sm.OLS(A, sm.add_constant(arm)).fit().resid)
    bound = stats.chi2.isf(1e-4 / 4, 1) / 399
    shares = np.array([0.98 * bound, 1.02 * bound, 0.49, 0.51])
    lines = np.outer(2 * arm - 1, shares**0.5) + np.outer(noise, (1 - shares) ** 0.5)
    given = Assignment(np.arange(400), np.zeros(400, int), 1.0 * arm[:, None], False)
    odd, tells = balance.imbalanced(given, lines)
    assert odd.tolist() == [False, True, True, True]
    assert tells.tolist() == [False, False, False, True]


def test_the_prognostic_scores_balance_is_tested_beyond_the_first_part():
    trial_data, rows = arrays_of(lopsided_trial("gaussian"))
    trial = trial_data.trial
    lines = np.column_stack([A[:240], B[:240] + 1.5 * rows["t"], C[:240]])
    score = lines.sum(axis=1) + rows["age"].to_numpy()
    resid = sm.OLS(score, sm.add_constant(rows["age"])).fit().resid
    expected = stats.chi2.sf(239 * np.corrcoef(resid, rows["t"])[0, 1] ** 2, 1)
    given = given_assignment(trial)
    pvalue, carriers = balance.prognostic_imbalance(given, score, trial, lines, np.arange(3), 0.01)
    assert pvalue == pytest.approx(expected)
    assert carriers == [1]
