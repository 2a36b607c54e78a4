"""A new study's own propensities and weights for dropout, fitted as the first study's were."""

from dataclasses import dataclass

import numpy as np

from ..._codes import first_rows, is_constant, renumbered
from ...cate.propensity import FOLDS, Predictors, PropensityModel, fit_propensity
from ...errors import DataError


@dataclass(frozen=True)
class NewPatients:
    """Arrays have an entry for each row."""

    values: np.ndarray
    unordered: np.ndarray
    # An indicator for each arm but the control, or the dose.
    treatment: np.ndarray
    subject: np.ndarray
    cluster: np.ndarray
    stratum: np.ndarray
    weights: np.ndarray

    def predictors(self, further: np.ndarray, with_arms: bool = False) -> Predictors:
        """By patient. A cluster that has one arm is a unit, and one with several is a site."""
        first = first_rows(self.subject)
        is_unit = is_constant(self.cluster, self.treatment)
        are_sites = not is_unit and len(np.unique(self.cluster)) < len(first)
        arms = self.treatment[:, : None if with_arms else 0]
        return Predictors(
            values=np.hstack([self.values, arms])[first],
            unordered=np.r_[self.unordered, np.zeros(arms.shape[1], bool)],
            further=_standardised(further[first]),
            site=renumbered((self.cluster if are_sites else self.stratum)[first]),
            unit=renumbered((self.cluster if is_unit else self.subject)[first]),
            weights=self.weights[first],
        )


def _standardised(columns: np.ndarray) -> np.ndarray:
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def dropout_weights(patients: NewPatients, has_outcome: np.ndarray) -> np.ndarray:
    """For each row, one over its patient's chance of having any outcome; capped (Ionides 2008)."""
    is_lost = np.bincount(patients.subject, has_outcome) == 0
    if is_lost.sum() < FOLDS:
        return np.ones(len(has_outcome))
    lines = _standardised(patients.values[:, ~patients.unordered])
    by_arm = np.hstack([lines * arm[:, None] for arm in _standardised(patients.treatment).T])
    chances = fit_propensity(1 * is_lost, patients.predictors(by_arm, with_arms=True))[0][:, 0]
    cap = len(is_lost) / np.sqrt(np.count_nonzero(~is_lost))
    return (1 / chances).clip(max=cap)[patients.subject]


def propensities(patients: NewPatients, first_study: PropensityModel | None) -> np.ndarray:
    """Rows x arms, without the control. The first study's log odds are among the covariates.

    They are not taken as they stand, since another cohort's doctors may choose otherwise.
    """
    if not is_constant(patients.subject, patients.treatment):
        raise DataError("Without randomisation, each patient of the new study needs one arm.")
    arm = (patients.treatment @ np.arange(1, patients.treatment.shape[1] + 1)).astype(int)
    arm = arm[first_rows(patients.subject)]
    further = np.empty((len(patients.subject), 0))
    if first_study:
        chances = first_study(patients.values)
        further = np.log(chances[:, 1:] / chances[:, :1])
    predictors = patients.predictors(further)
    if (fewest := np.bincount(arm[first_rows(predictors.unit)]).min()) < FOLDS:
        raise DataError(
            f"An arm of the new study has {fewest} patients or clusters. Without randomisation "
            f"each needs {FOLDS}."
        )
    return fit_propensity(arm, predictors)[0][patients.subject, 1:]
