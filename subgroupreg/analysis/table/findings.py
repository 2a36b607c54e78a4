"""From the plan's model, and any shrinkage, to the rows of a protocol's table."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._parallel import Run
from ...regression.contrasts import EffectEstimate
from ...regression.covariance import df_of_two_arms
from ...regression.interaction import interaction_pvalue
from ...regression.planned.homogeneity import homogeneity_pvalue
from ...trial.arm_outcomes import fewest_units
from ..diagnostics import Diagnostics, by_study, diagnose
from ..frames import Row, by_arm, interval_columns, of_everyone, posterior
from ..levels import protocol_subgroups
from ..pipeline import Groundwork
from .criteria import is_noninferior
from .models import RowModel
from .shrinkage import Shrinkage


@dataclass(frozen=True)
class TableFindings:
    table: pd.DataFrame
    # A row for each arm.
    overall: pd.DataFrame
    # Without shrinkage, ``adjusted`` is by Bonferroni's rule, and serves only the headline.
    interactions: pd.DataFrame
    pvalue: float
    reps: int
    modelled: bool
    is_robust: bool
    # Draws x sets x arms of the effect: in everyone, and then in each row of the table. None
    # without shrinkage.
    draws: np.ndarray | None
    diagnostics: Diagnostics
    # The rows' model in words, and the margin on the scale of ``effect``.
    statement: str
    margin: float | None
    # For survival curves: subgroups x the design's rows.
    members: np.ndarray | None


def arm_pvalue_column(arm: str) -> str:
    return f"pvalue[{arm}]"


def tabulate(
    ground: Groundwork, model: RowModel, shrinkage: Shrinkage | None, margin: float | None, run: Run
) -> TableFindings:
    trial_data = ground.trial_data
    arms = trial_data.design.contrast_names
    covariates = protocol_subgroups(trial_data, ground.cuts)
    sets = {(n, level): rows for n, own in covariates.items() for level, rows in own.rows.items()}
    everyone = model.plain.regression.everyone
    draws = shrinkage.draws([everyone, *sets.values()]) if shrinkage else None

    plain_rows = [model.row(rows) for rows in (everyone, *sets.values())]
    whole = plain_rows[0][0]["effect"]
    whole = np.where(whole == 0, np.nan, whole)
    completed = []
    for number, (row, further) in enumerate(plain_rows):
        if draws is not None:
            row |= interval_columns("shrunken", posterior(draws[:, number], ground.request.alpha))
        completed.append(row | further | {"retained": row["effect"] / whole})
    rows_by_key = dict(zip(sets, completed[1:], strict=True))
    table = by_arm(rows_by_key, ["covariate", "level"], arms)
    overall = of_everyone(completed[0], arms)
    if margin is not None:
        table["noninferior"] = is_noninferior(table, margin)
        overall["noninferior"] = is_noninferior(overall, margin)

    levels = [
        [(sets[name, level], rows_by_key[name, level]) for level in own.known]
        for name, own in covariates.items()
    ]
    tests = [_interaction(model, own, arms) for own in levels]
    interactions = pd.DataFrame(tests, pd.Index(list(covariates), name="covariate"))
    usual = interactions["pvalue"].to_numpy()
    # Cochran's Q is too bold in the far tail, where Bonferroni's rule looks.
    cautious = usual
    if model.plan.names_a_model and not model.has_sandwich:
        welch = [_bonferroni(_of_estimates(model, own, as_welch=True)) for own in levels]
        cautious = np.maximum(usual, welch)
    if shrinkage:
        tabulated = [[rows for rows, _ in own] for own in levels]
        adjusted = shrinkage.adjusted(usual, len(usual) * cautious, tabulated)
    else:
        adjusted = np.minimum(np.count_nonzero(~np.isnan(usual)) * cautious, 1)
    interactions.insert(1, "adjusted", adjusted)
    members = None
    if model.trial.family.is_censored:
        members = np.array(list(sets.values()))[:, np.argsort(trial_data.rows)]
    return TableFindings(
        table=table,
        overall=overall,
        interactions=interactions,
        pvalue=float(np.fmin.reduce(adjusted)),
        reps=shrinkage.reps if shrinkage else 0,
        modelled=bool(shrinkage and shrinkage.analysis.covariates.assigned.assignment.modelled),
        is_robust=model.has_sandwich,
        draws=draws,
        diagnostics=_diagnostics(ground, model, shrinkage, run.seed),
        statement=model.statement,
        margin=margin,
        members=members,
    )


def _interaction(
    model: RowModel, levels: list[tuple[np.ndarray, Row]], arms: list[str]
) -> dict[str, float]:
    """A covariate's p-value and, with several arms, that of each."""
    sets = [rows for rows, _ in levels]
    if model.plan.names_a_model:
        own = _of_estimates(model, levels, as_welch=model.has_sandwich).tolist()
        joint = _bonferroni(np.array(own))
    else:
        joint = interaction_pvalue(model.plain, sets)
        several = range(len(arms) if len(arms) > 1 else 0)
        own = [interaction_pvalue(model.plain, sets, arm) for arm in several]
    by_name = dict(zip(map(arm_pvalue_column, arms), own, strict=True)) if len(arms) > 1 else {}
    return {"pvalue": joint} | by_name


def _of_estimates(
    model: RowModel, levels: list[tuple[np.ndarray, Row]], as_welch: bool
) -> np.ndarray:
    """For each arm, the p-value that goes by the rows' own estimates."""
    sets = [rows for rows, _ in levels]
    estimates = [
        EffectEstimate(row["effect"], row["std_err"], row["lower"], row["upper"])
        for _, row in levels
    ]

    def df_of(rows: np.ndarray, row: Row) -> np.ndarray:
        if model.has_sandwich and (row["std_err"] > 0).any():
            return model.model.df(rows)
        units = model.plain.regression.units(rows)
        return row.get("df", df_of_two_arms(fewest_units(model.trial, rows), units))

    df = np.array([df_of(*level) for level in levels]) if as_welch else None
    arms = range(len(model.trial.contrasts))
    return np.array([homogeneity_pvalue(model.model, sets, estimates, arm, df) for arm in arms])


def _bonferroni(pvalues: np.ndarray) -> float:
    tested = pvalues[~np.isnan(pvalues)]
    return min(float(len(tested) * tested.min()), 1.0) if len(tested) else np.nan


def _diagnostics(
    ground: Groundwork, model: RowModel, shrinkage: Shrinkage | None, seed: int
) -> Diagnostics:
    """What the model of the effect says on another scale than the table's is left out."""
    found = diagnose(shrinkage.analysis, seed) if shrinkage else Diagnostics.blank()
    if shrinkage and model.plan.other_measure(model.trial.family) is None:
        return found
    studies = None
    if ground.trial_data.design.studies is not None:
        studies = by_study(ground.trial_data, model.model.effect)
    return replace(found, between=None, by_study=studies, by_period=None, difference=None)
