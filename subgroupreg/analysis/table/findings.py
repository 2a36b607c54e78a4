"""From a fitted analysis to the rows of a protocol's table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, doubt, listing
from ..._parallel import Run
from ...errors import DataWarning
from ...heterogeneity.searches import reps_for
from ...heterogeneity.table_test import adjusted_pvalues, in_order_of
from ...regression.common import TrialRegression
from ...regression.contrasts import EffectEstimate
from ...regression.covariance import Errors
from ...regression.difference import DifferenceModel
from ...regression.interaction import interaction_pvalue
from ...regression.plain import PlainModel
from ...trial.assigned import AssignedTrial
from ..diagnostics import Diagnostics, diagnose
from ..fitted import FittedAnalysis
from ..frames import (
    Row,
    by_arm,
    count_columns,
    interval_columns,
    of_everyone,
    outcome_columns,
    posterior,
)
from ..levels import Cuts, is_continuous, known_values, subgroups

# A table's permutations are cheap, so it takes this many times a search's.
MORE_REPS = 2


@dataclass(frozen=True)
class TableFindings:
    table: pd.DataFrame
    # A row for each arm.
    overall: pd.DataFrame
    interactions: pd.DataFrame
    pvalue: float
    reps: int
    modelled: bool
    is_robust: bool
    # Draws x sets x arms of the effect: in everyone, and then in each row of the table.
    draws: np.ndarray
    diagnostics: Diagnostics


def median_notes(analysis: FittedAnalysis, cuts: Cuts) -> list[Note]:
    halved = []
    for name in analysis.trial_data.names:
        source, values, known = known_values(analysis.trial_data, name)
        if name not in cuts and is_continuous(source, values[known]):
            halved.append(name)
    were = "were each" if len(halved) > 1 else "was"
    text = f"{listing(halved, 200)} {were} cut at its median."
    return [Note(f"{text}{ADVICE}Give the protocol's thresholds as cuts=.")] if halved else []


def plain_model(analysis: FittedAnalysis) -> PlainModel:
    trial = analysis.trial_data.plain_trial
    return PlainModel(TrialRegression(AssignedTrial(trial), analysis.alpha))


def dispersion_notes(plain: PlainModel) -> list[Note]:
    if not plain.is_overdispersed:
        return []
    text = "The counts vary more than the model allows, so "
    if plain.errors is Errors.CLUSTERS:
        return [Note(text + "the plain columns have sandwich errors.")]
    text += f'the plain intervals and p-values are too small.{ADVICE}Use family="negbin".'
    return [doubt(DataWarning, text)]


def tabulate(analysis: FittedAnalysis, plain: PlainModel, cuts: Cuts, run: Run) -> TableFindings:
    trial_data = analysis.trial_data
    arms = analysis.design.contrast_names
    trial = plain.trial
    levels = {name: subgroups(trial_data, name, cuts, halves=True) for name in trial_data.names}
    sets = {(name, level): rows for name in levels for level, rows in levels[name].items()}
    draws = analysis.marginal_effects([analysis.everyone, *sets.values()])

    def row_of(rows: np.ndarray, effect: EffectEstimate, number: int) -> Row:
        difference = effect
        if not trial.family.has_identity_link:
            difference = DifferenceModel(plain.regression, is_adjusted=True).effect(rows)
        return (
            count_columns(trial, rows)
            | outcome_columns(trial, rows)
            | interval_columns("effect", effect)
            | {"std_err": effect.std_err}
            | interval_columns("difference", difference)
            | interval_columns("shrunken", posterior(draws[:, number], analysis.alpha))
        )

    table = {
        key: row_of(rows, plain.effect(rows), j) for j, (key, rows) in enumerate(sets.items(), 1)
    }
    known = []
    for name, each in levels.items():
        is_known = known_values(trial_data, name)[2]
        known.append([rows for rows in each.values() if is_known[rows].all()])
    usual = np.array([interaction_pvalue(plain, each) for each in known])
    reps = MORE_REPS * (reps_for(analysis.alpha) + 1) - 1
    adjusted = adjusted_pvalues(analysis.covariates, known, reps, run)
    diagnostics = diagnose(analysis, run.seed)
    if trial.family.has_binary_events and diagnostics.varies_by is None:
        # Events have no variance to get wrong, so Bonferroni's bound holds. The permutations'
        # statistic is cautious with an arm that has next to none.
        adjusted = np.fmin(adjusted, np.maximum(len(usual) * usual, 1 / (reps + 1)))
    adjusted = in_order_of(usual, adjusted)
    return TableFindings(
        table=by_arm(table, ["covariate", "level"], arms),
        overall=of_everyone(row_of(analysis.everyone, plain.effect(analysis.everyone), 0), arms),
        interactions=pd.DataFrame(
            {"pvalue": usual, "adjusted": adjusted}, pd.Index(trial_data.names, name="covariate")
        ),
        pvalue=float(np.fmin.reduce(adjusted)),
        reps=reps,
        modelled=analysis.covariates.assigned.assignment.modelled,
        is_robust=plain.errors is Errors.CLUSTERS,
        draws=draws,
        diagnostics=diagnostics,
    )
