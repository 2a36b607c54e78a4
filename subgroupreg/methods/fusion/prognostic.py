"""A fusion's check for prognostic membership covariates, by the mixture likelihood."""

from dataclasses import replace

import numpy as np

from ..._notes import Note
from ..base.model import Model, rebuild
from ..base.problem import Problem
from ..base.prognostic import Markers
from ..base.subgroups import unlinked_effects
from .estimate import FusionEstimate
from .likelihood import with_likelihood
from .results import FusionResults


def _adjusted(markers: Markers, refit: FusionEstimate) -> FusionEstimate:
    """The likelihood's estimates, or the refit with zeros in front if it has no maximum."""
    added = (len(markers.added), 0)
    widened = replace(
        refit,
        # The adjusted fit only gives effects, so its k need not be questioned again.
        plan=replace(refit.plan, ks=[refit.k]),
        params=np.pad(refit.params, added),
        classified=np.pad(refit.classified, added),
        active=np.pad(refit.active, added, constant_values=True),
    )
    return with_likelihood(markers.adjusted(), widened, [])


def prognostic_notes(
    model: Model, problem: Problem, refit: FusionEstimate, reported: FusionEstimate
) -> list[Note]:
    """``refit`` is that on the labels."""
    if refit.k == 1 or not (markers := Markers.of(problem.design)).columns:
        return []
    estimate = _adjusted(markers, refit)
    if estimate.mixing is None or estimate.cov is None:
        return []
    if not (found := markers.prognostic(estimate.params, estimate.cov)).columns:
        return []
    if found.added != markers.added and (fewer := _adjusted(found, refit)).mixing:
        markers = found
        estimate = fewer
    results = FusionResults(*rebuild(type(model), markers.adjusted()), estimate)
    before = unlinked_effects(FusionResults(model, problem, reported), "normal")
    return [markers.note(before, unlinked_effects(results), "")]
