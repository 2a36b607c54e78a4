"""What ``subgroup_table`` returns."""

import os
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._options import number
from ...design.design import Design
from ...errors import OptionError
from ...methods.base.records import BASE_RECORDS
from ...report.document import Bullets, Document, Part
from ...report.forest import Forest
from ...report.summary import Cell, Section, Summary
from ...storage.archive import write_file
from ..diagnostics import Diagnostics
from ..frames import one_or_several
from ..intake import Request
from ..records import SHARED_RECORDS
from ..reporting import LONGEST_NOTE, Reporting
from ..text.diagnostics import diagnostic_sections
from ..text.observational import confounding_parts
from ..text.parts import overall_part, survival_parts, with_methods
from ..text.wording import Wording
from .criteria import USUAL_SHARE
from .findings import TableFindings
from .panels import SIDES, Panels
from .wording import REGIONAL, TableWording, chance_kept

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RECORDS = {**SHARED_RECORDS, "table findings": TableFindings}
TableContent = tuple[Design, Request, TableFindings]
TITLE = "Is the effect consistent across subgroups?"
# The columns that describe an arm in the summary, and what each adds to its title.
_IN_SUMMARY = {"n": "", "percent": " (%)", "mean": " and mean (SD)", "lsmean": " and LS mean"}


