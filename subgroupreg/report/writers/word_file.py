"""What every Word file shares: python-docx behind one guard, the styles, and text as XML."""

from typing import Any
from xml.sax.saxutils import escape

from ..plots.figures import printable

try:
    import docx
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Pt
except ImportError as error:
    raise ImportError("Word files need python-docx, from subgroupreg[files].") from error

TABLE_STYLE = "Table"


def new_file(text_points: float, table_points: float) -> Any:
    file = docx.Document()
    file.styles["Normal"].font.name = "Arial"
    file.styles["Normal"].font.size = Pt(text_points)
    style = file.styles.add_style(TABLE_STYLE, 1)
    style.base_style = file.styles["Normal"]
    style.font.size = Pt(table_points)
    style.paragraph_format.space_after = Pt(0)
    file.core_properties.author = file.core_properties.comments = ""
    return file


def inches(length: float) -> Pt:
    return Pt(72 * length)


def one_line(text: str) -> str:
    return printable(text).replace("\n", " ")


def run(text: str, properties: str = "") -> str:
    own = f"<w:rPr>{properties}</w:rPr>" if properties else ""
    return f'<w:r>{own}<w:t xml:space="preserve">{escape(one_line(text))}</w:t></w:r>'


def elements(xml: str) -> list[Any]:
    return list(parse_xml(f"<w:body {nsdecls('w')}>{xml}</w:body>"))


def append(file: Any, xml: str) -> None:
    """Paragraphs and tables, at the end of the file."""
    end = file.element.body[-1]
    for element in elements(xml):
        end.addprevious(element)
