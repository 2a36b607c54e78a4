"""A mixture's likelihood as the profile takes it: its walls, and its local maxima."""

from collections.abc import Callable
from functools import partial
from itertools import permutations

import numpy as np

from ..._streams import Starts
from ..newton import Point, Walls, maximise
from ..profile import VALUE_TOL, Surface
from .data import MixtureData, Spec
from .layout import Layout
from .search import (
    RUNAWAY,
    SAME_MAXIMUM,
    Effort,
    distinct_maxima,
    is_proper,
    search,
)
from .starts import random_starts

# A variance stays above this share of its estimate, since at zero the likelihood is unbounded.
LEAST_VARIANCE = 0.01
# The search for maxima beside the estimate, and how many of the highest are profiled.
STARTS = 30
MOST_OTHERS = 4
EFFORT = Effort(finalists=12)
# A maximum this far below the estimate's log-likelihood is outside even a 99.9% interval.
FAR_BELOW = 5.5
# Newton's iterations from the reported estimate to its exact maximum.
POLISH = 10


def _bounds(layout: Layout, theta: np.ndarray) -> Walls:
    lower = np.full(layout.size, -np.inf)
    lower[layout.scale] = LEAST_VARIANCE * theta[layout.scale]
    lower[layout.effect_variance] = 0
    return Walls.box(lower, np.full(layout.size, np.inf))


def _slope_walls(data: MixtureData, layout: Layout, theta: np.ndarray) -> Walls:
    """Membership may grow as steep as a fit is allowed to be, or twice as steep as it is."""
    logits = np.array([layout.logits(unit) for unit in np.eye(layout.size)[layout.membership]])
    slopes = np.zeros((layout.k, layout.m, layout.size))
    slopes[..., layout.membership] = logits.transpose(1, 2, 0)
    slopes = slopes[:, data.member_intercept :]
    gaps = np.vstack([first - second for first, second in permutations(slopes, 2)])
    steepest = max(RUNAWAY, 2 * (gaps @ theta).max(initial=0))
    return Walls(gaps, np.full(len(gaps), -steepest))


def mixture_surface(
    data: MixtureData, spec: Spec, theta: np.ndarray, effects: np.ndarray, seed: int
) -> Surface:
    """``effects`` has a row for each subgroup, which gives its effect from the user's parameters.

    The subgroups keep their order by effect, or they could simply change places.
    """
    layout = data.layout(spec)
    engine = data.engine(spec)
    offset, matrix = data.to_user(layout)

    def derivatives(at: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, gradient, upper = engine.derivatives(at, data.outcome, data.weight, spec.reference)
        hessian = upper + upper.T
        hessian.flat[:: len(at) + 1] /= 2
        return value, gradient, hessian

    def sizes(at: np.ndarray) -> np.ndarray:
        return effects @ (offset + matrix @ at)

    ascending = np.argsort(sizes(theta), kind="stable")
    gaps = np.diff(effects[ascending], axis=0)
    walls = _bounds(layout, theta) & _slope_walls(data, layout, theta)
    walls &= Walls(gaps @ matrix, -gaps @ offset)
    # A fit that was saved, or stopped at a loose tolerance, lies a little below its maximum.
    estimate = Point.at(derivatives, theta)
    maxima = [maximise(derivatives, estimate, walls, np.eye(len(theta)), VALUE_TOL, POLISH)[0]]
    for other in _other_maxima(data, spec, theta, maxima[0].value, seed):
        other = _in_order(layout, other, sizes, ascending)
        if walls.room(other).min() >= 0:
            maxima.append(Point.at(derivatives, other))
    return Surface(derivatives, walls, maxima, partial(is_proper, data, spec))


def _in_order(
    layout: Layout,
    theta: np.ndarray,
    sizes: Callable[[np.ndarray], np.ndarray],
    ascending: np.ndarray,
) -> np.ndarray:
    order = np.empty(layout.k, int)
    order[ascending] = np.argsort(sizes(theta), kind="stable")
    return layout.reorder(theta, order)


def _other_maxima(
    data: MixtureData, spec: Spec, theta: np.ndarray, value: float, seed: int
) -> np.ndarray:
    generator = Starts.PROFILE.generator(seed, spec.k)
    starts = np.vstack([theta, random_starts(data, data.layout(spec), STARTS, generator)])
    found = search(data, spec, starts, EFFORT)
    others = distinct_maxima(data, found)
    below = value - found.climbs.objective[others]
    near = others[(np.abs(below) > SAME_MAXIMUM) & (below < FAR_BELOW)]
    return found.climbs.thetas[near[:MOST_OTHERS]]
