"""From the model and its refits to a rule in words."""

import numpy as np
import pandas as pd

from ...cate.model import EffectModel
from ...decisions import rules
from ...decisions.held_out import HeldOut
from ...decisions.rules import Preference
from ...decisions.trees import Leaf, Tree, choices
from ...design.design import Design
from ...design.questions import Questions
from ...families.base import Family
from ..text.wording import Wording, plain_interval
from ..trial_data import TrialData
from .choosers import ByDifference, ByEffect, ByTree, Chooser
from .rule import Policy, Rule


def _chooser(
    design: Design, model: EffectModel, family: Family, preference: Preference, tree: Tree | None
) -> tuple[Chooser, pd.Series]:
    """The one that holds the least of the trial, and its choices for the analysed rows."""
    encoder = design.encoder
    if tree is not None:
        values = design.encode(None, ["candidates"]).parts["candidates"]
        return ByTree.of(encoder, tree), pd.Series(choices(tree, values), design.index)
    by_difference = ByDifference(design, model, preference)
    if family.ratio:
        return by_difference, by_difference(None)
    questions = Questions.of(encoder, encoder.candidates)
    return ByEffect(questions, model, preference), by_difference(None)


def _spelt_arms(design: Design) -> list[object]:
    """As the data spell them, the control first."""
    if len(design.encoder.sources) == 1 and design.arm is not None:
        first = np.unique(design.arm, return_index=True)[1]
        return list(design.encoder.columns[design.encoder.sources[0]].iloc[first].tolist())
    return list(design.arm_names)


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
    chooser, analysed = _chooser(design, model, words.family, preference, tree)
    policy = Policy(chooser, _spelt_arms(design), design.treatment_name)
    numbers = design.by_subject(analysed.to_numpy())
    share = float(np.average(numbers > 0, weights=design.by_subject(design.row_weights)))

    text = f"Treat everyone alike: give {words.arm_names[alike[0].arm]}."
    if not np.ptp(numbers):
        return Rule(f"{text} No rule does better.", share, (0.0, 0.0, 0.0), False, policy, analysed)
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
    return Rule(text, share, gain, True, policy, analysed)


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
