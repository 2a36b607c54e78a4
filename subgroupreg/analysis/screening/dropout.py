"""The patients who have no outcome: how they differ, and the weights that make up for them."""

from functools import cached_property

import numpy as np

from ..._codes import first_rows, renumbered, within
from ..._notes import ADVICE, Note, doubt, listing
from ...cate.bins import MOST_BINS
from ...cate.propensity import FOLDS, Predictors, fit_propensity
from ...errors import DataWarning
from ...screening.balance import FEWEST_DIFFERING
from ...screening.columns import Columns
from ...trial.assignment import assignment_of, marginal_dependence
from ..plan import AnalysisPlan
from ..trial_data import TrialData
from .randomised import Randomised, is_patients_own

# The chance, over all the columns, of a note on patients who went missing at random.
DIFFERENT = 0.01
# The weights warn where this share of the patients had next to no chance of having an outcome.
NOTABLE_SHARE = 0.02


class Dropout:
    """Arrays are by patient: those with an outcome in the trial's own order, and then the rest."""

    def __init__(self, trial_data: TrialData, randomised: Randomised) -> None:
        self._trial_data = trial_data
        self._randomised = randomised
        design = trial_data.design
        self._first_rows = trial_data.rows[trial_data.covariates.first]
        analysed = design.rows[self._first_rows]
        self._kept = len(analysed)
        self._rows = analysed
        if design.nobs < design.rows_given:
            rows = np.r_[analysed, np.intersect1d(randomised.rows, randomised.without_outcome)]
            self._rows = rows[first_rows(randomised.units(rows)[0])]
        self.count = len(self._rows) - self._kept
        self._is_lost = np.arange(len(self._rows)) >= self._kept

    @cached_property
    def _covariates(self) -> tuple[list[str], Columns]:
        """Those of the formula that a patient has one value of."""
        randomised = self._randomised
        used = self._trial_data.design.encoder.baseline_variables
        patient = randomised.units(randomised.rows)[0]
        values = randomised.columns.values
        own = [
            j
            for j, name in enumerate(randomised.names)
            if name in used and is_patients_own(patient, values[randomised.rows, j])
        ]
        columns = Columns(values[self._rows][:, own], randomised.columns.unordered[own])
        return [randomised.names[j] for j in own], columns

    @cached_property
    def _arms(self) -> np.ndarray:
        treatment = self._randomised.treatment[self._rows]
        return (treatment - treatment.mean(axis=0)) / treatment.std(axis=0)

    @cached_property
    def _lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariates as standardised regressors, and the covariate of each."""
        names, columns = self._covariates
        lines = [columns.lines(j, np.isnan(columns.values[:, j]).any()) for j in range(len(names))]
        return np.hstack(lines), np.repeat(names, [each.shape[1] for each in lines])

    @cached_property
    def _by_arm(self) -> np.ndarray:
        """The products of the lines with the arms, arm after arm."""
        return np.hstack([self._lines[0] * arm[:, None] for arm in self._arms.T])

    def _codes(self, values: np.ndarray) -> np.ndarray:
        """Levels in an order that does not depend on the table's. The last has all the rare."""
        codes = renumbered(np.nan_to_num(values, nan=-1))
        return codes.clip(max=min(codes[: self._kept].max() + 1, MOST_BINS - 1))

    def _predictors(self) -> Predictors:
        columns = self._covariates[1]
        values = []
        unordered = []
        for column, is_unordered in zip(columns.values.T, columns.unordered, strict=True):
            missing = np.isnan(column)
            if is_unordered:
                values.append(self._codes(column))
            else:
                values += [np.where(missing, np.nanmedian(column), column), 1.0 * missing]
            unordered += [True] if is_unordered else [False, False]
        patient, cluster, stratum = self._randomised.units(self._rows)
        site = cluster if cluster.max() < patient.max() else stratum
        return Predictors(
            values=np.column_stack([*values, self._arms]),
            unordered=np.array(unordered + [False] * self._arms.shape[1]),
            further=self._by_arm,
            site=site.clip(max=site[: self._kept].max() + 1),
            unit=patient,
            weights=np.nan_to_num(self._randomised.weights[self._rows]).clip(0),
        )

    @cached_property
    def _inverse_chances(self) -> np.ndarray:
        """Of having an outcome. Too few without one show nothing, and count as lost at random."""
        if self.count < FOLDS:
            return np.ones(len(self._rows))
        return 1 / fit_propensity(1 * self._is_lost, self._predictors())[0][:, 0]

    @property
    def _cap(self) -> float:
        """The root of the number of weights, times their mean (Ionides 2008)."""
        return float(len(self._rows) / np.sqrt(self._kept))

    @property
    def _weights(self) -> np.ndarray:
        """Of the patients who have an outcome."""
        return self._inverse_chances[: self._kept].clip(max=self._cap)

    def made_up_for(self) -> TrialData:
        """The trial with weights by which the patients with an outcome stand for all."""
        trial_data = self._trial_data
        if self.count < FOLDS:
            return trial_data
        patient = trial_data.design.subject[self._first_rows]
        return trial_data.with_dropout(self._weights[np.argsort(patient)])

    def differing(self) -> list[str]:
        """The arm, and the covariates that go with having no outcome, overall or by arm."""
        if self.count < FEWEST_DIFFERING:
            return []
        lines, names = self._lines
        is_common = np.minimum((lines > lines.min(0)).sum(0), (lines < lines.max(0)).sum(0))
        is_common = is_common * self.count >= FEWEST_DIFFERING * len(lines) / 2
        arms = self._arms.shape[1]
        features = np.hstack([lines, self._by_arm, self._arms])
        names = np.r_[np.tile(names, 1 + arms), [self._trial_data.design.treatment_name] * arms]
        is_tested = np.r_[np.tile(is_common, 1 + arms), np.ones(arms, bool)]
        patient = np.arange(len(lines))
        lost = assignment_of(1.0 * self._is_lost[:, None], patient, patient, 0 * patient)
        pvalues = marginal_dependence(lost, within(lost.block, features[:, is_tested]))
        order = np.argsort(pvalues, kind="stable")
        found = names[is_tested][order][pvalues[order] < DIFFERENT / len(pvalues)]
        return list(dict.fromkeys(found.tolist()))

    def notes(self, plan: AnalysisPlan) -> list[Note]:
        if plan.dropout == "weight":
            return self._weight_notes()
        if not (names := self.differing()):
            return []
        text = (
            f"The {self.count} patients without an outcome differ from the others in "
            f"{listing(names)}, so the estimates may not hold for them."
        )
        advice = f'{ADVICE}dropout="weight" has like patients stand for them.'
        return [Note(text + advice * plan.takes_weights)]

    def _weight_notes(self) -> list[Note]:
        if not self.count:
            return [Note("Every patient has an outcome, so none is weighted for dropout.")]
        if self.count < FOLDS:
            text = f"Only {self.count} patients lack an outcome, too few to weight for dropout."
            return [Note(text)]
        weights = self._weights
        text = (
            f"The {self._kept} patients with an outcome are weighted to stand for the {self.count} "
            f"without one too (largest weight {weights.max():.1f}, effective size "
            f"{weights.sum() ** 2 / (weights @ weights):.0f}). That assumes that, among patients "
            "with the same arm and covariates, having no outcome says nothing of it."
        )
        notes = [Note(text)]
        if (share := np.mean(self._inverse_chances > self._cap)) >= NOTABLE_SHARE:
            text = (
                f"{share:.0%} of the patients are of a kind that almost never has an outcome, so "
                f"nobody can stand for them.{ADVICE}Check that no covariate was measured at "
                "follow-up, or leave those patients out."
            )
            notes.append(doubt(DataWarning, text))
        return notes
