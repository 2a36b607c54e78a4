"""Equations 1, 3, 12, 13 and 26 from a fit's draws, one term and one draw at a time."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import analysis_of
from scipy.optimize import brentq
from scipy.special import expit, logit
from trials import lopsided_trial

from subgroupreg._streams import Stream
from subgroupreg.cate.marginal import marginal_effects
from subgroupreg.cate.sampler import summaries
from subgroupreg.cate.shapes import CONSTANT

FORMULA = "y ~ age | t | region + weight + ward + marker"


@cache
def fitted(family):
    """With a thinned model, and each coefficient's part of its function in each patient."""
    data = lopsided_trial(family).assign(marker=lambda d: d["age"] + np.sin(d.index))
    if family == "gaussian":
        data["y"] += 2 * data["marker"] * (data["weight"] - 1) + 0.3 * data["t"] * data["marker"]
    formula = FORMULA.replace("y", "Surv(y, died)") if family == "survival" else FORMULA
    analysis, rows = analysis_of(data, formula, family="auto" if family == "survival" else family)
    model = analysis.model.thinned(8)
    draws = model.draws
    binned = analysis.covariates.binned
    shapes = {j: shape_values(draws.shapes, j, binned) for j in np.unique(draws.terms)}
    parts = np.array([shapes[g] * shapes[h] for g, h in draws.terms[draws.term]])
    return analysis, model, draws.coef[:, None] * parts, rows


def shape_values(shapes, number, binned):
    if number == CONSTANT:
        return np.ones(binned.shape[1])
    covariate = shapes.covariate[number]
    low, high, below, constant, slope, bend, above = shapes.table[number]
    place = binned[covariate]
    value = shapes.bins[covariate].values[place]
    return np.select(
        [place < low, place >= high], [below, above], constant + slope * value + bend * value**2
    )


def function_draws(draws, parts, function):
    """Draws x patients."""
    own = draws.function == function
    sums = [parts[own & (draws.draw == d)].sum(axis=0) for d in range(draws.count)]
    return sums + draws.constants[:, [function]]


def test_a_function_is_its_constant_and_its_terms():
    analysis, model, parts, rows = fitted("gaussian")
    binned = analysis.covariates.binned
    effects = function_draws(model.draws, parts, 1)
    np.testing.assert_allclose(analysis.model.draws.values(1, binned)[::8], effects, atol=1e-5)
    np.testing.assert_allclose(model.effects(binned)[:, 0], effects.mean(axis=0), atol=1e-5)
    np.testing.assert_array_equal(model.binned(analysis.covariates.values), binned)
    weights = (rows["weight"] * (rows["region"] == "b")).to_numpy()
    expected = np.average(effects, axis=1, weights=weights)
    np.testing.assert_allclose(model.averages(binned, weights[None])[:, 0, 0], expected, atol=1e-5)


def test_the_outcome_under_each_arm_is_equation_1():
    analysis, model, parts, rows = fitted("binomial")
    trial = analysis.trial
    binned = analysis.covariates.binned
    prognosis, effect = (function_draws(model.draws, parts, f) for f in (0, 1))
    offset = np.linspace(0, 1, 240)
    held = offset + model.draws.fixed @ trial.untreated.T + prognosis
    expected = [expit(held + (arm - 0.75) * effect) for arm in (0, 1)]
    found = next(model.outcome_draws(binned, trial.untreated, offset, trial.family))
    np.testing.assert_allclose(found.T, expected, atol=1e-5)

    # Under their own arm, the draws must be the predictor that the sampler had.
    whole = next(analysis.model.outcome_draws(binned, trial.untreated, 0 * offset, trial.family))
    own = logit(whole[np.arange(240), :, rows["t"]]).mean(axis=1)
    np.testing.assert_allclose(own, analysis.fitted.linear, atol=1e-4)


def test_a_modifiers_probability_is_the_share_of_draws_that_change_enough_with_it():
    analysis, model, parts, _ = fitted("gaussian")
    draws = model.draws
    binned = analysis.covariates.binned
    variances = parts.var(axis=1) * (draws.function == 1)
    covariate = draws.shapes.covariate[draws.terms[draws.term, 0]]
    counted = draws.function == 1
    for at in np.flatnonzero(counted & draws.in_ridge):
        in_draw = draws.draw == draws.draw[at]
        own = in_draw & draws.in_ridge & (covariate == covariate[at])
        counted[at] = variances[own].sum() > 0.1 * variances[in_draw].sum()
    assert 0 < counted[(draws.function == 1) & draws.in_ridge].mean() < 1
    kept = replace(draws, coef=draws.coef * counted)
    information = analysis.fitted.information
    assert information.sum() == pytest.approx(1 / analysis.fitted.unit**2 / (1 / 120 + 1 / 120))
    information = information * np.linspace(0.2, 1.8, 240)
    carried = []
    for j in range(len(binned)):
        swapped = binned.copy()
        swapped[j] = Stream.SWAPS.generator(0).permutation(binned[j])
        carried.append((kept.values(1, binned) - kept.values(1, swapped)) ** 2 @ information / 2)
    # Here the first candidate makes up a third of baseline risk.
    owners = np.eye(len(binned))
    owners[-1, 0] = 1 / 3
    found = summaries.inclusion(draws, binned, owners, information)
    np.testing.assert_allclose(found, np.mean(owners.T @ carried > 2, axis=1))

    groups = [
        all(s == CONSTANT or draws.shapes.groups[s] for s in draws.terms[t]) for t in draws.term
    ]
    expected = variances[groups].sum() / variances.sum()
    assert summaries.grouped_share(draws, analysis.covariates.binned) == pytest.approx(
        expected, rel=1e-5
    )


