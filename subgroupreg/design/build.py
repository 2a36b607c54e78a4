"""One set of complete rows, and the matrices of every part of the formula."""

import copy
from dataclasses import replace

import numpy as np

from .._notes import Note, doubt, listing
from .._options import choice, number
from ..errors import DataWarning, FormulaError, OptionError
from . import checks
from .arms import with_control
from .columns import Column, Data, Table, is_categorical, is_text, missing_rows, take
from .design import Design
from .encoder import Encoder, Rules
from .expression import unboxed
from .factors import levels_of, resolve, undefined_factors
from .filling import fill
from .formula import Formula, parse, shown, usage
from .labels import Labels
from .levels import as_categories, check_values, spelling_notes
from .outcome import outcome_levels, outcome_notes, settle_family
from .repeats import repeated_notes
from .rows import complete_rows, loss_notes
from .subjects import crossed, read_subjects
from .terms import build_matrix, least_columns
from .treatment import Treatment

_PARTS = ("shared", "varying", "membership", "random")


def build(
    text: str,
    data: Data,
    treatment: str | None = None,
    missing: str = "drop",
    control: object = None,
    family: str = "gaussian",
    re_formula: str | None = None,
    horizon: float | None = None,
    most_regressors: int = checks.MAX_UNSELECTED,
    **described: Column,
) -> Design:
    """``described`` are the options that ``Labels`` reads."""
    choice("missing", missing, ("drop", "raise", "fill"))
    formula = parse(text, treatment, random=re_formula)
    table = Table(data)
    labels = Labels.read(table, described)
    start = Rules(random=re_formula)
    encoder, rows, notes = _on_complete_rows(
        text, treatment, formula, table, labels, missing, start
    )
    notes += _check_factors(encoder)
    value, name = encoder.fitted.value(formula.outcome), shown(formula.outcome)
    settled = settle_family(family, formula.outcome, value)
    if settled != "gaussian":
        levels = outcome_levels(settled, name, value, lenient=family == "auto")
        rules = replace(encoder.rules, family=settled, levels=levels)
        encoder = Encoder(text, treatment, encoder.columns, encoder.namespace, rules)
    encoder = with_control(encoder, control, notes)

    frame = encoder.fitted
    least = {part: least_columns(getattr(encoder.formula, part), frame) for part in _PARTS}
    checks.within_limits(least, len(rows), most_regressors)
    names = {part: encoder.names(part) for part in _PARTS}
    checks.within_limits({part: len(names[part]) for part in _PARTS}, len(rows), most_regressors)
    parts = {part: encoder.matrix(part, frame) for part in _PARTS}
    outcome = encoder.matrix("outcome", frame)
    checks.usable_sizes(outcome.reshape(len(rows), -1)[:, :1], [formula.outcome])
    for part in _PARTS:
        checks.usable_sizes(parts[part], names[part])
    notes += outcome_notes(name, outcome, settled)
    effects, effect = _effects(encoder, notes)
    if horizon is not None and settled != "survival":
        raise OptionError(
            "horizon= ends a restricted mean survival, so it needs Surv(time, event)."
        )
    subjects = read_subjects(labels.groups, labels.time, rows)
    arms = encoder.matrix("treatment", frame)
    if subjects is None and labels.cluster is None:
        notes += repeated_notes(table, rows, arms, encoder.columns)
    return Design(
        outcome=outcome,
        shared=parts["shared"],
        varying=parts["varying"],
        membership=parts["membership"],
        random=parts["random"],
        treatment=arms,
        effect=effect,
        outcome_name=name,
        shared_names=names["shared"],
        varying_names=names["varying"],
        membership_names=names["membership"],
        random_names=names["random"],
        treatment_name=(
            ", ".join(effects.sources) if effects.indicators else shown(str(formula.treatment))
        )
        if effects
        else None,
        reference=effects.reference if effects else None,
        contrast_names=list(effects.arms) if effects else ["Intercept"],
        has_membership=formula.has_membership,
        index=table.index if len(rows) == len(table) else table.index[rows],
        rows=rows,
        rows_given=len(table),
        subjects=subjects,
        notes=notes,
        encoder=encoder,
        strata=crossed(labels.strata, rows),
        clusters=crossed([] if labels.cluster is None else [labels.cluster], rows),
        weights=labels.scaled_weights(rows, subjects),
        offset=None if labels.offset is None else labels.offset.to_numpy()[rows],
        horizon=None if horizon is None else number("horizon", horizon, strictly=True),
        option_columns=labels.names,
    )


