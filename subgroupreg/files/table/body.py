"""The rows below a header, column by column."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..cells import Cell, as_number, is_word, stripped


@dataclass(frozen=True)
class TextColumn:
    """A column that is not yet known to hold numbers. Each different cell is judged once."""

    cells: list[Cell]
    # Each row's place among the cells, and -1 where it is empty.
    places: np.ndarray

    @classmethod
    def of(cls, cells: list[Cell], places: np.ndarray) -> "TextColumn":
        """Without the spaces around each text, and without the cells that no row has."""
        is_used = np.bincount(places + 1, minlength=len(cells) + 1)[1:] > 0
        kept: dict[Cell, int] = {}
        renumbered = [
            kept.setdefault(cell, len(kept)) if used and cell is not None else -1
            for cell, used in zip(map(stripped, cells), is_used.tolist(), strict=True)
        ]
        return cls(list(kept), np.array([*renumbered, -1], np.int32)[places])

    def by_row(self, values: Sequence[object], empty: object) -> np.ndarray:
        """From a value for each different cell."""
        return np.array([*values, empty])[self.places]

    def numbers(self, decimal: str) -> np.ndarray:
        return self.by_row([as_number(cell, decimal) for cell in self.cells], np.nan)

    @cached_property
    def counts(self) -> np.ndarray:
        """For each row, how many rows have its cell."""
        return np.bincount(self.places + 1)[self.places + 1]

    @cached_property
    def words(self) -> np.ndarray:
        return self.by_row([is_word(cell) for cell in self.cells], False)


BodyColumn = np.ndarray | TextColumn


def is_filled(column: BodyColumn) -> np.ndarray:
    return column.places >= 0 if isinstance(column, TextColumn) else ~pd.isna(column)


@dataclass(frozen=True)
class Body:
    columns: dict[str, BodyColumn]
    # Each row's number in the file, from 0.
    rows: np.ndarray
    # The decimal mark that the columns of numbers show, and whether the separator rules one out.
    shown_mark: str | None = None
    is_comma_separated: bool = False
    # Whether "NA" stands in a column of numbers, so that it is the file's word for missing.
    has_missing_word: bool = False
    # If the file quotes its text and nothing else: by column, the rows with "NA" in quotes.
    quoted_na: dict[str, list[int]] | None = None

    def only(self, kept: np.ndarray) -> dict[str, BodyColumn]:
        """The columns in these rows."""
        if kept.all():
            return self.columns
        return {
            name: TextColumn.of(column.cells, column.places[kept])
            if isinstance(column, TextColumn)
            else column[kept]
            for name, column in self.columns.items()
        }
