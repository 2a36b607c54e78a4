"""An analysis that was first saved in format 2, adapted once when it is loaded.

It holds a fitted surface where later ones hold posterior draws, and it has no diagnostics.
"""

from dataclasses import replace
from typing import cast

import pandas as pd

from ...cate.model import EffectModel
from ...design.design import Design
from ...errors import OptionError
from ...methods.mixture.results import MixtureResults
from ...report.document import Part
from ..diagnostics import Diagnostics
from ..intake import Request
from ..predictions import PredictedRows, in_place
from . import page
from .findings import Findings
from .results import Analysis
from .soft_surface import SoftSurface
from .wording import SearchWording


class Format2Wording(SearchWording):
    def checks(self, for_reader: bool = False) -> list[str]:
        """Its report has no part on credibility, so a reader finds the other scale here."""
        return (self.other_scales() if for_reader else []) + super().checks(for_reader)

    def _what_remains_possible(self) -> str:
        return ""

    @property
    def methods(self) -> str:
        findings = self.findings
        return (
            f"{self.assessed} with an earlier release of subgroupreg, which averaged "
            f"{findings.models:,} models of {len(findings.modifiers)} candidates by their "
            f"Bayes factors, referred that to {findings.reps} permutations of the arms, and "
            "corrected the groups' effects for selection by a parametric bootstrap. The "
            "analysis is exploratory."
        )


class Format2Analysis(Analysis):
    _search_wording = Format2Wording

    def _too_old(self) -> OptionError:
        return OptionError(
            "This analysis was saved in format 2, which holds no posterior draws. Run "
            f"analyze({self._request.formula!r}, data) again to get this."
        )

    @property
    def _diagnostics(self) -> Diagnostics:
        raise self._too_old()

    @property
    def _model(self) -> EffectModel:
        raise self._too_old()

    def _predicted(
        self, rows: PredictedRows, which: str, alpha: float | None
    ) -> pd.Series | pd.DataFrame:
        if alpha is not None:
            raise self._too_old()
        design = self._design
        parts = rows.new.parts
        surface = cast(SoftSurface, self._findings.model)
        if rows.is_linked:
            values = surface.difference(design, parts, rows.offsets, rows.family)
        else:
            values = surface.effect(design, parts["candidates"])
        return in_place(design, rows.new, which, values)

    def _risk_that_matters(self) -> None:
        return None

    def _overall_part(self) -> Part:
        return page.overall(self._own_words, None)

    def _further_parts(self, risk_varies: bool) -> list[Part]:
        return [
            page.modifiers(self._own_words, None),
            *page.survival(self._own_words),
        ]


def restored_analysis(
    design: Design, request: Request, findings: Findings, fit: MixtureResults
) -> Analysis:
    """From the records of a file in any format."""
    if not isinstance(findings.model, SoftSurface):
        return Analysis(design, request, findings, fit)
    nothing = replace(Diagnostics.blank(), unadjusted=findings.overall.iloc[:0])
    return Format2Analysis(design, request, replace(findings, diagnostics=nothing), fit)
