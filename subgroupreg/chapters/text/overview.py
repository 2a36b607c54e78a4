"""The populations, and the interaction tests of all the tables together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...analysis.table.results import exhibit_of
from ...report.book import BookItem
from ...report.grid import Grid, GridRow, See
from ..interactions import ALL_ARMS, Tally, TestsByKey
from ..records import ChapterRecord, EntryRecord, TableRecord
from .subgroups import NOT_TESTED, full_title, pvalue_cell

NOT_FITTED = "not fitted"
# So many covariates stand side by side on a landscape page.
COVARIATES_ABREAST = 9
_COUNTS = {
    "population": "In the population",
    "analysed": "Analysed",
    "imputed": "Of those, imputed",
    "left_out": "Left out",
    "no_record": "Of those, without a record",
}


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def population_grid(record: ChapterRecord) -> Grid:
    rows = []
    for entry in record.entries:
        head = entry.head
        is_fitted = any(table.content for table in entry.tables)
        title = f"{head.name}. {head.population}"
        title += "" if is_fitted else f" ({NOT_FITTED})"
        rows.append(GridRow([title, *[""] * len(_COUNTS)], is_heading=True))
        counts = entry.patients[list(_COUNTS)]
        for arm, own in pd.concat([counts, counts.sum().to_frame("Total").T]).iterrows():
            rows.append(GridRow([str(arm), *map(str, own)], is_indented=True))
    footnotes = [
        "Imputed: the file marks the patient's record as carried forward or imputed (DTYPE), or "
        "the plan gives an outcome to a patient who has none. Left out: the patient has no record "
        "that the filter keeps, no outcome in it, or no value of a column that the model needs. "
        "With repeated visits, a patient with any visit is analysed."
    ]
    header = ["Analysis, population and arm", *_COUNTS.values()]
    return Grid("Patients in each analysis, by arm", header, rows, footnotes=footnotes)


def tally_text(tally: Tally) -> str:
    alpha = f"{tally.alpha:g}"
    text = "No interaction could be tested."
    if tally.tests:
        text = (
            f"Of {counted(tally.tests, 'interaction test')}, {tally.small or 'none'} "
            f"{'have' if tally.small > 1 else 'has'} a p-value of {alpha} or less. If no effect "
            f"differed between any subgroups, about {tally.by_chance:.1f} would by chance."
        )
    if tally.small:
        text += (
            " Were each of those called a finding, the false discovery rate would be about "
            f"{tally.false_discovery_rate:.0%}. Of them, {tally.discoveries or 'none'} "
            f"{'have' if tally.discoveries > 1 else 'has'} a q-value of {alpha} or less too."
        )
    if tally.left_out:
        were = "was" if tally.left_out == 1 else "were"
        text += f" Another {tally.left_out} {were} not tested, for too few patients or events."
    return text


class Overview:
    def __init__(self, record: ChapterRecord, tests: TestsByKey) -> None:
        self._record = record
        self._tests = tests
        # Each covariate's label, as the first table that has it gives it.
        self.labels: dict[str, str] = {}
        for _, table in self.tables():
            if table.table is not None:
                words = exhibit_of(table.table).words
                for name in table.table.interactions.index:
                    if name not in self.labels:
                        self.labels[name] = words.covariate(name)

    def tables(self) -> Iterator[tuple[EntryRecord, TableRecord]]:
        return ((entry, table) for entry in self._record.entries for table in entry.tables)

    def cell(self, table: TableRecord, covariate: str) -> str:
        if table.content is None:
            return NOT_FITTED
        if (test := self._tests.get((table.name, covariate, ALL_ARMS))) is None:
            return ""
        if test.left_out:
            return NOT_TESTED
        alpha = self._record.alpha
        return (
            pvalue_cell(test.pvalue) + "*" * (test.pvalue <= alpha) + "*" * (test.qvalue <= alpha)
        )

    @property
    def legend(self) -> str:
        alpha = f"{self._record.alpha:g}"
        return (
            f"* p-value of {alpha} or less. ** q-value of {alpha} or less too. -: no two subgroups "
            "could be compared. With several arms, each test is of all the arms together."
        )

    def grids(self) -> Iterator[BookItem]:
        names = list(self.labels)
        for start in range(0, len(names), COVARIATES_ABREAST):
            own = names[start : start + COVARIATES_ABREAST]
            rows = []
            for entry in self._record.entries:
                head = entry.head
                if is_grouped := len(entry.tables) > 1:
                    rows.append(GridRow([head.name, *[""] * (1 + len(own))], is_heading=True))
                for table in entry.tables:
                    title = full_title(head, table).removeprefix(f"{head.name}: " * is_grouped)
                    cells = [self.cell(table, name) for name in own]
                    place = See(table.name) if table.content else ""
                    rows.append(GridRow([title, place, *cells], is_indented=is_grouped))
            header = ["Endpoint", "Results in", *(self.labels[name] for name in own)]
            caption = "Interaction p-values, by endpoint and subgroup"
            spans = [("", 2), ("Interaction of the treatment with", len(own))]
            yield Grid(caption + " (continued)" * bool(start), header, rows, spans, [self.legend])
        if small := self._small():
            header = ["Endpoint", "Subgroup", "Results in", "p-value", "q-value"]
            caption = f"Interactions with a p-value of {self._record.alpha:g} or less"
            footnote = "A q-value is the least false discovery rate at which the test is a finding."
            yield Grid(caption, header, small, footnotes=[footnote], worded=2)

    def _small(self) -> list[GridRow]:
        found = []
        for entry, table in self.tables():
            for name, label in self.labels.items():
                test = self._tests.get((table.name, name, ALL_ARMS))
                if test and test.pvalue <= self._record.alpha:
                    cells = pvalue_cell(test.pvalue), pvalue_cell(test.qvalue)
                    row = GridRow([full_title(entry.head, table), label, See(table.name), *cells])
                    found.append((test.pvalue, row))
        return [found[j][1] for j in np.argsort([pvalue for pvalue, _ in found], kind="stable")]
