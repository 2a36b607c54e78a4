"""From the user's columns to the complete rows: readings, codes for missing, and filling."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._notes import ADVICE, Note, doubt, listing
from ..errors import DataWarning, FormulaError, OptionError
from .columns.levels import as_categories, check_values
from .columns.readings import Reading, tick_box
from .columns.rows import complete_rows, loss_notes
from .columns.table import Column, Table, is_text, missing_rows, take
from .covariates.filling import fill, filling_note
from .encoder import Encoder, Rules
from .formula.factors import resolve, undefined_factors
from .formula.parts import Formula, usage
from .formula.survival import is_survival, written_parts
from .guesses.guess import Guess, spelt
from .guesses.missing import codes_guess, suspected_codes
from .units.labels import Labels
from .units.subjects import crossed


@dataclass(frozen=True)
class Intake:
    encoder: Encoder
    rows: np.ndarray
    notes: list[Note]
    guesses: list[Guess]


def take_in(
    start: Encoder,
    formula: Formula,
    table: Table,
    labels: Labels,
    missing: str,
    codes: object,
    outside: Mapping[str, object] | None,
) -> Intake:
    """``start`` has the formula and its first rules, but no columns. ``codes`` is the option."""
    columns, namespace = resolve(formula.factors, table, outside)
    if not (outcomes := [name for name in usage(formula.outcome).values if name in columns]):
        raise FormulaError(f"The outcome {formula.outcome!r} uses no column of the data.")
    for name, value in namespace.items():
        if isinstance(value, (list, dict, np.ndarray)):
            # Predictions must not follow later changes to the caller's objects.
            namespace[name] = copy.copy(value)

    def encoder_of(columns: dict[str, Column], rules: Rules) -> Encoder:
        return Encoder(start.text, start.treatment, columns, namespace, rules)

    rules = start.rules
    whole = encoder_of(columns, start.rules)
    timed = {name for term in formula.random for code in term for name in usage(code).values}
    if start.treatment is False:
        # A typical time would put a visit at the wrong place on its class's course.
        timed |= set(whole.variables("varying"))
    covariates = [name for name in whole.baseline_variables if columns[name].ndim == 1]
    fillable = [name for name in covariates if name not in timed and missing == "fill"]
    if missing == "fill" and labels.groups is not None:
        rules = replace(
            rules, patient=str(labels.groups.name), per_patient=fillable + whole.sources
        )
    patient = None if labels.groups is None else labels.groups.factorize()[0]
    columns = rules.read(columns, patient)
    added, guesses = _readings(formula, columns, covariates, fillable, _declared(codes, table))
    columns |= {name: reading(columns[name]) for name, reading in added.items()}
    readings = {
        name: replace(reading, decimal=rules.readings.get(name, reading).decimal)
        for name, reading in added.items()
    }
    rules = replace(rules, readings=rules.readings | readings)

    spared = {*fillable, *usage(formula.outcome).minds_gaps}
    absent = {name: missing_rows(v) for name, v in columns.items() if name not in spared}
    absent |= labels.absent
    rows = complete_rows(absent, missing)
    if patient is not None and missing == "fill" and labels.has_one_row_each(rows):
        # A patient who has an outcome has lost nothing, and one who has none counts once.
        is_lost = ~np.isin(patient, patient[rows]) & ~pd.Series(patient).duplicated().to_numpy()
        absent = {name: gaps[np.r_[rows, np.flatnonzero(is_lost)]] for name, gaps in absent.items()}
    notes = loss_notes(absent, [name for name in outcomes if name in absent])
    rows = labels.with_weight(rows, notes)
    while True:
        kept = {name: take(values, rows) for name, values in columns.items()}
        if missing == "fill":
            subject = crossed([] if labels.groups is None else [labels.groups], rows)
            kept, filling = fill(formula, kept, fillable, subject)
            rules = replace(rules, filling=filling)
        encoder = encoder_of(_categorise(formula, kept), rules)
        if not (absent := undefined_factors(encoder.fitted, formula.factors)):
            break
        defined = complete_rows(absent, missing)
        message = (
            f"{len(rows) - len(defined)} rows were dropped because {listing(absent)} is not "
            "defined there (as in the log of a negative number, or a level that a mapping lacks)."
        )
        notes.append(doubt(DataWarning, message))
        rows = rows[defined]
    if rules.filling and rules.filling.counts:
        notes.append(filling_note(rules.filling.counts))
    return Intake(encoder, rows, notes, guesses)


def _declared(codes: object, table: Table) -> dict[str, list[object]]:
    if codes is None:
        return {}
    if not isinstance(codes, Mapping):
        raise OptionError("missing_codes= takes a dict from columns to codes, as {'y': [999]}.")
    for name in codes:
        if name not in table:
            raise table.unknown(name)
    return {name: pd.Series(values, dtype=object).tolist() for name, values in codes.items()}


def _readings(
    formula: Formula,
    columns: dict[str, Column],
    covariates: list[str],
    fillable: list[str],
    declared: dict[str, list[object]],
) -> tuple[dict[str, Reading], list[Guess]]:
    """The codes for missing and the tick boxes among the outcome and the covariates."""
    outcome = usage(formula.outcome)
    outcomes = [n for n in outcome.values if n in columns and columns[n].ndim == 1]
    # Censoring piles times up at the end of follow-up, which may well be day 999.
    times = usage(written_parts(formula.outcome)[0]).values if is_survival(formula.outcome) else ()
    readings = {n: Reading(codes=codes) for n, codes in declared.items() if n in columns}
    guesses = []
    for name in outcomes + covariates:
        values = columns[name]
        is_applied = name in outcomes or name in fillable
        if name in declared or name in times or name in outcome.minds_gaps:
            continue
        if is_applied and (ticks := tick_box(values)):
            readings[name] = ticks
            if name in outcomes:
                guesses.append(_unticked_outcome(name, values))
        elif codes := suspected_codes(values, name in outcomes):
            guesses.append(codes_guess(name, codes, int(values.isin(codes).sum()), is_applied))
            if is_applied:
                readings[name] = Reading(codes=codes)
    return readings, guesses


def _unticked_outcome(name: str, values: pd.Series) -> Guess:
    ticked = spelt(Reading()(values).dropna().tolist()[0])
    return Guess(
        f"Blank {name}",
        f"not {ticked}",
        f"{name!r} is {ticked} or blank, and a blank was taken to mean no.{ADVICE}Fill the "
        "blanks that do mean no, and leave only unknown outcomes missing.",
    )


def _categorise(formula: Formula, columns: dict[str, Column]) -> dict[str, Column]:
    """Fix the order of the levels of each text column that stands as a term."""
    for code in formula.factors:
        used = usage(code)
        if used.column is not None and is_text(columns[used.column]):
            check_values(used.column, code, columns[used.column], used.insisted)
            columns[used.column] = as_categories(columns[used.column])
    return columns
