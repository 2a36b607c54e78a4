"""From an entry to the tables that it asks for, with every check that needs no fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._notes import ADVICE, Note, doubt, listing
from ..design.formula.parts import as_code, parse, shown
from ..design.formula.survival import is_survival
from ..errors import DataError, DataWarning
from .checks import check_columns, check_options, covariates_of
from .plan.entries import PlanEntry
from .plan.formula import EntryFormula, entry_formula
from .plan.keys import ADVERSE_EVENTS
from .plan.slips import Slips
from .plan.table_call import TableCall
from .plan.terms import compared_texts
from .records import EntryHead
from .rows import adverse_events
from .rows.cohort import Cohort, find_sources, gather, read_arms
from .rows.endpoint import after_baseline, check_one_row_each, check_visit, endpoint_rows
from .rows.filters import described
from .rows.joined import Joined, patients_columns
from .rows.sources import SourceFiles

MOST_TABLES = 2000


@dataclass(frozen=True)
class Task:
    name: str
    term: str
    measure: str
    call: TableCall
    # An entry's tables share it. An adverse event adds its own outcome.
    frame: pd.DataFrame
    outcome: dict[str, np.ndarray]


@dataclass(frozen=True)
class PreparedEntry:
    head: EntryHead
    joined: Joined
    # For each patient of the population.
    arm: pd.Series
    has_record: np.ndarray
    tasks: list[Task]


def prepare(entry: PlanEntry, files: SourceFiles, slips: Slips) -> PreparedEntry | None:
    """None after a slip."""
    before = len(slips)
    settings = entry.settings
    notes: list[Note] = []
    subjects, file = find_sources(entry, files, slips)
    sources = [each for each in (subjects, file) if each is not None]
    formula = entry_formula(entry, lambda name: any(name in each for each in sources), slips)
    check_options(entry, formula, slips)
    check_columns(entry, formula, subjects, file, slips)
    if (cohort := gather(entry, subjects, file, slips, notes)) is None:
        return None
    arm_name = settings.get("arm", "")
    if arm_name in cohort.subjects or arm_name in cohort.file:
        with slips.at(entry.place):
            values = cohort.by_subject(arm_name).iloc[cohort.patients].reset_index(drop=True)
            arm, arms = read_arms(arm_name, values, settings.get("control"), notes)
    visit = settings.get("visit")
    if entry.kind != ADVERSE_EVENTS and (visit is None or visit in cohort.file):
        with slips.at(entry.place):
            check_one_row_each(cohort, visit, "groups" in settings)
        if visit is not None:
            cohort = after_baseline(cohort, formula, visit, notes)
            with slips.at(entry.place):
                check_visit(cohort, visit, settings.get("at"))
    if len(slips) == before and entry.is_complete:
        with slips.at(entry.place):
            return _Preparation(entry, cohort, formula, arm.rename(arm_name), arms, notes).done()
    return None


@dataclass
class _Preparation:
    entry: PlanEntry
    cohort: Cohort
    formula: EntryFormula
    arm: pd.Series
    arms: list[str]
    notes: list[Note]

    def done(self) -> PreparedEntry:
        cohort = self.cohort
        settings = self.entry.settings
        is_adverse = self.entry.kind == ADVERSE_EVENTS
        covariates = covariates_of(self.entry, self.formula)
        for name in covariates:
            self.notes += cohort.disagreement(name)
        self.notes += cohort.reading_notes([*covariates, *self.formula.outcome_columns])
        for code in parse(self.formula.text()).factors:
            self.notes += cohort.unmatched(compared_texts(code))
        joined, tasks = (
            self._adverse_events(covariates) if is_adverse else self._endpoint(covariates)
        )
        where = described(settings["where"])
        orders = {name: cohort.order_of(name) for name in self.formula.subgroup_columns}
        head = EntryHead(
            name=self._name,
            is_adverse=is_adverse,
            population=self._population,
            source=cohort.file.name + (f", where {where}" if where else "") + self._arms_source,
            model=settings.get("model", ""),
            imputations=joined.imputations,
            notes=self.notes,
            arms=self._arms_in_order(),
            level_orders={name: order for name, order in orders.items() if order},
            columns=settings.get("columns"),
            least_patients=settings.get("least_patients", 0),
            least_events=settings.get("least_events", 0),
        )
        has_record = is_adverse | adverse_events.with_any_event(cohort)
        return PreparedEntry(head, joined, self.arm, has_record, tasks)

    @property
    def _population(self) -> str:
        """As in "Safety Population (SAFFL = Y), 250 of 254 subjects"."""
        conditions = self.entry.settings["population"]
        subjects = self.cohort.subjects
        if not conditions:
            return f"All {len(subjects)} subjects"
        flag, values = next(iter(conditions.items()))
        label = (subjects.labels | self.entry.settings.get("variable_labels", {})).get(flag, "")
        is_flag = len(conditions) == 1 and values == ["Y"] and label.endswith(" Flag")
        name = label.removesuffix(" Flag") if is_flag else "Population"
        count = len(self.cohort.patients)
        return f"{name} ({described(conditions)}), {count} of {len(subjects)} subjects"

    @property
    def _arms_source(self) -> str:
        """A reader must be able to tell as treated from as randomised."""
        name = str(self.arm.name)
        label = (self._labels | self.entry.settings.get("variable_labels", {})).get(name, name)
        return f". Arms: {name}" if label == name else f". Arms: {label} ({name})"

    def _arms_in_order(self) -> list[str]:
        control, *others = self.arms
        order = self.cohort.order_of(str(self.arm.name)) or []
        return [
            control,
            *(sorted(others, key=order.index) if set(others) <= set(order) else others),
        ]

    @property
    def _parameter(self) -> str | None:
        file = self.cohort.file
        titles = file.coded("PARAM").present(self.cohort.rows) if "PARAM" in file else []
        return titles[0] if len(titles) == 1 and titles[0] else None

    @property
    def _labels(self) -> dict[str, str]:
        return self.cohort.file.labels | self.cohort.subjects.labels

    @property
    def _name(self) -> str:
        if "name" in self.entry.settings:
            return self.entry.settings["name"]
        if self.entry.kind == ADVERSE_EVENTS:
            return "Adverse events"
        outcome = shown(self.formula.outcome)
        labels = self._labels | self.entry.settings.get("variable_labels", {})
        return self._parameter or labels.get(outcome, outcome)

    def _endpoint(self, covariates: list[str]) -> tuple[Joined, list[Task]]:
        formula = self.formula
        settings = self.entry.settings
        joined = endpoint_rows(self.cohort, formula, covariates, self.arm, settings)
        if exposure := self.entry.exposure:
            joined.frame[settings["offset"]] = _logarithm(exposure, joined.frame[exposure])
        is_filled = "absent" in settings
        outcome = shown(formula.outcome)
        labels = {}
        if is_survival(formula.outcome):
            outcome = formula.outcome_columns[0]
        if outcome not in formula.outcome_columns:
            labels[outcome] = self._name
        elif parameter := self._parameter:
            # ADaM labels every parameter's value "Analysis Value".
            kind = self._labels.get(outcome, outcome)
            labels[outcome] = parameter if outcome.startswith("AVAL") else f"{parameter} ({kind})"
        text = formula.text(as_code(shown(formula.outcome)) if is_filled else None)
        return joined, self._tasks("", text, joined.frame, {}, {"variable_labels": labels})

    def _adverse_events(self, covariates: list[str]) -> tuple[Joined, list[Task]]:
        cohort = self.cohort
        settings = self.entry.settings
        frame = patients_columns(cohort, covariates, self.arm)
        outcomes = {"": adverse_events.with_any_event(cohort)}
        if by := settings.get("by"):
            least = settings.get("least", adverse_events.USUAL_LEAST)
            terms, rarer = adverse_events.with_each_term(cohort, by, least)
            outcomes |= terms
            text = (
                f"Terms ({by}) have a table if {least} or more patients had them, in all arms "
                f"together. That is {len(terms)} of the {len(terms) + rarer}."
            )
            self.notes += [Note(text), *adverse_events.spelling_notes(cohort, by)]
        self.notes += self._safety_notes()
        column = "event"
        while column in frame:
            column += "_"
        tasks = []
        for term, had in outcomes.items():
            defaults = {"family": "binomial", "higher_is_better": False}
            options = defaults | {"variable_labels": {column: term or "any event"}}
            text = self.formula.text(column)
            tasks += self._tasks(term, text, frame, {column: had.astype(np.int8)}, options)
        return Joined(frame, np.arange(len(frame)), np.zeros(len(frame), bool), []), tasks

    def _safety_notes(self) -> list[Note]:
        subjects = self.cohort.subjects
        if "population" in self.entry.own or "SAFFL" not in subjects:
            return []
        treated = np.flatnonzero(subjects.coded("SAFFL").among(["Y"]))
        if np.array_equal(treated, self.cohort.patients):
            return []
        text = (
            f"Its {len(self.cohort.patients)} patients are not the {len(treated)} of the safety "
            f'population.{ADVICE}Give the entry population = {{ SAFFL = "Y" }}.'
        )
        return [doubt(DataWarning, text)]

    def _tasks(
        self,
        term: str,
        formula: str,
        frame: pd.DataFrame,
        outcome: dict[str, np.ndarray],
        defaults: dict[str, Any],
    ) -> list[Task]:
        """One for each measure."""
        given = self.entry.table_options
        options = defaults | given | {"control": self.arms[0]}
        labels = self._labels | defaults["variable_labels"] | given.get("variable_labels", {})
        options["variable_labels"] = labels
        # Those from the top may be of another entry's columns.
        for key, known in ("cuts", self.formula.subgroup_columns), ("missing_codes", frame):
            options[key] = {name: v for name, v in given.get(key, {}).items() if name in known}
        measures = given.get("measure", [None])
        tasks = []
        for measure in measures:
            call = TableCall.checked(formula, options | {"measure": measure})
            named = measure if len(measures) > 1 else ""
            name = ": ".join(filter(None, [self._name, term, named]))
            tasks.append(Task(name, term, named, call, frame, outcome))
        return tasks


def _logarithm(name: str, exposure: pd.Series) -> pd.Series:
    if exposure.dtype.kind not in "iuf" or (exposure <= 0).any():
        raise DataError(f"The exposure {name!r} must hold numbers above zero, or be missing.")
    return np.log(exposure)


def check_names(prepared: list[PreparedEntry], place: str, slips: Slips) -> None:
    entries = pd.Index([each.head.name for each in prepared])
    tables = pd.Index([task.name for each in prepared for task in each.tasks])
    repeated = entries[entries.duplicated()].unique()
    if len(repeated := repeated if len(repeated) else tables[tables.duplicated()].unique()):
        slips.add(place, f"Several are called {listing(repeated)}; give each a name of its own.")
    if len(tables) > MOST_TABLES:
        slips.add(place, f"Its {len(tables)} tables are past the limit of {MOST_TABLES}.")
