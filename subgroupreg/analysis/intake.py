"""From a formula, a table and the options to the trial's data, with what the user must be told."""

from dataclasses import dataclass, replace

from .._notes import ADVICE, Note, doubt
from .._options import flag, interval_level, number
from ..design.columns.table import Column, Data, Table, same_values
from ..design.covariates.dot import expand_dot
from ..design.units.subjects import read_label
from ..errors import DataError, DataWarning
from ..methods.mixture.units import cluster_notes
from .options import TrialOptions
from .screening.policy import Screened, screen
from .trial_data import MOST_CANDIDATES

MOST_ROWS = 200_000
LEAST_ALPHA = 0.001


@dataclass(frozen=True)
class Request:
    """What the user asked, and what was done to the table."""

    formula: str
    alpha: float
    higher_is_better: bool | None
    left_out: dict[str, str]
    notes: list[Note]
    # What the first screen must say, if the effect hangs on when a column was measured.
    caveat: str = ""

    @classmethod
    def checked(cls, formula: str, alpha: object, higher_is_better: object) -> "Request":
        better = None if higher_is_better is None else flag("higher_is_better", higher_is_better)
        return cls(formula, number("alpha", interval_level(alpha), LEAST_ALPHA), better, {}, [])

    def with_caveat(self, text: str) -> "Request":
        return replace(self, caveat=text, notes=[doubt(DataWarning, text), *self.notes])


def take_in(request: Request, data: Data, options: TrialOptions) -> tuple[Request, Screened]:
    """The request comes back with its notes."""
    table = Table(data)
    if len(table) > MOST_ROWS:
        raise DataError(f"{len(table)} rows are past the limit of {MOST_ROWS:,}.")
    patient = read_label("groups", options.groups, table)
    named = (_column_named(given, table) for given in options.design_columns)
    described = [name for name in named if name is not None]
    codes = None if patient is None else patient.factorize()[0]
    formula = expand_dot(request.formula, table, described, codes)
    if (count := formula.count) > MOST_CANDIDATES:
        raise DataError(f"{count} candidates are past the limit of {MOST_CANDIDATES}.")

    screened = screen(formula, data, options)
    design = screened.trial_data.design
    notes = [*screened.notes, *formula.notes]
    if screened.trial_data.has_wild_outcome:
        text = f"One value of {design.outcome_name!r} outweighs all the others."
        notes.append(doubt(DataWarning, f'{text}{ADVICE}Check it, or use family="t".'))
    notes += [note for note in cluster_notes(design) if note.warning] + design.notes
    # What the user should act on comes first.
    notes.sort(key=lambda note: note.warning is None)
    return replace(request, left_out=screened.formula.left_out, notes=notes), screened


def _column_named(given: Column, table: Table) -> str | None:
    """The column that an option is. A Series made from a column keeps its name, but is not it."""
    if isinstance(given, str):
        return given
    name = getattr(given, "name", None)
    if (
        isinstance(name, str)
        and name in table
        and same_values(table[name], table.adopt(name, given))
    ):
        return name
    return None
