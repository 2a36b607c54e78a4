"""A report as plain text and tables, which the page, Word and LaTeX each write out."""

from dataclasses import dataclass, field

from .forest import Forest
from .summary import Facts, Section


@dataclass(frozen=True)
class Part:
    heading: str
    tables: list[Section]


@dataclass(frozen=True)
class Document:
    title: str
    # Whether the headline reports a finding.
    is_finding: bool
    headline: str
    consequence: str
    formula: str
    facts: Facts
    forest: Forest
    # How to read the forest plot.
    legend: str
    parts: list[Part]
    notes: list[str]
    methods: str
    left_out: dict[str, str] = field(default_factory=dict)

    @property
    def about(self) -> str:
        return "".join(f"{name}: {value}. " for name, value in self.facts)
