"""New outcomes for the rows of a trial, from a fitted model."""

import numpy as np

from .base import Family, Nuisance
from .censored import COMPETING, EVENT, TIME, event_of, stratum_of, time_of
from .survival import Cox, kaplan_meier


def redrawn(
    family: Family,
    observed: np.ndarray,
    linear: np.ndarray,
    nuisance: Nuisance,
    generator: np.random.Generator,
) -> np.ndarray:
    """Times to an event keep the strata and the pattern of censoring of those ``observed``."""
    if not isinstance(family, Cox):
        return family.draw(linear, nuisance, generator)
    baseline = family.baseline
    hazard = np.array([1, *nuisance])[baseline.period] * baseline.hazard
    exposure = generator.exponential(np.exp(-linear))
    outcome = observed.copy()
    for number, own in enumerate(baseline.strata):
        rows = stratum_of(observed) == number
        passed = np.searchsorted(np.cumsum(hazard[own]), exposure[rows])
        event_time = np.append(baseline.times[own], np.inf)[passed]
        end = _ends_of_follow_up(observed[rows], generator)
        outcome[rows, TIME] = np.minimum(event_time, end)
        outcome[rows, EVENT] = event_time <= end
    # To a cause-specific hazard, an event of another cause is one more way of being censored.
    outcome[:, COMPETING:] = 0
    return outcome


def _ends_of_follow_up(observed: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """The conditional bootstrap (Davison and Hinkley 1997, section 3.5).

    A censored patient keeps that time. Any other gets a later one, from the Kaplan-Meier curve
    of the censoring.
    """
    time = time_of(observed)
    had_event = event_of(observed) > 0
    times, followed = kaplan_meier(np.column_stack([time, ~had_event]))
    so_far = np.append(1, followed)[np.searchsorted(times, time)]
    later = np.searchsorted(-followed, -so_far * generator.random(len(time)))
    return np.where(had_event, times[later.clip(max=len(times) - 1)], time)
