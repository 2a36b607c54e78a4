"""From a setting to the rows of a protocol's table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, listing
from ..._parallel import Run
from ...evidence import arm_outcomes
from ...evidence.protocol import PlainFits, adjusted_pvalues
from ...evidence.raw_effects import Estimate
from ...evidence.searches import reps_for
from ..context import Context, context_of
from ..frames import (
    Row,
    by_arm,
    count_columns,
    interval_columns,
    of_everyone,
    outcome_columns,
    posterior,
)
from ..levels import MISSING, Cuts, is_continuous, known_values, subgroups
from ..modelled import Modelled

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
    context: Context


def median_notes(modelled: Modelled, cuts: Cuts) -> list[Note]:
    halved = []
    for name in modelled.setting.names:
        source, values, known = known_values(modelled.setting, name)
        if name not in cuts and is_continuous(source, values[known]):
            halved.append(name)
    text = f"{listing(halved, 200)} was cut at its median."
    return [Note(f"{text}{ADVICE}Give the protocol's thresholds as cuts=.")] if halved else []


def tabulate(modelled: Modelled, cuts: Cuts, run: Run) -> TableFindings:
    setting, raw, arms = modelled.setting, modelled.raw, modelled.design.contrast_names
    plain, trial = PlainFits(raw), setting.trial
    levels = {name: subgroups(setting, name, cuts, halves=True) for name in setting.names}
    sets = {(name, level): rows for name in levels for level, rows in levels[name].items()}
    draws = modelled.marginal_effects([modelled.everyone, *sets.values()])

    def row_of(rows: np.ndarray, effect: Estimate, number: int) -> Row:
        difference = effect
        if not trial.family.has_identity_link:
            difference = arm_outcomes.difference(raw, rows, trial.regressors[:, ~trial.moved])
        return (
            count_columns(raw, rows)
            | outcome_columns(raw, rows)
            | interval_columns("effect", effect)
            | {"std_err": effect.std_err}
            | interval_columns("difference", difference)
            | interval_columns("shrunken", posterior(draws[:, number], raw.alpha))
        )

    table = {
        key: row_of(rows, plain.effect(rows), j) for j, (key, rows) in enumerate(sets.items(), 1)
    }
    known = [[rows for level, rows in each.items() if level != MISSING] for each in levels.values()]
    usual, reps = (
        np.array([plain.interaction_pvalue(each) for each in known]),
        MORE_REPS * (reps_for(raw.alpha) + 1) - 1,
    )
    # The two tests are not quite the same, and adjusting must never lower a p-value.
    adjusted = np.fmax(adjusted_pvalues(modelled.prepared, known, reps, run), usual)
    return TableFindings(
        table=by_arm(table, ["covariate", "level"], arms),
        overall=of_everyone(row_of(modelled.everyone, plain.effect(modelled.everyone), 0), arms),
        interactions=pd.DataFrame(
            {"pvalue": usual, "adjusted": adjusted}, pd.Index(setting.names, name="covariate")
        ),
        pvalue=float(adjusted.min()),
        reps=reps,
        modelled=modelled.prepared.assignment.modelled,
        is_robust=plain.is_robust,
        draws=draws,
        context=context_of(modelled, run.seed),
    )
