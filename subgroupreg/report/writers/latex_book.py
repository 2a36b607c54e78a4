"""A book as LaTeX, which compiles alone and can also be ``\\input`` into a report."""

from itertools import accumulate

from ..book import Book, ForestFigure, Heading, Numbered
from ..document import Bullets
from ..grid import Grid, GridRow, See
from ..latex_text import checked_latex
from ..latex_text import escaped_latex as escaped
from ..paging import grid_parts
from .latex_cells import CHARACTERS_AN_EM, INDENT, TITLE, breakable, lines_taken, stacked
from .latex_forest import LatexForest

# A tabular does not break across pages, so it is cut after this many lines of a landscape page.
PAGE_LINES = 36
# In ems: the most room for a label, and the width of a forest's drawing.
LABEL_ROOM = 24
PLOT_WIDTH = 22.0
# LaTeX empties \@nodocument at \begin{document}. A table that is too wide is scaled if graphicx
# is there, and set in smaller type if not.
_START = r"""\expandafter\ifx\csname @nodocument\endcsname\relax
\def\sgrend{}
\else
\documentclass{article}
\usepackage[landscape,margin=19mm]{geometry}
\usepackage{graphicx}
\def\sgrend{\end{document}}
\makeatletter\def\l@table{\@dottedtocline{1}{0em}{2.8em}}\let\l@figure\l@table\makeatother
\begin{document}
\fi
\begingroup
\sloppy\raggedbottom
\setlength{\parindent}{0pt}
\def\sgrcaption#1#2{{\expandafter\def\csname @captype\endcsname{#1}\small\bfseries\caption{#2}}}
\long\def\sgrfit#1{{\scriptsize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.15}%
\sbox0{#1}\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}%
\else\sbox0{\tiny\setlength{\tabcolsep}{1pt}#1}\fi\fi\makebox[\linewidth]{\usebox0}\par\smallskip}}
\long\def\sgrwhole#1{\par\smallskip\begin{minipage}{\linewidth}#1\end{minipage}\par\smallskip}"""
_LISTS = r"\ifx\sgrend\empty\else\tableofcontents\listoftables\listoffigures\fi"


class _Tabular:
    def __init__(self, grid: Grid, book: Book) -> None:
        self._grid = grid
        self._book = book
        # Of the columns of words, in ems.
        self._widths = [self._width(j) for j in range(grid.worded)]

    def _width(self, column: int) -> float:
        texts = [self._book.text_of(row.cells[column]) for row in self._grid.rows]
        longest = max(map(len, [self._grid.header[column], *texts]))
        return round(min(longest / CHARACTERS_AN_EM + 2 * INDENT, LABEL_ROOM), 1)

    def _cell(self, column: int, cell: str | See, font: str = "") -> str:
        if isinstance(cell, See):
            return rf"Table~\ref{{sgr:{self._book.tables[cell.key].anchor}}}"
        if column < self._grid.worded:
            return rf"\raggedright{font} {breakable(cell)}"
        return escaped(cell)

    def _row(self, row: GridRow) -> str:
        first = r"\bfseries" * row.is_heading + rf"\leftskip={INDENT}em\relax" * row.is_indented
        cells = (self._cell(j, cell, "" if j else first) for j, cell in enumerate(row.cells))
        return " & ".join(cells) + r" \tabularnewline"

    def _header(self, align: str) -> list[str]:
        grid = self._grid
        titles = [
            stacked(title, align="l" if j < grid.worded else align)
            for j, title in enumerate(grid.header)
        ]
        lines = [" & ".join(titles) + r" \tabularnewline", r"\hline"]
        cells = []
        rules = ""
        ends = accumulate(count for _, count in grid.spans)
        for (title, count), end in zip(grid.spans, ends, strict=True):
            own = stacked(title, width=TITLE * count, align="c")
            cells.append(rf"\multicolumn{{{count}}}{{c}}{{{own}}}")
            rules += rf"\cline{{{end - count + 1}-{end}}}" * bool(title)
        return [" & ".join(cells) + r" \tabularnewline", rules, *lines] if cells else lines

    def _height(self, row: GridRow) -> int:
        texts = map(self._book.text_of, row.cells)
        return max(map(lines_taken, texts, (width - INDENT for width in self._widths)))

    def tabulars(self) -> list[str]:
        grid = self._grid
        align = "c" if grid.spans else "r"
        columns = "".join(f"p{{{width}em}}" for width in self._widths)
        columns += align * (len(grid.header) - grid.worded)
        begin = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", *self._header(align)]
        return [
            "\n".join([*begin, *map(self._row, part), r"\hline", r"\end{tabular}"])
            for part in grid_parts(grid.rows, self._height, PAGE_LINES, PAGE_LINES)
        ]


def _fitted(tabular: str) -> str:
    return rf"\sgrfit{{{tabular}}}"


def _note(text: str) -> str:
    return rf"{{\scriptsize {breakable(text)}\par}}"


def _panels(figure: ForestFigure, anchor: str) -> list[str]:
    """Each has the figure's number, since it may stand on a later page."""
    parts = []
    for forest in figure.forests:
        drawn = LatexForest(forest, PLOT_WIDTH)
        title = rf"{{\centering\small Figure~\ref{{sgr:{anchor}}}, {escaped(forest.label)}\par}}"
        sides = rf"{{\centering\scriptsize {escaped(drawn.sides)}\par}}"
        parts += [title + _fitted(tabular) + sides for tabular in drawn.tabulars(PAGE_LINES)]
    return parts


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
    if isinstance(item, ForestFigure):
        parts = _panels(item, each.anchor)
        notes = [item.footnote]
    else:
        parts = list(map(_fitted, _Tabular(item, book).tabulars()))
        notes = item.footnotes
    caption = rf"{escaped(item.caption)}\label{{sgr:{each.anchor}}}"
    parts[0] = rf"\sgrcaption{{{each.kind.lower()}}}{{{caption}}}" + parts[0]
    parts[-1] += "\n".join(["", *map(_note, notes)])
    return [rf"\sgrwhole{{{part}}}" for part in parts]


def book_to_latex(book: Book) -> str:
    lines = [_START, rf"{{\raggedright\Large\bfseries {escaped(book.title)}\par}}\medskip"]
    lines += [escaped(book.subtitle), _LISTS, ""]
    for each in book.numbered:
        lines += [*_item(each, book), ""]
    return checked_latex("\n".join([*lines, r"\endgroup", r"\sgrend", ""]))
