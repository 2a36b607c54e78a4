"""A trial with what every estimate and test starts from: its assignment, and its null model."""

from functools import cached_property

import numpy as np

from .._codes import first_rows, within
from ..errors import DataError
from .arrays import Trial
from .assignment import Assignment, given_assignment, infer_assignment, propensity_assignment
from .null_fit import NullFit, fit_weighted_null

# A line or curve stays in the null's prognosis if its squared z exceeds this: between the 2 of
# AIC and the log n of BIC.
KEPT_CHI = 5.0
# Visits that repeat a patient's covariates overstate their evidence, by the design effect of
# this correlation, which is usual between visits.
VISIT_CORRELATION = 0.6


def _centred_arms(assignment: Assignment) -> np.ndarray:
    return within(assignment.block, assignment.treatment)[assignment.unit]


class AssignedTrial:
    """Arrays over patients follow ``first``, which has the first row of each."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        self.first = first_rows(trial.subject)

    @cached_property
    def assignment(self) -> Assignment:
        trial = self.trial
        arms = trial.treatment.shape[1]
        assignment = (infer_assignment if trial.infers_assignment else given_assignment)(trial)
        if assignment.centred.shape[1] < arms:
            raise DataError(
                "The arms cannot be compared within the strata. If those are the units that were "
                "randomised, give them as cluster=."
            )
        if trial.propensity is not None:
            assignment = propensity_assignment(trial, trial.propensity)
            if assignment.centred.shape[1] < arms:
                raise DataError(
                    "The covariates tell the arms apart entirely, so no patients can be compared. "
                    "Leave out any that was measured after treatment began."
                )
        return assignment

    @cached_property
    def arms(self) -> np.ndarray:
        """Rows x arms, less the share treated in the row's block."""
        return _centred_arms(self.assignment)

    @cached_property
    def model_arms(self) -> np.ndarray:
        """The same for the model of the effect, which has any propensity in its prognosis."""
        if self.trial.propensity is None:
            return self.arms
        return _centred_arms(given_assignment(self.trial))

    def fit_null(self, trial: Trial, known: np.ndarray | float = 0.0) -> NullFit:
        chi = KEPT_CHI * (1 + VISIT_CORRELATION * (len(trial.subject) / len(self.first) - 1))
        # MacKay's update with this charge has a fixed point above zero from that squared z on.
        return fit_weighted_null(trial, self.assignment, (chi - 1) ** 2 / (4 * chi), known)

    @cached_property
    def null(self) -> NullFit:
        return self.fit_null(self.trial)

    @cached_property
    def null_prognosis(self) -> np.ndarray:
        """The null fit's function of the covariates, in each row."""
        return self.trial.flexible @ self.null.prognosis.coefs[: self.trial.flexible.shape[1]]
