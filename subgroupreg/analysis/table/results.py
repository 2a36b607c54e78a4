"""What ``subgroup_table`` returns."""

import os
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._notes import ADVICE, listing
from ..._options import number
from ..._version import __version__
from ...design.design import Design
from ...methods.base.records import BASE_RECORDS
from ...report.document import Bullets, Document, Part
from ...report.forest import Block, Forest
from ...report.summary import Cell, Section, Summary
from ...storage.archive import write_file
from ..diagnostics import Diagnostics
from ..frames import one_or_several
from ..intake import Request
from ..records import SHARED_RECORDS
from ..reporting import LONGEST_NOTE, Reporting
from ..text.parts import overall_part, survival_parts, with_methods
from ..text.wording import Wording, joined, pvalue_text
from .findings import TableFindings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RECORDS = {**SHARED_RECORDS, "table findings": TableFindings}
TITLE = "Is the effect consistent across subgroups?"
# The share of the overall effect that a subgroup is usually asked to keep (Japan's MHLW 2007),
# and the probability from which the summary says that it does.
USUAL_SHARE = 0.5
LIKELY_KEPT = 0.8
LEGEND = (
    "Each estimate is that of the subgroup alone, and its mark's area shows its precision. "
    "Shrunken estimates lean to the overall effect as far as the evidence is weak. The dotted "
    "line is the overall effect. The adjusted p allows for the whole table."
)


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

    @property
    def _diagnostics(self) -> Diagnostics:
        return self._findings.diagnostics

    @property
    def table(self) -> pd.DataFrame:
        """By covariate and level: counts, the arms' outcomes, and three estimates with limits.

        ``effect`` is the subgroup's own, ``difference`` is on the outcome's scale, and
        ``shrunken`` is the model's estimate of what ``effect`` estimates.
        """
        return self._findings.table.copy()

    @property
    def overall(self) -> pd.Series | pd.DataFrame:
        """The same columns for everyone; with several arms, a row each."""
        return one_or_several(self._findings.overall, "overall")

    @property
    def interactions(self) -> pd.DataFrame:
        """For each covariate, a ``pvalue``, and one ``adjusted`` for the whole table.

        The test is Wald's or, where a level has an arm without events, the score test.
        """
        return self._findings.interactions.copy()

    @property
    def pvalue(self) -> float:
        """The permutation test that the effect is the same in every row; NaN if none compare."""
        return self._findings.pvalue

    @property
    def notes(self) -> list[str]:
        """The checks and assumptions that end the summary."""
        return self._checks(for_reader=False)

    def _checks(self, for_reader: bool) -> list[str]:
        texts = self._words.checks(for_reader)
        table = self._findings.table
        if np.isinf(table[["lower", "upper"]].to_numpy()).any():
            texts.insert(0, (
                "Where an arm has no events, or only events, the limit and the covariate's "
                "interaction p-value are the score test's. Read the limit, not the estimate."
            ))  # fmt: skip
        lacks_difference = table["difference"].isna() & table["effect"].notna()
        if self._words.family.is_censored and lacks_difference.any() and not for_reader:
            rows = dict.fromkeys(f"{key[0]}: {key[1]}" for key in table.index[lacks_difference])
            texts.append(
                f"There is no difference in {self._words.family.measure} for {listing(rows)}, "
                f"whose follow-up ends too early.{ADVICE}Give an earlier horizon=."
            )
        return texts

    def consistency(self, share: float = USUAL_SHARE) -> pd.Series:
        """Return, for each row, the probability that it keeps this share of the overall effect.

        Ratios are compared on the log scale, and in the direction of the overall effect.
        """
        share = number("share", share, -np.inf)
        draws = self._findings.draws
        direction = np.sign(draws[:, :1].mean(axis=0))
        kept = direction * (draws[:, 1:] - share * draws[:, :1]) > 0
        return pd.Series(kept.mean(axis=0).ravel(), self._findings.table.index, name="consistency")

    def _headline(self) -> str:
        words = self._words
        findings = self._findings
        effect = words.effect + words.on_scale
        p = f"p={pvalue_text(self.pvalue)} for the whole table"
        if np.isnan(self.pvalue):
            return (
                f"Whether the {effect} is consistent cannot be tested: no covariate has two "
                "subgroups in which the arms can be compared."
            )
        if self.pvalue > self._request.alpha:
            return (
                f"There is no evidence that the {effect} differs between these subgroups ({p}), "
                "which does not prove it consistent."
            )
        adjusted = findings.interactions["adjusted"].sort_values(kind="stable")
        names = [
            self._design.label(name) for name in adjusted.index[adjusted <= self._request.alpha]
        ]
        return f"The {effect} is not consistent: it differs by {joined(names)} ({p})."

    def _consequence(self) -> str:
        words = self._words
        overall = self._findings.overall
        texts = []
        if not words.several:
            row = overall.iloc[0]
            texts.append(f"Overall the {words.scale} is {words.estimate(row)}.")
            # Half of an effect that may be none is nothing to keep.
            is_judged = not (np.isnan(self.pvalue) or self._request.caveat)
            if row["lower"] * row["upper"] > 0 and is_judged:
                kept = self.consistency()
                name, level = kept.idxmin()
                least = (
                    f"{self._design.label(name)}: {level}, {np.floor(100 * kept.min()) / 100:.2f}"
                )
                texts.append(
                    f"{(kept >= LIKELY_KEPT).sum()} of the {len(kept)} subgroups keep half of it "
                    f"with a probability of {LIKELY_KEPT} or more (the least sure is {least})."
                )
        return " ".join(filter(None, texts + words.diagnostic_sentences()))

    def _forest(self) -> Forest:
        words = self._words
        findings = self._findings
        blocks = [
            Block(
                "",
                [
                    words.line("All patients", arm, row, shrunken="")
                    for arm, row in findings.overall.iterrows()
                ],
            )
        ]
        for name, pvalues in findings.interactions.iterrows():
            blocks.append(
                words.covariate_block(findings.table, name, tuple(map(pvalue_text, pvalues)))
            )
        titles = (
            (words.family.ratio or "difference").capitalize(),
            "Shrunken",
            "Interaction p",
            "Adjusted p",
        )
        return words.forest(blocks, titles, LEGEND)

    def _adjustment(self) -> str:
        names = self._words.adjusted_for
        return f"adjusted for {joined(names)}" if names else "without adjustment"

    def _methods(self) -> str:
        words = self._words
        findings = self._findings
        errors = "bias-reduced sandwich errors" if findings.is_robust else "the model's own errors"
        return (
            f"Heterogeneity of the treatment effect on {words.outcome} ({words.scale}) was "
            f"assessed in {len(findings.table) // len(findings.overall)} subgroups of "
            f"{len(self._design.subject_index)} patients with subgroupreg {__version__}. The model "
            f"was fitted in each subgroup alone, {self._adjustment()}, with {errors}, and each "
            "potential effect modifier was tested by Wald's test of its interaction with the arm, "
            "or by the score test where an estimate was infinite. "
            "Adjusted p-values refer each interaction's score test to the least p-value of the "
            f"table in {words.permutations(findings.reps)} (Westfall and Young 1993). "
            f"{words.model_sentences(marginal=not words.family.has_identity_link)}"
        )

    def summary(self) -> Summary:
        """Return the report as text: whether the effect is consistent, and then the table."""
        forest = self._forest()
        rows: list[list[Cell]] = []
        for block in forest.blocks:
            if block.heading:
                rows.append(
                    [
                        block.heading,
                        "",
                        "",
                        *(
                            f"{n} {p}"
                            for n, p in zip(("p", "adjusted"), block.pvalues, strict=True)
                        ),
                    ]
                )
            for line in block.lines:
                label, *cells = line.cells
                rows.append([f"- {label}" if block.heading else label, *cells])
        header = ["", "treated", "control", self._words.family.ratio or "difference", "shrunken"]
        title = f"{forest.label}; {forest.counted} with {forest.arms[0]}, and with {forest.arms[1]}"
        return Summary(
            TITLE,
            f"Formula: {textwrap.shorten(self._request.formula, 150, placeholder=' ...')}",
            self._words.facts(),
            [Section(title, header, rows, [0] * 4), *self._words.diagnostic_sections()],
            [textwrap.shorten(note, LONGEST_NOTE, placeholder=" ...") for note in self.notes],
            f"{self._headline()} {self._consequence()}",
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the forest plot."""
        from ...report.plots.forest_plot import draw_forest

        return draw_forest(self._forest(), ax)

    def _document(self, whole: bool) -> Document:
        words = self._words
        notes = self._checks(for_reader=whole)
        adjustment = f"This and each subgroup's own estimate are {self._adjustment()}."
        parts = [
            overall_part(words, self._trial_data, {"estimate": self._findings.overall}, adjustment),
            Part("The effect in subgroups", [self._forest()]),
        ]
        if whole:
            parts = with_methods(words, parts + survival_parts(words, {}), self._methods(), notes)
        else:
            parts.append(Part("Notes", [Bullets(notes)]))
        return Document(
            title=words.title,
            is_finding=self.pvalue <= self._request.alpha,
            headline=self._headline(),
            consequence=self._consequence(),
            about=words.about,
            parts=parts,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that :func:`subgroupreg.load` reads. It holds the patients' data."""
        content = [self._design, self._request, self._findings]
        write_file(path, "subgroup table", content, {**BASE_RECORDS, **RECORDS})
