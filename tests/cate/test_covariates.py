"""The bins, the shapes' table in the manual, baseline risk, and equation 4's weights."""

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import arrays_of
from scipy import stats
from scipy.special import expit, logit
from trials import lopsided_trial

from subgroupreg.cate.bins import Bins
from subgroupreg.cate.covariates import _forward_chi, risk_score
from subgroupreg.cate.shapes import KINDS, Shapes, alone

VALUES = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)


def test_bins_hold_about_ten_patients_and_their_standardised_mean():
    values = np.r_[np.zeros(100), np.exp(VALUES[::4])]
    bins = Bins.learn(values)
    place = bins(values)
    np.testing.assert_array_equal(np.bincount(place), bins.counts)
    assert bins.counts[0] == 100
    assert bins.counts[1:].max() == 10
    standard = stats.zscore(stats.zscore(values).clip(-4, 4))
    np.testing.assert_allclose(bins.values, np.bincount(place, standard) / bins.counts)
    assert np.ptp(values[place == place[-20]]) < np.ptp(values) / 24
    assert Bins.learn(np.array([1.0, 2, 2, 6])).cuts.tolist() == [1.5, 4]


def library_of(kind, coarse=False):
    number = [each.name for each in KINDS].index(kind)
    shapes = Shapes.of([Bins.learn(VALUES)], coarse, [number])
    return shapes.on(shapes.binned(VALUES[:, None])).columns(alone(np.arange(len(shapes.kind))))


def assert_same_shapes(found, expected):
    distances = np.abs(found[:, None] - np.array(expected)).mean(axis=2)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 0.02


def test_hinges_bend_at_the_deciles():
    for coarse, shares in ((False, np.arange(1, 10) / 10), (True, [0.2, 0.5, 0.8])):
        knots = stats.norm.ppf(shares)
        expected = [1.7 * np.maximum(side * (VALUES - k), 0) for k in knots for side in (-1, 1)]
        assert_same_shapes(library_of("hinge", coarse), expected)


def test_ramps_rise_over_a_fifth_or_two_fifths():
    spans = [(d, d + 2) for d in range(1, 8)] + [(d, d + 4) for d in range(1, 6)]
    rising = [np.interp(VALUES, stats.norm.ppf(np.divide(span, 10)), [0, 2]) for span in spans]
    assert_same_shapes(library_of("ramp", coarse=True), rising)
    assert_same_shapes(library_of("ramp"), [*rising, *(2 - ramp for ramp in rising)])


def test_lines_parabolas_bands_and_coarse_steps():
    assert_same_shapes(library_of("line"), [VALUES])
    assert_same_shapes(library_of("parabola"), [(VALUES**2 - 1) / 2**0.5])
    cuts = stats.norm.ppf([0.15, 0.25, 0.35])
    bands = [2.0 * ((low < VALUES) & (-high > VALUES)) for low in cuts for high in cuts]
    assert_same_shapes(library_of("band", coarse=True), bands)
    steps = [
        2.0 * (cut < VALUES) for cut in stats.norm.ppf(np.r_[0.04, 0.96, np.arange(1, 12) / 12])
    ]
    steps += [2.0 * (cut > VALUES) for cut in stats.norm.ppf([0.25, 0.5, 0.75])]
    assert_same_shapes(library_of("step", coarse=True), steps)


def test_a_covariates_shapes_share_its_prior_by_kind():
    shapes = Shapes.of([Bins.learn(VALUES), Bins.learn(1.0 * (VALUES > 0))])
    first = shapes.covariate == 0
    expected = [kind.share for kind in KINDS if not kind.unordered]
    np.testing.assert_allclose(np.bincount(shapes.kind[first], shapes.prior[first]), expected)
    assert shapes.prior[~first].sum() == pytest.approx(1)
    assert shapes.groups[~first].all()


def test_a_proxy_gets_no_credit_beside_a_stronger_column():
    generator = np.random.default_rng(0)
    strong, noise, error = generator.standard_normal((3, 200))
    columns = np.column_stack([strong + noise, strong])
    y = strong + error
    alone_fit, both = (sm.OLS(y, x).fit(cov_type="fixed scale") for x in (strong, columns))
    expected = [both.tvalues[0] ** 2, alone_fit.tvalues[0] ** 2]
    np.testing.assert_allclose(_forward_chi(columns.T @ columns, columns.T @ y), expected)


def test_the_chance_of_being_prognostic_is_a_posterior():
    trial_data, rows = arrays_of(lopsided_trial("gaussian"), "y ~ 1 | t | ward")
    covariates = trial_data.covariates
    null = covariates.assigned.null
    resid = null.score / null.curvature.mean()
    z = stats.zscore(rows["ward"]) @ (null.untreated + resid) / resid.std() / 240**0.5
    log_factor = stats.norm.logpdf(z, scale=11**0.5) - stats.norm.logpdf(z)
    assert logit(covariates.prognostic[0]) == pytest.approx(logit(0.1) + log_factor, rel=1e-5)
    assert expit(log_factor) > 0.5


def test_weights_follow_prognosis_and_risk_is_a_line_in_the_prognostic_candidates():
    data = lopsided_trial("gaussian").eval("y = y + weight")
    covariates = arrays_of(data, "y ~ 1 | t | age + weight + ward + region")[0].covariates
    chance = covariates.prognostic
    assert (chance > 0.5).tolist() == [True, True, True, False]
    weights = 0.8 * chance / chance.sum() + 0.2 / 4
    np.testing.assert_allclose(covariates.prognosis_weights, [*weights, 0])
    weights = 0.5 * chance / chance.sum() + 0.5 / 4
    np.testing.assert_allclose(covariates.effect_weights, [*(0.9 * weights), 0.1])

    lines = np.column_stack([covariates.bins[j].values[covariates.binned[j]] for j in range(3)])
    fit = sm.OLS(covariates.assigned.null.untreated, lines).fit()
    risk = risk_score(covariates.risk_tables, covariates.binned[:-1])
    np.testing.assert_allclose(risk, fit.fittedvalues, atol=1e-5)
    shares = fit.params * (risk @ lines) / (risk @ risk)
    np.testing.assert_allclose(covariates.risk_shares, [*shares, 0], atol=1e-5)


def test_risk_is_no_covariate_of_its_own_where_one_candidate_makes_it():
    covariates = arrays_of(lopsided_trial("gaussian"), "y ~ ward | t | age + weight")[0].covariates
    assert covariates.effect_weights[2:].tolist() == [0, 0]
    assert covariates.effect_weights.sum() == pytest.approx(1)
    assert covariates.prognosis_weights[2] > 0


def test_a_large_tie_gets_a_bin_of_its_own():
    values = np.r_[np.linspace(0, 1, 400), np.full(45, 0.5123)]
    bins = Bins.learn(values)
    assert bins.counts[bins(np.array([0.5123]))] == 45


def test_neighbouring_floats_fall_in_bins_of_their_own():
    values = 1 + np.arange(6) * np.finfo(float).eps
    assert Bins.learn(values)(values).tolist() == list(range(6))
