"""The audit of the planned models: each measure and MMRM, on trials with random traits."""

from dataclasses import replace

import audit
import numpy as np
import pandas as pd
from scipy.special import expit
from support import random_trials
from support.common import Study

import subgroupreg as sgr

SEEDS = 250
# Shrinkage, permutations and the search are scored on one seed in so many.
SHRUNKEN_EVERY = 4
WITHIN_STRATA = ["4 strata", "25 strata", "4 studies"]
VISITS = 4

# Each plan's outcome, first part and options.
PLANS = {
    "RD": ("binary", "1", {"measure": "RD"}),
    "RR": ("binary", "1", {"measure": "RR"}),
    "RD, adjusted": ("binary", "x1", {"measure": "RD"}),
    "RR, adjusted": ("binary", "x1", {"measure": "RR"}),
    "RD, cmh": ("binary", "1", {"measure": "RD", "method": "cmh"}),
    "RR, cmh": ("binary", "1", {"measure": "RR", "method": "cmh"}),
    "OR, cmh": ("binary", "1", {"measure": "OR", "method": "cmh"}),
    "RMST": ("survival", "1", {"measure": "RMST"}),
    "SMD": ("continuous", "1", {"measure": "SMD"}),
    "MMRM": ("continuous", "x1", {"visit": "visit", "df_method": "kenward-roger"}),
    "groups": ("continuous", "C(visit)", {}),
}
WITH_DROPOUT = ("MMRM", "groups")
RATES = ["interaction", "Bonferroni", "table", "analyze", "sure", "plain", "shrunken", "raw"]


def with_dropout(trial, seed):
    """A treated patient is likely to leave after a bad visit, and a control leaves by chance."""
    data = trial.data.assign(visit=trial.data.groupby("id").cumcount() + 1)
    bad = (data["y"] - data["y"].mean()) / data["y"].std()
    chance = np.where(data["t"] == "control", 0.05, expit(1.8 * bad.fillna(0) - 2.5))
    leaves = pd.Series(np.random.default_rng([seed, 31]).random(len(data)) < chance)
    has_left = leaves.groupby(data["id"]).cumsum() - leaves > 0
    return replace(trial, data=data[~has_left])


