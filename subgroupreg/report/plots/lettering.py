"""The widths of texts, quickly enough for the thousands in a long report."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

from .figures import text_width

# Letters are measured at this size, at which rounding to the font's grid is slight.
_POINTS = 100

# A text's width in ems, given whether it is bold.
Measure = Callable[[str, bool], float]


@cache
def _advance(character: str, bold: bool) -> float:
    """Between two letters, since a space alone has no ink to measure."""
    return (text_width(f"H{character}H", _POINTS, bold) - text_width("HH", _POINTS, bold)) / _POINTS


@lru_cache(maxsize=4096)
def ems(text: str, bold: bool = False) -> float:
    """In the plots' font, without kerning."""
    return sum(_advance(character, bold) for character in text)


@cache
def _helvetica(bold: bool) -> dict[str, float]:
    """The widths of ASCII, from the metrics that matplotlib keeps for PDF files."""
    from matplotlib import get_data_path

    fonts = Path(get_data_path(), "fonts", "pdfcorefonts")
    metrics = (fonts / f"Helvetica{'-Bold' * bold}.afm").read_text("latin-1")
    found = re.findall(r"^C (\d+) ; WX (\d+)", metrics, re.MULTILINE)
    return {chr(int(code)): int(width) / 1000 for code, width in found if int(code) < 128}


@lru_cache(maxsize=4096)
def arial_ems(text: str, bold: bool = False) -> float:
    """Arial has Helvetica's widths. An accent takes no room, and another sign at most an em."""
    widths = _helvetica(bold)
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return sum(widths.get(" " if letter.isspace() else letter, 1.0) for letter in letters)


def wrapped(text: str, width: float, bold: bool = False, measure: Measure = ems) -> list[str]:
    """Lines of at most this many ems. A longer word is cut."""
    if measure(text, bold) <= width:
        return [text.replace("\n", " ")]
    lines = [""]
    used = 0.0
    for word in re.findall("[^ \n]+", text):
        if lines[-1] and used + measure(f" {word}", bold) > width:
            lines.append("")
            used = 0.0
        for character in f" {word}" if lines[-1] else word:
            if lines[-1] and used + measure(character, bold) > width:
                lines.append("")
                used = 0.0
            lines[-1] += character
            used += measure(character, bold)
    return lines
