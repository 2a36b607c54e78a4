"""The formula of ``distal``, read as arrays over the subjects of a fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._notes import Note, listing
from ...._options import choice
from ....design import checks
from ....design.build import build
from ....design.columns.table import Data, Table
from ....design.design import Design
from ....design.formula.parts import parse, usage
from ....design.formula.survival import is_survival
from ....errors import DataError, FormulaError, OptionError
from .subjects import by_subject

_SHAPE = "Write it as 'variable ~ covariates', or 'variable ~ 1' for none."


@dataclass(frozen=True)
class OutsideVariable:
    name: str
    # The places, among the fit's subjects, of those who have it and its covariates.
    seen: np.ndarray
    values: np.ndarray
    covariates: np.ndarray
    # The level that counts as an event; None unless it is binary.
    event: object
    notes: list[Note]


def _with_levels(formula: str) -> str:
    """As a formula of ``fit``, in which each class has a level."""
    text = f"{formula} | 1"
    try:
        is_readable = isinstance(formula, str) and not parse(text).has_membership
    except FormulaError as error:
        if "right parts" not in str(error):
            raise FormulaError(str(error).replace(text, formula)) from None
        is_readable = False
    if not is_readable:
        raise FormulaError(f"distal cannot read {formula!r}. {_SHAPE}")
    return text


def _built(
    text: str, column: str | None, subjects: pd.DataFrame, family: str | None, event: object
) -> Design:
    """By default two values are an event, and any other numbers have a mean."""
    has_many = column is not None and subjects[column].nunique() > 2
    if has_many and subjects[column].dtype.kind not in "biuf":
        raise DataError(
            f"distal takes a continuous or binary variable, but {column!r} holds "
            f"{listing(subjects[column].dropna().unique())}. For the share of one level, write "
            f"I({column} == level)."
        )
    if has_many and usage(parse(text).outcome).insisted:
        raise DataError(
            f"distal takes a continuous or binary variable, and not the levels of {column!r}. For "
            f"the share of one, write I({column} == level)."
        )
    if family == "binomial" or (family is None and not has_many):
        found = build(text, subjects, family=family or "auto", event=event)
        if found.family == "binomial":
            return found
    return build(text, subjects, family="gaussian", event=event)


def read_variable(
    design: Design, formula: str, data: Data, family: str | None, event: object
) -> OutsideVariable:
    choice("family", family, (None, "gaussian", "binomial"))
    text = _with_levels(formula)
    parsed = parse(text)
    table = Table(data)
    if is_survival(parsed.outcome):
        raise OptionError(
            f"distal takes a continuous or binary variable, and not {parsed.outcome}."
        )
    used = dict.fromkeys(name for code in parsed.factors for name in usage(code).values)
    if own := [name for name in design.encoder.variables("outcome") if name in used]:
        raise FormulaError(
            f"The {design.nouns} were found from {listing(own)}, so they differ in it by "
            "construction, and distal cannot use it."
        )
    for name in usage(parsed.outcome).values[:1] + tuple(usage(c).column for c in parsed.factors):
        if name is not None and name not in table:
            raise table.unknown(name)
    subjects = by_subject(design, table, [name for name in used if name in table])

    found = _built(text, usage(parsed.outcome).column, subjects, family, event)
    columns = np.column_stack([found.varying, found.shared])
    checks.full_rank(columns, ["Intercept", *found.shared_names], "formula")
    checks.has_error(columns, found.outcome, found.outcome_name)
    levels = found.encoder.rules.levels
    return OutsideVariable(
        found.outcome_name,
        found.rows,
        found.outcome,
        found.shared,
        levels[1] if levels else None,
        found.notes,
    )
