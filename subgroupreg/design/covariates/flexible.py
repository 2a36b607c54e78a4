"""Columns from which a penalised fit can build a smooth function of the covariates."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.linalg import null_space

KNOTS = 12
# Products of pairs are added for at most this many covariates.
MOST_PAIRED = 8
# The knots and scales are learnt from at most this many rows.
LEARNING_ROWS = 20_000


@dataclass(frozen=True)
class Curve:
    """What a natural cubic spline in one covariate adds to a straight line.

    The roughness of the curve is the sum of squares of its coefficients.
    """

    column: int
    # Long tails are compressed first, around this centre and in these units.
    centre: float
    unit: float
    squashed: bool
    knots: np.ndarray
    transform: np.ndarray

    def raw(self, values: np.ndarray) -> np.ndarray:
        plain = (values - self.centre) / self.unit
        place = np.arcsinh(plain) if self.squashed else plain
        gaps = np.abs(place[:, None] - self.knots)
        return np.column_stack([np.ones(len(values)), plain, place, gaps * gaps * gaps])


def learn_curve(values: np.ndarray, column: int, knots: int) -> Curve | None:
    low, centre, high = np.quantile(values, [0.1, 0.5, 0.9])
    unit = float((high - low) / 2.5 or values.std())
    if len(distinct := np.unique(values)) < 3:
        return None
    squashed = bool(np.abs(values - centre).max() > 5 * unit)
    places = np.unique(np.quantile(values, np.linspace(0.01, 0.99, knots), method="lower"))
    if len(places) < 3 or len(distinct) <= knots:
        places = np.unique(np.quantile(distinct, np.linspace(0, 1, knots), method="nearest"))
    places = (places - centre) / unit
    places = np.arcsinh(places) if squashed else places
    curve = Curve(column, float(centre), unit, squashed, places, np.empty(0))

    natural = null_space(np.vander(places, 2).T)
    roughness, axes = np.linalg.eigh(natural.T @ np.abs(places[:, None] - places) ** 3 @ natural)
    full_rank = roughness > 1e-10 * roughness.max()
    transform = np.zeros((3 + len(places), full_rank.sum() + squashed))
    transform[3:, : full_rank.sum()] = natural @ axes[:, full_rank] / np.sqrt(roughness[full_rank])
    if squashed:
        transform[2, -1] = 1
    raw = curve.raw(values)
    transform[:2] -= np.linalg.lstsq(raw[:, :2], raw @ transform, rcond=None)[0]
    _, sizes, axes = np.linalg.svd(raw @ transform, full_matrices=False)
    kept = axes[sizes > 1e-4 * sizes[0]].T
    # The signs of singular vectors are arbitrary; the last knot's weight fixes them.
    transform = transform @ kept * np.sqrt(len(values)) / sizes[0]
    return replace(curve, transform=transform * np.where(transform[-1] < 0, -1, 1))


@dataclass(frozen=True)
class Expansion:
    """Standardised covariates, then their curves, then their products."""

    centre: np.ndarray
    spread: np.ndarray
    curves: list[Curve]
    pairs: np.ndarray

    @classmethod
    def learn(cls, covariates: np.ndarray, knots: int = KNOTS) -> "Expansion":
        rows, count = covariates.shape
        knots = int(np.clip(rows // 10, 3, knots))
        curves = []
        for j, values in enumerate(covariates.T):
            some = np.sort(values)[:: 1 + rows // LEARNING_ROWS]
            curves.append(learn_curve(some, j, knots))
        pairs = list(combinations(range(count if count <= MOST_PAIRED else 0), 2))
        spread = covariates.std(axis=0)
        return cls(
            covariates.mean(axis=0),
            np.where(spread > 0, spread, 1),
            [curve for curve in curves if curve],
            np.array(pairs, int).reshape(-1, 2),
        )

    def __call__(self, covariates: np.ndarray) -> np.ndarray:
        plain = (covariates - self.centre) / self.spread
        curves = [c.raw(covariates[:, c.column]) @ c.transform for c in self.curves]
        held = plain.clip(-4, 4)
        return np.column_stack(
            [plain, *curves, held[:, self.pairs[:, 0]] * held[:, self.pairs[:, 1]]]
        )

    @property
    def blocks(self) -> np.ndarray:
        """A number for each column. Columns with the same number share a penalty."""
        widths = [1] * len(self.centre) + [curve.transform.shape[1] for curve in self.curves]
        return np.repeat(np.arange(len(widths) + 1), [*widths, len(self.pairs)])

    def names(self, covariates: list[str]) -> list[str]:
        names = [f"s({name})[0]" for name in covariates]
        for curve in self.curves:
            numbers = range(1, curve.transform.shape[1] + 1)
            names += [f"s({covariates[curve.column]})[{number}]" for number in numbers]
        return names + [f"s({covariates[a]}:{covariates[b]})" for a, b in self.pairs]


@dataclass(frozen=True)
class Adjustment:
    """The penalised columns that ``adjust="flexible"`` appends to the shared part."""

    expansion: Expansion
    kept: np.ndarray
    # The prior precision of each kept column's coefficient, and their degrees of freedom.
    precision: np.ndarray
    df: float
