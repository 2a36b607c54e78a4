"""From a plan to the model that is fitted in each row of the table."""

from dataclasses import replace

import numpy as np

from ..._notes import listing
from ...cate.outcome_models import smoothed_predictions
from ...errors import OptionError
from ...regression.common import TrialRegression
from ...regression.contrasts import EffectEstimate
from ...regression.covariance import Errors
from ...regression.difference import DifferenceModel
from ...regression.plain import PlainModel
from ...regression.planned.events import EventModel, MantelHaenszelModel, StandardisedModel
from ...regression.planned.means import RestrictedMeanModel
from ...regression.planned.measures import MEASURES
from ...regression.planned.mmrm import VisitModel
from ...regression.robust.models import MarginalModel, RobustDifference, RobustEffects
from ...regression.subgroup import SubgroupModel
from ...trial.arm_outcomes import arm_means, describe_spread, fewest_units, plain_outcomes
from ...trial.assigned import AssignedTrial
from ..frames import Row, count_columns, interval_columns, outcome_columns
from ..pipeline import Groundwork
from ..text.models import model_statement, robust_statement, visit_statement


class RowModel:
    """The plan's model, beside the family's own regression, which it may be."""

    def __init__(self, ground: Groundwork) -> None:
        self.plan = plan = ground.request.plan
        self.trial = ground.trial_data.plain_trial
        self._design = design = ground.trial_data.design
        self.plain = PlainModel(TrialRegression(AssignedTrial(self.trial), ground.request.alpha))
        self.model: SubgroupModel = self.plain
        self._robust: RobustEffects | None = None
        if ground.visits:
            self.model = ground.visits
            self.statement = visit_statement(design, plan, ground.visit_labels)
            return
        if plan.measure is not None:
            self._check(plan.measure)
            self.model = self._model_of(plan.measure)
        self.statement = model_statement(design, plan, self.model, self.plain)
        if not plan.randomized:
            predictions = smoothed_predictions(ground.trial_data.covariates)
            self._robust = RobustEffects(self.plain.regression, predictions)
            self.model = self._robust.planned(self.model)
            self.statement = robust_statement(design, plan, self.model)

    def _check(self, measure: str) -> None:
        trial = self.trial
        design = self._design
        family = trial.family
        if measure not in family.planned_measures:
            offered = f"It takes {listing(family.planned_measures)}."
            if not family.planned_measures:
                offered = f"Its effect is a {family.ratio}, so leave measure= out."
            asked = 'method="cmh"' if self.plan.method == "cmh" else f"measure={measure!r}"
            raise OptionError(
                f"{asked} does not suit {design.outcome_name!r}, which was taken as "
                f"{family.description} (family={design.family!r}). {offered}"
            )
        if self.plan.method == "cmh":
            if names := design.encoder.variables("shared"):
                raise OptionError(
                    f'method="cmh" adjusts for the strata alone, not for {listing(names)}. Write '
                    '1 as the first part and add those to strata=, or use method="regression".'
                )
        elif self.plan.other_measure(family) is None:
            return
        name = design.treatment_name
        if trial.is_dose:
            raise OptionError(
                f"measure={measure!r} compares arms, but {name!r} is a dose. Write C({name})."
            )
        if trial.modifiers.shape[1] > 1:
            raise OptionError(f"With measure={measure!r}, give {name!r} alone as the second part.")

    def _model_of(self, measure: str) -> SubgroupModel:
        own = MEASURES[measure]
        if self.plan.method == "cmh" and own.scale:
            return MantelHaenszelModel(self.plain.regression, own.scale)
        model = own.model(self.plain.regression)
        return self._robust.planned(model) if self._robust else model

    @property
    def has_sandwich(self) -> bool:
        if self._robust:
            return True
        if isinstance(self.model, StandardisedModel):
            return self.model.has_sandwich
        return not isinstance(self.model, VisitModel) and self.plain.errors is Errors.CLUSTERS

    def row(self, rows: np.ndarray) -> tuple[Row, Row]:
        """The columns that stand before the shrunken ones, and those that stand after."""
        trial = self.trial
        described = rows
        further: Row = {}
        if isinstance(self.model, VisitModel):
            found = self.model.at_visit(rows)
            effect = difference = found.estimate
            described = rows & self.model.is_at
            further = {
                "df": found.df,
                "lsmean_treated": found.lsmeans[1:],
                "lsmean_control": found.lsmeans[0],
                "covariance": found.covariance,
            }
        else:
            effect = self._with_open_limits(self.model.effect(rows), rows)
            difference = self._difference(effect, rows)
        spread = describe_spread(trial, described, self.plain.regression.alpha)
        if self.plan.measure == "RMST":
            spread["mean"] = arm_means(trial, rows, *plain_outcomes(trial, rows))
        for name, values in spread.items():
            further |= {f"{name}_treated": values[1:], f"{name}_control": values[0]}
        return (
            count_columns(trial, rows)
            | outcome_columns(trial, described)
            | interval_columns("effect", effect)
            | {"std_err": effect.std_err}
            | interval_columns("difference", difference)
        ), further

    def _with_open_limits(self, effect: EffectEstimate, rows: np.ndarray) -> EffectEstimate:
        """Without any event, a planned ratio has no estimate, and may be anything."""
        family = self.trial.family
        if self.plan.measure is None or not self.plan.is_ratio(family):
            return effect
        events = family.events(self.trial.outcome)[rows]
        had = np.bincount(self.trial.arm[rows], events, len(effect.effect) + 1)
        is_open = (had[1:] + had[0] == 0) & (fewest_units(self.trial, rows) > 0)
        return replace(
            effect.only(~is_open),
            lower=np.where(is_open, -np.inf, effect.lower),
            upper=np.where(is_open, np.inf, effect.upper),
        )

    def _difference(self, effect: EffectEstimate, rows: np.ndarray) -> EffectEstimate:
        trial = self.trial
        if trial.family.has_identity_link:
            is_own = self.plan.other_measure(trial.family) is None
            plain = MarginalModel(self._robust) if self._robust else self.plain
            return effect if is_own else plain.effect(rows)
        if isinstance(self.model, RestrictedMeanModel) or self.plan.measure == "RD":
            return effect
        has_risks = self._robust and "RD" in trial.family.planned_measures
        if isinstance(self.model, EventModel) or has_risks:
            return self._model_of("RD").effect(rows)
        if self._robust:
            return RobustDifference(self._robust).effect(rows)
        found = DifferenceModel(self.plain.regression, is_adjusted=True).effect(rows)
        lacks_limits = np.isnan(found.lower) & ~np.isnan(found.effect)
        if lacks_limits.any() and "RD" in trial.family.planned_measures and not trial.is_dose:
            # Nothing varies within the arms, which leaves the sandwich no residuals.
            scored = self._model_of("RD").effect(rows)
            found.lower[lacks_limits] = scored.lower[lacks_limits]
            found.upper[lacks_limits] = scored.upper[lacks_limits]
        return found
