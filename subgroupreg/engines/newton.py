"""Newton's method for a log-likelihood, between linear walls."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

# From parameters to the log-likelihood, its gradient and its Hessian.
Derivatives = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]

# The least curvature that a step assumes in any direction, as a share of the diagonal's.
LEAST_CURVATURE = 1e-6
# A step is cut to a third this often, before the climb gives up.
MOST_CUTS = 12
# On the standard scale, less than this is zero.
ROUNDING = 1e-10


@dataclass(frozen=True)
class Walls:
    """The region where ``normals @ theta >= floors``."""

    normals: np.ndarray
    floors: np.ndarray

    @classmethod
    def box(cls, lower: np.ndarray, upper: np.ndarray) -> "Walls":
        normals = np.vstack([np.eye(len(lower)), -np.eye(len(upper))])
        floors = np.append(lower, -upper)
        return cls(normals[np.isfinite(floors)], floors[np.isfinite(floors)])

    def __and__(self, other: "Walls") -> "Walls":
        return Walls(np.vstack([self.normals, other.normals]), np.append(self.floors, other.floors))

    def room(self, theta: np.ndarray) -> np.ndarray:
        return self.normals @ theta - self.floors


@dataclass(frozen=True)
class Point:
    theta: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray

    @classmethod
    def at(cls, derivatives: Derivatives, theta: np.ndarray) -> "Point":
        """The value is minus infinity where the likelihood cannot be evaluated."""
        with np.errstate(all="ignore"):
            value, gradient, hessian = derivatives(theta)
            is_finite = np.isfinite(value + gradient.sum() + hessian.sum())
        return cls(theta, value if is_finite else -np.inf, gradient, hessian)


def _inverse_root(curvature: np.ndarray) -> np.ndarray:
    """R such that R R' inverts the curvature, once any negative part has been turned over."""
    size = np.sqrt(np.abs(curvature.diagonal()) + LEAST_CURVATURE)
    scaled = curvature / size / size[:, None]
    root, failed = lapack.dpotrf(scaled)
    if not failed and root.diagonal().min() ** 2 > LEAST_CURVATURE:
        return lapack.dtrtri(root)[0] / size[:, None]
    values, axes = np.linalg.eigh(scaled)
    return axes / np.sqrt(np.abs(values) + LEAST_CURVATURE) / size[:, None]


def _shortest(normals: np.ndarray, floors: np.ndarray) -> np.ndarray | None:
    """The shortest x with ``normals @ x >= floors`` (Lawson and Hanson 1974, chapter 23)."""
    lengths = np.linalg.norm(normals, axis=1) + np.finfo(float).eps
    unit = (floors / lengths).max()
    system = np.vstack([normals.T, floors / unit]) / lengths
    target = np.eye(len(system))[-1]
    try:
        resid = system @ nnls(system, target, maxiter=20 * len(floors) + 20)[0] - target
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return -unit * resid[:-1] / resid[-1] if resid[-1] < -1e-12 else None


def newton_step(
    point: Point, walls: Walls, free: np.ndarray, forced: np.ndarray | None = None
) -> np.ndarray | None:
    """To the quadratic model's maximum within the walls; None if they leave no room.

    The step is ``forced``, plus a combination of the columns of ``free``.
    """
    forced = np.zeros(len(free)) if forced is None else forced
    if not free.size:
        return forced
    axes = free @ _inverse_root(-free.T @ point.hessian @ free)
    step = forced + axes @ ((point.gradient + point.hessian @ forced) @ axes)
    room = walls.room(point.theta + step)
    if room.min(initial=0) > -ROUNDING:
        return step
    # No free step changes the distance to a wall that bounds only what is held.
    movable = np.abs(walls.normals @ free).max(axis=1) > ROUNDING
    if room[~movable].min(initial=0) < -ROUNDING:
        return None
    back = _shortest(walls.normals[movable] @ axes, -room[movable])
    return None if back is None else step + axes @ back


def maximise(
    derivatives: Derivatives, point: Point, walls: Walls, free: np.ndarray, tol: float, maxiter: int
) -> tuple[Point, bool]:
    """The nearest maximum, and whether a further step would gain less than ``tol``."""
    for _ in range(maxiter):
        step = newton_step(point, walls, free)
        if step is None or point.gradient @ step < 2 * tol:
            return point, True
        for _ in range(MOST_CUTS):
            trial = Point.at(derivatives, point.theta + step)
            if trial.value > point.value:
                break
            step = step / 3
        else:
            # Nothing higher can be told from rounding.
            return point, True
        point = trial
    return point, False
