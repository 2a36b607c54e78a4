"""A report as a Word document: editable tables, and the figures as pictures."""

import io
import re
from pathlib import Path
from typing import Any

from ..document import Answers, Bullets, Document, Item
from ..forest import Forest
from ..plots.chart_plot import draw_chart
from ..plots.figures import Figure, canvas, plt
from ..plots.forest_plot import draw_forest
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
TABLE_POINTS = 7.5
DOTS_AN_INCH = 250
CHART_WIDTH = 5.0
# The most characters that the first column is given room for, and a column of prose.
LABEL_ROOM = 20
PROSE_ROOM = 60


def _text(text: str) -> str:
    """XML has no control characters."""
    return re.sub(r"[\x00-\x1f]", " ", text)


def _element(paragraph: Any) -> Any:
    """The XML of a paragraph's cell; python-docx has no call for borders or repeated headers."""
    return paragraph.paragraph_format.element.getparent()


def _rule_under(paragraph: Any) -> None:
    borders = OxmlElement("w:tcBorders")
    border = OxmlElement("w:bottom")
    border.set(qn("w:val"), "single")
    borders.append(border)
    _element(paragraph).get_or_add_tcPr().append(borders)


def _add_table(file: Any, header: list[str], rows: list[tuple[list[str], bool, bool]]) -> None:
    """Each row has its cells, whether it is bold, and whether it is indented."""
    table = file.add_table(0, len(header))
    table.autofit = False
    cells = [row + [""] * (len(header) - len(row)) for row, _, _ in rows]
    # Characters: a header, which is bold, may wrap at its spaces, and a long label anywhere.
    sizes = [
        max(max(map(len, title.split() or [""])) + 2, *(len(row[j]) for row in cells)) + 3
        for j, title in enumerate(header)
    ]
    is_prose = max(sizes[1:]) > PROSE_ROOM
    sizes = [min(sizes[0], LABEL_ROOM), *(min(size, PROSE_ROOM) for size in sizes[1:])]
    widths = [Inches(WIDTH * size / max(sum(sizes), 80)) for size in sizes]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    styles = [(True, False), *((bold, indented) for _, bold, indented in rows)]
    for number, (texts, (bold, indented)) in enumerate(zip([header, *cells], styles, strict=True)):
        row = table.add_row()
        if number == 0:
            xml_row = _element(row.cells[0].paragraphs[0]).getparent()
            xml_row.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        for j, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.style = "Table"
            # An empty run would become a blank line in a merged cell.
            if text:
                paragraph.add_run(_text(text)).bold = bold
            if j and not is_prose:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            paragraph.paragraph_format.left_indent = Inches(0.1 * (indented and not j))
            if is_prose or number in (0, len(cells)):
                _rule_under(paragraph)
        if number and bold:
            # A heading runs on over the empty cells beside it.
            row.cells[0].merge(row.cells[4])


def _add_figure(file: Any, figure: Figure, widest: float, caption: str) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=DOTS_AN_INCH)
    width, height = figure.get_size_inches()
    plt.close(figure)
    file.add_picture(picture, width=Inches(min(widest, HEIGHT * width / height)))
    file.add_paragraph(_text(caption))


def _add_titled(
    file: Any, title: str, header: list[str], rows: list[tuple[list[str], bool, bool]]
) -> None:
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
                rows.append(([block.heading, "", "", "", "", *block.pvalues], True, False))
            rows += [(line.cells, False, bool(block.heading)) for line in block.lines]
        _add_titled(file, item.label, item.header, rows)
        _add_figure(file, draw_forest(item, None), WIDTH, item.legend)
    elif isinstance(item, Section):
        _add_titled(file, item.title, item.header, [(row, False, False) for row in item.cells()])
    elif isinstance(item, Answers):
        rows = [([row.question, row.text], False, False) for row in item.rows]
        _add_titled(file, "", ["Question", "Answer"], rows)
    elif isinstance(item, Bullets):
        for text in item.texts:
            file.add_paragraph(_text(text), "List Bullet")
    else:
        if item.legend:
            file.add_paragraph(_text(item.legend)).paragraph_format.keep_with_next = True
        for chart in item.charts:
            _add_figure(file, draw_chart(chart, canvas(None, chart.title)), CHART_WIDTH, chart.text)


def write_docx(document: Document, path: Path) -> None:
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
        file.add_heading(part.heading, 2)
        for item in part.items:
            _add_item(file, item)
    file.save(str(path))
