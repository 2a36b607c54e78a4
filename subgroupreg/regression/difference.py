"""A subgroup's effect on the outcome's own scale: in risk, rate, mean or restricted mean."""

from dataclasses import replace

import numpy as np

from ..trial.arm_outcomes import plain_outcomes
from .common import TrialRegression
from .contrasts import Contrasts
from .covariance import Errors
from .fit import least_squares
from .subgroup import SubgroupModel

# An error that is this small beside the outcomes is only rounding.
NO_ERROR = 1e-9


class DifferenceModel(SubgroupModel):
    """Least squares within the strata; with one stratum, the difference of the arms' means."""

    def __init__(self, regression: TrialRegression, adjusted_for: np.ndarray | None = None) -> None:
        super().__init__(regression)
        self.adjusted_for = adjusted_for

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        values, weights = plain_outcomes(self.trial, rows)
        treatment = self.trial.treatment[rows]
        shares_treated = treatment - self.regression.arms[rows]
        columns = [treatment, np.ones(len(values)), shares_treated]
        if self.adjusted_for is not None:
            columns.append(self.adjusted_for[rows])
        fit = least_squares(values, np.column_stack(columns), weights)
        units = self.regression.units(rows)
        found = Contrasts.of(fit, np.eye(treatment.shape[1]), Errors.SUBGROUP, units)
        # Arms in which nothing varies give a sandwich of zero, which is no precision.
        has_error = found.std_err > NO_ERROR * np.abs(values).max()
        return replace(found, cov=np.where(np.outer(has_error, has_error), found.cov, np.nan))
