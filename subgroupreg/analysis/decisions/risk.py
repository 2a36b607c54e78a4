"""The absolute effect by quarter of baseline risk (Kent et al. 2020)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...decisions.risk import QUARTERS, risk_quarters
from ...regression.common import TrialRegression
from ...regression.difference import DifferenceModel
from ...trial import arm_outcomes
from ..frames import by_arm
from ..text.wording import Wording
from ..trial_data import TrialData

# A ratio other than 1 makes the difference grow with the risk. That is worth saying where the
# highest quarter has this many times the lowest's risk, and the quarters' own differences agree.
RISK_SPREAD = 2.0
# A difference between equal risks comes out smaller than this.
ROUNDING = 1e-10


@dataclass(frozen=True)
class Quarters:
    table: pd.DataFrame
    # Whether the highest quarter's difference parts from the lowest's beyond chance, or as a real
    # effect on the ratio scale implies.
    varies: bool
    # Each arm's difference in everyone.
    overall: list[float]


def by_risk(trial_data: TrialData, words: Wording, seed: int) -> Quarters:
    trial = trial_data.trial
    alpha = words.request.alpha
    model = DifferenceModel(TrialRegression(trial_data.covariates.assigned, alpha))
    quarter = risk_quarters(trial, seed)
    # Risk is that of the event or, without events, of the worse outcome.
    if words.higher_is_better and "events" not in trial.family.described_by:
        quarter = QUARTERS - 1 - quarter
    table = {}
    differences = []
    for number in range(QUARTERS):
        rows = quarter == number
        means = arm_outcomes.arm_means(trial, rows, *arm_outcomes.plain_outcomes(trial, rows))
        differences.append(found := model.effect(rows))
        row = {
            "n": arm_outcomes.arm_counts(trial, rows).sum(),
            "control": means[0],
            "treated": means[1:],
        }
        row |= {"difference": found.effect, "lower": found.lower, "upper": found.upper}
        if trial.family.is_probability:
            with np.errstate(divide="ignore"):
                row["nnt"] = 1 / np.where(np.abs(found.effect) < ROUNDING, 0, np.abs(found.effect))
        table[number + 1,] = row
    low = differences[0]
    high = differences[-1]
    # Half widths allow for few clusters, where standard errors would not.
    half_width = np.hypot(low.upper - low.effect, high.upper - high.effect)
    of_several_arms = ndtri(alpha / 2 / len(half_width)) / ndtri(alpha / 2)
    differ = np.abs(high.effect - low.effect) > of_several_arms * half_width
    overall = model.effect(quarter >= 0)
    is_implied = (
        trial.family.is_probability
        & (table[QUARTERS,]["control"] >= RISK_SPREAD * table[1,]["control"])
        & (np.abs(overall.effect) > of_several_arms * (overall.upper - overall.effect))
        & (np.sign(overall.effect) * high.effect >= RISK_SPREAD * np.abs(low.effect))
    )
    return Quarters(
        table=by_arm(table, ["quarter"], trial_data.design.contrast_names),
        varies=bool((differ | is_implied).any()),
        overall=overall.effect.tolist(),
    )
