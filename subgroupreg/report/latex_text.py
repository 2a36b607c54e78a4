"""Any text as LaTeX that pdflatex sets without a package."""

import re
import unicodedata
from functools import cache

from .._notes import doubt, listing, warn
from ..errors import DataWarning

_SPECIAL = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # pylatexenc has no command for these, or one that needs a package.
    "\u2011": "-",
    "\u2a7d": r"$\leq$",
    "\u2a7e": r"$\geq$",
    "\u2266": r"$\leq$",
    "\u2267": r"$\geq$",
    "\u0218": r"\textcommabelow{S}",
    "\u0219": r"\textcommabelow{s}",
    "\u021a": r"\textcommabelow{T}",
    "\u021b": r"\textcommabelow{t}",
}
# pylatexenc's commands for these need no package, as a test shows with pdflatex: Latin and Greek
# letters, punctuation, and the signs of laboratories. Those of the second need the T1 fonts.
WITHOUT_PACKAGE = re.compile(
    "[\u00a0-\u0148\u014a-\u017e\u0391-\u03a1\u03a3-\u03ce\u2010\u2012-\u2014\u2018-\u201a"
    "\u201c-\u201e\u2020-\u2022\u2026\u2030\u2032\u2033\u2039\u203a\u2044\u20ac\u2113\u2116\u2122"
    "\u2190-\u2195\u21d0-\u21d5\u2202\u2206\u2208\u2211-\u2213\u2215\u2217\u2219\u221a\u221d\u221e"
    "\u2227-\u222a\u223c\u2243\u2245\u2248\u2260\u2261\u2264\u2265\u226a\u226b\u22c5]"
)
_IN_T1 = "«»ÐÞðþĄąĐđĘęĮįŊŋŲų\u201a\u201e\u2039\u203a"
_RAISED_OR_LOWERED = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def escaped_latex(text: str) -> str:
    """A character that has no command stays as it is, for XeLaTeX."""
    escaped = "".join(map(_command, unicodedata.normalize("NFC", text)))
    # TeX would join two hyphens into a dash, and two apostrophes into a quote.
    return re.sub(r"([-'])(?=\1)", r"\1{}", escaped)


@cache
def _command(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isspace() and character != "\u00a0":
        return " "
    # Control characters, marks of direction, and code points that are no character.
    if unicodedata.category(character) in ("Cc", "Cf", "Cs") or character in "\ufffe\uffff":
        return ""
    if character.isascii():
        return character
    if WITHOUT_PACKAGE.match(character):
        from pylatexenc.latexencode import unicode_to_latex

        encoding = r"\fontencoding{T1}\selectfont" if character in _IN_T1 else ""
        return f"{{{encoding}{unicode_to_latex(character)}}}"
    # A superscript, a Roman numeral or a full-width letter is a form of plainer characters.
    plainer = unicodedata.normalize("NFKC", character)
    if plainer == character or not (commands := escaped_latex(plainer)).isascii():
        return character
    form = unicodedata.decomposition(character).split()[0]
    return f"{_RAISED_OR_LOWERED.get(form, '')}{{{commands}}}"


def checked_latex(latex: str) -> str:
    """The same, after a warning of any character that would stop pdflatex."""
    if left := list(dict.fromkeys(re.findall(r"[^\x00-\x7f]", latex))):
        text = (
            f"pdflatex cannot set {listing(left, 12)} without a package. Compile with xelatex or "
            "lualatex and a font that has them, or change the labels that hold them."
        )
        warn([doubt(DataWarning, text)])
    return latex
