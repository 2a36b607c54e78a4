"""The best tree of depth two for choosing an arm, by exhaustive search (Zhou et al. 2023)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .splits import Condition, conditions_on

# Thresholds are tried at these quantiles.
SHARES = np.linspace(0.025, 0.975, 39)
# A simpler tree does as well if it loses less than this share of the gain over a single arm, or
# if the posterior gives it this chance of being no worse.
NEGLIGIBLE_LOSS = 0.03
FAIR_CHANCE = 0.2
# Each level of a factor with at most this many is also tried against the rest.
FEW_LEVELS = 6


@dataclass(frozen=True)
class Leaf:
    conditions: tuple[Condition, ...]
    arm: int

    def holds(self, values: np.ndarray) -> np.ndarray:
        return np.all([np.ones(len(values), bool), *(c(values) for c in self.conditions)], axis=0)


Tree = list[Leaf]


def choices(tree: Tree, values: np.ndarray) -> np.ndarray:
    """Each row's arm."""
    return np.sum([leaf.arm * leaf.holds(values) for leaf in tree], axis=0)


def ladders_of(
    values: np.ndarray, unordered: np.ndarray, columns: list[int], rewards: np.ndarray
) -> list[list[Condition]]:
    """Lists of nested conditions, each narrower than the one before."""
    main = rewards[:, np.argmax(rewards.var(axis=0))]
    ladders = [conditions_on(j, values, unordered[j], main, SHARES) for j in columns]
    for j in columns:
        if unordered[j] and len(levels := np.unique(values[:, j])) <= FEW_LEVELS:
            ladders += [[Condition(j, levels=(float(level),))] for level in levels]
    return [ladder for ladder in ladders if ladder]


def sums_past(
    ladders: list[list[Condition]], values: np.ndarray, columns: np.ndarray
) -> Iterator[np.ndarray]:
    """For each ladder of roots: the columns' sums over those past a root and a second condition.

    Each is columns x second ladders x the root's rungs x the second's. Everyone is past rung 0.
    """
    # The number of a ladder's conditions that each patient meets.
    rungs = np.array([np.sum([c(values) for c in ladder], axis=0) for ladder in ladders])
    height = max(map(len, ladders), default=0) + 1
    for ladder, rung in zip(ladders, rungs, strict=True):
        cells = (
            (np.arange(len(ladders))[:, None] * (len(ladder) + 1) + rung) * height + rungs
        ).ravel()
        size = len(ladders) * (len(ladder) + 1) * height
        sums = np.array([np.bincount(cells, np.tile(own, len(ladders)), size) for own in columns.T])
        sums = sums.reshape(columns.shape[1], len(ladders), len(ladder) + 1, height)
        yield sums[:, :, ::-1, ::-1].cumsum(axis=2).cumsum(axis=3)[:, :, ::-1, ::-1]


def best_trees(
    values: np.ndarray, unordered: np.ndarray, columns: list[int], rewards: np.ndarray
) -> list[Tree]:
    """The best with up to one, two, three and four leaves. ``rewards`` is patients x arms."""
    ladders = ladders_of(values, unordered, columns, rewards)
    total = rewards.sum(axis=0)
    found: list[tuple[float, list[tuple[Condition, ...]]]] = [(total.max(), [()])] * 4
    for ladder, past in zip(ladders, sums_past(ladders, values, rewards), strict=True):
        height = past.shape[3]
        sides = [_best_second(side) for side in (past[:, :, 1:], past[:, :, :1] - past[:, :, 1:])]
        for splits in ((0, 0), (0, 1), (1, 0), (1, 1)):
            value = sides[0][splits[0]] + sides[1][splits[1]]
            root = int(np.argmax(value))
            for leaves in range(1 + sum(splits), 4):
                if value[root] > found[leaves][0] + 1e-9 * np.abs(total).max():
                    paths: list[tuple[Condition, ...]] = []
                    for first, side, split in zip(
                        (ladder[root], ladder[root].opposite()), sides, splits, strict=True
                    ):
                        which, step = divmod(int(side[2][root]), height - 1)
                        if split and step < len(ladders[which]):
                            second = ladders[which][step]
                            paths += [(first, second), (first, second.opposite())]
                        else:
                            paths.append((first,))
                    found[leaves] = value[root], paths
    return [
        [
            Leaf(path, int(rewards[Leaf(path, 0).holds(values)].sum(axis=0).argmax()))
            for path in paths
        ]
        for _, paths in found
    ]


def _best_second(past: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each root: the value of its side as a leaf, that of its best split, and that split.

    ``past`` is arms x ladders x roots x rungs, and its rung 0 holds the whole side.
    """
    whole = past[..., :1]
    values = past[..., 1:].max(axis=0) + (whole - past[..., 1:]).max(axis=0)
    values = values.swapaxes(0, 1).reshape(past.shape[2], -1)
    return whole.max(axis=0)[0, :, 0], values.max(axis=1), values.argmax(axis=1)


def pruned(trees: list[Tree], values: np.ndarray, rewards: np.ndarray) -> Tree:
    """The simplest that does as well as the last. ``rewards`` is patients x draws x arms."""
    worth = [
        rewards[np.arange(len(values)), :, choices(tree, values)].sum(axis=0) for tree in trees
    ]
    gain = np.mean(worth[-1] - worth[0])
    for tree, own in zip(trees, worth, strict=True):
        loss = worth[-1] - own
        if loss.mean() <= NEGLIGIBLE_LOSS * gain or np.mean(loss <= 0) >= FAIR_CHANCE:
            return tree
    return trees[-1]
