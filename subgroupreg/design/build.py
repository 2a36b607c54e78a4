"""One set of complete rows, and the matrices of every part of the formula."""

import copy
from collections.abc import Hashable

import numpy as np
import pandas as pd
import patsy

from .._notes import Note, doubt, listing
from .._options import choice
from ..errors import DataWarning, FormulaError, OptionError
from . import checks
from .columns import Column, Data, Table, is_categorical, is_text, missing_rows, take
from .control import choose_control, find_level
from .design import Design
from .encoder import Encoder
from .expression import unboxed
from .factors import levels_of, resolve, undefined_factors
from .formula import Formula, parse, usage
from .levels import as_categories, check_values, spelling_notes
from .rows import complete_rows, loss_notes
from .subjects import crossed, read_label, read_labels, read_subjects
from .terms import build_matrix, least_columns

_PARTS = ("shared", "varying", "membership")
# Whole numbers in a row, up to this many, are arms once control= names one of them.
MOST_CODED_ARMS = 10


def build(
    text: str,
    data: Data,
    treatment: str | None = None,
    missing: str = "drop",
    groups: Column = None,
    time: Column = None,
    strata: Column = None,
    control: object = None,
    most_regressors: int = checks.MAX_UNSELECTED,
) -> Design:
    choice("missing", missing, ("drop", "raise"))
    formula = parse(text, treatment)
    table = Table(data)
    columns, namespace = resolve(formula.factors, table)
    if not (outcomes := [name for name in usage(formula.outcome).values if name in columns]):
        raise FormulaError(f"The outcome {formula.outcome!r} uses no column of the data.")
    for name, value in namespace.items():
        if isinstance(value, (list, dict, np.ndarray)):
            # Predictions must not follow later changes to the caller's objects.
            namespace[name] = copy.copy(value)
    group_label, time_label = read_label("groups", groups, table), read_label("time", time, table)
    strata_labels = read_labels("strata", strata, table)
    labels = {str(v.name): v for v in (group_label, time_label, *strata_labels) if v is not None}
    gaps = {name: missing_rows(values) for name, values in (columns | labels).items()}
    rows, notes = complete_rows(gaps, missing), loss_notes(gaps, outcomes)

    while True:
        kept = _categorise(formula, {name: take(values, rows) for name, values in columns.items()})
        encoder = Encoder(text, treatment, kept, namespace)
        if not (gaps := undefined_factors(encoder.fitted, formula.factors)):
            break
        defined = complete_rows(gaps, missing)
        message = (
            f"{len(rows) - len(defined)} rows were dropped because {listing(gaps)} is not "
            "defined there (as in the log of a negative number, or a level that a mapping lacks)."
        )
        notes.append(doubt(DataWarning, message))
        rows = rows[defined]
    notes += _check_factors(encoder)
    encoder = _with_control(encoder, control, notes)

    frame = encoder.fitted
    least = {part: least_columns(getattr(formula, part), frame) for part in _PARTS}
    checks.within_limits(least, len(rows), most_regressors)
    names = {part: encoder.names(part) for part in _PARTS}
    checks.within_limits({part: len(names[part]) for part in _PARTS}, len(rows), most_regressors)
    parts = {part: encoder.matrix(part, frame) for part in _PARTS}
    outcome = encoder.matrix("outcome", frame)
    checks.usable_sizes(outcome[:, None], [formula.outcome])
    for part in _PARTS:
        checks.usable_sizes(parts[part], names[part])
    notes += checks.outcome_notes(formula.outcome, outcome)
    if formula.treatment:
        notes += checks.treatment_notes(
            formula.treatment, build_matrix(encoder.infos["treatment"], frame)
        )
    if effects := encoder.effects:
        encoder.sources = effects.sources
        notes += effects.notes
    effect = encoder.matrix("effect", frame)
    if not np.isfinite(effect).all():
        raise FormulaError(
            f"No effect of {formula.treatment!r} is defined for some patients: a term has no value "
            "for them under another treatment than their own."
        )
    return Design(
        outcome=outcome,
        shared=parts["shared"],
        varying=parts["varying"],
        membership=parts["membership"],
        treatment=encoder.matrix("treatment", frame),
        effect=effect,
        outcome_name=_shown(formula.outcome),
        shared_names=names["shared"],
        varying_names=names["varying"],
        membership_names=names["membership"],
        treatment_name=(
            ", ".join(effects.sources) if effects.indicators else _shown(str(formula.treatment))
        )
        if effects
        else None,
        reference=effects.reference if effects else None,
        contrast_names=list(effects.arms) if effects else ["Intercept"],
        has_membership=formula.has_membership,
        index=table.index if len(rows) == len(table) else table.index[rows],
        rows=rows,
        rows_given=len(table),
        subjects=read_subjects(group_label, time_label, rows),
        notes=notes,
        encoder=encoder,
        strata=crossed(strata_labels, rows),
        option_columns={"strata": ", ".join(str(s.name) for s in strata_labels)}
        if strata_labels
        else {},
    )


def _shown(code: str) -> str:
    return usage(code).column or code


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
        check_values(_shown(code), code, unboxed(encoder.fitted.value(code)), usage(code).insisted)
    worded = {n: v for n, v in encoder.columns.items() if is_categorical(v)}
    return [note for name, values in worded.items() for note in spelling_notes(name, values)]


def _with_control(encoder: Encoder, control: object, notes: list[Note]) -> Encoder:
    """The encoder that codes the arms against the control."""
    if (code := encoder.formula.treatment) is None:
        if control is not None:
            raise OptionError("control= names an arm, but the varying part has no treatment.")
        return encoder
    value, name, columns = encoder.fitted.value(code), _shown(code), encoder.columns
    levels, source = levels_of(value), encoder.source
    if (
        control is not None
        and usage(code).column is None
        and source
        and not (np.asarray(unboxed(value), object) == control).any()
    ):
        # It names a value of the column, and not of the term that is made from it.
        known = np.asarray(columns[source], object)
        rows = known == find_level(control, pd.unique(known).tolist(), source)
        control = np.asarray(unboxed(value))[rows][0].tolist()
    if levels is None and (control is None or not (levels := _coded_arms(name, value, control))):
        return encoder
    taken, doubts = choose_control(name, value, levels, control)
    notes += doubts
    contrast = value.contrast if unboxed(value) is not value else None
    if not (
        contrast is None or contrast is patsy.Treatment or isinstance(contrast, patsy.Treatment)
    ):
        notes.append(
            Note(f"{code} is coded against the control, since only the other arms have subgroups.")
        )
    if usage(code).column and usage(code).plain_coding and is_categorical(columns[name]):
        # Other terms in the same column take the same reference.
        order = sorted(levels, key=lambda level: bool(level != taken))
        columns = columns | {name: columns[name].cat.reorder_categories(order)}
    return Encoder(encoder.text, encoder.treatment, columns, encoder.namespace, taken)


def _coded_arms(name: str, value: Column, control: object) -> list[Hashable]:
    """The arms of a numeric treatment with ``control=``; none if it stays a number."""
    levels = np.unique(value).tolist()
    codes = len(levels) <= MOST_CODED_ARMS and bool((np.diff(levels) == 1).all())
    is_zero = find_level(control, levels, name) == 0
    if is_zero and (levels[0] == 0 if len(levels) == 2 else not codes):
        return []
    if len(levels) > 2 and not codes:
        raise OptionError(
            f"{name!r} is a dose, for which zero means untreated. To compare its values with "
            f"control={control!r}, write C({name}); for a slope from there, I({name} - {control})."
        )
    return levels
