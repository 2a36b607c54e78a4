"""Profile-likelihood limits and p-values for a linear function of the parameters.

The root of the deviance, sqrt(2 (maximum - profile)), is what z is under a quadratic likelihood.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from .newton import Derivatives, Point, Walls, maximise, newton_step

# A limit is exact to this much of the root, and each maximum to this much log-likelihood.
ROOT_TOL = 2e-3
VALUE_TOL = 1e-4
# Where the root jumps, the limit is exact to this many standard errors.
CLIFF_TOL = 0.01
MOST_ITERATIONS = 40
MOST_STEPS = 60
# The first step, in standard errors. A longer one can leave the ridge that is followed.
FIRST_STEP = 1.0
# A limit further from the estimate than this many standard errors is infinite.
FURTHEST = 200.0
# An estimate this near to a wall lies on it.
TOUCHING = 1e-8


@dataclass(frozen=True)
class Surface:
    """A log-likelihood with its local maxima, of which the first is the estimate."""

    derivatives: Derivatives
    walls: Walls
    maxima: Sequence[Point]
    # An interval ends where the fit stops being one that could be reported, as when a subgroup
    # empties. Past there the likelihood is flat, and would allow that subgroup any effect.
    is_proper: Callable[[np.ndarray], bool]

    def covariance(self) -> np.ndarray:
        """The inverse of the information, with the estimate kept on any wall that it touches."""
        estimate = self.maxima[0]
        touched = self.walls.normals[self.walls.room(estimate.theta) < TOUCHING]
        free = null_space(touched) if len(touched) else np.eye(len(estimate.theta))
        return free @ np.linalg.pinv(-free.T @ estimate.hessian @ free, hermitian=True) @ free.T


@dataclass(frozen=True)
class Limit:
    value: float
    # The parameters there or, for an infinite limit, far out on the way to it.
    theta: np.ndarray


class Profile:
    """The likelihood of ``contrast @ theta``, whose standard error is about ``error``."""

    def __init__(self, surface: Surface, contrast: np.ndarray, error: float) -> None:
        self.surface = surface
        self.contrast = contrast
        self.error = error
        self.free = null_space(contrast[None])

    def _value(self, point: Point) -> float:
        return float(self.contrast @ point.theta)

    def _root(self, point: Point) -> float:
        return float(np.sqrt(2 * max(self.surface.maxima[0].value - point.value, 0)))

    def _wall(self, side: int) -> float:
        """How far a wall of its own lets the contrast go, as zero does a variance."""
        walls = self.surface.walls
        along = walls.normals @ self.contrast / (self.contrast @ self.contrast)
        facing = (side * along < 0) & np.isclose(walls.normals @ self.free, 0).all(axis=1)
        return side * float(np.min(side * walls.floors[facing] / along[facing], initial=np.inf))

    def _moved(self, point: Point, value: float) -> Point | None:
        """The maximum with the contrast held at ``value``, from one with it held nearby."""
        derivatives = self.surface.derivatives
        walls = self.surface.walls
        forced = self.contrast * (value - self._value(point)) / (self.contrast @ self.contrast)
        step = newton_step(point, walls, self.free, forced)
        if step is None:
            return None
        start = Point.at(derivatives, point.theta + step)
        if start.value < point.value - (1 + self._root(point)) ** 2:
            # Along a flat direction the quadratic model overshoots, so try without it.
            plain = point.theta + forced
            if walls.room(plain).min(initial=0) >= 0:
                start = max(start, Point.at(derivatives, plain), key=lambda each: each.value)
        if not np.isfinite(start.value):
            return None
        return maximise(derivatives, start, walls, self.free, VALUE_TOL, MOST_ITERATIONS)[0]

    def _limit_from(self, inside: Point, side: int, critical: float) -> Limit:
        """Walk outwards until the root passes ``critical``, and then close in on that place."""
        origin = self._value(inside)
        wall = self._wall(side)
        step = FIRST_STEP * self.error
        # The nearest value that is known to be outside, and its root.
        beyond = np.inf
        beyond_root = np.inf
        for _ in range(MOST_STEPS):
            here = self._value(inside)
            root = self._root(inside)
            if abs(here - origin) > FURTHEST * self.error:
                return Limit(side * np.inf, inside.theta)
            if abs(wall - here) < TOUCHING:
                return Limit(wall, inside.theta)
            step = min(step, abs(wall - here))
            if np.isfinite(beyond):
                share = (critical - root) / (beyond_root - root)
                step = abs(beyond - here) * (min(share, 0.95) if share > 0.05 else 0.4)
                if abs(beyond - here) < CLIFF_TOL * self.error:
                    # A cliff, unless the far side was only reached by a worse ridge.
                    again = self._moved(inside, beyond) if np.isfinite(beyond_root) else None
                    if again is None or self._root(again) >= critical:
                        break
                    inside = again
                    beyond = np.inf
                    step = FIRST_STEP * self.error
                    continue
            point = self._moved(inside, here + side * step)
            if point is not None and not self.surface.is_proper(point.theta):
                point = None
            reached = np.inf if point is None else self._root(point)
            slope = (reached - root) / step
            if point is not None and abs(reached - critical) < ROOT_TOL:
                return Limit(self._value(point), point.theta)
            if point is None or reached > critical:
                beyond = here + side * step
                beyond_root = reached
            else:
                inside = point
                step = min(2 * step, (critical - reached) / slope) if slope > 0 else 2 * step
        return Limit(self._value(inside), inside.theta)

    def _limit(self, side: int, critical: float) -> Limit:
        limit = self._limit_from(self.surface.maxima[0], side, critical)
        for point in self.surface.maxima[1:]:
            if np.isfinite(limit.value) and self._root(point) < critical:
                other = self._limit_from(point, side, critical)
                limit = other if side * other.value > side * limit.value else limit
        return limit

    def limits(self, critical: float) -> tuple[Limit, Limit]:
        """The least and greatest values whose root is at most ``critical``."""
        return self._limit(-1, critical), self._limit(1, critical)

    def _root_from(self, point: Point, value: float) -> float:
        """The largest on the way there, since an interval ends where it is first passed."""
        step = FIRST_STEP * self.error
        largest = 0.0
        for _ in range(MOST_STEPS):
            gap = value - self._value(point)
            moved = self._moved(point, value - np.sign(gap) * max(abs(gap) - step, 0))
            if moved is None:
                step /= 4
                continue
            largest = max(largest, self._root(moved))
            if not self.surface.is_proper(moved.theta):
                # An empty subgroup allows any value, so the likelihood has no more to say.
                return max(largest, abs(value - self._value(self.surface.maxima[0])) / self.error)
            if abs(gap) <= step:
                return largest
            point = moved
            step = 2 * step
        return np.inf

    def root_at(self, value: float) -> float:
        """The root of the likelihood-ratio statistic of that value."""
        lowest = np.inf
        for point in self.surface.maxima:
            if self._root(point) < lowest:
                lowest = min(lowest, self._root_from(point, value))
        return lowest
