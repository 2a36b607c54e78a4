"""An entry's patients, their rows in its file, and what is known of each."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._notes import Note, doubt
from ...design.columns.levels import as_categories, check_values
from ...design.guesses.order import natural_order
from ...design.treatment.control import choose_control
from ...errors import DataError, DataWarning, OptionError
from ..plan.entries import PlanEntry
from ..plan.slips import Slips, among
from .filters import matching
from .identifiers import check_subjects, subject_of_rows
from .sources import Coded, SourceFile, SourceFiles, spelt

# The columns that say which parameter a row of an ADaM file holds.
PARAMETER_COLUMNS = ("PARAMCD", "PARAM", "PARAMN")
MOST_ARMS = 12


@dataclass(frozen=True)
class Cohort:
    subjects: SourceFile
    file: SourceFile
    identifier: str
    # Rows of the subjects: those in the population, and that of each row of the file.
    patients: np.ndarray
    subject_of_row: np.ndarray
    # Rows of the file: those of the population that the filter keeps.
    rows: np.ndarray

    @cached_property
    def _of_parameter(self) -> np.ndarray:
        """The file's rows of the same parameter, whatever their visit or flags."""
        is_same = np.ones(len(self.file), bool)
        for name in filter(self.file.__contains__, PARAMETER_COLUMNS):
            codes = self.file.coded(name).codes
            is_same &= np.isin(codes, codes[self.rows])
        return np.flatnonzero(is_same)

    def by_subject(self, name: str) -> pd.Series:
        """For each subject. From the file, it is missing unless the patient's rows agree."""
        if name in self.subjects:
            return self.subjects.column(name)
        rows = self._of_parameter
        values = self.file.column(name).iloc[rows].groupby(self.subject_of_row[rows])
        return values.first().where(values.nunique() == 1).reindex(range(len(self.subjects)))

    def order_of(self, name: str) -> list[str] | None:
        """A column's values by ADaM's numeric twin, as TRT01PN is that of TRT01P, if it has one."""
        source = self.subjects if name in self.subjects else self.file
        if f"{name}N" not in source or source.column(f"{name}N").dtype.kind not in "iuf":
            return None
        rows = self.patients if source is self.subjects else self.rows
        own = source.coded(name)
        rows = rows[~own.is_blank[rows]]
        numbers = source.column(f"{name}N").iloc[rows].groupby(own.codes[rows])
        if not (numbers.nunique() == 1).all():
            return None
        return [own.texts[code] for code in numbers.first().sort_values(kind="stable").index]

    def reading_notes(self, names: list[str]) -> list[Note]:
        """What the files' readers guessed about these columns. They have warned of it already."""
        doubts = dict.fromkeys([*self.subjects.doubts, *self.file.doubts])
        about = [text for text in doubts if any(repr(name) in text for name in names)]
        return [Note(text.partition(" Settle it with")[0]) for text in about]

    def unmatched(self, compared: Iterable[tuple[str, str]]) -> list[Note]:
        """For each text that a term seeks in a column, and that no row has."""
        notes = []
        for name, text in compared:
            known = (self.file if name in self.file else self.subjects).coded(name).texts
            if text.strip() not in known:
                missed = f"No row has {name} = {text!r}. {among(text, sorted(known))}"
                notes.append(doubt(DataWarning, missed))
        return notes

    def disagreement(self, name: str) -> list[Note]:
        """A note, if the file has a column of the subjects' under the same name."""
        if self.file is self.subjects or name not in self.file or name not in self.subjects:
            return []
        ours = self.subjects.column(name).to_numpy()[self.subject_of_row[self.rows]]
        theirs = self.file.column(name).to_numpy()[self.rows]
        is_known = ~pd.isna(theirs)
        if ours.dtype.kind in "iuf" and theirs.dtype.kind in "iuf":
            # A text file rounds what a binary one holds whole.
            differs = ~np.isclose(ours, theirs)
        else:
            texts = np.array(self.subjects.coded(name).texts, object)
            own = self.file.coded(name)
            ours = texts[self.subjects.coded(name).codes[self.subject_of_row[self.rows]]]
            differs = ours != np.array(own.texts, object)[own.codes[self.rows]]
        if not (count := np.count_nonzero(differs & is_known)):
            return []
        text = f"{name!r} differs between the two files in {count} rows; the subjects' was used."
        return [doubt(DataWarning, text)]


