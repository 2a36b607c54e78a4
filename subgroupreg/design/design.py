"""A trial as checked arrays, with what is needed to code new rows alike."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._notes import Note
from .columns import Data
from .encoder import Encoder, NewRows
from .flexible import Adjustment
from .subjects import Subjects


@dataclass(frozen=True)
class Design:
    outcome: np.ndarray
    shared: np.ndarray
    varying: np.ndarray
    membership: np.ndarray
    # The treatment's own columns, and rows x contrasts x (shared, varying) changes.
    treatment: np.ndarray
    effect: np.ndarray
    outcome_name: str
    shared_names: list[str]
    varying_names: list[str]
    membership_names: list[str]
    treatment_name: str | None
    reference: str | None
    contrast_names: list[str]
    has_membership: bool
    index: pd.Index
    # Where the rows stood in the data, and how many rows those had.
    rows: np.ndarray
    rows_given: int
    subjects: Subjects | None
    notes: list[Note]
    encoder: Encoder
    # Each row's stratum of randomisation, from 0.
    strata: np.ndarray | None
    # The columns that options such as strata= named, for the summary.
    option_columns: dict[str, str]
    adjustment: Adjustment | None = None

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @property
    def regressors(self) -> np.ndarray:
        return np.column_stack([self.shared, self.varying])

    @property
    def subject(self) -> np.ndarray:
        """Each row's subject, from 0."""
        return self.subjects.codes if self.subjects else np.arange(self.nobs)

    @property
    def cluster(self) -> np.ndarray:
        """Each row's independent unit, from 0."""
        return self.subject

    def by_subject(self, values: np.ndarray) -> np.ndarray:
        """The values in each subject's first row."""
        return values[np.unique(self.subject, return_index=True)[1]] if self.subjects else values

    @property
    def arm(self) -> np.ndarray | None:
        """Each row's arm: 0 for the control, then as ``contrast_names``. None for a dose."""
        treatment, arms = self.treatment, len(self.contrast_names)
        if arms == 1 == treatment.shape[1]:
            high = treatment[:, 0] == treatment.max()
            return 1 * high if (high | (treatment[:, 0] == treatment.min())).all() else None
        indicators = np.isin(treatment, (0, 1)).all() and (treatment.sum(axis=1) <= 1).all()
        if treatment.shape[1] == arms and indicators:
            return (treatment @ np.arange(1, arms + 1)).astype(int)
        return None

    @property
    def comparison(self) -> str:
        """Both arms in words; empty for a dose, or without a treatment."""
        if self.reference is not None:
            return f"{', '.join(self.contrast_names)} vs {self.reference}"
        if self.treatment_name is None or self.arm is None:
            return ""
        return f"{self.treatment.max():g} vs {self.treatment.min():g}"

    @property
    def flexible(self) -> int:
        """How many of the shared columns, at their end, are the flexible adjustment's."""
        return len(self.adjustment.precision) if self.adjustment else 0

    @property
    def baseline(self) -> tuple[np.ndarray, list[str]]:
        """The covariates as numbers, and their names."""
        return self.encoder.baseline(self.encoder.columns, self.nobs)

    def adjusted(self, adjustment: Adjustment) -> "Design":
        covariates, names = self.baseline
        parts = {"shared": self.shared, "effect": self.effect, "baseline": covariates}
        parts = _widen(parts, adjustment, self.shared.shape[1])
        added = np.array(adjustment.expansion.names(names), object)[adjustment.kept]
        return replace(
            self,
            shared=parts["shared"],
            effect=parts["effect"],
            shared_names=[*self.shared_names, *added],
            adjustment=adjustment,
        )

    def encode(self, data: Data, parts: list[str], labels: tuple[str, ...] = ()) -> NewRows:
        """The matrices of new rows or, for None, of the fitted ones."""
        if data is None:
            return NewRows(
                self.index, np.arange(self.nobs), {p: getattr(self, p) for p in parts}, {}
            )
        if self.adjustment is None:
            return self.encoder.encode(data, parts, labels)
        new = self.encoder.encode(data, parts + ["baseline"] * ("shared" in parts), labels)
        return replace(
            new, parts=_widen(new.parts, self.adjustment, self.shared.shape[1] - self.flexible)
        )


def _widen(parts: dict[str, np.ndarray], adjustment: Adjustment, at: int) -> dict[str, np.ndarray]:
    """With the flexible columns after the formula's ``at`` shared ones."""
    parts = dict(parts)
    if "shared" in parts:
        columns = adjustment.expansion(parts["baseline"])[:, adjustment.kept]
        parts["shared"] = np.column_stack([parts["shared"], columns])
    if "effect" in parts:
        parts["effect"] = np.insert(parts["effect"], [at] * len(adjustment.precision), 0, axis=2)
    return parts
