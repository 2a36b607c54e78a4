"""The signs of a later column, against regressions and at their stated bounds."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from subgroupreg.screening import balance, follow_up, leaks
from subgroupreg.screening.columns import Columns
from subgroupreg.trial.assignment import Assignment

A, B, C, NOISE = np.random.default_rng(0).normal(5, 1, (4, 400))


def columns_of(*values):
    return Columns(np.column_stack(values).astype(float), np.zeros(len(values), bool))


def test_a_thresholds_share_is_the_largest_phi_squared():
    values = A.round(1)
    flag = A + B > 10.5
    expected = max(np.corrcoef(values > cut, flag)[0, 1] ** 2 for cut in np.unique(values)[:-1])
    assert leaks.split_share(values, flag) == pytest.approx(expected)


def test_a_pairs_share_is_its_r_squared_where_both_are_known():
    values = np.column_stack([np.where(C > 6, np.nan, A), np.where(NOISE < 4, np.nan, A + B)])
    expected = sm.OLS(A - B + C, sm.add_constant(values), missing="drop").fit().rsquared
    assert leaks._pair_shares(values, A - B + C)[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize(("noise", "is_given"), [(0, True), (0.1, False), (0.45, False)])
def test_only_what_no_baseline_could_match_gives_the_outcome(noise, is_given):
    """At a noise of 0.1 the correlation is 0.995, as that of an adult's weight may be."""
    values = A + noise * (NOISE - 5)
    assert leaks.gives(columns_of(values.round(1)), 0, A) == is_given
    assert leaks.gives(columns_of(np.exp(-3 * values)), 0, A) == is_given
    assert leaks.gives(columns_of(values), 0, 1.0 * (A > 5)) == is_given
    assert leaks.gives(columns_of(np.where(values > 5, np.nan, B)), 0, A) == is_given


def test_rows_out_of_order_are_the_fewest_whose_removal_leaves_a_monotone_relation():
    generator = np.random.default_rng(2)
    for _ in range(20):
        values, other = generator.integers(5, size=(2, 7))
        signs = np.sign(np.subtract.outer(values, values) * np.subtract.outer(other, other))
        longest = max(
            size
            for size in range(1, 8)
            for rows in combinations(range(7), size)
            if np.ptp(np.r_[0, signs[np.ix_(rows, rows)].ravel()]) < 2
        )
        assert leaks.out_of_order(values, other) == 7 - longest


def test_the_related_columns_are_those_beyond_the_bound_of_a_rank_test():
    level = np.arange(400) % 3
    bound = []
    for size in np.linspace(0, 0.5, 11):
        target = NOISE + size * ((level == 1) + A / 2)
        chi = [stats.kruskal(*(target[level == each] for each in range(3)))[0] * 400 / 399]
        chi.append(400 * stats.spearmanr(A, target)[0] ** 2)
        assert columns_of(level, A).related(target) == np.flatnonzero(np.array(chi) > 12).tolist()
        bound.append(min(chi) > 12)
    assert bound[-1] and not bound[0]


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
        parted = follow_up.follows_time(12 * later, death)
        assert np.mean(parted == (later != death)) > 0.98
    assert (
        follow_up.follows_time(death * stats.uniform.ppf(np.linspace(0.01, 1, 400)), death)
        is not None
    )
    assert follow_up.follows_time(relapse, death) is None


@pytest.mark.parametrize(("scale", "is_bounded"), [(1.0, True), (1e-4, False)])
def test_a_time_that_is_blank_or_never_passes_the_survival_time(scale, is_bounded):
    """Values that are too small to pass it say nothing."""
    generator = np.random.default_rng(3)
    death = generator.exponential(900, 600)
    later = scale * generator.gamma(4, 50, 600)
    found = follow_up.follows_time(np.where(later < death, later, np.nan), death)
    assert (found is not None) == is_bounded


def balance_of(arm, lines, adjusted_for):
    given = Assignment(np.arange(400), np.zeros(400, int), 1.0 * arm[:, None], False)
    return balance.Balance(given, lines, np.arange(lines.shape[1]), adjusted_for)


