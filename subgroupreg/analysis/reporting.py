"""The writers that every report of a trial has."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import pandas as pd

from .. import _parallel
from ..errors import OptionError
from ..report.document import Document
from ..report.summary import Summary
from ..report.writers.latex import to_latex
from ..storage.replacing import write_whole
from .comparability import Comparability
from .frames import one_or_several
from .intake import Request
from .trial_data import TrialData

# A note in the printed summary is cut at this many characters.
LONGEST_NOTE = 320


class Reporting(Comparability):
    _request: Request

    def _document(self, whole: bool) -> Document:
        raise NotImplementedError

    @cached_property
    def _trial_data(self) -> TrialData:
        infers_assignment = self._words.has_propensity and self._request.plan.randomized
        return TrialData(self._design, self._request.weighting, infers_assignment)

    def _titled(self, title: str | None, columns: Sequence[str] | None) -> Document:
        checked_title(title)
        with _parallel.single_blas():
            document = self._document(whole=True).showing(columns)
        return document if title is None else replace(document, title=title)

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        from ..report.writers.page import render

        return render(self._document(whole=False), whole=False)

    @property
    def family(self) -> str:
        """The family that was used; "survival" for ``Surv(time, event)``."""
        return self._design.family

    @property
    def left_out(self) -> pd.Series:
        """Why each column that the dot passed over is no candidate."""
        return pd.Series(self._request.left_out, name="reason", dtype=object)

    @property
    def between(self) -> pd.Series | pd.DataFrame | None:
        """How the effect varies between studies, or clusters that hold several arms; else None.

        It has the ``sd`` that no candidate explains, its ``lower`` and ``upper`` limits, and
        ``new_lower`` and ``new_upper`` for the effect in the next one.
        """
        if self._design.clusters is None and self._design.studies is None:
            return None
        table = self._diagnostics.between
        return None if table is None else one_or_several(table, "between")

    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        columns: Sequence[str] | None = None,
    ) -> str | None:
        """Write one self-contained page, with no patient's rows; without a path, return it.

        The default ``title`` names the arms and the outcome. ``columns`` are those of the forest
        plot, in order, as ``["percent", "effect", "pvalue"]``; :doc:`planned` lists them.
        """
        from ..report.writers.page import render

        return written(render(self._titled(title, columns), whole=True), path)

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        columns: Sequence[str] | None = None,
    ) -> str | None:
        """Write LaTeX to ``\\input``, which needs no package; without a path, return it.

        It warns of any character that pdflatex cannot set.
        """
        return written(to_latex(self._titled(title, columns)), path)

    def to_docx(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        """Write a Word file with editable tables and the figures. It needs the extra ``files``."""
        from ..report.writers.word import to_docx

        write_whole(path, to_docx(self._titled(title, columns)))


def checked_title(title: str | None) -> str | None:
    if title is not None and not (isinstance(title, str) and title.strip()):
        raise OptionError(f"title= takes some text, not {title!r}.")
    return title


def written(text: str, path: str | os.PathLike[str] | None) -> str | None:
    if path is None:
        return text
    write_whole(path, text.encode())
    return None
