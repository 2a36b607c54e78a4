"""Membership covariates that also predict the outcome, but that the shared part lacks.

A mixture can only fit such a prognosis by moving the subgroups' effects, which then show harm or
benefit where there is none. The controls tell the two apart.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ... import errors
from ..._factors import residuals
from ..._notes import Note, doubt, listing
from ...design.design import Design
from .family import settled

# The chance of a needless warning, which the terms share equally.
LEVEL = 0.01
# A column that the regressors leave less than this share of is among them.
SPANNED = 1e-6
# A bias of this many standard errors takes a 95% interval's coverage to 92%.
NOTABLE_BIAS = 0.5


@dataclass(frozen=True)
class Markers:
    """The membership terms in question, with the columns that each would add."""

    design: Design
    columns: dict[str, list[int]]

    @classmethod
    def of(cls, design: Design) -> "Markers":
        """There are none without a treatment, or under an adjustment for every covariate."""
        columns: dict[str, list[int]] = {}
        if not design.has_membership or design.adjustment or design.treatment_name is None:
            return cls(design, columns)
        known = np.column_stack([design.regressors, np.ones(design.nobs)])
        for term, own in design.encoder.infos["membership"].term_name_slices.items():
            for j in range(own.start, own.stop):
                column = design.membership[:, j]
                if term == "Intercept" or 2 * known.shape[1] > design.nobs:
                    continue
                if residuals(known, column).std() > SPANNED * column.std():
                    columns.setdefault(term, []).append(j)
                    known = np.column_stack([known, column])
        return cls(design, columns)

    @property
    def added(self) -> list[int]:
        return [j for own in self.columns.values() for j in own]

    def adjusted(self) -> Design:
        """With the terms' columns first in the shared part, centred so as to move nothing else."""
        design = self.design
        added = self.added
        columns = design.membership[:, added]
        adjusted = replace(
            design,
            shared=np.column_stack([columns - columns.mean(axis=0), design.shared]),
            shared_names=[design.membership_names[j] for j in added] + design.shared_names,
            effect=np.pad(design.effect, [(0, 0), (0, 0), (len(added), 0)]),
            held=None if design.held is None else np.pad(design.held, (len(added), 0)),
        )
        # A survival outcome's baseline is that of the one-group fit, which the terms change.
        return settled(adjusted) if design.hazard else adjusted

    def prognostic(self, params: np.ndarray, cov: np.ndarray) -> "Markers":
        """Those that Wald's test finds, in a fit of the ``adjusted`` design."""
        found = {}
        start = 0
        for term, columns in self.columns.items():
            own = slice(start, start := start + len(columns))
            if np.isfinite(cov[own, own]).all():
                statistic = params[own] @ np.linalg.pinv(cov[own, own]) @ params[own]
                if chdtrc(len(columns), statistic) < LEVEL / len(self.columns):
                    found[term] = columns
        return Markers(self.design, found)

    def note(self, reported: pd.DataFrame, adjusted: pd.DataFrame, ratio: str) -> Note:
        """From the subgroups' effects in the two designs. It warns only if they differ."""
        values = adjusted[["effect", "lower", "upper"]].to_numpy()
        with np.errstate(over="ignore"):
            values = np.exp(values) if ratio else values
        shown = ", ".join(f"{a:.3g} ({b:.3g} to {c:.3g})" for a, b, c in values)
        what = (ratio or "effect") + ("s are" if len(values) > 1 else " is")
        cause = (
            f"The outcome depends on {listing(self.columns)} whatever the treatment, but the "
            "shared part does not allow for that."
        )
        remedy = f"With {' + '.join(self.columns)} in the shared part too, "
        remedy += "no subgroups are chosen, and " * (len(values) == 1) + f"the {what} {shown}."
        if len(reported) == len(adjusted):
            bias = (reported["effect"] - adjusted["effect"]).abs()
            if (bias < NOTABLE_BIAS * reported["std_err"]).all():
                return Note(f"{cause} {remedy} That is much the same.")
        harm = "This distorts the subgroups' effects, and can show harm where there is none."
        return doubt(errors.DataWarning, f"{cause} {harm} {remedy} Report that model.")
