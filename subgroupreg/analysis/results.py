"""What ``analyze`` returns."""

import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._notes import listing
from .._options import choice
from ..design.columns import Column, Data
from ..design.design import Design
from ..errors import OptionError
from ..methods.base.family import family_facts, family_of
from ..methods.base.results import file_content, file_kind
from ..methods.mixture.predictions import offsets_of
from ..methods.mixture.results import MixtureResults
from ..report.forest import Forest, Line
from ..report.summary import Cell, Facts, Section, Summary
from ..storage.archive import write_file
from .findings import Findings, Request
from .models import Shapes
from .surface import Surface
from .wording import Wording, pvalue_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RECORDS = {"request": Request, "findings": Findings, "surface": Surface, "shapes": Shapes}
PRINTED, PLOTTED = 4, 5


class Analysis:
    """Whether a trial's effect differs between patients, by how much, and in whom.

    Made by :func:`analyze`, never directly. An ``effect`` is a difference or, with a link, a
    log ratio. With several arms, the tables gain a level for the arm.

    Attributes
    ----------
    fit : MixtureResults
        The latent-subgroup model on the likeliest modifiers; it has one group under
        "none". Its errors do not allow for the search.
    """

    def __init__(
        self, design: Design, request: Request, findings: Findings, fit: MixtureResults
    ) -> None:
        self._design, self._request, self._findings, self.fit = design, request, findings, fit
        self._words = Wording(design, family_of(design), request, findings)

    @property
    def verdict(self) -> str:
        """One of "none", "graded", "subgroups" and "unexplained"."""
        return self._findings.verdict

    @property
    def pvalue(self) -> float:
        """The test of a constant effect, which allows for the whole search."""
        return self._findings.pvalue

    @property
    def family(self) -> str:
        """The family that was used; "survival" for ``Surv(time, event)``."""
        return self._design.family

    @property
    def overall(self) -> pd.Series | pd.DataFrame:
        """The ``effect``, ``std_err``, ``lower`` and ``upper``; with several arms, a row each."""
        table = self._findings.overall.copy()
        return table if len(table) > 1 else table.iloc[0].rename("overall")

    @property
    def modifiers(self) -> pd.DataFrame:
        """Each candidate's ``probability`` and adjusted ``pvalue``, likeliest first."""
        return self._findings.modifiers.copy()

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's size, ``rule`` and effect, corrected for having been searched for."""
        return self._findings.groups.copy()

    @property
    def labels(self) -> pd.Series:
        """Each patient's row of ``groups``."""
        return pd.Series(self._findings.labels, self._design.subject_index, name="group", copy=True)

    @property
    def rule(self) -> str:
        """The split, in words and the data's units."""
        rules = self._findings.groups["rule"].groupby(level="group").first()
        return (
            "; ".join(f"group {g}: {rule}" for g, rule in rules.items())
            if len(rules) > 1
            else rules[1]
        )

    @property
    def by_covariate(self) -> pd.DataFrame:
        """For each level or third of each candidate: counts, its own effect and a shrunken one."""
        return self._findings.by_covariate.copy()

    @property
    def left_out(self) -> pd.Series:
        """Why each column that the dot passed over is no candidate."""
        return pd.Series(self._request.left_out, name="reason", dtype=object)

    @property
    def notes(self) -> list[str]:
        """The checks and assumptions that end the summary."""
        return self._words.checks

    def predict(
        self,
        data: Data = None,
        which: str = "effect",
        *,
        offset: Column = None,
        horizon: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict each patient's effect, shrunken to the overall one as far as evidence is weak.

        Parameters
        ----------
        data : DataFrame, optional
            By default the analysed rows.
        which : {"effect", "difference"}
            On the coefficients' scale, or on the outcome's.
        offset, horizon
            For a difference, as in :meth:`MixtureResults.predict`.

        Examples
        --------
        >>> report = sgr.analyze("y ~ age | CA | bPB + bDCA", calcium)
        >>> report.predict({"bPB": [-2, 2], "bDCA": [0, 0]}).is_monotonic_increasing
        True
        """
        design, surface = self._design, self._findings.surface
        family = family_of(design, horizon)
        linked = choice("which", which, ("effect", "difference")) == "difference" and family.ratio
        new = design.encode(data, ["candidates", *(["untreated", "baseline"] if linked else [])])
        if linked:
            offsets = (
                np.zeros(len(new.rows))
                if family.per_exposure
                else offsets_of(design, data, offset, new)
            )
            values = surface.difference(design, new.parts, offsets, horizon)
        else:
            values = surface.effect(new.parts["candidates"])
        table = pd.DataFrame(np.nan, new.index, self._findings.overall.index)
        table.iloc[new.rows] = values
        return table if table.shape[1] > 1 else table.iloc[:, 0].rename(which)

    def _facts(self) -> Facts:
        design = self._design
        facts: Facts = [("Patients", len(design.subject_index))]
        facts += [("Visits", design.nobs)] if design.subjects else []
        facts += (
            [("Clusters", int(design.cluster.max()) + 1)] if design.clusters is not None else []
        )
        facts += [fact for fact in family_facts(design) if fact[0] == "Events"]
        return [*facts, ("Candidates", len(self._findings.modifiers))]

    def _lines(self, table: pd.DataFrame, names: Sequence[str]) -> list[Line]:
        lines, several = [], len(self._findings.overall) > 1
        for name, (key, row) in zip(names, table.iterrows(), strict=True):
            raw = tuple(row[["effect", "lower", "upper"]])
            shrunken = tuple(row.filter(like="shrunken"))
            texts = [self._words.interval(*values) if values else "" for values in (raw, shrunken)]
            label = f"{name}: {key[-1]}" if several else name
            lines.append(Line(label, (row["n_treated"], row["n_control"]), raw, shrunken, *texts))
        return lines

    def _top_lines(self) -> tuple[list[Line], list[Line]]:
        """Everyone, and the groups if there are any."""
        findings, groups = self._findings, self._findings.groups
        arms = len(findings.overall)
        counts = groups[["n_treated", "n_control"]].to_numpy().reshape(-1, arms, 2).sum(axis=0)
        whole = findings.overall.assign(n_treated=counts[:, 0], n_control=counts[:, 1]).astype(
            object
        )
        whole.index = [(arm,) for arm in whole.index]
        split = self._lines(groups, list(groups["rule"])) if len(groups) > arms else []
        return self._lines(whole, ["All patients"] * arms), split

    def _forest(self, covariates: Sequence[str] | None) -> Forest:
        findings, words = self._findings, self._words
        known = list(findings.modifiers.index)
        covariates = [covariates] if isinstance(covariates, str) else covariates
        names = (
            known[: max(PLOTTED // len(findings.overall), 2)]
            if covariates is None
            else list(covariates)
        )
        if unknown := [name for name in names if name not in known]:
            raise OptionError(f"{listing(unknown)} is not among the candidates, {listing(known)}.")
        whole, split = self._top_lines()
        blocks = [("", whole)]
        if split:
            corrected = [line.as_shrunken() for line in split]
            blocks.append(("Groups found, corrected for the search", corrected))
        for name in names:
            table = findings.by_covariate.astype(object)
            table = table[table.index.get_level_values(0) == name]
            blocks.append((name, self._lines(table, list(table.index.get_level_values(1)))))
        treated, control = words.arms
        if len(findings.overall) > 1 or not self._design.arm_names:
            treated, control = "treated", "control" if self._design.arm_names else "lowest dose"
        scale, word = (
            words.scale[0].upper() + words.scale[1:],
            "for" if words.family.ratio else "in",
        )
        label = f"{scale} {word} {words.outcome} ({words.level} interval)"
        return Forest(blocks, (treated, control), words.directions, label, bool(words.family.ratio))

    def _sections(self, most: int | None) -> list[Section]:
        whole, split = self._top_lines()
        effects: list[list[Cell]] = [
            [line.label, *map(int, line.counts), line.raw_text] for line in whole + split
        ]
        modifiers: list[list[Cell]] = [
            [name, probability, pvalue_text(pvalue)]
            for name, probability, pvalue in self._findings.modifiers[:most].itertuples()
        ]
        title = "Effect" + ", with groups corrected for the search" * bool(split)
        scale = f"{self._words.family.ratio or 'difference'} ({self._words.level})"
        return [
            Section(title, ["", "treated", "control", scale], effects, [0, 0, 0]),
            Section("Likeliest modifiers", ["", "probability", "adjusted p"], modifiers, [2, 0]),
        ]

    def summary(self) -> Summary:
        """Return one screen of text: the verdict, and then the evidence."""
        words = self._words
        return Summary(
            "Does the effect differ between patients?",
            f"Formula: {textwrap.shorten(self._request.formula, 150, placeholder=' ...')}",
            self._facts(),
            self._sections(PRINTED),
            [textwrap.shorten(note, 320, placeholder=" ...") for note in self.notes],
            f"{words.headline} {words.consequence}",
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _page(self, whole: bool) -> str:
        from ..report.page import render

        words, (effects, modifiers) = self._words, self._sections(None if whole else PLOTTED)
        return render(
            whole=whole,
            verdict=self.verdict,
            headline=words.headline,
            consequence=words.consequence,
            formula=self._request.formula,
            facts=self._facts(),
            forest=self._forest(None),
            effects=effects,
            modifiers=modifiers,
            checks=self.notes,
            left_out=self._request.left_out,
            methods=words.methods,
        )

    def _repr_html_(self) -> str:
        return self._page(whole=False)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write one self-contained page, with no patient's rows; without a path, return it."""
        page = self._page(whole=True)
        if path is None:
            return page
        Path(path).expanduser().write_text(page, encoding="utf-8")
        return None

    def plot(
        self, covariates: Sequence[str] | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the forest plot, by default of the likeliest few candidates."""
        from ..report.forest_plot import draw_forest

        return draw_forest(self._forest(covariates), ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that :func:`subgroupreg.load` reads. It holds the patients' data."""
        content = [self._design, self._request, self._findings, *file_content(self.fit)]
        write_file(path, "analysis", content, {**file_kind(MixtureResults)[1], **RECORDS})
