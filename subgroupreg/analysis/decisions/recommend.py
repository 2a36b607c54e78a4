"""From the model and its refits to a rule in words."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...cate.model import EffectModel
from ...decisions import rules
from ...decisions.held_out import HeldOut
from ...decisions.rules import Aim
from ...decisions.splits import Condition
from ...decisions.trees import Leaf, Tree, choices
from ...design.covariates.candidates import Source
from ...design.design import Design
from ...design.questions import Questions
from ..text.wording import Wording, plain_interval
from ..trial_data import TrialData
from .assumptions import AMONG, UNCONFOUNDED
from .choosers import ByDifference, ByEffect, ByTree, Chooser, as_outcomes, differences
from .rule import Policy, Rule
from .thresholds import ThresholdSource


def _by_tree(trial_data: TrialData, aim: Aim, tree: Tree) -> tuple[ByTree, pd.Series]:
    """With its choices for the analysed rows."""
    design = trial_data.design
    covariates = trial_data.covariates
    chosen = choices(tree, aim.answers(covariates))[trial_data.trial.subject]
    analysed = pd.Series(chosen[np.argsort(trial_data.rows)], design.index)
    return ByTree.of(design.encoder, tree, len(covariates.owner)), analysed


def _by_prediction(
    trial_data: TrialData, words: Wording, model: EffectModel, aim: Aim
) -> tuple[ByEffect | ByDifference, pd.Series]:
    """The one that holds the least of the trial, and its choices for the analysed rows."""
    design = trial_data.design
    own = aim.thresholds_of(trial_data.trial.subject[np.argsort(trial_data.rows)])
    outcomes = as_outcomes(differences(design, model, None).to_numpy())
    first = design.by_subject(np.arange(design.nobs))
    preference = aim.preference.within(
        aim.budget, outcomes[first], None if own is None else own[first], design.row_weights[first]
    )
    analysed = pd.Series(preference.rewards(outcomes, own).argmax(axis=1), design.index)
    if words.family.ratio:
        return ByDifference(design, model, preference), analysed
    questions = Questions.of(design.encoder, design.encoder.candidates)
    return ByEffect(questions, model, preference), analysed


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
    aim: Aim,
    source: ThresholdSource | None,
    depth: int | None,
) -> Rule:
    """``source`` says where the patients' own thresholds came from, if they have any."""
    covariates = trial_data.covariates
    design = trial_data.design
    everyone = np.arange(len(covariates.first))
    chooser: Chooser
    if depth is None:
        chooser, analysed = _by_prediction(trial_data, words, model, aim)
        rule = _by_benefit(words, aim, chooser.preference.threshold)
    else:
        tree = rules.learn_tree(covariates, model, words.family, everyone, aim, depth)
        chooser, analysed = _by_tree(trial_data, aim, tree)
        rule = _in_words(trial_data, words, tree, aim, source)
    policy = Policy(chooser, _spelt_arms(design), design.treatment_name, source)
    numbers = design.by_subject(analysed.to_numpy())
    share = float(np.average(numbers > 0, weights=design.by_subject(design.row_weights)))

    unlimited = replace(aim, budget=1.0)
    alike = rules.learn_tree(covariates, model, words.family, everyone, unlimited, 0)[0].arm
    gain = None
    if np.ptp(numbers):
        chosen = rules.held_out_choices(covariates, held_out, aim, depth)
        alpha = words.request.alpha
        gain = rules.gain_of(covariates.assigned, held_out.outcomes, chosen, aim, alpha)
    text = _advice(words, aim, alike, rule, share, gain)
    if not words.request.plan.randomized:
        text += f"\n{UNCONFOUNDED}"
    return Rule(text, share, gain or (0.0, 0.0, 0.0), gain is not None, policy, analysed)


def _advice(
    words: Wording,
    aim: Aim,
    alike: int,
    rule: str,
    share: float,
    gain: tuple[float, float, float] | None,
) -> str:
    """``alike`` is the best single arm. A rule that gives everyone one arm has no ``gain``."""
    is_by_lot = alike > 0 and aim.budget < 1
    lot = f"{100 * aim.budget:g}% of the patients, chosen by lot"
    text = f"Treat everyone alike: give {words.arm_names[alike]}{f' to {lot}' * is_by_lot}."
    if gain is None:
        text += " No rule does better."
        return text + " The rule itself draws no lots, and so treats nobody." * is_by_lot
    size = plain_interval(pd.Series(gain, ["effect", "lower", "upper"]))
    size += f" in {words.family.measure} of {words.outcome} per patient"
    if aim.preference.threshold or aim.thresholds is not None:
        size += ", net of the threshold"
    size += AMONG[words.request.plan.target]
    if gain[1] > 0:
        rival = f"treating {lot}" if is_by_lot else "the best single arm"
        return f"{rule}\nThat treats {share:.0%}. Over {rival}, held-out patients gain {size}."
    text += f"\nThe best rule is not shown to gain: {size}. "
    return f"{text}For a new trial to test, it is this. {rule}"


def _by_benefit(words: Wording, aim: Aim, threshold: float) -> str:
    """``threshold`` has been raised by whatever the budget takes."""
    text = "Give each patient the arm with the best predicted benefit"
    if aim.thresholds is not None:
        text += ", net of their own threshold"
    if threshold > aim.preference.threshold:
        text += f", if that exceeds {threshold:.3g}; otherwise give {words.arm_names[0]}"
    return f"{text}."


def _in_words(
    trial_data: TrialData, words: Wording, tree: Tree, aim: Aim, source: ThresholdSource | None
) -> str:
    """The arm with the most leaves, or else the control, is what is left."""
    arms = [leaf.arm for leaf in tree]
    rest = max(sorted(set(arms)), key=arms.count)
    values = aim.answers(trial_data.covariates)
    first_threshold = len(trial_data.covariates.owner)

    def said(condition: Condition) -> str:
        if source is None or condition.column < first_threshold:
            return trial_data.in_words(condition, labelled=True)
        name = words.design.label(source.names()[condition.column - first_threshold])
        own = values[:, condition.column]
        return Source(name, name).condition(name, own, condition(values), condition.cut)

    def described(leaf: Leaf) -> str:
        conditions = leaf.conditions
        # A second condition may make the first needless.
        if len(conditions) == 2 and (conditions[1](values) == leaf.holds(values)).all():
            conditions = conditions[1:]
        return " and ".join(map(said, conditions))

    parts = []
    for arm in sorted(set(arms) - {rest}):
        leaves = (described(leaf) for leaf in tree if leaf.arm == arm)
        parts.append(f"{words.arm_names[arm]} where {', or where '.join(leaves)}")
    return f"Give {'; '.join(parts)}; otherwise give {words.arm_names[rest]}."
