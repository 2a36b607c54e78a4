"""The formula's own model, fitted in a subgroup alone. No other subgroup has a say in it."""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .common import CommonEffect
from .contrasts import Contrasts
from .covariance import Errors
from .fit import Regression, regress
from .subgroup import FamilyModel

# The one-sided level at which a model's variance counts as too small.
OVERDISPERSED = 0.05


class PlainModel(FamilyModel):
    @cached_property
    def common(self) -> CommonEffect:
        return self.regression.common(None)

    @cached_property
    def is_overdispersed(self) -> bool:
        """Whether, in all the patients, counts vary beyond the model's own variance."""
        if not self.trial.family.has_long_tail or self.trial.needs_sandwich:
            return False
        fit = self.fit(self.regression.everyone, self.trial.regressors)
        z = fit.family.excess_dispersion(fit.outcome, fit.linear, fit.working)
        return bool(z > -ndtri(OVERDISPERSED))

    @cached_property
    def errors(self) -> Errors:
        """A user who chose Poisson's variance keeps it, and is warned if it fails."""
        is_refuted = self.is_overdispersed and not self.trial.family.may_be_overdispersed
        return Errors.CLUSTERS if self.trial.needs_sandwich or is_refuted else Errors.MODEL

    def contrasts(self, rows: np.ndarray) -> Contrasts:
        fit = self.fit(rows, self.trial.regressors)
        return Contrasts.of(fit, self.trial.contrasts, self.errors, self.regression.units(rows))

    def fit(self, rows: np.ndarray, columns: np.ndarray) -> Regression:
        """On these rows of the columns, within the strata."""
        trial = self.trial
        stratum = trial.own_levels(rows)
        if trial.has_sparse_strata(rows):
            stratum = None
            columns = np.column_stack([columns, np.ones(len(rows)), self.regression.shares_treated])
        if self.regression.is_mixed:
            outcome = (trial.outcome - trial.offset)[rows]
            return self.regression.mixed_fit(
                rows, outcome, columns[rows], trial.weights[rows], stratum
            )
        return regress(
            trial.family,
            trial.outcome[rows],
            columns[rows],
            trial.offset[rows],
            trial.weights[rows],
            exact=True,
            stratum=stratum,
        )
