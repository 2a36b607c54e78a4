"""From a family's name to the family, with whatever it must know of the trial."""

from collections.abc import Sequence

import numpy as np

from ..errors import OptionError
from .base import Family
from .binomial import Binomial
from .censored import has_competing_events, time_of
from .competing import CompetingRisks
from .gaussian import GAUSSIAN
from .negbin import NegativeBinomial
from .ordinal import Ordinal
from .poisson import Poisson
from .student import Student
from .survival import Baseline, Cox

_FIXED = {
    "gaussian": GAUSSIAN,
    "t": Student(),
    "binomial": Binomial(),
    "poisson": Poisson(),
    "negbin": NegativeBinomial(),
}


def is_censored(name: str) -> bool:
    return name == Cox.name


def uncensored_family(name: str, levels: Sequence[object], labels: Sequence[str]) -> Family:
    """Ordered ``levels`` are scored by their values if those are numbers, and else from 1."""
    if name != Ordinal.name:
        return _FIXED[name]
    are_numbers = all(isinstance(level, (int, float)) for level in levels)
    scores = np.array(levels, float) if are_numbers else 1.0 + np.arange(len(levels))
    return Ordinal(labels, scores)


def censored_family(
    outcome: np.ndarray,
    arm: np.ndarray | None,
    weights: np.ndarray,
    baseline: Baseline | None,
    horizon: float | None,
    stratum: np.ndarray | None,
) -> Cox:
    """By default the horizon is the longest time for which every arm was followed."""
    time = time_of(outcome)
    if horizon is None:
        horizon = time.max() if arm is None else min(time[arm == a].max() for a in np.unique(arm))
    elif horizon > time.max():
        raise OptionError(f"horizon={horizon:g} lies beyond the longest follow-up, {time.max():g}.")
    if has_competing_events(outcome):
        return CompetingRisks(baseline, float(horizon), stratum, outcome, arm, weights)
    return Cox(baseline, float(horizon), stratum)
