"""The one-group model against statsmodels, and against the equations that define it."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import arrays_of
from scipy import stats
from trials import lopsided_trial

from subgroupreg.families.binomial import Binomial
from subgroupreg.families.gaussian import GAUSSIAN
from subgroupreg.trial.assigned import KEPT_CHI, AssignedTrial
from subgroupreg.trial.null_fit import beyond_modifiers, discount, winsorised
from subgroupreg.trial.prognosis import fit_prognosis

GENERATOR = np.random.default_rng(0)
FIXED = sm.add_constant(GENERATOR.standard_normal(200))
FLEXIBLE = GENERATOR.standard_normal((200, 5))
WEIGHTS = GENERATOR.uniform(0.5, 1.5, 200)
LINEAR = FIXED @ [0.3, 0.5] + FLEXIBLE @ [0.9, -0.6, 0.5, 0.7, -0.8]
BLOCKS = np.array([0, 0, 1, 1, 1])


def test_without_flexible_columns_it_is_a_glm():
    y = 1.0 * (np.random.default_rng(1).logistic(LINEAR) > 0)
    offset = FLEXIBLE[:, 0]
    found = fit_prognosis(Binomial(), y, FIXED, FLEXIBLE[:, :0], BLOCKS[:0], offset, WEIGHTS)
    glm = sm.GLM(y, FIXED, sm.families.Binomial(), offset=offset, var_weights=WEIGHTS).fit()
    np.testing.assert_allclose(found.fixed_coefs, glm.params, atol=1e-4)
    np.testing.assert_allclose(found.leverage, glm.get_hat_matrix_diag(), rtol=0.01)


@pytest.mark.parametrize("sparsity", [0, 0.8])
def test_the_fit_is_a_ridge_at_mackays_fixed_point(sparsity):
    y = LINEAR + 3 * np.random.default_rng(1).standard_normal(200)
    found = fit_prognosis(GAUSSIAN, y, FIXED, FLEXIBLE, BLOCKS, 0.0, WEIGHTS, sparsity)
    columns = np.hstack([FIXED, FLEXIBLE])
    gram = (columns.T * WEIGHTS) @ columns
    penalised = gram + np.diag(np.r_[0, 0, found.dispersion * found.precision])
    coefs = np.linalg.solve(penalised, (columns.T * WEIGHTS) @ y)
    np.testing.assert_allclose(np.r_[found.fixed_coefs, found.coefs], coefs, rtol=1e-3)
    df = np.diag(np.linalg.solve(penalised, gram))
    np.testing.assert_allclose(found.df, df[2:], rtol=1e-3)
    squares = WEIGHTS @ (y - columns @ coefs) ** 2
    assert found.dispersion == pytest.approx(squares / (200 - df.sum()), rel=1e-4)
    variances = np.bincount(BLOCKS, found.coefs**2) / (np.bincount(BLOCKS, found.df) + sparsity)
    np.testing.assert_allclose(1 / found.precision, variances[BLOCKS], rtol=0.02)


def test_the_groups_levels_are_one_more_block_of_columns():
    generator = np.random.default_rng(1)
    group = generator.integers(12, size=200)
    linear = LINEAR / 2 + generator.normal(size=12)[group]
    outcomes = {
        GAUSSIAN: generator.normal(linear),
        Binomial(): 1.0 * (generator.logistic(linear) > 0),
    }
    for family, y in outcomes.items():
        solved = fit_prognosis(family, y, FIXED, FLEXIBLE, BLOCKS, 0.0, WEIGHTS, group=group)
        columns = np.hstack([FLEXIBLE, np.eye(12)[group]])
        dense = fit_prognosis(family, y, FIXED, columns, np.r_[BLOCKS, [2] * 12], 0.0, WEIGHTS)
        np.testing.assert_allclose(np.r_[solved.coefs, solved.levels], dense.coefs, rtol=0.01)
        np.testing.assert_allclose(solved.leverage, dense.leverage, rtol=0.01)
        assert solved.levels_df == pytest.approx(dense.df[5:].sum(), rel=0.01)
        assert solved.dispersion == pytest.approx(dense.dispersion, rel=1e-3)


@pytest.mark.parametrize(("ratio", "is_kept"), [(0.85, False), (1.15, True)])
def test_a_line_stays_in_the_null_from_its_stated_chi_square_on(ratio, is_kept):
    data = lopsided_trial("gaussian", 1000)
    trial = arrays_of(data)[0].trial
    noise = np.random.default_rng(1).standard_normal((1000, 2))
    line, error = np.linalg.qr(np.hstack([trial.regressors, noise]))[0][:, -2:].T * 1000**0.5
    outcome = error + line * np.sqrt(ratio * KEPT_CHI / 1000)
    trial = replace(trial, outcome=outcome, flexible=line[:, None], blocks=np.array([0]))
    assert (AssignedTrial(trial).null.prognosis.df[0] > 0.1) == is_kept


def test_a_continuous_outcomes_scores_are_winsorised_residuals():
    data = lopsided_trial("t")
    assigned = arrays_of(data, "y ~ age | t | region", weights="weight")[0].covariates.assigned
    null = assigned.null
    trial = assigned.trial
    resid = trial.outcome - null.prognosis.linear
    resid -= np.median(resid)
    cap = 3 * stats.median_abs_deviation(resid, scale="normal")
    assert 0 < np.mean(np.abs(resid) > cap) < 0.1
    clipped = resid.clip(-cap, cap)
    is_inside = np.abs(resid) <= cap
    step = trial.weights @ clipped / (trial.weights @ is_inside)
    expected = trial.weights * (clipped - step * is_inside)
    np.testing.assert_allclose(null.score, expected, atol=1e-3)
    np.testing.assert_array_equal(null.curvature, trial.weights * (np.abs(resid) <= cap))


def test_with_a_link_the_contrast_is_free_of_the_prognosis():
    data = lopsided_trial("poisson").assign(time=lambda d: np.log(1 + d.index % 3))
    trial_data, rows = arrays_of(data, family="poisson", offset="time")
    assigned = trial_data.covariates.assigned
    null = assigned.null
    linear = assigned.null.prognosis.linear
    np.testing.assert_allclose(null.score, rows["y"] - np.exp(linear), atol=1e-9)
    effect = null.prognosis.fixed_coefs[: assigned.trial.terms] @ assigned.trial.contrasts[0]
    untreated = (linear - effect * rows["t"] - rows["time"]).to_numpy()
    np.testing.assert_allclose(null.untreated, untreated - untreated.mean(), atol=1e-9)
    powers = np.vander(untreated + rows["time"], 3)
    expected = sm.WLS(assigned.assignment.centred[:, 0], powers, np.exp(linear)).fit().resid
    np.testing.assert_allclose(null.contrast[:, 0], expected, atol=1e-7)
    np.testing.assert_allclose(null.restored, 1 / (1 - null.prognosis.leverage))


def test_t_errors_are_winsorised_about_a_robust_fit():
    trial = arrays_of(lopsided_trial("gaussian"))[0].trial
    wild = replace(trial, outcome=trial.outcome + 1000.0 * np.r_[1, -1, np.zeros(238)])
    moved = winsorised(wild).outcome - trial.outcome
    assert 1 < moved[0] < 7
    assert -7 < moved[1] < -1
    assert np.mean(np.abs(moved) > 1e-9) < 0.03


def test_visits_are_discounted_by_their_design_effect():
    unit = np.array([0, 0, 0, 1, 1, 2])
    score = np.array([1.0, 2, 0.5, -1, -0.3, 0.7])
    pairs = [score[i] * score[j] for i in range(6) for j in range(i) if unit[i] == unit[j]]
    rho = np.mean(pairs) / np.mean(score**2)
    np.testing.assert_allclose(discount(unit, score), 1 / (1 + rho * np.array([2, 2, 2, 1, 1, 0])))


def test_what_the_modifiers_leave_is_a_weighted_residual():
    expected = sm.WLS(LINEAR, FIXED, WEIGHTS).fit().resid
    np.testing.assert_allclose(beyond_modifiers(LINEAR, FIXED, WEIGHTS), expected)


def test_skewed_visits_are_winsorised_about_their_median_and_discounted():
    data = lopsided_trial("gaussian", 60)
    data = data.loc[data.index.repeat(1 + data.index % 4)].reset_index(names="id")
    data["y"] += np.exp(1.5 * np.random.default_rng(1).standard_normal(len(data))) / 3
    assigned = arrays_of(data, groups="id")[0].covariates.assigned
    resid = assigned.trial.outcome - assigned.null.prognosis.linear
    weights = discount(assigned.trial.subject, resid)
    assert weights.min() < 0.8
    resid -= np.median(resid)
    cap = 3 * stats.median_abs_deviation(resid, scale="normal")
    np.testing.assert_allclose(assigned.null.curvature, weights * (np.abs(resid) <= cap))
    clipped = resid.clip(-cap, cap)
    is_inside = np.abs(resid) <= cap
    expected = weights * (clipped - is_inside * (weights @ clipped) / (weights @ is_inside))
    np.testing.assert_allclose(assigned.null.score, expected, atol=1e-9)
