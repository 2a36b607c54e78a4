"""A trial's regression with one effect for everyone."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from .._codes import within
from ..engines.regression import orthonormaliser
from ..engines.repeated.whitening import whitened
from ..trial.assigned import AssignedTrial
from ..trial.variation import Variation, grouping
from .contrasts import Contrasts, EffectEstimate
from .covariance import Errors, Units
from .fit import Regression, least_squares, regress

# However flexible the prognosis, it is not taken to use more than this share of the patients.
MOST_USED = 0.75
# A column that the formula's own terms leave this little of adds nothing to them.
SPANNED = 1e-8


@dataclass(frozen=True)
class CommonEffect:
    coefs: np.ndarray
    linear: np.ndarray
    estimate: EffectEstimate
    # The effective parameters in ``linear``, beside a level and the arms' effects.
    held_df: float


class TrialRegression:
    """The arms, weights and units that every comparison of a trial's arms uses."""

    def __init__(self, assigned: AssignedTrial, alpha: float) -> None:
        self.trial = assigned.trial
        self.arms = assigned.arms
        self.shares_treated = self.trial.treatment - self.arms
        self.alpha = alpha
        self.everyone = np.ones(len(self.arms), bool)
        self.patients = len(assigned.first)
        self.has_propensity = assigned.assignment.modelled
        self.weights = self.trial.weights
        kind, _ = grouping(self.trial, assigned.assignment) or (None, None)
        if kind == "centres":
            variation = Variation.of(self.trial, assigned.assignment, assigned.null)
            assert variation is not None
            # Centres count as in a mixed model, where a large one is still only one centre.
            own = variation.random_effects_weight[variation.group[assigned.assignment.unit]]
            self.weights = self.weights * own / own.mean()

    def with_outcome(self, rows: np.ndarray, outcome: np.ndarray) -> "TrialRegression":
        whole = self.trial.outcome.copy()
        whole[rows] = outcome
        other = copy(self)
        other.trial = replace(self.trial, outcome=whole)
        return other

    def with_weights(self, weights: np.ndarray) -> "TrialRegression":
        other = copy(self)
        other.trial = replace(self.trial, weights=weights)
        other.weights = weights
        return other

    def allowance(self, df: float) -> float:
        """What fitting so many parameters took off the residuals' variance."""
        return self.patients / (self.patients - min(df, MOST_USED * self.patients))

    def units(self, rows: np.ndarray, prognosis_df: float = 0.0) -> Units:
        trial = self.trial
        return Units(trial.cluster[rows], trial.weights[rows], self.allowance(prognosis_df))

    @property
    def is_mixed(self) -> bool:
        """Whether a subgroup's model has the patients' random effects.

        Where all have the same number of visits nobody has left, and least squares is unbiased.
        """
        trial = self.trial
        return trial.family.has_identity_link and trial.has_unequal_visits and trial.random.size > 0

    def mixed_fit(
        self,
        rows: np.ndarray,
        outcome: np.ndarray,
        columns: np.ndarray,
        weights: np.ndarray,
        stratum: np.ndarray | None = None,
    ) -> Regression:
        """As least squares on whitened rows. The arrays are those of these rows."""
        values = np.column_stack([outcome, columns])
        if stratum is not None:
            values = np.hstack([values, stratum[:, None] == np.unique(stratum)])
        values = whitened(values, self.trial.random[rows], self.trial.subject[rows], weights)
        return least_squares(values[:, 0], values[:, 1:], weights)

    def common(self, prognosis: np.ndarray | None, prognosis_df: float = 0.0) -> CommonEffect:
        """With the prognosis held. Without one, it is the unadjusted effect.

        ``prognosis_df`` are its effective parameters beyond the formula's own terms.
        """
        trial = self.trial
        columns = np.hstack([trial.regressors, self._further_columns(prognosis is not None)])
        offset = trial.offset + (0 if prognosis is None else prognosis)
        stratum = trial.own_levels(self.everyone)
        fit = regress(trial.family, trial.outcome, columns, offset, self.weights, stratum=stratum)
        units = self.units(self.everyone, prognosis_df)
        effects = Contrasts.of(fit, trial.contrasts, Errors.CLUSTERS, units)
        estimate = EffectEstimate.wald(effects.values, effects.std_err, effects.df, self.alpha)
        held_df = prognosis_df + max(fit.rank - 1 - len(trial.contrasts), 0)
        return CommonEffect(fit.coefs, fit.linear, estimate, held_df)

    def _further_columns(self, has_prognosis: bool) -> np.ndarray:
        trial = self.trial
        further = np.ones((len(self.arms), int(has_prognosis)))
        if has_prognosis or not self.has_propensity:
            # The blocks' shares treated, which confound nothing once they are adjusted for.
            shares = self.shares_treated / np.ptp(trial.treatment)
            further = np.hstack([further, shares])
        # What the formula's own terms span is left to them, so that their coefficients are whole.
        held = trial.adjusted_for
        if trial.separate_strata:
            further = within(trial.stratum, further)
            held = within(trial.stratum, held)
            held *= np.abs(held).max(axis=0) > SPANNED * np.abs(trial.adjusted_for).max(axis=0)
        basis = held @ orthonormaliser(held)
        further -= basis @ (basis.T @ further) / len(basis)
        return further[:, np.abs(further).max(axis=0) > SPANNED]
