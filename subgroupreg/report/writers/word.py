"""A report as a Word document: editable tables, and the figures as pictures."""

import io
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..document import Answers, Bullets, Document, Item
from ..forest import Forest
from ..plots.chart_plot import draw_chart
from ..plots.figures import Figure, canvas, plt, printable, text_width
from ..plots.forest_plot import draw_forest_pages
from ..summary import Section

try:
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Inches, Pt
except ImportError as error:
    raise ImportError("Word files need python-docx, from subgroupreg[files].") from error

# Inches of a Letter page, within its margins, which A4 holds too.
MARGIN = 0.6
WIDTH = 7.0
HEIGHT = 9.0
DOTS_AN_INCH = 250
CHART_WIDTH = 5.0
# Points: of a table's type, which shrinks to the least before a word breaks; of the padding on
# each side of a cell, and an indent; and the most room for a label, and for a column of prose.
TABLE_POINTS = 7.5
LEAST_POINTS = 5.5
PADDING = 3
INDENT = 7
LABEL_ROOM = 160
PROSE_ROOM = 360
# Where there is room, columns are at most this many times as wide as their text.
LOOSEST = 1.4
MEASURED_TEXTS = 8
# Text is measured in DejaVu Sans. Arial's digits are 0.87 as wide, and its capitals about as wide.
ARIAL_SHARE = 0.9
# A cell of more characters than an estimate with its limits is prose.
LONGEST_FIGURE = 60
# A table with no more rows than this stays on one page.
MOST_ROWS_TOGETHER = 12


@dataclass(frozen=True)
class _Row:
    cells: list[str]
    is_heading: bool = False
    is_indented: bool = False


def _text(text: str) -> str:
    return printable(text).replace("\n", " ")


def _element(paragraph: Any) -> Any:
    """The XML of a paragraph's cell; python-docx has no call for borders or repeated headers."""
    return paragraph.paragraph_format.element.getparent()


def _rule_under(paragraph: Any) -> None:
    borders = OxmlElement("w:tcBorders")
    border = OxmlElement("w:bottom")
    border.set(qn("w:val"), "single")
    borders.append(border)
    _element(paragraph).get_or_add_tcPr().append(borders)


def _widest(texts: Iterable[str], bold: bool = False) -> float:
    """In points of Arial. Measuring is slow, and the widest text is among the longest."""
    longest = sorted(set(texts), key=lambda text: (-len(text), text))[:MEASURED_TEXTS]
    shares = (1 if text.isupper() else ARIAL_SHARE for text in longest)
    widths = (text_width(text, TABLE_POINTS, bold) for text in longest)
    return max(map(operator.mul, shares, widths), default=0)


def _column_widths(
    header: list[str], rows: list[list[str]], is_prose: bool
) -> tuple[np.ndarray, float]:
    """In points, with the size of type at which no title's word and no figure is broken."""
    columns = [[row[j] for row in rows] for j in range(len(header))]
    whole = np.array([_widest(own) for own in columns])
    words = np.array([_widest(word for cell in own for word in cell.split()) for own in columns])
    may_wrap = is_prose | (np.arange(len(header)) == 0)
    least = np.where(may_wrap, np.minimum(words, LABEL_ROOM), whole)
    least = np.maximum(least, [_widest(title.split(), bold=True) for title in header])
    least[0] = max(least[0], min(whole[0], LABEL_ROOM / 2)) + INDENT
    wanted = np.maximum(np.minimum(whole, PROSE_ROOM), [_widest([t], bold=True) for t in header])
    wanted[0] = min(wanted[0], LABEL_ROOM) + INDENT
    wanted = np.maximum(wanted, least)

    room = 72 * WIDTH - 2 * PADDING * len(header)
    if (scale := room / least.sum()) < 1:
        # Word sets type in half points.
        points = max(np.floor(2 * scale * TABLE_POINTS) / 2, LEAST_POINTS)
        return scale * least + 2 * PADDING, points
    if wanted.sum() > room:
        wanted = least + (wanted - least) * (room - least.sum()) / (wanted - least).sum()
    return wanted * min(room / wanted.sum(), LOOSEST) + 2 * PADDING, TABLE_POINTS


def _new_table(file: Any, widths: np.ndarray) -> Any:
    table = file.add_table(0, len(widths))
    table.autofit = False
    margins = OxmlElement("w:tblCellMar")
    for side in ("w:left", "w:right"):
        margins.append(OxmlElement(side, {qn("w:w"): str(Pt(PADDING).twips), qn("w:type"): "dxa"}))
    # The schema has the margins after the layout. python-docx has no call for them.
    file.element.body.xpath("w:tbl[last()]/w:tblPr/w:tblLayout")[0].addnext(margins)
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width)
    return table


