"""A mixture's estimate, and how it is made from the engine's candidates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._notes import Note
from ..._parallel import Map
from ...design.design import Design
from ...engines.fusion.personal import FusedEffects
from ...engines.mixture.choice import Candidate, Fitter, Plan, choose
from ...engines.mixture.classes import by_mean_course
from ...engines.mixture.covariance import covariance
from ...engines.mixture.data import MixtureData, Spec
from ...engines.mixture.layout import effect_contrasts
from ...engines.mixture.search import CONVERGED, STATUS_NAMES
from ..base.inference.profiler import default_interval
from ..base.subgroups import SubgroupEstimate
from .folds import LambdaChooser
from .notes import fit_notes
from .problem import MixtureProblem


@dataclass(frozen=True)
class MixtureEstimate(SubgroupEstimate):
    """All on the user's scale."""

    # A row for each of the design's, so a patient's visits repeat it.
    posterior: np.ndarray
    ridge: float
    held: bool
    lam: float
    reference_variance: float
    plan: Plan
    starts: pd.DataFrame
    lam_curve: pd.DataFrame | None
    covariate_search: pd.DataFrame | None = None


DEFAULT_STARTS = 30
# A cohort's trajectories have many maxima, and the highest often holds a class of a few subjects.
TRAJECTORY_STARTS = 100


def default_starts(design: Design) -> int:
    return TRAJECTORY_STARTS if design.has_classes and design.subjects else DEFAULT_STARTS


def spec_of(estimate: MixtureEstimate, data: MixtureData) -> Spec:
    return Spec(
        estimate.k,
        estimate.plan.variance,
        estimate.ridge,
        estimate.lam,
        estimate.reference_variance / data.outcome_scale**2,
        held=estimate.held,
    )


def fit_mixture(
    problem: MixtureProblem,
    plan: Plan,
    cov_type: str,
    notes: list[Note],
    start: np.ndarray | None = None,
    threads: Map = map,
    tick: Callable[[], object] = lambda: None,
    persist: bool = False,
) -> MixtureEstimate:
    """With ``persist``, starts are added until the best maximum has been reached twice."""
    fitter = Fitter(problem.data, plan, FusedEffects, threads)
    lam_for = LambdaChooser(problem.data, plan, lambda: problem.arms("lam='cv'"), threads)
    candidates = []
    for candidate in fitter.fit_each(lam_for, start):
        candidates.append(candidate)
        tick()
    if persist:
        best = choose(candidates, plan.criterion)
        candidates = [fitter.confirmed(c) if c is best else c for c in candidates]
    if start is not None:
        # Folds must not start from values that have seen their outcomes.
        plan = replace(plan, n_starts=plan.n_starts or default_starts(problem.design))
    return _estimate(problem, candidates, plan, cov_type, lam_for, notes)


def _estimate(
    problem: MixtureProblem,
    candidates: list[Candidate],
    plan: Plan,
    cov_type: str,
    lam_for: LambdaChooser,
    notes: list[Note],
) -> MixtureEstimate:
    data = problem.data
    best = choose(candidates, plan.criterion)
    spec = best.maximum.spec
    layout = data.layout(spec)
    theta, posterior = _by_effect(problem, spec, best.maximum.theta)
    cov = covariance(data, spec, theta, cov_type)
    curve = lam_for.curves.get(spec.k)
    converged = best.maximum.status == CONVERGED
    rows = problem.design.nobs
    return MixtureEstimate(
        k=spec.k,
        params=data.params(layout, theta),
        cov=cov,
        cov_type=cov_type,
        interval=default_interval(spec.k, converged, rows, layout.size, layout.p),
        converged=converged,
        posterior=posterior,
        ridge=spec.ridge if spec.k > 1 else 0.0,
        held=spec.held,
        lam=spec.lam,
        reference_variance=spec.reference * data.outcome_scale**2,
        plan=plan,
        selection=_selection(candidates, best, plan.criterion),
        starts=_starts(data, best),
        lam_curve=curve and pd.DataFrame({"lam": curve[0], "tt": curve[1]}),
        notes=notes + fit_notes(problem, plan, candidates, best, theta, posterior, cov),
    )


def _by_effect(
    problem: MixtureProblem, spec: Spec, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters and posterior with subgroups in order of their mean effect, or course."""
    design = problem.design
    data = problem.data
    layout = problem.data.layout(spec)
    posterior = data.restore(data.posterior(spec, theta))[design.subject]
    params = data.params(layout, theta)
    if design.has_classes:
        order = by_mean_course(layout.effects(params), design.varying)
    else:
        weights = posterior * design.row_weights[:, None]
        effects = effect_contrasts(layout, design.effect, weights) @ params
        order = np.argsort(effects.mean(axis=1), kind="stable")
    return layout.reorder(theta, order), posterior[:, order]


def _selection(candidates: list[Candidate], best: Candidate, criterion: str) -> pd.DataFrame:
    rows = [
        {
            "k": c.maximum.spec.k,
            "llf": c.llf,
            "n_params": c.size,
            **c.criteria,
            "entropy": c.entropy,
            "smallest": c.sizes.min(),
            "membership_penalty": c.maximum.spec.ridge,
            "status": STATUS_NAMES[c.maximum.status],
            "selected": c is best,
        }
        for c in candidates
    ]
    table = pd.DataFrame(rows)
    equal = np.array([c.equal for c in candidates])
    if not np.isnan(equal).all():
        table.insert(table.columns.get_loc("entropy"), f"equal_{criterion}", equal)
    return table


def _starts(data: MixtureData, best: Candidate) -> pd.DataFrame:
    climbs = best.maximum.climbs
    llf = np.array([data.user_loglik(value) for value in climbs.loglik])
    return pd.DataFrame(
        {
            "start": best.origins,
            "llf": np.where(np.isfinite(llf), llf, np.nan),
            "iterations": climbs.iterations.astype(int),
            "status": [STATUS_NAMES[status] for status in climbs.status],
            "selected": np.arange(len(llf)) == best.maximum.best,
        }
    )