class SubgroupTable(Reporting):
    """The effect in the subgroups that a protocol named. Made by :func:`subgroup_table`.

    An ``effect`` is a difference or, with a link, a log ratio. With several arms, the tables
    gain a level for the arm.
    """

    def __init__(self, design: Design, request: Request, findings: TableFindings) -> None:
        self._design = design
        self._request = request
        self._findings = findings
        self._words = Wording(
            design, request, findings.overall, findings.diagnostics, findings.modelled
        )
        self._own_words = TableWording(self._words, findings)

    @property
    def _diagnostics(self) -> Diagnostics:
        return self._findings.diagnostics

    @property
    def table(self) -> pd.DataFrame:
        """By covariate and level: counts, the arms' outcomes, and three estimates with limits.

        ``effect`` is the subgroup's own, ``difference`` is on the outcome's scale, and
        ``shrunken`` is the model's estimate of what ``effect`` estimates. ``retained`` is the
        row's share of the overall ``effect``. :doc:`planned` lists the columns that options add.
        """
        return self._findings.table.copy()

    @property
    def overall(self) -> pd.Series | pd.DataFrame:
        """The same columns for everyone; with several arms, a row each."""
        return one_or_several(self._findings.overall, "overall")

    @property
    def interactions(self) -> pd.DataFrame:
        """For each covariate, a ``pvalue``, and one ``adjusted`` for the whole table.

        The test is Wald's or, where a level has an arm without events, the score test. With
        several arms, each also has its own, as ``pvalue[arm]``. Without shrinkage there is no
        ``adjusted``.
        """
        tests = self._findings.interactions
        return tests.drop(columns="adjusted") if self._findings.draws is None else tests.copy()

    @property
    def pvalue(self) -> float:
        """The permutation test that the effect is the same in every row; NaN if none compare.

        Without shrinkage there are no permutations, and it is Bonferroni's.
        """
        return self._findings.pvalue

    @property
    def notes(self) -> list[str]:
        """The checks and assumptions that end the summary."""
        return [self._own_words.footnote, *self._own_words.checks(for_reader=False)]

    def consistency(self, share: float = USUAL_SHARE) -> pd.Series:
        """Return, for each row, the probability that it keeps this share of the overall effect.

        Ratios are compared on the log scale, and in the direction of the overall effect.
        """
        share = number("share", share, -np.inf)
        if self._findings.draws is None:
            raise OptionError(
                "consistency() comes from the shrinkage, which this table lacks. The column "
                '"retained" has each row\'s observed share.'
            )
        return chance_kept(self._findings, share)

    def _forests(self) -> list[Forest]:
        return Panels(self._words, self._findings, self._own_words.footnote).forests()

    def _section(self, forest: Forest) -> Section:
        """It is 80 characters wide, so the p-values stand in the estimates' columns."""
        name = self._words.effect_name
        header = {"effect": "difference" if "difference" in name else name, "shrunken": "shrunken"}
        header["noninferior"] = "non-inferior"
        header |= {f"{kind}_{side}": side for kind in _IN_SUMMARY for side in SIDES}
        names = [name for name in forest.shown if name in header]
        rows: list[list[Cell]] = []
        for block in forest.blocks:
            if block.heading:
                tests = [f"{n} {p}" for n, p in zip(("p", "adjusted"), block.pvalues, strict=False)]
                rows.append([block.heading, *[""] * (len(names) - len(tests)), *tests])
            for line in block.lines:
                label = f"- {line.label}" if block.heading else line.label
                rows.append([label, *map(line.text, names)])
        counted = forest.counted + "".join(
            v for k, v in _IN_SUMMARY.items() if f"{k}_treated" in names
        )
        title = f"{forest.label}; {counted} with {forest.arms[0]}, and with {forest.arms[1]}"
        return Section(title, ["", *map(header.__getitem__, names)], rows, [0] * len(names))

    def summary(self) -> Summary:
        """Return the report as text: whether the effect is consistent, and then the table."""
        footnote, *notes = self.notes
        return Summary(
            TITLE,
            f"Formula: {textwrap.shorten(self._request.formula, 150, placeholder=' ...')}",
            self._words.facts(),
            [*map(self._section, self._forests()), *diagnostic_sections(self._words)],
            [
                footnote,
                *(textwrap.shorten(note, LONGEST_NOTE, placeholder=" ...") for note in notes),
            ],
            f"{self._own_words.headline} {self._own_words.consequence}",
        )

    def plot(self, *, ax: "Axes | None" = None, columns: Sequence[str] | None = None) -> "Figure":
        """Draw the forest plot, with a panel for each arm. ``columns`` are as in ``to_html``."""
        from ...report.plots.forest_plot import draw_forests

        return draw_forests([forest.showing(columns) for forest in self._forests()], ax)

    def _curves(self) -> list[Part]:
        members = self._findings.members
        names = dict.fromkeys(key[:2] for key in self._findings.table.index)
        sets = zip(
            map(self._own_words.row_name, names), [] if members is None else members, strict=False
        )
        return survival_parts(self._words, dict(sets), are_planned=True)

    def _document(self, whole: bool) -> Document:
        words = self._words
        own = self._own_words
        notes = own.checks(for_reader=whole)
        adjustment = f"This and each subgroup's own estimate are {own.adjustment}."
        # Means over all the visits would not describe the one that is reported.
        described = None if self._request.plan.visit else self._trial_data
        parts = [
            overall_part(words, described, {"estimate": self._findings.overall}, adjustment),
            Part("The effect in subgroups", [*self._forests()]),
        ]
        if whole:
            parts += confounding_parts(words)
            if sections := own.regional_sections():
                parts.append(Part("Regional criteria", [REGIONAL, *sections]))
            parts = with_methods(words, parts + self._curves(), own.methods, notes)
        else:
            parts.append(Part("Notes", [Bullets(notes)]))
        return Document(
            title=words.title,
            is_finding=self.pvalue <= self._request.alpha,
            headline=own.headline,
            consequence=own.consequence,
            about=words.about,
            parts=parts,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that :func:`subgroupreg.load` reads. It holds the patients' data."""
        write_file(path, "subgroup table", list(content_of(self)), {**BASE_RECORDS, **RECORDS})


@dataclass(frozen=True)
class Exhibit:
    """What a document of many tables takes from each."""

    words: Wording
    own_words: TableWording
    forests: Callable[[], list[Forest]]


def exhibit_of(table: SubgroupTable) -> Exhibit:
    return Exhibit(table._words, table._own_words, table._forests)


def content_of(table: SubgroupTable) -> TableContent:
    """What it was made from."""
    return table._design, table._request, table._findings
