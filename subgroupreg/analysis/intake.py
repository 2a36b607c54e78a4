"""From a formula, a table and the options to the trial's data, with what the user must be told."""

from dataclasses import dataclass, field, replace

from .._notes import ADVICE, Note, doubt
from .._options import flag, interval_level, number
from ..design.columns.table import Column, Data, Table, same_values
from ..design.covariates.dot import expand_dot
from ..design.units.subjects import read_label
from ..errors import DataError, DataWarning
from ..families.base import Family
from ..methods.mixture.units import cluster_notes
from ..trial.arm_outcomes import leaving_pvalue
from .options import TrialOptions
from .plan import AnalysisPlan
from .risk_score import RiskScore
from .screening.policy import Screened, screen
from .trial_data import MOST_CANDIDATES, TrialData, Weighting

MOST_ROWS = 200_000
LEAST_ALPHA = 0.001
# Below this p-value, the patients who left had other outcomes than those who stayed.
SELECTIVE_DROPOUT = 0.01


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
    plan: AnalysisPlan = field(default_factory=AnalysisPlan)
    weighting: Weighting = field(default_factory=Weighting)
    risk: RiskScore | None = None

    @classmethod
    def checked(
        cls, formula: str, alpha: object, higher_is_better: object, plan: AnalysisPlan
    ) -> "Request":
        better = None if higher_is_better is None else flag("higher_is_better", higher_is_better)
        level = number("alpha", interval_level(alpha), LEAST_ALPHA)
        return cls(formula, level, better, {}, [], plan=plan)

    def is_higher_better(self, family: Family) -> bool | None:
        """On the outcome's scale. A longer survival is better, and so is a lower incidence."""
        if self.higher_is_better is None and family.is_censored:
            return family.direction < 0
        return self.higher_is_better

    def side_of_benefit(self, family: Family) -> int:
        """The sign of an effect that favours the treatment; 0 if nobody said."""
        if (better := self.is_higher_better(family)) is None:
            return 0
        return (1 if better else -1) * (family.direction if self.plan.is_ratio(family) else 1)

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

    screened = screen(formula, data, options, request.plan)
    design = screened.trial_data.design
    notes = [*screened.notes, *formula.notes]
    if screened.trial_data.has_wild_outcome:
        text = f"One value of {design.outcome_name!r} outweighs all the others."
        notes.append(doubt(DataWarning, f'{text}{ADVICE}Check it, or use family="t".'))
    notes += [note for note in cluster_notes(design) if note.warning] + design.notes
    notes += _event_notes(screened.trial_data) + _dropout_notes(screened.trial_data)
    # What the user should act on comes first.
    notes.sort(key=lambda note: note.warning is None)
    left_out = screened.formula.left_out
    weighting = screened.trial_data.weighting
    return replace(request, left_out=left_out, notes=notes, weighting=weighting), screened


def _event_notes(trial_data: TrialData) -> list[Note]:
    trial = trial_data.trial
    if not trial.family.per_exposure or trial.offset.any() or trial.outcome.max() > 1:
        return []
    text = (
        f"{trial_data.design.outcome_name!r} is 0 or 1 but was taken as a count, which makes the "
        f"limits too wide.{ADVICE}For a risk ratio, leave family= out and give subgroup_table "
        'measure="RR".'
    )
    return [doubt(DataWarning, text)]


def _dropout_notes(trial_data: TrialData) -> list[Note]:
    """Only a continuous outcome has a mixed model, which allows for earlier outcomes."""
    trial = trial_data.trial
    if trial.family.has_identity_link or not trial.has_unequal_visits:
        return []
    text = (
        "Some patients have fewer visits than others. For this kind of outcome the estimates "
        "assume that leaving is unrelated to a patient's earlier outcomes"
    )
    if leaving_pvalue(trial) >= SELECTIVE_DROPOUT:
        return [Note(f"{text}.")]
    text += (
        f", but here it is related, which may bias them.{ADVICE}Analyse one visit, with the "
        "plan's rule for missing outcomes, or a continuous score with visit=."
    )
    return [doubt(DataWarning, text)]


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
