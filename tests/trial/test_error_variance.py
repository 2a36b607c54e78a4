"""Equation 27 against a gamma regression, and when the test's residuals are winsorised."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import arrays_of
from scipy import stats
from trials import lopsided_trial

from subgroupreg.trial.assignment import given_assignment
from subgroupreg.trial.error_variance import relative_precision
from subgroupreg.trial.null_fit import fit_null

ROWS = 800
GENERATOR = np.random.default_rng(0)
COLUMNS = stats.zscore(GENERATOR.uniform(size=(ROWS, 3)))
NOISE = GENERATOR.standard_normal(ROWS)


def trial_of(columns=COLUMNS):
    trial = arrays_of(lopsided_trial("gaussian", ROWS), "y ~ 1 | t | age")[0].trial
    count = columns.shape[1]
    return replace(trial, flexible=columns, blocks=np.arange(count), covariates=count)


def gamma_precision(resid, columns):
    family = sm.families.Gamma(sm.families.links.Log())
    sizes = sm.GLM(np.abs(resid), sm.add_constant(columns), family).fit().predict()
    precision = np.minimum(np.median(sizes) ** 2 / sizes**2, 4)
    return precision / precision.mean()


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_variance_is_a_gamma_regression_on_the_columns_that_matter(unit):
    prognosis = COLUMNS[:, 2] ** 2
    resid = NOISE * np.exp(0.5 * COLUMNS[:, 0] - 0.3 * prognosis)
    expected = gamma_precision(resid, np.column_stack([COLUMNS[:, 0], prognosis]))
    assert np.mean(expected == expected.max()) > 0.05
    found = relative_precision(trial_of(), unit * resid, unit * prognosis)
    np.testing.assert_allclose(found, expected, rtol=5e-3)


@pytest.mark.parametrize(("chi", "enters"), [(11.5, False), (12.5, True)])
def test_a_column_enters_from_its_stated_chi_square_on(chi, enters):
    line = COLUMNS[:, :1]
    other = stats.zscore(sm.OLS(COLUMNS[:, 1], sm.add_constant(line)).fit().resid)
    correlation = np.sqrt(chi / ROWS)
    sizes = 1 + (correlation * line[:, 0] + np.sqrt(1 - correlation**2) * other) / 3
    found = relative_precision(trial_of(line), sizes * np.sign(NOISE), np.zeros(ROWS))
    assert (np.ptp(found) > 0) == enters
    assert found.mean() == pytest.approx(1)

    # The same evidence again, from the same patients, is no more evidence.
    twice = trial_of(line).take(np.repeat(np.arange(ROWS), 2))
    found = relative_precision(twice, np.repeat(sizes, 2), np.zeros(2 * ROWS))
    assert (np.ptp(found) > 0) == enters


def null_of(errors, precision=None):
    trial = replace(trial_of(), outcome=errors)
    return fit_null(trial, given_assignment(trial), precision=precision), trial


def test_errors_of_one_shape_are_winsorised_on_their_own_scale():
    spread = np.exp(0.5 * COLUMNS[:, 0])
    null, trial = null_of(spread * np.random.default_rng(1).standard_t(3, ROWS), spread**-2)
    standard = (trial.outcome - null.prognosis.linear) / spread
    standard -= np.median(standard)
    cap = 3 * stats.median_abs_deviation(standard, scale="normal")
    curvature = (np.abs(standard) <= cap) / spread**2
    np.testing.assert_allclose(null.curvature, curvature)
    score = standard.clip(-cap, cap) / spread
    np.testing.assert_allclose(
        null.score, score - curvature * score.sum() / curvature.sum(), 0, 1e-3
    )


@pytest.mark.parametrize("differs_in", ["spread", "skew", "arm alone"])
def test_errors_whose_shape_differs_between_the_arms_are_left_whole(differs_in):
    treated = trial_of().arm
    skewed = np.exp(NOISE) - np.exp(0.5)
    errors = {
        "spread": skewed * np.exp(0.5 * COLUMNS[:, 0] * treated),
        "skew": skewed * np.sign((treated - 0.5) * COLUMNS[:, 0]),
        "arm alone": skewed * np.where(treated, -1, 1) * np.exp(COLUMNS[:, 0] / 4),
    }[differs_in]
    precision = np.exp(-COLUMNS[:, 0] / 2) if differs_in == "arm alone" else np.ones(ROWS)
    null, _ = null_of(errors, precision)
    np.testing.assert_allclose(null.score, precision * (errors - null.prognosis.linear), atol=1e-4)
