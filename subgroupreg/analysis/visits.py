"""From ``visit=`` and ``at=`` to the mixed model for repeated measures."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._codes import is_constant, means
from .._notes import listing
from ..design.columns.levels import as_text
from ..design.columns.readings import Reading
from ..design.columns.table import Data, Table, is_categorical
from ..design.design import Design
from ..design.guesses.order import visit_order
from ..errors import DataError, FormulaError, OptionError
from ..regression.common import TrialRegression
from ..regression.planned.mmrm import VisitModel, VisitPlan
from ..trial.assigned import AssignedTrial
from .plan import AnalysisPlan
from .trial_data import TrialData

# An unstructured covariance of so many visits has 465 parameters.
MOST_VISITS = 30


def with_visits_as_levels(data: Data, name: str) -> Data:
    """The data with that column as ordered categories. The user's own are left as they were."""
    table = Table(data)
    values = Reading()(table[name])
    if not (is_categorical(values) and values.cat.ordered):
        levels = values.dropna().unique().tolist()
        is_text = any(isinstance(level, (str, bytes)) for level in levels)
        levels = visit_order(sorted(levels, key=as_text)) if is_text else sorted(levels)
        values = pd.Series(pd.Categorical(values.astype(object), levels, ordered=True))
    if (count := values.nunique()) > MOST_VISITS:
        raise DataError(
            f"visit={name!r} has {count} values, past the limit of {MOST_VISITS}. Give the "
            "scheduled visit, and not the day on which it took place."
        )
    if isinstance(data, pd.DataFrame) and name in data:
        return data.assign(**{name: values.array})
    columns = {other: table[other] for other in table.names} | {name: values}
    return {
        key: pd.Series(v.array, table.index) if v.ndim == 1 else v for key, v in columns.items()
    }


def visit_label(level: object) -> str:
    return f"{level:.10g}" if isinstance(level, float) else as_text(level).strip()


def _levels(design: Design, data: Data, name: str) -> tuple[list[Hashable], np.ndarray]:
    """The visits of the analysed rows, in order, and each row's place among them."""
    values = Table(data)[name].iloc[design.rows].cat.remove_unused_categories()
    return list(values.cat.categories), values.cat.codes.to_numpy(int)


def visit_model(
    trial_data: TrialData, data: Data, plan: AnalysisPlan, alpha: float
) -> tuple[VisitModel, list[str]]:
    """With the visits' labels, in order."""
    design = trial_data.design
    trial = trial_data.plain_trial
    name = str(plan.visit)
    levels, visit = _levels(design, data, name)
    visit = visit[trial_data.rows]
    labels = list(map(visit_label, levels))
    wanted = labels[-1] if plan.at is None else visit_label(plan.at)
    if wanted not in labels:
        raise OptionError(
            f"at={plan.at!r} is not among the visits of {name!r} that have an outcome: "
            f"{listing(labels, MOST_VISITS)}."
        )
    at = labels.index(wanted)
    _check(trial_data, visit, labels, at)

    columns = design.regressors
    if name in design.encoder.columns:
        parts = design.at({name: levels[at]}, ["shared", "varying"])
        columns = np.hstack([parts["shared"], parts["varying"]])
    adjusted_at = columns[trial_data.rows][:, trial.kept_terms][:, ~trial.treatment_columns]
    visits = VisitPlan(visit, at, adjusted_at, plan.covariance, plan.df_method)
    return VisitModel(TrialRegression(AssignedTrial(trial), alpha), visits), labels


def _check(trial_data: TrialData, visit: np.ndarray, labels: list[str], at: int) -> None:
    design = trial_data.design
    trial = trial_data.plain_trial
    treatment = design.treatment_name
    if len(np.unique(trial.outcome)) <= 2:
        raise OptionError(
            f"visit= is for a continuous outcome, but {design.outcome_name!r} has two values. "
            "Keep the rows of one visit, and leave out visit= and groups=."
        )
    if trial.is_dose:
        raise OptionError(
            f"visit= compares arms, but {treatment!r} is a dose. Write C({treatment})."
        )
    if not is_constant(trial.subject, trial.arm):
        raise DataError(
            f"visit= needs one arm a patient, but {treatment!r} changes between visits."
        )
    if not np.allclose(trial.modifiers, means(visit, trial.modifiers)[visit]):
        raise FormulaError("With visit=, give the treatment alone as the second part.")
    for number, label in enumerate(labels):
        outcomes = trial.outcome[visit == number]
        if len(outcomes) > 1 and not np.ptp(outcomes):
            raise DataError(
                f"{design.outcome_name!r} is the same for everyone at visit {label!r}, as a change "
                "is at baseline. Leave out that visit's rows."
            )
    if len(np.unique(trial.arm[visit == at])) <= trial.arm.max():
        raise DataError(f"An arm has no outcome at visit {labels[at]!r}; choose another with at=.")


def outcomes_at_visit(trial_data: TrialData, model: VisitModel) -> np.ndarray:
    """The model's pseudo-outcome for each of the design's rows."""
    trial = trial_data.trial
    lines = trial.flexible[:, : trial.covariates]
    lines = lines[:, [is_constant(trial.subject, line) for line in lines.T]]
    prognosis = means(trial.subject, trial_data.covariates.assigned.null_prognosis)[trial.subject]
    return model.pseudo_outcomes(lines, prognosis)[trial.subject][np.argsort(trial_data.rows)]
