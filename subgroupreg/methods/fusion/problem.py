"""A design as the fusion engine takes it."""

from dataclasses import replace

import numpy as np

from ..._notes import Note, listing
from ...design import checks
from ...engines.fusion.choice import FusionPlan
from ...engines.fusion.data import FusionData, prepare
from ...engines.fusion.path import dual_bytes
from ...errors import DataError, OptionError
from ..base.family import family_of
from ..base.problem import Problem
from .centre_design import check_centres
from .memory import available_bytes


class FusionProblem(Problem):
    @property
    def is_of_centres(self) -> bool:
        return not family_of(self.design).has_normal_errors

    def check(self) -> None:
        super().check()
        design = self.design
        if self.is_of_centres:
            check_centres(design)
        elif design.offset is not None:
            raise OptionError(
                "method='fusion' cannot honour 'offset' with a continuous outcome. Take it off "
                "the outcome, or use method='sgem' or 'logistic-normal'."
            )
        checks.full_rank(design.varying, design.varying_names, "varying part")
        if design.subjects:
            moves = design.membership != design.by_subject(design.membership)[design.subject]
            if moves.any():
                name = design.membership_names[int(np.argmax(moves.any(axis=0)))]
                raise DataError(
                    f"The membership term {name!r} changes within subjects; use its baseline value."
                )

    def standardised(self, plan: FusionPlan) -> FusionData:
        design = self.design
        return prepare(design.outcome, design.shared, design.varying, design.subject, plan)

    def feasible(self, plan: FusionPlan, notes: list[Note]) -> FusionPlan:
        design = self.design
        q = self.design.varying.shape[1]
        if plan.select is None:
            self.check_regressors()
        else:
            kept = [name == "Intercept" for name in design.shared_names]
            fixed = np.column_stack([design.shared[:, kept], design.varying])
            names = ["Intercept"] * any(kept) + design.varying_names
            checks.full_rank(fixed, names, "intercept and varying part")
            checks.has_error(fixed, design.outcome, design.outcome_name)
        exposed = design.varying.any(axis=1)
        informative = len(np.unique(design.subject[exposed]))
        fused = min(informative, plan.max_subjects)
        needed = dual_bytes(fused, q)
        free = available_bytes()
        if needed > 0.8 * free:
            raise OptionError(
                f"Fusing all pairs of {fused:,} subjects with {q} varying column(s) needs "
                f"{needed / 1e9:,.1f} GB of memory, and {free / 1e9:.1f} GB is free. Set "
                f"max_subjects to {int((0.1 * free / q) ** 0.5):,} or less; the path then runs on "
                "a subsample."
            )
        if fused < informative and plan.select is None and fused <= design.shared.shape[1] + q:
            raise OptionError(f"max_subjects={fused} is too few for this many columns; raise it.")
        most = min(fused // 2, exposed.sum() // (q + 1))
        if most < (plan.ks or [1])[0]:
            raise DataError(
                f"There are too few rows for k={(plan.ks or [1])[0]}: {informative} subjects have "
                f"a non-zero {listing(design.varying_names)}. Lower k or remove terms."
            )
        if plan.ks and plan.ks[-1] > most:
            notes.append(
                Note(f"There are too few subjects for k above {most}, which was not tried.")
            )
            return replace(plan, ks=[k for k in plan.ks if k <= most])
        return plan
