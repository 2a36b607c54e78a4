"""An analysis judged on the patients that it did not see."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._codes import totals
from ..._parallel import Run
from ..._streams import Stream
from ...decisions.held_out import HeldOut, hold_out
from ...decisions.validation import assign_folds
from ...decisions.weighing import target_tilt
from ...methods.base.checks import Validation
from ...methods.base.validation import Scored, assess
from ...trial.arm_outcomes import patient_outcomes
from ...trial.weighting import TargetWeights, tilt
from ..plan import AnalysisPlan
from ..text.wording import Wording, joined
from ..trial_data import TrialData
from .assumptions import AMONG, UNCONFOUNDED
from .given import patient_order

FOLDS = 5


def _clusters(trial_data: TrialData) -> np.ndarray | None:
    return (
        None
        if trial_data.design.clusters is None
        else trial_data.trial.cluster[trial_data.covariates.first]
    )


def refit(
    trial_data: TrialData,
    ratio_changes: bool,
    folds: int | None,
    run: Run,
) -> HeldOut:
    """``folds`` is None to leave out each study."""
    trial = replace(trial_data.trial, ratio_changes=ratio_changes)
    first = trial_data.covariates.first
    fold = trial.study[first]
    if folds is not None:
        fold = assign_folds(
            trial.arm[first],
            folds,
            Stream.VALIDATION_FOLDS.generator(run.seed),
            _clusters(trial_data),
        )
    return hold_out(trial, trial_data.covariates.columns, fold, run)


def _adjustment(plan: AnalysisPlan) -> str:
    """What a summary says that the differences are; nothing if they are unadjusted."""
    is_weighted = {"the propensities": not plan.randomized, "dropout": plan.dropout == "weight"}
    if not (reasons := [reason for reason in is_weighted if is_weighted[reason]]):
        return ""
    text = f"weighted for {joined(reasons)}, and adjusted for the held-out prognosis"
    return f"{text}." if plan.randomized else f"{text}{AMONG[plan.target]}. {UNCONFOUNDED}"


def validation(
    trial_data: TrialData, words: Wording, held_out: HeldOut, higher_is_better: bool, alpha: float
) -> Validation:
    design = trial_data.design
    trial = trial_data.trial
    first = trial_data.covariates.first
    outcome, weights = patient_outcomes(trial)
    adjusted = totals(trial.subject, trial_data.covariates.assigned.null.score / trial.weights)
    adjustment = _adjustment(words.request.plan)
    if adjustment:
        # Either the weights or this prognosis, if it is right, makes the arms comparable.
        outcome = outcome - held_out.outcomes[:, 0]
    if trial.propensity is not None:
        weights = weights * (TargetWeights(trial).balancing / trial.weights)[first]
        # The test has most power where the arms overlap, whatever the target.
        adjusted = adjusted * (tilt(trial.propensity, "overlap") / target_tilt(trial))[first]
    # Patients back in the user's order.
    order = np.argsort(patient_order(trial_data))
    scored = Scored(
        outcome=outcome,
        adjusted=adjusted,
        arm=trial.arm[first],
        weights=weights,
        cluster=_clusters(trial_data),
        fold=held_out.fold,
        effects=held_out.effects,
        differences=held_out.outcomes[:, 1:] - held_out.outcomes[:, :1],
        directions=len(trial_data.sources),
        adjustment=adjustment,
    )
    scores = pd.DataFrame(held_out.effects[order], design.subject_index)
    generator = Stream.VALIDATION_TIES.generator(held_out.seed)
    return assess(design, scored, scores, None, higher_is_better, alpha, generator)