def find_sources(
    entry: PlanEntry, files: SourceFiles, slips: Slips
) -> tuple[SourceFile | None, SourceFile | None]:
    """The subjects and the entry's file. Without a file, the outcome is among the subjects."""
    subjects = file = None
    if "subjects" in entry.settings:
        with slips.at(entry.place):
            subjects = files.get(entry.settings["subjects"], "subjects")
    if "file" not in entry.settings:
        return subjects, subjects
    with slips.at(entry.place):
        file = files.get(entry.settings["file"], f"data {len(files.all)}")
    return subjects, file


def gather(
    entry: PlanEntry,
    subjects: SourceFile | None,
    file: SourceFile | None,
    slips: Slips,
    notes: list[Note],
) -> Cohort | None:
    """None after a slip. Each check is made if what it needs could be read."""
    settings = entry.settings
    place = entry.place
    identifier = settings["id"]
    in_population = subject_of_row = None
    if subjects is not None:
        conditions = settings["population"]
        in_population = matching(conditions, subjects.coded, len(subjects), place, slips, notes)
        with slips.at(place):
            check_subjects(subjects, identifier)
            if file is not None:
                subject_of_row = subject_of_rows(file, subjects, identifier)
    if file is None:
        return None

    def coded(name: str) -> Coded:
        if name in file or subjects is None or name not in subjects or subject_of_row is None:
            return file.coded(name)
        own = subjects.coded(name)
        return Coded(own.texts, own.codes[subject_of_row])

    kept = matching(settings["where"], coded, len(file), place, slips, notes)
    if subjects is None or in_population is None or subject_of_row is None or kept is None:
        return None
    if not len(rows := np.flatnonzero(kept & in_population[subject_of_row])):
        slips.add(place, f"No row that the filter keeps in {file.name} is of the population.")
        return None
    return Cohort(subjects, file, identifier, np.flatnonzero(in_population), subject_of_row, rows)


def as_factor(values: pd.Series) -> pd.Series:
    """Text as the categories that a formula would make of it, once for all of an entry's tables."""
    if values.dtype == object and pd.api.types.infer_dtype(values) == "string":
        # Doubtful text stays as it is, for the table to read or to refuse.
        with suppress(DataError):
            check_values("", "", values, insisted=False)
            levels = as_categories(values.dropna()).cat.categories
            return pd.Series(pd.Categorical(values, levels), values.index)
    return values


def read_arms(
    name: str, values: pd.Series, control: object, notes: list[Note]
) -> tuple[pd.Series, list[str]]:
    """The patients' arms as text, and their names with the control first. Codes are no dose."""
    present = values.dropna()
    levels: list[Hashable]
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.cat.remove_unused_categories()
        levels = list(values.cat.categories)
    else:
        levels = sorted(present.unique(), key=None if values.dtype.kind in "biuf" else str)
    names = list(dict.fromkeys(map(spelt, levels)))
    if not 2 <= len(names) <= MOST_ARMS:
        raise DataError(
            f"The population needs 2 to {MOST_ARMS} arms, but {name!r} has {len(names)}. "
            + among("", names)
        )
    if control is None:
        control, doubts = choose_control(name, values.dropna(), levels, None)
        notes += doubts
    if spelt(control) not in names:
        raise OptionError(f"control = {control!r} is no arm of {name!r}. {among(control, names)}")
    texts = values.astype(object).map({level: spelt(level) for level in levels})
    others = [names[j] for j in natural_order(names) if names[j] != spelt(control)]
    return pd.Series(pd.Categorical(texts, names), values.index), [spelt(control), *others]
