"""Whether the trial supports a fit's subgroups, and how to say so."""

from dataclasses import dataclass

from ... import _parallel
from ..._notes import Note, doubt
from ...design.design import Design
from ...errors import DataError, WeakSubgroupWarning
from .trial import randomization_test

# The quick check seeks hidden groups among at most this many subjects.
QUICK_HIDDEN = 2500

BLIND = (
    "With this outcome the test sees only effects that change with a covariate, and the "
    "formula has none. Add a membership part."
)
PROPENSITY = (
    "The treatment clearly depends on the covariates, so the arms were permuted among "
    "patients with a like propensity. That assumes no confounding by anything outside the formula."
)


@dataclass(frozen=True)
class Support:
    """``supported`` is None where there was no check, and ``reason`` then says why."""

    supported: bool | None
    reason: str = ""
    reached: int = 0
    reps: int = 0
    modelled: bool = False

    def sentence(self, k: object, ratio: str) -> str:
        if self.supported is None:
            return self.reason
        pvalue = (1 + self.reached) / (1 + self.reps)
        shown = f"p about {pvalue:.2g}" if self.reached else f"p at most {pvalue:.2g}"
        effect = ratio or "treatment effect"
        if self.supported:
            return (
                f"The trial supports that the {effect} differs between patients "
                f"(randomization check, {shown})."
            )
        return (
            f"The trial does not support these {k} subgroups: it gives no evidence that the "
            f"{effect} differs between patients (randomization check, {shown})."
        )

    def notes(self, flexible: bool) -> list[Note]:
        """``flexible`` is whether to suggest that adjustment."""
        notes = [Note(PROPENSITY)] if self.modelled else []
        if self.supported is False:
            text = (
                "The trial does not support these subgroups. They may only describe prognosis that "
                "the shared part lacks, unequal spread, or skew. Report the overall effect (k=1), "
                "or try "
                + ("adjust='flexible'" if flexible else "more terms in the shared part")
                + " or another scale for the outcome."
            )
            notes.insert(0, doubt(WeakSubgroupWarning, text))
        return notes


NOT_CHECKED = Support(
    None, "Whether the trial supports these subgroups was not checked (check=False)."
)


def check_support(design: Design, k: int, seed: int) -> Support:
    if k == 1:
        return Support(None, "This fit has no subgroups.")
    if design.treatment_name is None:
        return Support(
            None, "Without a treatment, nothing checks whether these subgroups are real."
        )
    with _parallel.single_blas():
        try:
            test = randomization_test(design, seed, QUICK_HIDDEN)
        except DataError as error:
            return Support(None, f"These subgroups could not be checked. {error}")
        if test.is_blind:
            return Support(None, f"These subgroups could not be checked. {BLIND}")
        supported, reached, reps = test.quick()
    return Support(supported, "", reached, reps, test.assignment.modelled)
