"""The posterior's draws, as terms and their coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from ..shapes import CONSTANT, Shapes, alone
from .clusters import ClusterEffects
from .function import Function

PROGNOSIS = 0
# Terms are evaluated on blocks of rows of about this many values.
CELLS_AT_ONCE = 2**21


@dataclass
class Record:
    """What a chain keeps. A piece has a draw, a function, whether it is a ridge, and its terms."""

    pieces: list[tuple[int, int, bool, np.ndarray, np.ndarray]] = field(default_factory=list)
    free: list[np.ndarray] = field(default_factory=list)
    between: list[np.ndarray] = field(default_factory=list)

    def add(
        self, functions: list[Function], free: np.ndarray, clusters: ClusterEffects | None
    ) -> None:
        draw = len(self.free)
        for number, function in enumerate(functions):
            terms = function.terms
            count = function.terms.count
            self.pieces.append(
                (draw, number, False, terms.factors[:count].copy(), terms.coefs[:count].copy())
            )
            for ridge in function.ridges:
                if ridge.is_on and len(ridge.shapes):
                    self.pieces.append(
                        (draw, number, True, alone(ridge.shapes), ridge.relative * ridge.coefs)
                    )
        self.free.append(free.copy())
        if clusters:
            self.free[-1][1 : len(functions)] += clusters.mean_effects
        self.between.append(clusters.between if clusters else np.empty(0))


@dataclass(frozen=True)
class Draws:
    """Function 0 is the prognosis, and function a the effect of arm a. Chain follows chain."""

    shapes: Shapes
    # The two shapes of every term that was ever drawn.
    terms: np.ndarray
    # An entry for each coefficient of each draw.
    draw: np.ndarray
    function: np.ndarray
    term: np.ndarray
    coef: np.ndarray
    in_ridge: np.ndarray
    # Draws x functions, draws x fixed columns, and draws x arms for the sd between clusters.
    constants: np.ndarray
    fixed: np.ndarray
    between: np.ndarray
    chains: int

    @classmethod
    def gather(cls, records: Sequence[Record], shapes: Shapes, unit: float) -> "Draws":
        kept = len(records[0].free)
        pieces = [
            (kept * c + d, *rest) for c, each in enumerate(records) for d, *rest in each.pieces
        ]
        draw, function, in_ridge, factors, coefs = zip(*pieces, strict=True)
        sizes = [len(each) for each in coefs]
        # Only the shapes in use are kept, and the constant stays -1.
        used, factor = np.unique(np.r_[CONSTANT, np.vstack(factors).ravel()], return_inverse=True)
        low, high = np.sort(factor[1:].reshape(-1, 2), axis=1).T
        codes, term = np.unique(high * len(used) + low, return_inverse=True)
        free = unit * np.vstack([each.free for each in records])
        functions = max(function) + 1
        return cls(
            shapes=shapes.take(used[1:]),
            terms=np.column_stack(np.divmod(codes, len(used))).astype(np.int64) - 1,
            draw=np.repeat(draw, sizes).astype(np.int32),
            function=np.repeat(function, sizes).astype(np.int16),
            term=term.astype(np.int32),
            coef=unit * np.concatenate(coefs),
            in_ridge=np.repeat(in_ridge, sizes),
            constants=free[:, :functions],
            fixed=free[:, functions:],
            between=unit * np.vstack([each.between for each in records]),
            chains=len(records),
        )

    @property
    def count(self) -> int:
        return len(self.constants)

    @property
    def arms(self) -> range:
        """The numbers of the effects' functions."""
        return range(1, self.constants.shape[1])

    def coefficients(self, function: int) -> tuple[np.ndarray, csr_array]:
        """The function's terms, and their coefficients as draws x terms."""
        own = self.function == function
        used, column = np.unique(self.term[own], return_inverse=True)
        entries = self.coef[own], (self.draw[own], column)
        return self.terms[used], csr_array(entries, (self.count, len(used)))

    def columns(self, terms: np.ndarray, binned: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Blocks of rows, each with its terms x rows."""
        step = max(CELLS_AT_ONCE // max(len(terms), self.count), 1)
        for start in range(0, binned.shape[1], step):
            rows = slice(start, start + step)
            yield rows, self.shapes.on(binned[:, rows]).columns(terms)

    def values(self, function: int, binned: np.ndarray) -> np.ndarray:
        """Draws x rows."""
        terms, coefs = self.coefficients(function)
        result = np.empty((self.count, binned.shape[1]))
        for rows, columns in self.columns(terms, binned):
            result[:, rows] = coefs @ columns
        return result + self.constants[:, [function]]

    def mean(self, function: int, binned: np.ndarray) -> np.ndarray:
        """The posterior mean in each row."""
        terms, coefs = self.coefficients(function)
        means = coefs.sum(axis=0) / self.count
        result = np.empty(binned.shape[1])
        for rows, columns in self.columns(terms, binned):
            result[rows] = means @ columns
        return result + self.constants[:, function].mean()

    def sums(self, function: int, binned: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Draws x sets, without the function's constant, where ``weights`` is sets x rows."""
        terms, coefs = self.coefficients(function)
        sums = np.zeros((len(terms), len(weights)))
        for rows, columns in self.columns(terms, binned):
            sums += columns @ weights[:, rows].T
        return coefs @ sums

    def averages(self, function: int, binned: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Equation 12."""
        totals = weights.sum(axis=1, dtype=float)
        return self.sums(function, binned, weights) / totals + self.constants[:, [function]]

    def thinned(self, step: int) -> "Draws":
        kept = self.draw % step == 0
        entries = {n: getattr(self, n)[kept] for n in ("function", "term", "coef", "in_ridge")}
        by_draw = {n: getattr(self, n)[::step] for n in ("constants", "fixed", "between")}
        return replace(self, draw=self.draw[kept] // step, **entries, **by_draw)
