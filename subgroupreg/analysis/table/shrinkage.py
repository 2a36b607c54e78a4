"""The table's shrunken effects and adjusted p-values, on the scale of the plan's measure."""

from dataclasses import replace

import numpy as np

from ..._parallel import Run
from ...cate.covariates import BinnedCovariates
from ...cate.marginal import standardised_risks
from ...heterogeneity.searches import reps_for
from ...heterogeneity.table_test import adjusted_pvalues, in_order_of
from ...regression.planned.events import EventModel
from ...regression.planned.means import HedgesModel, RestrictedMeanModel
from ...regression.planned.two_by_two import RiskScale
from ...trial.arm_outcomes import plain_outcomes
from ...trial.variation import grouping
from ..pipeline import Groundwork
from .models import RowModel

# A table's permutations are cheap, so it takes this many times a search's.
MORE_REPS = 2


class Shrinkage:
    """Sets are of the table's own rows, though the model may have had one row a patient."""

    def __init__(self, ground: Groundwork, rows: RowModel, run: Run) -> None:
        self._given = given = ground.trial_data
        self._rows = rows
        self._run = run
        modelled = ground.at_visit()
        if isinstance(rows.model, RestrictedMeanModel):
            # Unlike a model of the hazard, pseudo-values do not assume a constant ratio.
            values = plain_outcomes(given.trial, rows.model.regression.everyone)[0]
            modelled = ground.with_outcome(values[np.argsort(given.rows)])
        self.analysis, self.caveat = modelled.fit(run)
        self.reps = MORE_REPS * (reps_for(ground.request.alpha) + 1) - 1

    def _modelled(self, rows: np.ndarray) -> np.ndarray:
        if self.analysis.trial_data is self._given:
            return rows
        patients = self._given.design.subject[self._given.rows[rows]]
        return np.isin(self.analysis.trial_data.rows, patients)

    def draws(self, sets: list[np.ndarray]) -> np.ndarray:
        """Draws x sets x arms."""
        return self.analysis.where_compared(self._draws(sets), list(map(self._modelled, sets)))

    def _draws(self, sets: list[np.ndarray]) -> np.ndarray:
        analysis = self.analysis
        model = self._rows.model
        if isinstance(model, EventModel) and isinstance(model.scale, RiskScale):
            weights = analysis.row_weights(sets)
            risks = standardised_risks(
                analysis.covariates, analysis.model, analysis.fitted.linear, weights
            )
            levels = model.scale.transformed(risks)
            return levels[..., 1:] - levels[..., :1]
        draws = analysis.marginal_effects([self._modelled(rows) for rows in sets])
        if isinstance(model, HedgesModel):
            deviations = np.array([model.deviations(rows)[0] for rows in sets])
            # A subgroup that has no standard deviation of its own takes that of the first set.
            draws = draws / np.where(np.isnan(deviations), deviations[0], deviations)
        return draws

    def adjusted(
        self, usual: np.ndarray, bonferroni: np.ndarray, tabulated: list[list[np.ndarray]]
    ) -> np.ndarray:
        covariates = self.analysis.covariates
        trial = covariates.trial
        measure = self._rows.plan.other_measure(self._rows.trial.family)
        if measure and measure.scored_as:
            other = replace(trial, family=measure.scored_as)
            covariates = BinnedCovariates(other, covariates.columns)
        # No score is on the scale of each subgroup's own standard deviation.
        observed = usual if isinstance(self._rows.model, HedgesModel) else None
        levels = [[self._modelled(rows) for rows in each] for each in tabulated]
        adjusted = adjusted_pvalues(covariates, levels, self.reps, self._run, observed)
        if trial.family.has_binary_events and not grouping(trial, covariates.assigned.assignment):
            # Events have no variance to get wrong, so Bonferroni's bound holds. The permutations'
            # statistic is cautious with an arm that has next to none.
            adjusted = np.fmin(adjusted, np.maximum(bonferroni, 1 / (self.reps + 1)))
        return in_order_of(usual, adjusted)
