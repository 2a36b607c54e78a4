"""From a fitted analysis to everything that an analysis reports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._parallel import Run
from ...cate.model import EffectModel
from ...cate.sampler import summaries
from ...decisions.splits import Condition, best_split
from ...heterogeneity.modifier_test import Evidence
from ...heterogeneity.searches import on_other_scales, search
from ..diagnostics import Diagnostics, diagnose
from ..fitted import FittedAnalysis
from ..frames import (
    by_arm,
    count_columns,
    interval_columns,
    of_everyone,
    outcome_columns,
    posterior,
)
from ..levels import Cuts, subgroups

EVERYONE = "all patients"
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
    # The p-value on each other scale, by that scale's name.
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


def find(analysis: FittedAnalysis, cuts: Cuts, run: Run, is_measured: bool) -> Findings:
    trial_data = analysis.trial_data
    covariates = analysis.covariates
    design = analysis.design
    alpha = analysis.alpha
    draws = analysis.model.draws
    evidence = search(covariates, analysis.fitted, alpha, run, is_measured)

    # Baseline risk speaks for itself, after the candidates, and for those that make it up.
    owners = trial_data.covariates.owner[:, None] == np.arange(len(trial_data.names) + 1)
    in_risk = covariates.risk_shares * (covariates.risk_shares >= summaries.CARRIES)
    owners = np.vstack([owners, np.append(in_risk, 1)])
    probability = summaries.inclusion(draws, covariates.binned, owners, analysis.fitted.information)
    is_supported = (probability > LIKELY) & (evidence.candidate_pvalues <= alpha)
    modifiers = pd.DataFrame(
        {"probability": probability[:-1], "pvalue": evidence.candidate_pvalues[:-1]},
        pd.Index(trial_data.names, name="covariate"),
    )
    effects = analysis.model.effects(covariates.binned)
    # Among candidates that are all but certain, the one that moves the effect most comes first.
    sizes = summaries.marginal_sizes(effects, covariates.binned[:-1]) @ owners[:-1, :-1]
    ranked = np.lexsort((-sizes, -probability[:-1]))
    named = [trial_data.names[j] for j in ranked if is_supported[j]]
    modifiers = modifiers.iloc[ranked]

    verdict = _verdict(analysis, evidence, named)
    is_found = verdict in ("graded", "subgroups")
    split_on = (named or list(modifiers.index[:1]))[:MOST_IN_A_RULE] if is_found else []
    split = _split(analysis, split_on, effects)
    groups, labels, rule_texts, inside = _groups(analysis, split)
    return Findings(
        verdict=verdict,
        pvalue=evidence.pvalue,
        reps=evidence.reps,
        models=evidence.models,
        modelled=covariates.assigned.assignment.modelled,
        overall=of_everyone(vars(analysis.overall), design.contrast_names),
        modifiers=modifiers,
        groups=groups,
        labels=design.by_subject(labels[np.argsort(trial_data.rows)]),
        by_covariate=_by_covariate(analysis, list(modifiers.index), cuts),
        other_scale=on_other_scales(covariates, alpha, run) if is_found else {},
        prognostic=_prognostic(analysis),
        named=named if is_found else [],
        follows_risk=bool(is_found and is_supported[-1]),
        rule_texts=rule_texts,
        split=split,
        inside=inside,
        model=analysis.model,
        diagnostics=diagnose(analysis, run.seed),
    )


def _verdict(analysis: FittedAnalysis, evidence: Evidence, named: list[str]) -> str:
    if evidence.pvalue > analysis.alpha:
        return "none"
    if evidence.unexplained and evidence.named_pvalue > analysis.alpha:
        return "unexplained"
    # Without a candidate to name there are no subgroups to claim.
    if not named:
        return "graded"
    sources = [source for source in analysis.trial_data.sources if source.candidate in named]
    if all(source.unordered or len(source.levels) == 2 for source in sources):
        return "subgroups"
    grouped = summaries.grouped_share(analysis.model.draws, analysis.covariates.binned)
    return "subgroups" if grouped > 0.5 else "graded"


def _prognostic(analysis: FittedAnalysis) -> list[str]:
    chance = analysis.covariates.prognostic
    owner = analysis.trial_data.covariates.owner
    likely = [owner[j] for j in np.argsort(-chance, kind="stable") if chance[j] > LIKELY]
    return [analysis.trial_data.names[j] for j in dict.fromkeys(likely) if j >= 0]


def _split(analysis: FittedAnalysis, names: list[str], effects: np.ndarray) -> list[Condition]:
    sources = analysis.trial_data.sources
    covariates = analysis.trial_data.covariates
    columns = [j for name in names for j, source in enumerate(sources) if source.candidate == name]
    return best_split(
        covariates.values[analysis.covariates.first], covariates.unordered, columns, effects
    )


def _groups(
    analysis: FittedAnalysis, split: list[Condition]
) -> tuple[pd.DataFrame, np.ndarray, list[str], int]:
    """In order of their effect; each row's group; the rules with labels; and the split's group."""
    trial_data = analysis.trial_data
    covariates = analysis.trial_data.covariates
    sets = [analysis.everyone]
    rules = [[EVERYONE] * 2]
    if split:
        inside = np.all([condition(covariates.values) for condition in split], axis=0)
        sets = [inside, ~inside]
        others = [condition.opposite() for condition in split]
        rules = [
            [
                word.join(trial_data.in_words(c, labelled) for c in conditions)
                for labelled in (False, True)
            ]
            for word, conditions in ((" and ", split), (" or ", others))
        ]
    draws = analysis.mean_effects(sets)
    table = {}
    labels = np.ones(len(trial_data.rows), int)
    order = np.argsort(draws.mean(axis=(0, 2))).tolist()
    for number, j in enumerate(order, 1):
        labels[sets[j]] = number
        table[number,] = (
            count_columns(analysis.trial, sets[j])
            | interval_columns("effect", posterior(draws[:, j], analysis.alpha))
            | {"rule": rules[j][0]}
            | interval_columns("raw", analysis.among(sets[j]))
            | outcome_columns(analysis.trial, sets[j])
        )
    return (
        by_arm(table, ["group"], analysis.design.contrast_names),
        labels,
        [rules[j][1] for j in order],
        order.index(0) + 1,
    )


def _by_covariate(analysis: FittedAnalysis, names: list[str], cuts: Cuts) -> pd.DataFrame:
    trial = analysis.trial
    table = {}
    sets = {
        (n, level): rows
        for n in names
        for level, rows in subgroups(analysis.trial_data, n, cuts).items()
    }
    listed = list(sets.values())
    draws = analysis.where_compared(analysis.mean_effects(listed), listed)
    for j, (key, rows) in enumerate(sets.items()):
        effect = analysis.among(rows)
        difference = effect if trial.family.has_identity_link else analysis.differences.effect(rows)
        table[key] = (
            count_columns(trial, rows)
            | interval_columns("effect", effect)
            | interval_columns("shrunken", posterior(draws[:, j], analysis.alpha))
            | outcome_columns(trial, rows)
            | interval_columns("difference", difference)
        )
    return by_arm(table, ["covariate", "level"], analysis.design.contrast_names)
