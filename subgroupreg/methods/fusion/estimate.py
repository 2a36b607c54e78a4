"""A fusion's estimate, and how it is made from the engine's choice."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ... import errors
from ..._notes import Note, doubt
from ...design.design import Design
from ...engines.fusion.choice import Choice, FusionPlan
from ...engines.fusion.data import FusionData
from ...engines.mixing import Mixing
from ...engines.mixture.logit import label_logit
from ...engines.penalties import robust_scale
from ..base.subgroups import SubgroupEstimate
from .notes import partition_notes, refit_notes


@dataclass(frozen=True)
class FusionEstimate(SubgroupEstimate):
    """All on the user's scale. Labels are by subject, from 0, with -1 for none."""

    # The shared and the subgroups' coefficients of the refit on the labels.
    classified: np.ndarray
    # None where that refit is what is reported. Its parameters include any shares.
    mixing: Mixing | None
    labels: np.ndarray
    fitted: np.ndarray
    active: np.ndarray
    has_logit: bool
    error_variance: float
    error_df: float
    loss_scale: float
    select_lam: float | None
    chosen_point: int
    path: pd.DataFrame
    path_subjects: np.ndarray
    path_coefs: np.ndarray
    path_shared: np.ndarray
    plan: FusionPlan


def fusion_estimate(
    design: Design, data: FusionData, plan: FusionPlan, found: Choice, notes: list[Note]
) -> tuple[FusionEstimate, list[Note]]:
    """The refit on the partition, and those of its notes that would hold for other estimates."""
    sample = data.sample
    coefficients = data.coefficients(sample, plan, found, design.subjects is not None)
    k = int(found.labels.max()) + 1
    p = design.shared.shape[1]
    q = design.varying.shape[1]
    labels = np.full(sample.panel.subjects, -1)
    labels[data.subjects[: sample.informative]] = found.labels

    order = _by_effect(design, coefficients.values[p:].reshape(k, q), labels)
    labels = np.where(labels < 0, -1, np.argsort(order)[labels])
    moved = np.append(np.arange(p), p + (order[:, None] * q + np.arange(q)))
    params = coefficients.values[moved]
    cov = coefficients.cov
    cov = None if cov is None else cov[np.ix_(moved, moved)]
    fitted = np.empty(design.nobs)
    fitted[data.rows] = coefficients.fitted
    lasting = notes + partition_notes(design, plan, found, cov is not None, labels)
    notes = lasting + refit_notes(cov, found.active)

    has_logit = design.has_membership and cov is not None
    if has_logit and cov is not None and k > 1:
        logit = label_logit(
            design.by_subject(design.membership)[labels >= 0], labels[labels >= 0], k
        )
        params = np.append(params, logit.coefs)
        cov = np.pad(cov, (0, len(logit.coefs)))
        cov[len(moved) :, len(moved) :] = logit.cov
        if logit.ridge:
            text = f"Separation: a ridge of {logit.ridge} shrinks the membership slopes."
            notes.append(doubt(errors.SeparationWarning, text, until_supported=True))

    path_shared = np.zeros((len(found.path), p))
    path_coefs = []
    for shared, point in zip(path_shared, found.path, strict=True):
        shared[found.path_active] = point.shared
        shared[:], coefs = data.to_user(shared, point.coefs)
        path_coefs.append(coefs)
    fit = found.components
    resid = design.outcome - fitted
    spread = robust_scale(resid) if plan.loss != "l2" else np.sqrt(np.mean(resid**2))
    converged = fit.converged if fit else found.path[found.best.point].converged
    estimate = FusionEstimate(
        k=k,
        params=params,
        cov=cov,
        cov_type="conditional" if cov is not None else "none",
        interval="normal",
        classified=params[: len(moved)],
        mixing=None,
        converged=bool(converged and found.best.usable),
        labels=labels,
        fitted=fitted,
        active=found.active,
        has_logit=has_logit,
        error_variance=float(fit.variance * data.scale**2 if fit else spread**2),
        error_df=fit.df if fit else 4.0 * (plan.loss != "l2"),
        loss_scale=data.scale,
        select_lam=None if found.select_lam is None else found.select_lam * data.scale,
        chosen_point=found.best.point,
        path=_path_table(found, data.scale),
        path_subjects=data.subjects[found.fused],
        path_coefs=np.array(path_coefs),
        path_shared=path_shared,
        plan=plan,
        selection=_selection_table(found, data),
        notes=notes,
    )
    return estimate, lasting


def _by_effect(design: Design, effects: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The subgroups in ascending order of their members' mean effect."""
    own = labels[design.subject]
    rows = own >= 0
    p = design.shared.shape[1]
    each = (design.effect[rows, :, p:].mean(axis=1) * np.nan_to_num(effects)[own[rows]]).sum(axis=1)
    return np.argsort(np.bincount(own[rows], each) / np.bincount(own[rows]), kind="stable")


def _path_table(found: Choice, scale: float) -> pd.DataFrame:
    rows = [
        {
            "lam": point.lam * scale,
            "k": point.k,
            "objective": point.objective * scale**2,
            "mbic": mbic + 2 * np.log(scale),
            "iterations": point.iterations,
            "converged": point.converged,
        }
        for point, mbic in zip(found.path, found.path_mbic, strict=True)
    ]
    return pd.DataFrame(rows)


def _selection_table(found: Choice, data: FusionData) -> pd.DataFrame:
    rows = [
        {
            "k": proposal.k,
            "lam": found.path[proposal.point].lam * data.scale,
            "bic": proposal.bic + 2 * found.rows * np.log(data.scale),
            "mbic": proposal.mbic + 2 * np.log(data.scale),
            "smallest": np.bincount(proposal.labels).min(),
            "status": "usable" if proposal.usable else "collapsed",
            "selected": proposal is found.best,
        }
        for proposal in found.proposals
    ]
    return pd.DataFrame(rows)
