"""Equation 17, an effect that varies between six centres, written out centre by centre."""

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import arrays_of, observed_and_permuted
from statsmodels.stats.meta_analysis import combine_effects
from trials import lopsided_trial

from subgroupreg.trial.variation import Variation, _dersimonian_laird


def variation_of(option):
    data = lopsided_trial("poisson")
    assigned = arrays_of(data, family="poisson", **{option: "ward"})[0].covariates.assigned
    return Variation.of(assigned.trial, assigned.assignment, assigned.null), assigned


def test_the_variance_between_groups_is_that_of_statsmodels():
    effects = np.array([0.1, 1.4, -0.6, 0.9, 2.2, 0.3])
    information = np.array([4.0, 9, 15, 3, 20, 7])
    expected = combine_effects(effects, 1.7 / information, method_re="dl").tau2
    found = _dersimonian_laird((effects * information)[:, None], information, 1.7)
    assert found == pytest.approx(expected)
    assert _dersimonian_laird((0.01 * effects * information)[:, None], information, 1.7) == 0


def test_each_centre_has_its_own_level_and_effect():
    variation, assigned = variation_of("cluster")
    null = assigned.null
    squares = information_left = 0
    for centre in range(6):
        own = variation.group == centre
        score = null.score[own]
        curvature = null.curvature[own]
        arm = null.contrast[own, 0]
        resid = sm.WLS(score / curvature, sm.add_constant(arm), curvature).fit().resid
        np.testing.assert_allclose(variation.score[own], curvature * resid, atol=1e-9)
        size = own.sum()
        np.testing.assert_allclose(variation.restored[own] ** 2, (size - 1) / (size - 2))
        assert variation.own[centre, 0] == pytest.approx(arm @ score)
        assert variation.information[centre] == pytest.approx(curvature @ arm**2)
        squares += arm**2 @ (score - curvature * score.sum() / curvature.sum()) ** 2
        information_left += curvature @ arm**2 * (1 - 1 / size)
    variances = squares / information_left / variation.information
    effects = variation.own[:, 0] / variation.information
    between = combine_effects(effects, variances, method_re="dl").tau2
    assert between > 0
    np.testing.assert_allclose(variation.random_effects_weight, variances / (variances + between))
    np.testing.assert_allclose(variation.variance / variation.information**2, variances + between)


def test_the_part_between_centres_is_a_meta_regression():
    variation, assigned = variation_of("cluster")
    feature = variation.group**2 + np.random.default_rng(0).standard_normal(240)
    inside, between = variation.split(feature[None])
    means = np.bincount(variation.group, variation.weight * feature) / variation.information
    np.testing.assert_allclose(inside[0], feature - means[variation.group])

    permuted = observed_and_permuted(assigned.assignment, 6)
    arms = np.tile(assigned.null.contrast.T, (2, 1, 1))
    contrasts = variation.extended(arms, permuted.signs, permuted.is_observed)
    precision = variation.information**2 / variation.variance
    effects = variation.own[:, 0] / variation.information
    fit = sm.WLS(effects, sm.add_constant(means), precision).fit(cov_type="fixed scale")
    z = between[0] @ contrasts[0, 0, 240:] / np.linalg.norm(between)
    assert z == pytest.approx(fit.tvalues[1])

    np.testing.assert_allclose(contrasts[:, 0, :240], [arms[0, 0], arms[0, 0] * variation.restored])
    flipped = permuted.signs[1] / np.sqrt(1 - precision / precision.sum())
    np.testing.assert_allclose(contrasts[1, 0, 240:], flipped * contrasts[0, 0, 240:])


def test_only_a_stratums_own_feature_counts_between_strata_and_none_between_studies():
    for option, counted in (("strata", [True, False]), ("study", [False, False])):
        variation = variation_of(option)[0]
        features = variation.group + np.outer([0, 0.1], np.arange(240) % 2)
        assert variation.split(features)[1].any(axis=1).tolist() == counted
        assert variation.centres == 0


def test_the_strata_own_scores_add_up_to_cochrans_q():
    variation, assigned = variation_of("strata")
    arms = assigned.null.contrast.T[None]
    variances = variation.variance / variation.information**2
    q = combine_effects(variation.own[:, 0] / variation.information, variances).q
    assert np.square(variation.standardised(arms)).sum() == pytest.approx(q)
    extended = variation.extended(arms, np.empty((1, 0)), np.array([True]))
    assert np.square(extended[..., 240:]).sum() == pytest.approx(q)
