"""Whether the trial supports a fit's subgroups, and how to say so."""

from dataclasses import dataclass, replace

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
    """``supported`` is None without a check. A ``reason`` stands in for the usual sentence."""

    supported: bool | None
    reason: str = ""
    reached: int = 0
    reps: int = 0
    modelled: bool = False

    @property
    def _evidence(self) -> str:
        pvalue = (1 + self.reached) / (1 + self.reps)
        return f"(randomization check, p {'about' if self.reached else 'at most'} {pvalue:.2g})"

    def sentence(self, k: object, ratio: str) -> str:
        if self.reason:
            return self.reason
        differs = f"the {ratio or 'treatment effect'} differs between patients {self._evidence}"
        if self.supported:
            return f"The trial supports that {differs}."
        return (
            f"The trial does not support these {k} subgroups: it gives no evidence that {differs}."
        )

    def without_subgroups(self, ratio: str) -> "Support":
        """The check's result, for a fit that chose one group."""
        if self.supported is None:
            return NO_SUBGROUPS
        differs = f"the {ratio or 'treatment effect'} differs between patients {self._evidence}"
        reason = f"This fit has no subgroups, and the trial gives no evidence that {differs}."
        if self.supported:
            reason = (
                f"This fit has no subgroups, yet the trial supports that {differs}. "
                "Try k=2, or analyze()."
            )
        return replace(self, supported=None, reason=reason)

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


NO_SUBGROUPS = Support(None, "This fit has no subgroups.")
NOT_CHECKED = Support(
    None, "Whether the trial supports these subgroups was not checked (check=False)."
)


def unchecked_classes(k: int) -> Support:
    if k == 1:
        return Support(None, "This fit has one class.")
    return Support(
        None,
        f"These {k} classes describe the data. With no arms to permute, nothing here shows that "
        "they are distinct kinds of subject.",
    )


def check_support(design: Design, seed: int) -> Support:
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
