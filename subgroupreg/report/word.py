"""A report as a Word document: editable tables, and the forest plot as a picture."""

import io
import re
from pathlib import Path
from typing import Any

from .document import Document
from .forest_plot import draw_forest
from .plots import plt

try:
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Inches, Pt
except ImportError as error:
    raise ImportError("Word files need python-docx, from subgroupreg[files].") from error

# Inches of a Letter page, within its margins, which A4 holds too.
MARGIN, WIDTH, HEIGHT = 0.6, 7.0, 9.0
TABLE_POINTS, DOTS_AN_INCH = 7.5, 250


def _text(text: str) -> str:
    """XML has no control characters."""
    return re.sub(r"[\x00-\x1f]", " ", text)


def _rule(cell: Any, side: str) -> None:
    borders, border = OxmlElement("w:tcBorders"), OxmlElement(f"w:{side}")
    border.set(qn("w:val"), "single")
    borders.append(border)
    cell._tc.get_or_add_tcPr().append(borders)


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
    sizes[0] = min(sizes[0], 20)
    widths = [Inches(WIDTH * size / max(sum(sizes), 80)) for size in sizes]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    styles = [(True, False), *((bold, indented) for _, bold, indented in rows)]
    for number, (texts, (bold, indented)) in enumerate(zip([header, *cells], styles, strict=True)):
        row = table.add_row()
        if number == 0:
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        for j, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.style = "Table"
            # An empty run would become a blank line in a merged cell.
            if text:
                paragraph.add_run(_text(text)).bold = bold
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if j else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.left_indent = Inches(0.1 * (indented and not j))
            if number in (0, len(cells)):
                _rule(cell, "bottom")
        if number and bold:
            # A heading runs on over the empty cells beside it.
            row.cells[0].merge(row.cells[4])


def write_docx(document: Document, path: Path) -> None:
    file, forest = docx.Document(), document.forest
    page = file.sections[0]
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Inches(MARGIN)
    file.styles["Normal"].font.name, file.styles["Normal"].font.size = "Arial", Pt(9.5)
    style = file.styles.add_style("Table", 1)
    style.base_style, style.font.size = file.styles["Normal"], Pt(TABLE_POINTS)
    style.paragraph_format.space_after = Pt(0)
    file.core_properties.author = file.core_properties.comments = ""
    file.add_heading(document.title, 1)
    lead = file.add_paragraph()
    lead.add_run(_text(document.headline)).bold = True
    lead.add_run(_text(f" {document.consequence}"))
    file.add_paragraph(_text(f"{document.about}Formula: {document.formula}"))

    file.add_heading(_text(forest.label), 2)
    rows = []
    for block in forest.blocks:
        if block.heading:
            rows.append(([block.heading, "", "", "", "", *block.pvalues], True, False))
        rows += [(line.cells, False, bool(block.heading)) for line in block.lines]
    _add_table(file, forest.header, rows)

    figure, picture = draw_forest(forest, None), io.BytesIO()
    figure.savefig(picture, format="png", dpi=DOTS_AN_INCH)
    width, height = figure.get_size_inches()
    plt.close(figure)
    file.add_paragraph()
    file.add_picture(picture, width=Inches(min(WIDTH, HEIGHT * width / height)))
    file.add_paragraph(_text(document.legend))
    for part in document.parts:
        file.add_heading(part.heading, 2)
        for section in part.tables:
            file.add_paragraph(_text(section.title)).paragraph_format.keep_with_next = True
            _add_table(file, section.header, [(row, False, False) for row in section.cells()])
            file.add_paragraph()
    file.add_heading("Checks", 2)
    for note in document.notes:
        file.add_paragraph(_text(note), "List Bullet")
    file.add_heading("Methods", 2)
    file.add_paragraph(_text(document.methods))
    file.save(str(path))