def _on_complete_rows(
    text: str,
    treatment: str | None,
    formula: Formula,
    table: Table,
    labels: Labels,
    missing: str,
    rules: Rules,
) -> tuple[Encoder, np.ndarray, list[Note]]:
    columns, namespace = resolve(formula.factors, table)
    if not (outcomes := [name for name in usage(formula.outcome).values if name in columns]):
        raise FormulaError(f"The outcome {formula.outcome!r} uses no column of the data.")
    for name, value in namespace.items():
        if isinstance(value, (list, dict, np.ndarray)):
            # Predictions must not follow later changes to the caller's objects.
            namespace[name] = copy.copy(value)
    fillable = []
    if missing == "fill":
        baseline = Encoder(text, treatment, columns, namespace, rules).baseline_variables
        timed = {name for term in formula.random for code in term for name in usage(code).values}
        fillable = [name for name in baseline if columns[name].ndim == 1 and name not in timed]
    gaps = {
        name: missing_rows(v) for name, v in columns.items() if name not in fillable
    } | labels.gaps
    rows, notes = complete_rows(gaps, missing), loss_notes(gaps, outcomes)
    if labels.weights is not None and (weightless := labels.weights.to_numpy()[rows] == 0).any():
        notes.append(Note(f"{weightless.sum()} rows were left out because their weight is zero."))
        rows = rows[complete_rows({str(labels.weights.name): weightless}, "drop")]

    while True:
        kept = {name: take(values, rows) for name, values in columns.items()}
        if missing == "fill":
            subject = crossed([] if labels.groups is None else [labels.groups], rows)
            kept, filling = fill(formula, kept, fillable, subject)
            rules = replace(rules, filling=filling)
        encoder = Encoder(text, treatment, _categorise(formula, kept), namespace, rules)
        if not (gaps := undefined_factors(encoder.fitted, formula.factors)):
            break
        defined = complete_rows(gaps, missing)
        message = (
            f"{len(rows) - len(defined)} rows were dropped because {listing(gaps)} is not "
            "defined there (as in the log of a negative number, or a level that a mapping lacks)."
        )
        notes.append(doubt(DataWarning, message))
        rows = rows[defined]
    if rules.filling and rules.filling.counts:
        counts = ", ".join(f"{name} {count}" for name, count in rules.filling.counts.items())
        notes.append(
            Note(f"Gaps filled with a typical value and marked by an indicator: {counts}.")
        )
    return encoder, rows, notes


def _effects(encoder: Encoder, notes: list[Note]) -> tuple[Treatment | None, np.ndarray]:
    code, frame = encoder.formula.treatment, encoder.fitted
    if code:
        notes += checks.treatment_notes(code, build_matrix(encoder.infos["treatment"], frame))
    if effects := encoder.effects:
        encoder.rules = replace(encoder.rules, sources=effects.sources)
        notes += effects.notes
    effect = encoder.matrix("effect", frame)
    if not np.isfinite(effect).all():
        raise FormulaError(
            f"No effect of {code!r} is defined for some patients: a term has no value "
            "for them under another treatment than their own."
        )
    return effects, effect


def _categorise(formula: Formula, columns: dict[str, Column]) -> dict[str, Column]:
    """Fix the order of the levels of each text column that stands as a term."""
    for code in formula.factors:
        used = usage(code)
        if used.column is not None and is_text(columns[used.column]):
            check_values(used.column, code, columns[used.column], used.insisted)
            columns[used.column] = as_categories(columns[used.column])
    return columns


def _check_factors(encoder: Encoder) -> list[Note]:
    for code in encoder.formula.factors:
        if code == encoder.formula.outcome and levels_of(encoder.fitted.value(code)):
            # Its family decides whether labels will do.
            continue
        check_values(shown(code), code, unboxed(encoder.fitted.value(code)), usage(code).insisted)
    worded = {
        n: v
        for n, v in encoder.columns.items()
        if is_categorical(v) and n not in encoder.variables("outcome")
    }
    return [note for name, values in worded.items() for note in spelling_notes(name, values)]
