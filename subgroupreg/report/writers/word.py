"""A report as a Word document: editable tables, and the figures as pictures."""

import io
from typing import Any

from ..document import Answers, Bullets, Document, Item
from ..forest import Forest
from ..grid import Grid, GridRow
from ..plots.chart_plot import draw_chart
from ..plots.figures import Figure, canvas, plt
from ..plots.forest_plot import draw_forest_pages
from ..summary import Section
from .word_file import append, inches, new_file, one_line
from .word_table import TablePage, WordTable

# Inches of a Letter page, within its margins, which A4 holds too.
MARGIN = 0.6
WIDTH = 7.0
HEIGHT = 9.0
DOTS_AN_INCH = 250
CHART_WIDTH = 5.0
TEXT_POINTS = 9.5
PAGE = TablePage(width=72 * WIDTH, points=7.5, loosest=1.4)
# A cell of more characters than an estimate with its limits is prose.
LONGEST_FIGURE = 60


def _add_figure(file: Any, figure: Figure, widest: float) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=DOTS_AN_INCH)
    width, height = figure.get_size_inches()
    plt.close(figure)
    file.add_picture(picture, width=inches(min(widest, HEIGHT * width / height)))


def _add_caption(file: Any, text: str) -> None:
    file.paragraphs[-1].paragraph_format.keep_with_next = True
    file.add_paragraph(one_line(text))


def _add_titled(file: Any, title: str, header: list[str], rows: list[GridRow]) -> None:
    if title:
        file.add_paragraph(one_line(title)).paragraph_format.keep_with_next = True
    is_prose = any(len(str(cell)) > LONGEST_FIGURE for row in rows for cell in row.cells[1:])
    grid = Grid(title, header, rows, worded=len(header) if is_prose else 1)
    append(file, WordTable(grid, PAGE).xml(rows))
    file.add_paragraph()


def _add_item(file: Any, item: Item) -> None:
    if isinstance(item, str):
        file.add_paragraph(one_line(item))
    elif isinstance(item, Forest):
        rows = []
        for block in item.blocks:
            if block.heading:
                rows.append(GridRow(item.heading_cells(block), is_heading=True))
            rows += [
                GridRow(item.cells(line), is_indented=bool(block.heading)) for line in block.lines
            ]
        _add_titled(file, item.label, item.header, rows)
        for figure in draw_forest_pages(item, HEIGHT / WIDTH):
            _add_figure(file, figure, WIDTH)
        _add_caption(file, item.caption)
    elif isinstance(item, Section):
        _add_titled(file, item.title, item.header, [GridRow(row) for row in item.cells()])
    elif isinstance(item, Answers):
        rows = [GridRow([row.question, row.text]) for row in item.rows]
        _add_titled(file, "", ["Question", "Answer"], rows)
    elif isinstance(item, Bullets):
        for text in item.texts:
            file.add_paragraph(one_line(text), "List Bullet")
    else:
        if item.legend:
            file.add_paragraph(one_line(item.legend)).paragraph_format.keep_with_next = True
        for chart in item.charts:
            _add_figure(file, draw_chart(chart, canvas(None, chart.title)), CHART_WIDTH)
            _add_caption(file, chart.text)


def to_docx(document: Document) -> bytes:
    file = new_file(TEXT_POINTS, PAGE.points)
    page = file.sections[0]
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = inches(MARGIN)
    file.add_heading(one_line(document.title), 1)
    lead = file.add_paragraph()
    lead.add_run(one_line(document.headline)).bold = True
    lead.add_run(one_line(f" {document.consequence}"))
    file.add_paragraph(one_line(document.about))
    for part in document.parts:
        file.add_heading(one_line(part.heading), 2)
        for number, item in enumerate(part.items):
            _add_item(file, item)
            if number == 0 and isinstance(item, str) and len(part.items) > 1:
                # A page must not end with a heading and the sentence that leads to a figure.
                file.paragraphs[-1].paragraph_format.keep_with_next = True
    file.save(content := io.BytesIO())
    return content.getvalue()
