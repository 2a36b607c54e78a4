"""The best rules that treat no more than a share of the patients."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from .splits import FEW_VALUES, Condition, readable_decimals
from .trees import Leaf, Tree, ladders_of, sums_past

# Shares that add up to the budget may pass it by rounding; and so may two equal benefits differ.
ROUNDING = 1e-9
# Of a side's two leaves, whether each is treated.
_TREATED = np.array([(False, False), (True, False), (False, True), (True, True)])


def price_of(benefits: np.ndarray, weights: np.ndarray, budget: float) -> float:
    """What must be added to the threshold, so that those who still benefit fit the budget.

    It lies midway between the last patient who fits and the next. Patients who are alike fit
    together or not at all.
    """
    order = np.argsort(-benefits, kind="stable")
    ranked = benefits[order]
    is_over = np.cumsum(weights[order]) > (budget + ROUNDING) * weights.sum()
    if not is_over.any() or (first_left := ranked[is_over.argmax()]) <= 0:
        return 0.0
    tie = ROUNDING * np.abs(ranked).max()
    treated = ranked[ranked > first_left + tie]
    return float(first_left + treated[-1]) / 2 if len(treated) else float(2 * first_left)


@dataclass(frozen=True)
class _Options:
    """The ways to treat one side of a root. Each has a second condition, and two arms."""

    reward: np.ndarray
    share: np.ndarray
    second: np.ndarray
    arms: np.ndarray

    @classmethod
    def of(cls, inside: np.ndarray, whole: np.ndarray, budget: float) -> "_Options":
        """``inside`` is sums x second conditions. The sums are each arm's reward, then the share.

        Only those are kept that fit the budget and gain more than every cheaper one.
        """
        leaves = np.stack([inside, whole[:, None] - inside], axis=2)
        reward = (leaves[1:-1].max(axis=0) @ _TREATED.T).ravel()
        share = (leaves[-1] @ _TREATED.T).ravel()
        # The first option treats nobody.
        useful = np.r_[0, np.flatnonzero((reward > 0) & (share <= budget + ROUNDING))]
        useful = useful[np.argsort(share[useful].clip(0), kind="stable")]
        best_before = np.r_[-np.inf, np.maximum.accumulate(reward[useful])[:-1]]
        useful = useful[reward[useful] > best_before]
        second, treated = np.divmod(useful, len(_TREATED))
        arms = (1 + leaves[1:-1, second].argmax(axis=0)) * _TREATED[treated]
        return cls(reward[useful], share[useful].clip(0), second, arms)

    def best_pair(self, other: "_Options", budget: float) -> tuple[float, int, int]:
        """The most reward of one option from each side, and their places."""
        partner = np.searchsorted(other.share, budget + ROUNDING - self.share, "right") - 1
        rewards = self.reward + other.reward[partner]
        own = int(rewards.argmax())
        return float(rewards[own]), own, int(partner[own])

    def leaves(self, first: Condition, seconds: list[Condition] | None, place: int) -> Tree:
        inside, outside = self.arms[place].tolist()
        if seconds is None or inside == outside:
            return [Leaf((first,), inside)]
        second = seconds[self.second[place]]
        return [Leaf((first, second), inside), Leaf((first, second.opposite()), outside)]


def _with_filling_cuts(
    ladder: list[Condition], values: np.ndarray, shares: np.ndarray, budget: float
) -> list[Condition]:
    """With the cuts, to one more figure, above and below which the patients just fit the budget.

    Without them, a tree would ask a needless second question to use up what a round cut leaves.
    """
    column = ladder[0].column
    distinct, place = np.unique(values[:, column], return_inverse=True)
    if ladder[0].levels or len(distinct) <= FEW_VALUES:
        return ladder
    cuts = np.unique(distinct.round(readable_decimals(distinct) + 1)) + 0.0
    below = np.r_[0, np.cumsum(np.bincount(place, shares))][
        np.searchsorted(distinct, cuts, "right")
    ]
    filling = [*cuts[below <= budget + ROUNDING][-1:], *cuts[1 - below <= budget + ROUNDING][:1]]
    every = {condition.cut for condition in ladder} | set(filling)
    return [
        Condition(column, float(cut)) for cut in sorted(every) if distinct[0] <= cut < distinct[-1]
    ]


def best_trees_within(
    values: np.ndarray,
    unordered: np.ndarray,
    columns: list[int],
    rewards: np.ndarray,
    shares: np.ndarray,
    budget: float,
) -> list[Tree]:
    """As ``trees.best_trees``, among those whose treated patients' ``shares`` fit the budget.

    The search is exhaustive too. For each root, the two sides divide the budget between them.
    """
    ladders = [
        _with_filling_cuts(ladder, values, shares, budget)
        for ladder in ladders_of(values, unordered, columns, rewards)
    ]
    seconds = [condition for ladder in ladders for condition in ladder]
    which, step = np.array(
        [(j, k + 1) for j, ladder in enumerate(ladders) for k in range(len(ladder))], int
    ).reshape(-1, 2).T  # fmt: skip
    found: list[tuple[float, Tree]] = [(0.0, [Leaf((), 0)])] * 4
    least_gain = ROUNDING * np.abs(rewards).sum()
    pasts = sums_past(ladders, values, np.column_stack([rewards, shares]))
    for ladder, past in zip(ladders, pasts, strict=True):
        for rung, root in enumerate(ladder, 1):
            sides = []
            for side in (past[:, :, rung], past[:, :, 0] - past[:, :, rung]):
                whole = side[:, 0, 0]
                unsplit = _Options.of(whole[:, None], whole, budget)
                sides.append((unsplit, _Options.of(side[:, which, step], whole, budget)))
            for splits in product((0, 1), repeat=2):
                left, right = sides[0][splits[0]], sides[1][splits[1]]
                reward, own, other = left.best_pair(right, budget)
                for count in range(1 + sum(splits), 4):
                    if reward > found[count][0] + least_gain:
                        tree = left.leaves(root, seconds if splits[0] else None, own)
                        tree += right.leaves(root.opposite(), seconds if splits[1] else None, other)
                        found[count] = reward, tree
    return [tree for _, tree in found]
