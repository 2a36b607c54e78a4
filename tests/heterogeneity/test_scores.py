"""Equations 14 to 16 and 25, feature by feature and permutation by permutation."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import analysis_of, arrays_of, observed_and_permuted
from scipy import stats
from scipy.special import logsumexp
from trials import lopsided_trial

import subgroupreg as sgr
from subgroupreg._parallel import Run
from subgroupreg._streams import Stream
from subgroupreg.cate.bins import Bins
from subgroupreg.cate.shapes import CONSTANT, LINE, alone
from subgroupreg.design.build import build
from subgroupreg.engines.mixture.homogeneity import EMTest
from subgroupreg.heterogeneity import modifier_test, searches, table_test
from subgroupreg.heterogeneity.hidden_groups import (
    CentredGroups,
    HiddenGroups,
    can_seek_within,
    unit_residuals,
)
from subgroupreg.heterogeneity.hidden_ratio import HiddenRatio
from subgroupreg.heterogeneity.interaction_scores import PooledScores, StudentisedScores
from subgroupreg.heterogeneity.modifier_test import ModifierStatistic, search_for_modifiers
from subgroupreg.heterogeneity.permutation import pvalue_of
from subgroupreg.heterogeneity.randomization import PersonalEffects, RandomizationTest, Trends
from subgroupreg.heterogeneity.shape import shape_note
from subgroupreg.heterogeneity.stability import strongest_in_halves
from subgroupreg.methods.base.trial import as_trial
from subgroupreg.trial.assigned import AssignedTrial

FORMULA = "y ~ 1 | t | age + weight + ward + region"


def scores_of(kind, family="poisson", data=None, **options):
    data = lopsided_trial(family) if data is None else data
    trial_data, rows = arrays_of(data, "y ~ age | t | region", family=family, **options)
    assigned = trial_data.covariates.assigned
    return kind(assigned.trial, assigned.assignment, assigned.null), rows


def pooled_z(scores, features):
    permuted = observed_and_permuted(scores.assignment, scores.centres)
    return scores.contrasts(scores.arms(permuted), permuted)[:, 0] @ scores.parts(features).T


def test_the_trial_is_one_of_its_own_permutations():
    assert pvalue_of(2.0, np.array([1.0, 2, 3, 0])) == 3 / 5
    assert [searches.reps_for(alpha) for alpha in (0.05, 0.01, 0.003)] == [499, 999, 3333]


def test_a_pooled_score_is_equation_15():
    scores, rows = scores_of(PooledScores)
    null = scores.null
    resid = null.score
    weights = null.curvature * null.contrast[:, 0] ** 2
    features = 1.0 * np.array([rows["age"], rows["region"] == "b", np.abs(resid) < 0.5])
    shuffled = scores.assignment.centred[observed_and_permuted(scores.assignment).orders[1], 0]
    expected = []
    for arm, restored in (
        (null.contrast[:, 0] - null.contrast.mean(), null.restored),
        (shuffled, 1),
    ):
        arm_variance = np.average(arm**2 * restored, weights=resid**2)
        for feature in features:
            centred = feature - np.average(feature, weights=weights)
            seen = centred**2 @ resid**2
            usual = np.average(centred**2, weights=weights) * (resid @ resid)
            variance = arm_variance * max(seen, (seen + usual) / 2)
            expected.append(arm @ (centred * resid) / np.sqrt(variance))
    assert usual > seen
    np.testing.assert_allclose(pooled_z(scores, features).ravel(), expected, rtol=1e-4)


def test_within_studies_a_score_ignores_the_studies_means():
    scores, rows = scores_of(PooledScores, study="ward")
    variation = scores.variation
    feature = (rows["age"] + rows["ward"]).to_numpy()
    np.testing.assert_allclose(*pooled_z(scores, np.array([feature, rows["age"]])).T, rtol=1e-3)
    means = np.bincount(variation.group, variation.weight * feature) / variation.information
    centred = feature - means[variation.group]
    parts = centred * variation.score
    seen = sum(np.var(own) * len(own) for own in (parts[variation.group == g] for g in range(6)))
    usual = np.average(centred**2, weights=variation.weight) * (variation.score @ variation.score)
    expected = parts / np.sqrt(max(seen, (seen + usual) / 2))
    np.testing.assert_allclose(scores.parts(feature[None])[0, :240], expected, atol=1e-5)


def test_a_centres_own_feature_is_judged_between_the_centres():
    scores, _ = scores_of(PooledScores, cluster="ward")
    variation = scores.variation
    parts = scores.parts(1.0 * variation.group[None] ** 2)[0]
    between = variation.split(1.0 * variation.group[None] ** 2)[1][0]
    np.testing.assert_allclose(
        parts, np.r_[np.zeros(240), between / np.linalg.norm(between)], atol=1e-4
    )


def test_randomised_clusters_have_one_part_each():
    data = lopsided_trial("gaussian").assign(ward=np.arange(240) % 20, t=np.arange(240) % 2)
    scores, rows = scores_of(PooledScores, "gaussian", data, cluster="ward")
    feature = rows["age"].to_numpy()
    centred = feature - np.average(feature, weights=scores.null.curvature)
    expected = np.bincount(scores.assignment.unit, centred * scores.null.score)
    assert np.corrcoef(scores.parts(feature[None])[0], expected)[0, 1] == pytest.approx(1)


def test_the_trends_are_the_best_studentised_score_and_all_together():
    scores, rows = scores_of(StudentisedScores)
    null = scores.null
    features = rows[["age", "weight", "ward"]].to_numpy()
    centred = features - np.average(features, 0, null.curvature * null.contrast[:, 0] ** 2)
    parts = centred * null.score[:, None]
    parts = stats.zscore(parts)
    components = np.linalg.svd(parts, full_matrices=False)[0]
    permuted = observed_and_permuted(scores.assignment)
    shuffled = scores.assignment.centred[permuted.orders[1], 0]
    expected = []
    for arm, restored in ((null.contrast[:, 0], null.restored), (shuffled, 1)):
        single, joint = ((arm @ x) ** 2 / ((arm**2 * restored) @ x**2) for x in (parts, components))
        pvalues = 3 * stats.chi2.sf(single.max(), 1), stats.chi2.sf(joint.sum(), 3)
        expected.append(-2 * np.log(1.5 * min(pvalues)))
    np.testing.assert_allclose(Trends(scores, features)(permuted), expected)


def test_a_fits_replicates_are_raised_by_the_margin_and_the_quick_form_stops_early():
    trial_data, rows = arrays_of(lopsided_trial("gaussian"))
    test = RandomizationTest(trial_data.trial, rows[["weight"]].to_numpy(), 3, 1000)
    margin = test.assignment.margin
    orders = np.array(
        [test.assignment.permute(Stream.REPLICATE.generator(3, r)) for r in range(99)]
    )
    permuted = replace(
        observed_and_permuted(test.assignment), orders=orders, is_observed=np.zeros(99, bool)
    )
    draws = np.maximum((1 + margin) * test.trends(permuted), (1 + 3 * margin) * test.hidden(orders))
    np.testing.assert_allclose(test.draws(99, Run(3)), draws, atol=1e-6)
    for rank, expected in ((0, (True, 0, 39)), (4, (True, 4, 99)), (5, (False, 5, 99))):
        vars(test)["statistic"] = np.sort(draws)[::-1][rank] + 1e-4
        assert test.quick()[:2] == expected[:2]
        assert test.quick()[2] <= expected[2]


def test_subjects_with_both_treatments_have_cochrans_q():
    data = lopsided_trial("gaussian").assign(id=np.arange(240) // 6, t=np.arange(240) % 2)
    design = build("y ~ 1 | t", data, groups="id")
    trial = as_trial(design, np.arange(240), design.baseline[0])
    assigned = AssignedTrial(trial)
    resid = assigned.null.score.reshape(40, 6)
    arms = assigned.assignment.centred.reshape(40, 6)
    spread = resid.var(axis=1, ddof=1)
    q = np.sum((resid * arms).sum(axis=1) ** 2 / (6 * (spread + spread.mean()) / 2))
    found = PersonalEffects(trial, assigned.assignment, assigned.null)(np.arange(240)[None])
    assert found[0] == pytest.approx(-2 * stats.chi2.logsf(q, 40))


def test_hidden_groups_are_scaled_only_where_permutations_show_them_inflated():
    assigned = arrays_of(lopsided_trial("gaussian"))[0].covariates.assigned
    assignment = assigned.assignment
    generator = np.random.default_rng(0)
    orders = np.array([assignment.permute(generator) for _ in range(60)])
    skewed = np.exp(1.5 * unit_residuals(assignment, assigned.null))
    groups = HiddenGroups(assignment, skewed - np.median(skewed), 240, 0)
    assert groups.inflation > 3
    drawn = Stream.HIDDEN_GROUPS.generator(0)
    drawn.permutation(240)
    assert groups(np.array([assignment.permute(drawn) for _ in range(6)])).mean() == pytest.approx(
        2
    )
    centred = CentredGroups(assignment, groups.resid, 240, 0)(orders)
    assert [centred.mean(), centred.std()] == pytest.approx([2, 2], rel=0.5)

    permuted = replace(observed_and_permuted(assignment), orders=orders)
    z = [
        np.corrcoef(assignment.treatment[o, 0], np.abs(groups.resid))[0, 1] * 240**0.5
        for o in orders
    ]
    expected = np.where(np.array(z) > 1, groups(orders), -np.inf)
    np.testing.assert_allclose(groups.where_spread(permuted), expected, rtol=1e-4)


def test_hidden_groups_need_ten_units_in_each_arm_of_a_group():
    assignment = arrays_of(lopsided_trial("gaussian"))[0].covariates.assigned.assignment
    assert [can_seek_within(assignment, np.arange(240) % count) for count in (12, 13)] == [
        True,
        False,
    ]


def test_statistics_of_zero_tie():
    trial = arrays_of(lopsided_trial("binomial"))[0].trial
    test = RandomizationTest(trial, np.empty((240, 0)), 0, 1000)
    assert pvalue_of(test.statistic, test.draws(9, Run(0))) == 1


def statistic_of(family="poisson", formula=FORMULA):
    covariates = arrays_of(lopsided_trial(family), formula, family=family)[0].covariates
    return ModifierStatistic(covariates, covariates.trial, covariates.assigned.null), covariates


def test_the_alternatives_have_their_stated_shares():
    statistic, covariates = statistic_of()
    shapes = modifier_test.Shapes.of(covariates.bins, coarse=True)
    is_single = statistic.terms[:, 1] == CONSTANT
    is_product = ~is_single & (shapes.kind[statistic.terms[:, 0]] == LINE)
    is_corner = ~is_single & ~is_product
    shares = [statistic.prior[own].sum() for own in (is_single, is_corner, is_product)]
    np.testing.assert_allclose(shares, [0.55, 0.2, 0.05], rtol=0.02)
    weights = covariates.effect_weights
    assert statistic.ridge_shares == pytest.approx([0.2 * weights[:-1].sum()])
    products = weights[shapes.covariate[statistic.terms[is_product]]].prod(axis=1)
    np.testing.assert_allclose(statistic.prior[is_product], 0.05 * products / products.sum())

    inside = [
        statistic.library.columns(terms) > 0
        for terms in (statistic.terms[is_corner], *map(alone, statistic.terms[is_corner].T))
    ]
    corner, first, second = (own.mean(axis=1) for own in inside)
    assert corner.min() == pytest.approx(0.05)
    assert 0.025 - 1e-9 < (np.minimum(first, second) - corner).min() < 0.035


def test_the_statistic_is_the_mean_bayes_factor_of_equation_16():
    statistic, covariates = statistic_of("binomial")
    scores = statistic.scores
    z = pooled_z(scores, statistic.library.columns(statistic.terms))[0].astype(float)
    sizes = np.array([5, 12, 28.8])
    factors = (
        stats.norm.pdf(z[:, None], scale=np.sqrt(1 + sizes)) / stats.norm.pdf(z[:, None])
    ).mean(axis=1)

    shapes = modifier_test.Shapes.of(covariates.bins, coarse=True)
    lines = statistic.library.columns(
        alone(np.flatnonzero(shapes.is_plain & (shapes.covariate < 4)))
    )
    parts = scores.parts(lines).astype(float)
    cov = parts @ parts.T
    score = pooled_z(scores, lines)[0]

    def density(variance):
        spread = cov + variance * cov @ cov + 1e-4 * np.eye(len(cov))
        return stats.multivariate_normal.pdf(score, cov=spread)

    ridge = np.mean([density(2 * size / np.trace(cov)) / density(0) for size in sizes])
    found = statistic(observed_and_permuted(scores.assignment))[0]
    expected = statistic.prior @ factors + statistic.ridge_shares[0] * ridge
    assert found[-2] == pytest.approx(np.log(expected), abs=1e-3)
    is_single = statistic.terms[:, 1] == CONSTANT
    uses_first = (np.append(shapes.covariate, -1)[statistic.terms] == 0).any(axis=1)
    own = uses_first & (is_single | (shapes.kind[statistic.terms[:, 0]] == LINE))
    assert found[0] == pytest.approx(np.log(statistic.prior[own] @ factors[own]), abs=1e-3)


def test_the_searchs_pvalues_are_westfall_and_youngs():
    statistic, covariates = statistic_of("binomial")
    values = statistic.scores.values(statistic, 99, Run(4))
    found = search_for_modifiers(covariates, covariates.trial, covariates.assigned.null, 99, Run(4))
    pvalue = np.mean(values[:, -2] >= values[0, -2])
    assert found.pvalue == found.named_pvalue == pytest.approx(pvalue)
    best = values[1:, :-2].max(axis=1)
    expected = [max((1 + np.sum(best >= own)) / 100, pvalue) for own in values[0, :-2]]
    np.testing.assert_allclose(found.candidate_pvalues, expected)


def test_a_half_is_judged_with_half_the_variance():
    statistic, covariates = statistic_of("binomial", "y ~ ward | t | age + weight + region")
    arms = statistic.scores.arms(observed_and_permuted(statistic.scores.assignment))[:1]
    halves = Stream.HALVES.generator(2).permuted(np.tile(np.arange(240) < 120, (100, 1)), axis=1)
    best = statistic.named(arms * halves[:, None] * np.float32(2**0.5))[:, :-1].argmax(axis=1)
    assert len(set(best)) > 2
    expected = [np.mean(best == j) for j in range(4)]
    np.testing.assert_allclose(strongest_in_halves(covariates, 2), expected)


def test_the_tables_statistic_is_a_score_test_on_the_levels_degrees_of_freedom():
    trial_data, rows = arrays_of(lopsided_trial("gaussian"))
    covariates = trial_data.covariates
    levels = [[(rows["region"] == level).to_numpy() for level in own] for own in ("abc", "ab")]
    statistic = table_test._TableStatistic(covariates, covariates.assigned.null, levels)
    permuted = observed_and_permuted(covariates.assigned.assignment)
    found = statistic(permuted)[0]
    parts = statistic.scores.parts(1.0 * np.array(levels[0])).astype(float)
    explained = sm.OLS(statistic.scores.arms(permuted)[0, 0], parts.T[:, 1:]).fit().ess
    assert stats.chi2.isf(found[0], 2) == pytest.approx(explained, rel=0.1)
    contrast = levels[1][0] * levels[1][1].sum() - levels[1][1] * levels[1][0].sum()
    z = pooled_z(statistic.scores, 1.0 * contrast[None])[0, 0]
    scale = np.linalg.norm(statistic.scores.parts(1.0 * contrast[None]))
    assert found[1] == pytest.approx(2 * stats.norm.sf(abs(z / scale)), rel=1e-3)


def test_the_quick_ratio_of_hidden_groups_is_that_of_the_full_fits():
    generator = np.random.default_rng(0)
    t = 1.0 * (np.arange(400) % 4 > 0)
    y = generator.standard_normal(400) + 4 * t * (generator.random(400) < 0.3)
    one, two = (sgr.fit("y ~ 1 | t", {"y": y, "t": t}, k=k, check=False).llf for k in (1, 2))
    assert HiddenRatio(t[:, None])(y[None])[0] == pytest.approx(2 * (two - one), abs=0.02)


@pytest.mark.parametrize("is_smooth", [True, False])
def test_the_null_is_refitted_for_an_interaction_that_it_cannot_follow_by_itself(is_smooth):
    data = lopsided_trial("binomial", 1000)
    product = (data["age"] * (data["weight"] - 1.25)).to_numpy()
    linear = 4 * product if is_smooth else 2 * np.sign(product)
    outcome = 1 * (np.random.default_rng(1).logistic(linear) > 0)
    analysis, _ = analysis_of(data.assign(y=outcome), FORMULA)
    null = searches.null_beside(analysis.covariates, analysis.fitted)
    assert (null is analysis.covariates.assigned.null) == is_smooth
    assert np.corrcoef(null.untreated, linear[analysis.trial_data.rows])[0, 1] > 0.9


@pytest.mark.parametrize(
    ("errors", "said"),
    [
        (stats.norm, ""),
        (stats.gamma(25), ""),
        (stats.gamma(9), "skewness 0.7"),
        (stats.t(12), ""),
        (stats.laplace, "excess kurtosis 2."),
        (stats.uniform, "excess kurtosis -1.2"),
        (stats.binom(40, 0.5), "many tied values"),
    ],
)
def test_an_outcomes_shape_is_remarked_on_from_the_stated_sizes(errors, said):
    outcome = np.tile(errors.ppf((np.arange(2000) + 0.5) / 2000), 2)
    notes = shape_note(outcome, np.ones((4000, 1)), np.repeat([0, 1], 2000), "look", True)
    assert [said in note.text for note in notes] == [True] * bool(said)


def test_the_centres_own_effects_are_a_ridge_that_no_candidate_is_needed_for():
    data = lopsided_trial("poisson")
    covariates = arrays_of(data, family="poisson", cluster="ward")[0].covariates
    statistic = ModifierStatistic(covariates, covariates.trial, covariates.assigned.null)
    variation = statistic.scores.variation
    permuted = observed_and_permuted(covariates.assigned.assignment, 6)
    z = variation.standardised(statistic.scores.arms(permuted))[0, 0]
    shares = variation.information / variation.information.sum()
    logs = [
        np.sum(stats.norm.logpdf(z, scale=np.sqrt(1 + 2 * size * shares)) - stats.norm.logpdf(z))
        for size in (5, 12, 28.8)
    ]
    expected = np.log(0.2 / 3) + logsumexp(logs)
    assert statistic(permuted)[0, -1] == pytest.approx(expected, rel=1e-4)


def test_a_table_in_which_every_permutation_ties_has_no_evidence():
    covariates = arrays_of(lopsided_trial("gaussian"))[0].covariates
    whole = [[np.ones(240, bool)]]
    assert table_test.adjusted_pvalues(covariates, whole, 19, Run(0)).tolist() == [1]


def test_the_em_tests_bounds_make_room_for_its_gammas():
    usual, extreme = (
        EMTest(np.array(gammas), 3, None, True) for gammas in ([[1.0, -2]], [[8, 0.1]])
    )
    assert (usual.smallest, usual.largest) == (0.2, 5)
    assert (extreme.smallest, extreme.largest) == (0.05, 12)


def test_the_other_scale_of_a_positive_outcome_is_a_ratio_of_means_in_any_unit():
    data = lopsided_trial("poisson")
    formula = "y ~ 1 | t | region + weight"
    covariates = arrays_of(data, formula, family="poisson")[0].covariates
    given = covariates, covariates.trial, covariates.assigned.null
    expected = search_for_modifiers(*given, 199, Run(1)).pvalue
    covariates = arrays_of(data.eval("y = 1e6 * y"), formula, family="gaussian")[0].covariates
    found = searches.on_other_scales(covariates, 0.05, Run(1))
    assert found == {"a ratio of means": pytest.approx(expected, abs=0.011)}
    covariates = arrays_of(data.eval("y = y - 1"), formula, family="gaussian")[0].covariates
    assert searches.on_other_scales(covariates, 0.05, Run(1)) == {}


@pytest.mark.parametrize(("patients", "needed"), [(32, 8), (240, 10)])
def test_a_level_is_tried_from_ten_patients_or_a_quarter_of_them(patients, needed):
    codes = np.repeat([0.0, 1, 2], [needed - 1, needed, patients - 2 * needed + 1])
    shapes = modifier_test.Shapes.of([Bins.learn(codes, unordered=True)], coarse=True)
    terms = modifier_test._alternatives(shapes, np.ones(1), shapes.binned(codes[:, None]))[0]
    assert terms[:, 0].tolist() == [1, 2]


def test_a_small_trials_sizes_of_interaction_still_span_a_factor_of_two():
    covariates = arrays_of(lopsided_trial("gaussian", 50))[0].covariates
    statistic = ModifierStatistic(covariates, covariates.trial, covariates.assigned.null)
    np.testing.assert_allclose(statistic.sizes, [5, 50**0.5, 10])


@pytest.mark.parametrize(("tied", "is_said"), [(15, False), (25, True)])
def test_a_tie_is_remarked_on_from_a_tenth_of_the_rows(tied, is_said):
    outcome = np.r_[stats.norm.ppf((np.arange(200 - tied) + 0.5) / (200 - tied)), np.zeros(tied)]
    notes = shape_note(outcome, np.ones((200, 1)), np.zeros(200), "look", True)
    assert any("tied" in note.text for note in notes) == is_said


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_whether_the_null_is_refitted_does_not_depend_on_the_outcomes_unit(unit):
    data = lopsided_trial("gaussian", 600)
    data["y"] += np.sign(data["age"] * (data["weight"] - 1.25))
    analysis, _ = analysis_of(data.assign(y=unit * data["y"]), FORMULA)
    null = searches.null_beside(analysis.covariates, analysis.fitted)
    assert null is not analysis.covariates.assigned.null
