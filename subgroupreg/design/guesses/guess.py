"""A guess as it is reported, and the words in a name or label."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ..._notes import Note, doubt
from ...errors import DataWarning
from ..columns.levels import as_text


@dataclass(frozen=True)
class Guess:
    subject: str
    taken: str
    # Unless it is evident: why it may be wrong, and what settles it.
    doubt: str = ""


def warnings_of(guesses: Iterable[Guess]) -> list[Note]:
    return [doubt(DataWarning, guess.doubt) for guess in guesses if guess.doubt]


def words(label: object) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", as_text(label))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def spelt(value: object) -> str:
    """A value as the user would type it."""
    if isinstance(value, float):
        return f"{value:g}"
    return repr(as_text(value)) if isinstance(value, (str, bytes)) else str(value)