def trial_for(name, seed, **fixed):
    """With the traits that the plan accepts."""
    outcome, _, options = PLANS[name]
    fixed["outcome"] = outcome
    if outcome == "survival":
        fixed["visits"] = 1
    if options.get("method") == "cmh":
        fixed |= {"randomised": WITHIN_STRATA[seed % 3], "weights": "equal", "visits": 1}
    if "visit" in options:
        fixed |= {"randomised": ["simply", *WITHIN_STRATA][seed // 4 % 4], "weights": "equal"}
    if name in WITH_DROPOUT:
        return with_dropout(random_trials.draw(seed, **fixed | {"visits": VISITS}), seed)
    return random_trials.draw(seed, **fixed)


def tabulated(name, trial, shrinkage, data=None):
    _, first, options = PLANS[name]
    return sgr.subgroup_table(
        f"{trial.left} ~ {first} | t | {' + '.join(audit.TABULATED)}",
        trial.data if data is None else data,
        cuts={name: audit.CUTS[name] for name in audit.TABULATED if name in audit.CUTS},
        shrinkage=shrinkage,
        **trial.options | options,
    )


def truth_of(name, trial):
    """The function that gives the plan's estimand in a set of patients."""

    def under_each_arm(rows):
        control = trial.control[rows]
        return [control, *(control + arm for arm in trial.effects[rows].T)]

    def risk_ratio(rows):
        weights = trial.patients["w"][rows]
        risks = [weights @ trial.outcome.mean(arm, None) for arm in under_each_arm(rows)]
        return np.log(risks[1:]) - np.log(risks[0])

    def standardised(rows):
        weights = trial.patients["w"][rows]
        noise = trial.outcome.error_variance(trial.x1[rows])
        own = np.array([np.cov(arm, aweights=weights, ddof=0) for arm in under_each_arm(rows)])
        treated = 2 / 3 if trial.traits["allocation"] == "2:1" else 1 / 2
        pooled = treated * own[1:] + (1 - treated) * own[0] + np.average(noise, weights=weights)
        return trial.mean_effect(rows) / np.sqrt(pooled)

    own = {"RR": risk_ratio, "OR": trial.marginal_effect, "SMD": standardised}
    return own.get(PLANS[name][2].get("measure"), trial.difference)


def audited(seed, name):
    trial = trial_for(name, seed)
    shrinkage = seed % SHRUNKEN_EVERY == 0
    found = trial.traits | {"plan": name}
    try:
        table = tabulated(name, trial, shrinkage)
    except sgr.DataError as error:
        return found | {"refused": str(error)}
    rows = table.table
    truth = audit.truths(trial, rows, truth_of(name, trial))
    found |= audit.scored("plain", (audit.limits_of(rows), truth))
    if "shrunken" in rows:
        found |= audit.scored("shrunken", (audit.limits_of(rows, "shrunken_"), truth))
        widths = [np.diff(audit.limits_of(table.overall, each)) for each in ("shrunken_", "")]
        found["too wide"] = (widths[0] >= 2 * widths[1]).any()
    # A constant effect in the predictor is constant on no other scale.
    is_null = trial.traits["effect"] in ["none", *["constant"] * (name in WITH_DROPOUT)]
    if is_null:
        found["interaction"] = (table.interactions["pvalue"].dropna() <= audit.ALPHA).mean()
        found["table" if shrinkage else "Bonferroni"] = table.pvalue <= audit.ALPHA
    if shrinkage and name in WITH_DROPOUT:
        _, first, options = PLANS[name]
        formula = f"y ~ {first} | t | . + x1"
        report = sgr.analyze(formula, trial.data, cuts=audit.CUTS, **trial.options | options)
        rows = report.by_covariate
        truth = audit.truths(trial, rows, trial.mean_effect)
        found |= audit.scored("raw", (audit.limits_of(rows), truth))
        if is_null:
            found["analyze"] = report.pvalue <= audit.ALPHA
            found["sure"] = (report.modifiers["probability"] > audit.SURE).any()
    return found


def row(label, own):
    def rate(name):
        values = own[name].dropna().astype(float) if name in own else []
        return f"{100 * values.mean():.1f} ({len(values)})" if len(values) else ""

    return {"": label} | {name: rate(name) for name in RATES}


def audit_plans(study):
    run = pd.concat([study.run(audited, SEEDS, name) for name in PLANS], ignore_index=True)
    refusals = run.get("refused", pd.Series(dtype=object)).dropna()
    print(refusals.to_string())
    by_plan = [
        {**row(name, own), "width": f"{own['plain width'].median():.2f}"}
        | {"shrunken width": f"{own['shrunken width'].median():.2f}"}
        for name, own in run.groupby("plan", sort=False)
    ]
    by_trait = [
        row(f"{trait}: {level}", own)
        for trait in random_trials.TRAITS
        for level, own in run.groupby(trait)
    ]
    return [
        f"Percentages, with the number of tables, from {len(run) // len(PLANS)} seeds for each "
        f"plan. All trials are simulated. None crashed, {len(refusals)} were refused with a clear "
        f"error, and {run['too wide'].sum():.0f} had a shrunken overall interval twice as wide as "
        "the plain one. In *MMRM* and *groups* (``groups=`` without ``visit=``), treated patients "
        "tend to leave after a bad visit.",
        "The first four columns are rejections at 5% where the effect does not vary: by each "
        "interaction test, by the whole table without and with shrinkage, and by ``analyze``. "
        "*sure* is a false modifier with a probability over 0.9. The next three are the coverage "
        "of 95% intervals: the table's own, its shrunken ones, and the raw ones of ``analyze``. "
        "Widths are medians, on the scale of ``effect``.",
        [{"plan": each.pop(""), **each} for each in by_plan],
        "The same tables, by the trials' traits:",
        [{"trait": each.pop(""), **each} for each in by_trait],
    ]


if __name__ == "__main__":
    Study([audit_plans])
