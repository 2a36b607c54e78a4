"""A table in a Word file. It is written as XML, since python-docx is slow with many cells."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ..grid import Grid, GridRow, See
from ..plots.lettering import arial_ems, wrapped
from .word_file import TABLE_STYLE, run

# Points: the least to which a table's type shrinks before a word breaks; the padding on each side
# of a cell, and an indent; and the most room for a label, and for a column of prose.
LEAST_POINTS = 5.5
PADDING = 3
INDENT = 7
LABEL_ROOM = 160
PROSE_ROOM = 360
# Word processors round each letter's width, so text is taken to be this much wider.
SLACK = 1.02
# A table with no more rows than this stays on one page.
MOST_ROWS_TOGETHER = 12
TWIPS_A_POINT = 20
# In ems: a text that its column was measured for must fit it.
ROUNDING = 1e-6


@dataclass(frozen=True)
class TablePage:
    # In points: the room, and the size of the type.
    width: float
    points: float
    # Where there is room, columns are at most this many times as wide as their text.
    loosest: float


def line_count(text: str, room: float, bold: bool = False) -> int:
    """In so many ems."""
    return len(wrapped(text, room / SLACK + ROUNDING, bold, arial_ems))


def _column_widths(
    grid: Grid, page: TablePage, text_of: Callable[[str | See], str]
) -> tuple[np.ndarray, float]:
    """In points, with the size of type at which no title's word and no figure is broken."""

    def widest(texts: Iterable[str], bold: bool = False) -> float:
        return page.points * SLACK * max((arial_ems(t, bold) for t in set(texts)), default=0)

    # A heading runs on over the empty cells beside it, and so needs no room in the first column.
    rows = [[text_of(cell) for cell in row.cells] for row in grid.rows]
    rows = [
        ["", *own[1:]] if row.is_heading else own for row, own in zip(grid.rows, rows, strict=True)
    ]
    columns = [[row[j] for row in rows if j < len(row)] for j in range(len(grid.header))]
    whole = np.array([widest(own) for own in columns])
    least = whole.copy()
    for j, own in enumerate(columns[: grid.worded]):
        least[j] = min(widest(word for cell in own for word in cell.split()), LABEL_ROOM)
    least = np.maximum(least, [widest(title.split(" "), bold=True) for title in grid.header])
    least[0] = max(least[0], min(whole[0], LABEL_ROOM / 2)) + INDENT
    wanted = np.maximum(np.minimum(whole, PROSE_ROOM), [widest([t], True) for t in grid.header])
    wanted[0] = min(wanted[0], LABEL_ROOM * page.width / PROSE_ROOM) + INDENT
    ends = accumulate(count for _, count in grid.spans)
    for (title, count), end in zip(grid.spans, ends, strict=True):
        for widths, texts in (least, title.split(" ")), (wanted, [title]):
            own = widths[end - count : end]
            own += max(min(widest(texts, True), LABEL_ROOM) - own.sum(), 0) / count
    wanted = np.maximum(wanted, least)

    room = page.width - 2 * PADDING * len(grid.header)
    if (scale := room / least.sum()) < 1:
        # Word sets type in half points.
        points = max(np.floor(2 * scale * page.points) / 2, LEAST_POINTS)
        return scale * least + 2 * PADDING, points
    if wanted.sum() > room:
        wanted = least + (wanted - least) * (room - least.sum()) / (wanted - least).sum()
    return wanted * min(room / wanted.sum(), page.loosest) + 2 * PADDING, page.points


