"""The library of shapes, which the model and the test both draw on (equation 3).

Each is scaled to a standard deviation of about 1 where it cuts the patients in half.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._kernels import terms as kernel
from .bins import MOST_BINS, Bins

CONSTANT = -1
# An indicator of half the patients has a standard deviation of 1 / 2, and a hinge at the
# median of a normal covariate one of about 1 / 1.7.
STEP_HEIGHT = 2.0
HINGE_SLOPE = 1.7
DECILES = np.arange(1, 10) / 10
QUARTILES = np.arange(1, 4) / 4
COARSE_STEPS = np.r_[0.04, np.arange(1, 12) / 12, 0.96]
# A step leaves this many patients on each side, so that it cannot follow one outlier.
FEWEST_A_SIDE = 5


def _rows(
    low: np.ndarray | int,
    high: np.ndarray | int,
    below: float = 0.0,
    constant: np.ndarray | float = 0.0,
    slope: np.ndarray | float = 0.0,
    bend: float = 0.0,
    above: float = 0.0,
) -> np.ndarray:
    """Shapes that are ``below`` before the bin ``low``, ``above`` from ``high`` on, and
    constant + slope v + bend v^2 in between."""
    rows = np.empty((np.broadcast(low, high).size, 7))
    for j, values in enumerate((low, high, below, constant, slope, bend, above)):
        rows[:, j] = values
    return rows


def _line(bins: Bins, coarse: bool) -> np.ndarray:
    return _rows(0, len(bins.counts), slope=1.0)


def _parabola(bins: Bins, coarse: bool) -> np.ndarray:
    return _rows(0, len(bins.counts), constant=-(0.5**0.5), bend=0.5**0.5)


def _steps(bins: Bins, coarse: bool) -> np.ndarray:
    """Alone, a step down is a step up. So the coarse ones fall only at the quartiles, for pairs."""
    rising = np.unique(bins.starts(COARSE_STEPS if coarse else None, FEWEST_A_SIDE))
    falling = np.unique(bins.starts(QUARTILES if coarse else None, FEWEST_A_SIDE))
    return np.vstack(
        [_rows(rising, rising, above=STEP_HEIGHT), _rows(falling, falling, STEP_HEIGHT)]
    )


def _ramps(bins: Bins, coarse: bool) -> np.ndarray:
    """Steps that rise over a fifth or two fifths of the patients."""
    centres = np.r_[DECILES[1:-1], DECILES[2:-2]]
    half_widths = np.r_[np.full(7, 0.1), np.full(5, 0.2)]
    low, high = (bins.starts(centres + side * half_widths, FEWEST_A_SIDE) for side in (-1, 1))
    low, high = low[high > low + 1], high[high > low + 1]
    slope = STEP_HEIGHT / np.maximum(bins.edge(high) - bins.edge(low), 1e-6)
    rising = _rows(low, high, 0.0, -slope * bins.edge(low), slope, above=STEP_HEIGHT)
    falling = _rows(low, high, STEP_HEIGHT, slope * bins.edge(high), -slope)
    return rising if coarse else np.vstack([rising, falling])


def _hinges(bins: Bins, coarse: bool) -> np.ndarray:
    at = np.unique(bins.starts(DECILES[1::3] if coarse else DECILES, FEWEST_A_SIDE))
    knot = HINGE_SLOPE * bins.edge(at)
    rising = _rows(at, len(bins.counts), constant=-knot, slope=HINGE_SLOPE)
    return np.vstack([rising, _rows(0, at, constant=knot, slope=-HINGE_SLOPE)])


def _bands(bins: Bins, coarse: bool) -> np.ndarray:
    """The middle of a covariate."""
    shares = np.array([0.15, 0.25, 0.35] if coarse else [0.1, 0.175, 0.25, 0.325, 0.4])
    ends = (np.unique(bins.starts(each, FEWEST_A_SIDE)) for each in (shares, 1 - shares))
    low, high = (each.ravel() for each in np.meshgrid(*ends))
    return _rows(low[low < high], high[low < high], constant=STEP_HEIGHT)


def _levels(bins: Bins, coarse: bool) -> np.ndarray:
    """Each level and then, for products, all but it."""
    level = np.arange(len(bins.counts))
    own = _rows(level, level + 1, constant=STEP_HEIGHT)
    others = _rows(level, level + 1, below=STEP_HEIGHT, above=STEP_HEIGHT)
    return own if coarse else np.vstack([own, others])


@dataclass(frozen=True)
class Kind:
    name: str
    make: Callable[[Bins, bool], np.ndarray]
    # Its prior share among the kinds that a covariate allows.
    share: float
    fewest_bins: int
    # Whether it puts patients in two groups, and whether it is for levels in no order.
    groups: bool
    unordered: bool = False


# Trends and thresholds are taken as about equally likely, and a reversal as rare.
KINDS = (
    Kind("line", _line, 0.36, 2, groups=False),
    Kind("step", _steps, 0.28, 2, groups=True),
    Kind("ramp", _ramps, 0.12, 8, groups=False),
    Kind("hinge", _hinges, 0.16, 4, groups=False),
    Kind("parabola", _parabola, 0.04, 3, groups=False),
    Kind("band", _bands, 0.04, 3, groups=True),
    Kind("level", _levels, 1.0, 2, groups=True, unordered=True),
)
_NAMES = [kind.name for kind in KINDS]
LINE, STEP, PARABOLA, LEVEL = map(_NAMES.index, ("line", "step", "parabola", "level"))


@dataclass(frozen=True)
class Shapes:
    """An entry for each shape, covariate after covariate."""

    bins: list[Bins]
    covariate: np.ndarray
    # The seven columns of ``_rows``.
    table: np.ndarray
    kind: np.ndarray
    # Its probability, given its covariate.
    prior: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(
        cls, bins: Sequence[Bins], coarse: bool = False, kinds: Sequence[int] | None = None
    ) -> "Shapes":
        """``coarse`` keeps a few of each kind, enough for a test to see it."""
        blocks = []
        for j, own in enumerate(bins):
            made = {
                number: kind.make(own, coarse)
                for number, kind in enumerate(KINDS)
                if kind.unordered == own.unordered and len(own.counts) >= kind.fewest_bins
                if kinds is None or number in kinds
            }
            total = sum(KINDS[number].share for number, rows in made.items() if len(rows))
            for number, rows in made.items():
                prior = KINDS[number].share / total / max(len(rows), 1)
                groups = KINDS[number].groups or len(own.counts) == 2
                blocks.append(
                    np.hstack([np.tile([j, number, prior, groups], (len(rows), 1)), rows])
                )
        every = np.vstack(blocks)
        return cls(
            bins=list(bins),
            covariate=every[:, 0].astype(np.int64),
            table=every[:, 4:],
            kind=every[:, 1].astype(int),
            prior=every[:, 2].copy(),
            groups=every[:, 3] > 0,
        )

    def take(self, chosen: np.ndarray) -> "Shapes":
        names = ("covariate", "table", "kind", "prior", "groups")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def binned(self, values: np.ndarray) -> np.ndarray:
        """From rows x covariates to covariates x rows."""
        return np.array([bins(column) for bins, column in zip(self.bins, values.T, strict=True)])

    def on(self, binned: np.ndarray) -> kernel.Library:
        """The shapes on these rows, whose ``columns`` evaluates terms."""
        sizes = np.array([len(bins.values) for bins in self.bins], np.int64)
        values = np.zeros((len(sizes), sizes.max()))
        for row, bins in zip(values, self.bins, strict=True):
            row[: len(bins.values)] = bins.values
        low, high = self.table[:, :2].T.astype(np.int64, order="C")
        pieces = np.ascontiguousarray(self.table[:, 2:])
        binned = np.ascontiguousarray(binned)
        return kernel.Library(binned, values, sizes, self.covariate, low, high, pieces)

    @property
    def is_plain(self) -> np.ndarray:
        """The lines, and the levels' own indicators: the columns of an ordinary regression."""
        return (self.kind == LINE) | ((self.kind == LEVEL) & (self.table[:, 2] == 0))

    @property
    def paired(self) -> np.ndarray:
        """The levels' indicators, and the steps that stand both ways: what corners are made of."""
        place = self.covariate * MOST_BINS + self.table[:, 0]
        falls = (self.kind == STEP) & (self.table[:, 2] > 0)
        return (self.kind == LEVEL) | ((self.kind == STEP) & np.isin(place, place[falls]))

    def ridges(self, allowed: np.ndarray) -> list[np.ndarray]:
        """The shapes of each ridge: all the lines, and then each factor of many levels."""
        plain = self.is_plain & allowed[self.covariate]
        large = [j for j, b in enumerate(self.bins) if b.unordered and len(b.counts) > FEW_LEVELS]
        blocks = [plain & ~np.isin(self.covariate, large)]
        blocks += [plain & (self.covariate == j) for j in large]
        return [np.flatnonzero(block) for block in blocks if block.sum() >= FEWEST_IN_A_RIDGE]


# A factor with more levels gets a ridge of its own. A ridge of fewer columns is as good as terms.
FEW_LEVELS = 5
FEWEST_IN_A_RIDGE = 3


def alone(shapes: np.ndarray) -> np.ndarray:
    """Terms of one shape each."""
    return np.column_stack([shapes, np.full(len(shapes), CONSTANT)]).astype(np.int64)
