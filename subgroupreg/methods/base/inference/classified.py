"""The two kinds of estimate that fusion and separation offer, and what is said of each."""

import numpy as np

from .... import errors
from ...._notes import Note, doubt

ESTIMATES = ("likelihood", "classified")

BIASED = (
    "These estimates take each subject's label as known. Where subgroups overlap that is biased: "
    "it pushes them apart, however large the study, and bootstrap() repeats the bias. "
    "estimates='likelihood' allows for the doubt."
)
LIKELIHOOD = (
    "The estimates maximise the mixture likelihood, which allows for doubt about who is in which "
    "subgroup. labels and individual_params come from the partition."
)


def fallback_note(reason: str) -> Note:
    text = f"{reason}, so the estimates are those of estimates='classified'. Try fewer subgroups."
    return doubt(errors.ConvergenceWarning, text)


def singular_notes(cov: np.ndarray) -> list[Note]:
    text = (
        f"The information matrix is singular, so {np.isnan(np.diag(cov)).sum()} estimate(s) have "
        "no standard error. Lower k or remove terms."
    )
    return [doubt(errors.SingularInformationWarning, text)] * bool(np.isnan(np.diag(cov)).any())
