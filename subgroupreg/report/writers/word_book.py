"""A book as a Word document in landscape, whose contents, captions and references are fields.

The pages are planned here, with some room to spare, so that the contents have their numbers when
the file is first opened.
"""

import io
from itertools import count
from typing import Any
from xml.sax.saxutils import escape

from docx.enum.section import WD_ORIENT
from docx.enum.text import WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.oxml.shape import CT_Inline
from docx.shared import Pt, RGBColor

from ..book import Book, ForestFigure, Heading, Numbered
from ..document import Bullets
from ..grid import Grid, GridRow, See
from ..paging import CONTINUED, grid_parts
from ..plots.forest_picture import forest_pictures
from ..plots.grey_canvas import Picture
from ..plots.lettering import arial_ems, wrapped
from .word_file import append, elements, new_file, one_line, run
from .word_table import TablePage, WordTable, line_count

# In points: a Letter page on its side, and the room within its margins, which A4 holds too.
PAPER = 792, 612
MARGIN = 48
WIDTH = PAPER[0] - 2 * MARGIN
# Of a page's height, this much is planned. The rest takes a line that wraps unforeseen.
HEIGHT = PAPER[1] - 2 * MARGIN - 14
# A heading needs this much room under it. So much of a page may be only headings and a lead.
UNDER_HEADING = 130
# A table's rules; and the indent of a bullet, or the room for a page's number.
RULES = 3
HANGING = 30
LINE_SPACING = 1.2
# Prose is kept to lines that the eye can follow.
PROSE_WIDTH = 540
TEXT_POINTS = 10
PAGE = TablePage(width=WIDTH, points=8, loosest=2.0)
# By style: its size, whether it is bold, and the space before and after it.
_STYLES = {
    "Body Text": (TEXT_POINTS, False, 0, 6),
    "List Bullet": (TEXT_POINTS, False, 0, 6),
    "Figure": (1, False, 0, 0),
    "Title": (18, True, 0, 6),
    "Heading 1": (13, True, 6, 4),
    "Heading 2": (11, True, 4, 2),
    "TOC Heading": (13, True, 14, 6),
    "Caption": (9, True, 8, 4),
    "Table": (PAGE.points, False, 1, 1),
    "Table Note": (7.5, False, 2, 0),
    "toc 1": (9, False, 2, 0),
    "toc 2": (9, False, 0, 0),
    "table of figures": (9, False, 0, 1),
    "Header": (8, False, 0, 0),
    "Footer": (8, False, 0, 0),
}
_PROSE = ("Body Text", "List Bullet")
# The styles of a caption, and of each level of heading, in the contents.
_LISTED = ("table of figures", "toc 1", "toc 2")
_LISTS = {"Section": r'TOC \o "1-2" \h \z', "Table": r'TOC \h \z \c "Table"'}
_LISTS["Figure"] = r'TOC \h \z \c "Figure"'


def _mark(kind: str) -> str:
    return f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>'


def _opening(instruction: str) -> str:
    code = f'<w:r><w:instrText xml:space="preserve"> {escape(instruction)} </w:instrText></w:r>'
    return _mark("begin") + code + _mark("separate")


def _field(instruction: str, shown: str, properties: str = "") -> str:
    return _opening(instruction) + run(shown, properties) + _mark("end")


def _leading(points: float) -> float:
    return LINE_SPACING * points


def _set_styles(file: Any) -> None:
    styles = file.styles
    for name, (points, is_bold, before, after) in _STYLES.items():
        if name not in styles:
            styles.add_style(name, 1, name not in ("Table Note", "Figure")).base_style = styles[
                "Normal"
            ]
        style = styles[name]
        # The theme's fonts would overrule the one that is named.
        for fonts in style.element.xpath("w:rPr/w:rFonts"):
            fonts.getparent().remove(fonts)
        style.font.name = "Arial"
        style.font.size = Pt(points)
        style.font.bold = is_bold
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.paragraph_format.space_before = Pt(before)
        style.paragraph_format.space_after = Pt(after)
        style.paragraph_format.line_spacing = 1.0 if name == "Figure" else Pt(_leading(points))
    for name in _LISTED:
        stops = styles[name].paragraph_format.tab_stops
        stops.add_tab_stop(Pt(WIDTH), WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)
    styles["toc 2"].paragraph_format.left_indent = Pt(12)
    styles["Caption"].paragraph_format.keep_with_next = True
    styles["Figure"].paragraph_format.keep_with_next = True
    for name in _PROSE:
        styles[name].paragraph_format.right_indent = Pt(WIDTH - PROSE_WIDTH)
    for border in styles["Title"].element.xpath("w:pPr/w:pBdr"):
        border.getparent().remove(border)


