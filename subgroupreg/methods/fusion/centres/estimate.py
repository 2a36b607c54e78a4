"""The estimate of a fusion of centres."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .... import errors
from ...._notes import Note, doubt, listing
from ....design.design import Design
from ....engines.fusion.centres.choice import (
    CentreSearch,
    Grouped,
    best_of,
    dispersion,
    normal_rival,
)
from ....engines.fusion.centres.mixture import CentreFit
from ....engines.fusion.choice import MOST_REFINED, FusionPlan
from ....engines.mixing import Mixing
from ....engines.mixture.covariance import carry_inverse
from ....engines.mixture.data import HELD_SD
from ....engines.mixture.layout import effect_contrasts
from ....errors import DataError, OptionError
from ...base.inference.classified import singular_notes
from ...base.inference.profiler import default_interval
from ..estimate import FusionEstimate
from .scale import CentreScale

# A coefficient whose error is this share of its wide prior's is held by that prior alone.
HELD_SHARE = 0.2
# Pearson's statistic is this many standard errors too large in one Poisson sample in a thousand.
OVERDISPERSED = 3.09
# With this many patients a centre, a log odds ratio is 3% beyond the exact conditional one.
SMALL_CENTRE = 6


def check_plan(plan: FusionPlan, design: Design) -> None:
    of_least_squares = {
        f"loss={plan.loss!r}": plan.loss != "l2",
        "select=": plan.select is not None,
        "criterion='mbic'": plan.criterion == "mbic",
        "mbic_constant=": plan.mbic_constant is not None,
        "early_stop=True": plan.early_stop,
    }
    if given := [name for name, is_given in of_least_squares.items() if is_given]:
        raise OptionError(f"{given[0]} is for a continuous outcome; leave it out.")
    if (count := len(design.subject_index)) > plan.max_subjects:
        raise OptionError(
            f"The {count} values of {design.subject_index.name!r} are more than max_subjects="
            f"{plan.max_subjects}. Raise it, or merge some."
        )


def _candidates(search: CentreSearch, design: Design) -> list[Grouped]:
    plan = search.plan
    informative = int(search.quadratics.informative.sum())
    if informative < max((plan.ks or [2])[0], 2):
        raise DataError(
            f"Only {informative} of the values of {design.subject_index.name!r} have events and "
            f"more than one value of {listing(design.varying_names)}, which is too few to fuse"
            + (f" into k={plan.ks[0]}." if plan.ks else ".")
        )
    if not (found := search.candidates()):
        sizes = dict.fromkeys(point.k for point in search.path)
        raise OptionError(
            f"The path has no partition with k={listing(plan.ks or [f'{MOST_REFINED} or less'])}; "
            f"its sizes are {listing(sizes, 12)}. Use refine=True, or other values of lam."
        )
    return found


def _searched(scale: CentreScale, plan: FusionPlan) -> tuple[CentreSearch, list[Grouped]]:
    """A negative binomial's alpha is that of one kind and then, if several are found, theirs."""

    def with_alpha_of(fit: CentreFit) -> CentreSearch:
        return CentreSearch(scale.centres(dispersion(fit)), scale.membership, plan)

    has_alpha = bool(scale.family.bounded)
    search = CentreSearch(scale.centres(np.zeros(int(has_alpha))), scale.membership, plan)
    if has_alpha:
        search = with_alpha_of(search.one_kind.fit(search.one_kind.pooled))
    found = _candidates(search, scale.design)
    if has_alpha and best_of(found).k > 1:
        search = with_alpha_of(best_of(found).fit)
        found = _candidates(search, scale.design)
    return search, found


def _by_effect(scale: CentreScale, found: Grouped) -> Grouped:
    design = scale.design
    fit = found.fit
    layout = fit.mixture.layout
    contrasts = effect_contrasts(layout, design.effect / scale.units, fit.posterior[design.subject])
    order = np.argsort(contrasts.mean(axis=1) @ fit.theta, kind="stable")
    labels = np.where(found.labels < 0, -1, np.argsort(order)[found.labels])
    return replace(found, fit=fit.reordered(order), labels=labels)


