"""What ``chapter`` returns."""

import csv
import os
from dataclasses import replace
from functools import cached_property

import pandas as pd

from .. import _parallel
from ..analysis.reporting import checked_title, written
from ..analysis.table.results import RECORDS as TABLE_RECORDS
from ..analysis.table.results import SubgroupTable
from ..methods.base.records import BASE_RECORDS
from ..report.book import Book
from ..report.summary import Cell, Facts, Section, Summary, inert
from ..report.writers.latex_book import book_to_latex
from ..storage.archive import write_file
from ..storage.replacing import write_whole
from .interactions import ALL_ARMS, Tally, interaction_tests
from .long_frame import long_frame
from .records import CHAPTER_RECORDS, ChapterRecord
from .text.book import chapter_book, failure_text
from .text.overview import Overview, tally_text

Path = str | os.PathLike[str]
# So many covariates fit across the printed summary.
COVARIATES_PRINTED = 4


class Chapter:
    """Every endpoint and adverse event of a plan, in every subgroup. Made by :func:`chapter`."""

    def __init__(self, record: ChapterRecord) -> None:
        self._record = record
        self._tables = [table for entry in record.entries for table in entry.tables]
        self._tests = interaction_tests(record)

    @property
    def tables(self) -> dict[str, SubgroupTable]:
        """The fitted tables, under the entry's name, ``"name: term"`` or ``"name: measure"``."""
        return {each.name: each.table for each in self._tables if each.table is not None}

    @property
    def failed(self) -> dict[str, str]:
        """Why each of the other tables could not be fitted."""
        return {each.name: each.failure for each in self._tables if each.content is None}

    @property
    def interactions(self) -> pd.DataFrame:
        """The interaction p-values, tables by covariates; NaN where there is no test."""
        pvalues: dict[str, dict[str, float]] = {}
        for (table, covariate, arm), test in self._tests.items():
            if arm == ALL_ARMS:
                pvalues.setdefault(covariate, {})[table] = test.pvalue
        names = pd.Index([each.name for each in self._tables], name="table")
        return pd.DataFrame(pvalues, names, dtype=float).rename_axis(columns="covariate")

    @property
    def populations(self) -> pd.DataFrame:
        """By entry and arm: the patients in the ``population``, ``analysed`` and ``left_out``.

        ``imputed`` are among the analysed, and ``no_record`` among those left out.
        """
        counts = {entry.head.name: entry.patients for entry in self._record.entries}
        return pd.concat(counts, names=["entry"])

    @cached_property
    def _results(self) -> pd.DataFrame:
        return long_frame(self._record, self._tests)

    @property
    def results(self) -> pd.DataFrame:
        """Every number, with a row for each table, subgroup and arm; see :doc:`chapter`."""
        return self._results.copy()

    def summary(self) -> Summary:
        """Return the overview as text: the patients, and the interaction p-values."""
        record = self._record
        overview = Overview(record, self._tests)
        totals = self.populations.groupby(level="entry", sort=False).sum()
        header = ["population", "analysed", "imputed", "left out"]
        rows: list[list[Cell]] = [[name, *map(int, own[:4])] for name, own in totals.iterrows()]
        sections = [Section("Patients", ["", *header], rows, [0] * len(header))]
        names = list(overview.labels)
        for start in range(0, len(names), COVARIATES_PRINTED):
            own = names[start : start + COVARIATES_PRINTED]
            rows = [[t.name, *(overview.cell(t, name) for name in own)] for t in self._tables]
            sections.append(Section("Interaction p-values", ["", *own], rows, [0] * len(own)))
        facts: Facts = [("Tables", len(self.tables)), ("Not fitted", len(self.failed))]
        notes = [failure_text(each.name, each) for each in self._tables if each.content is None]
        notes.append(overview.legend)
        notes += [f"{e.head.name}: {note.text}" for e in record.entries for note in e.head.notes]
        lead = tally_text(Tally.of(self._tests, record.alpha))
        return Summary("Subgroup analyses", record.title, facts, sections, notes, lead)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @cached_property
    def _untitled(self) -> Book:
        with _parallel.single_blas():
            return chapter_book(self._record, self._tests)

    def _book(self, title: str | None) -> Book:
        return replace(self._untitled, title=checked_title(title) or self._record.title)

    def to_docx(self, path: Path, *, title: str | None = None) -> None:
        """Write the chapter as a Word file. It needs the extras ``files`` and ``plot``."""
        # This one says which extra is missing, if any is.
        from ..report.writers import word_file  # noqa: F401
        from ..report.writers.word_book import book_to_docx

        write_whole(path, book_to_docx(self._book(title)))

    def to_html(self, path: Path | None = None, *, title: str | None = None) -> str | None:
        """Write it as one self-contained page; without a path, return that."""
        from ..report.writers.page import render_book

        return written(render_book(self._book(title)), path)

    def to_latex(self, path: Path | None = None, *, title: str | None = None) -> str | None:
        """Write LaTeX that compiles alone, or can be ``\\input``; without a path, return it."""
        return written(book_to_latex(self._book(title)), path)

    def to_csv(self, path: Path | None = None) -> str | None:
        """Write ``results``; without a path, return the text.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        frame = self.results.map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
        text = frame.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        return written(text, path)

    def save(self, path: Path) -> None:
        """Write a file that :func:`subgroupreg.load` reads. It holds the patients' data."""
        classes = {**BASE_RECORDS, **TABLE_RECORDS, **CHAPTER_RECORDS}
        write_file(path, "chapter", [self._record], classes)
