"""The absolute effect by quarter of baseline risk (Kent et al. 2020)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._codes import is_constant
from ...cate.covariates import BinnedCovariates
from ...cate.outcome_models import smoothed_predictions
from ...decisions.concordance import c_statistic
from ...decisions.risk import QUARTERS, quarters_of_score, risk_ranks
from ...decisions.weighing import chances_of
from ...families.survival import Cox
from ...regression.common import TrialRegression
from ...regression.contrasts import EffectEstimate
from ...regression.difference import DifferenceModel
from ...regression.plain import PlainModel
from ...regression.robust.models import MarginalModel, RobustDifference, RobustEffects
from ...regression.subgroup import SubgroupModel
from ...trial import arm_outcomes
from ...trial.arrays import Trial
from ...trial.assigned import ABSENT
from ..frames import Row, by_arm
from ..risk_score import RiskScore
from ..text.wording import Wording
from ..trial_data import TrialData
from .given import patient_order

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
    is_robust: bool


class _Models:
    """Of a quarter's difference and its ratio. Given propensities, they are doubly robust."""

    def __init__(self, covariates: BinnedCovariates, alpha: float) -> None:
        regression = TrialRegression(covariates.assigned, alpha)
        self.is_robust = covariates.trial.propensity is not None
        self._robust = None
        self.difference = DifferenceModel(regression)
        self.ratio: SubgroupModel = PlainModel(regression)
        if self.is_robust:
            self._robust = RobustEffects(regression, smoothed_predictions(covariates))
            self.difference = RobustDifference(self._robust)
            self.ratio = MarginalModel(self._robust)

    def arm_means(self, rows: np.ndarray) -> np.ndarray:
        """The controls first. If doubly robust, had all of these rows had each arm."""
        trial = self.difference.trial
        values, weights = arm_outcomes.plain_outcomes(trial, rows)
        if self._robust is None:
            return arm_outcomes.arm_means(trial, rows, values, weights)
        targeting = self._robust.of_means(rows)
        predicted = targeting.predictions.linear[rows]
        if not (population := targeting.population[rows]).any():
            return np.full(predicted.shape[1], np.nan)
        resid = values - predicted[np.arange(len(values)), trial.arm[rows]]
        means = np.average(predicted, 0, population)
        means += arm_outcomes.arm_means(trial, rows, resid, weights)
        # The correction may carry a rare event's risk just past zero, or a time past the horizon.
        lowest, highest = values.min(), values.max()
        if isinstance(trial.family, Cox):
            lowest, highest = 0, 1 if trial.family.is_probability else trial.family.horizon
        return means.clip(lowest, highest)


def by_risk(trial_data: TrialData, words: Wording, seed: int) -> Quarters:
    trial = trial_data.trial
    alpha = words.request.alpha
    models = _Models(_with_known_chances(trial_data.covariates), alpha)
    # Risk is that of the event or, without events, of the worse outcome.
    sign = -1 if words.higher_is_better and "events" not in trial.family.described_by else 1
    published = words.request.risk
    score, quarter = _placed(trial_data, published, sign, seed)

    table = {}
    differences = []
    for number in range(quarter.max() + 1):
        rows = (quarter == number)[trial.subject]
        differences.append(models.difference.effect(rows))
        row = _difference_columns(trial, rows, models.arm_means(rows), differences[-1])
        if trial.family.ratio:
            row |= _ratio_columns(models.ratio.effect(rows))
        if published:
            own = score[quarter == number]
            row |= {"score_from": own.min(), "score_to": own.max()}
        table[number + 1,] = row
    overall = models.difference.effect(np.ones(len(trial.arm), bool))
    controls = [row["control"] for row in table.values()]
    is_implied = trial.family.is_probability and controls[-1] >= RISK_SPREAD * controls[0]
    return Quarters(
        table=by_arm(table, ["quarter"], trial_data.design.contrast_names),
        varies=_varies(differences[0], differences[-1], overall if is_implied else None, alpha),
        overall=overall.effect.tolist(),
        c_statistic=c_statistic(models.difference.trial, score, sign),
        is_robust=models.is_robust,
    )


def _with_known_chances(covariates: BinnedCovariates) -> BinnedCovariates:
    """Under weights for dropout, with the chances of randomisation as propensities.

    The doubly robust models then apply. They take one arm a patient, and one effect at all visits.
    """
    trial = covariates.trial
    applies = is_constant(trial.subject, trial.arm) and trial.modifiers.shape[1] == 1
    if trial.propensity is not None or trial.dropout is None or not applies:
        return covariates
    # A block that has lost a whole arm gives the others no finite log odds.
    chances = chances_of(covariates.assigned).clip(ABSENT, 1 - ABSENT)
    return BinnedCovariates(replace(trial, propensity=chances), covariates.columns)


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


def _difference_columns(
    trial: Trial, rows: np.ndarray, means: np.ndarray, found: EffectEstimate
) -> Row:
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
