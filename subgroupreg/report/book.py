"""A long report, with contents and with numbered sections, tables and figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from .document import Bullets
from .forest import Forest
from .grid import Grid, See


@dataclass(frozen=True)
class ForestFigure:
    """Forest plots of the same subgroups, side by side."""

    caption: str
    forests: list[Forest]
    footnote: str


@dataclass(frozen=True)
class Heading:
    level: int
    text: str
    starts_page: bool = False


# A string is a paragraph.
BookItem = str | Bullets | Heading | Grid | ForestFigure


@dataclass(frozen=True)
class Numbered:
    item: BookItem
    # As in "3.1" for a heading and "7" for a table; empty for a paragraph.
    number: str = ""

    @property
    def kind(self) -> str:
        kinds = {Heading: "Section", Grid: "Table", ForestFigure: "Figure"}
        return kinds.get(type(self.item), "")

    @property
    def anchor(self) -> str:
        return f"{self.kind.lower()}_{self.number.replace('.', '_')}"

    @property
    def title(self) -> str:
        """As the contents list it."""
        if isinstance(self.item, Heading):
            return f"{self.number} {self.item.text}"
        assert isinstance(self.item, (Grid, ForestFigure))
        return f"{self.kind} {self.number}. {self.item.caption}"


@dataclass(frozen=True)
class Book:
    title: str
    subtitle: str
    items: list[BookItem]

    @cached_property
    def numbered(self) -> list[Numbered]:
        return list(self._number())

    def _number(self) -> Iterator[Numbered]:
        sections: list[int] = []
        counts = {Grid: 0, ForestFigure: 0}
        for item in self.items:
            if isinstance(item, Heading):
                sections = [*sections, 0][: item.level]
                sections[-1] += 1
                yield Numbered(item, ".".join(map(str, sections)))
            elif isinstance(item, (Grid, ForestFigure)):
                counts[type(item)] += 1
                yield Numbered(item, str(counts[type(item)]))
            else:
                yield Numbered(item)

    @property
    def contents(self) -> dict[str, list[Numbered]]:
        """The lists at the front, by their titles."""
        titles = {"Section": "Contents", "Table": "List of tables", "Figure": "List of figures"}
        lists = {v: [each for each in self.numbered if each.kind == k] for k, v in titles.items()}
        return {title: entries for title, entries in lists.items() if entries}

    @cached_property
    def tables(self) -> dict[str, Numbered]:
        """By key, the first table that has it."""
        grids = ((each.item, each) for each in reversed(self.numbered))
        return {item.key: each for item, each in grids if isinstance(item, Grid) and item.key}

    def text_of(self, cell: str | See) -> str:
        return cell if isinstance(cell, str) else f"Table {self.tables[cell.key].number}"
