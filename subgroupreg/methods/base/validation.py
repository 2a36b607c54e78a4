"""From the predictions for held-out patients to a ``Validation``, arm by arm."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...decisions.validation import (
    SHARES,
    MeanDifference,
    crossed_pvalue,
    joint_error,
    ranks_within_folds,
)
from ...design.design import Design
from .checks import Validation
from .family import family_of
from .notes import arms_title

COLUMNS = ["n_treated", "n_control", "difference", "std_err", "lower", "upper"]
FIFTHS = 5


@dataclass(frozen=True)
class Scored:
    """Arrays are by patient."""

    # On the outcome's scale, and as the score beyond prognosis and a common effect.
    outcome: np.ndarray
    adjusted: np.ndarray
    arm: np.ndarray
    weights: np.ndarray
    cluster: np.ndarray | None
    fold: np.ndarray
    # Patients x arms: the predictions on the coefficients' scale and, if known, the outcome's.
    effects: np.ndarray
    differences: np.ndarray | None
    # How many trends a fit was free to follow, for each arm.
    directions: int
    # How the arms were made comparable, if not by randomisation alone.
    adjustment: str = ""


def assess(
    design: Design,
    scored: Scored,
    scores: pd.DataFrame,
    fold_k: list[int] | None,
    higher_is_better: bool,
    alpha: float,
    generator: np.random.Generator,
) -> Validation:
    """``scores`` are the effects again, in the user's order."""
    family = family_of(design)
    arm = scored.arm
    sign = 1 if higher_is_better else -1
    tables = {}
    calibration = {}
    shares = pd.Index([*SHARES, 1.0], name="top")
    gains = np.zeros(2)
    terms = np.zeros((2, len(arm)))
    for number, name in enumerate(design.contrast_names, 1):
        rows = np.flatnonzero((arm == 0) | (arm == number))
        benefit = sign * family.direction * scored.effects[rows, number - 1]
        ranks = ranks_within_folds(benefit, scored.fold[rows], generator)
        cluster = None if scored.cluster is None else scored.cluster[rows]
        plain = MeanDifference(
            scored.outcome[rows], arm[rows] == number, scored.weights[rows], cluster
        )
        differences = [plain.difference(ranks < share, alpha) for share in shares]
        tables[name] = pd.DataFrame(differences, shares, COLUMNS)
        adjusted = replace(plain, outcome=family.direction * scored.adjusted[rows])
        for j, each in enumerate((plain, adjusted)):
            gain, parts = each.gain(ranks)
            gains[j] += gain
            terms[j, rows] += parts
        if scored.differences is not None:
            calibration[name] = _calibration(
                plain, scored.differences[rows, number - 1], scored.fold[rows], alpha
            )
    errors = [joint_error(parts, scored.cluster) for parts in terms]
    folds = int(scored.fold.max()) + 1
    z = sign * gains[1] / max(errors[1], 1e-300)
    name = design.label(design.outcome_name)
    return Validation(
        outcome=f"{family.measure} of {name}" if family.ratio else name,
        arms=arms_title(design),
        tables=tables,
        scores=scores.set_axis(pd.Index(list(tables), name="arm"), axis=1),
        fold_k=fold_k or [1] * folds,
        higher_is_better=higher_is_better,
        alpha=alpha,
        gain_std_err=errors[0] / len(tables),
        pvalue=crossed_pvalue(z, folds, scored.directions * len(tables), generator),
        calibration=calibration,
        has_subgroups=fold_k is not None,
        adjustment=scored.adjustment,
    )


def _calibration(
    compared: MeanDifference, predicted: np.ndarray, fold: np.ndarray, alpha: float
) -> pd.DataFrame:
    fifth = (FIFTHS * ranks_within_folds(-predicted, fold, np.random.default_rng(0))).astype(int)
    rows = []
    for own in (fifth == number for number in range(FIFTHS)):
        treated, control, observed, _, lower, upper = compared.difference(own, alpha)
        mean = np.average(predicted[own], weights=compared.weights[own]) if own.any() else np.nan
        rows.append([treated + control, mean, observed, lower, upper])
    index = pd.RangeIndex(1, FIFTHS + 1, name="fifth")
    return pd.DataFrame(rows, index, ["n", "predicted", "observed", "lower", "upper"])