def test_the_prognosis_interactions_are_its_products_of_two_covariates():
    analysis, model, parts, _ = fitted("gaussian")
    draws = model.draws
    sources = [
        {draws.shapes.covariate[s] for s in draws.terms[t] if s != CONSTANT} for t in draws.term
    ]
    own = (draws.function == 0) & (np.array(list(map(len, sources))) == 2)
    expected = parts[own].sum(axis=0) / draws.count
    assert expected.std() > 0.3
    found = summaries.interaction_part(draws, analysis.covariates.binned)
    np.testing.assert_allclose(found, expected - expected.mean(), atol=1e-5)


def test_r_hat_compares_the_chains_means_with_their_spread():
    analysis = fitted("gaussian")[0]
    draws = analysis.model.draws
    binned = analysis.covariates.binned
    chains = np.split(draws.values(1, binned), 4)
    between = np.var([chain.mean(axis=0) for chain in chains], axis=0, ddof=1).mean()
    inside = np.mean([chain.var(axis=0) for chain in chains])
    assert summaries.scale_reduction(draws, binned) == pytest.approx((1 + between / inside) ** 0.5)


def test_a_covariates_size_is_the_variance_of_the_mean_effect_along_it():
    binned = np.array([np.arange(32) % 16, np.arange(32) // 16])
    effects = np.column_stack([binned[0], 3 * binned[1]])
    np.testing.assert_allclose(summaries.marginal_sizes(effects, binned), [21, 2.25])


def odds_of_quarters(rows):
    above = np.array([np.mean(rows["y"] > cut) for cut in range(rows["y"].max())])
    targets = {above[np.abs(above - middle).argmin()] for middle in (1 / 8, 3 / 8, 5 / 8, 7 / 8)}
    return list(targets), expit, logit


def hazards_of_periods(rows):
    def log_hazards(survival):
        return np.log(np.log(np.r_[1, survival[:-1]] / survival))

    return 1 - rows["died"].mean() * np.arange(1, 5) / 4, lambda x: np.exp(-np.exp(x)), log_hazards


SCALES = {
    "binomial": odds_of_quarters,
    "ordinal": odds_of_quarters,
    "poisson": lambda rows: ([1], np.exp, np.log),
    "survival": hazards_of_periods,
}


@pytest.mark.parametrize("family", SCALES)
def test_a_marginal_ratio_compares_whole_arms(family):
    analysis, model, parts, rows = fitted(family)
    targets, mean, link = SCALES[family](rows)
    prognosis, effect = (function_draws(model.draws, parts, f) for f in (0, 1))
    prognosis = sm.OLS(prognosis.T, sm.add_constant(rows["age"].to_numpy())).fit().resid.T
    typical = prognosis.mean(axis=0)
    shifts = [brentq(lambda c, t=t: mean(typical + c).mean() - t, -9, 9) for t in targets]
    weights = (rows["weight"] * (rows["region"] == "a")).to_numpy()

    def level(draw, arm):
        linear = prognosis[draw] + (arm - 0.75) * effect[draw]
        return link(np.array([np.average(mean(linear + c), weights=weights) for c in shifts]))

    expected = [np.mean(level(draw, 1) - level(draw, 0)) for draw in range(10)]
    found = marginal_effects(analysis.covariates, model, weights[None])[:10, 0, 0]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_doses_effect_is_per_unit_whatever_the_unit():
    data = lopsided_trial("gaussian").assign(t=np.arange(240) % 30 / 10)
    data["y"] += data["t"] * (1 + data["ward"])
    own, scaled = (
        analysis_of(data.assign(t=data["t"] * unit), "y ~ age | t | ward")[0] for unit in (1, 50)
    )
    effects = [each.model.effects(each.covariates.binned).mean() for each in (own, scaled)]
    assert effects[0] == pytest.approx(50 * effects[1], rel=0.01)
    assert effects[0] == pytest.approx(
        1.3 + data["ward"].mean() + 0.4 * (data["ward"].mean() - 3), abs=0.3
    )
    assert scaled.fitted.unit == pytest.approx(own.fitted.unit / 50)


def test_under_changing_hazards_the_draws_take_the_common_ratio_and_its_error():
    data = lopsided_trial("survival", 600)
    data["y"] = data["y"].where(data["t"] == 0, data["y"] ** 3)
    analysis, _ = analysis_of(data, "Surv(y, died) ~ age | t | region + ward")
    trial = analysis.covariates.trial
    assert trial.ratio_changes
    expected = trial.family.working(
        trial.outcome, analysis.common.linear, trial.weights, None
    ).curvature
    levels = analysis.model.averages(analysis.covariates.binned, expected[None])
    assert levels.mean() == pytest.approx(analysis.overall.effect[0])
    assert levels.std() == pytest.approx(analysis.overall.std_err[0])


def test_a_doses_marginal_ratio_compares_one_standard_deviation_either_side():
    data = lopsided_trial("poisson").assign(t=np.arange(240) % 30 / 10)
    analysis, rows = analysis_of(data, "y ~ 1 | t | age + ward", family="poisson")
    model = analysis.model.thinned(40)
    prognosis, effect = (model.draws.values(f, analysis.covariates.binned) for f in (0, 1))
    spread = rows["t"].std(ddof=0)
    high, low = (np.exp(prognosis + side * spread * effect).mean(axis=1) for side in (1, -1))
    found = marginal_effects(analysis.covariates, model, np.ones((1, 240)))[:, 0, 0]
    np.testing.assert_allclose(found, np.log(high / low) / (2 * spread), atol=1e-5)
