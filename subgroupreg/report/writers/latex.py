"""A report as LaTeX that needs no package. The forest plot is drawn with rules, and the other
figures are left to their tables and words.
"""

import re
import textwrap
from collections.abc import Callable
from functools import partial

import numpy as np

from ..document import Answers, Bullets, Document, Item
from ..forest import Block, Forest, Line
from ..latex_text import checked_latex
from ..latex_text import escaped_latex as escaped
from ..paging import forest_pages, in_parts, title_lines
from ..summary import Section

# In ems of the table's type.
PLOT_WIDTH = 8.0
LABEL_WIDTH = 13.0
HEADING_WIDTH = 24.0
INDENT = 0.8
ANSWER_WIDTHS = [11.0, 26.0]
# An em holds this many characters, if many are capitals.
CHARACTERS_AN_EM = 1.6
DIGITS_AN_EM = 2
# A column's title wraps at this many characters, but within no word.
TITLE = 13
# A word of more characters than this may break, or it would run into the next column.
LONGEST_WORD = 20
# A tabular does not break across pages. So a long one is cut into parts of this many lines, which
# fit the article class's page with their header, at 12 points too.
FOREST_LINES = 52
TABLE_LINES = 34
# The center environment would let a page end between a heading and its table.
_CENTRED = r"{\centering\nopagebreak\medskip"


def _at(forest: Forest, value: float, content: str) -> str:
    place = PLOT_WIDTH * forest.axis.place(value) / 100
    return rf"\rlap{{\hspace{{{place:.2f}em}}\makebox[0pt]{{{content}}}}}"


def _drawn(forest: Forest, line: Line) -> str:
    parts = [_at(forest, 0, r"\rule[-0.3em]{0.2pt}{1.1em}")]
    parts += [_at(forest, overall, ":") for overall in forest.overall]
    if forest.margin is not None:
        parts.append(
            _at(forest, forest.margin, r"\rlap{\rule{0.4pt}{0.25em}}\rule[0.45em]{0.4pt}{0.25em}")
        )
    if not np.isnan((values := line.raw or line.shrunken)[0]):
        estimate, lower, upper = values
        if not np.isnan(lower):
            width = PLOT_WIDTH * (forest.axis.place(upper) - forest.axis.place(lower)) / 100
            start = PLOT_WIDTH * forest.axis.place(lower) / 100
            parts.append(
                rf"\rlap{{\hspace{{{start:.2f}em}}\rule[0.23em]{{{width:.2f}em}}{{0.4pt}}}}"
            )
        ends = (lower, "$<$", lower < forest.axis.low), (upper, "$>$", upper > forest.axis.high)
        parts += [_at(forest, end, arrow) for end, arrow, runs_off in ends if runs_off]
        if forest.axis.low <= estimate <= forest.axis.high:
            side = 0.6 * forest.mark_size(line)
            parts.append(
                _at(
                    forest,
                    estimate,
                    rf"\rule[{0.25 - side / 2:.2f}em]{{{side:.2f}em}}{{{side:.2f}em}}",
                )
            )
    return rf"\makebox[{PLOT_WIDTH}em][l]{{{''.join(parts)}}}"


def _row(cells: list[str]) -> str:
    # A ragged last cell takes the double backslash for itself.
    return " & ".join(cells) + (r" \tabularnewline" if "ragged" in cells[-1] else r" \\")


def _lines(text: str, width: float) -> int:
    """How many it takes in a column of this width."""
    return len(textwrap.wrap(text, int(CHARACTERS_AN_EM * width))) or 1


def breakable(text: str) -> str:
    return " ".join(r"\allowbreak{}".join(map(escaped, _pieces(word))) for word in text.split(" "))


def _pieces(word: str) -> list[str]:
    """A word that is too long breaks after a slash, or else anywhere."""
    if len(word) <= LONGEST_WORD:
        return [word]
    parts = re.split("(?<=/)", word)
    return [piece for part in parts for piece in (part if len(part) > LONGEST_WORD else [part])]


def _stacked(text: str, font: str = r"\bfseries ") -> str:
    """A column's title, on as many lines as keep the column narrow."""
    lines = title_lines(text, TITLE)
    stacked = r"\\".join(rf"\strut{{}}{escaped(line)}" for line in lines)
    return rf"{{{font}\shortstack[r]{{{stacked}}}}}"


def _forest(forest: Forest) -> list[str]:
    header = forest.header
    columns = f"@{{}}p{{{LABEL_WIDTH}em}}" + "r" * forest.left + "l"
    columns += "r" * (len(forest.shown) - forest.left)
    before = 1 + forest.left
    titles = [rf"\textbf{{{escaped(header[0])}}}", *map(_stacked, header[1:])]
    spaced = forest.axis.spaced_ticks(DIGITS_AN_EM * PLOT_WIDTH)
    ticks = "".join(_at(forest, at, escaped(text)) for at, text in spaced)
    begin = [
        rf"\makebox[\linewidth]{{\begin{{tabular}}{{{columns}@{{}}}}",
        r"\hline",
        _row([*titles[:before], "", *titles[before:]]),
        r"\hline",
    ]
    axis = rf"\makebox[{PLOT_WIDTH}em][l]{{{ticks}}}"
    end = [r"\hline", _row([""] * before + [axis]), r"\end{tabular}}\medskip", ""]
    label_height = partial(_lines, width=LABEL_WIDTH - INDENT)
    heading_height = partial(_lines, width=HEADING_WIDTH)
    lines = []
    for page in forest_pages(forest, label_height, heading_height, FOREST_LINES):
        lines += [*begin, *(row for block in page for row in _block(forest, block)), *end]
    return lines


def _block(forest: Forest, block: Block) -> list[str]:
    rows = []
    if block.heading:
        span = forest.untested + 2
        bold = rf"\raggedright\bfseries {breakable(block.heading)}\strut"
        heading = rf"\multicolumn{{{span}}}{{@{{}}l}}{{\parbox[t]{{{HEADING_WIDTH}em}}{{{bold}}}}}"
        rows.append(_row([heading, *map(escaped, forest.heading_cells(block)[span - 1 :])]))
    for line in block.lines:
        indent = INDENT if block.heading else 0
        label = rf"\raggedright\leftskip={indent}em {breakable(line.label)}"
        cells = list(map(escaped, forest.cells(line)[1:]))
        rows.append(
            _row([label, *cells[: forest.left], _drawn(forest, line), *cells[forest.left :]])
        )
    return rows


def forest_figure(forest: Forest) -> list[str]:
    sides = f"To the left: {forest.directions[0]}. To the right: {forest.directions[1]}."
    return [
        _CENTRED,
        escaped(forest.label) + r"\nopagebreak",
        "",
        r"\nopagebreak\medskip\tiny\setlength{\tabcolsep}{2.5pt}",
        *_forest(forest),
        "}",
        escaped(f"{sides} {forest.caption}"),
    ]


def _table(title: str, widths: list[float], header: list[str], rows: list[list[str]]) -> list[str]:
    """The first columns wrap at these widths, and any others hold numbers."""
    wrapped = len(widths)
    columns = "".join(f"p{{{width}em}}" for width in widths) + "r" * (len(header) - wrapped)

    def row(cells: list[str], number: Callable[[str], str]) -> str:
        texts = (rf"\raggedright {breakable(cell)}" for cell in cells[:wrapped])
        return _row([*texts, *map(number, cells[wrapped:])])

    def height(cells: list[str]) -> int:
        return max(map(_lines, cells, widths))

    head = row(header, lambda text: _stacked(text, ""))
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
        return forest_figure(item)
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
