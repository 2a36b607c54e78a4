"""Summaries as 80-column text, HTML, LaTeX and CSV."""

import csv
import html
import io
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from statsmodels.iolib.summary import Summary as StatsmodelsSummary
from statsmodels.iolib.table import SimpleTable

from .latex_text import checked_latex, escaped_latex
from .paging import in_parts

WIDTH = 80

Cell = str | int | float
Facts = list[tuple[str, Cell]]

# A LaTeX table does not break across pages, so it is cut after this many rows.
LATEX_ROWS = 36


@dataclass(frozen=True)
class Section:
    """A table whose first column is a name. ``digits`` are each other column's decimals."""

    title: str
    header: list[str]
    rows: list[list[Cell]]
    digits: list[int]

    def cells(self) -> list[list[str]]:
        return [[_one_line(name), *map(show, values, self.digits)] for name, *values in self.rows]


def show(value: Cell, digits: int = 3) -> str:
    """A number in at most 9 characters. Four decimals mean that its size matters too."""
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    if value and digits == 4 and abs(value) < 1e-3:
        return f"{value:.2e}"
    fixed = (f"{value:.{places}f}" for places in range(digits, -1, -1))
    return next((text for text in fixed if len(text) <= 9), f"{value:.2e}")


def _one_line(text: Cell) -> str:
    return " ".join(str(text).split())


def inert(cell: Cell) -> Cell:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads."""
    if isinstance(cell, str):
        cell = _one_line(cell)
        return "'" + cell if cell.startswith(("=", "+", "-", "@")) else cell
    return "" if math.isnan(cell) else cell


class Summary(StatsmodelsSummary):
    """A printable report, with ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``."""

    def __init__(
        self,
        title: str,
        subject: str,
        facts: Facts,
        sections: list[Section],
        notes: list[str],
        lead: str = "",
    ) -> None:
        super().__init__()
        self._title = title
        self._subject = _one_line(subject)
        self._facts = facts
        self._lead = _one_line(lead)
        self._sections = [s for s in sections if s.rows]
        self._notes = notes
        shown = [[f"{name}:", _one_line(show(value))] for name, value in facts]
        self._head = Section("", [], [list(fact) for fact in facts], [3])
        self.tables = [SimpleTable(shown, title=title)]
        self.tables += [SimpleTable(s.cells(), s.header, title=s.title) for s in self._sections]
        self.extra_txt = "\n".join([lead, *notes] if lead else notes)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        # Notebooks would prefer it to the HTML, and cannot draw a tabular.
        return None

    def as_text(self) -> str:
        lines = [*textwrap.wrap(self._lead, WIDTH), ""] if self._lead else []
        lines += [self._title.center(WIDTH).rstrip(), "=" * WIDTH]
        lines += textwrap.wrap(self._subject, WIDTH, subsequent_indent="    ")
        lines += self._fact_lines()
        for section in self._sections:
            lines += ["=" * WIDTH, *textwrap.wrap(section.title, WIDTH), *_table_lines(section)]
        lines.append("=" * WIDTH)
        if self._notes:
            lines.append("Notes:")
        for number, note in enumerate(self._notes, 1):
            lines += textwrap.wrap(f"[{number}] {note}", WIDTH, subsequent_indent="    ")
        return "\n".join(line.rstrip() for line in lines)

    def _fact_lines(self) -> list[str]:
        half = WIDTH // 2 - 2
        short = []
        long = []
        for name, value in self._head.cells():
            if len(name) + len(value) + 2 <= half:
                short.append(f"{name}:{value:>{half - len(name) - 1}}")
            else:
                long += textwrap.wrap(f"{name}: {value}", WIDTH, subsequent_indent="    ")
        middle = (len(short) + 1) // 2
        pairs = zip_longest(short[:middle], short[middle:], fillvalue="")
        return long + [f"{left}    {right}" for left, right in pairs]

    def as_html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            name, *values = map(html.escape, cells)
            return f"<tr><th>{name}</th>{''.join(f'<{tag}>{v}</{tag}>' for v in values)}</tr>"

        parts = [f"<p><strong>{html.escape(self._lead)}</strong></p>"] if self._lead else []
        for title, section in self._titled():
            parts += ['<table class="simpletable">', f"<caption>{html.escape(title)}</caption>"]
            parts += [row(section.header, "th")] if section.header else []
            parts += [*(row(cells, "td") for cells in section.cells()), "</table>"]
        if self._notes:
            parts += ["<ol>", *(f"<li>{html.escape(note)}</li>" for note in self._notes), "</ol>"]
        return "\n".join(parts)

    def as_latex(self) -> str:
        def row(cells: list[str]) -> str:
            return " & ".join(map(escaped_latex, cells)) + r" \\"

        parts = [escaped_latex(self._lead), ""] if self._lead else []
        for title, section in self._titled():
            parts += [r"\begin{center}", escaped_latex(title), ""]
            for number, rows in enumerate(in_parts(section.cells(), lambda _: 1, LATEX_ROWS)):
                parts += [""] if number else []
                parts += [rf"\begin{{tabular}}{{l{'r' * len(section.digits)}}}", r"\hline"]
                parts += [row(section.header), r"\hline"] if section.header else []
                parts += [*map(row, rows), r"\hline", r"\end{tabular}"]
            parts.append(r"\end{center}")
        parts += [
            f"\n{escaped_latex(f'[{n}] {_one_line(note)}')}"
            for n, note in enumerate(self._notes, 1)
        ]
        return checked_latex("\n".join(parts))

    def as_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerows([[inert(self._lead)], []] if self._lead else [])
        for title, section in self._titled():
            rows: list[Sequence[Cell]] = [
                [title],
                *([section.header] if section.header else []),
                *section.rows,
                [],
            ]
            writer.writerows([inert(cell) for cell in row] for row in rows)
        writer.writerows(["Note", inert(note)] for note in self._notes)
        return text.getvalue()

    def _titled(self) -> list[tuple[str, Section]]:
        head = (f"{self._title}. {self._subject}", self._head)
        return [head, *((section.title, section) for section in self._sections)]


def parts_of(summary: Summary) -> tuple[str, str, str, list[Section], list[str]]:
    """Its title, its lead, its subject, its tables and its notes."""
    facts = Section("", ["", ""], summary._head.rows, [3])
    tables = [facts, *summary._sections]
    return summary._title, summary._lead, summary._subject, tables, summary._notes


def _table_lines(section: Section) -> list[str]:
    cells = section.cells()
    widths = [max(len(row[j]) for row in (section.header, *cells)) for j in range(1, len(cells[0]))]
    longest = max(8, *(len(row[0]) for row in cells))
    # Space the numbers generously while the names allow it.
    gap = min(max((WIDTH - longest - sum(widths)) // max(len(widths), 1), 1), 5)
    widths = [width + gap - 1 for width in widths]
    room = max(WIDTH - sum(widths) - len(widths), 8)
    rows = []
    for name, *values in (section.header, *cells):
        *first, last = textwrap.wrap(name, room, break_on_hyphens=False) or [""]
        rows += [[line, *[""] * len(values)] for line in first] + [[last, *values]]
    layout = {
        "colwidths": [room, *widths],
        "data_aligns": "l" + "r" * len(widths),
        "colsep": " ",
        "table_dec_above": None,
        "table_dec_below": None,
    }
    lines = SimpleTable(rows, txt_fmt=layout).as_text().splitlines()
    return [lines[0], "-" * WIDTH, *lines[1:]]
