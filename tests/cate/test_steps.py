"""Single steps of the sampler (equations 2, 5 and 9 to 11) against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from subgroupreg.cate.prior import Prior
from subgroupreg.cate.sampler.clusters import ClusterEffects, RandomGroups
from subgroupreg.cate.sampler.function import Ridge, RidgeBlock
from subgroupreg.cate.sampler.likelihood import Linearisation, PatientLikelihood, Residuals
from subgroupreg.families.binomial import Binomial

GENERATOR = np.random.default_rng(0)
N = 36
DISPERSION = 1.7
WEIGHT = GENERATOR.uniform(0.5, 2, N)
ARM = (np.arange(N) % 4 > 0) - 0.75
CLUSTER = np.arange(N) // 6
RESID = GENERATOR.standard_normal(N) + CLUSTER * (0.3 + 0.6 * ARM)
COLUMNS = 1 + GENERATOR.standard_normal((3, N))


def state_of(resid):
    state = Residuals(resid.copy(), np.random.default_rng(1))
    state.dispersion = DISPERSION
    return state


def normal_posterior(columns, variances):
    """The mean and covariance of the coefficients, and the log marginal likelihood."""
    cov = np.linalg.inv((columns.T * WEIGHT) @ columns / DISPERSION + np.diag(1 / variances))
    marginal = np.diag(DISPERSION / WEIGHT) + (columns * variances) @ columns.T
    log_likelihood = stats.multivariate_normal.logpdf(RESID, cov=marginal)
    return cov @ (columns.T * WEIGHT) @ RESID / DISPERSION, cov, log_likelihood


def assert_draws_follow(draws, mean, cov):
    standard = np.linalg.solve(np.linalg.cholesky(cov), (draws - mean).T)
    assert np.abs(standard.mean(axis=1)).max() < 4 / len(draws) ** 0.5
    np.testing.assert_allclose(np.cov(standard), np.eye(len(mean)), atol=6 / len(draws) ** 0.5)


def test_the_number_of_terms_has_equation_5s_prior():
    chances = np.r_[1, replace(Prior().effect, no_terms=0.35, tail=2).birth_odds(3).cumprod()]
    some = 0.65 * np.array([1, 1 / 4, 1 / 9]) / (1 + 1 / 4 + 1 / 9)
    np.testing.assert_allclose(chances / chances.sum(), [0.35, *some, 0])


def test_a_ridge_is_drawn_from_its_conditional_posterior():
    relative = np.array([1, 0.25, 1])
    ridge = Ridge(RidgeBlock(np.arange(3), COLUMNS, (0.0, 1.5), (0.3, 0.7), relative), ARM)
    ridge.reweigh(WEIGHT)
    state = state_of(RESID)
    draws = []
    for _ in range(3000):
        ridge.update(state)
        draws.append(ridge.coefs)
    scaled = COLUMNS.T * relative
    centred = ARM[:, None] * (scaled - np.average(scaled, 0, WEIGHT * ARM**2))
    np.testing.assert_allclose(state.values, RESID - centred @ ridge.coefs)
    np.testing.assert_allclose(ARM * (ridge.fitted + ridge.shift), centred @ ridge.coefs, atol=1e-9)

    mean, cov, on = normal_posterior(centred, np.full(3, 1.5**2 / scaled.var(axis=0).sum()))
    off = normal_posterior(centred, np.full(3, 1e-12))[2]
    is_on = np.any(draws, axis=1)
    assert is_on.mean() == pytest.approx(expit(np.log(0.7 / 0.3) + on - off), abs=0.035)
    assert_draws_follow(np.array(draws)[is_on], mean, cov)


def clusters_and_columns():
    clusters = ClusterEffects(RandomGroups(CLUSTER, True, True), ARM[None], Prior())
    clusters.sd[:] = 0.6, 1.1
    clusters.reweigh(WEIGHT)
    return clusters, (np.eye(6)[CLUSTER][:, :, None] * clusters.multipliers.T[:, None]).reshape(
        N, 12
    )


def test_clusters_are_integrated_out_of_the_gram_matrix():
    clusters, columns = clusters_and_columns()
    marginal = np.diag(DISPERSION / WEIGHT) + (columns * np.tile([0.36, 1.21], 6)) @ columns.T
    found = (COLUMNS * WEIGHT) @ COLUMNS.T / DISPERSION - clusters.absorbed(COLUMNS, DISPERSION)
    np.testing.assert_allclose(found, COLUMNS @ np.linalg.solve(marginal, COLUMNS.T))


def test_the_clusters_step_is_crank_and_nicolsons():
    clusters, columns = clusters_and_columns()
    mean, cov, _ = normal_posterior(columns, np.tile([0.36, 1.21], 6))
    clusters.values[:] = 2.0
    state = state_of(RESID - clusters.fitted())
    draws = np.array([clusters.propose(state, RESID, 0.6).ravel() for _ in range(1500)])
    assert_draws_follow(draws, mean + 0.8 * (2 - mean), 0.36 * cov)


def test_the_spread_between_clusters_has_its_posterior():
    clusters = ClusterEffects(RandomGroups(CLUSTER, False, True), ARM[None], Prior())
    clusters.reweigh(WEIGHT)
    state = state_of(RESID)
    draws = []
    for _ in range(2500):
        clusters.update_spread(state)
        draws.append([np.log(clusters.sd[0]), clusters.values[5, 0], clusters.values[0, 0] ** 2])
    grid = clusters.grid
    fits = [normal_posterior(np.eye(6)[CLUSTER] * ARM[:, None], np.full(6, sd**2)) for sd in grid]
    chances = np.exp([fit[2] for fit in fits]) * stats.halfcauchy.pdf(grid, scale=0.25) * grid
    moments = [
        [np.log(sd), m[5], m[0] ** 2 + c[0, 0]] for sd, (m, c, _) in zip(grid, fits, strict=True)
    ]
    errors = np.mean(draws, axis=0) - np.average(moments, 0, chances)
    assert (np.abs(errors) < 4 * stats.sem(draws)).all()


def test_the_normal_approximation_has_the_mean_score_and_information():
    outcome = 1.0 * (RESID > 1)
    offset = 0.2 * COLUMNS[0]
    likelihood = PatientLikelihood(Binomial(), outcome, offset, WEIGHT, CLUSTER, False, 6)
    linearisation = Linearisation(likelihood, np.zeros(6))
    draws = np.random.default_rng(2).normal(0, 0.3, (3, 6))
    for linear in draws:
        linearisation.note(linear)
    linearisation.renew()
    chance = expit(offset + draws[:, CLUSTER])
    score = np.bincount(CLUSTER, WEIGHT * (outcome - chance).mean(axis=0))
    information = np.bincount(CLUSTER, WEIGHT * (chance * (1 - chance)).mean(axis=0))
    np.testing.assert_allclose(linearisation.weight, information)
    np.testing.assert_allclose(linearisation.response, draws.mean(axis=0) + score / information)


def test_the_exact_likelihood_of_a_patient_is_that_of_all_their_visits():
    outcome = 1.0 * (RESID > 1)
    offset = 0.2 * COLUMNS[0]
    patient = np.repeat(np.arange(8), np.arange(1, 9))
    likelihood = PatientLikelihood(Binomial(), outcome, offset, WEIGHT, patient, True, 8)
    linearisation = Linearisation(likelihood, np.zeros(8))
    excess = linearisation.excess(2.0, DISPERSION)
    differences = []
    for linear in np.random.default_rng(2).normal(size=(3, 8)):
        exact = WEIGHT @ stats.bernoulli.logpmf(outcome, expit(offset + linear[patient]))
        resid = linearisation.response - linear
        normal = -linearisation.weight @ resid**2 / 2
        differences.append(excess(resid / 2) - (exact - normal) / DISPERSION)
    assert np.ptp(differences) < 1e-6


def test_a_move_is_taken_with_metropolis_and_hastings_probability():
    state = state_of(np.zeros(1))
    state.excess = np.sum
    taken = [state.accept(state.values - 1.5) for _ in range(4000)]
    assert np.mean(taken) == pytest.approx(np.exp(-1.5), abs=0.025)
    assert all(state.accept(state.values + 0.01) for _ in range(50))
