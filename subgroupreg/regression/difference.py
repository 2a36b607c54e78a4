"""A subgroup's effect on the outcome's own scale: in risk, rate, mean or restricted mean."""

from dataclasses import replace

import numpy as np

from ..trial.arm_outcomes import plain_outcomes, unseen_after_follow_up
from .common import TrialRegression
from .contrasts import Contrasts
from .covariance import Errors
from .fit import least_squares
from .plain import PlainModel
from .subgroup import SubgroupModel

# An error that is this small beside the outcomes is only rounding.
NO_ERROR = 1e-9
# A bias of this many standard errors leaves a 95% interval 92% coverage (Cochran 1977, ch. 1).
TOLERATED_BIAS = 0.5


class DifferenceModel(SubgroupModel):
    """Least squares beside the shares treated; in one stratum, the difference of the arms' means.

    If it ``is_adjusted``, it has the formula's first part and the strata's levels too.
    """

    def __init__(self, regression: TrialRegression, is_adjusted: bool = False) -> None:
        super().__init__(regression)
        self.is_adjusted = is_adjusted

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        if self.regression.is_mixed:
            return PlainModel(self.regression).contrasts(rows)
        return self.by_least_squares(rows)

    def by_least_squares(self, rows: np.ndarray) -> Contrasts:
        trial = self.trial
        values, weights = plain_outcomes(trial, rows)
        treatment = trial.treatment[rows]
        columns = [treatment, np.ones(len(values)), self.regression.shares_treated[rows]]
        stratum = None
        if self.is_adjusted:
            columns.append(trial.adjusted_for[rows])
            stratum = trial.own_levels(rows)
        fit = least_squares(values, np.column_stack(columns), weights, stratum)
        units = self.regression.units(rows)
        found = Contrasts.of(fit, np.eye(treatment.shape[1]), Errors.CLUSTERS, units)
        # Arms in which nothing varies give a sandwich of zero, which is no precision.
        has_error = found.std_err > NO_ERROR * np.abs(values).max()
        is_followed = np.ones(len(has_error), bool)
        if trial.family.is_censored:
            unseen = unseen_after_follow_up(trial, rows)
            is_followed = np.maximum(unseen[0], unseen[1:]) <= TOLERATED_BIAS * found.std_err
        return replace(
            found,
            cov=np.where(np.outer(has_error, has_error), found.cov, np.nan),
            is_determined=found.is_determined & is_followed,
        )
