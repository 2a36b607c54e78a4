"""A forest plot in LaTeX, drawn with rules so that it needs no package."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..forest import Block, Forest, Line
from ..latex_text import escaped_latex as escaped
from ..paging import forest_pages
from .latex_cells import INDENT, LABEL_WIDTH, breakable, lines_taken, stacked, tabular_row

# In ems of the table's type.
HEADING_WIDTH = 24.0
DIGITS_AN_EM = 2


@dataclass(frozen=True)
class LatexForest:
    forest: Forest
    # Of the drawing, in ems.
    width: float

    @property
    def sides(self) -> str:
        left, right = self.forest.directions
        return f"To the left: {left}. To the right: {right}."

    def tabulars(self, page_lines: int) -> list[str]:
        """One for each page, since a tabular does not break."""
        forest = self.forest
        header = forest.header
        columns = f"@{{}}p{{{LABEL_WIDTH}em}}" + "r" * forest.left + "l"
        columns += "r" * (len(forest.shown) - forest.left)
        before = 1 + forest.left
        titles = [rf"\textbf{{{escaped(header[0])}}}", *map(stacked, header[1:])]
        spaced = forest.axis.spaced_ticks(DIGITS_AN_EM * self.width)
        ticks = "".join(self._at(at, escaped(text)) for at, text in spaced)
        begin = [
            rf"\begin{{tabular}}{{{columns}@{{}}}}",
            r"\hline",
            tabular_row([*titles[:before], "", *titles[before:]]),
            r"\hline",
        ]
        axis = rf"\makebox[{self.width}em][l]{{{ticks}}}"
        end = [r"\hline", tabular_row([""] * before + [axis]), r"\end{tabular}"]
        label_height = partial(lines_taken, width=LABEL_WIDTH - INDENT)
        heading_height = partial(lines_taken, width=HEADING_WIDTH)
        return [
            "\n".join([*begin, *(row for block in page for row in self._block(block)), *end])
            for page in forest_pages(forest, label_height, heading_height, page_lines)
        ]

    def _block(self, block: Block) -> list[str]:
        forest = self.forest
        rows = []
        if block.heading:
            span = forest.untested + 2
            bold = rf"\raggedright\bfseries {breakable(block.heading)}\strut"
            box = rf"\parbox[t]{{{HEADING_WIDTH}em}}{{{bold}}}"
            tests = map(escaped, forest.heading_cells(block)[span - 1 :])
            rows.append(tabular_row([rf"\multicolumn{{{span}}}{{@{{}}l}}{{{box}}}", *tests]))
        for line in block.lines:
            indent = INDENT if block.heading else 0
            label = rf"\raggedright\leftskip={indent}em {breakable(line.label)}"
            cells = list(map(escaped, forest.cells(line)[1:]))
            cells.insert(forest.left, self._drawn(line))
            rows.append(tabular_row([label, *cells]))
        return rows

    def _place(self, value: float) -> float:
        return self.width * self.forest.axis.place(value) / 100

    def _at(self, value: float, content: str) -> str:
        return rf"\rlap{{\hspace{{{self._place(value):.2f}em}}\makebox[0pt]{{{content}}}}}"

    def _drawn(self, line: Line) -> str:
        forest = self.forest
        axis = forest.axis
        parts = [self._at(0, r"\rule[-0.3em]{0.2pt}{1.1em}")]
        parts += [self._at(overall, ":") for overall in forest.overall]
        if forest.margin is not None:
            dashes = r"\rlap{\rule{0.4pt}{0.25em}}\rule[0.45em]{0.4pt}{0.25em}"
            parts.append(self._at(forest.margin, dashes))
        if not np.isnan((values := line.raw or line.shrunken)[0]):
            estimate, lower, upper = values
            if not np.isnan(lower):
                start = self._place(lower)
                rule = rf"\rule[0.23em]{{{self._place(upper) - start:.2f}em}}{{0.4pt}}"
                parts.append(rf"\rlap{{\hspace{{{start:.2f}em}}{rule}}}")
            ends = (lower, "$<$", lower < axis.low), (upper, "$>$", upper > axis.high)
            parts += [self._at(end, arrow) for end, arrow, runs_off in ends if runs_off]
            if axis.low <= estimate <= axis.high:
                side = 0.6 * forest.mark_size(line)
                mark = rf"\rule[{0.25 - side / 2:.2f}em]{{{side:.2f}em}}{{{side:.2f}em}}"
                parts.append(self._at(estimate, mark))
        return rf"\makebox[{self.width}em][l]{{{''.join(parts)}}}"
