"""Keeping what was measured after randomisation out of an analysis."""

from dataclasses import dataclass

import numpy as np

from .._notes import ADVICE, Note, doubt, listing
from ..design.build import build
from ..design.columns.table import Data
from ..design.covariates.dot import Expanded
from ..design.design import Design
from ..design.guesses.guess import words
from ..errors import DataError, DataWarning
from ..families.censored import time_of
from ..methods.base.family import family_of
from ..screening import leaks
from .options import TrialOptions
from .trial_data import TrialData

DISGUISE = "gives the outcome away"
FOLLOWS = "follows the outcome"
AMONG = "stands among later columns"
MANY_LATER = 5
GIVES_ARM = "gives the arm away"
IMBALANCED = "differs between the arms"
MOVES = "moves the effect"
# The chances of an imbalance in prognosis below which the dot loses the columns that carry it
# (three standard errors), and below which the report warns.
LEAVE_OUT = 0.0027
WARN = 0.01
# Of two columns, one differs between the arms decisively more if its squared z is this much
# larger: a likelihood ratio of 20.
DECISIVE = 2 * np.log(20)
_BASELINE_NAMES = {
    "base", "baseline", "bl", "pre", "before", "entry", "start", "screening", "initial", "0",
}  # fmt: skip


@dataclass(frozen=True)
class Screened:
    trial_data: TrialData
    formula: Expanded
    notes: list[Note]


def screen(formula: Expanded, data: Data, options: TrialOptions) -> Screened:
    """The dot loses such columns. One that the user named is refused, or gets a warning."""

    def design_of(formula: Expanded) -> Design:
        return build(
            formula.text, data, searched=True, readings=formula.readings, **options.for_build()
        )

    design = design_of(formula)
    notes = []
    in_order = list(formula.found)
    if later := _later_columns(design, formula):
        if named := [name for name in later if name not in formula.found]:
            raise DataError(
                f"{listing(named, 100)} {later[named[0]]}, so it cannot have been measured before "
                "treatment, and adjusting for it would corrupt the effect. Take it out of the "
                "formula."
            )
        later |= _among_later(in_order, later)
        formula = formula.without(later)
        design = design_of(formula)
    trial_data = TrialData(design)

    odd = trial_data.imbalanced()
    # In a table that holds later columns, one that differs between the arms is another.
    lost = {n: GIVES_ARM if odd[n] else IMBALANCED for n in odd if odd[n] or later}
    lost = {name: reason for name, reason in lost.items() if name in formula.found}
    if AMONG in later.values():
        # These may show that the later columns begin earlier. A copy of the arm stands anywhere.
        lost |= _among_later(in_order, later | {n: IMBALANCED for n in lost if not odd[n]})
    while True:
        if lost:
            later |= lost
            formula = formula.without(lost)
            trial_data = TrialData(design_of(formula))
        pvalue, carriers = trial_data.prognostic_imbalance(LEAVE_OUT)
        if not (lost := dict.fromkeys((n for n in carriers if n in formula.found), MOVES)):
            break

    for reason in dict.fromkeys(later.values()):
        notes.append(_left_out_note([name for name in later if later[name] == reason], reason))
    if kept := [name for name in odd if name not in later]:
        text = (
            f"The arms differ far beyond chance in {listing(kept, 100)}: probably measured after "
            f"treatment, which would bias every estimate.{ADVICE}If so, remove it. If the arms "
            "were not randomised, keep it."
        )
        notes.append(doubt(DataWarning, text))
    if pvalue < WARN:
        text = (
            f"The adjusted and the unadjusted effect part beyond chance (p={pvalue:.1g}), through "
            f"{listing(trial_data.prognostic_imbalance(WARN)[1], 100)}. The unadjusted effect does "
            f"not depend on that.{ADVICE}If it was measured after treatment, leave it out."
        )
        notes.append(doubt(DataWarning, text))
    if formula.found and not kept:
        notes.append(Note("The candidates are taken to have been measured before treatment."))
    return Screened(trial_data, formula, notes)


def _among_later(found: list[str], later: dict[str, str]) -> dict[str, str]:
    """A table with many later columns has milder ones too, which only their place gives away."""
    if len(later) < MANY_LATER:
        return {}
    first = min(map(found.index, later))
    if ((len(found) - first) / len(found)) ** len(later) < WARN:
        return {name: AMONG for name in found[first:] if name not in later}
    if len(later) >= 2 * MANY_LATER:
        raise DataError(
            f"The table holds follow-up all through its columns: {listing(later, 1000)} give away "
            "or follow the outcome, and milder ones cannot be told from baseline columns. In "
            "place of the dot, list the columns that were measured before treatment."
        )
    return {}