def _add_table(file: Any, header: list[str], rows: list[_Row]) -> None:
    cells = [row.cells + [""] * (len(header) - len(row.cells)) for row in rows]
    # A heading runs on over the empty cells beside it, and so needs no room in the first column.
    measured = [
        ["", *own[1:]] if row.is_heading else own for row, own in zip(rows, cells, strict=True)
    ]
    is_prose = any(len(text) > LONGEST_FIGURE for own in cells for text in own[1:])
    widths, points = _column_widths(header, measured, is_prose)
    table = _new_table(file, widths)
    for number, (row, texts) in enumerate(
        zip([_Row(header), *rows], [header, *cells], strict=True)
    ):
        added = table.add_row().cells
        properties = _element(added[0].paragraphs[0]).getparent().get_or_add_trPr()
        properties.append(OxmlElement("w:cantSplit"))
        if number == 0:
            properties.append(OxmlElement("w:tblHeader"))
        is_bold = number == 0 or row.is_heading
        for j, (cell, text) in enumerate(zip(added, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.style = "Table"
            # An empty run would become a blank line in a merged cell.
            if text:
                run = paragraph.add_run(_text(text))
                run.bold = is_bold
                run.font.size = None if points == TABLE_POINTS else Pt(points)
            if j and not is_prose:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            if row.is_indented and not j:
                paragraph.paragraph_format.left_indent = Pt(INDENT)
            if is_bold or (len(rows) <= MOST_ROWS_TOGETHER and number < len(rows)):
                paragraph.paragraph_format.keep_with_next = True
            if is_prose or number in (0, len(rows)):
                _rule_under(paragraph)
        if row.is_heading:
            added[0].merge(added[4])


def _add_figure(file: Any, figure: Figure, widest: float) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=DOTS_AN_INCH)
    width, height = figure.get_size_inches()
    plt.close(figure)
    file.add_picture(picture, width=Inches(min(widest, HEIGHT * width / height)))


def _add_caption(file: Any, text: str) -> None:
    file.paragraphs[-1].paragraph_format.keep_with_next = True
    file.add_paragraph(_text(text))


def _add_titled(file: Any, title: str, header: list[str], rows: list[_Row]) -> None:
    if title:
        file.add_paragraph(_text(title)).paragraph_format.keep_with_next = True
    _add_table(file, header, rows)
    file.add_paragraph()


def _add_item(file: Any, item: Item) -> None:
    if isinstance(item, str):
        file.add_paragraph(_text(item))
    elif isinstance(item, Forest):
        rows = []
        for block in item.blocks:
            if block.heading:
                rows.append(_Row(item.heading_cells(block), is_heading=True))
            rows += [
                _Row(item.cells(line), is_indented=bool(block.heading)) for line in block.lines
            ]
        _add_titled(file, item.label, item.header, rows)
        for figure in draw_forest_pages(item, HEIGHT / WIDTH):
            _add_figure(file, figure, WIDTH)
        _add_caption(file, item.caption)
    elif isinstance(item, Section):
        _add_titled(file, item.title, item.header, [_Row(row) for row in item.cells()])
    elif isinstance(item, Answers):
        rows = [_Row([row.question, row.text]) for row in item.rows]
        _add_titled(file, "", ["Question", "Answer"], rows)
    elif isinstance(item, Bullets):
        for text in item.texts:
            file.add_paragraph(_text(text), "List Bullet")
    else:
        if item.legend:
            file.add_paragraph(_text(item.legend)).paragraph_format.keep_with_next = True
        for chart in item.charts:
            _add_figure(file, draw_chart(chart, canvas(None, chart.title)), CHART_WIDTH)
            _add_caption(file, chart.text)


def to_docx(document: Document) -> bytes:
    file = docx.Document()
    page = file.sections[0]
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Inches(MARGIN)
    file.styles["Normal"].font.name = "Arial"
    file.styles["Normal"].font.size = Pt(9.5)
    style = file.styles.add_style("Table", 1)
    style.base_style = file.styles["Normal"]
    style.font.size = Pt(TABLE_POINTS)
    style.paragraph_format.space_after = Pt(0)
    file.core_properties.author = file.core_properties.comments = ""
    file.add_heading(_text(document.title), 1)
    lead = file.add_paragraph()
    lead.add_run(_text(document.headline)).bold = True
    lead.add_run(_text(f" {document.consequence}"))
    file.add_paragraph(_text(document.about))
    for part in document.parts:
        file.add_heading(_text(part.heading), 2)
        for number, item in enumerate(part.items):
            _add_item(file, item)
            if number == 0 and isinstance(item, str) and len(part.items) > 1:
                # A page must not end with a heading and the sentence that leads to a figure.
                file.paragraphs[-1].paragraph_format.keep_with_next = True
    file.save(content := io.BytesIO())
    return content.getvalue()
