"""How a decision weighs the patients: by their chances of each arm, and by whom it is for."""

import numpy as np

from .._codes import weighted_within
from ..trial.arrays import Trial
from ..trial.assigned import AssignedTrial
from ..trial.weighting import TargetWeights, tilt


def chances_of(assigned: AssignedTrial) -> np.ndarray:
    """Rows x arms, the control first: the propensities, or else the shares of the row's block.

    Those shares count the patients whom an arm has lost, if weights make up for them.
    """
    trial = assigned.trial
    if trial.propensity is not None:
        return trial.propensity
    centred = assigned.arms
    if trial.dropout is not None:
        block = assigned.assignment.block[assigned.assignment.unit]
        weights = trial.dropout / np.bincount(trial.subject)[trial.subject]
        centred = weighted_within(block, trial.treatment, weights)
    shares = trial.treatment - centred
    return np.column_stack([1 - shares.sum(axis=1), shares])


def target_tilt(trial: Trial) -> np.ndarray:
    """How much each row counts in the analysis's target, beside its own weight."""
    if trial.propensity is None:
        return np.ones(len(trial.arm))
    return tilt(trial.propensity, trial.target)


def own_chances(assigned: AssignedTrial) -> np.ndarray:
    """Each row's chance of the arm that it got. The cap on the weights keeps it from zero."""
    trial = assigned.trial
    if trial.propensity is None:
        return chances_of(assigned)[np.arange(len(trial.arm)), trial.arm]
    weights = TargetWeights(trial)
    return weights.expected / weights.balancing
