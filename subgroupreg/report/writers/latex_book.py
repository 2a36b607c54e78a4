"""A book as LaTeX, which compiles alone and can also be ``\\input`` into a report."""

import textwrap

import numpy as np

from ..book import Book, ForestFigure, Heading, Numbered
from ..document import Bullets
from ..grid import Grid, GridRow, See
from ..latex_text import checked_latex
from ..latex_text import escaped_latex as escaped
from ..paging import grid_parts
from .latex import breakable, forest_figure

# A tabular does not break across pages, so it is cut after this many lines of a landscape page.
TABLE_LINES = 38
# About so many digits of the tables' type fit on a line, and a column's padding takes so many.
LINE_DIGITS = 170
PADDING_DIGITS = 2
MOST_LABEL_DIGITS = 45
# A table's columns are at most this many times as wide as their text.
LOOSEST = 1.5
# Inside a document, LaTeX has redefined \documentclass as an error.
_START = r"""\expandafter\ifx\csname @nodocument\endcsname\relax
\def\sgrend{}
\else
\documentclass[10pt]{article}
\usepackage[landscape,margin=19mm]{geometry}
\def\sgrend{\end{document}}
\makeatletter\renewcommand*\l@table{\@dottedtocline{1}{0em}{2.8em}}\let\l@figure\l@table\makeatother
\begin{document}
\fi
\begingroup
\sloppy
\setlength{\parindent}{0pt}
\newcommand\sgrcaption[2]{\par\medskip\pagebreak[3]{\expandafter\def\csname @captype\endcsname{#1}%
\small\bfseries\caption{#2}\nopagebreak}}"""
_LISTS = r"""\ifx\sgrend\empty\else\tableofcontents\listoftables\listoffigures\fi"""


def _shares(grid: Grid, book: Book) -> np.ndarray:
    """Each column's share of the line."""
    digits = np.array([max(map(len, title.split()), default=1) + 1 for title in grid.header])
    for row in grid.rows:
        lengths = [len(book.text_of(cell)) for cell in row.cells]
        digits[: len(lengths)] = np.maximum(digits[: len(lengths)], lengths)
    digits[0] = min(digits[0] + 2, MOST_LABEL_DIGITS)
    digits += PADDING_DIGITS
    return digits / max(digits.sum(), LINE_DIGITS / LOOSEST)


class _Tabular:
    def __init__(self, grid: Grid, book: Book) -> None:
        self._grid = grid
        self._book = book
        self._shares = _shares(grid, book)

    def _column(self, start: int, count: int = 1) -> str:
        share = self._shares[start : start + count].sum()
        return rf"p{{\dimexpr{share - 5e-4:.4f}\linewidth-2\tabcolsep}}"

    def _cell(self, column: int, cell: str | See, font: str = "") -> str:
        align = r"\centering" if self._grid.spans else r"\raggedleft"
        align = r"\raggedright" if column < self._grid.worded else align
        if isinstance(cell, See):
            return rf"{align} Table~\ref{{sgr:{self._book.tables[cell.key].anchor}}}"
        return f"{align}{font} {breakable(cell)}" if cell else ""

    def _row(self, row: GridRow) -> str:
        first = r"\bfseries" * row.is_heading + r"\leftskip=0.8em\relax" * row.is_indented
        cells = (self._cell(j, cell, "" if j else first) for j, cell in enumerate(row.cells))
        return " & ".join(cells) + r" \tabularnewline" + "*" * row.is_heading

    def _header(self) -> list[str]:
        grid = self._grid
        titles = (self._cell(j, title, r"\bfseries") for j, title in enumerate(grid.header))
        lines = [" & ".join(titles) + r" \tabularnewline", r"\hline"]
        cells = []
        rules = ""
        start = 0
        for title, count in grid.spans:
            column = self._column(start, count)
            cells.append(
                rf"\multicolumn{{{count}}}{{{column}}}{{\centering\bfseries {breakable(title)}}}"
            )
            rules += rf"\cline{{{start + 1}-{start + count}}}" * bool(title)
            start += count
        return [" & ".join(cells) + r" \tabularnewline", rules, *lines] if cells else lines

    def _height(self, row: GridRow) -> int:
        room = np.maximum(LINE_DIGITS * self._shares - PADDING_DIGITS, 1).astype(int)
        texts = map(self._book.text_of, row.cells[: self._grid.worded])
        return max(
            len(textwrap.wrap(text, own)) or 1 for text, own in zip(texts, room, strict=False)
        )

    def lines(self) -> list[str]:
        columns = "".join(map(self._column, range(len(self._shares))))
        lines = [r"{\scriptsize\setlength{\tabcolsep}{3pt}"]
        for part in grid_parts(self._grid.rows, self._height, TABLE_LINES, TABLE_LINES):
            lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline", *self._header()]
            lines += [*map(self._row, part), r"\hline", r"\end{tabular}\par\smallskip"]
        return [*lines, *(rf"\nopagebreak {breakable(t)}\par" for t in self._grid.footnotes), "}"]


def _item(each: Numbered, book: Book) -> list[str]:
    item = each.item
    if isinstance(item, Heading):
        command = "section" if item.level == 1 else "subsection"
        return [r"\clearpage" * item.starts_page + rf"\{command}{{{escaped(item.text)}}}"]
    if isinstance(item, Bullets):
        items = (rf"\item\relax {breakable(text)}" for text in item.texts)
        return [r"\begin{itemize}", *items, r"\end{itemize}"]
    if isinstance(item, str):
        return [breakable(item) + r"\par\medskip"]
    label = rf"\label{{sgr:{each.anchor}}}"
    lines = [rf"\sgrcaption{{{each.kind.lower()}}}{{{escaped(item.caption)}{label}}}"]
    if not isinstance(item, ForestFigure):
        return lines + _Tabular(item, book).lines()
    panels = (line for forest in item.forests for line in (*forest_figure(forest), r"\par"))
    return [*lines, r"{\scriptsize", *panels, escaped(item.footnote) + r"\par}"]


def book_to_latex(book: Book) -> str:
    lines = [_START, rf"{{\raggedright\Large\bfseries {escaped(book.title)}\par}}\medskip"]
    lines += [escaped(book.subtitle), _LISTS, ""]
    for each in book.numbered:
        lines += [*_item(each, book), ""]
    return checked_latex("\n".join([*lines, r"\endgroup", r"\sgrend", ""]))
