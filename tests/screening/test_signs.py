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


@pytest.mark.parametrize(
    ("rows", "slips", "expected"),
    [(100, 1, True), (100, 2, False), (400, 6, True), (400, 8, False)],
)
def test_a_flag_is_matched_beyond_slips_or_beyond_the_strongest_baseline(rows, slips, expected):
    """The bound on phi squared is 0.95 in 100 rows, and 0.81 + 4 sqrt(0.19 / 200) in 400."""
    flag = 1.0 * (np.arange(rows) % 2)
    copy = np.where(np.arange(rows) < slips, 1 - flag, flag)
    assert leaks._splits_alike(copy, flag) == expected


def test_only_the_most_even_split_counts_and_it_needs_enough_rows_on_each_side():
    grade = np.arange(200) % 4
    assert [leaks._splits_alike(1 * (grade > cut), grade) for cut in range(3)] == [
        False,
        True,
        False,
    ]
    rows = np.arange(200)
    assert [leaks._splits_alike(1 * (rows < n), 1 * (rows < n)) for n in (9, 10)] == [False, True]
    assert [leaks._splits_alike(rows, 1 * (rows < n)) for n in (19, 20)] == [False, True]


@pytest.mark.parametrize(("share", "expected"), [(0.9975, True), (0.9965, False)])
def test_a_line_gives_the_outcome_up_to_rounding(share, expected):
    noise = stats.zscore(sm.OLS(NOISE, sm.add_constant(np.c_[A, B])).fit().resid)
    total = stats.zscore(A + B) + noise * np.sqrt(1 / share - 1)
    assert (leaks.giving_together(columns_of(A, B), [0, 1], total) == [0, 1]) == expected
    assert leaks._unexplained(np.c_[A, 1e6 * B], total) == pytest.approx(1 - share)
    # Too few rows for a split.
    few = stats.zscore(sm.OLS(NOISE[:30], sm.add_constant(A[:30])).fit().resid)
    assert (
        leaks.gives(columns_of(stats.zscore(A[:30]) + few * np.sqrt(1 / share - 1)), 0, A[:30])
        == expected
    )


def test_columns_need_twice_their_number_of_rows_to_explain_anything():
    wide = np.random.default_rng(1).standard_normal((30, 15))
    assert leaks._unexplained(wide, wide.sum(axis=1)) < 1e-9
    assert leaks._unexplained(wide[1:], wide[1:].sum(axis=1)) == 1


def test_a_level_stands_for_its_mean_outcome():
    columns = leaks.Columns(np.array([[2.0], [0], [2], [np.nan]]), np.array([True]))
    values, target = columns.as_numbers(0, np.array([1.0, 7, 4, 9]))
    assert (values.tolist(), target.tolist()) == ([2.5, 7, 2.5], [1, 7, 4])


@pytest.mark.parametrize("correlation", [0.3, 0.6])
def test_a_pure_level_is_judged_against_the_lowest_of_a_latent_baseline(correlation):
    """Three in ten have the event, and the level has none. Two columns share the chance."""
    event = 1.0 * (np.arange(400) >= 280)
    latent = stats.multivariate_normal(cov=[[1, -correlation], [-correlation, 1]])

    def chance(size):
        risk = latent.cdf(stats.norm.ppf([size / 400, 0.3])) / (size / 400)
        return stats.binom.cdf(0, size, risk)

    needed = next(size for size in range(20, 280) if chance(size) < 1e-4 / 2)
    found = [
        leaks.has_pure_level(columns_of(np.arange(400) < size, A), 0, event, correlation)
        for size in (needed - 2, needed + 1)
    ]
    assert found == [False, True]


@pytest.mark.parametrize(("share", "expected"), [(0.09, False), (0.11, True)])
def test_a_tenth_of_the_times_must_lie_at_the_bound_or_near_it(share, expected):
    death = np.exp(A)
    at_bound = np.arange(400) < 400 * share
    far = np.linspace(0.2, 0.75, 400)
    assert (
        leaks.follows_time(7 * death * np.where(at_bound, 1, far), death) is not None
    ) == expected
    near = death * np.where(at_bound, np.linspace(0.83, 2.2, 400), far)
    assert (leaks.follows_time(near, death) is not None) == expected
    near[-5:] = 2 * death[-5:]
    assert leaks.follows_time(near, death) is None
