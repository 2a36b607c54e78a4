"""An analysis judged on the patients that it did not see."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._parallel import Run
from ..._streams import Stream
from ...engines.codes import totals
from ...evidence.arm_outcomes import patient_outcomes
from ...evidence.held_out import HeldOut, hold_out
from ...evidence.validation import assign_folds
from ...methods.base.checks import Validation
from ...methods.base.validation import Scored, assess
from ..setting import Setting
from ..wording import Wording

FOLDS = 5


def _clusters(setting: Setting) -> np.ndarray | None:
    return (
        None if setting.design.clusters is None else setting.trial.cluster[setting.covariates.first]
    )


def refit(
    setting: Setting,
    ratio_changes: bool,
    folds: int | None,
    run: Run,
) -> HeldOut:
    """``folds`` is None to leave out each study."""
    trial, first = replace(setting.trial, ratio_changes=ratio_changes), setting.covariates.first
    fold = trial.study[first]
    if folds is not None:
        fold = assign_folds(
            trial.arm[first], folds, Stream.VALIDATION_FOLDS.generator(run.seed), _clusters(setting)
        )
    return hold_out(trial, setting.covariates.columns, fold, run)


def validation(
    setting: Setting, words: Wording, held_out: HeldOut, higher_is_better: bool, alpha: float
) -> Validation:
    design, trial, first = setting.design, setting.trial, setting.covariates.first
    outcome, weights = patient_outcomes(trial)
    # Patients back in the user's order.
    order = np.argsort(design.subject[setting.rows][first])
    scored = Scored(
        outcome=outcome,
        adjusted=totals(trial.subject, setting.covariates.assigned.null.score / trial.weights),
        arm=trial.arm[first],
        weights=weights,
        cluster=_clusters(setting),
        fold=held_out.fold,
        effects=held_out.effects,
        differences=held_out.outcomes[:, 1:] - held_out.outcomes[:, :1],
        directions=len(setting.sources),
    )
    scores = pd.DataFrame(held_out.effects[order], design.subject_index)
    generator = Stream.VALIDATION_TIES.generator(held_out.seed)
    return assess(design, scored, scores, None, higher_is_better, alpha, generator)
