"""A table of texts, with headings among its rows and titles that span columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class See:
    """A cell that refers to the table with this key."""

    key: str


@dataclass(frozen=True)
class GridRow:
    cells: Sequence[str | See]
    is_heading: bool = False
    is_indented: bool = False


@dataclass(frozen=True)
class Grid:
    caption: str
    header: list[str]
    rows: list[GridRow]
    # A row above the header: each title, with the number of columns that it spans.
    spans: list[tuple[str, int]] = field(default_factory=list)
    footnotes: list[str] = field(default_factory=list)
    # So many of the first columns hold words, which may wrap. The others hold figures.
    worded: int = 1
    key: str = ""
