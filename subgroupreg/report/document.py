"""A report as plain text, tables and figures, which the page, Word and LaTeX each write out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .chart import Chart
from .forest import Forest
from .summary import Section, Summary, parts_of


@dataclass(frozen=True)
class Answer:
    question: str
    text: str
    # Whether only the trial's authors can give it.
    is_open: bool = False


@dataclass(frozen=True)
class Answers:
    rows: list[Answer]


@dataclass(frozen=True)
class Bullets:
    texts: list[str]


@dataclass(frozen=True)
class Charts:
    """They stand side by side where there is room."""

    charts: list[Chart]
    # How to read the drawings, for the writers that have them.
    legend: str = ""


# A string is a paragraph.
Item = str | Section | Forest | Charts | Answers | Bullets


@dataclass(frozen=True)
class Part:
    heading: str
    items: list[Item]


@dataclass(frozen=True)
class Document:
    title: str
    # Whether the headline reports a finding.
    is_finding: bool
    headline: str
    consequence: str
    # The trial's size, and how its outcome was read.
    about: str
    parts: list[Part]

    @classmethod
    def of_summary(cls, summary: Summary) -> "Document":
        title, lead, subject, tables, notes = parts_of(summary)
        parts = [Part("Estimates", [*tables])]
        parts += [Part("Notes", [Bullets(notes)])] if notes else []
        return cls(title, False, lead or subject, "", subject if lead else "", parts)

    def showing(self, columns: Sequence[str] | None) -> "Document":
        """With these columns in each forest plot."""

        def chosen(item: Item) -> Item:
            return item.showing(columns) if isinstance(item, Forest) else item

        parts = [Part(part.heading, list(map(chosen, part.items))) for part in self.parts]
        return replace(self, parts=parts)
