"""How a rule chooses an arm: its number, from 0 for the control, or NaN where it cannot tell."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...cate.model import EffectModel
from ...decisions.rules import Preference
from ...decisions.trees import Leaf, Tree, choices
from ...design.columns.table import Data, Table
from ...design.design import Design
from ...design.encoder import Encoder, NewRows
from ...design.questions import Questions
from ..predictions import PredictedRows, predict


@dataclass(frozen=True)
class ByTree:
    """The data need only the columns that the tree asks about."""

    questions: Questions
    tree: Tree

    @classmethod
    def of(cls, encoder: Encoder, tree: Tree) -> "ByTree":
        asked = sorted({condition.column for leaf in tree for condition in leaf.conditions})
        renumbered = [
            Leaf(tuple(replace(c, column=asked.index(c.column)) for c in leaf.conditions), leaf.arm)
            for leaf in tree
        ]
        return cls(Questions.of(encoder, [encoder.candidates[j] for j in asked]), renumbered)

    def __call__(self, data: Data) -> pd.Series:
        if not self.questions.sources:
            return pd.Series(float(self.tree[0].arm), Table(data).index)
        new = self.questions.read(data)
        return _in_place(new, choices(self.tree, new.parts["candidates"]))


@dataclass(frozen=True)
class ByEffect:
    """By the predicted effects, where those are differences on the outcome's scale."""

    questions: Questions
    model: EffectModel
    preference: Preference

    def __call__(self, data: Data) -> pd.Series:
        new = self.questions.read(data)
        effects = self.model.effects(self.model.binned(new.parts["candidates"]))
        return _in_place(new, _best(self.preference, effects))


@dataclass(frozen=True)
class ByDifference:
    """By the predicted differences. From a ratio, those take the whole design."""

    design: Design
    model: EffectModel
    preference: Preference

    def __call__(self, data: Data) -> pd.Series:
        rows = PredictedRows.read(self.design, data, "difference", None, None)
        benefit = pd.DataFrame(predict(self.design, self.model, rows, "difference", None))
        numbers = pd.Series(_best(self.preference, benefit.to_numpy()), benefit.index)
        return numbers.where(benefit.notna().all(axis=1).to_numpy())


Chooser = ByTree | ByEffect | ByDifference


def _best(preference: Preference, benefits: np.ndarray) -> np.ndarray:
    return preference.rewards(np.column_stack([np.zeros(len(benefits)), benefits])).argmax(axis=1)


def _in_place(new: NewRows, chosen: np.ndarray) -> pd.Series:
    numbers = np.full(len(new.index), np.nan)
    numbers[new.rows] = chosen
    return pd.Series(numbers, new.index)
