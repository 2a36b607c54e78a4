"""What a reader must be told about a separation fit."""

import numpy as np

from ... import errors
from ..._notes import Note, doubt, listing
from ...engines.separation.path import Solution
from .problem import SeparationFit


def refit_notes(cov: np.ndarray) -> list[Note]:
    text = "The refit on the grouping is singular, so some standard errors are missing."
    return [doubt(errors.SingularInformationWarning, text)] if np.isnan(np.diag(cov)).any() else []


def separation_notes(fit: SeparationFit, timed: bool, best: Solution, maxiter: int) -> list[Note]:
    notes = []
    visits = np.diff(fit.separator.panel.bounds)
    if not best.converged:
        text = f"ADMM did not converge in maxiter={maxiter} iterations. Raise it."
        notes.append(doubt(errors.ConvergenceWarning, text))
    chosen = fit.selection[fit.selection["selected"]].itertuples()
    for block, row in zip(fit.grouping.members(), chosen, strict=True):
        own = best.labels[:, block[0]]
        sizes = np.bincount(own[own >= 0], minlength=row.k)
        if np.count_nonzero(sizes) == 1:
            notes.append(Note(f"No subgroups were found for {row.term}: all subjects fall in one."))
        elif few := [g for g, size in enumerate(sizes) if size < 5]:
            text = f"For {row.term}, subgroup {listing(few)} has fewer than 5 subjects."
            notes.append(doubt(errors.SmallSubgroupWarning, text))
        if (own < 0).any():
            text = f"{(own < 0).sum()} subjects have only zeros in {row.term}, so no label."
            notes.append(Note(text))
    if visits.max() == 1:
        text = "Every subject has one row, which says little about its own effects."
        notes.append(doubt(errors.DataWarning, text))
    if fit.correlation.kind == "ar1" and not timed:
        notes.append(Note("Without time=, AR(1) takes each subject's rows as consecutive visits."))
    return notes
