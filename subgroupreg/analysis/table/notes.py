"""What a reader must be told about a table's own estimates."""

from ..._notes import ADVICE, Note, doubt, listing
from ...design.covariates.filling import filling_note
from ...design.design import Design
from ...errors import DataWarning
from ...regression import hazards
from ...regression.covariance import Errors
from ...regression.plain import PlainModel
from ...trial.arm_outcomes import has_finite_ratio
from ..levels import is_continuous, known_values
from ..pipeline import Groundwork
from ..screening.policy import NOT_RANDOMISED, Screened
from ..text.wording import pvalue_text
from .models import RowModel


def with_plain_filling(notes: list[Note], design: Design) -> list[Note]:
    """A plain estimate rests on a filled value only where it is adjusted for that column."""
    if (filling := design.encoder.rules.filling) is None:
        return notes
    adjusted = design.encoder.variables("shared")
    counts = {name: count for name, count in filling.counts.items() if name in adjusted}
    of_all = filling_note(filling.counts)
    return [filling_note(counts) if n == of_all else n for n in notes if counts or n != of_all]


def median_notes(ground: Groundwork) -> list[Note]:
    halved = []
    for name in ground.trial_data.names:
        source, values, known = known_values(ground.trial_data, name)
        if name not in ground.cuts and is_continuous(source, values[known]):
            halved.append(name)
    were = "were each" if len(halved) > 1 else "was"
    text = f"{listing(halved, 200)} {were} cut at its median."
    return [Note(f"{text}{ADVICE}Give the protocol's thresholds as cuts=.")] if halved else []


def dispersion_notes(plain: PlainModel) -> list[Note]:
    if not plain.is_overdispersed:
        return []
    text = "The counts vary more than the model allows, so "
    if plain.errors is Errors.CLUSTERS:
        return [Note(text + "the subgroups' own estimates have sandwich errors.")]
    text += f'the intervals are too short, and the p-values too small.{ADVICE}Use family="negbin".'
    return [doubt(DataWarning, text)]


def timing_notes(screened: Screened) -> list[Note]:
    """In place of the caveat, which takes the model of the effect."""
    if not (names := [*screened.undecided, *screened.named_later]):
        return []
    text = (
        f"{listing(names)} differs between the arms beyond chance, or follows the outcome. If it "
        "was measured after treatment began, its rows do not compare like with like."
        f"{ADVICE}Leave out a later column, and put a confounder in the formula's first part."
    )
    if screened.undecided:
        text += f" {NOT_RANDOMISED}"
    return [doubt(DataWarning, text)]


def hazards_notes(model: RowModel) -> list[Note]:
    """In place of the ratios by period, which take the model of the effect."""
    trial = model.trial
    if not (trial.family.is_censored and model.plan.is_ratio(trial.family)):
        return []
    if not has_finite_ratio(trial, model.plain.regression.everyone).all():
        return []
    pvalue = hazards.proportional_hazards_pvalue(trial, model.plain.common.linear)
    text = (
        f"The hazards are not proportional (p={pvalue_text(pvalue)}), so each ratio is an average "
        "over the follow-up."
    )
    if "RMST" in trial.family.planned_measures:
        text += f'{ADVICE}measure="RMST" does not assume that they are.'
    return [Note(text)] if pvalue < hazards.LEVEL else []
