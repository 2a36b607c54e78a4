"""What a method derives from a design. A model and its results share one."""

from ...design import checks
from ...design.design import Design
from .family import family_of


class Problem:
    def __init__(self, design: Design) -> None:
        self.design = design

    def check(self) -> None:
        """Refuse a design that this method cannot fit."""
        checks.full_rank(self.design.membership, self.design.membership_names, "membership part")

    def check_regressors(self) -> None:
        design = self.design
        regressors = design.regressors
        names = design.shared_names + design.varying_names
        checks.full_rank(regressors, names, "shared and varying parts")
        if family_of(design).has_identity_link:
            checks.has_error(regressors, design.outcome, design.outcome_name)

    def __getstate__(self) -> dict[str, Design]:
        # Everything else is derived from the design on demand.
        return {"design": self.design}
