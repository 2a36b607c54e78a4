"""The rows, labels and titles of LaTeX tables."""

import re
import textwrap

from ..latex_text import escaped_latex as escaped
from ..paging import title_lines

# An em holds this many characters, if many are capitals.
CHARACTERS_AN_EM = 1.6
# A column's title wraps at this many characters, but within no word.
TITLE = 13
# A word of more characters than this may break, or it would run into the next column.
LONGEST_WORD = 20
# In ems of the table's type.
LABEL_WIDTH = 13.0
INDENT = 0.8


def tabular_row(cells: list[str]) -> str:
    # A ragged last cell takes the double backslash for itself.
    return " & ".join(cells) + (r" \tabularnewline" if "ragged" in cells[-1] else r" \\")


def lines_taken(text: str, width: float) -> int:
    """In a column of this width."""
    return len(textwrap.wrap(text, int(CHARACTERS_AN_EM * width))) or 1


def breakable(text: str) -> str:
    return " ".join(r"\allowbreak{}".join(map(escaped, _pieces(word))) for word in text.split(" "))


def _pieces(word: str) -> list[str]:
    """A word that is too long breaks after a slash, or else anywhere."""
    if len(word) <= LONGEST_WORD:
        return [word]
    parts = re.split("(?<=/)", word)
    return [piece for part in parts for piece in (part if len(part) > LONGEST_WORD else [part])]


def stacked(text: str, font: str = r"\bfseries ", width: int = TITLE, align: str = "r") -> str:
    """A column's title, on as many lines as keep the column narrow."""
    lines = r"\\".join(rf"\strut{{}}{escaped(line)}" for line in title_lines(text, width))
    return rf"{{{font}\shortstack[{align}]{{{lines}}}}}"