def _left_out_note(names: list[str], reason: str) -> Note:
    text = f"Left out of the candidates, {listing(names, 1000)}: probably measured after treatment"
    text += f", since {'it' if len(names) == 1 else 'each'} {reason}."
    if reason in (IMBALANCED, MOVES, AMONG):
        text += f"{ADVICE}If it was measured before, name it beside the dot, as in '. + name'."
    elif reason != GIVES_ARM:
        text += f"{ADVICE}Check the other candidates too."
    return doubt(DataWarning, text)


def _later_columns(design: Design, formula: Expanded) -> dict[str, str]:
    """The covariates that the outcome itself shows to be later, each with the reason."""
    rows = slice(None, None, 1 + design.nobs // leaks.MOST_ROWS)
    names, columns = _as_columns(design, rows)
    outcome = design.outcome.reshape(design.nobs, -1)[rows]
    targets = list(outcome.T[:2])
    found = {}
    for j in range(len(names)):
        if any(leaks.gives(columns, j, target) for target in targets):
            found[j] = DISGUISE
    family = family_of(design)
    if family.is_censored:
        found = _later_times(columns, time_of(outcome), found) | found

    for target in targets:
        while together := leaks.giving_together(columns, _rest(names, found), target):
            blamed = _blame(together, names, columns, design.treatment[rows], formula)
            found |= dict.fromkeys(blamed, DISGUISE)
    if family.has_binary_events and not design.subjects:
        # Once a table is known to hold later columns, chance is the only other explanation.
        correlation = 0.0 if found else leaks.STRONGEST_BASELINE
        searched = design.encoder.variables("candidates")
        for j in _rest(names, found):
            if names[j] in searched and leaks.has_pure_level(columns, j, targets[-1], correlation):
                found[j] = FOLLOWS
    return {names[j]: found[j] for j in sorted(found)}


def _rest(names: list[str], found: dict[int, str]) -> list[int]:
    return [j for j in range(len(names)) if j not in found]


def _later_times(columns: leaks.Columns, time: np.ndarray, found: dict[int, str]) -> dict[int, str]:
    """The times of other events, and the flags that say who had those."""
    numbers = np.flatnonzero(~columns.unordered).tolist()
    parted = {j: leaks.follows_time(columns.values[:, j], time) for j in numbers}
    flags = [1.0 * flag for flag in parted.values() if flag is not None]
    later = [j for j in numbers if parted[j] is not None]
    for j in range(len(columns.unordered)):
        if j not in later and j not in found and any(leaks.gives(columns, j, f) for f in flags):
            later.append(j)
    return dict.fromkeys(later, FOLLOWS)


def _blame(
    together: list[int],
    names: list[str],
    columns: leaks.Columns,
    treatment: np.ndarray,
    formula: Expanded,
) -> list[int]:
    """Of columns that give the outcome together, those that are not its baseline.

    The user's word decides, then the balance between the arms, and then the name.
    """
    suspects = [j for j in together if names[j] in formula.found] or [
        j for j in together if formula.left_out.get(names[j]) != "adjusted for"
    ]
    suspects = suspects or together
    if len(suspects) == 2:
        first, second = (_imbalance(columns.values[:, j], treatment) for j in suspects)
        if abs(first - second) > DECISIVE:
            return [suspects[int(second > first)]]
    return [j for j in suspects if not _BASELINE_NAMES.intersection(words(names[j]))] or suspects


def _imbalance(values: np.ndarray, treatment: np.ndarray) -> float:
    """The largest squared z of a column's correlation with an arm."""
    known = ~np.isnan(values)
    correlations = np.corrcoef(values[known], treatment[known].T)[0, 1:]
    return float(known.sum() * np.max(correlations**2))


def _as_columns(design: Design, rows: slice) -> tuple[list[str], leaks.Columns]:
    """Every covariate of the formula, with its missing values missing again."""
    encoder = design.encoder
    found = {}
    unordered = []
    marks = encoder.rules.filling.marks if encoder.rules.filling else {}
    for name in encoder.baseline_variables:
        values = encoder.columns[name]
        if name in marks or values.ndim > 1 or values.dtype.kind not in "biufO":
            continue
        unordered.append(values.dtype.kind == "O")
        numbers = values.factorize()[0] if unordered[-1] else values
        found[name] = np.where(encoder.was_missing(name), np.nan, np.asarray(numbers, float))[rows]
    values = np.array(list(found.values())).reshape(len(found), len(design.outcome[rows])).T
    return list(found), leaks.Columns(
        np.where(np.isinf(values), np.nan, values), np.array(unordered, bool)
    )
