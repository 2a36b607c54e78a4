"""The one place in which a subgroup's ordinary effect is estimated.

A planned model is a subclass that says which regression to fit in the subgroup's rows.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..engines.sandwich import sandwich
from ..trial.arm_outcomes import fewest_units, has_finite_ratio
from ..trial.arrays import Trial
from .common import CommonEffect, TrialRegression
from .contrasts import Contrasts, EffectEstimate, t_quantile
from .covariance import df_of_two_arms
from .few_events import ArmScore
from .fit import regress

# A log ratio's error is 2 with one patient in each cell. Far beyond, the other columns have
# separated the outcomes, though the arm's own coefficient may stay at zero.
SEPARATED_ERROR = 1000.0
# So they have where a ratio is beyond e^12, or 160,000. Its information may then be rounded to
# nothing, and its error come out small.
SEPARATED_LOG_RATIO = 12.0


def is_separated(trial: Trial, contrasts: Contrasts) -> np.ndarray:
    """For each contrast, whether Wald's error of it means nothing."""
    if trial.family.has_identity_link or trial.is_dose:
        return contrasts.diverged
    is_far = np.abs(contrasts.values) > SEPARATED_LOG_RATIO
    return contrasts.diverged | is_far | (contrasts.std_err > SEPARATED_ERROR)


@dataclass(frozen=True)
class HeldFit:
    """The fit to everyone from which a subgroup's score test starts."""

    linear: np.ndarray
    effect: np.ndarray
    # The columns whose coefficients are tested.
    arms: np.ndarray
    # What clusters, weights and overdispersion add to each arm's error in the whole trial.
    inflation: np.ndarray


class SubgroupModel(ABC):
    # A comparison needs this many patients, or clusters, on each side.
    needed_units = 2

    def __init__(self, regression: TrialRegression) -> None:
        self.regression = regression
        self.trial = regression.trial

    @abstractmethod
    def contrasts(self, rows: np.ndarray) -> Contrasts:
        """Each arm against the control, in these rows."""

    def is_estimable(self, rows: np.ndarray) -> bool:
        return True

    def effect(self, rows: np.ndarray) -> EffectEstimate:
        """NaN for an arm that these rows cannot compare with the control."""
        is_compared = fewest_units(self.trial, rows) >= self.needed_units
        if not is_compared.any() or not self.is_estimable(rows):
            return EffectEstimate.unknown(len(is_compared))
        contrasts = self.contrasts(rows)
        return self.limits(contrasts, rows).only(is_compared & contrasts.is_determined)

    def df(self, rows: np.ndarray) -> np.ndarray:
        """The degrees of freedom of each arm's limits."""
        contrasts = self.contrasts(rows)
        return np.broadcast_to(contrasts.df, len(contrasts.values))

    def limits(self, contrasts: Contrasts, rows: np.ndarray) -> EffectEstimate:
        return contrasts.estimate(self.regression.alpha)


class FamilyModel(SubgroupModel):
    """A regression in the trial's own family, where a ratio may be infinite."""

    @property
    @abstractmethod
    def common(self) -> CommonEffect:
        """The fit to everyone that the score test holds."""

    def is_estimable(self, rows: np.ndarray) -> bool:
        return self.trial.family.says_something(self.trial.outcome[rows])

    def limits(self, contrasts: Contrasts, rows: np.ndarray) -> EffectEstimate:
        """Wald's, or the score test's where an arm has no events, or only events."""
        is_finite = has_finite_ratio(self.trial, rows) & ~is_separated(self.trial, contrasts)
        found = super().limits(contrasts, rows).only(is_finite)
        for arm in np.flatnonzero(contrasts.is_determined & ~is_finite).tolist():
            found.effect[arm], found.lower[arm], found.upper[arm] = self._score_limits(arm, rows)
        return found

    def _score_limits(self, arm: int, rows: np.ndarray) -> np.ndarray:
        regression = self.regression
        held = self._held
        df = df_of_two_arms(fewest_units(self.trial, rows), regression.units(rows))
        critical = held.inflation[arm] * t_quantile(df, regression.alpha)[arm]
        score = self._arm_score(arm, rows, held)
        found = held.effect[arm] + np.array(score.interval(critical))
        # The estimate starts from the whole trial's, which may point the other way.
        at_no_effect, information = score(-held.effect[arm])
        if found[0] * at_no_effect < 0 or found[0] == 0:
            found[0] = np.clip(at_no_effect / information, found[1], found[2])
        return found

    @cached_property
    def _held(self) -> HeldFit:
        """The common fit or, if a whole arm has no events, the one without any effect."""
        trial = self.trial
        everyone = self.regression.everyone
        count = len(trial.contrasts)
        if has_finite_ratio(trial, everyone).all():
            # What clusters, weights and overdispersion add is read without the chains' prognosis.
            plain = self.regression.common(None)
            held = HeldFit(
                plain.linear, plain.estimate.effect, self.regression.arms, np.ones(count)
            )
            information = [self._arm_score(arm, everyone, held)(0)[1] for arm in range(count)]
            inflation = np.maximum(plain.estimate.std_err * np.sqrt(information), 1)
            common = self.common
            return HeldFit(common.linear, common.estimate.effect, held.arms, inflation)
        columns = np.column_stack([np.ones(len(everyone)), trial.adjusted_for])
        stratum = trial.own_levels(everyone)
        weights = trial.weights / trial.weights.mean()
        null = regress(trial.family, trial.outcome, columns, trial.offset, weights, stratum=stratum)
        inflation = np.ones(count)
        if trial.needs_sandwich:
            expected, scores = null.information(self.regression.arms)
            observed = sandwich(scores, trial.cluster)
            inflation = np.sqrt(np.diag(observed) / np.diag(expected)).clip(1)
        return HeldFit(null.linear, np.zeros(count), trial.treatment, inflation)

    def _arm_score(self, arm: int, rows: np.ndarray, held: HeldFit) -> ArmScore:
        trial = self.trial
        arms = held.arms[rows]
        family, outcome = trial.family.as_observed(trial.outcome[rows])
        return ArmScore(
            family=family,
            outcome=outcome,
            arm=arms[:, arm],
            others=np.delete(arms, arm, axis=1),
            offset=held.linear[rows],
            weights=trial.weights[rows] / trial.weights.mean(),
        )
