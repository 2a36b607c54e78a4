"""How a text file's letters are encoded."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress

from ...errors import DataError, OptionError
from ..options import ReadOptions, tell

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip
WESTERN = "cp1252"
# What Windows, and so Excel, saves text in around the world. A few words cannot decide among more.
CODE_PAGES = [*(f"cp{page}" for page in range(1250, 1258)), "cp932", "gb18030", "cp949", "cp950"]
# The encoding is judged by at most this many different words.
MOST_WORDS = 2000
_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*")
# Western languages seldom have three accented letters in a row; other alphabets mostly do.
_RUN_OF_ACCENTS = re.compile(rb"[\x80-\xff]{3}")
# Letters beside a plain one, and signs, that Western and Central European Windows write alike.
_LETTERS = "[áâäçéëíîóôöúüßÁÂÄÇÉËÍÎÓÔÖÚÜ]{1,2}"
_EVIDENT = re.compile(f"{_LETTERS}[A-Za-z]|(?<=[A-Za-z]){_LETTERS}|[µ°€\u00a0\u2013\u2019]")


def declared_encoding(start: bytes, options: ReadOptions) -> str:
    """The user's, or what the file's first bytes show; otherwise UTF-8."""
    if options.encoding is not None:
        try:
            name = codecs.lookup(options.encoding).name
            name.encode(name)  # It refuses a codec that is not for text.
        except LookupError:
            raise OptionError(f"encoding={options.encoding!r} is not known.") from None
        return "utf-8-sig" if name == "utf-8" else name
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    # In UTF-16, every other byte of digits and Latin letters is zero.
    zeros = [start[side::2].count(0) / max(len(start) // 2, 1) for side in (0, 1)]
    if max(zeros) > 0.5 > min(zeros):
        return "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    return "utf-8-sig"


def as_utf8(lines: list[bytes], file_name: str) -> bytes:
    """The text of a file that is not UTF-8, or that is so only in some of its lines."""
    accented = dict.fromkeys(line for line in lines if not line.isascii())
    foreign = dict.fromkeys(line for line in accented if not _is_utf8(line))
    encoding, example = _guessed(foreign, file_name)
    # Western text is all but never valid UTF-8 by chance, but a short line of Chinese may be.
    is_mixed = len(foreign) < len(accented) and (
        encoding == WESTERN or 2 * len(foreign) <= len(accented)
    )
    try:
        recoded = b"".join(
            line if is_mixed and line not in foreign else line.decode(encoding).encode()
            for line in lines
        )
    except UnicodeDecodeError:
        raise _unknown(file_name) from None
    if is_mixed:
        tell(
            f"{file_name!r} mixes two encodings. Its lines that are not UTF-8 were read as "
            f"{encoding}. Check their accents."
        )
    elif example:
        tell(
            f"{file_name!r} is not UTF-8, and was read as {encoding}, which gives {example!r}. "
            f"Settle it with encoding={encoding!r} or, if that looks wrong, with another."
        )
    return recoded


def _is_utf8(line: bytes) -> bool:
    with suppress(UnicodeDecodeError):
        line.decode()
        return True
    return False


def _guessed(lines: Iterable[bytes], file_name: str) -> tuple[str, str]:
    """The likeliest encoding, and a word to judge it by; no word if the encoding is evident."""
    from charset_normalizer import from_bytes

    words = list(dict.fromkeys(word for line in lines for word in _WORD.findall(line)))
    doubtful = [w for w in words if not _EVIDENT.sub("", w.decode(WESTERN, "replace")).isascii()]
    if not doubtful:
        return WESTERN, ""
    matches = list(from_bytes(b" ".join(words[:MOST_WORDS]), cp_isolation=CODE_PAGES))
    # The commonest encoding wins a tie, and stands in where no other reads well.
    cleanest = [match for match in matches if match.chaos == min(m.chaos for m in matches)]
    is_western = any(WESTERN in match.could_be_from_charset for match in cleanest)
    is_western &= not any(map(_RUN_OF_ACCENTS.search, words))
    encoding = WESTERN if is_western or not matches else matches[0].encoding
    return encoding, doubtful[0].decode(encoding, "replace")


def _unknown(file_name: str) -> DataError:
    return DataError(f"{file_name!r} is not UTF-8, and its encoding was not found. Give encoding=.")
