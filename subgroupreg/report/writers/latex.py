"""A report as LaTeX that needs no package. The forest plot is drawn with rules, and the other
figures are left to their tables and words.
"""

import numpy as np

from ..document import Answers, Bullets, Document, Item
from ..forest import Forest, Line
from ..summary import Section
from ..summary import escaped_latex as escaped

# In ems of the table's type. A longer table is cut between covariates, to fit a page.
PLOT_WIDTH = 8.0
LABEL_WIDTH = 10.0
MOST_ROWS = 48


def _at(forest: Forest, value: float, content: str) -> str:
    place = PLOT_WIDTH * forest.axis.place(value) / 100
    return rf"\rlap{{\hspace{{{place:.2f}em}}\makebox[0pt]{{{content}}}}}"


def _drawn(forest: Forest, line: Line) -> str:
    parts = [_at(forest, 0, r"\rule[-0.3em]{0.2pt}{1.1em}")]
    parts += [_at(forest, overall, ":") for overall in forest.overall]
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
    return " & ".join(cells) + r" \\"


def _stacked(text: str) -> str:
    return rf"\parbox[b]{{6em}}{{\raggedleft\bfseries {escaped(text)}}}"


def _forest(forest: Forest) -> list[str]:
    header = forest.header
    columns = f"@{{}}p{{{LABEL_WIDTH}em}}rrl" + "r" * (len(header) - 3)
    titles = [rf"\textbf{{{escaped(header[0])}}}", *map(_stacked, header[1:])]
    ticks = "".join(_at(forest, at, escaped(text)) for at, text in forest.axis.ticks)
    begin = [
        rf"\makebox[\linewidth]{{\begin{{tabular}}{{{columns}@{{}}}}",
        r"\hline",
        _row([*titles[:3], "", *titles[3:]]),
        r"\hline",
    ]
    axis = rf"\makebox[{PLOT_WIDTH}em][l]{{{ticks}}}"
    end = [r"\hline", _row(["", "", "", axis]), r"\end{tabular}}", ""]
    lines = list(begin)
    count = 0
    for block in forest.blocks:
        if count and count + len(block.lines) >= MOST_ROWS:
            lines = [*lines, *end, *begin]
            count = 0
        count += len(block.lines) + 1
        if block.heading:
            bold = rf"\raggedright\bfseries {escaped(block.heading)}\strut"
            heading = rf"\parbox[t]{{{2 * LABEL_WIDTH}em}}{{{bold}}}"
            lines.append(
                _row([rf"\multicolumn{{6}}{{@{{}}l}}{{{heading}}}", *map(escaped, block.pvalues)])
            )
        for line in block.lines:
            label, *cells = map(escaped, line.cells)
            label = r"\raggedright\leftskip=" + ("0.8em " if block.heading else "0em ") + label
            lines.append(_row([label, *cells[:2], _drawn(forest, line), *cells[2:]]))
    return lines + end


def _forest_figure(forest: Forest) -> list[str]:
    sides = f"To the left: {forest.directions[0]}. To the right: {forest.directions[1]}."
    return [
        r"\begin{center}",
        escaped(forest.label),
        "",
        r"\medskip\tiny\setlength{\tabcolsep}{2.5pt}",
        *_forest(forest),
        r"\end{center}",
        escaped(f"{sides} {forest.legend}"),
    ]


def _table(title: str, columns: str, header: list[str], rows: list[list[str]]) -> list[str]:
    head, *body = (_row(list(map(escaped, row))) for row in (header, *rows))
    lines = [r"\begin{center}", escaped(title), "", rf"\begin{{tabular}}{{{columns}}}"]
    return [*lines, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", r"\end{center}"]


def _item(item: Item) -> list[str]:
    if isinstance(item, str):
        return [escaped(item)]
    if isinstance(item, Forest):
        return _forest_figure(item)
    if isinstance(item, Section):
        columns = f"p{{{LABEL_WIDTH}em}}" + "r" * (len(item.header) - 1)
        return _table(item.title, columns, item.header, item.cells())
    if isinstance(item, Answers):
        rows = [[row.question, row.text] for row in item.rows]
        return _table("", r"p{0.3\linewidth}p{0.6\linewidth}", ["Question", "Answer"], rows)
    if isinstance(item, Bullets):
        return [f"{escaped(text)}\n" for text in item.texts]
    return [escaped(f"{chart.title}. {chart.text}") + "\n" for chart in item.charts]


def to_latex(document: Document) -> str:
    lines = [rf"\noindent{{\large\bfseries {escaped(document.title)}\par}}", r"\medskip"]
    lines += [rf"\noindent\textbf{{{escaped(document.headline)}}} {escaped(document.consequence)}"]
    lines += ["", r"{\footnotesize\sloppy", escaped(document.about), ""]
    for part in document.parts:
        lines += [rf"\medskip\noindent\textbf{{{escaped(part.heading)}}}\nopagebreak", ""]
        for item in part.items:
            lines += [*_item(item), ""]
    return "\n".join([*lines, "}", ""])
