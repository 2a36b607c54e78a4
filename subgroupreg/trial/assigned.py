"""A trial with what every estimate and test starts from: its assignment, and its null model."""

from functools import cached_property

import numpy as np

from .._codes import first_rows, means, within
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
# Below this chance an arm is as good as absent, so a few extreme patients count as no more.
ABSENT = 0.01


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
            classes = propensity_assignment(trial, trial.propensity)
            if classes.centred.shape[1] == arms:
                return classes
            # The mean propensities of whole clusters may part where their patients' overlap.
            if assignment.unit.max() == trial.subject.max():
                raise DataError(
                    "The covariates tell the arms apart entirely, so no patients can be compared. "
                    "Leave out any that was measured after treatment began."
                )
        return assignment

    @cached_property
    def arms(self) -> np.ndarray:
        """Rows x arms, less the share treated in the row's block."""
        return within(self.assignment.block, self.assignment.treatment)[self.assignment.unit]

    @cached_property
    def site_shares(self) -> np.ndarray:
        """Rows x arms: the share treated in the row's stratum or centre.

        A model that has these can shrink the sites' levels without letting them confound the arms
        (Mundlak 1978).
        """
        trial = self.trial
        if trial.propensity is None:
            return trial.treatment - self.arms
        given = given_assignment(trial)
        return means(given.block, given.treatment)[given.block[given.unit]]

    @cached_property
    def model_shares(self) -> np.ndarray:
        """The share of each arm in the treatment under which the model's prognosis is taken.

        In a trial that is the mean, so that an error in the prognosis cannot pass for an effect.
        Without randomisation each arm has the harmonic mean of its chances. That leans away from an
        arm which some patients never get, among whom an effect could stand in for prognosis.
        """
        trial = self.trial
        if trial.propensity is None:
            return trial.treatment[self.first].mean(axis=0) * (not trial.is_dose)
        harmonic = 1 / (1 / trial.propensity[self.first].clip(ABSENT)).mean(axis=0)
        return harmonic[1:] / harmonic.sum()

    @cached_property
    def model_arms(self) -> np.ndarray:
        """Rows x arms: what multiplies each effect in that model."""
        trial = self.trial
        return self.arms if trial.propensity is None else trial.treatment - self.model_shares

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
