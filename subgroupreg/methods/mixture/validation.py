"""Out-of-sample validation of a mixture, arm by arm."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ... import _parallel
from ...engines.mixture.choice import Plan
from ...evidence.assignment import infer_assignment
from ...evidence.null_fit import fit_null
from ...evidence.validation import (
    SHARES,
    Comparison,
    cross_scores,
    crossed_pvalue,
    deal_folds,
    joint_error,
    ranks_within_folds,
)
from ..base.checks import Validation
from ..base.notes import arms_title
from ..base.trial import as_trial, canonical_rows
from .folds import FoldScorer
from .problem import MixtureProblem

COLUMNS = ["n_treated", "n_control", "difference", "std_err", "lower", "upper"]


def validate(
    problem: MixtureProblem,
    plan: Plan,
    folds: int,
    higher_is_better: bool,
    alpha: float,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Validation:
    design, data, generator = problem.design, problem.data, np.random.default_rng(seed)
    arms, sign = problem.arms("validate()", several=True), 1 if higher_is_better else -1
    outcome, arm = arms.outcome[data.order], arms.arm[data.order]
    direction = problem.family.direction
    fold = deal_folds(arm, folds, generator, data.cluster)
    scores, ks = cross_scores(FoldScorer(data, plan, arms), fold, n_jobs, progress)
    with _parallel.single_blas():
        visits = canonical_rows(design)
        trial = as_trial(design, visits, design.baseline[0])
        resid = fit_null(trial, infer_assignment(trial)).score / trial.weights
        adjusted = np.bincount(design.subject[visits], resid)[data.order]

    tables, shares = {}, pd.Index([*SHARES, 1.0], name="top")
    gains, terms = np.zeros(2), np.zeros((2, len(arm)))
    for number, name in enumerate(design.contrast_names, 1):
        rows = np.flatnonzero((arm == 0) | (arm == number))
        ranks = ranks_within_folds(
            sign * direction * scores[rows, number - 1], fold[rows], generator
        )
        cluster = None if data.cluster is None else data.cluster[rows]
        plain = Comparison(outcome[rows], arm[rows] == number, data.weight[rows], cluster)
        differences = [plain.difference(ranks < share, alpha) for share in shares]
        tables[name] = pd.DataFrame(differences, shares, COLUMNS)
        for j, each in enumerate((plain, replace(plain, outcome=direction * adjusted[rows]))):
            gain, parts = each.gain(ranks)
            gains[j] += gain
            terms[j, rows] += parts
    errors = [joint_error(parts, data.cluster) for parts in terms]
    directions = (design.membership.shape[1] - 1 + trial.modifiers.shape[1] - 1) * len(tables)
    pvalue = crossed_pvalue(sign * gains[1] / max(errors[1], 1e-300), folds, directions, generator)
    family = problem.family
    measured = f"{family.measure} of {design.outcome_name}" if family.ratio else design.outcome_name
    by_row = pd.DataFrame(
        data.restore(scores.T), design.subject_index, pd.Index(list(tables), name="arm")
    )
    return Validation(
        measured,
        arms_title(design),
        tables,
        by_row,
        ks,
        higher_is_better,
        alpha,
        errors[0] / len(tables),
        pvalue,
    )
