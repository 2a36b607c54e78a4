"""The chapter's sections, in order."""

from collections.abc import Iterator

from ..._notes import without_advice
from ...analysis.text.wording import joined
from ...report.book import Book, BookItem, Heading
from ...report.document import Bullets
from ...report.grid import Grid, GridRow, See
from ..interactions import Tally, TestsByKey
from ..records import ChapterRecord, EntryRecord, TableRecord
from .methods import input_items, method_paragraphs
from .overview import Overview, counted, population_grid, tally_text
from .subgroups import ANY_EVENT, SubgroupPages, full_title, population_and_source


def failure_text(title: str, table: TableRecord) -> str:
    return f"{title} could not be fitted. {without_advice(table.failure)}"


def chapter_book(record: ChapterRecord, tests: TestsByKey) -> Book:
    overview = Overview(record, tests)
    items: list[BookItem] = [Heading(1, "Populations", starts_page=True), population_grid(record)]
    items += [Heading(1, "Overview", starts_page=True), tally_text(Tally.of(tests, record.alpha))]
    failures = [
        failure_text(full_title(entry.head, table), table)
        for entry, table in overview.tables()
        if table.content is None
    ]
    items += [Bullets(failures)] if failures else []
    items += overview.grids()
    for title, is_adverse in ("Endpoints", False), ("Adverse events", True):
        entries = [entry for entry in record.entries if entry.head.is_adverse == is_adverse]
        items += [Heading(1, title, starts_page=True)] if entries else []
        for entry in entries:
            items.append(Heading(2, entry.head.name, starts_page=entry is not entries[0]))
            items += _entry_items(entry, tests)
    items += [Heading(1, "Methods", starts_page=True), *method_paragraphs(record)]
    items += [Heading(1, "Inputs and software"), *input_items(record)]
    return Book(record.title, _subtitle(record, len(overview.labels), len(failures)), items)


def _subtitle(record: ChapterRecord, covariates: int, failures: int) -> str:
    endpoints = sum(not entry.head.is_adverse for entry in record.entries)
    kinds = [counted(endpoints, "endpoint")] if endpoints else []
    kinds += ["adverse events"] if endpoints < len(record.entries) else []
    text = f"Treatment effects on {joined(kinds)}, in subgroups by "
    text += f"{counted(covariates, 'covariate')}."
    if failures:
        text += f" INCOMPLETE: {counted(failures, 'table')} could not be fitted; see the overview."
    return text


def _entry_items(entry: EntryRecord, tests: TestsByKey) -> Iterator[BookItem]:
    head = entry.head
    pages = {
        record.name: SubgroupPages(head, record, record.table, tests)
        for record in entry.tables
        if record.table is not None
    }
    if notes := [without_advice(note.text) for note in head.notes]:
        yield " ".join(notes)
    if any(record.term for record in entry.tables):
        yield from _term_grids(entry, pages)
    for record in entry.tables:
        if record.name in pages:
            yield from pages[record.name].items()
        else:
            yield failure_text(full_title(head, record), record)


def _term_grids(entry: EntryRecord, pages: dict[str, SubgroupPages]) -> Iterator[Grid]:
    """All the patients' row of each term's table; a grid for each measure."""
    by_measure: dict[str, list[TableRecord]] = {}
    for record in entry.tables:
        if record.name in pages:
            by_measure.setdefault(pages[record.name].effect_title, []).append(record)
    for effect, records in by_measure.items():
        rows = []
        for record in records:
            lines = [forest.lines[0] for forest in pages[record.name].forests]
            cells = [lines[0].text("percent_control")]
            cells += [line.text(name) for name in ("percent_treated", "effect") for line in lines]
            rows.append(GridRow([record.term or ANY_EVENT, See(record.name), *cells]))
        forests = pages[records[0].name].forests
        control = forests[0].arms[1]
        arms = [forest.arms[0] for forest in forests]
        yield Grid(
            caption=f"{entry.head.name}: patients with each term",
            header=["Term", "By subgroup", control, *arms, *arms],
            rows=rows,
            spans=[
                ("", 2),
                ("Events/n (%)", 1 + len(arms)),
                (f"{effect} against {control}", len(arms)),
            ],
            footnotes=[population_and_source(entry.head)],
        )
