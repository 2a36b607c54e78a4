"""What a fusion of centres demands of a design, and the columns that it has no need of."""

import re
from dataclasses import replace

import numpy as np

from ..._codes import within
from ..._factors import compressed
from ..._notes import Note, listing
from ...design import checks
from ...design.design import Design
from ...errors import DataError, OptionError, SeparationWarning
from ..base.family import family_of

# A column is constant within centres if less than this share of its size is left about their means.
ROUNDING = 1e-9
# The doubt that takes a subject's rows for visits, unless a column of CDISC's shows it.
STACKED = re.compile(r"The rows seem to stack (?!.*'(PARAM|[A-Z]{2}TEST))")


def check_centres(design: Design) -> None:
    """Refuse what the likelihood of centres cannot fit."""
    family = family_of(design)
    what = (
        f"a survival outcome, {design.outcome_name}"
        if family.is_censored
        else f"family={design.family!r}"
    )
    if not (family.has_binary_events or family.per_exposure):
        raise OptionError(
            f"method='fusion' cannot honour {what}. Use method='sgem' or 'logistic-normal'."
        )
    if design.subjects is None:
        raise OptionError(
            f"method='fusion' takes {what} only with groups=, the column of centres to fuse: one "
            "patient's outcome says too little of an effect. For subgroups of patients, use "
            "method='sgem' or 'logistic-normal'."
        )
    name = design.subjects.ids.name
    if len(design.subjects.ids) < 2:
        raise DataError(f"{name!r} has one value in the rows used, so there is nothing to fuse.")
    if len(fixed := np.array(design.varying_names)[_is_absorbed(design, design.varying)]):
        raise OptionError(
            f"method='fusion' with {what} gives each {name!r} its own baseline, and fuses effects "
            f"within it. The varying {listing(fixed)} does not vary within any, so it has none. "
            "Leave it out or, for patients with repeated visits, use method='sgem'."
        )


def _is_absorbed(design: Design, columns: np.ndarray) -> np.ndarray:
    left = np.linalg.norm(within(design.subject, columns), axis=0)
    return np.asarray(left <= ROUNDING * np.linalg.norm(columns, axis=0))


def _with_shared(design: Design, kept: np.ndarray) -> Design:
    strata = design.stratification
    return replace(
        design,
        stratification=strata
        and replace(strata, columns=strata.columns.loc[:, kept[design.strata_columns]]),
        shared=design.shared[:, kept],
        shared_names=np.array(design.shared_names, object)[kept].tolist(),
        effect=design.effect[..., np.append(kept, np.ones(design.varying.shape[1], bool))],
    )


def _stratified_by_rows(design: Design) -> Design:
    """Whether strata are large enough for levels depends on the patients, not the centres."""
    of_formula = np.arange(design.shared.shape[1]) < design.strata_columns.start
    plain = replace(_with_shared(design, of_formula), stratification=None, subjects=None)
    return replace(plain.stratified(), subjects=design.subjects)


def without_levels(design: Design) -> Design:
    """Without the shared columns that the centres' own baselines take the place of."""
    design = _stratified_by_rows(design)
    name = design.subject_index.name
    kept = ~_is_absorbed(design, design.shared)
    strata = design.strata_columns
    is_stratified = design.stratification is not None and design.stratification.separate
    if is_stratified and family_of(design).is_censored:
        # Each has a baseline hazard in each centre.
        kept[strata] = False
    elif is_stratified and kept[strata].any():
        # Strata that divide the centres need one column fewer in each.
        kept[strata] &= _adds_to_the_rank(
            compressed(within(design.subject, design.shared[:, strata]))
        )

    of_formula = zip(design.shared_names[: strata.start], kept, strict=False)
    absorbed = [term for term, is_kept in of_formula if not is_kept and term != "Intercept"]
    text = f"Each {name!r} has its own baseline"
    text += f", which takes the place of {listing(absorbed, 3)}." if absorbed else "."
    # These doubts were of a fit with a common baseline, and of rows taken for a patient's visits.
    notes = [
        note
        for note in design.notes
        if note.warning != SeparationWarning.__name__ and not STACKED.match(note.text)
    ]
    design = replace(_with_shared(design, kept), held=None, hazard=None, notes=[*notes, Note(text)])
    checks.full_rank(
        within(design.subject, design.regressors),
        design.shared_names + design.varying_names,
        f"shared and varying parts, within each {name!r}",
    )
    return design


def _adds_to_the_rank(columns: np.ndarray) -> np.ndarray:
    """Whether each is independent of those before it, by Gram and Schmidt."""
    left = columns.copy()
    is_new = np.zeros(columns.shape[1], bool)
    for j in range(columns.shape[1]):
        size = np.linalg.norm(left[:, j])
        is_new[j] = size > ROUNDING * np.linalg.norm(columns)
        if is_new[j]:
            left -= np.outer(left[:, j], left[:, j] @ left) / size**2
    return is_new