def centre_estimate(design: Design, plan: FusionPlan, estimates: str) -> FusionEstimate:
    scale = CentreScale(design)
    search, candidates = _searched(scale, plan)
    chosen = best_of(candidates)
    best = _by_effect(scale, chosen)
    classified = best.classified()
    fit = best.fit if estimates == "likelihood" else classified
    layout = fit.mixture.layout
    to_user = scale.to_user(best.k)
    params = to_user @ fit.theta
    params[layout.varying.stop :][: len(search.centres.nuisance)] = search.centres.nuisance
    curvature = -fit.mixture.derivatives(fit.theta)[2]
    own_cov = carry_inverse(curvature, np.eye(layout.size))
    notes = _choice_notes(search, candidates, best, design) + _fit_notes(fit, own_cov, design)
    mixing = Mixing(params, 1.0, 0.0, 0.0, fit.mixture.ridge) if fit is best.fit else None
    interval = default_interval(best.k, best.usable, design.nobs, layout.size, layout.p)
    path = search.path
    columns = ("lam", "k", "objective", "iterations", "converged")
    return FusionEstimate(
        k=best.k,
        params=params,
        cov=carry_inverse(curvature, to_user),
        cov_type="observed" if mixing else "conditional",
        interval=interval if mixing else "normal",
        classified=(to_user @ classified.theta)[: layout.varying.stop],
        mixing=mixing,
        converged=best.usable and fit.converged,
        labels=best.labels,
        fitted=np.empty(0),
        active=np.ones(layout.p, bool),
        has_logit=True,
        error_variance=1.0,
        error_df=0.0,
        loss_scale=1.0,
        select_lam=None,
        chosen_point=best.point,
        path=pd.DataFrame({name: [getattr(point, name) for point in path] for name in columns}),
        path_subjects=np.flatnonzero(best.labels >= 0),
        path_coefs=np.array([point.coefs for point in path]) / scale.units[layout.p :],
        path_shared=np.tile((search.one_kind.pooled / scale.units)[: layout.p], (len(path), 1)),
        plan=plan,
        selection=_selection(search, candidates, chosen),
        notes=notes,
    )


def _selection(search: CentreSearch, candidates: list[Grouped], best: Grouped) -> pd.DataFrame:
    rows = [
        {
            "k": each.k,
            "lam": search.path[each.point].lam,
            "llf": each.fit.loglik,
            "bic": each.bic,
            "smallest": each.sizes.min(),
            "status": "usable" if each.usable else "collapsed",
            "selected": each is best,
        }
        for each in candidates
    ]
    return pd.DataFrame(rows)


def _choice_notes(
    search: CentreSearch, candidates: list[Grouped], best: Grouped, design: Design
) -> list[Note]:
    name = design.subject_index.name
    notes = []
    if best.k == 1 and len(candidates) > 1:
        notes.append(Note(f"No subgroups were found: BIC prefers one effect for every {name!r}."))
    if search.plan.ks and search.plan.ks[-1] > (most := best.sizes.sum()):
        notes.append(Note(f"There are too few centres for k above {most}, which was not tried."))
    if not best.usable:
        text = f"The data do not support {best.k} subgroups: one is empty or a copy. Lower k."
        notes.append(doubt(errors.ConvergenceWarning, text))
    if len(silent := design.subject_index[best.labels < 0]):
        text = (
            "A centre with no events, only events or one arm says nothing of the effect, and has "
            f"no label: {listing(silent)}."
        )
        notes.append(Note(text))
    if best.k > 1 and best.usable:
        notes += _spread_notes(search, best, design)
    return notes


def _spread_notes(search: CentreSearch, best: Grouped, design: Design) -> list[Note]:
    if (sd := normal_rival(best.fit)) is None:
        return []
    spread = sd / CentreScale(design).units[-1]
    size = f", with a standard deviation of {spread:.2g}," * (search.centres.q == 1)
    text = (
        f"Normally distributed effects{size} have a lower BIC than these {best.k} kinds. So the "
        f"effect may vary by degrees from one {design.subject_index.name!r} to another, and the "
        "kinds only summarise that."
    )
    return [doubt(errors.WeakSubgroupWarning, text)]


def _fit_notes(fit: CentreFit, cov: np.ndarray, design: Design) -> list[Note]:
    """``cov`` is on the standard scale."""
    centres = fit.mixture.centres
    family = centres.family
    layout = fit.mixture.layout
    notes = singular_notes(cov)
    is_held = cov.diagonal()[: layout.varying.stop] > (HELD_SHARE * HELD_SD) ** 2
    if is_held.any():
        names = np.array(design.shared_names + layout.k * design.varying_names)[is_held]
        text = (
            f"A coefficient of {listing(dict.fromkeys(names))} runs to infinity, or is all but "
            "undetermined, as when an arm has no events. A weak penalty holds it, so its size "
            "means little."
        )
        notes.append(doubt(errors.SeparationWarning, text))
    if fit.mixture.ridge:
        text = f"Separation: a ridge of {fit.mixture.ridge} shrinks the membership slopes."
        notes.append(doubt(errors.SeparationWarning, text, until_supported=True))
    if family.may_be_overdispersed and _excess_dispersion(fit) > OVERDISPERSED:
        text = (
            "The counts vary more than Poisson's, which makes the errors too small and can pass "
            'for subgroups. Use family="negbin".'
        )
        notes.append(doubt(errors.ShapeWarning, text))
    is_binary = family.has_binary_events and not family.is_censored
    if is_binary and np.median(np.bincount(design.subject)[design.subject]) < SMALL_CENTRE:
        text = (
            f"Most rows are in a {design.subject_index.name!r} with fewer than {SMALL_CENTRE}, "
            "where the odds ratios come out too far from 1. Merge some, or use method='sgem'."
        )
        notes.append(doubt(errors.DataWarning, text))
    return notes


def _excess_dispersion(fit: CentreFit) -> float:
    centres = fit.mixture.centres
    linear = fit.linear(fit.posterior.argmax(axis=1))
    working = centres.family.working(centres.outcome, linear, np.ones(len(linear)), None)
    return centres.family.excess_dispersion(centres.outcome, linear, working)
