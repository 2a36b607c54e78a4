"""The steps that ``analyze`` and ``subgroup_table`` share, up to the fitted model."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._parallel import Run
from ..design.columns.table import Data
from ..regression.planned.mmrm import VisitModel
from .caveat import Caveat
from .derived import by_patient
from .fitted import FittedAnalysis
from .intake import Request, take_in
from .levels import Cuts, read_cuts
from .observational.weighing import weighed
from .options import TrialOptions
from .screening.policy import Screened, design_of, trial_data_of
from .trial_data import TrialData
from .visits import outcomes_at_visit, visit_model, with_visits_as_levels


@dataclass(frozen=True)
class Groundwork:
    # With the notes on the data, and the columns that were left out.
    request: Request
    screened: Screened
    data: Data
    options: TrialOptions
    cuts: Cuts
    # Under ``visit=``: the mixed model, and the visits' labels.
    visits: VisitModel | None
    visit_labels: list[str]

    @property
    def trial_data(self) -> TrialData:
        return self.screened.trial_data

    def with_outcome(self, outcome: np.ndarray) -> "Groundwork":
        """With one row a patient, and this continuous outcome."""
        given = self.trial_data
        formula, data, options = by_patient(
            given.design, self.screened.formula, self.data, self.options, outcome
        )
        trial_data = TrialData(design_of(formula, data, options))
        if given.weighting.dropout is not None:
            trial_data = trial_data.with_dropout(given.weighting.dropout)
        # Its covariates may be coded otherwise, so it has a propensity model of its own.
        trial_data = weighed(trial_data, self.request.plan)
        screened = replace(self.screened, trial_data=trial_data, formula=formula)
        return replace(self, screened=screened, data=data, options=options)

    def at_visit(self) -> "Groundwork":
        """As the model of the effect takes the trial; without ``visit=``, as it is."""
        if self.visits is None:
            return self
        return self.with_outcome(outcomes_at_visit(self.trial_data, self.visits))

    def fit(self, run: Run) -> tuple[FittedAnalysis, Caveat | None]:
        """With a caveat, if the effect hangs on when a column was measured."""
        screened = self.screened
        analysis = FittedAnalysis(screened.trial_data, self.request.alpha, run)
        if not (screened.undecided or screened.named_later):
            return analysis, None
        rebuilt = partial(
            trial_data_of, data=self.data, options=self.options, plan=self.request.plan
        )
        return analysis, Caveat(screened, analysis, rebuilt, run)


def lay_groundwork(request: Request, data: Data, options: TrialOptions, cuts: object) -> Groundwork:
    plan = request.plan
    if plan.expects_continuous and options.family == "auto":
        options = replace(options, family="gaussian")
    if plan.visit is not None:
        data = with_visits_as_levels(data, plan.visit)
        options = replace(options, time=plan.visit)
    request, screened = take_in(request, data, options)
    thresholds = read_cuts(cuts, screened.trial_data)
    if plan.visit is None:
        return Groundwork(request, screened, data, options, thresholds, None, [])
    model, labels = visit_model(screened.trial_data, data, plan, request.alpha)
    request = replace(request, plan=replace(plan, at=labels[model.plan.at]))
    return Groundwork(request, screened, data, options, thresholds, model, labels)
