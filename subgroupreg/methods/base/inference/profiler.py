"""Profile-likelihood inference on the user's scale."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .... import _parallel
from ....engines.profile import Limit, Profile, Surface

# Rows, times parameters squared, times those profiled. Past this a summary would take
# longer than a few seconds, and so its intervals are Wald's unless the profile is asked for.
MOST_WORK = 2 * 10**9
FIRST_GUESS = 0.1

NOTE = (
    "Limits and p-values come from the profile likelihood, so they need not agree with z. Those of "
    "shared coefficients and membership slopes are Wald's."
)


def is_tested(part: str, subgroup: int | None, term: str) -> bool:
    """Whether a parameter's p-value and limits are profiled.

    A membership slope's are not. Its likelihood has a chance maximum at many sharp thresholds,
    and Wald's interval is both shorter and more often right.
    """
    return part == "varying" or (part, term) == ("membership", "Intercept")


def default_interval(k: int, converged: bool, rows: int, size: int, shared: int) -> str:
    """Of ``size`` parameters, ``shared`` are coefficients for everyone, which need no profile."""
    work = rows * size**2 * (size - shared)
    return "profile" if k > 1 and converged and work <= MOST_WORK else "normal"


class Profiler:
    """The user's parameters are ``offset + matrix @ theta``.

    With ``rescale``, a deviance is divided by the ratio of the reported variance to the
    likelihood's own, which carries a sandwich into the profile (Stafford 1996). A ratio below 1
    is not used: a subgroup's sandwich rests on few subjects, and is often too small by chance.
    """

    def __init__(
        self, surface: Surface, offset: np.ndarray, matrix: np.ndarray, rescale: bool
    ) -> None:
        self.surface = surface
        self.offset = offset
        self.matrix = matrix
        self.rescale = rescale
        self._roots: dict[bytes, float] = {}
        self._limits: dict[tuple[bytes, float], tuple[Limit, Limit]] = {}

    @cached_property
    def _own_covariance(self) -> np.ndarray:
        return self.surface.covariance()

    def _profile(self, contrast: np.ndarray, error: float) -> tuple[Profile, float]:
        """The profile, and the factor from the user's statistic to its root."""
        direction = contrast @ self.matrix
        factor = 1.0
        if np.isnan(error):
            # A variance at zero has no error, and is of order one on the standard scale.
            return Profile(self.surface, direction, FIRST_GUESS * np.abs(direction).max()), factor
        if self.rescale and (own := direction @ self._own_covariance @ direction) > 0:
            factor = max(error / np.sqrt(own), 1.0)
        return Profile(self.surface, direction, error / factor), factor

    def statistic(self, contrast: np.ndarray, error: float) -> float:
        """The root of the likelihood-ratio statistic for a value of zero."""
        if (key := contrast.tobytes()) not in self._roots:
            with _parallel.single_blas():
                profile, factor = self._profile(contrast, error)
                self._roots[key] = profile.root_at(-contrast @ self.offset) / factor
        return self._roots[key]

    def _ends(self, contrast: np.ndarray, error: float, critical: float) -> tuple[Limit, Limit]:
        if (key := (contrast.tobytes(), critical)) not in self._limits:
            with _parallel.single_blas():
                profile, factor = self._profile(contrast, error)
                self._limits[key] = profile.limits(critical * factor)
        return self._limits[key]

    def limits(self, contrast: np.ndarray, error: float, critical: float) -> list[float]:
        ends = self._ends(contrast, error, critical)
        return [end.value + contrast @ self.offset for end in ends]

    def curved_limits(
        self,
        function: Callable[[np.ndarray], float],
        gradient: np.ndarray,
        error: float,
        critical: float,
    ) -> list[float]:
        """Of a function of theta: its values where the profile of its tangent ends."""
        return [function(end.theta) for end in self._ends(gradient, error, critical)]
