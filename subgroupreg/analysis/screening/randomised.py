"""The covariates and arms of all who were randomised, whether or not they have an outcome."""

import numpy as np
import pandas as pd

from ..._codes import is_constant
from ...design.columns.table import Table, missing_rows
from ...design.design import Design
from ...design.formula.parts import usage
from ...design.units.labels import Labels
from ...screening import balance
from ...screening.columns import Columns
from ...trial.assignment import assignment_of
from ..options import TrialOptions
from ..trial_data import TrialData


class Randomised:
    """Arrays have an entry for each row of the table; ``columns`` has the formula's covariates."""

    def __init__(self, design: Design, table: Table, options: TrialOptions) -> None:
        self._design = design
        self._table = table
        self._labels = Labels.read(table, vars(options), carry=options.missing == "fill")
        groups = self._labels.groups
        self._patient = None if groups is None else groups.factorize()[0]
        encoder = design.encoder
        marks = encoder.rules.filling.marks if encoder.rules.filling else {}
        self.names = [
            name
            for name in encoder.baseline_variables
            if name not in marks
            and encoder.columns[name].ndim == 1
            and encoder.columns[name].dtype.kind in "biufO"
        ]
        levelled = {usage(source.code).column for source in encoder.candidates if source.unordered}
        unordered = [n in levelled or encoder.columns[n].dtype.kind == "O" for n in self.names]
        values = np.array([self._numbers(name) for name in self.names]).reshape(-1, len(table)).T
        self.columns = Columns(values, np.array(unordered, bool))
        self.treatment = self._treatment()

    def _numbers(self, name: str) -> np.ndarray:
        """A column with codes for its labels, and with its missing values missing again."""
        design = self._design
        encoder = design.encoder
        fitted = encoder.columns[name]
        if design.nobs < len(self._table) and name in self._table:
            values = encoder.rules.read({name: self._table[name]}, self._patient)[name]
            rows = np.arange(len(values))
        else:
            missing = encoder.was_missing(name)
            values = fitted[~missing] if missing.any() else fitted
            rows = design.rows[~missing]
        numbers = np.full(len(self._table), np.nan)
        if fitted.dtype.kind == "O":
            codes = values.factorize()[0]
            numbers[rows] = np.where(codes < 0, np.nan, codes)
        else:
            numbers[rows] = pd.to_numeric(values, errors="coerce").astype(float)
        return np.where(np.isinf(numbers), np.nan, numbers)

    def _treatment(self) -> np.ndarray:
        """NaN where no analysed patient has the same entry, as for a failure at screening."""
        design = self._design
        encoder = design.encoder
        treatment = np.full((len(self._table), design.treatment.shape[1]), np.nan)
        if design.nobs < len(treatment):
            entries = np.column_stack([self._numbers(name) for name in encoder.sources])
            if design.arm is None and usage(str(encoder.formula.treatment)).column:
                return entries
            entry = _crossed([pd.Series(column) for column in entries.T], len(entries))
            coded = np.full_like(treatment, np.nan)
            coded[entry[design.rows]] = design.treatment
            treatment = coded[entry]
        treatment[design.rows] = design.treatment
        return treatment

    @property
    def rows(self) -> np.ndarray:
        """Those with an arm and a place in the trial's design."""
        absent = self._labels.absent
        # Those who left may have no time at risk.
        absent.pop(self._labels.names.get("offset", ""), None)
        outside = np.any([np.isnan(self.treatment).any(axis=1), *absent.values()], axis=0)
        if self._labels.weights is not None:
            outside |= self._labels.weights.to_numpy() == 0
        return np.flatnonzero(~outside)

    @property
    def without_outcome(self) -> np.ndarray:
        """The rows that lack the outcome, or have a code for missing in its place."""
        encoder = self._design.encoder
        names = [name for name in encoder.variables("outcome") if name in self._table]
        columns = encoder.rules.read({name: self._table[name] for name in names}, self._patient)
        is_absent = np.any([missing_rows(values) for values in columns.values()], axis=0)
        return np.setdiff1d(np.flatnonzero(is_absent), self._design.rows)

    @property
    def weights(self) -> np.ndarray:
        """The sampling weights."""
        weights = self._labels.weights
        return np.ones(len(self._table)) if weights is None else weights.to_numpy()

    def units(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """These rows' patients, clusters and strata, numbered as they first appear."""
        labels = self._labels
        subject = np.arange(len(rows))
        if labels.groups is not None:
            subject = _crossed([labels.groups.iloc[rows]], len(rows))
        cluster = subject
        if labels.cluster is not None:
            cluster = _crossed([labels.cluster.iloc[rows]], len(rows))
        return subject, cluster, _crossed([label.iloc[rows] for label in labels.strata], len(rows))

    def imbalanced(self, trial_data: TrialData, rows: np.ndarray) -> list[str]:
        """The candidates in which these rows' arms differ beyond chance, or in prognosis."""
        design = trial_data.design
        subject, cluster, stratum = self.units(rows)
        given = assignment_of(self.treatment[rows], subject, cluster, stratum)

        columns = self.columns.take(rows)
        held = design.encoder.variables("shared", "varying")
        searched = design.encoder.variables("candidates")
        lines = {}
        for j, name in enumerate(self.names):
            # The visits that a patient attended may depend on the arm.
            if name in held + searched and is_patients_own(subject, columns.values[:, j]):
                has_gaps = np.isnan(self.columns.values[design.rows, j]).any()
                lines[j] = columns.lines(j, bool(has_gaps))
        owner = np.repeat(list(lines), [each.shape[1] for each in lines.values()]).astype(int)
        is_held = np.array([self.names[j] in held for j in owner], bool)
        if is_held.all() or not given.centred.size:
            return []
        regressors = np.hstack(list(lines.values()))
        arms = balance.Balance(
            given, regressors[:, ~is_held], owner[~is_held], regressors[:, is_held]
        )

        # The null model's prognosis as lines, which those without an outcome have too.
        _, here, there = np.intersect1d(rows, design.rows[trial_data.rows], return_indices=True)
        score = trial_data.covariates.assigned.null_prognosis[there]
        analysed = regressors[here] - regressors[here].mean(axis=0)
        slopes = balance.slopes_of(analysed, score / (score.std() or 1))[~is_held]
        return [self.names[j] for j in sorted({*arms.imbalanced(), *arms.carriers(slopes)})]


def _crossed(labels: list[pd.Series], rows: int) -> np.ndarray:
    """A number from 0 for each combination. Unlike a design's, these labels are unchecked."""
    codes = np.zeros(rows, int)
    for label in labels:
        codes = pd.factorize(codes * rows + label.factorize(use_na_sentinel=False)[0])[0]
    return codes


def is_patients_own(subject: np.ndarray, values: np.ndarray) -> bool:
    if subject.max() + 1 == len(subject):
        return True
    known = ~np.isnan(values)
    return is_constant(np.unique(subject[known], return_inverse=True)[1], values[known])
