"""A new trial's table, read by the first trial's rules and checked as the first was."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, doubt, listing
from ...design.columns.levels import as_text
from ...design.columns.table import Column, Table, missing_rows
from ...design.design import Design
from ...design.formula.factors import levels_of
from ...design.formula.parts import usage
from ...design.formula.survival import is_survival, written_parts
from ...design.guesses.guess import spelt
from ...design.guesses.missing import suspected_codes
from ...errors import DataError, DataWarning
from ...screening.columns import FEW_VALUES

# A column may be in other units if this share of its values lie outside the first trial's range,
# or if its standard deviation differs by this factor. Both are far past a change of population.
OUTSIDE_RANGE = 0.5
OTHER_SPREAD = 5.0


@dataclass(frozen=True)
class NewTable:
    # The formula's columns, with codes for missing blanked, and a known level for each new one.
    columns: dict[str, Column]
    # For each covariate with new levels, each row's number among those; -1 for a known level.
    new_levels: dict[str, np.ndarray]
    # The rows in which each column that is not filled is missing.
    absent: dict[str, np.ndarray]
    notes: list[Note]


def read_new_table(design: Design, table: Table) -> NewTable:
    encoder = design.encoder
    rules = encoder.rules
    marks = rules.filling.marks if rules.filling else {}
    columns = {name: table[name] for name in encoder.columns if name not in marks}
    patient = None
    if rules.patient is not None and rules.patient in table:
        columns[rules.patient] = table[rules.patient]
        patient = table[rules.patient].factorize()[0]
    read = rules.read(columns, patient)

    code = encoder.formula.outcome
    outcomes = encoder.variables("outcome")
    times = usage(written_parts(code)[0]).values if is_survival(code) else ()
    levelled = levelled_columns(design)
    notes: list[Note] = []
    new_levels = {}
    for name in outcomes + encoder.baseline_variables:
        if name in marks or read[name].ndim > 1:
            continue
        old = encoder.columns[name][~encoder.was_missing(name)]
        if name not in times:
            is_code = _codes_for_missing(design, name, old, read[name], notes)
            if is_code.any():
                columns[name] = columns[name].mask(is_code)
                read[name] = read[name].mask(is_code)
        if name in outcomes and name not in times and is_survival(code):
            _check_statuses(name, old, read[name].dropna(), notes)
        elif name in levelled and name not in outcomes:
            if (number := number_new_levels(name, old, read[name], notes)).max() >= 0:
                new_levels[name] = number
                columns[name] = columns[name].astype(object).mask(number >= 0, old.mode().iloc[0])
        else:
            _check_units(name, old, read[name].dropna(), notes)
    spared = {*(rules.filling.typical if rules.filling else ()), *usage(code).minds_gaps}
    absent = {name: missing_rows(values) for name, values in read.items() if name not in spared}
    return NewTable(columns, new_levels, absent, notes)


def levelled_columns(design: Design) -> set[str | None]:
    """Those that the formula reads as factors."""
    encoder = design.encoder
    return {
        usage(each).column
        for each in encoder.formula.factors
        if levels_of(encoder.fitted.value(each))
    }


def _codes_for_missing(
    design: Design, name: str, old: pd.Series, new: pd.Series, notes: list[Note]
) -> np.ndarray:
    """The rows to blank. A value that was real in the first trial is real here."""
    rules = design.encoder.rules
    is_outcome = name in design.encoder.variables("outcome")
    codes = [code for code in suspected_codes(new, is_outcome) if not (old == code).any()]
    is_code = new.isin(codes).to_numpy()
    # The user may have said which codes a column has, and a covariate that is not filled stays.
    is_applied = name not in rules.readings and (is_outcome or rules.filling is not None)
    if codes:
        done = "were taken as missing" if is_applied else "were kept, but look like missing ones"
        text = (
            f"The {is_code.sum()} values {', '.join(map(spelt, codes))} in the new trial's "
            f"{name!r} {done}.{ADVICE}Blank them or, if they are real, analyse the first trial "
            f"with missing_codes={{{name!r}: []}}."
        )
        notes.append(doubt(DataWarning, text))
    return is_code & is_applied


def _check_statuses(name: str, old: pd.Series, new: pd.Series, notes: list[Note]) -> None:
    before = old.dropna().unique().tolist()
    after = new.unique().tolist()
    unseen = [value for value in after if value not in before]
    if not unseen or len(before) > FEW_VALUES:
        return
    text = f"The first trial coded {name!r} as {listing(before)}, but the new one"
    if any(value not in after for value in before):
        raise DataError(f"{text} as {listing(after)}. Code it alike.")
    text += f" also has {listing(unseen)}.{ADVICE}Check that the formula reads those rightly."
    notes.append(doubt(DataWarning, text))


def number_new_levels(name: str, old: pd.Series, new: pd.Series, notes: list[Note]) -> np.ndarray:
    """Each row's number among the levels that the first trial lacked; -1 for a known level."""
    known = old.unique().tolist()
    texts = {as_text(level) for level in known if isinstance(level, (str, bytes))}
    unseen = [v for v in new.dropna().unique().tolist() if not (v in known or as_text(v) in texts)]
    if not unseen:
        return np.full(len(new), -1)

    def bare(level: object) -> str:
        return "".join(as_text(level).split()).casefold()

    if misspelt := [level for level in unseen if bare(level) in set(map(bare, known))]:
        raise DataError(
            f"{name!r} has {listing(misspelt)}, which the first trial wrote otherwise: it had "
            f"{listing(known, 12)}. Give each level one spelling."
        )
    text = (
        f"{name!r} has levels that the first trial lacked: {listing(unseen)}. Their patients' "
        f"predictions are averaged over its levels, {listing(known)}.{ADVICE}If they are those "
        "levels under other names, code them alike."
    )
    notes.append(doubt(DataWarning, text))
    return pd.Index(unseen, dtype=object).get_indexer(np.asarray(new, object))


def _check_units(name: str, old: pd.Series, new: pd.Series, notes: list[Note]) -> None:
    if old.dtype.kind not in "iuf" or new.dtype.kind not in "iuf" or not len(new):
        return
    is_outside = 1 - new.between(old.min(), old.max()).mean() > OUTSIDE_RANGE
    narrow, wide = sorted([old.std(), new.std()])
    is_measured = min(old.nunique(), new.nunique()) > FEW_VALUES
    if is_outside or (is_measured and wide > OTHER_SPREAD * narrow):
        text = (
            f"{name!r} has a mean of {new.mean():.3g} (SD {new.std():.2g}) in the new trial, and "
            f"had {old.mean():.3g} (SD {old.std():.2g}) in the first, so the predictions may not "
            f"apply.{ADVICE}Give it in the first trial's units and codes."
        )
        notes.append(doubt(DataWarning, text))
