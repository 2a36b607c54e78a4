"""A mixture's check for prognostic membership covariates."""

from dataclasses import replace

import numpy as np

from ..._notes import Note
from ..._parallel import Map
from ...engines.mixture.covariance import covariance
from ...engines.mixture.search import climb
from ..base.model import Model, rebuild
from ..base.prognostic import Markers
from ..base.subgroups import unlinked_effects
from .estimate import MixtureEstimate, fit_mixture, spec_of
from .problem import MixtureProblem
from .results import MixtureResults

EM_STEPS, NEWTON_STEPS, TOLERANCE = 2, 30, 1e-3


def prognostic_notes(
    model: Model, problem: MixtureProblem, estimate: MixtureEstimate, threads: Map
) -> list[Note]:
    if estimate.k == 1 or not (markers := Markers.of(problem.design)).columns:
        return []
    data = MixtureProblem(markers.adjusted()).data
    spec = spec_of(estimate, data)
    layout = data.layout(spec)
    start = data.from_user(layout, np.pad(estimate.params, (len(markers.added), 0)))
    theta = climb(data, spec, start[None], EM_STEPS, NEWTON_STEPS, TOLERANCE).thetas[0]
    if not np.isfinite(theta).all():
        return []
    cov = covariance(data, spec, theta, problem.settle_cov_type("observed"))
    if not (markers := markers.prognostic(data.params(layout, theta), cov)).columns:
        return []

    # The prognosis may have passed for a subgroup, so fewer are allowed.
    plan = replace(estimate.plan, ks=[k for k in estimate.plan.ks if k <= estimate.k])
    model, adjusted = rebuild(type(model), markers.adjusted())
    assert isinstance(adjusted, MixtureProblem)
    refit = fit_mixture(adjusted, plan, estimate.cov_type, [], threads=threads)
    effects = unlinked_effects(MixtureResults(model, adjusted, refit))
    return [markers.note(effects, problem.family.ratio)]
