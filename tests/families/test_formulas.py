"""Each family's scores, curves and means, against its density and risk set by risk set."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight
from statsmodels.tools.numdiff import approx_fprime, approx_hess

from subgroupreg.families.base import Working
from subgroupreg.families.binomial import Binomial
from subgroupreg.families.competing import CompetingRisks, aalen_johansen
from subgroupreg.families.gaussian import GAUSSIAN
from subgroupreg.families.named import uncensored_family
from subgroupreg.families.negbin import NegativeBinomial
from subgroupreg.families.ordinal import Ordinal
from subgroupreg.families.poisson import Poisson
from subgroupreg.families.student import Student
from subgroupreg.families.survival import Cox, cox_baseline, kaplan_meier, median_survival

GENERATOR = np.random.default_rng(0)
N = 60
X = GENERATOR.standard_normal((N, 2))
LINEAR = X @ [0.6, -0.4]
WEIGHTS = GENERATOR.uniform(0.5, 2, N)
COUNTS = 1.0 * GENERATOR.poisson(GENERATOR.gamma(2, 2 * np.exp(LINEAR)))
CATEGORY = 1.0 * np.digitize(GENERATOR.logistic(LINEAR), [-1, 0, 1.5])
ORDINAL = Ordinal(list("abcd"), np.array([1.0, 2, 4, 8]))
# Tied times, in two strata. Cause 0 is censoring.
TIME = np.ceil(6 * GENERATOR.exponential(np.exp(-LINEAR)))
CAUSE = GENERATOR.choice(3, N, p=[0.2, 0.55, 0.25])
STRATUM = 1 * (np.arange(N) % 3 == 0)
OUTCOME = np.column_stack([TIME, CAUSE == 1, STRATUM, CAUSE == 2])
HORIZON = 7.5


@pytest.mark.parametrize(
    ("family", "outcome"),
    [(Binomial(), 1.0 * (COUNTS > 3)), (Poisson(), COUNTS), (ORDINAL, CATEGORY)],
)
def test_the_score_and_curvature_are_the_densitys_derivatives(family, outcome):
    working = family.working(outcome, LINEAR, WEIGHTS, None)
    shifted = LINEAR[:, None] + [-1e-4, 0, 1e-4]
    density = family.log_density(outcome, shifted, working.state)
    np.testing.assert_allclose(working.score, density @ [-1, 0, 1] / 2e-4, atol=1e-6)
    np.testing.assert_allclose(working.curvature, density @ [-1, 2, -1] / 1e-8, atol=1e-4)


@pytest.mark.parametrize(
    ("family", "outcome"),
    [(Binomial(), 1.0 * (COUNTS > 3)), (Poisson(), COUNTS), (ORDINAL, CATEGORY)],
)
def test_the_first_guess_is_the_fit_of_an_intercept(family, outcome):
    offset = np.full(N, 0.7)
    fit = family.fit(np.ones((1, N)), outcome, offset, WEIGHTS, None, 200, 1e-9)
    np.testing.assert_allclose(family.first_guess(outcome, offset, WEIGHTS), fit.linear, atol=1e-3)


def test_a_prior_adds_its_precision_to_newtons_equations():
    prior = np.diag([30.0, 5])
    fit = Poisson().fit(X.T, COUNTS, 1.0, WEIGHTS, prior, 7, 1e-9)
    np.testing.assert_allclose(
        X.T @ (WEIGHTS * (COUNTS - np.exp(1 + X @ fit.coefs))), prior @ fit.coefs
    )


def test_the_negative_binomials_alpha_solves_its_moment_equation_or_its_likelihood():
    family = NegativeBinomial()
    linear = LINEAR + np.log(4)
    state = None
    for _ in range(10):
        working = family.working(COUNTS, linear, WEIGHTS, state)
        state = working.state
    mean = np.exp(linear)
    variance = mean + state[0] * mean**2
    excess = ((COUNTS - mean) ** 2 - variance) * (mean / variance) ** 2
    assert WEIGHTS @ excess == pytest.approx(0, abs=1e-8)
    np.testing.assert_allclose(working.score, (COUNTS - mean) * mean / variance)
    np.testing.assert_allclose(working.curvature, mean**2 / variance)

    best = family.maximised(COUNTS, linear, WEIGHTS, None)
    slope = approx_fprime(
        best.state,
        lambda at: WEIGHTS @ family.log_density(COUNTS, linear[:, None], at)[:, 0],
        centered=True,
    )
    assert slope == pytest.approx(0, abs=1e-5)
    np.testing.assert_allclose(best.curvature, mean / (1 + best.state[0] * mean))
    np.testing.assert_allclose(best.score, best.curvature * (COUNTS / mean - 1))


def test_the_ordinal_gaps_take_one_newton_step_or_reach_their_maximum():
    def loglik(cuts):
        return (
            WEIGHTS
            @ ORDINAL.log_density(CATEGORY, LINEAR[:, None] + 1 - cuts[0], np.diff(cuts))[:, 0]
        )

    cuts = np.array([0, 1.2, 2.4])
    step = -np.linalg.solve(approx_hess(cuts, loglik), approx_fprime(cuts, loglik, centered=True))
    found = ORDINAL.working(CATEGORY, LINEAR + 1, WEIGHTS, np.diff(cuts)).state
    np.testing.assert_allclose(found, np.diff(cuts + step), atol=1e-5)
    best = ORDINAL.maximised(CATEGORY, LINEAR + 1, WEIGHTS, None)
    gaps = best.state
    density = ORDINAL.log_density(CATEGORY, LINEAR[:, None] + [0.9999, 1, 1.0001], gaps)
    np.testing.assert_allclose(best.score, density @ [-1, 0, 1] / 2e-4, atol=1e-6)
    np.testing.assert_allclose(best.curvature, density @ [-1, 2, -1] / 1e-8, atol=1e-4)
    slopes = approx_fprime(np.r_[0, gaps.cumsum()], loglik, centered=True)
    np.testing.assert_allclose(slopes[1:], 0, atol=1e-6)


def test_an_ordinal_mean_is_of_the_scores():
    chances = np.exp(ORDINAL.log_density(np.arange(4), np.tile(LINEAR, (4, 1)), [0.7, 1.1]))
    np.testing.assert_allclose(ORDINAL.mean(LINEAR, [0.7, 1.1]), [1, 2, 4, 8] @ chances)


@pytest.mark.parametrize("family", [GAUSSIAN, Student()])
def test_a_centred_outcome_is_the_residual_over_its_scale(family):
    basis = np.linalg.qr(sm.add_constant(X))[0].T * N**0.5
    outcome = 5 * (LINEAR + np.tan(np.arange(N))) + 300 * (np.arange(N) == 7)
    centred = family.centre(basis, outcome, WEIGHTS)
    resid = outcome - WEIGHTS - centred.coefs @ basis
    np.testing.assert_allclose(centred.scale * centred.outcome, resid)
    if family is GAUSSIAN:
        np.testing.assert_allclose([*basis @ resid, centred.outcome.var() - 1], 0, atol=1e-9)
        return
    squares = resid**2 / (2 * np.median(resid**2))
    np.testing.assert_allclose(basis @ (centred.outcome / (5 + squares)), 0, atol=0.02)
    assert np.mean(centred.outcome**2 * np.minimum(16 / squares, 1)) == pytest.approx(1, rel=0.01)


def test_normal_scores_of_a_normal_mixture_are_its_quantiles():
    linear = np.tile([-1.0, 2], (N, 1))
    prior = np.tile([0.3, 0.7], (N, 1))
    expected = stats.norm.ppf(stats.norm.cdf(X[:, :1], [-1, 2], 1.5) @ [0.3, 0.7])
    np.testing.assert_allclose(GAUSSIAN.normal_scores(X[:, 0], linear, [2.25], prior), expected)


def partial_loglik(linear, weights):
    """Efron's, with the weights as R's survival takes them."""
    total = 0.0
    for stratum, time in set(zip(STRATUM[CAUSE == 1], TIME[CAUSE == 1], strict=True)):
        at_risk = (stratum == STRATUM) & (time <= TIME)
        dying = at_risk & (time == TIME) & (CAUSE == 1)
        risks = weights * np.exp(linear)
        left = risks[at_risk].sum() - np.arange(dying.sum()) / dying.sum() * risks[dying].sum()
        total += weights[dying] @ linear[dying] - weights[dying].mean() * np.log(left).sum()
    return total


def test_coxs_score_and_information_are_the_partial_likelihoods():
    working = Cox().working(OUTCOME, LINEAR, WEIGHTS, None)
    slopes = approx_fprime(LINEAR, partial_loglik, args=(WEIGHTS,), centered=True)
    np.testing.assert_allclose(WEIGHTS * working.score, slopes, atol=1e-6)
    information, scores = Cox().information(OUTCOME, LINEAR, WEIGHTS, working, X)
    hessian = approx_hess(np.zeros(2), lambda at: partial_loglik(LINEAR + X @ at, WEIGHTS))
    np.testing.assert_allclose(information, -hessian, atol=1e-4)

    def score(log_weights):
        weights = WEIGHTS * np.exp(log_weights)
        return X.T @ (weights * Cox().working(OUTCOME, LINEAR, weights, None).score)

    np.testing.assert_allclose(
        scores.T, approx_fprime(np.zeros(N), score, centered=True), atol=1e-5
    )


def test_one_groups_density_is_the_partial_likelihood():
    baseline = cox_baseline(OUTCOME, LINEAR, WEIGHTS)
    family = Cox(baseline)
    density = family.log_density(OUTCOME, LINEAR[:, None], np.ones(len(family.positive)))
    assert WEIGHTS @ density[:, 0] + baseline.constant == pytest.approx(
        partial_loglik(LINEAR, WEIGHTS)
    )
    np.testing.assert_allclose(baseline.shares, np.bincount(STRATUM, WEIGHTS) / WEIGHTS.sum())


def test_the_curves_are_statsmodels():
    expected = SurvfuncRight(TIME, CAUSE == 1, freq_weights=WEIGHTS)
    times, survival = kaplan_meier(OUTCOME, WEIGHTS)
    np.testing.assert_allclose(survival[np.isin(times, expected.surv_times)], expected.surv_prob)
    assert median_survival(OUTCOME, WEIGHTS) == expected.quantile(0.5)
    # The median of a plateau is its middle. Whether there is one must not depend on rounding.
    for half in range(1, 30):
        deaths = np.column_stack([1 + np.arange(2 * half), np.ones(2 * half)])
        assert median_survival(deaths, np.ones(2 * half)) == half + 0.5
        deaths[half:, 1] = 0
        assert median_survival(deaths, np.ones(2 * half)) == half
    with np.errstate(all="ignore"):
        expected = CumIncidenceRight(TIME, CAUSE).cinc[0]
    np.testing.assert_allclose(aalen_johansen(OUTCOME, np.ones(N))[1], expected)


def survival_of(baseline, stratum, linear, time):
    own = baseline.strata[stratum]
    return np.exp(-np.exp(linear) * baseline.hazard[own][baseline.times[own] <= time].sum())


def test_a_restricted_mean_is_the_area_under_the_patients_curve():
    baseline = cox_baseline(OUTCOME, LINEAR, WEIGHTS)
    family = Cox(baseline, HORIZON, np.array([0, 1, -1]))
    grid = np.arange(0.25, HORIZON, 0.5)
    areas = np.array([sum(survival_of(baseline, s, 0.4, t) for t in grid) / 2 for s in (0, 1)])
    found = family.mean(np.full(3, 0.4), np.ones(len(family.positive)))
    np.testing.assert_allclose(found, [*areas, areas @ baseline.shares])


def test_an_incidence_is_the_causes_density_among_those_who_escape_the_others():
    baseline = cox_baseline(OUTCOME, LINEAR, WEIGHTS)
    arm = np.arange(N) % 2
    family = CompetingRisks(baseline, HORIZON, np.array([1]), OUTCOME, arm, WEIGHTS).under(1)
    others = SurvfuncRight(TIME[1::2], CAUSE[1::2] == 2, freq_weights=WEIGHTS[1::2])
    expected = 0
    for time in range(1, 8):
        escaped = others.surv_prob[others.surv_times < time].min(initial=1)
        expected += escaped * (
            survival_of(baseline, 1, 0.4, time - 1) - survival_of(baseline, 1, 0.4, time)
        )
    assert family.mean(np.array([0.4]), np.ones(len(family.positive)))[0] == pytest.approx(expected)


def restricted_mean(weights):
    times, survival = kaplan_meier(OUTCOME, weights)
    return sum(survival[times <= t].min(initial=1) for t in np.arange(0.25, HORIZON, 0.5)) / 2


def incidence(weights):
    times, values = aalen_johansen(OUTCOME, weights)
    return values[times <= HORIZON].max()


@pytest.mark.parametrize(
    ("family", "estimator"),
    [
        (Cox(None, HORIZON), restricted_mean),
        (CompetingRisks(None, HORIZON, None, OUTCOME, None, WEIGHTS), incidence),
    ],
)
def test_pseudo_values_are_the_infinitesimal_jackknife(family, estimator):
    expected = estimator(np.ones(N)) + N * approx_fprime(np.ones(N), estimator, centered=True)
    np.testing.assert_allclose(family.plain(OUTCOME, np.zeros(N)), expected, atol=1e-6)


@pytest.mark.parametrize(("family", "outcome"), [(NegativeBinomial(), COUNTS), (ORDINAL, CATEGORY)])
def test_a_profiled_information_is_the_curvature_of_the_profile_likelihood(family, outcome):
    def loglik(coefs):
        linear = 1 + LINEAR + X @ coefs
        state = family.maximised(outcome, linear, WEIGHTS, None).state
        return WEIGHTS @ family.log_density(outcome, linear[:, None], state)[:, 0]

    profiled = family.profiled()
    working = profiled.working(outcome, 1 + LINEAR, WEIGHTS, None)
    information, scores = profiled.information(outcome, 1 + LINEAR, WEIGHTS, working, X)
    np.testing.assert_allclose(information, -approx_hess(np.zeros(2), loglik), atol=1e-3)
    np.testing.assert_allclose(
        scores.sum(axis=0), approx_fprime(np.zeros(2), loglik, centered=True), atol=1e-5
    )


def test_a_linked_familys_starting_residual_is_a_damped_working_one():
    centred = Poisson().centre(np.ones((1, N)), COUNTS, LINEAR, WEIGHTS)
    mean = np.exp(LINEAR) * (WEIGHTS @ COUNTS) / (WEIGHTS @ np.exp(LINEAR))
    np.testing.assert_allclose(centred.resid, ((COUNTS - mean) / (mean + mean.mean())).clip(-2, 2))
    density = WEIGHTS @ stats.poisson.logpmf(COUNTS, mean)
    assert WEIGHTS @ (COUNTS * centred.linear - mean) + centred.constant == pytest.approx(density)
    np.testing.assert_allclose(Poisson().plain(COUNTS, LINEAR), COUNTS * np.exp(-LINEAR))
    np.testing.assert_allclose(GAUSSIAN.plain(COUNTS, LINEAR), COUNTS - LINEAR)


def test_long_curves_and_many_patients_give_the_same_restricted_mean():
    times = np.random.default_rng(1).exponential(size=4500)
    baseline = cox_baseline(np.column_stack([times, np.ones(4500)]), np.zeros(4500), np.ones(4500))
    family = Cox(baseline, 3.0)
    linear = np.linspace(-2, 2, 1500)
    widths = np.diff(np.r_[0, baseline.times.clip(max=3), 3])
    expected = np.exp(-np.outer(np.exp(linear[::100]), np.r_[0, baseline.hazard.cumsum()])) @ widths
    np.testing.assert_allclose(family.mean(linear, np.ones(7))[::100], expected, rtol=1e-5)
    assert np.ptp(np.bincount(baseline.period)) <= 1


def test_categories_are_scored_by_their_values_or_from_one():
    for levels, scores in (([0, 5, 20], [0, 5, 20]), (["mild", "bad", "worst"], [1, 2, 3])):
        family = uncensored_family("ordinal", levels, list(map(str, levels)))
        assert family.plain(np.arange(3), np.zeros(3)).tolist() == scores


def test_a_times_tails_lie_before_and_after_its_step():
    baseline = cox_baseline(OUTCOME, LINEAR, WEIGHTS)
    family = Cox(baseline)
    below, above = family.tails(OUTCOME, LINEAR[:, None], np.ones(len(family.positive)))
    for row in range(N):
        before, after = (
            survival_of(baseline, STRATUM[row], LINEAR[row], TIME[row] - back) for back in (1, 0)
        )
        expected = [1 - before, after] if CAUSE[row] == 1 else [1 - after, 0]
        assert [below[row, 0], above[row, 0]] == pytest.approx(expected)


def test_the_samplers_alpha_climbs_to_its_maximum_likelihood():
    generator = np.random.default_rng(0)
    counts = 1.0 * generator.poisson(generator.gamma(1.5, np.exp(1 + LINEAR) / 1.5))
    family = NegativeBinomial()
    best = family.maximised(counts, 1 + LINEAR, WEIGHTS, None)
    state = 10 * best.state
    for _ in range(25):
        found = family.for_sampler().working(counts, 1 + LINEAR, WEIGHTS, state)
        assert abs(np.log(found.state / state)) <= 1 + 1e-9
        state = found.state
    for name, expected in vars(best).items():
        np.testing.assert_allclose(getattr(found, name), expected, rtol=1e-3)


@pytest.mark.parametrize("alpha", [0, 0.7])
def test_excess_dispersion_is_pearsons_statistic_over_its_standard_deviation(alpha):
    mean = np.exp(LINEAR)
    law = stats.nbinom(1 / alpha, 1 / (1 + alpha * mean)) if alpha else stats.poisson(mean)
    counts = law.rvs(random_state=0)
    variance, kurtosis = law.stats("vk")
    expected = np.sum((counts - mean) ** 2 / variance - 1) / np.sqrt(np.sum(kurtosis + 2))
    working = Working(counts, mean, np.array([alpha] if alpha else []))
    assert Poisson().excess_dispersion(counts, LINEAR, working) == pytest.approx(expected)


def test_a_refitted_baseline_names_its_periods_from_the_second():
    family = Cox().refitted(OUTCOME, LINEAR, WEIGHTS)
    assert family.positive == Cox(family.baseline).positive
    assert family.positive[0] == "baseline[2]"
