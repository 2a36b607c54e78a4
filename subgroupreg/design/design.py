"""A trial as checked arrays, with what is needed to code new rows alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._notes import Note
from ..errors import DataError
from .columns.table import Data, Table
from .covariates.flexible import Adjustment
from .encoder import Encoder, NewRows
from .formula.factors import undefined_factors
from .formula.parts import Codes
from .guesses.guess import Guess
from .units.strata import Stratification, stratify
from .units.subjects import Subjects


@dataclass(frozen=True)
class Design:
    outcome: np.ndarray
    shared: np.ndarray
    varying: np.ndarray
    membership: np.ndarray
    random: np.ndarray
    # The treatment's own columns, and rows x contrasts x (shared, varying) changes.
    treatment: np.ndarray
    effect: np.ndarray
    outcome_name: str
    shared_names: list[str]
    varying_names: list[str]
    membership_names: list[str]
    random_names: list[str]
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
    # Each row's stratum of randomisation and its cluster, from 0.
    strata: np.ndarray | None
    clusters: np.ndarray | None
    weights: np.ndarray | None
    offset: np.ndarray | None
    horizon: float | None
    # The columns that options such as strata= named, for the summary.
    option_columns: dict[str, str]
    adjustment: Adjustment | None = None
    # A prior precision for each shared and varying coefficient, if some would run to infinity.
    held: np.ndarray | None = None
    # A survival outcome's baseline hazard, as the fields of its family's record.
    hazard: dict[str, Any] | None = None
    guesses: list[Guess] = field(default_factory=list)
    # The words that pages and plots show for a column.
    variable_labels: dict[str, str] = field(default_factory=dict)
    # A row for each stratum; and the shared columns that adjust for them, once they are added.
    stratum_labels: pd.DataFrame | None = None
    stratification: Stratification | None = None
    # Each row's study, from 0, in pooled data. The studies are among the strata.
    studies: np.ndarray | None = None
    # Without randomisation, the weights under which the arms' competing events are comparable.
    balancing: np.ndarray | None = None

    def label(self, name: str) -> str:
        return self.variable_labels.get(name, name)

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @property
    def family(self) -> str:
        return self.encoder.rules.family

    @property
    def has_classes(self) -> bool:
        """Whether the user said that there is no treatment."""
        return self.encoder.treatment is False

    @property
    def noun(self) -> str:
        """What reports call a latent group."""
        return "class" if self.has_classes else "subgroup"

    @property
    def nouns(self) -> str:
        return "classes" if self.has_classes else "subgroups"

    @property
    def row_weights(self) -> np.ndarray:
        return np.ones(self.nobs) if self.weights is None else self.weights

    @property
    def row_offsets(self) -> np.ndarray:
        return np.zeros(self.nobs) if self.offset is None else self.offset

    @property
    def precision(self) -> np.ndarray:
        """The prior precision of each shared, then varying coefficient."""
        precision = np.zeros(self.effect.shape[2])
        p = self.shared.shape[1]
        if self.adjustment:
            precision[p - self.flexible : p] = self.adjustment.precision
        return precision if self.held is None else precision + self.held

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
        return self.subject if self.clusters is None else self.clusters

    @property
    def subject_index(self) -> pd.Index:
        return self.subjects.ids if self.subjects else self.index

    def by_subject(self, values: np.ndarray) -> np.ndarray:
        """The values in each subject's first row."""
        return values[np.unique(self.subject, return_index=True)[1]] if self.subjects else values

    @property
    def arm(self) -> np.ndarray | None:
        """Each row's arm: 0 for the control, then as ``contrast_names``. None for a dose."""
        treatment = self.treatment
        arms = len(self.contrast_names)
        if arms == 1 == treatment.shape[1]:
            high = treatment[:, 0] == treatment.max()
            return 1 * high if (high | (treatment[:, 0] == treatment.min())).all() else None
        indicators = np.isin(treatment, (0, 1)).all() and (treatment.sum(axis=1) <= 1).all()
        if treatment.shape[1] == arms and indicators:
            return (treatment @ np.arange(1, arms + 1)).astype(int)
        return None

    @property
    def arm_names(self) -> list[str]:
        """The control and the other arms; none for a dose, or without a treatment."""
        if self.reference is not None:
            return [self.reference, *self.contrast_names]
        if self.treatment_name is None or self.arm is None:
            return []
        return [f"{self.treatment_name} = {value:g}" for value in np.unique(self.treatment)]

    @property
    def comparison(self) -> str:
        """Both arms in words."""
        control, *others = [
            name.removeprefix(f"{self.treatment_name} = ") for name in self.arm_names
        ] or [""]
        return f"{', '.join(others)} vs {control}" if others else ""

    @property
    def flexible(self) -> int:
        """How many of the shared columns, at their end, are the flexible adjustment's."""
        return len(self.adjustment.precision) if self.adjustment else 0

    @property
    def baseline(self) -> tuple[np.ndarray, list[str]]:
        """The covariates as numbers, and their names."""
        return self.encoder.baseline(self.encoder.columns, self.nobs)

    @property
    def is_selected(self) -> bool:
        """Whether the membership terms were chosen from the formula's."""
        return self.encoder.rules.kept is not None

    def keeping(self, terms: list[Codes] | None) -> "Design":
        """With only these of the formula's membership terms or, for None, with them all."""
        encoder = self.encoder.keeping(terms)
        return replace(
            self,
            encoder=encoder,
            membership=encoder.matrix("membership", encoder.fitted),
            membership_names=encoder.names("membership"),
        )

    def stratified(self) -> "Design":
        """Adjusted for the strata. A survival outcome gains them as a third column."""
        if self.stratification or self.stratum_labels is None or len(self.stratum_labels) < 2:
            return self
        assert self.strata is not None
        subjects = len(self.subject_index)
        found = stratify(
            self.stratum_labels, self.strata, subjects, self.treatment, self.regressors
        )
        design = replace(self, stratification=found)
        parts = {"outcome": self.outcome, "shared": self.shared, "effect": self.effect}
        parts = design._with_strata(parts, self.strata, self.shared.shape[1])
        return replace(
            design,
            outcome=parts["outcome"],
            shared=parts["shared"],
            effect=parts["effect"],
            shared_names=[*self.shared_names, *found.columns],
        )

    @property
    def strata_columns(self) -> slice:
        """Where the strata's columns stand among the shared ones."""
        end = self.shared.shape[1] - self.flexible
        return slice(
            end - (self.stratification.columns.shape[1] if self.stratification else 0), end
        )

    def _with_strata(
        self, parts: dict[str, np.ndarray], stratum: np.ndarray, at: int
    ) -> dict[str, np.ndarray]:
        assert self.stratification is not None
        parts = _inserted(parts, self.stratification.matrix(stratum), at) | {"stratum": stratum}
        if "outcome" in parts and self.family == "survival" and self.stratification.separate:
            if (stratum < 0).any():
                raise DataError("Each stratum has its own hazard, so the new rows need theirs.")
            parts["outcome"] = np.column_stack(
                [parts["outcome"][:, :2], stratum, parts["outcome"][:, 3:]]
            )
        return parts

    def _widened(
        self, parts: dict[str, np.ndarray], stratum: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """The formula's matrices, with the strata's and the flexible columns."""
        if self.stratification and stratum is not None:
            parts = self._with_strata(parts, stratum, self.strata_columns.start)
        return (
            _widen(parts, self.adjustment, self.strata_columns.stop) if self.adjustment else parts
        )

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

    def at(self, values: Mapping[str, object], parts: list[str]) -> dict[str, np.ndarray]:
        """The fitted rows' matrices, had these variables had these values for everyone."""
        frame = self.encoder.with_values(values)
        asked = parts + ["baseline"] * bool(self.adjustment)
        formula = self.encoder.formula
        codes = [code for term in (*formula.shared, *formula.varying) for code in term]
        undefined = f"A term of the formula has no value at {dict(values)}."
        if undefined_factors(frame, codes):
            raise DataError(f"{undefined} A spline ends with the data's range.")
        matrices = {part: self.encoder.matrix(part, frame) for part in asked}
        if not all(np.isfinite(matrix).all() for matrix in matrices.values()):
            raise DataError(undefined)
        return self._widened(matrices, self.strata)

    def encode(self, data: Data, parts: list[str], labels: tuple[str, ...] = ()) -> NewRows:
        """The matrices of new rows or, for None, of the fitted ones."""
        asked = parts + ["baseline"] * bool(
            self.adjustment and {"shared", "untreated"} & set(parts)
        )
        stratum = self.strata
        if data is not None:
            new = self.encoder.encode(data, asked, labels)
            if self.stratification:
                stratum = self.stratification.find(Table(data))[new.rows]
        elif {"untreated", "candidates"} & set(parts):
            # These are not stored.
            matrices = {part: self.encoder.matrix(part, self.encoder.fitted) for part in asked}
            new = NewRows(self.index, np.arange(self.nobs), matrices, {})
        else:
            stored = {part: getattr(self, part) for part in parts}
            if self.stratification:
                stored["stratum"] = stratum
            return NewRows(self.index, np.arange(self.nobs), stored, {})
        return replace(new, parts=self._widened(new.parts, stratum))


def _widen(parts: dict[str, np.ndarray], adjustment: Adjustment, at: int) -> dict[str, np.ndarray]:
    """With the flexible columns after the first ``at`` shared ones."""
    columns = np.empty((0, len(adjustment.precision)))
    if {"shared", "untreated"} & set(parts):
        columns = adjustment.expansion(parts["baseline"])[:, adjustment.kept]
    return _inserted(parts, columns, at)


def _inserted(parts: dict[str, np.ndarray], columns: np.ndarray, at: int) -> dict[str, np.ndarray]:
    """With further shared columns, which no treatment moves."""
    parts = dict(parts)
    for part in {"shared", "untreated"} & set(parts):
        parts[part] = np.column_stack([parts[part][:, :at], columns, parts[part][:, at:]])
    if "effect" in parts:
        parts["effect"] = np.insert(parts["effect"], [at] * columns.shape[1], 0, axis=2)
    return parts
