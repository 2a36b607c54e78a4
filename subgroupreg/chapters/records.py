"""What a chapter keeps of its inputs, its entries and their tables. All of it is saved."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from .._notes import Note
from ..analysis.table.results import SubgroupTable, TableContent


@dataclass(frozen=True)
class InputRecord:
    name: str
    # None for the plan's own file.
    rows: int | None
    checksum: str
    is_frame: bool


@dataclass(frozen=True)
class TableRecord:
    name: str
    # Of an adverse event; empty for an endpoint, and for any event.
    term: str
    # Empty unless the entry has several.
    measure: str
    # None if it could not be fitted, and ``failure`` then says why.
    content: TableContent | None
    failure: str

    @cached_property
    def table(self) -> SubgroupTable | None:
        return None if self.content is None else SubgroupTable(*self.content)


@dataclass(frozen=True)
class EntryHead:
    """What is known of an entry before any fit. The texts are for the document."""

    name: str
    is_adverse: bool
    population: str
    source: str
    model: str
    imputations: list[str]
    notes: list[Note]
    # The control first, and then in the order in which they are shown.
    arms: list[str]
    # The order in which some subgroups' levels are shown.
    level_orders: dict[str, list[str]]
    columns: list[str] | None
    least_patients: int
    least_events: int


@dataclass(frozen=True)
class EntryRecord:
    head: EntryHead
    # By arm: the patients in the population, analysed, imputed and left out.
    patients: pd.DataFrame
    tables: list[TableRecord]


@dataclass(frozen=True)
class ChapterRecord:
    title: str
    alpha: float
    # Of the package, when the numbers were computed.
    version: str
    inputs: list[InputRecord]
    entries: list[EntryRecord]


CHAPTER_RECORDS = {
    "chapter": ChapterRecord,
    "chapter input": InputRecord,
    "chapter entry": EntryRecord,
    "chapter entry head": EntryHead,
    "chapter table": TableRecord,
}
