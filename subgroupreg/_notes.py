"""Remarks on a fit, which the summary prints and some of which are also warnings."""

import functools
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

from . import errors

# cached_property puts a frame of functools between ours.
_INSIDE = (f"{Path(__file__).parent}{os.sep}", functools.__file__)
_QUIET = ContextVar("quiet", default=False)
# In a note, what follows this is for whoever wrote the call, and is kept off a reader's page.
ADVICE = " Advice: "


@dataclass(frozen=True)
class Note:
    text: str
    # The warning category's name, so that a note can be saved as text.
    warning: str | None = None
    # Whether it needs no warning once the trial is known to support the subgroups.
    until_supported: bool = False


def doubt(category: type[errors.SubgroupWarning], text: str, until_supported: bool = False) -> Note:
    return Note(text, category.__name__, until_supported)


def without_advice(text: str) -> str:
    return text.rsplit(ADVICE, 1)[0]


def calling_frame() -> tuple[FrameType, int]:
    """The nearest frame outside the package, and its stack level for the caller."""
    frame = sys._getframe(1)
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_INSIDE):
        frame = frame.f_back
        level = level + 1
    return frame, level


@contextmanager
def quietly() -> Iterator[None]:
    """For a fit that the user did not ask for. Its notes stay, and the filters are untouched."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(notes: Iterable[Note]) -> None:
    for note in notes:
        if note.warning and not _QUIET.get():
            warnings.warn(note.text, getattr(errors, note.warning), calling_frame()[1])


def listing(values: Iterable[object], most: int = 6) -> str:
    """The first few values, quoted where they are text."""
    shown = [repr(str(v)) if isinstance(v, str) else str(v) for v in values]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
