"""A design's family, and what the one-group fit must settle before any subgroups are sought."""

from dataclasses import asdict, replace

import numpy as np

from ..._notes import doubt, listing
from ..._options import number
from ...design.columns.levels import as_text
from ...design.design import Design
from ...engines.regression import orthonormaliser
from ...errors import OptionError, SeparationWarning
from ...families.base import Family
from ...families.linked import Linked, OneGroup
from ...families.named import censored_family, is_censored, uncensored_family
from ...families.survival import Baseline, cox_baseline
from ...report.summary import Facts

# The standard deviation of the prior that holds a log ratio which would be infinite.
HELD_COEFFICIENT_SD = 2.5


def family_of(
    design: Design, horizon: float | None = None, stratum: np.ndarray | None = None
) -> Family:
    """``stratum`` is that of each row whose mean will be asked for."""
    if is_censored(design.family):
        horizon = design.horizon if horizon is None else number("horizon", horizon, strictly=True)
        baseline = Baseline(**design.hazard) if design.hazard else None
        weights = design.row_weights * (1 if design.balancing is None else design.balancing)
        return censored_family(design.outcome, design.arm, weights, baseline, horizon, stratum)
    if horizon is not None:
        raise OptionError(
            "horizon= ends a restricted mean survival, so it needs Surv(time, event)."
        )
    levels = design.encoder.rules.levels or []
    return uncensored_family(design.family, levels, [as_text(level) for level in levels])


def settled(design: Design) -> Design:
    """With a hold on coefficients that would be infinite, and a survival outcome's baseline."""
    family = family_of(design)
    if not isinstance(family, Linked):
        return design
    design = replace(design, held=_eventless_strata(design))
    regressors = design.regressors
    weights = design.row_weights
    back = orthonormaliser(regressors)
    basis = (regressors @ back).T
    exact = family.is_censored

    def fit(precision: np.ndarray, rounds: int, tol: float) -> OneGroup:
        prior = (back.T * precision) @ back
        return family.fit(basis, design.outcome, design.row_offsets, weights, prior, rounds, tol)

    # A binary column's whole range, or two standard deviations of any other.
    spans = np.ptp(regressors, axis=0)
    sizes = np.where(
        ((regressors == regressors.min(axis=0)) | (regressors == regressors.max(axis=0))).all(
            axis=0
        ),
        spans,
        2 * regressors.std(axis=0),
    )
    found = fit(design.precision, 20, 1e-6 if exact else 0.01)
    if (diverged := (np.abs(back @ found.step) * spans > 0.2) & (design.precision == 0)).any():
        names = np.array(design.shared_names + design.varying_names)[diverged].tolist()
        text = (
            f"The coefficient of {listing(names)} runs to infinity: {design.outcome_name!r} has "
            "no events, or only events, in an arm or level. A weak penalty holds it (a normal "
            f"prior with standard deviation {HELD_COEFFICIENT_SD}), so its size means little."
        )
        notes = [*design.notes, doubt(SeparationWarning, text)]
        held = diverged * (sizes / HELD_COEFFICIENT_SD) ** 2
        held += 0 if design.held is None else design.held
        design = replace(design, held=held, notes=notes)
    if not exact:
        return design
    if diverged.any() or np.abs(found.step @ basis).max() > 1e-6:
        found = fit(design.precision, 300, 1e-6)
    return replace(design, hazard=asdict(cox_baseline(design.outcome, found.linear, weights)))


def _eventless_strata(design: Design) -> np.ndarray | None:
    """A hold on the levels of strata without events, which nobody needs a warning of."""
    family = family_of(design)
    events = family.events(design.outcome)
    held = np.zeros(design.effect.shape[2])
    columns = design.strata_columns
    for j in range(columns.start, columns.stop):
        own = events[design.shared[:, j] != 0]
        held[j] = (own.max() == 0 or own.min() == family.highest) / HELD_COEFFICIENT_SD**2
    return held if held.any() else None


def family_facts(design: Design) -> Facts:
    """The family, and every guess that could flip a sign or a scale."""
    levels = [as_text(level) for level in design.encoder.rules.levels or []]
    facts = family_of(design).facts(design.outcome, levels)
    return [*(facts | {guess.subject: guess.taken for guess in design.guesses}).items()]
