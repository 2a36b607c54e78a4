"""Newton's method between walls, and profile limits, on likelihoods with closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize

from subgroupreg.engines.newton import Point, Walls, maximise, newton_step
from subgroupreg.engines.profile import Profile, Surface

CURVATURE = np.array([[4.0, 1, 0.5], [1, 2, -0.7], [0.5, -0.7, 9]])
TOP = np.array([1.0, -2, 0.5])
OPEN = Walls.box(np.full(3, -np.inf), np.full(3, np.inf))


def quadratic(theta):
    gap = theta - TOP
    return -gap @ CURVATURE @ gap / 2, -CURVATURE @ gap, -CURVATURE


def counts(theta):
    """Three Poisson counts, by their log means."""
    seen = np.array([3, 20, 7])
    return seen @ theta - np.exp(theta).sum(), seen - np.exp(theta), -np.diag(np.exp(theta))


def surface_of(derivatives, walls=OPEN, is_proper=lambda theta: True):
    top, converged = maximise(
        derivatives, Point.at(derivatives, np.zeros(3)), walls, np.eye(3), 1e-12, 50
    )
    assert converged
    return Surface(derivatives, walls, [top], is_proper)


@pytest.mark.parametrize("forced", [None, np.array([0, 0, 0.3])])
def test_one_step_reaches_a_quadratics_maximum_within_the_walls(forced):
    walls = Walls.box(np.array([-9, -0.5, -9]), np.array([9, 9, 9.0]))
    walls &= Walls(np.array([[-3.0, -1, 0]]), np.array([-1.5]))
    start = np.full(3, 0.1)
    free = np.eye(3) if forced is None else np.eye(3)[:, :2]
    step = newton_step(Point.at(quadratic, start), walls, free, forced)
    constraints = [{"type": "ineq", "fun": walls.room}]
    if forced is not None:
        constraints.append({"type": "eq", "fun": lambda theta: theta[2] - 0.4})
    best = minimize(lambda theta: -quadratic(theta)[0], start, constraints=constraints, tol=1e-12)
    np.testing.assert_allclose(start + step, best.x, atol=1e-5)


def test_a_step_goes_uphill_where_the_surface_is_convex_and_none_goes_through_a_wall():
    saddle = Point(np.zeros(3), 0.0, np.array([1.0, 2, 3]), np.diag([-4.0, 0.5, -2]))
    np.testing.assert_allclose(newton_step(saddle, OPEN, np.eye(3)), [0.25, 4, 1.5], rtol=1e-4)
    walls = Walls.box(np.full(3, -1.0), np.ones(3))
    assert newton_step(saddle, walls, np.eye(3)[:, :2], np.array([0, 0, 2.0])) is None


def test_a_quadratics_profile_is_walds():
    surface = surface_of(quadratic)
    np.testing.assert_allclose(surface.covariance(), np.linalg.inv(CURVATURE))
    contrast = np.array([2.0, -1, 0])
    error = np.sqrt(contrast @ np.linalg.solve(CURVATURE, contrast))
    profile = Profile(surface, contrast, 0.3 * error)
    limits = [limit.value for limit in profile.limits(2.5)]
    np.testing.assert_allclose(limits, [4 - 2.5 * error, 4 + 2.5 * error], atol=0.003 * error)
    assert profile.root_at(-9) == pytest.approx(13 / error)


def test_a_log_ratio_of_counts_has_the_binomial_likelihoods_limits():
    def root(log_ratio):
        loglik = stats.binom.logpmf(3, 23, [3 / 23, 1 / (1 + np.exp(-log_ratio))])
        return np.sqrt(2 * (loglik[0] - loglik[1]))

    profile = Profile(surface_of(counts), np.array([1.0, -1, 0]), 0.6)
    expected = [brentq(lambda x: root(x) - 1.96, *ends) for ends in ((-9, -2), (-1.8, 5))]
    np.testing.assert_allclose(
        [limit.value for limit in profile.limits(1.96)], expected, atol=0.003
    )
    assert profile.root_at(0) == pytest.approx(root(0), abs=1e-3)


def test_a_limit_stops_at_a_wall_or_where_the_fit_stops_being_proper():
    walls = Walls.box(np.full(3, -np.inf), np.array([1.3, np.inf, np.inf]))
    surface = surface_of(quadratic, walls, lambda theta: theta[0] > 0.35)
    lower, upper = Profile(surface, np.array([2.0, 0, 0]), 1.0).limits(1.96)
    assert upper.value == pytest.approx(2.6)
    assert 0.7 < lower.value < 0.711


def test_a_wall_that_the_estimate_touches_holds_it():
    surface = surface_of(quadratic, Walls.box(np.array([-9, -1.0, -9]), np.full(3, 9.0)))
    free = np.ix_([0, 2], [0, 2])
    np.testing.assert_allclose(surface.covariance()[free], np.linalg.inv(CURVATURE[free]))


def test_a_second_maximum_widens_the_interval_and_a_flat_side_has_no_limit():
    def two_hills(theta):
        hills = quadratic(theta), quadratic(theta - [20, 0, 0])
        value, gradient, hessian = hills[int(theta[0] > 11)]
        return value - 0.5 * (theta[0] > 11), gradient, hessian

    maxima = [Point.at(two_hills, np.add(TOP, [shift, 0, 0])) for shift in (0, 20)]
    error = np.linalg.inv(CURVATURE)[0, 0] ** 0.5
    profile = Profile(Surface(two_hills, OPEN, maxima, lambda theta: True), np.eye(3)[0], error)
    limits = [limit.value for limit in profile.limits(2.0)]
    np.testing.assert_allclose(limits, [1 - 2 * error, 21 + 3**0.5 * error], atol=0.003)
    assert profile.root_at(21) == pytest.approx(1)

    def no_events(theta):
        value, gradient, hessian = counts(theta)
        return value - 3 * theta[0], gradient - [3, 0, 0], hessian

    lower, upper = Profile(surface_of(no_events), np.eye(3)[0], 1.0).limits(2.0)
    assert lower.value == -np.inf
    assert upper.value == pytest.approx(np.log(2), abs=0.003)