class WordTable:
    def __init__(
        self,
        grid: Grid,
        page: TablePage,
        text_of: Callable[[str | See], str] = str,
        reference: Callable[[See, str], str] | None = None,
    ) -> None:
        """The last two give a cell that refers to another table its text, and its XML."""
        self.grid = grid
        self.page = page
        self.text_of = text_of
        self.reference = reference
        self._widths, self._points = _column_widths(grid, page, text_of)

    def _lines(self, text: str, start: int, count: int, bold: bool, indent: float = 0) -> int:
        room = self._widths[start : start + count].sum() - 2 * PADDING - indent
        return line_count(text, room / self._points, bold)

    def lines_of(self, row: GridRow) -> int:
        """Only words wrap."""
        texts = [self.text_of(cell) for cell in row.cells[: self.grid.worded]]
        span = _span(row, len(self._widths))
        first = self._lines(texts[0], 0, span, row.is_heading, INDENT * row.is_indented)
        return max([first, *(self._lines(t, j, 1, False) for j, t in enumerate(texts) if j)])

    @property
    def header_lines(self) -> int:
        spans = self.grid.spans
        ends = accumulate(count for _, count in spans)
        upper = [self._lines(t, end - n, n, True) for (t, n), end in zip(spans, ends, strict=True)]
        lower = [self._lines(title, j, 1, True) for j, title in enumerate(self.grid.header)]
        return max(upper, default=0) + max(lower)

    def xml(self, rows: list[GridRow]) -> str:
        """With these of its rows."""
        twips = (TWIPS_A_POINT * self._widths).astype(int).tolist()
        size = (
            "" if self._points == self.page.points else f'<w:sz w:val="{int(2 * self._points)}"/>'
        )
        padding = f'w:w="{TWIPS_A_POINT * PADDING}" w:type="dxa"'
        written = self._header(twips, size)
        for row in rows:
            # A page ends neither after a heading, nor between a table and its footnotes.
            keeps = row.is_heading or len(rows) <= MOST_ROWS_TOGETHER
            keeps = bool(self.grid.footnotes) if row is rows[-1] else keeps
            written.append(self._row(row, twips, size, keeps, row is rows[-1]))
        columns = "".join(f'<w:gridCol w:w="{width}"/>' for width in twips)
        return (
            f'<w:tbl><w:tblPr><w:tblW w:w="{sum(twips)}" w:type="dxa"/>'
            '<w:tblBorders><w:top w:val="single"/></w:tblBorders><w:tblLayout w:type="fixed"/>'
            f"<w:tblCellMar><w:left {padding}/><w:right {padding}/></w:tblCellMar></w:tblPr>"
            f"<w:tblGrid>{columns}</w:tblGrid>{''.join(written)}</w:tbl>"
        )

    def _header(self, twips: list[int], size: str) -> list[str]:
        grid = self.grid
        rows = []
        for cells in filter(None, [grid.spans, [(title, 1) for title in grid.header]]):
            is_upper = cells is grid.spans
            start = 0
            xml = ""
            for title, count in cells:
                align = "center" if is_upper else self._align(start)
                paragraph = _paragraph(run(title, f"<w:b/>{size}"), True, align)
                has_rule = bool(title) or not is_upper
                xml += _cell(paragraph, twips[start : start + count], has_rule, "bottom")
                start += count
            rows.append(f"<w:tr><w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>{xml}</w:tr>")
        return rows

    def _align(self, column: int) -> str:
        if column < self.grid.worded:
            return "left"
        return "center" if self.grid.spans else "right"

    def _row(self, row: GridRow, twips: list[int], size: str, keeps: bool, is_last: bool) -> str:
        cells = [*row.cells, *[""] * (len(twips) - len(row.cells))]
        span = _span(row, len(cells))
        has_rule = is_last or self.grid.worded == len(twips)
        xml = ""
        for j in (0, *range(span, len(cells))):
            cell = cells[j]
            style = "<w:b/>" * (row.is_heading and not j) + size
            if isinstance(cell, See) and self.reference:
                content = self.reference(cell, style)
            else:
                content = run(self.text_of(cell), style) if cell else ""
            paragraph = _paragraph(content, keeps, self._align(j), row.is_indented and not j)
            xml += _cell(paragraph, twips[j : j + (1 if j else span)], has_rule)
        return f"<w:tr><w:trPr><w:cantSplit/></w:trPr>{xml}</w:tr>"


def _span(row: GridRow, columns: int) -> int:
    """The columns that its first cell takes. A heading runs on over the empty cells beside it."""
    if not row.is_heading:
        return 1
    return next((j for j, cell in enumerate(row.cells) if j and cell), columns)


def _paragraph(content: str, keeps: bool, align: str, is_indented: bool = False) -> str:
    properties = f'<w:pStyle w:val="{TABLE_STYLE}"/>' + "<w:keepNext/>" * keeps
    properties += f'<w:ind w:left="{TWIPS_A_POINT * INDENT}"/>' * is_indented
    properties += f'<w:jc w:val="{align}"/>' * (align != "left")
    return f"<w:p><w:pPr>{properties}</w:pPr>{content}</w:p>"


def _cell(paragraph: str, twips: list[int], has_rule: bool, vertical: str = "") -> str:
    properties = f'<w:tcW w:w="{sum(twips)}" w:type="dxa"/>'
    properties += f'<w:gridSpan w:val="{len(twips)}"/>' * (len(twips) > 1)
    properties += '<w:tcBorders><w:bottom w:val="single"/></w:tcBorders>' * has_rule
    properties += f'<w:vAlign w:val="{vertical}"/>' * bool(vertical)
    return f"<w:tc><w:tcPr>{properties}</w:tcPr>{paragraph}</w:tc>"
