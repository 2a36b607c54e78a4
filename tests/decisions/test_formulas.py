"""Equations 21 to 23, the gain of a ranking, and the best split, each written out."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import ALPHA, analysis_of, arrays_of
from sandwiches import cr2_estimate
from scipy import stats
from trials import lopsided_trial

import subgroupreg as sgr
from subgroupreg.decisions import confirmation, rules, splits, trees, validation
from subgroupreg.decisions.risk import risk_ranks
from subgroupreg.decisions.rules import Aim, Preference
from subgroupreg.decisions.splits import Condition, best_split


@pytest.mark.parametrize(("sign", "cluster"), [(1, None), (-1, "ward")])
def test_a_rules_gain_is_the_mean_of_doubly_robust_scores(sign, cluster):
    options = {"weights": "weight", "cluster": cluster}
    trial_data, rows = arrays_of(lopsided_trial("gaussian"), "y ~ 1 | t | age", **options)
    predicted = np.column_stack([0.4 * rows["age"], 0.5 + 0.2 * rows["age"]])
    chosen = 1 * (sign * (rows["ward"] + rows["age"] - 2.5) > 0).to_numpy()
    share = rows.groupby(cluster or np.zeros(240))["t"].transform("mean")
    control = predicted[:, 0] + (1 - rows["t"]) * (rows["y"] - predicted[:, 0]) / (1 - share)
    treated = predicted[:, 1] + rows["t"] * (rows["y"] - predicted[:, 1]) / share
    benefit = sign * (treated - control) - 0.2
    expected = []
    for gain in (chosen * benefit, (chosen - 1) * benefit):
        fit = sm.WLS(gain.to_numpy(), np.ones(240), rows["weight"]).fit()
        found = cr2_estimate(fit, ALPHA, cluster and rows[cluster], "const", rows["weight"])
        expected.append(np.delete(found, 1))
    assigned = trial_data.covariates.assigned
    found = rules.gain_of(assigned, predicted, chosen, Aim(Preference(sign, 0.2)), ALPHA)
    np.testing.assert_allclose(found, np.min(expected, axis=0))


def test_the_signal_is_the_z_that_each_draw_would_give_a_confirmation():
    analysis, rows = analysis_of(lopsided_trial("poisson"), "y ~ age | t | ward", family="poisson")
    binned = analysis.covariates.binned
    linear = analysis.common.linear
    arm = rows["t"].to_numpy() - 0.75
    product = arm * analysis.model.effects(binned)[:, 0]
    contrast = sm.WLS(product, arm, np.exp(linear)).fit().resid
    mean = np.exp(linear + contrast)
    noise = 1.2 * np.linalg.norm((rows["y"] - mean) * contrast)
    draws = analysis.model.draws
    varying = draws.values(1, binned) - draws.constants[:, [1]]
    found = confirmation.signal_draws(analysis.covariates, analysis.fitted, linear, 1.2)
    np.testing.assert_allclose(
        found, varying @ (arm * mean * contrast) / noise / 240**0.5, rtol=1e-4
    )


def test_the_patients_needed_are_the_fewest_with_that_assurance():
    signal = np.array([0.02, 0.1, 0.15, 0.3])
    needed = confirmation.patients_needed(signal, 0.7, 0.025)
    assurance = [
        stats.norm.sf(stats.norm.isf(0.025), signal * n**0.5).mean() for n in (needed - 1, needed)
    ]
    assert assurance[0] < 0.7 <= assurance[1]
    assert confirmation.patients_needed(signal - 0.05, 0.8, 0.025) == np.inf
    assert confirmation.patients_needed(signal + 1, 0.8, 0.025) == 30


def test_old_patients_are_told_from_new_ones_who_are_alike():
    generator = np.random.default_rng(0)
    old, new = generator.standard_normal((2, 100, 3))
    assert confirmation.shared_patients(old, new) == 0
    assert confirmation.shared_patients(old, np.vstack([new, old[:1] * (1 + 1e-13)])) == 1
    old, new = 1.0 * generator.integers(12, size=(2, 100, 3))
    assert confirmation.shared_patients(old, new) == 0
    assert confirmation.shared_patients(old, np.vstack([new[:50], old[:50]])) >= 50
    assert confirmation.shared_patients(old % 2, old[::-1] % 2) == 100


def test_folds_are_balanced_and_ranks_run_from_the_top_of_each():
    arm = np.repeat([0, 1], [20, 60])
    fold = validation.assign_folds(arm, 4, np.random.default_rng(0))
    assert np.bincount(4 * arm + fold).tolist() == [5] * 4 + [15] * 4
    scores = np.array([3.0, 1, 9, 2, 5, 4])
    ranks = validation.ranks_within_folds(
        scores, np.array([0, 0, 0, 0, 1, 1]), np.random.default_rng(0)
    )
    np.testing.assert_allclose(ranks, [3 / 8, 7 / 8, 1 / 8, 5 / 8, 1 / 4, 3 / 4])


def test_a_difference_between_clusters_is_welchs_on_their_means():
    outcome = np.random.default_rng(0).standard_normal((8, 5)) * np.arange(1, 9)[:, None]
    cluster = np.repeat(np.arange(8), 5)
    compared = validation.MeanDifference(outcome.ravel(), cluster >= 2, np.ones(40), cluster)
    means = outcome.mean(axis=1)
    welch = stats.ttest_ind(means[2:], means[:2], equal_var=False)
    difference = means[2:].mean() - means[:2].mean()
    expected = [30, 10, difference, difference / welch.statistic, *welch.confidence_interval(0.9)]
    np.testing.assert_allclose(compared.difference(cluster >= 0, 0.1), expected)


def test_the_gain_of_a_ranking_has_the_error_of_its_derivatives():
    data = lopsided_trial("gaussian")
    ranks = stats.rankdata(-data["age"]) / 240

    def gain(weights):
        def difference(rows):
            arms = (rows & (data["t"] == arm) for arm in (1, 0))
            return np.subtract(*(np.average(data["y"][own], weights=weights[own]) for own in arms))

        tops = [difference(ranks < share / 100) for share in range(20, 85, 5)]
        return np.mean(tops) - difference(ranks < 2)

    weights = data["weight"].to_numpy()
    compared = validation.MeanDifference(
        data["y"].to_numpy(), data["t"].to_numpy() == 1, weights, None
    )
    found, terms = compared.gain(ranks)
    assert found == pytest.approx(gain(weights))
    some = np.flatnonzero((data["t"] == 1) & ((ranks < 0.2) | (ranks > 0.8)))[:6]
    slopes = [(gain(weights * (1 + 1e-6 * (data.index == i))) - found) / 1e-6 for i in some]
    np.testing.assert_allclose(terms[some], slopes, rtol=0.03)


def test_two_folds_and_one_trend_have_a_closed_form():
    """The statistic is then (|a| + |b|) / sqrt(2), with the sign of ab."""
    expected = (1 - (2 * stats.norm.cdf(1.5) - 1) ** 2) / 2
    found = validation.crossed_pvalue(1.5, 2, 1, np.random.default_rng(0))
    assert found == pytest.approx(expected, abs=0.008)
    assert validation.crossed_pvalue(9, 2, 1, np.random.default_rng(0)) == stats.norm.sf(9 / 2**0.5)


def test_cuts_are_round_and_each_parts_the_values_anew():
    values = np.linspace(0.013, 9.871, 400)
    assert splits.round_cuts(values, np.array([1 / 3, 2 / 3])).tolist() == [3.3, 6.6]
    assert splits.round_cuts(1000 * values, np.array([0.5])).tolist() == [4900]
    tied = np.repeat([0.25, 1.125, 7.0], [10, 10, 80])
    assert splits.round_cuts(tied, np.array([0.01, 0.05, 0.5, 0.9])).tolist() == [0.25, 1.125]


@pytest.mark.parametrize(("corner", "conditions"), [(0.0, 1), (0.5, 1), (3.0, 2)])
def test_the_best_split_explains_most_of_the_variance(corner, conditions):
    generator = np.random.default_rng(0)
    values = 1.0 * generator.integers(4, size=(150, 2))
    effects = (
        5 + (values[:, 0] > 1) * (1 + corner * (values[:, 1] == 2)) + generator.normal(0, 0.1, 150)
    )
    sides = [values[:, 0] > cut for cut in range(3)]
    sides += [np.isin(values[:, 1], own) for size in (1, 2) for own in combinations(range(4), size)]
    sides += [~side for side in sides]
    groups = sides if conditions == 1 else [a & b for a, b in combinations(sides, 2)]

    def explained(inside):
        return np.corrcoef(inside, effects)[0, 1] ** 2 if 10 <= inside.sum() <= 140 else 0

    found = splits.best_split(values, np.array([False, True]), [0, 1], effects[:, None])
    assert len(found) == conditions
    inside = np.all([condition(values) for condition in found], axis=0)
    assert explained(inside) == pytest.approx(max(map(explained, groups)))


@pytest.mark.parametrize(
    ("extra", "leaves"), [([0.02] * 5, 2), ([0.04] * 5, 3), ([0, 1, 1, 1, 1], 2)]
)
def test_a_simpler_tree_is_kept_if_it_loses_little_or_may_lose_nothing(extra, leaves):
    above = [Condition(0, cut) for cut in (0.5, 1.5)]
    grown = [
        [trees.Leaf((), 0)],
        [trees.Leaf((above[1],), 1), trees.Leaf((above[1].opposite(),), 0)],
        [
            trees.Leaf((above[1],), 1),
            trees.Leaf((above[0].opposite(),), 1),
            trees.Leaf((above[0], above[1].opposite()), 0),
        ],
    ]
    rewards = np.zeros((3, 5, 2))
    rewards[:, :, 1] = [extra, [-5] * 5, [1] * 5]
    # Only differences between the arms may count.
    rewards += 7
    assert len(trees.pruned(grown, np.arange(3.0)[:, None], rewards)) == leaves


@pytest.mark.parametrize(("folds", "needed"), [(3, 10), (8, 16)])
def test_each_arm_needs_two_in_a_fold_and_ten_in_all(folds, needed):
    generator = np.random.default_rng(0)
    assert validation.assign_folds(np.repeat([0, 1], needed), folds, generator).max() == folds - 1
    with pytest.raises(sgr.DataError, match=f"at least {needed}"):
        validation.assign_folds(np.repeat([0, 1], [needed - 1, 50]), folds, generator)


def test_quarters_of_risk_follow_the_prognosis_and_not_the_arm():
    data = lopsided_trial("gaussian").eval("y = y + 6 * age + 8 * weight + 30 * t")
    trial_data, rows = arrays_of(data)
    quarter = (4 * risk_ranks(trial_data.trial, 0)).astype(int)
    assert np.bincount(quarter).tolist() == [60] * 4
    assert stats.spearmanr(quarter, rows.eval("6.5 * age + 8 * weight"))[0] > 0.9


def test_a_tree_counts_each_patient_by_their_weight():
    data = lopsided_trial("gaussian", 600)
    data["y"] += data["t"] * np.where(data["region"] == "a", 5, -6)
    for favoured, arm in (("a", 1), ("b", 0)):
        weighted = data.assign(weight=1 + 4 * (data["region"] == favoured))
        analysis, _ = analysis_of(weighted, "y ~ age | t | region", weights="weight")
        everyone = np.arange(600)
        given = (
            analysis.covariates,
            analysis.model,
            analysis.trial.family,
            everyone,
            Aim(Preference(1, 0)),
        )
        assert [leaf.arm for leaf in rules.learn_tree(*given, 0)] == [arm]
        assert len(rules.learn_tree(*given, 2)) == 2


def test_matches_are_judged_by_the_binomial_tail_of_a_chance_match():
    """No two of the old rows are alike, so another matches with a chance of 3 in 100."""
    old = np.arange(100.0)[:, None]
    needed = int(stats.binom.isf(1e-4, 50, 0.03)) + 1
    for count, expected in ((needed - 1, 0), (needed, needed)):
        new = old[:50] + 0.5 * (old[:50] >= count)
        assert confirmation.shared_patients(old, new) == expected


def test_a_split_leaves_enough_patients_on_both_sides():
    values = np.arange(200.0)[:, None]
    for outlying in (values < 3, values > 196):
        split = best_split(values, np.zeros(1, bool), [0], 1.0 * outlying)
        inside = np.all([condition(values) for condition in split], axis=0).sum()
        assert min(inside, 200 - inside) >= 10
    # A level that holds all but three is no group either.
    assert best_split(1.0 * (values < 3), np.ones(1, bool), [0], values) == []
