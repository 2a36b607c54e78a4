"""The split of the patients in two that best describes their predicted effects."""

from dataclasses import dataclass

import numpy as np

# A group has at least this many patients, or in a small trial this share.
FEWEST_IN_A_GROUP = 10
SMALL_TRIAL_SHARE = 0.3
# A second condition must explain this many times as much as the first alone.
SECOND_CONDITION = 1.15
# Thresholds are tried at these quantiles, among at most this many patients.
SHARES = np.linspace(0.02, 0.98, 97)
MOST_PATIENTS = 5000
# A column with this many values or fewer is cut at its own values.
FEW_VALUES = 12


@dataclass(frozen=True)
class Condition:
    """A column lies above a cut, or among some levels; or, if ``negated``, it does not."""

    column: int
    cut: float = np.nan
    levels: tuple[float, ...] = ()
    negated: bool = False

    def __call__(self, values: np.ndarray) -> np.ndarray:
        own = values[:, self.column]
        return (np.isin(own, self.levels) if self.levels else own > self.cut) != self.negated

    def opposite(self) -> "Condition":
        return Condition(self.column, self.cut, self.levels, not self.negated)


def readable_decimals(distinct: np.ndarray) -> int:
    """Those that show the interquartile range of these sorted values to two figures."""
    spread = distinct[-len(distinct) // 4] - distinct[len(distinct) // 4]
    return 1 - int(np.floor(np.log10(spread)))


def round_cuts(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Thresholds near these quantiles that read well, each of which parts the values anew."""
    distinct = np.unique(values)
    cuts = np.sort(values)[(shares * (len(values) - 1)).astype(int)]
    if len(distinct) > FEW_VALUES:
        cuts = cuts.round(readable_decimals(distinct))
    # A tie at the top would leave nobody above.
    cuts = np.where(cuts >= distinct[-1], distinct[max(len(distinct) - 2, 0)], cuts)
    below, first = np.unique(np.searchsorted(distinct, cuts, "right"), return_index=True)
    return cuts[first][(below > 0) & (below < len(distinct))] + 0.0


def conditions_on(
    column: int, values: np.ndarray, unordered: bool, score: np.ndarray, shares: np.ndarray
) -> list[Condition]:
    """Nested ones. Levels are ranked by their mean score, which holds the best split of them."""
    own = values[:, column]
    if not unordered:
        return [Condition(column, float(cut)) for cut in round_cuts(own, shares)]
    levels, level = np.unique(own, return_inverse=True)
    ranked = levels[np.argsort(np.bincount(level, score) / np.bincount(level), kind="stable")]
    return [Condition(column, levels=tuple(sorted(ranked[j:]))) for j in range(1, len(ranked))]


def best_split(
    values: np.ndarray, unordered: np.ndarray, columns: list[int], effects: np.ndarray
) -> list[Condition]:
    """One condition on these columns, or two at once, that explain most of the effects' variance.

    ``effects`` is patients x arms. There is none if no group would be large enough.
    """
    fewest = min(FEWEST_IN_A_GROUP, SMALL_TRIAL_SHARE * len(values))
    effects = (effects - effects.mean(axis=0)) / (effects.std() or 1)
    main = effects[:, np.argmax(effects.var(axis=0))]
    conditions = [c for j in columns for c in conditions_on(j, values, unordered[j], main, SHARES)]
    conditions += [condition.opposite() for condition in conditions]
    if not conditions:
        return []
    some = slice(None, None, 1 + len(values) // MOST_PATIENTS)
    inside = np.array([condition(values[some]) for condition in conditions], np.float32)
    effects = (effects[some] - effects[some].mean(axis=0)).astype(np.float32)
    patients = inside.shape[1]
    sizes = inside @ inside.T
    squares = sum(((inside * arm) @ inside.T) ** 2 for arm in effects.T)
    smaller = np.minimum(sizes, patients - sizes)
    explained = np.where(smaller >= fewest, squares / (sizes * (patients - sizes)).clip(1), -1)
    single = np.argmax(np.diag(explained))
    pair = np.unravel_index(explained.argmax(), sizes.shape)
    if explained[single, single] < 0:
        return []
    if explained[pair] > SECOND_CONDITION * explained[single, single]:
        return [
            conditions[j] for j in sorted(pair, key=lambda j: columns.index(conditions[j].column))
        ]
    return [conditions[single]]
