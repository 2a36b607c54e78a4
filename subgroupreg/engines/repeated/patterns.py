"""The classes of a mixture of subjects: which effects each has, and how likely each is."""

from dataclasses import dataclass
from itertools import product

import numpy as np

# Up to this many classes each has a probability of its own. Past it, a subject's subgroups for
# different terms are taken as independent, since most combinations would have no subjects.
MOST_SATURATED = 16


@dataclass(frozen=True)
class Patterns:
    # The varying column of each effect that is estimated.
    columns: np.ndarray
    # Classes x varying columns x effects: 1 where a class has that effect for that column.
    effects: np.ndarray
    # Classes x log-odds: the design of the classes' log probabilities.
    logits: np.ndarray
    # Classes x varying columns: the subgroup for each column.
    labels: np.ndarray


def free_patterns(k: int, q: int) -> Patterns:
    """Each of k subgroups has its own coefficient for every column."""
    effects = np.eye(k * q).reshape(k, q, k * q)
    labels = np.repeat(np.arange(k)[:, None], q, axis=1)
    return Patterns(np.tile(np.arange(q), k), effects, np.eye(k)[:, :-1], labels)


def count_patterns(blocks: np.ndarray, columns: np.ndarray) -> float:
    return float(np.prod([1.0 + (columns == block).sum() for block in np.unique(blocks)]))


def crossed_patterns(blocks: np.ndarray, columns: np.ndarray, numbers: np.ndarray) -> Patterns:
    """Every combination of one subgroup, which may be that without an effect, from each block.

    ``blocks`` names each column's block by its first column. Effect e is that of subgroup
    ``numbers[e]`` for column ``columns[e]``.
    """
    firsts, block_of = np.unique(blocks, return_inverse=True)
    choices = [[0, *numbers[columns == first]] for first in firsts]
    labels = np.array(list(product(*choices)))[:, block_of]
    has_effect = labels[:, columns] == numbers
    effects = 1.0 * has_effect[:, None, :] * (np.arange(len(blocks))[:, None] == columns)
    logits = np.eye(len(labels))[:, 1:]
    if len(labels) > MOST_SATURATED:
        logits = 1.0 * has_effect[:, np.isin(columns, firsts)]
    return Patterns(columns, effects, logits, labels)
