"""What a reader must be told about a fusion fit."""

import numpy as np

from ... import errors
from ..._notes import Note, doubt
from ...design.design import Design
from ...engines.fusion.choice import Choice, FusionPlan
from ...heterogeneity.shape import shape_note
from ..base.notes import pairing_notes, small_subgroup_notes


def refit_notes(cov: np.ndarray | None, active: np.ndarray) -> list[Note]:
    lost = 0 if cov is None else np.isnan(np.diag(cov)).sum() - (~active).sum()
    text = (
        f"The refit leaves {lost} coefficient(s) or their errors undetermined, as when a "
        "subgroup has nobody in one arm. They are NaN."
    )
    return [doubt(errors.SingularInformationWarning, text)] if lost else []


def partition_notes(
    design: Design, plan: FusionPlan, found: Choice, is_refitted: bool, labels: np.ndarray
) -> list[Note]:
    sizes = np.bincount(labels[labels >= 0])
    notes = _convergence_notes(plan, found)
    if len(sizes) == 1:
        notes.append(Note("No subgroups were found: all subjects share one set of coefficients."))
    if not is_refitted:
        text = (
            f"{len(sizes)} subgroups are too many to refit, so the penalised estimates stand, "
            "without standard errors or a membership model. Raise lam."
        )
        notes.append(doubt(errors.SmallSubgroupWarning, text))
    else:
        notes += small_subgroup_notes(sizes, 0 if design.subjects else design.varying.shape[1])
    notes += pairing_notes(design, len(sizes), linked=False)
    if len(sizes) > 1 and plan.loss == "l2":
        regressors = np.column_stack([design.shared[:, found.active], design.varying])
        exposure = (design.varying**2).sum(axis=1)
        advice = "try loss='huber', or transform it"
        notes += shape_note(design.outcome, regressors, exposure, advice, warn=True)
    elif len(sizes) > 1:
        notes.append(
            Note("The loss allows for heavy tails, but skew can still pass for subgroups.")
        )
    if controls := (labels < 0).sum():
        notes.append(
            Note(f"{controls} subjects have only zeros in the varying terms, so no label.")
        )
    if len(found.fused) < sizes.sum():
        text = (
            f"The path and the choice of k used a random subsample of {len(found.fused)} of "
            f"{sizes.sum()} subjects. All were then assigned, and all rows refitted."
        )
        notes.append(Note(text))
    return notes


def _convergence_notes(plan: FusionPlan, found: Choice) -> list[Note]:
    fit = found.components
    if not found.best.usable:
        text = f"The data do not support {found.best.k} subgroups: one is tiny or empty. Lower k."
    elif fit and not fit.converged:
        text = "The mixture that refines the partition did not converge."
    elif not fit and not found.path[found.best.point].converged:
        text = f"ADMM stopped at maxiter={plan.maxiter}, short of tol={plan.tol:g}."
        if plan.early_stop:
            return [Note(text)]
    else:
        return []
    return [doubt(errors.ConvergenceWarning, text)]
