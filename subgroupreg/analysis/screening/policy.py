"""What leaves the dot, what is refused, and what only the user can settle."""

from dataclasses import dataclass

from ..._notes import ADVICE, Note, doubt, listing
from ...design.build import build
from ...design.columns.table import Data, Table
from ...design.covariates.dot import Expanded
from ...design.design import Design
from ...errors import DataError, DataWarning
from ...trial.assignment import is_confounded
from ..observational.unadjusted import gap_notes, left_out_notes
from ..observational.weighing import weighed
from ..options import TrialOptions
from ..plan import AnalysisPlan
from ..trial_data import TrialData
from .dropout import Dropout
from .evidence import DISGUISE, FOLLOWS, GIVES_ARM, TOGETHER, ColumnEvidence
from .randomised import Randomised

NOT_RANDOMISED = "If the arms were not randomised, give randomized=False."
_LEFT_OUT = {
    DISGUISE: "probably measured after treatment, since {it} gives the outcome away.",
    FOLLOWS: "probably measured after treatment, since {it} follows the outcome.",
    TOGETHER: "together they give the outcome away, so one at least was measured after treatment."
    f"{ADVICE}Name any that was measured before beside the dot, as in '. + name'.",
    GIVES_ARM: "{it} gives the arm away, so the arms cannot be compared within it.",
}


@dataclass(frozen=True)
class Screened:
    trial_data: TrialData
    formula: Expanded
    notes: list[Note]
    # The candidates that may be confounders or later columns; and the named that are later ones.
    undecided: list[str]
    named_later: list[str]
    # Whether the dot took in columns that the outcome shows to be later.
    has_follow_up: bool


def design_of(formula: Expanded, data: Data, options: TrialOptions) -> Design:
    return build(
        formula.text, data, searched=True, readings=formula.readings, **options.for_build()
    )


def trial_data_of(
    formula: Expanded, data: Data, options: TrialOptions, plan: AnalysisPlan
) -> TrialData:
    """With the plan's weights, and without any screening."""
    design = design_of(formula, data, options)
    trial_data = TrialData(design)
    if plan.dropout == "weight":
        trial_data = Dropout(trial_data, Randomised(design, Table(data), options)).made_up_for()
    return weighed(trial_data, plan)


def screen(formula: Expanded, data: Data, options: TrialOptions, plan: AnalysisPlan) -> Screened:
    """The dot loses a column only on the evidence of its values. A named one stays."""
    design = design_of(formula, data, options)
    randomised = Randomised(design, Table(data), options)
    evidence = ColumnEvidence(design, formula, randomised)
    later = evidence.later_columns()
    named_later = [name for name in later if name not in formula.found]
    _refuse_the_outcome([name for name in named_later if later[name] != FOLLOWS])
    lost = dict.fromkeys(evidence.copies_of_arms(), GIVES_ARM) | later
    if lost := {name: reason for name, reason in lost.items() if name in formula.found}:
        formula = formula.without(lost)
        design = design_of(formula, data, options)
    trial_data = TrialData(design)
    imbalanced = randomised.imbalanced(trial_data, randomised.rows) if plan.randomized else []
    undecided = [name for name in imbalanced if name not in named_later]

    notes = _later_notes(lost)
    dropout = Dropout(trial_data, randomised)
    if plan.randomized and not imbalanced:
        notes += _balance_notes(trial_data, randomised, dropout, plan)
    if plan.dropout == "weight":
        trial_data = dropout.made_up_for()
    notes += dropout.notes(plan)
    trial_data = weighed(trial_data, plan)
    if not plan.randomized:
        notes += gap_notes(trial_data) + left_out_notes(formula, trial_data)
    has_follow_up = any(reason != GIVES_ARM for reason in lost.values())
    if formula.found and has_follow_up:
        text = (
            "The table holds follow-up, and a milder later column cannot be told from a baseline "
            f"one.{ADVICE}In place of the dot, list the columns that were measured before "
            f"treatment. It now stands for {listing(formula.found, len(formula.found))}."
        )
        notes.append(doubt(DataWarning, text))
    elif formula.found and not undecided:
        notes.append(Note("The candidates are taken to have been measured before treatment."))
    return Screened(trial_data, formula, notes, undecided, named_later, has_follow_up)


def _refuse_the_outcome(names: list[str]) -> None:
    if names:
        raise DataError(
            f"{listing(names, len(names))} gives the outcome away, up to rounding, alone or with "
            "another column. Adjusting for the outcome itself leaves no effect to estimate. "
            "Take it out of the formula."
        )


def _balance_notes(
    trial_data: TrialData, randomised: Randomised, dropout: Dropout, plan: AnalysisPlan
) -> list[Note]:
    """For a trial in which no one candidate is in doubt."""
    design = trial_data.design
    if design.nobs < len(randomised.rows) and (
        names := randomised.imbalanced(trial_data, design.rows)
    ):
        is_mended = plan.dropout == "weight" and dropout.count
        return [] if is_mended else [_parted_note(names)]
    if not is_confounded(trial_data.trial, trial_data.covariates.assigned.assignment):
        return []
    text = "The arms differ in their covariates far beyond chance, but were analysed as randomised."
    return [doubt(DataWarning, f"{text}{ADVICE}{NOT_RANDOMISED}")]


def _parted_note(names: list[str]) -> Note:
    text = (
        f"The arms were alike in {listing(names)} when randomised, but differ among the patients "
        f"analysed, which biases any estimate that is not adjusted for that.{ADVICE}Put it in the "
        "formula's first part."
    )
    return Note(text)


def _later_notes(lost: dict[str, str]) -> list[Note]:
    notes = []
    for reason, text in _LEFT_OUT.items():
        if names := [name for name in lost if lost[name] == reason]:
            text = text.format(it="it" if len(names) == 1 else "each")
            text = f"Left out of the candidates, {listing(names, len(names))}: {text}"
            notes.append(doubt(DataWarning, text))
    return notes
