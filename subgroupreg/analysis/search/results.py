"""What ``analyze`` returns."""

import os
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ...cate.model import EffectModel
from ...design.design import Design
from ...methods.base.notes import arms_title
from ...methods.base.results import file_content, file_kind
from ...methods.mixture.results import MixtureResults
from ...report.document import Bullets, Document, Part
from ...report.summary import Summary
from ...storage.archive import write_file
from .. import predictions
from ..decisions.given import GivenTable
from ..diagnostics import Diagnostics
from ..frames import one_or_several
from ..intake import Request
from ..records import SHARED_RECORDS
from ..reporting import LONGEST_NOTE
from ..text.charts import effect_chart
from ..text.observational import confounding_parts
from ..text.parts import with_methods
from ..text.wording import Wording
from . import page
from .credibility import credibility
from .deciding import Deciding
from .findings import Findings
from .risk_page import risk_part
from .soft_surface import SoftShapes, SoftSurface
from .wording import SearchWording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RECORDS = {**SHARED_RECORDS, "findings": Findings, "surface": SoftSurface, "shapes": SoftShapes}
TITLE = "Heterogeneity of the treatment effect"
PRINTED = 3
# The lines of a screen. To fit it, the notes are cut to four lines each, or two, or one.
SCREEN = 45
NOTE_LENGTHS = (LONGEST_NOTE, 145, 75)


