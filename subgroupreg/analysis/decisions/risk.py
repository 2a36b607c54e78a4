"""The absolute effect by quarter of baseline risk (Kent et al. 2020)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...decisions.concordance import c_statistic
from ...decisions.risk import QUARTERS, quarters_of_score, risk_ranks
from ...regression.common import TrialRegression
from ...regression.contrasts import EffectEstimate
from ...regression.difference import DifferenceModel
from ...regression.plain import PlainModel
from ...trial import arm_outcomes
from ...trial.arrays import Trial
from ..frames import Row, by_arm
from ..text.wording import Wording
from ..trial_data import TrialData
from .given import patient_order
from .risk_score import RiskScore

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
    c_statistic: float


def by_risk(trial_data: TrialData, words: Wording, seed: int) -> Quarters:
    trial = trial_data.trial
    alpha = words.request.alpha
    regression = TrialRegression(trial_data.covariates.assigned, alpha)
    model = DifferenceModel(regression)
    ratios = PlainModel(regression)
    # Risk is that of the event or, without events, of the worse outcome.
    sign = -1 if words.higher_is_better and "events" not in trial.family.described_by else 1
    published = words.request.risk
    score, quarter = _placed(trial_data, published, sign, seed)

    table = {}
    differences = []
    for number in range(quarter.max() + 1):
        rows = (quarter == number)[trial.subject]
        differences.append(model.effect(rows))
        row = _difference_columns(trial, rows, differences[-1])
        if trial.family.ratio:
            row |= _ratio_columns(ratios.effect(rows))
        if published:
            own = score[quarter == number]
            row |= {"score_from": own.min(), "score_to": own.max()}
        table[number + 1,] = row
    overall = model.effect(regression.everyone)
    controls = [row["control"] for row in table.values()]
    is_implied = trial.family.is_probability and controls[-1] >= RISK_SPREAD * controls[0]
    return Quarters(
        table=by_arm(table, ["quarter"], trial_data.design.contrast_names),
        varies=_varies(differences[0], differences[-1], overall if is_implied else None, alpha),
        overall=overall.effect.tolist(),
        c_statistic=c_statistic(trial, score, sign),
    )


def _placed(
    trial_data: TrialData, published: RiskScore | None, sign: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each patient's score, and quarter from 0."""
    if published:
        score = published.values[patient_order(trial_data)]
        return score, quarters_of_score(score)
    ranks = risk_ranks(trial_data.trial, seed)
    quarter = (QUARTERS * ranks).astype(int)
    return sign * ranks, quarter if sign > 0 else QUARTERS - 1 - quarter


def _difference_columns(trial: Trial, rows: np.ndarray, found: EffectEstimate) -> Row:
    means = arm_outcomes.arm_means(trial, rows, *arm_outcomes.plain_outcomes(trial, rows))
    row = {
        "n": arm_outcomes.arm_counts(trial, rows).sum(),
        "control": means[0],
        "treated": means[1:],
    }
    row |= {"difference": found.effect, "lower": found.lower, "upper": found.upper}
    if trial.family.is_probability:
        with np.errstate(divide="ignore"):
            row["nnt"] = 1 / np.where(np.abs(found.effect) < ROUNDING, 0, np.abs(found.effect))
    return row


def _ratio_columns(found: EffectEstimate) -> Row:
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([found.effect, found.lower, found.upper])
    return {"ratio": ratio, "ratio_lower": lower, "ratio_upper": upper}


def _varies(
    low: EffectEstimate, high: EffectEstimate, overall: EffectEstimate | None, alpha: float
) -> bool:
    """``overall`` is given where the risks lie far enough apart for a ratio to imply it."""
    # Half widths allow for few clusters, where standard errors would not.
    half_width = np.hypot(low.upper - low.effect, high.upper - high.effect)
    of_several_arms = ndtri(alpha / 2 / len(half_width)) / ndtri(alpha / 2)
    differ = np.abs(high.effect - low.effect) > of_several_arms * half_width
    if overall is not None:
        is_clear = np.abs(overall.effect) > of_several_arms * (overall.upper - overall.effect)
        grows = np.sign(overall.effect) * high.effect >= RISK_SPREAD * np.abs(low.effect)
        differ |= is_clear & grows
    return bool(differ.any())