def _set_page(file: Any, title: str) -> None:
    page = file.sections[0]
    page.orientation = WD_ORIENT.LANDSCAPE
    page.page_width, page.page_height = map(Pt, PAPER)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Pt(MARGIN)
    page.header_distance = page.footer_distance = Pt(MARGIN / 2)
    lines = wrapped(one_line(title), WIDTH / PAGE.points - 1, False, arial_ems)
    page.header.paragraphs[0].text = lines[0] + "\u2026" * (len(lines) > 1)
    numbers = run("Page ") + _field("PAGE", "1") + run(" of ") + _field("NUMPAGES", "1")
    footer = page.footer.paragraphs[0].paragraph_format.element
    footer.extend(elements(numbers))


def _height(style: str, text: str) -> float:
    points, is_bold, before, after = _STYLES[style]
    room = PROSE_WIDTH if style in _PROSE else WIDTH
    room -= HANGING * (style in ("List Bullet", *_LISTED))
    return before + after + _leading(points) * line_count(text, room / points, is_bold)


class _Writer:
    def __init__(self, book: Book) -> None:
        self._book = book
        self.file = new_file(TEXT_POINTS, PAGE.points)
        _set_styles(self.file)
        _set_page(self.file, book.title)
        self._style_ids = {style.name: style.style_id for style in self.file.styles}
        self._ids = count(1)
        self._page = 1
        # Points of the page, and whether the next paragraph starts it.
        self._used = 0.0
        self._turns = False
        self._pages: dict[str, int] = {}

    def write(self) -> None:
        # The contents take as many pages without their numbers as with them.
        self._front()
        for each in self._book.numbered:
            self._add(each)
        self._used = 0.0
        self.file.element.body[:0] = elements(self._front())

    def _make_room(self, height: float) -> None:
        if self._used and self._used + height > HEIGHT:
            self._page += 1
            self._used = 0.0
            self._turns = True

    def _paragraph(self, style: str, text: str, content: str | None = None) -> str:
        """``content`` is the XML of the text, if that is more than one run."""
        self._make_room(height := _height(style, text))
        self._used += height
        properties = f'<w:pStyle w:val="{self._style_ids[style]}"/>'
        properties += "<w:pageBreakBefore/>" * self._turns
        self._turns = False
        return f"<w:p><w:pPr>{properties}</w:pPr>{run(text) if content is None else content}</w:p>"

    def _bookmarked(self, name: str, content: str) -> str:
        self._pages[name] = self._page
        number = next(self._ids)
        start = f'<w:bookmarkStart w:id="{number}" w:name="{name}"/>'
        return f'{start}{content}<w:bookmarkEnd w:id="{number}"/>'

    def _front(self) -> str:
        book = self._book
        xml = self._paragraph("Title", book.title) + self._paragraph("Body Text", book.subtitle)
        for title, entries in book.contents.items():
            self._make_room(UNDER_HEADING)
            xml += self._paragraph("TOC Heading", title)
            for each in entries:
                page = _field(rf"PAGEREF {each.anchor} \h", str(self._pages.get(each.anchor)))
                content = f"{run(each.title)}<w:r><w:tab/></w:r>{page}"
                content = f'<w:hyperlink w:anchor="{each.anchor}">{content}</w:hyperlink>'
                content = _opening(_LISTS[each.kind]) * (each is entries[0]) + content
                content += _mark("end") * (each is entries[-1])
                level = each.item.level if isinstance(each.item, Heading) else 0
                xml += self._paragraph(_LISTED[level], each.title, content)
        return xml

    def _add(self, each: Numbered) -> None:
        item = each.item
        if isinstance(item, ForestFigure):
            self._figure(each, item)
        elif isinstance(item, Grid):
            self._table(each, item)
        elif isinstance(item, Heading):
            self._make_room(HEIGHT if item.starts_page else UNDER_HEADING)
            title = self._bookmarked(each.anchor, run(each.title))
            append(self.file, self._paragraph(f"Heading {item.level}", each.title, title))
        elif isinstance(item, Bullets):
            append(self.file, "".join(self._paragraph("List Bullet", t) for t in item.texts))
        else:
            append(self.file, self._paragraph("Body Text", item))

    def _reference(self, anchor: str, text: str, properties: str = "") -> str:
        return _field(rf"REF {anchor} \h \* MERGEFORMAT", text, properties)

    def _cell(self, cell: See, properties: str) -> str:
        book = self._book
        return self._reference(book.tables[cell.key].anchor, book.text_of(cell), properties)

    def _caption(self, each: Numbered, is_continued: bool) -> str:
        label = f"{each.kind} {each.number}"
        rest = each.title.removeprefix(label) + CONTINUED * is_continued
        if is_continued:
            number = self._reference(each.anchor, label)
        else:
            number = run(f"{each.kind} ") + _field(rf"SEQ {each.kind} \* ARABIC", each.number)
            number = self._bookmarked(each.anchor, number)
        return self._paragraph("Caption", label + rest, number + run(rest))

    def _notes(self, texts: list[str]) -> str:
        """Word needs a paragraph after a table, even an empty one."""
        return "".join(self._paragraph("Table Note", text) for text in texts or [""])

    def _table(self, each: Numbered, grid: Grid) -> None:
        table = WordTable(grid, PAGE, self._book.text_of, self._cell)

        def height(row: GridRow) -> float:
            return _height("Table", "") + _leading(PAGE.points) * (table.lines_of(row) - 1)

        header = _height("Table", "") * table.header_lines + RULES
        frame = header + _height("Caption", each.title + CONTINUED)
        frame += sum(_height("Table Note", text) for text in grid.footnotes or [""])
        if self._used > UNDER_HEADING:
            self._make_room(HEIGHT if grid.key else frame + sum(map(height, grid.rows)))
        # Footnotes of more than half a page run on to the next.
        room = max(HEIGHT - frame, HEIGHT / 2)
        for number, rows in enumerate(grid_parts(grid.rows, height, room - self._used, room)):
            self._make_room(HEIGHT if number else 0)
            xml = self._caption(each, is_continued=number > 0) + table.xml(rows)
            self._used += header + sum(map(height, rows))
            append(self.file, xml + self._notes(grid.footnotes))

    def _figure(self, each: Numbered, figure: ForestFigure) -> None:
        frame = _height("Caption", each.title + CONTINUED) + _height("Table Note", figure.footnote)
        frame += _height("Figure", "")
        room = max(HEIGHT - frame, HEIGHT / 2)
        for number, picture in enumerate(forest_pictures(figure.forests, WIDTH, room)):
            scale = min(WIDTH / picture.width, 1)
            self._make_room(frame + scale * picture.height)
            caption = self._caption(each, is_continued=number > 0)
            append(self.file, caption + self._paragraph("Figure", "", "<w:r/>"))
            self.file.element.body[-2][-1].add_drawing(self._inline(picture, scale, each.title))
            self._used += scale * picture.height
            append(self.file, self._notes([figure.footnote]))

    def _inline(self, picture: Picture, scale: float, description: str) -> Any:
        """python-docx's own call searches the whole document for each picture's number."""
        relation, image = self.file.part.get_or_add_image(io.BytesIO(picture.png))
        size = Pt(scale * picture.width), Pt(scale * picture.height)
        inline = CT_Inline.new_pic_inline(next(self._ids), relation, image.filename, *size)
        inline.attrib.update(dict.fromkeys(("distT", "distB", "distL", "distR"), "0"))
        inline.docPr.set("descr", one_line(description))
        return inline


def book_to_docx(book: Book) -> bytes:
    writer = _Writer(book)
    writer.write()
    # Word keeps this many characters of a property.
    writer.file.core_properties.title = one_line(book.title)[:255]
    writer.file.save(content := io.BytesIO())
    return content.getvalue()
