"""From the model and its refits to a rule in words."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...cate.model import EffectModel
from ...decisions import rules
from ...decisions.held_out import HeldOut
from ...decisions.rules import Preference
from ...decisions.trees import Leaf, Tree, choices
from ...design.columns.table import Data, Table
from ...design.design import Design
from ...design.formula.parts import usage
from ..predictions import PredictedRows, predict
from ..text.wording import Wording, plain_interval
from ..trial_data import TrialData
from .rule import Rule


@dataclass(frozen=True)
class _Chooser:
    """By the tree or, without one, by the predictions themselves."""

    design: Design
    model: EffectModel
    preference: Preference
    tree: Tree | None

    def numbers(self, data: Data) -> pd.Series:
        """Each row's arm, from 0 for the control; NaN where it cannot be told."""
        if self.tree is None:
            rows = PredictedRows.read(self.design, data, "difference", None, None)
            benefit = pd.DataFrame(predict(self.design, self.model, rows, "difference", None))
            rewards = self.preference.rewards(np.column_stack([np.zeros(len(benefit)), benefit]))
            return pd.Series(rewards.argmax(axis=1), benefit.index).where(
                benefit.notna().all(axis=1).to_numpy()
            )
        new = self.design.encode(None if data is None else self._completed(data), ["candidates"])
        numbers = np.full(len(new.index), np.nan)
        numbers[new.rows] = choices(self.tree, new.parts["candidates"])
        return pd.Series(numbers, new.index)

    def _completed(self, data: Data) -> pd.DataFrame:
        """The data need only the columns that the tree asks about; any value serves for others."""
        encoder = self.design.encoder
        table = Table(data)
        asked = {
            encoder.candidates[c.column].candidate
            for leaf in self.tree or []
            for c in leaf.conditions
        }
        needed = {
            n
            for s in encoder.candidates
            if s.candidate in asked and not s.marks_missing
            for n in usage(s.code).values
        }
        if encoder.rules.patient in table:
            needed.add(str(encoder.rules.patient))
        first = np.zeros(len(table), int)
        columns = {
            name: encoder.columns[name].iloc[first].array
            for name in encoder.variables("candidates")
        }
        columns |= {n: table[n].array for n in needed if n in columns or n == encoder.rules.patient}
        return pd.DataFrame(columns, table.index)

    def __call__(self, data: Data) -> pd.Series:
        design = self.design
        numbers = self.numbers(data)
        spelt = design.arm_names
        if len(design.encoder.sources) == 1 and design.arm is not None:
            first = np.unique(design.arm, return_index=True)[1]
            spelt = design.encoder.columns[design.encoder.sources[0]].iloc[first].tolist()
        return numbers.map(dict(enumerate(spelt))).rename(design.treatment_name)


def recommend(
    trial_data: TrialData,
    words: Wording,
    model: EffectModel,
    held_out: HeldOut,
    higher_is_better: bool,
    threshold: float,
    depth: int | None,
) -> Rule:
    covariates = trial_data.covariates
    design = trial_data.design
    preference = Preference(1 if higher_is_better else -1, threshold)
    everyone = np.arange(len(covariates.first))
    alike = rules.learn_tree(covariates, model, words.family, everyone, preference, 0)
    tree = (
        None
        if depth is None
        else rules.learn_tree(covariates, model, words.family, everyone, preference, depth)
    )
    chooser = _Chooser(design, model, preference, tree)
    numbers = design.by_subject(chooser.numbers(None).to_numpy())
    share = float(np.average(numbers > 0, weights=design.by_subject(design.row_weights)))

    text = f"Treat everyone alike: give {words.arm_names[alike[0].arm]}."
    if not np.ptp(numbers):
        return Rule(f"{text} No rule does better.", share, (0.0, 0.0, 0.0), False, chooser)
    chosen = rules.held_out_choices(covariates, held_out, preference, depth)
    gain = rules.gain_of(
        covariates.assigned, held_out.outcomes, chosen, preference, words.request.alpha
    )
    rule = (
        "Give each patient the arm with the best predicted benefit."
        if tree is None
        else _in_words(trial_data, words, tree)
    )
    size = plain_interval(pd.Series(gain, ["effect", "lower", "upper"]))
    size += f" in {words.family.measure} of {words.outcome} per patient" + (
        ", net of the threshold" if threshold else ""
    )
    if gain[1] > 0:
        text = f"{rule}\nThat treats {share:.0%}. "
        text += f"Over the best single arm, held-out patients gain {size}."
    else:
        text += f"\nThe best rule is not shown to gain: {size}. "
        text += f"For a new trial to test, it is this. {rule}"
    return Rule(text, share, gain, True, chooser)


def _in_words(trial_data: TrialData, words: Wording, tree: Tree) -> str:
    """The arm with the most leaves, or else the control, is what is left."""
    arms = [leaf.arm for leaf in tree]
    rest = max(sorted(set(arms)), key=arms.count)

    def described(leaf: Leaf) -> str:
        values = trial_data.covariates.values
        conditions = leaf.conditions
        # A second condition may make the first needless.
        if len(conditions) == 2 and (conditions[1](values) == leaf.holds(values)).all():
            conditions = conditions[1:]
        return " and ".join(
            trial_data.in_words(condition, labelled=True) for condition in conditions
        )

    parts = []
    for arm in sorted(set(arms) - {rest}):
        leaves = (described(leaf) for leaf in tree if leaf.arm == arm)
        parts.append(f"{words.arm_names[arm]} where {', or where '.join(leaves)}")
    return f"Give {'; '.join(parts)}; otherwise give {words.arm_names[rest]}."
