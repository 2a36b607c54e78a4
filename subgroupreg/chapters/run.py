"""A plan is checked whole, and then its tables are fitted."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._notes import Note, doubt, listing, quietly, warn
from .._parallel import Run
from .._version import __version__
from ..analysis.table.results import content_of
from ..errors import DataWarning, InputError
from .accounting import count_patients
from .plan.entries import TOP, ChapterPlan, PlanSource, read_plan
from .plan.slips import Slips
from .prepare import PreparedEntry, Task, check_names, prepare
from .records import ChapterRecord, EntryRecord, InputRecord, TableRecord
from .results import Chapter
from .rows.sources import SourceFiles

# Each batch carries the rows of every entry to its worker.
MOST_BATCHES = 50


def run_chapter(source: PlanSource, run: Run) -> Chapter:
    slips = Slips()
    plan = read_plan(source, slips)
    record = fit_plan(plan, SourceFiles(plan.folder, plan.without_codes), slips, run)
    warn(_warnings(record))
    return Chapter(record)


def fit_plan(plan: ChapterPlan, files: SourceFiles, slips: Slips, run: Run) -> ChapterRecord:
    checked = (prepare(entry, files, slips) for entry in plan.entries)
    prepared = [each for each in checked if each is not None]
    check_names(prepared, TOP, slips)
    slips.raise_any()

    tasks = [task for each in prepared for task in each.tasks]
    batch_size = -(-len(tasks) // MOST_BATCHES)
    # A table is mostly Python, which threads would only take turns at.
    fitted = iter(
        run.replicates(partial(_fit, tasks), len(tasks), batch_size, "tables", "processes")
    )
    inputs = [InputRecord(f.name, len(f), f.checksum, f.is_frame) for f in files.all]
    if plan.file is not None:
        inputs.insert(0, InputRecord(plan.file[0], None, plan.file[1], False))
    entries = [_entry(each, [next(fitted) for _ in each.tasks]) for each in prepared]
    return ChapterRecord(plan.title, plan.alpha, __version__, inputs, entries)


def _fit(tasks: list[Task], batch: range) -> list[TableRecord]:
    return [_table(tasks[number]) for number in batch]


def _table(task: Task) -> TableRecord:
    record = partial(TableRecord, task.name, task.term, task.measure)
    try:
        with quietly():
            table = task.call(task.frame.assign(**task.outcome))
    except InputError as error:
        return record(None, str(error))
    except (ArithmeticError, LookupError, RuntimeError, ValueError) as error:
        # One table's numerical trouble must not cost the hundreds of others.
        return record(None, f"{type(error).__name__}: {error}")
    if np.isnan(np.asarray(table.overall["effect"], float)).all():
        return record(None, "The model gives no estimate in all the patients.")
    return record(content_of(table), "")


def _entry(prepared: PreparedEntry, tables: list[TableRecord]) -> EntryRecord:
    """An entry's tables all take the same rows."""
    designs = (each.content[0] for each in tables if each.content is not None)
    rows = next((design.rows for design in designs), np.empty(0, int))
    return EntryRecord(prepared.head, count_patients(prepared, rows), tables)


def _warnings(record: ChapterRecord) -> Iterator[Note]:
    """Each once, with the tables that it is about."""
    about: dict[Note, list[str]] = {}
    for entry in record.entries:
        for note in entry.head.notes:
            about.setdefault(note, []).append(entry.head.name)
        for table in entry.tables:
            failure = doubt(DataWarning, f"Not fitted. {table.failure}")
            for note in [failure] if table.content is None else table.content[1].notes:
                about.setdefault(note, []).append(table.name)
    for note, names in about.items():
        yield Note(f"{listing(names, 3)}: {note.text}", note.warning)
