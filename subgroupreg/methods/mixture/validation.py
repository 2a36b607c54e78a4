"""Out-of-sample validation of a mixture, arm by arm."""

import numpy as np
import pandas as pd

from ... import _parallel
from ..._parallel import Run
from ...decisions.validation import assign_folds, cross_scores
from ...engines.mixture.choice import Plan
from ...trial.assignment import infer_assignment
from ...trial.null_fit import fit_null
from ..base.checks import Validation
from ..base.trial import adjusting_covariates, as_trial, canonical_rows
from ..base.validation import Scored, assess
from .folds import FoldScorer
from .problem import MixtureProblem
from .selection import Selector


def validate(
    problem: MixtureProblem,
    plan: Plan,
    folds: int,
    higher_is_better: bool,
    alpha: float,
    run: Run,
) -> Validation:
    covariates = adjusting_covariates(problem.design)
    select = None
    if problem.design.is_selected:
        selector = Selector(problem)
        problem = selector.problem
        select = selector.without
    design = problem.design
    data = problem.data
    generator = np.random.default_rng(run.seed)
    arms = problem.arms("validate()", several=True)
    outcome = arms.outcome[data.order]
    arm = arms.arm[data.order]
    fold = assign_folds(arm, folds, generator, data.cluster)
    scores, ks = cross_scores(FoldScorer(data, plan, arms, select), fold, run)
    with _parallel.single_blas():
        visits = canonical_rows(design)
        trial = as_trial(design, visits, covariates)
        resid = fit_null(trial, infer_assignment(trial)).score / trial.weights
        adjusted = np.bincount(design.subject[visits], resid)[data.order]

    scored = Scored(
        outcome=outcome,
        adjusted=adjusted,
        arm=arm,
        weights=data.weight[: data.n],
        cluster=data.cluster,
        fold=fold,
        effects=scores,
        differences=scores if problem.family.has_identity_link else None,
        directions=design.membership.shape[1] - 1 + trial.modifiers.shape[1] - 1,
    )
    by_row = pd.DataFrame(data.restore(scores.T), design.subject_index)
    return assess(design, scored, by_row, ks, higher_is_better, alpha, generator)
