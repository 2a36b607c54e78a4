"""From the refit on a partition to the estimates that allow for doubt about it."""

from dataclasses import replace

import numpy as np

from ... import errors
from ..._notes import Note, doubt
from ...design.design import Design
from ...engines.fusion.likelihood import PartitionLikelihood, SubjectLikelihood, likelihood_of
from ...engines.mixing import Mixing
from ...engines.panel import Panel
from ..base.inference.classified import fallback_note, singular_notes
from ..base.inference.profiler import default_interval
from .estimate import FusionEstimate

# With more subgroups than this, a partition is a point on the path and no model.
MOST_SUBGROUPS = 20


def user_panel(design: Design, active: np.ndarray, rows: np.ndarray, owner: np.ndarray) -> Panel:
    """The user's columns in these rows, whose subjects are numbered by ``owner``."""
    shared = design.shared[np.ix_(rows, active)]
    return Panel.of(design.outcome[rows], shared, design.varying[rows], owner)


def fusion_likelihood(design: Design, estimate: FusionEstimate) -> PartitionLikelihood:
    rows = np.argsort(design.subject, kind="stable")
    panel = user_panel(design, estimate.active, rows, design.subject[rows])
    membership = design.by_subject(design.membership)
    return likelihood_of(panel, membership, estimate.k, estimate.plan.loss != "l2")


def in_likelihood(estimate: FusionEstimate, size: int) -> np.ndarray:
    """Which of that many parameters the likelihood has: all but those that selection dropped."""
    return np.append(estimate.active, np.ones(size - len(estimate.active), bool))


def _start(design: Design, estimate: FusionEstimate) -> Mixing:
    logits = np.zeros((estimate.k, design.membership.shape[1]))
    if (design.membership[:, 0] == 1).all():
        logits[:, 0] = np.log(np.bincount(estimate.labels[estimate.labels >= 0]))
    coefs = np.nan_to_num(estimate.classified[in_likelihood(estimate, len(estimate.classified))])
    params = np.append(coefs, logits[:-1] - logits[-1])
    return Mixing(params, estimate.error_variance, estimate.error_df, rho=0.0, ridge=0.0)


def _fewer_subgroups_notes(likelihood: SubjectLikelihood, mixing: Mixing) -> list[Note]:
    """The partition's k takes a subject's rows as independent, so levels can pass for subgroups."""
    bics = likelihood.bics_down_to_one(mixing)
    best = min(bics, key=bics.__getitem__)
    if best == likelihood.k:
        return []
    text = (
        f"The choice of k={likelihood.k} took each subject's rows as independent. Allowing for "
        f"their correlation, k={best} has a BIC that is {bics[likelihood.k] - bics[best]:.1f} "
        f"lower, so some of these subgroups are copies or noise. Fit again with k={best}."
    )
    return [doubt(errors.DataWarning, text)]


def with_likelihood(design: Design, refit: FusionEstimate, notes: list[Note]) -> FusionEstimate:
    """``notes`` are those of the refit's that hold whatever the estimates."""
    # One group of independent rows has no doubt to allow for.
    if refit.cov is None or (refit.k == 1 and len(refit.labels) == design.nobs):
        return refit
    if refit.k > MOST_SUBGROUPS:
        reason = f"{refit.k} subgroups are too many for the mixture likelihood"
        return replace(refit, notes=[*refit.notes, fallback_note(reason)])
    likelihood = fusion_likelihood(design, refit)
    plan = refit.plan
    found = likelihood.fit(_start(design, refit), refit.labels, plan.seed if plan.refine else None)
    if not found.is_proper:
        reason = f"The mixture likelihood has no proper maximum with these {refit.k} subgroups"
        return replace(refit, notes=[*refit.notes, fallback_note(reason)])

    mixing = found.mixing
    own_cov = likelihood.covariance(found.mixing)
    kept = in_likelihood(refit, len(mixing.params) + (~refit.active).sum())
    params = np.zeros(len(kept))
    cov = np.full((len(kept), len(kept)), np.nan)
    params[kept] = mixing.params
    cov[np.ix_(kept, kept)] = own_cov
    notes = notes + singular_notes(own_cov)
    if mixing.ridge:
        text = f"Separation: a ridge of {mixing.ridge} shrinks the membership slopes."
        notes.append(doubt(errors.SeparationWarning, text, until_supported=True))
    was_chosen = plan.ks is None or len(plan.ks) > 1
    if was_chosen and isinstance(likelihood, SubjectLikelihood):
        notes += _fewer_subgroups_notes(likelihood, mixing)
    reported = len(refit.params)
    layout = likelihood.layout
    effects = layout.effects(mixing.params)[refit.labels[design.subject]]
    return replace(
        refit,
        params=params[:reported],
        cov=cov[:reported, :reported],
        cov_type=likelihood.cov_type,
        interval=default_interval(refit.k, True, design.nobs, layout.size, layout.p),
        fitted=design.shared @ params[: len(refit.active)] + (design.varying * effects).sum(axis=1),
        mixing=replace(mixing, params=params),
        notes=notes,
    )
