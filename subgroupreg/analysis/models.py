"""The small models that are searched. Each lets the effect follow one shape, or two multiplied."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

STEP, LINE, BEND = range(3)
# The prior probabilities of the kinds of model, given that the effect differs.
TREND, CURVE, SPLIT, PAIR, PRODUCT, DENSE = 0.20, 0.03, 0.27, 0.22, 0.03, 0.25
FINE_CUTS, COARSE_CUTS = np.linspace(0.1, 0.9, 13), np.array([0.25, 0.5, 0.75])
# Those of the few sources that get a closer look.
SHARP_CUTS, CLOSE_CUTS = np.linspace(0.05, 0.95, 91), np.linspace(0.1, 0.9, 21)
# A step rises over about this share of the patients, on either side of its cut.
SOFTNESS, SHARPNESS = 0.05, 0.005
# The smallest side of a split: its share, and its number of subjects.
LEAST_SHARE, LEAST_SUBJECTS = 0.05, 12
MOST_PAIRED, MANY_SUBJECTS = 170, 20_000


@dataclass(frozen=True)
class Shapes:
    """Functions of one column each. The first is the constant 1."""

    source: np.ndarray
    kind: np.ndarray
    centre: np.ndarray
    # A step with a negative width falls.
    width: np.ndarray
    # A step's threshold as the rule states it.
    cut: np.ndarray

    def __call__(self, values: np.ndarray, hard: bool = False) -> np.ndarray:
        """Shapes x rows."""
        result = np.empty((len(self.source), len(values)), np.float32)
        for j, (column, kind) in enumerate(zip(self.source, self.kind, strict=True)):
            place = (values[:, column] - self.centre[j]) / self.width[j]
            if kind == STEP:
                result[j] = place > 0 if hard else expit(place.clip(-20, 20))
            else:
                result[j] = place.clip(-2.5, 2.5) ** (1 if kind == LINE else 2)
        return result


@dataclass(frozen=True)
class Models:
    shapes: Shapes
    # Each model's two shapes, and their candidates; a single one has the constant, and -1.
    factors: np.ndarray
    owners: np.ndarray
    prior: np.ndarray
    # The single models that the dense one adds up, and their candidates' weights.
    dense: np.ndarray
    dense_weights: np.ndarray

    @property
    def splits(self) -> np.ndarray:
        """Which models put patients in two groups."""
        return (self.shapes.kind[self.factors] == STEP).all(axis=1)


def round_cuts(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Thresholds near these quantiles that read well, each of which parts the values anew."""
    distinct = np.unique(values)
    cuts = np.sort(values)[(shares * (len(values) - 1)).astype(int)]
    if len(distinct) > 12:
        size = distinct[-len(distinct) // 4] - distinct[len(distinct) // 4]
        cuts = cuts.round(1 - int(np.floor(np.log10(size))))
    # A tie at the top would leave nobody above.
    cuts = np.where(cuts >= distinct[-1], distinct[max(len(distinct) - 2, 0)], cuts)
    below, first = np.unique(np.searchsorted(distinct, cuts, "right"), return_index=True)
    return cuts[first][(below > 0) & (below < len(distinct))]


def _steps(
    values: np.ndarray, shares: np.ndarray, least: float, softness: float
) -> list[tuple[float, float, float]]:
    """The centre, width and cut of each. ``values`` are sorted."""
    steps, n, discrete = [], len(values), np.count_nonzero(np.diff(values)) < 12
    for cut in round_cuts(values, shares):
        at, reach = int(np.searchsorted(values, cut, "right")), int(softness * n)
        if least <= min(at, n - at) / n:
            low, below, above, high = values.take(
                [at - 1 - reach, at - 1, at, at + reach], mode="clip"
            )
            # Ties beside the cut, as at a limit of detection, make it sharp.
            near = min(high - above, below - low)
            width = (above - below) / 40 if discrete or not near else min((high - low) / 4, near)
            steps.append(((below + above) / 2, width, cut))
    return steps


def propose(
    values: np.ndarray, owner: np.ndarray, weights: np.ndarray, focus: Collection[int] = ()
) -> Models:
    """``values`` is subjects x sources, ``owner`` their candidates, and ``weights`` their prior.

    The sources in ``focus`` get finer and sharper thresholds, which share the same prior.
    """
    least = min(max(LEAST_SHARE, LEAST_SUBJECTS / len(values)), 0.3)
    shapes: list[tuple[float, ...]] = [(0, STEP, -np.inf, 1, -np.inf)]
    singles: dict[int, float] = {}
    paired: dict[int, float] = {}
    lines = {}

    # With very many patients or candidates, pairs get fewer cuts, to keep them all in the search.
    usual = COARSE_CUTS if len(values) <= MANY_SUBJECTS else np.array([1 / 3, 2 / 3])
    usual = usual if values.shape[1] <= MOST_PAIRED // 3 else np.array([0.5])

    def add(*shape: float) -> int:
        shapes.append(shape)
        return len(shapes) - 1

    # The first shapes are the ones to be paired, if there are too many.
    for j in sorted(range(len(owner)), key=lambda j: (j not in focus, -weights[owner[j]])):
        column = np.sort(values[:, j])
        share = weights[owner[j]] / np.count_nonzero(owner == owner[j])
        steps = [add(j, STEP, *step) for step in _steps(column, FINE_CUTS, least, SOFTNESS)]
        if not steps:
            continue
        low, middle, high = np.quantile(column, [0.05, 0.5, 0.95])
        graded = np.count_nonzero(np.diff(column)) > 1
        line = (
            add(j, LINE, middle, (high - low) / 3.3 or column.std(), np.nan) if graded else steps[0]
        )
        kinds = [steps]
        if j in focus and graded:
            kinds.append([add(j, STEP, *s) for s in _steps(column, SHARP_CUTS, least, SHARPNESS)])
        if graded and column[int(least * len(column))] == column[0]:
            # Many at the lowest value, as with "none at all", make a natural group.
            kinds.append([add(j, STEP, *s) for s in _steps(column, np.zeros(1), least, 0)])
        for alike in (kinds := [each for each in kinds if each]):
            singles |= dict.fromkeys(alike, share * SPLIT / len(alike) / len(kinds))
        singles[line] = singles.get(line, 0) + share * TREND
        lines[line] = share
        if graded:
            singles[add(j, BEND, *shapes[line][2:])] = share * CURVE
        close = (CLOSE_CUTS, SOFTNESS / 3) if j in focus else (usual, SOFTNESS)
        coarse = _steps(column, close[0], 2 * least, close[1])
        for centre, width, cut in coarse:
            paired |= {add(j, STEP, centre, s * width, cut): share / len(coarse) for s in (1, -1)}

    source, kind, centre, width, cut = np.array(shapes).T
    made = Shapes(source.astype(int), kind.astype(int), centre, width, cut)
    some = made(values[:: 1 + len(values) // 5000], hard=True)
    blocks = [
        (np.array([[a, 0] for a in singles], int).reshape(-1, 2), np.array(list(singles.values()))),
        _pairs(paired, PAIR, some, least),
        _pairs({a: w for a, w in lines.items() if kind[a] == LINE}, PRODUCT, None, least),
    ]
    factors, prior = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    owners = np.where(factors > 0, owner[made.source[factors]], -1)
    dense = np.array([list(singles).index(line) for line in lines], int)
    prior *= (1 - DENSE * (len(dense) > 2)) / max(prior.sum(), 1e-300)
    return Models(made, factors, owners, prior, dense, np.array(list(lines.values())))


def _pairs(
    weights: dict[int, float], mass: float, steps: np.ndarray | None, least: float
) -> tuple[np.ndarray, np.ndarray]:
    chosen = np.array(list(weights)[:MOST_PAIRED], int)
    first, second = np.triu_indices(len(chosen), 1)
    if steps is not None:
        both = steps[chosen] @ steps[chosen].T / steps.shape[1]
        # A pair must cut a real piece off each of its shapes.
        smaller = np.minimum(np.diag(both)[first], np.diag(both)[second])
        kept = (both[first, second] >= least) & (both[first, second] < smaller - least / 2)
        first, second = first[kept], second[kept]
    own = np.array([weights[a] for a in chosen])
    prior = own[first] * own[second]
    return np.column_stack([chosen[first], chosen[second]]), mass * prior / max(prior.sum(), 1e-300)
