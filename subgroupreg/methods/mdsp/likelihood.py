"""From the penalised grouping to the estimates that allow for doubt about it."""

from dataclasses import replace

import numpy as np

from ... import errors
from ..._notes import Note, doubt
from ...engines.mixing import Mixing
from ...engines.repeated.data import RepeatedData
from ...engines.repeated.mixture import FEWEST_SUBJECTS, SubjectMixture
from ...engines.repeated.patterns import count_patterns, crossed_patterns
from ...engines.separation.path import filled_subgroups
from ..base.inference.classified import fallback_note, singular_notes
from ..base.inference.estimates import without
from ..base.inference.profiler import default_interval
from .estimate import MDSPEstimate

# Combinations of subgroups over the terms: those of eight terms with two subgroups each.
MOST_PATTERNS = 256
# The score's z, at one in a thousand, from which independence is plainly wrong.
CORRELATED = 3.09
# Added to each combination's count for a start, since some have no subject.
STARTING_COUNT = 0.5


def subject_mixture(data: RepeatedData, estimate: MDSPEstimate) -> SubjectMixture | None:
    """None where the terms' subgroups combine in too many ways."""
    columns, numbers = filled_subgroups(estimate.labels)
    if count_patterns(estimate.blocks, columns) > MOST_PATTERNS:
        return None
    patterns = crossed_patterns(estimate.blocks, columns, numbers)
    return SubjectMixture(data, patterns, estimate.correlation, np.ones((data.panel.subjects, 1)))


def implied_mixing(mixture: SubjectMixture, estimate: MDSPEstimate) -> Mixing:
    """The mixture of the penalised estimates, with the shares and residuals of their labels."""
    patterns = mixture.patterns
    data = mixture.data
    labels = estimate.labels[data.subjects].clip(0)
    counts = (labels[:, None] == patterns.labels).all(axis=2).sum(axis=0) + STARTING_COUNT
    design = np.column_stack([np.ones(len(counts)), patterns.logits])
    weights = np.sqrt(counts)
    logits = np.linalg.lstsq(design * weights[:, None], weights * np.log(counts), None)[0][1:]

    matrix, offset = data.linear_map(patterns.columns)
    shared = np.linalg.solve(matrix, estimate.classified - offset)[: len(data.shared_origin)]
    centres = estimate.centres(estimate.classified) * data.sizes / data.scale
    panel = estimate.correlation.whiten(data.panel, data.time)
    resid = panel.residuals(shared, np.take_along_axis(centres, labels, axis=0))
    variance = float(np.mean(resid**2) * data.scale**2)
    return Mixing(np.append(estimate.classified, logits), variance, 0.0, estimate.rho, 0.0)


def kept_positive(estimate: MDSPEstimate, size: int) -> np.ndarray:
    """Contrasts of ``size`` parameters that keep the subgroups' signs, or else their order."""
    columns, numbers = filled_subgroups(estimate.labels)
    rows = np.eye(size)[len(estimate.classified) - len(columns) : len(estimate.classified)]
    if estimate.signed:
        return rows * np.where(numbers == 1, -1, 1)[:, None]
    follows = (np.diff(columns) == 0) & np.isin(columns[1:], estimate.blocks)
    return np.diff(rows, axis=0)[follows]


def with_likelihood(data: RepeatedData, penalised: MDSPEstimate, notes: list[Note]) -> MDSPEstimate:
    """``notes`` are those of the penalised fit's that hold whatever the estimates."""
    if (mixture := subject_mixture(data, penalised)) is None:
        reason = f"The terms' subgroups combine in more than {MOST_PATTERNS} ways"
        return replace(penalised, notes=[*penalised.notes, fallback_note(reason)])
    start = implied_mixing(mixture, penalised)
    found = mixture.fit(start, kept_positive(penalised, len(start.params)))
    if not found.is_proper:
        reason = "The mixture likelihood reached no maximum"
        return replace(penalised, notes=[*penalised.notes, fallback_note(reason)])

    mixing = found.mixing
    reported = len(penalised.params)
    cov = mixture.covariance(mixing)[:reported, :reported]
    notes = notes + singular_notes(cov)
    empty = mixture.sizes(found.posterior) < FEWEST_SUBJECTS
    if empty.any():
        # Its curvature is the penalty's and not the data's.
        cov = without(cov, np.append(np.zeros(reported - len(empty), bool), empty))
        text = (
            f"The likelihood leaves {empty.sum()} of the subgroups' effects without a subject, "
            "so they mean nothing and have no standard error. Lower k for those terms."
        )
        notes.append(doubt(errors.SmallSubgroupWarning, text))
    if penalised.corr == "independence" and mixture.correlation_score(mixing) > CORRELATED:
        text = (
            "A subject's errors are correlated, which biases the subgroups' effects under "
            "corr='independence'. Use corr='exchangeable' or 'ar1'."
        )
        notes.append(doubt(errors.DataWarning, text))
    classes = len(mixture.patterns.labels)
    rows = len(data.panel.outcome)
    shared = len(data.shared_origin)
    return replace(
        penalised,
        params=mixing.params[:reported],
        cov=cov,
        cov_type="cluster",
        interval=default_interval(classes, True, rows * classes**2, len(mixing.params), shared),
        mixing=mixing,
        notes=notes,
    )
