"""A report as LaTeX that needs no package. The forest plot is drawn with rules."""

import numpy as np

from .document import Document
from .forest import Forest, Line
from .summary import escaped_latex as escaped

# In ems of the table's type. A longer table is cut between covariates, to fit a page.
PLOT_WIDTH, LABEL_WIDTH, MOST_ROWS = 8.0, 10.0, 48


def _at(forest: Forest, value: float, content: str) -> str:
    place = PLOT_WIDTH * forest.place(value) / 100
    return rf"\rlap{{\hspace{{{place:.2f}em}}\makebox[0pt]{{{content}}}}}"


def _drawn(forest: Forest, line: Line) -> str:
    parts = [_at(forest, 0, r"\rule[-0.3em]{0.2pt}{1.1em}")]
    parts += [_at(forest, overall, ":") for overall in forest.overall]
    if not np.isnan((values := line.raw or line.shrunken)[0]):
        estimate, lower, upper = values
        if not np.isnan(lower):
            width = PLOT_WIDTH * (forest.place(upper) - forest.place(lower)) / 100
            start = PLOT_WIDTH * forest.place(lower) / 100
            parts.append(
                rf"\rlap{{\hspace{{{start:.2f}em}}\rule[0.23em]{{{width:.2f}em}}{{0.4pt}}}}"
            )
        ends = (lower, "$<$", lower < forest.limits[0]), (upper, "$>$", upper > forest.limits[1])
        parts += [_at(forest, end, arrow) for end, arrow, runs_off in ends if runs_off]
        if forest.limits[0] <= estimate <= forest.limits[1]:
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
    ticks = "".join(_at(forest, at, escaped(text)) for at, text in forest.ticks)
    begin = [
        rf"\makebox[\linewidth]{{\begin{{tabular}}{{{columns}@{{}}}}",
        r"\hline",
        _row([*titles[:3], "", *titles[3:]]),
        r"\hline",
    ]
    axis = rf"\makebox[{PLOT_WIDTH}em][l]{{{ticks}}}"
    end = [r"\hline", _row(["", "", "", axis]), r"\end{tabular}}", ""]
    lines, count = list(begin), 0
    for block in forest.blocks:
        if count and count + len(block.lines) >= MOST_ROWS:
            lines, count = [*lines, *end, *begin], 0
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


def to_latex(document: Document) -> str:
    forest = document.forest
    sides = f"To the left: {forest.directions[0]}. To the right: {forest.directions[1]}."
    lines = [
        rf"\noindent\textbf{{{escaped(document.headline)}}} {escaped(document.consequence)}",
        "",
    ]
    lines += [
        r"\begin{center}",
        escaped(forest.label),
        "",
        r"\medskip\tiny\setlength{\tabcolsep}{2.5pt}",
    ]
    lines += [*_forest(forest), r"\end{center}", r"{\footnotesize\sloppy"]
    lines += [escaped(f"{document.about}{sides} {document.legend}"), "", "}"]
    for section in (table for part in document.parts for table in part.tables):
        columns = "p{14em}" + "r" * (len(section.header) - 1)
        lines += [r"\begin{center}\footnotesize", escaped(section.title), ""]
        lines += [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            _row(list(map(escaped, section.header))),
        ]
        lines += [r"\hline", *(_row(list(map(escaped, row))) for row in section.cells())]
        lines += [r"\hline", r"\end{tabular}", r"\end{center}"]
    lines.append(r"{\footnotesize\sloppy")
    lines += [f"{escaped(text)}\n" for text in (*document.notes, document.methods)]
    return "\n".join([*lines, "}", ""])