class Analysis(Deciding):
    """Whether a trial's effect differs between patients, by how much, and in whom.

    Made by :func:`analyze`, never directly. An ``effect`` is a difference or, with a link, a
    log ratio. With several arms, the tables gain a level for the arm.
    """

    _search_wording = SearchWording

    def __init__(
        self,
        design: Design,
        request: Request,
        findings: Findings,
        fit: MixtureResults | Callable[[], MixtureResults],
        given: GivenTable | None = None,
    ) -> None:
        self._given = given or GivenTable()
        self._design = design
        self._request = request
        self._findings = findings
        self._fit = fit
        self._words = Wording(
            design, request, findings.overall, findings.diagnostics, findings.modelled
        )
        self._own_words = self._search_wording(self._words, findings)

    @property
    def _diagnostics(self) -> Diagnostics:
        return self._findings.diagnostics

    @property
    def _model(self) -> EffectModel:
        return self._findings.model

    @property
    def fit(self) -> MixtureResults:
        """The latent-subgroup model on the likeliest modifiers, fitted when first asked for.

        It has one group under "none". Its errors do not allow for the search.
        """
        if callable(self._fit):
            self._fit = self._fit()
        return self._fit

    @fit.setter
    def fit(self, fit: MixtureResults) -> None:
        self._fit = fit

    @property
    def verdict(self) -> str:
        """One of "none", "graded", "subgroups" and "unexplained"."""
        return self._findings.verdict

    @property
    def pvalue(self) -> float:
        """The permutation test of a constant effect, which allows for the whole search."""
        return self._findings.pvalue

    @property
    def overall(self) -> pd.Series | pd.DataFrame:
        """The ``effect``, ``std_err``, ``lower`` and ``upper``; with several arms, a row each.

        Without randomisation it is doubly robust, and is that of the ``target``.
        """
        return one_or_several(self._findings.overall, "overall")

    @property
    def unadjusted(self) -> pd.Series | pd.DataFrame:
        """Like ``overall``, adjusted only for the formula's first part and the strata.

        With ``visit=`` it is the estimate of the mixed model for repeated measures.
        """
        return one_or_several(self._diagnostics.unadjusted, "unadjusted")

    @property
    def spread(self) -> pd.Series | pd.DataFrame:
        """The standard deviation of the patients' effects: ``sd``, ``lower`` and ``upper``.

        It is the part that the candidates account for, on the scale of ``effect``. With several
        arms there is a row for each.
        """
        table = predictions.spread(self._design, self._model, self._request.alpha)
        return one_or_several(table, "spread")

    @property
    def modifiers(self) -> pd.DataFrame:
        """Each candidate's ``probability`` and adjusted ``pvalue``, likeliest first."""
        return self._findings.modifiers.copy()

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's size, ``rule``, mean predicted ``effect``, and own ``raw`` effect."""
        return self._findings.groups.copy()

    @property
    def labels(self) -> pd.Series:
        """Each patient's row of ``groups``."""
        return pd.Series(self._findings.labels, self._design.subject_index, name="group", copy=True)

    @property
    def rule(self) -> str:
        """The split, in words and the data's units."""
        rules = self._findings.groups["rule"].groupby(level="group").first()
        if len(rules) == 1:
            return str(rules[1])
        return "; ".join(f"group {number}: {rule}" for number, rule in rules.items())

    @property
    def by_covariate(self) -> pd.DataFrame:
        """For each level or range of each candidate: counts, its own effect and a shrunken one."""
        return self._findings.by_covariate.copy()

    @property
    def by_study(self) -> pd.DataFrame | None:
        """With ``study=``, each study's counts and own effect; otherwise None."""
        table = self._findings.diagnostics.by_study
        return None if table is None else table.copy()

    @property
    def by_period(self) -> pd.DataFrame | None:
        """Where the hazards are not proportional, the log ratio in each period; otherwise None."""
        table = self._findings.diagnostics.by_period
        return None if table is None else table.copy()

    @property
    def notes(self) -> list[str]:
        """The checks and assumptions that end the summary."""
        return self._own_words.checks()

    def curve(self, name: str) -> pd.DataFrame:
        """Return the mean ``effect`` and its limits, if everyone had each value of a candidate."""
        return predictions.curve(self._design, self._model, name, self._request.alpha)

    def plot_effect(self, name: str, *, ax: "Axes | None" = None) -> "Figure":
        """Draw ``curve(name)``."""
        from ...report.plots import chart_plot, figures

        chart = effect_chart(self._words, name, self.curve(name))
        return chart_plot.draw_chart(chart, figures.canvas(ax, arms_title(self._design)))

    def plot(
        self,
        covariates: Sequence[str] | None = None,
        *,
        ax: "Axes | None" = None,
        columns: Sequence[str] | None = None,
    ) -> "Figure":
        """Draw the forest plot, by default of the likeliest few candidates.

        ``columns`` are as in ``to_html``.
        """
        from ...report.plots.forest_plot import draw_forests

        return draw_forests([self._own_words.forest(covariates).showing(columns)], ax)

    def summary(self) -> Summary:
        """Return one screen of text: the verdict, and then the evidence.

        Long notes are cut to fit; ``notes`` has them whole.
        """
        words = self._own_words
        risk = self._risk_that_matters()
        for longest in NOTE_LENGTHS:
            summary = Summary(
                TITLE,
                f"Formula: {textwrap.shorten(self._request.formula, 150, placeholder=' ...')}",
                [*self._words.facts(), ("Candidates", len(self._findings.modifiers))],
                [*words.effect_sections(), words.modifier_section(PRINTED)],
                [textwrap.shorten(note, longest, placeholder=" ...") for note in self.notes],
                f"{words.headline} {words.consequence(risk)}",
            )
            if len(summary.as_text().splitlines()) <= SCREEN:
                break
        return summary

    def _overall_part(self) -> Part:
        return page.overall(self._own_words, self._trial_data)

    def _further_parts(self, risk_varies: bool) -> list[Part]:
        search = self._own_words
        parts = [page.modifiers(search, self._model)]
        if self._design.arm is not None:
            parts.append(risk_part(self._words, self._quarters))
        return [
            *parts,
            *page.survival(search),
            credibility(search, self._trial_data, risk_varies),
        ]

    def _document(self, whole: bool) -> Document:
        """A notebook gets only the first parts."""
        words = self._words
        search = self._own_words
        risk = self._risk_that_matters()
        notes = search.checks(for_reader=whole)
        parts = [self._overall_part(), Part("The effect in subgroups", [search.forest(None)])]
        if whole:
            parts += confounding_parts(words)
            parts += self._further_parts(risk is not None)
            parts = with_methods(words, parts, search.methods, notes)
        else:
            parts.append(Part("Notes", [Bullets(notes)]))
        return Document(
            title=words.title,
            is_finding=self.verdict != "none",
            headline=search.headline,
            consequence=search.consequence(risk),
            about=f"{words.about} Candidate effect modifiers: {len(self._findings.modifiers)}.",
            parts=parts,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that :func:`subgroupreg.load` reads. It holds the patients' data."""
        content = [self._design, self._request, self._findings, *file_content(self.fit)]
        write_file(path, "analysis", content, {**file_kind(MixtureResults)[1], **RECORDS})
