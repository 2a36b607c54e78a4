"""From a setting to everything that an analysis reports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._parallel import Run
from ...engines.effects import summaries
from ...engines.effects.splits import Condition, best_split
from ...evidence.difference import DifferenceModel
from ...evidence.effect_model import EffectModel
from ...evidence.modifier_test import Evidence
from ...evidence.searches import on_another_scale, search
from ..context import Diagnostics, diagnose
from ..frames import (
    by_arm,
    count_columns,
    interval_columns,
    of_everyone,
    outcome_columns,
    posterior,
)
from ..levels import Cuts, subgroups
from ..modelled import Modelled

EVERYONE = "all patients"
# The power with which a difference counts as one that the trial would have seen.
POWER = 0.8
# A candidate is named if it is likelier than not, and the test supports it too.
LIKELY = 0.5
# A split uses at most this many candidates.
MOST_IN_A_RULE = 2


@dataclass(frozen=True)
class Findings:
    verdict: str
    pvalue: float
    reps: int
    models: int
    # Whether the arms were permuted within classes of propensity.
    modelled: bool
    # A row for each arm.
    overall: pd.DataFrame
    modifiers: pd.DataFrame
    groups: pd.DataFrame
    labels: np.ndarray
    by_covariate: pd.DataFrame
    # The difference between two halves of the patients that the trial could have missed.
    detectable_difference: float
    # The p-value on another scale, by that scale's name.
    other_scale: dict[str, float]
    prognostic: list[str]
    # The candidates that the headline names, and whether it names baseline risk.
    named: list[str]
    follows_risk: bool
    # The groups' rules with the columns' labels.
    rule_texts: list[str]
    # The conditions that all hold in one group, and that group's number.
    split: list[Condition]
    inside: int
    model: EffectModel
    diagnostics: Diagnostics


def find(modelled: Modelled, cuts: Cuts, run: Run) -> Findings:
    setting, covariates, design = modelled.setting, modelled.covariates, modelled.design
    alpha, draws = modelled.alpha, modelled.model.draws
    evidence = search(covariates, modelled.fitted, alpha, run)

    # Baseline risk speaks for itself, after the candidates, and for those that make it up.
    owners = setting.covariates.owner[:, None] == np.arange(len(setting.names) + 1)
    owners = np.vstack([owners, np.append(covariates.risk_shares >= summaries.CARRIES, True)])
    probability = summaries.inclusion(draws, covariates.binned, owners)
    is_supported = (probability > LIKELY) & (evidence.candidate_pvalues <= alpha)
    modifiers = pd.DataFrame(
        {"probability": probability[:-1], "pvalue": evidence.candidate_pvalues[:-1]},
        pd.Index(setting.names, name="covariate"),
    )
    effects = modelled.model.effects(covariates.binned)
    # Among candidates that are all but certain, the one that moves the effect most comes first.
    sizes = summaries.marginal_sizes(effects, covariates.binned[:-1]) @ owners[:-1, :-1]
    ranked = np.lexsort((-sizes, -probability[:-1]))
    named = [setting.names[j] for j in ranked if is_supported[j]]
    modifiers = modifiers.iloc[ranked]

    verdict = _verdict(modelled, evidence, named)
    is_found = verdict in ("graded", "subgroups")
    split_on = (named or list(modifiers.index[:1]))[:MOST_IN_A_RULE] if is_found else []
    split = _split(modelled, split_on, effects)
    groups, labels, rule_texts, inside = _groups(modelled, split)
    return Findings(
        verdict=verdict,
        pvalue=evidence.pvalue,
        reps=evidence.reps,
        models=evidence.models,
        modelled=covariates.assigned.assignment.modelled,
        overall=of_everyone(vars(modelled.overall), design.contrast_names),
        modifiers=modifiers,
        groups=groups,
        labels=design.by_subject(labels[np.argsort(setting.rows)]),
        by_covariate=_by_covariate(modelled, list(modifiers.index), cuts),
        detectable_difference=float(
            2 * (evidence.needed + ndtri(POWER)) * modelled.overall.std_err.max()
        ),
        other_scale=on_another_scale(covariates, alpha, run) if is_found else {},
        prognostic=_prognostic(modelled),
        named=named if is_found else [],
        follows_risk=bool(is_found and is_supported[-1]),
        rule_texts=rule_texts,
        split=split,
        inside=inside,
        model=modelled.model,
        diagnostics=diagnose(modelled, run.seed),
    )


def _verdict(modelled: Modelled, evidence: Evidence, named: list[str]) -> str:
    if evidence.pvalue > modelled.alpha:
        return "none"
    if evidence.unexplained and evidence.named_pvalue > modelled.alpha:
        return "unexplained"
    # Without a candidate to name there are no subgroups to claim.
    if not named:
        return "graded"
    sources = [source for source in modelled.setting.sources if source.candidate in named]
    if all(source.unordered or len(source.levels) == 2 for source in sources):
        return "subgroups"
    grouped = summaries.grouped_share(modelled.model.draws, modelled.covariates.binned)
    return "subgroups" if grouped > 0.5 else "graded"


def _prognostic(modelled: Modelled) -> list[str]:
    chance, owner = modelled.covariates.prognostic, modelled.setting.covariates.owner
    likely = [owner[j] for j in np.argsort(-chance, kind="stable") if chance[j] > LIKELY]
    return [modelled.setting.names[j] for j in dict.fromkeys(likely) if j >= 0]


def _split(modelled: Modelled, names: list[str], effects: np.ndarray) -> list[Condition]:
    sources, covariates = modelled.setting.sources, modelled.setting.covariates
    columns = [j for name in names for j, source in enumerate(sources) if source.candidate == name]
    return best_split(
        covariates.values[modelled.covariates.first], covariates.unordered, columns, effects
    )


def _groups(
    modelled: Modelled, split: list[Condition]
) -> tuple[pd.DataFrame, np.ndarray, list[str], int]:
    """In order of their effect; each row's group; the rules with labels; and the split's group."""
    setting, covariates = modelled.setting, modelled.setting.covariates
    sets, rules = [modelled.everyone], [[EVERYONE] * 2]
    if split:
        inside = np.all([condition(covariates.values) for condition in split], axis=0)
        sets, others = [inside, ~inside], [condition.opposite() for condition in split]
        rules = [
            [
                word.join(setting.in_words(c, labelled) for c in conditions)
                for labelled in (False, True)
            ]
            for word, conditions in ((" and ", split), (" or ", others))
        ]
    draws, table, labels = modelled.mean_effects(sets), {}, np.ones(len(setting.rows), int)
    order = np.argsort(draws.mean(axis=(0, 2))).tolist()
    for number, j in enumerate(order, 1):
        labels[sets[j]] = number
        table[number,] = (
            count_columns(modelled.trial, sets[j])
            | interval_columns("effect", posterior(draws[:, j], modelled.alpha))
            | {"rule": rules[j][0]}
            | interval_columns("raw", modelled.among(sets[j]))
            | outcome_columns(modelled.trial, sets[j])
        )
    return (
        by_arm(table, ["group"], modelled.design.contrast_names),
        labels,
        [rules[j][1] for j in order],
        order.index(0) + 1,
    )


def _by_covariate(modelled: Modelled, names: list[str], cuts: Cuts) -> pd.DataFrame:
    trial, table = modelled.trial, {}
    sets = {
        (n, level): rows
        for n in names
        for level, rows in subgroups(modelled.setting, n, cuts).items()
    }
    draws = modelled.mean_effects(list(sets.values()))
    for j, (key, rows) in enumerate(sets.items()):
        effect = modelled.among(rows)
        difference = (
            effect
            if trial.family.has_identity_link
            else DifferenceModel(modelled.regression).effect(rows)
        )
        table[key] = (
            count_columns(trial, rows)
            | interval_columns("effect", effect)
            | interval_columns("shrunken", posterior(draws[:, j], modelled.alpha))
            | outcome_columns(trial, rows)
            | interval_columns("difference", difference)
        )
    return by_arm(table, ["covariate", "level"], modelled.design.contrast_names)