def test_a_column_is_imbalanced_from_the_stated_level_on():
    arm = np.arange(400) % 2
    noise = stats.zscore(sm.OLS(A, sm.add_constant(arm)).fit().resid)
    shares = np.array([0.98, 1.02]) * stats.chi2.isf(1e-4 / 2, 1) / 399
    lines = np.outer(2 * arm - 1, shares**0.5) + np.outer(noise, (1 - shares) ** 0.5)
    assert balance_of(arm, lines, np.empty((400, 0))).imbalanced() == [1]
    assert balance_of(arm, lines, lines[:, 1:]).imbalanced() == [0]


def test_the_prognostic_scores_balance_is_tested_beyond_the_first_part():
    arm = np.arange(400) % 2
    lines = np.column_stack([A + NOISE, B + 1.5 * arm, C])
    slopes = np.array([1.0, 0.5, 2])
    resid = sm.OLS(lines @ slopes, sm.add_constant(NOISE)).fit().resid
    arms = balance_of(arm, lines, NOISE[:, None])
    expected = stats.chi2.sf(399 * np.corrcoef(resid, arm)[0, 1] ** 2, 1)
    assert arms.pvalue(slopes) == pytest.approx(expected)
    assert arms.carriers(slopes) == [1]
    assert arms.carriers(slopes * [1, 0, 1]) == []


@pytest.mark.parametrize(("slips", "expected"), [(4, True), (6, False)])
def test_a_flag_is_matched_up_to_slips(slips, expected):
    """The bound on phi squared is 0.95."""
    flag = 1.0 * (np.arange(400) % 2)
    copy = np.where(np.arange(400) < slips, 1 - flag, flag)
    assert leaks.gives(columns_of(copy), 0, flag) == expected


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


def test_a_sum_gives_the_outcome_up_to_rounding_and_slips_but_not_up_to_noise():
    def found(total, digits):
        return leaks.giving_together(columns_of(A.round(digits), B.round(digits)), [0, 1], total)

    assert found(A + B, 1) == found(A + B, 3) == [0, 1]
    assert found(A + B + 0.3 * (np.arange(400) < 8), 3) == [0, 1]
    assert found(A + B + 0.02 * NOISE, 3) == []
    # One column that does it alone accuses no other.
    assert found(2 * A, 3) == []


def test_columns_need_twice_their_number_of_rows_to_explain_anything():
    wide = np.random.default_rng(1).standard_normal((30, 15))
    assert leaks.reproduces(wide, wide.sum(axis=1))
    assert not leaks.reproduces(wide[1:], wide[1:].sum(axis=1))


def test_a_level_stands_for_its_mean_outcome():
    columns = Columns(np.array([[2.0], [0], [2], [np.nan]]), np.array([True]))
    values, target = columns.as_numbers(0, np.array([1.0, 7, 4, 9]))
    assert (values.tolist(), target.tolist()) == ([2.5, 7, 2.5], [1, 7, 4])


def test_a_pure_level_is_judged_against_the_lowest_of_a_latent_baseline():
    """Three in ten have the event, and the level has none. Two columns share the chance."""
    event = 1.0 * (np.arange(400) >= 280)
    latent = stats.multivariate_normal(cov=[[1, -0.9], [-0.9, 1]])

    def chance(size):
        risk = latent.cdf(stats.norm.ppf([size / 400, 0.3])) / (size / 400)
        return stats.binom.cdf(0, size, risk)

    needed = next(size for size in range(200, 280) if chance(size) < 1e-4 / 2)
    found = [
        follow_up.has_pure_level(columns_of(np.arange(400) < size, A), 0, 1 - event)
        for size in (needed - 2, needed + 1)
    ]
    assert found == [False, True]


@pytest.mark.parametrize(("share", "expected"), [(0.09, False), (0.11, True)])
def test_a_tenth_of_the_times_must_lie_at_the_bound(share, expected):
    death = np.exp(A)
    ratio = np.where(np.arange(400) < 400 * share, 1, np.linspace(0.2, 0.75, 400))
    assert (follow_up.follows_time(7 * death * ratio, death) is not None) == expected
