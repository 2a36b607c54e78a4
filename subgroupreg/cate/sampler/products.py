"""The columns of a chain's regression and their weighted products, from one sweep to the next."""

from collections.abc import Sequence

import numpy as np

from .function import Function

# A term is known by its function's number and its two shapes.
_Term = tuple[int, int, int]
# Room is made for so many more terms than are needed, since making it copies the columns.
SPARE_ROWS = 4


class ColumnProducts:
    """A sweep changes only a few terms, so the others keep their rows here.

    The free columns have the first rows. A term's column is times its function's multiplier.
    """

    def __init__(self, free_columns: np.ndarray, weight: np.ndarray) -> None:
        self._free = len(free_columns)
        self._columns = free_columns
        self._row_of: dict[_Term, int] = {}
        # The row of each coefficient: the free ones, and then each function's terms.
        self._rows = np.arange(self._free)
        self._weight = weight
        self._gram = (free_columns * weight) @ free_columns.T

    @property
    def columns(self) -> np.ndarray:
        """Coefficients x patients."""
        return self._columns[self._rows]

    def fitted(self, coefs: np.ndarray, first: int = 0) -> np.ndarray:
        """Of consecutive coefficients, from the ``first``."""
        rows = self._rows[first : first + len(coefs)]
        return np.bincount(rows, coefs, len(self._columns)) @ self._columns

    def normal_equations(
        self, functions: Sequence[Function], response: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Takes up the functions' terms. Returns X'WX and X'Wy."""
        new = self._take_up(functions)
        products = np.vstack([self._columns[new], response])
        products *= self._weight
        products = products @ self._columns.T
        self._gram[new] = products[:-1]
        self._gram[:, new] = products[:-1].T
        return self._gram[np.ix_(self._rows, self._rows)], products[-1, self._rows]

    def _take_up(self, functions: Sequence[Function]) -> list[int]:
        """Returns the rows that have new columns."""
        terms = [
            (number, first, second)
            for number, function in enumerate(functions)
            for first, second in function.terms.factors[: function.terms.count].tolist()
        ]
        wanted = dict.fromkeys(terms)
        self._row_of = {term: self._row_of[term] for term in wanted if term in self._row_of}
        if (lacking := self._free + len(wanted) - len(self._columns)) > 0:
            more = (0, lacking + SPARE_ROWS)
            self._columns = np.pad(self._columns, [more, (0, 0)])
            self._gram = np.pad(self._gram, more)
        vacant = sorted(set(range(self._free, len(self._columns))) - set(self._row_of.values()))
        new = dict(zip((t for t in wanted if t not in self._row_of), vacant, strict=False))
        if new:
            shapes = np.array([term[1:] for term in new], np.int64)
            columns = functions[0].library.columns(shapes)
            for (term, row), column in zip(new.items(), columns, strict=True):
                np.multiply(column, functions[term[0]].multiplier, out=self._columns[row])
        self._row_of |= new
        self._rows = np.array([*range(self._free), *(self._row_of[term] for term in terms)])
        return list(new.values())
