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

# A chooser's ``own`` are the rows' thresholds, in one column or in one for each arm.
Own = np.ndarray | None


@dataclass(frozen=True)
class ByTree:
    """The data need only the columns that the tree asks about. The thresholds follow those."""

    questions: Questions
    tree: Tree

    @classmethod
    def of(cls, encoder: Encoder, tree: Tree, first_threshold: int) -> "ByTree":
        """The tree's columns from ``first_threshold`` on are thresholds."""
        used = {condition.column for leaf in tree for condition in leaf.conditions}
        asked = sorted(j for j in used if j < first_threshold)
        place = {
            j: asked.index(j) if j in asked else len(asked) + j - first_threshold for j in used
        }
        renumbered = [
            Leaf(tuple(replace(c, column=place[c.column]) for c in leaf.conditions), leaf.arm)
            for leaf in tree
        ]
        return cls(Questions.of(encoder, [encoder.candidates[j] for j in asked]), renumbered)

    @property
    def asks_for_thresholds(self) -> bool:
        asked = len(self.questions.sources)
        return any(c.column >= asked for leaf in self.tree for c in leaf.conditions)

    def __call__(self, data: Data, own: Own) -> pd.Series:
        if self.questions.sources:
            new = self.questions.read(data)
        else:
            index = Table(data).index
            new = NewRows(
                index, np.arange(len(index)), {"candidates": np.empty((len(index), 0))}, {}
            )
        values = new.parts["candidates"]
        if own is not None:
            values = np.hstack([values, own[new.rows]])
        return _in_place(new, choices(self.tree, values))


@dataclass(frozen=True)
class ByEffect:
    """By the predicted effects, where those are differences on the outcome's scale."""

    questions: Questions
    model: EffectModel
    preference: Preference

    def __call__(self, data: Data, own: Own) -> pd.Series:
        new = self.questions.read(data)
        effects = self.model.effects(self.model.binned(new.parts["candidates"]))
        own = None if own is None else own[new.rows]
        return _in_place(new, self.preference.rewards(as_outcomes(effects), own).argmax(axis=1))


@dataclass(frozen=True)
class ByDifference:
    """By the predicted differences. From a ratio, those take the whole design."""

    design: Design
    model: EffectModel
    preference: Preference

    def __call__(self, data: Data, own: Own) -> pd.Series:
        benefit = differences(self.design, self.model, data)
        rewards = self.preference.rewards(as_outcomes(benefit.to_numpy()), own)
        numbers = pd.Series(rewards.argmax(axis=1), benefit.index)
        return numbers.where(benefit.notna().all(axis=1).to_numpy())


Chooser = ByTree | ByEffect | ByDifference


def differences(design: Design, model: EffectModel, data: Data) -> pd.DataFrame:
    """Rows x arms."""
    rows = PredictedRows.read(design, data, "difference", None, None)
    return pd.DataFrame(predict(design, model, rows, "difference", None))


def as_outcomes(benefits: np.ndarray) -> np.ndarray:
    """With a column of zeros for the control."""
    return np.column_stack([np.zeros(len(benefits)), benefits])


def _in_place(new: NewRows, chosen: np.ndarray) -> pd.Series:
    numbers = np.full(len(new.index), np.nan)
    numbers[new.rows] = chosen
    return pd.Series(numbers, new.index)
