"""One set of complete rows, and the matrices of every part of the formula."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._codes import is_constant
from .._notes import Note
from .._options import choice, number
from ..errors import DataError, FormulaError, OptionError
from . import checks
from .arms import with_control
from .columns.levels import check_values, spelling_notes
from .columns.readings import Reading
from .columns.table import Column, Data, Table, is_categorical
from .columns.variable_labels import read_variable_labels
from .design import Design
from .encoder import Encoder, Rules
from .formula.expression import unboxed
from .formula.factors import levels_of
from .formula.parts import TreatmentName, parse, shown, usage
from .formula.terms import build_matrix, least_columns
from .guesses.guess import Guess, warnings_of
from .guesses.scale import default_family, dose_or_codes, log_offset
from .intake import take_in
from .outcome.coding import outcome_notes, settle_outcome
from .treatment.effect import Treatment
from .units.labels import Labels
from .units.repeats import repeated_id_notes, repeated_notes
from .units.stacked import stacked_notes
from .units.strata import as_labels
from .units.subjects import crossed, read_subjects

_PARTS = ("shared", "varying", "membership", "random")


def build(
    text: str,
    data: Data,
    treatment: TreatmentName = None,
    missing: str = "drop",
    control: object = None,
    family: str | None = None,
    re_formula: str | None = None,
    horizon: float | None = None,
    event: object = None,
    missing_codes: object = None,
    variable_labels: object = None,
    most_regressors: int = checks.MAX_UNSELECTED,
    most_members: int = checks.MAX_COLUMNS["membership"],
    outside: Mapping[str, object] | None = None,
    searched: bool = False,
    readings: Mapping[str, Reading] | None = None,
    **described: Column,
) -> Design:
    """``described`` are the options that ``Labels`` reads; the last two before are ``Rules``.

    ``outside`` has the other names that the formula may use; by default the caller's.
    """
    choice("missing", missing, ("drop", "raise", "fill"))
    if treatment is False and searched:
        raise OptionError(
            "analyze and subgroup_table compare arms, so they cannot honour treatment=False. "
            "For classes without a treatment, use fit."
        )
    formula = parse(text, treatment, random=re_formula)
    table = Table(data)
    labels = Labels.read(table, described, carry=missing == "fill")
    rules = Rules(random=re_formula, searched=searched, readings=dict(readings or {}))
    start = Encoder(text, treatment, {}, {}, rules)
    intake = take_in(start, formula, table, labels, missing, missing_codes, outside)
    encoder = intake.encoder
    rows = intake.rows
    notes = intake.notes
    if re_formula == "1" and missing == "fill" and labels.has_one_row_each(rows):
        # The patients' column has done its work, which was to join their rows.
        labels = replace(labels, groups=None)
        rules = replace(encoder.rules, random=None)
        encoder = Encoder(text, treatment, encoder.columns, encoder.namespace, rules)
    notes += _check_factors(encoder)
    value = encoder.fitted.value(formula.outcome)
    name = shown(formula.outcome)
    offset = None if labels.offset is None else labels.offset.to_numpy()[rows]
    kind = settle_outcome(family or "gaussian", formula.outcome, value, event, offset is not None)
    if kind.family != "gaussian":
        rules = replace(encoder.rules, family=kind.family, levels=kind.levels)
        encoder = Encoder(text, treatment, encoder.columns, encoder.namespace, rules)
    encoder = with_control(encoder, control, notes)

    frame = encoder.fitted
    least = {part: least_columns(getattr(encoder.coded, part), frame) for part in _PARTS}
    checks.within_limits(least, len(rows), most_regressors, most_members)
    names = {part: encoder.names(part) for part in _PARTS}
    widths = {part: len(names[part]) for part in _PARTS}
    checks.within_limits(widths, len(rows), most_regressors, most_members)
    parts = {part: encoder.matrix(part, frame) for part in _PARTS}
    outcome = encoder.matrix("outcome", frame)
    checks.usable_sizes(outcome.reshape(len(rows), -1)[:, :1], [formula.outcome])
    for part in _PARTS:
        checks.usable_sizes(parts[part], names[part])
    notes += outcome_notes(name, outcome, kind.family)
    effects, effect = _effects(encoder, notes)
    if horizon is not None and kind.family != "survival":
        raise OptionError(
            "horizon= ends a restricted mean survival, so it needs Surv(time, event)."
        )
    subjects = read_subjects(labels.groups, labels.time, rows)
    arms = encoder.matrix("treatment", frame)
    clusters = crossed([] if labels.cluster is None else [labels.cluster], rows)
    strata = crossed(labels.strata, rows)
    # Clusters may be patients with their visits, unless they hold several arms.
    patient = clusters if clusters is not None and is_constant(clusters, arms) else None
    repeats: list[Note] = []
    if subjects is not None:
        patient = subjects.codes
    elif clusters is None and treatment is False:
        patient, repeats = repeated_id_notes(table, rows, encoder.columns)
    elif clusters is None:
        patient, repeats = repeated_notes(table, rows, arms, encoder.columns)
    measured = outcome.reshape(len(rows), -1)[:, 0]
    # The advice for repeated rows would be wrong for stacked ones.
    notes += stacked_notes(table, rows, measured, patient, encoder.columns) or repeats

    guesses = intake.guesses + kind.guesses + _dose_guesses(encoder, arms)
    if family is None and kind.family == "gaussian":
        guesses += default_family(name, outcome, offset is not None)
    if offset is not None and kind.family in ("poisson", "negbin"):
        guesses.append(log_offset(labels.names["offset"], offset, outcome))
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
        notes=notes + warnings_of(guesses),
        encoder=encoder,
        strata=strata,
        studies=_studies(labels, rows),
        clusters=clusters,
        weights=labels.scaled_weights(rows, subjects),
        offset=offset,
        horizon=None if horizon is None else number("horizon", horizon, strictly=True),
        option_columns=labels.names,
        guesses=guesses,
        variable_labels=read_variable_labels(variable_labels, data, table),
        stratum_labels=None if strata is None else _stratum_labels(labels, rows, strata),
    )


def _studies(labels: Labels, rows: np.ndarray) -> np.ndarray | None:
    if labels.study is None:
        return None
    studies = crossed([labels.study], rows)
    if studies is None or not studies.any():
        raise DataError(f"{labels.study.name!r} has one study in the rows used; leave study= out.")
    return studies


def _stratum_labels(labels: Labels, rows: np.ndarray, strata: np.ndarray) -> pd.DataFrame:
    first = rows[np.unique(strata, return_index=True)[1]]
    names = [str(label.name) for label in labels.strata]
    # Arrays without names are all called "strata".
    names = [name + "'" * names[:j].count(name) for j, name in enumerate(names)]
    return as_labels({n: label.iloc[first] for n, label in zip(names, labels.strata, strict=True)})


def _dose_guesses(encoder: Encoder, arms: np.ndarray) -> list[Guess]:
    code = encoder.formula.treatment
    if code is None or usage(code).column is None or levels_of(encoder.fitted.value(code)):
        return []
    return dose_or_codes(code, arms) if arms.shape[1] == 1 else []


def _effects(encoder: Encoder, notes: list[Note]) -> tuple[Treatment | None, np.ndarray]:
    code = encoder.formula.treatment
    frame = encoder.fitted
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
