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

EM_STEPS = 2
NEWTON_STEPS = 30
TOLERANCE = 1e-3


def _nearby_maximum(
    markers: Markers, estimate: MixtureEstimate, cov_type: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """The adjusted model's parameters and covariance, if they determine the markers' slopes."""
    data = MixtureProblem(markers.adjusted()).data
    added = len(markers.added)
    spec = spec_of(estimate, data)
    layout = data.layout(spec)
    start = data.from_user(layout, np.pad(estimate.params, (added, 0)))
    theta = climb(data, spec, start[None], EM_STEPS, NEWTON_STEPS, TOLERANCE).thetas[0]
    if not np.isfinite(theta).all():
        return None
    cov = covariance(data, spec, theta, cov_type)
    return None if np.isnan(cov[:added, :added]).any() else (data.params(layout, theta), cov)


def prognostic_notes(
    model: Model, problem: MixtureProblem, estimate: MixtureEstimate, threads: Map
) -> list[Note]:
    if estimate.k == 1 or not (markers := Markers.of(problem.design)).columns:
        return []
    cov_type = problem.settle_cov_type("observed")

    def refitted(markers: Markers, ks: list[int]) -> tuple[MixtureResults, MixtureEstimate]:
        adjusted_model, adjusted = rebuild(type(model), markers.adjusted())
        assert isinstance(adjusted, MixtureProblem)
        plan = replace(estimate.plan, ks=ks)
        refit = fit_mixture(adjusted, plan, cov_type, [], threads=threads)
        return MixtureResults(adjusted_model, adjusted, refit), refit

    # The prognosis may have passed for a subgroup, which the adjusted model then has no use for.
    ks = [k for k in estimate.plan.ks if k <= estimate.k]
    if (found := _nearby_maximum(markers, estimate, cov_type)) is None:
        ks = list(range(1, estimate.k + 1))
        refit = refitted(markers, ks)[1]
        assert refit.cov is not None
        found = refit.params, refit.cov
    if not (markers := markers.prognostic(*found)).columns:
        return []
    reported = unlinked_effects(MixtureResults(model, problem, estimate), "normal")
    adjusted = unlinked_effects(refitted(markers, ks)[0])
    return [markers.note(reported, adjusted, problem.family.ratio)]
