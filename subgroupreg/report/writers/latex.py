"""A report as LaTeX that needs no package. The forest plot is drawn with rules, and the other
figures are left to their tables and words.
"""

from collections.abc import Callable

from ..document import Answers, Bullets, Document, Item
from ..forest import Forest
from ..latex_text import checked_latex
from ..latex_text import escaped_latex as escaped
from ..paging import in_parts
from ..summary import Section
from .latex_cells import LABEL_WIDTH, breakable, lines_taken, stacked, tabular_row
from .latex_forest import LatexForest

# In ems of the table's type.
PLOT_WIDTH = 8.0
ANSWER_WIDTHS = [11.0, 26.0]
# A tabular does not break across pages. So a long one is cut into parts of this many lines, which
# fit the article class's page with their header, at 12 points too.
FOREST_LINES = 52
TABLE_LINES = 34
# The center environment would let a page end between a heading and its table.
_CENTRED = r"{\centering\nopagebreak\medskip"


def _forest_figure(forest: Forest) -> list[str]:
    drawn = LatexForest(forest, PLOT_WIDTH)
    lines = [_CENTRED, escaped(forest.label) + r"\nopagebreak", ""]
    lines.append(r"\nopagebreak\medskip\tiny\setlength{\tabcolsep}{2.5pt}")
    for tabular in drawn.tabulars(FOREST_LINES):
        lines += [rf"\makebox[\linewidth]{{{tabular}}}\medskip", ""]
    return [*lines, "}", escaped(f"{drawn.sides} {forest.caption}")]


def _table(title: str, widths: list[float], header: list[str], rows: list[list[str]]) -> list[str]:
    """The first columns wrap at these widths, and any others hold numbers."""
    wrapped = len(widths)
    columns = "".join(f"p{{{width}em}}" for width in widths) + "r" * (len(header) - wrapped)

    def row(cells: list[str], number: Callable[[str], str]) -> str:
        texts = (rf"\raggedright {breakable(cell)}" for cell in cells[:wrapped])
        return tabular_row([*texts, *map(number, cells[wrapped:])])

    def height(cells: list[str]) -> int:
        return max(map(lines_taken, cells, widths))

    head = row(header, lambda text: stacked(text, ""))
    lines = [_CENTRED, escaped(title) + r"\nopagebreak", ""]
    for part in in_parts(rows, height, TABLE_LINES):
        lines += [rf"\makebox[\linewidth]{{\begin{{tabular}}{{{columns}}}", r"\hline", head]
        lines += [r"\hline", *(row(cells, escaped) for cells in part), r"\hline"]
        lines += [r"\end{tabular}}\medskip", ""]
    return [*lines, "}"]


def _item(item: Item) -> list[str]:
    if isinstance(item, str):
        return [escaped(item)]
    if isinstance(item, Forest):
        return _forest_figure(item)
    if isinstance(item, Section):
        return _table(item.title, [LABEL_WIDTH], item.header, item.cells())
    if isinstance(item, Answers):
        rows = [[row.question, row.text] for row in item.rows]
        return _table("", ANSWER_WIDTHS, ["Question", "Answer"], rows)
    if isinstance(item, Bullets):
        return [f"{escaped(text)}\n" for text in item.texts]
    return [escaped(f"{chart.title}. {chart.text}") + "\n" for chart in item.charts]


def to_latex(document: Document) -> str:
    lines = [rf"{{\raggedright\large\bfseries {escaped(document.title)}\par}}", r"\medskip"]
    lead = rf"\textbf{{{escaped(document.headline)}}} {escaped(document.consequence)}"
    lines += [rf"{{\sloppy\noindent{lead}\par}}"]
    lines += ["", r"{\footnotesize\sloppy", escaped(document.about), ""]
    for part in document.parts:
        lines += [rf"\medskip\noindent\textbf{{{escaped(part.heading)}}}\nopagebreak", ""]
        for item in part.items:
            lines += [*_item(item), ""]
    return checked_latex("\n".join([*lines, "}", ""]))
