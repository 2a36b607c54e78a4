"""One set of complete rows, and the matrices of every part of the formula."""

import copy

import numpy as np

from .._notes import doubt, listing
from .._options import choice
from ..errors import DataError, DataWarning, FormulaError
from . import checks
from .columns import Column, Data, Table, is_text, missing_rows, take
from .design import Design
from .encoder import Encoder
from .factors import Frame, resolve
from .formula import Formula, parse, usage
from .levels import as_categories, check_values
from .subjects import crossed, read_label, read_labels, read_subjects

_PARTS = ("outcome", "shared", "varying", "membership", "treatment")


def build(
    text: str,
    data: Data,
    treatment: str | None = None,
    missing: str = "drop",
    groups: Column = None,
    time: Column = None,
    strata: Column = None,
) -> Design:
    choice("missing", missing, ("drop", "raise"))
    formula = parse(text, treatment)
    table = Table(data)
    columns, namespace = resolve(formula.factors, table)
    if not any(name in columns for name in usage(formula.outcome).values):
        raise FormulaError(f"The outcome {formula.outcome!r} uses no column of the data.")
    for name, value in namespace.items():
        if isinstance(value, (list, dict, np.ndarray)):
            # Predictions must not follow later changes to the caller's objects.
            namespace[name] = copy.copy(value)
    group_label, time_label = read_label("groups", groups, table), read_label("time", time, table)
    labels = {str(label.name): label for label in (group_label, time_label) if label is not None}
    strata_labels = read_labels("strata", strata, table)
    labels |= {str(label.name): label for label in strata_labels}
    rows = _complete_rows({n: missing_rows(v) for n, v in (columns | labels).items()}, missing)

    notes = []
    while True:
        kept = _categorise(formula, {name: take(values, rows) for name, values in columns.items()})
        encoder = Encoder(text, treatment, kept, namespace)
        names = {part: encoder.names(part) for part in _PARTS}
        checks.within_limits(names, len(rows))
        parts = {part: encoder.matrix(part, Frame(kept), len(rows)) for part in _PARTS}
        gaps = checks.undefined_terms(parts, names)
        if not gaps:
            break
        defined = _complete_rows(gaps, missing)
        message = (
            f"{len(rows) - len(defined)} rows were dropped because {listing(gaps)} is not "
            "defined there (as in the log of a negative number)."
        )
        notes.append(doubt(DataWarning, message))
        rows = rows[defined]

    outcome = checks.numeric_outcome(formula.outcome, parts["outcome"], names["outcome"])
    notes += checks.outcome_notes(formula.outcome, outcome)
    if formula.treatment:
        notes += checks.treatment_notes(formula.treatment, parts["treatment"])
    reference, contrasts = encoder.contrasts
    return Design(
        outcome=outcome,
        shared=parts["shared"],
        varying=parts["varying"],
        membership=parts["membership"],
        treatment=parts["treatment"],
        effect=encoder.matrix("effect", Frame(kept), len(rows)),
        outcome_name=usage(formula.outcome).column or formula.outcome,
        shared_names=names["shared"],
        varying_names=names["varying"],
        membership_names=names["membership"],
        treatment_name=formula.treatment and (usage(formula.treatment).column or formula.treatment),
        reference=reference,
        contrast_names=[contrast.name for contrast in contrasts] or ["Intercept"],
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


def _complete_rows(gaps: dict[str, np.ndarray], missing: str) -> np.ndarray:
    incomplete = np.any(list(gaps.values()), axis=0)
    counts = sorted(((int(gap.sum()), name) for name, gap in gaps.items()), reverse=True)
    worst = ", ".join(f"{name!r} ({count} rows)" for count, name in counts[:6] if count)
    if missing == "raise" and incomplete.any():
        raise DataError(f"Values are missing in {worst}. Fill them, or use missing='drop'.")
    if not len(incomplete):
        raise DataError("The data have no rows.")
    if incomplete.all():
        raise DataError(
            f"No rows are left once those with missing values are dropped. Missing most: {worst}."
        )
    return np.flatnonzero(~incomplete)


def _categorise(formula: Formula, columns: dict[str, Column]) -> dict[str, Column]:
    """Fix the order of the levels of each text column that stands as a term."""
    for code in sorted(formula.factors, key=lambda code: code != formula.treatment):
        used = usage(code)
        name = used.column
        if name is not None and is_text(columns[name]):
            check_values(name, code, columns[name], used.insisted)
            control_first = code == formula.treatment and used.plain_coding
            columns[name] = as_categories(columns[name], control_first)
    return columns
