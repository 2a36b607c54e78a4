"""One subgroup table as a numbered table and a forest plot, with its arms side by side."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._notes import without_advice
from ...analysis.table.results import SubgroupTable, exhibit_of
from ...analysis.text.methods import assumptions
from ...analysis.text.wording import joined, sentence
from ...regression.planned.measures import MEASURES
from ...report.book import BookItem, ForestFigure
from ...report.forest import Block, Forest
from ...report.grid import Grid, GridRow
from ..interactions import ALL_ARMS, TestsByKey
from ..records import EntryHead, TableRecord

# So many arms stand beside the control on a landscape page.
ARMS_ABREAST = 2
NOT_TESTED = "not tested"
ANY_EVENT = "Any event"
_OF_ARM = "_treated"
_OF_CONTROL = "_control"
_MARKS = (
    "A mark's area shows its precision, and an arrow an interval that runs off the axis. The "
    "dotted line is the overall effect."
)
_TOO_FEW = '"too few": the subgroup has too few patients in an arm to compare it with the control.'


def pvalue_cell(pvalue: float) -> str:
    if np.isnan(pvalue):
        return "-"
    return "<0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def population_and_source(head: EntryHead) -> str:
    text = f"{head.population}. Source: {head.source}."
    if head.is_adverse:
        return f"{text} A patient counts once, and one without a record had no event."
    text += f" Outcome and adjustment: {head.model}."
    return text + (f" Imputed: {'; '.join(head.imputations)}." if head.imputations else "")


def title_of(head: EntryHead, record: TableRecord) -> str:
    """Without the measure."""
    return f"{head.name}: {record.term or ANY_EVENT}" if head.is_adverse else head.name


def full_title(head: EntryHead, record: TableRecord) -> str:
    """With the measure in words, if the entry has several."""
    measure = f": {MEASURES[record.measure].name}" if record.measure else ""
    return title_of(head, record) + measure


class SubgroupPages:
    def __init__(
        self, head: EntryHead, record: TableRecord, table: SubgroupTable, tests: TestsByKey
    ) -> None:
        self._head = head
        self._record = record
        self._tests = tests
        exhibit = exhibit_of(table)
        self.words = exhibit.words
        self._own_words = exhibit.own_words
        self._covariates = list(table.interactions.index)
        by_arm = dict(zip(self.words.overall.index, exhibit.forests(), strict=True))
        # The control first, and then the arms that were analysed.
        self.forests = [self._arranged(by_arm[a], a) for a in head.arms[1:] if a in by_arm]

    @property
    def effect_title(self) -> str:
        return f"{sentence(self.words.effect_name)} ({self.words.level}\N{NO-BREAK SPACE}CI)"

    def _test_cell(self, covariate: str, arm: str) -> str:
        pvalue, _, left_out = self._tests[self._record.name, covariate, arm]
        return NOT_TESTED if left_out else pvalue_cell(pvalue)

    def _arranged(self, forest: Forest, arm: str) -> Forest:
        """With the plan's columns and order of levels, and without the tests that are left out."""
        blocks = forest.blocks[:1]
        for name, block in zip(self._covariates, forest.blocks[1:], strict=True):
            place = {label: j for j, label in enumerate(self._head.level_orders.get(name, []))}
            lines = block.lines
            if sum(line.label not in place for line in lines) <= 1:
                lines = sorted(lines, key=lambda line: place.get(line.label, len(place)))
            own = self._test_cell(name, arm if self.words.several else ALL_ARMS)
            is_tested = self._test_cell(name, ALL_ARMS) != NOT_TESTED
            adjusted = (text if is_tested else NOT_TESTED for text in block.pvalues[1:])
            blocks.append(Block(block.heading, lines, (own, *adjusted)))
        offered = {"n", *(name.removesuffix(_OF_ARM) for name in forest.titles)}
        wanted = [
            name
            for name in self._head.columns or []
            if name.removesuffix(_OF_ARM).removesuffix(_OF_CONTROL) in offered
        ]
        forest = replace(
            forest, blocks=blocks, titles=forest.titles | {"effect": self.effect_title}
        )
        return forest.showing(wanted or None)

    def items(self) -> Iterator[BookItem]:
        title = title_of(self._head, self._record)
        for start in range(0, len(self.forests), ARMS_ABREAST):
            forests = self.forests[start : start + ARMS_ABREAST]
            arms = ""
            if len(self.forests) > ARMS_ABREAST:
                arms = f" ({' and '.join(forest.arms[0] for forest in forests)})"
            yield self._grid(f"{title}: {self.words.scale} by subgroup{arms}", forests)
            yield self._figure(f"{title}: forest plot of the {self.words.scale}{arms}", forests)

    def _grid(self, caption: str, forests: list[Forest]) -> Grid:
        first = forests[0]
        control = first.arms[1]
        compared = [n for n in first.shown if not n.endswith((_OF_ARM, _OF_CONTROL))]
        jointly = [name for name in compared if name == "adjusted" and self.words.several]
        # Each group of columns: its title, its forest and its columns' names.
        groups = [(control, first, [n for n in first.shown if n.endswith(_OF_CONTROL)])]
        groups += [(f.arms[0], f, [n for n in f.shown if n.endswith(_OF_ARM)]) for f in forests]
        own = [name for name in compared if name not in jointly]
        groups += [(f"{f.arms[0]} against {control}", f, own) for f in forests]
        groups = [group for group in groups if group[2]]
        columns = [(forest, name) for _, forest, names in groups for name in names]
        spans = [("", 1), *((title, len(names)) for title, _, names in groups)]
        header = ["Subgroup", *(_short_title(forest, name) for forest, name in columns)]
        has_joint = self.words.several and "pvalue" in compared
        if joint := ["Interaction p"] * has_joint + ["Adjusted p"] * len(jointly):
            spans.append(("All arms", len(joint)))

        rows = []
        for j, block in enumerate(first.blocks):
            if block.heading:
                cells = [f.heading_cells(f.blocks[j])[1 + f.shown.index(n)] for f, n in columns]
                cells += [self._test_cell(self._covariates[j - 1], ALL_ARMS)] * has_joint
                cells += list(block.pvalues[1:]) * len(jointly)
                rows.append(GridRow([block.heading, *cells], is_heading=True))
            for k, line in enumerate(block.lines):
                lines = [forest.blocks[j].lines[k] for forest, _ in columns]
                cells = [own.text(name) for own, (_, name) in zip(lines, columns, strict=True)]
                cells += [""] * len(joint)
                rows.append(GridRow([line.label, *cells], is_indented=bool(block.heading)))
        footnotes = self._footnotes(forests)
        return Grid(caption, header + joint, rows, spans, footnotes, key=self._record.name)

    def _footnotes(self, forests: list[Forest]) -> list[str]:
        first = forests[0]
        model = [self._own_words.footnote]
        model += [first.legends[name] for name in first.shown if name in first.legends]
        if first.margin is not None:
            model.append(f"The margin of non-inferiority is {self._margin(first)}.")
        if any("too few" in line.raw_text for forest in forests for line in forest.lines):
            model.append(_TOO_FEW)
        texts = [population_and_source(self._head), " ".join(model), self._left_out()]
        return list(filter(None, [*texts, self._checks()]))

    def _checks(self) -> str:
        """The model's own footnote already says what kind of outcome it took."""
        usual = assumptions(self.words, for_reader=True)
        texts = [text for text in self._own_words.checks(for_reader=True) if text != usual]
        if confounding := self.words.confounding:
            texts[:0] = [confounding.assumption, without_advice(confounding.overlap)]
        return " ".join(filter(None, texts))

    def _margin(self, forest: Forest) -> str:
        assert forest.margin is not None
        return self.words.exactly(forest.margin / self.words.factor)

    def _left_out(self) -> str:
        reasons: dict[str, dict[str, None]] = {}
        arms = [ALL_ARMS, *(self.words.overall.index if self.words.several else [])]
        for name in self._covariates:
            for arm in arms:
                if reason := self._tests[self._record.name, name, arm].left_out:
                    reasons.setdefault(reason, {})[self.words.covariate(name)] = None
        texts = (f"for {joined(list(names))}, {reason}" for reason, names in reasons.items())
        return f'"{NOT_TESTED}": in the arms compared, {"; ".join(texts)}.' if reasons else ""

    def _figure(self, caption: str, forests: list[Forest]) -> ForestFigure:
        first = forests[0]
        shown = ["effect", *(name for name in ("shrunken", "pvalue") if name in first.shown)]
        if len(forests) == 1:
            shown = ["n_control", "n_treated", *shown]
        footnote = _MARKS
        if "shrunken" in shown:
            footnote += " Circles are the shrunken estimates."
        if first.margin is not None:
            footnote += f" The dashed line is the margin, {self._margin(first)}."
        panels = [
            replace(
                forest.showing(shown),
                label=" against ".join(forest.arms),
                directions=self._directions(forest),
                legend="",
                legends={},
            )
            for forest in forests
        ]
        return ForestFigure(caption, panels, footnote)

    def _directions(self, forest: Forest) -> tuple[str, str]:
        treated, control = forest.arms
        if not (benefit := self.words.request.side_of_benefit(self.words.family)):
            return f"lower with {treated}", f"higher with {treated}"
        sides = f"favours {control}", f"favours {treated}"
        return sides if benefit > 0 else sides[::-1]


def _short_title(forest: Forest, name: str) -> str:
    """Without the arm, which stands above it."""
    title = forest.header[1 + forest.shown.index(name)]
    if name.startswith("n_"):
        return "Events/n" if forest.lines[0].events else "n"
    for side, arm in zip((_OF_ARM, _OF_CONTROL), forest.arms, strict=True):
        if name.endswith(side):
            return sentence(title.removeprefix(f"{arm} "))
    return title
