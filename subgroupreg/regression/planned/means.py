"""Differences in restricted mean survival, and standardised differences in means."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...families.censored import event_of, time_of
from ...families.survival import Cox
from ...trial.arm_outcomes import plain_outcomes
from ..common import TrialRegression
from ..contrasts import Contrasts, EffectEstimate
from ..difference import DifferenceModel
from ..plain import PlainModel
from ..subgroup import SubgroupModel

# Hedges and Olkin's (1985) variance of g divides its square by twice the patients less this.
LOST_PATIENTS = 3.94


class RestrictedMeanModel(DifferenceModel):
    def __init__(self, regression: TrialRegression) -> None:
        super().__init__(regression, is_adjusted=True)

    @property
    def has_greenwood_errors(self) -> bool:
        return self.trial.is_unadjusted and not self.trial.needs_sandwich

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        found = super().contrasts(rows)
        if not self.has_greenwood_errors:
            return found
        # The variance of these pseudo-values' mean is Greenwood's.
        values = plain_outcomes(self.trial, rows)[0]
        arms = self.trial.arm[rows] == np.arange(len(found.values) + 1)[:, None]
        own = np.array([values[arm].var() / arm.sum() if arm.any() else np.nan for arm in arms])
        return replace(found, cov=np.diag(own[1:] + own[0]), df=np.inf)

    def limits(self, contrasts: Contrasts, rows: np.ndarray) -> EffectEstimate:
        """An arm without events has a variance of zero, so what it could have lost is added."""
        found = super().limits(contrasts, rows)
        losses = np.array([self._unseen_loss(rows, arm) for arm in range(len(found.effect) + 1)])
        if not losses.any():
            return found
        half_width = np.nan_to_num(found.upper - found.effect)
        lower = found.effect - np.hypot(half_width, losses[1:])
        upper = found.effect + np.hypot(half_width, losses[0])
        error = np.maximum(found.effect - lower, upper - found.effect) / self._critical
        error = np.where(losses[1:] + losses[0] > 0, error, found.std_err)
        return EffectEstimate(found.effect, error, lower, upper)

    @property
    def _critical(self) -> float:
        return float(-ndtri(self.regression.alpha / 2))

    def _unseen_loss(self, rows: np.ndarray, arm: int) -> float:
        """The horizon, times Wilson's upper limit for the risk of an arm that has had no event."""
        family = self.trial.family
        assert isinstance(family, Cox)
        own = self.trial.outcome[rows & (self.trial.arm == arm)]
        if not len(own) or (event_of(own) * (time_of(own) < family.horizon)).any():
            return 0.0
        followed = time_of(own).clip(max=family.horizon).sum() / family.horizon
        return float(family.horizon * self._critical**2 / (followed + self._critical**2))


class HedgesModel(SubgroupModel):
    """The plain difference over the two arms' pooled standard deviation in the subgroup."""

    def __init__(self, regression: TrialRegression, plain: SubgroupModel | None = None) -> None:
        super().__init__(regression)
        self._plain = plain or PlainModel(regression)

    def deviations(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each arm, the pooled standard deviation, and the patients in it and the control."""
        trial = self.trial
        arms = trial.treatment.shape[1] + 1
        arm = trial.arm[rows]
        values, weights = plain_outcomes(trial, rows)
        totals = np.bincount(arm, weights, arms).clip(1e-300)
        resid = values - (np.bincount(arm, weights * values, arms) / totals)[arm]
        counts = np.bincount(arm, minlength=arms)
        squares = counts * np.bincount(arm, weights * resid**2, arms) / totals
        patients = counts[1:] + counts[0]
        variances = (squares[1:] + squares[0]) / (patients - 2).clip(1)
        return np.sqrt(np.where(variances > 0, variances, np.nan)), patients

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        difference = self._plain.contrasts(rows)
        deviation, patients = self.deviations(rows)
        patients = patients.clip(2 * self.needed_units)
        unbiased = 1 - 3 / (4 * patients - 9)
        values = unbiased * difference.values / deviation
        variances = (difference.std_err / deviation) ** 2
        variances += values**2 / (2 * (patients - LOST_PATIENTS))
        df = difference.df if self.trial.needs_sandwich else np.inf
        return Contrasts.separate(np.where(difference.is_determined, values, np.nan), variances, df)
