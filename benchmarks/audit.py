"""Every p-value, probability and interval of analyze, subgroup_table and fit, trait by trait.

A new feature joins by a trait in support/random_trials.py or, if it weights the patients, in
support/random_studies.py; and by a line here for what it prints.
"""

from dataclasses import replace

import numpy as np
from support import random_studies, random_trials
from support.common import Study

import subgroupreg as sgr

TRIALS = 1000
# The first so many seeds served for tuning.
STUDIES = 600
ALPHA = 0.05
SURE = 0.9
CUTS = {name: [0] for name in random_trials.NUMBERS}
TABULATED = ["region", "sex", "x1", "x3"]

RATES = ["analyze", "table", "Wald", "fit", "sure", "too wide"]
INTERVALS = {
    "overall": "``overall`` of ``analyze``",
    "unadj.": "``unadjusted``",
    "raw": "raw effects of ``by_covariate``",
    "diff.": "every ``difference``, with those of ``by_risk``",
    "shrunken": "shrunken effects of ``by_covariate``",
    "CATE": "the patients' effects",
    "spread": "the upper limit of ``spread``",
    "plain": "the table's plain effects",
    "marginal": "the table's shrunken effects",
    "one group": "the effect of a ``fit`` that takes one group",
}
STUDY_RATES = ["analyze", "table", "Wald", "sure"]
STUDY_INTERVALS = ["overall", "raw", "diff.", "shrunken", "CATE", "plain", "marginal", "average"]


def analysed(trial, data=None):
    data = trial.data if data is None else data
    return sgr.analyze(f"{trial.left} ~ 1 | t | .", data, cuts=CUTS, **trial.options)


def tabulated(trial, data=None, adjusted_for="1"):
    data = trial.data if data is None else data
    cuts = {name: CUTS[name] for name in TABULATED if name in CUTS}
    formula = f"{trial.left} ~ {adjusted_for} | t | {' + '.join(TABULATED)}"
    return sgr.subgroup_table(formula, data, cuts=cuts, **trial.options)


def fitted(trial):
    formula = f"{trial.left} ~ x1 + x2 + x3 | t | x3"
    return sgr.fit(formula, trial.data, missing="fill", **trial.options)


def rows_of(trial, name, level):
    values = trial.patients[name]
    rows = {"(missing)": values.isna()}
    if name in CUTS:
        rows |= {"< 0": values < 0, ">= 0": values >= 0}
    return rows.get(level, values == level).to_numpy(bool)


def truths(trial, table, truth):
    """For each row of a table by covariate and level."""
    keys = dict.fromkeys(key[:2] for key in table.index)
    return np.concatenate([truth(rows_of(trial, *key)) for key in keys])


def limits_of(table, prefix=""):
    table = table.to_frame().T if table.ndim == 1 else table
    return table[[f"{prefix}lower", f"{prefix}upper"]].to_numpy(float)


def scored(name, *pairs):
    """From pairs of limits and their truths. A row without limits makes no claim."""
    limits = np.vstack([limits for limits, _ in pairs])
    truth = np.concatenate([truth + np.zeros(len(limits)) for limits, truth in pairs])
    is_given = ~np.isnan(limits).any(axis=1)
    lower, upper = limits[is_given].T
    if not is_given.any():
        return {}
    covers = (lower <= truth[is_given]) & (truth[is_given] <= upper)
    return {name: covers.mean(), f"{name} width": np.median(upper - lower)}


def has_false_modifier(trial, report):
    innocent = report.modifiers["probability"]
    if trial.traits["effect"] == "varying":
        innocent = innocent.drop(random_trials.MODIFIER)
    return (innocent > SURE).any()


def rejections(trial, report, table):
    if trial.traits["effect"] == "varying":
        return {}
    return {
        "analyze": report.pvalue <= ALPHA,
        "table": table.pvalue <= ALPHA,
        "Wald": (table.interactions["pvalue"].dropna() <= ALPHA).mean(),
    }


def score_analysis(trial, report, table):
    everyone = np.ones(len(trial.patients), bool)
    rows = report.by_covariate
    differences = [
        (limits_of(each, "difference_"), truths(trial, each, trial.difference))
        for each in (rows, table.table)
    ]
    if trial.traits["effect"] == "none":
        differences.append((limits_of(report.by_risk), 0))
    predicted = report.predict(interval=True)[:: trial.traits["visits"]].to_numpy()
    predicted = predicted.reshape(-1, 3)[:, 1:]
    weights = trial.patients["w"].to_numpy()
    spread = np.sqrt(np.diag(np.atleast_2d(np.cov(trial.effects.T, aweights=weights, ddof=0))))
    return (
        {"sure": has_false_modifier(trial, report)}
        | scored("overall", (limits_of(report.overall), trial.common_effect(everyone)))
        | scored("unadj.", (limits_of(report.unadjusted), trial.marginal_effect(everyone)))
        | scored("raw", (limits_of(rows), truths(trial, rows, trial.common_effect)))
        | scored("diff.", *differences)
        | scored("shrunken", (limits_of(rows, "shrunken_"), truths(trial, rows, trial.mean_effect)))
        | scored("CATE", (predicted, trial.effects.ravel()))
        | scored("spread", (limits_of(report.spread) * [0, 1], spread))
    )


def score_table(trial, table, report):
    everyone = trial.marginal_effect(np.ones(len(trial.patients), bool))
    truth = truths(trial, table.table, trial.marginal_effect)
    plain, shrunken = (
        [(limits_of(table.table, prefix), truth), (limits_of(table.overall, prefix), everyone)]
        for prefix in ("", "shrunken_")
    )
    plain_width = np.diff(limits_of(table.overall))
    widest = np.maximum(
        np.diff(limits_of(report.overall)), np.diff(limits_of(table.overall, "shrunken_"))
    )
    return (
        {"too wide": (widest >= 2 * plain_width).any(), "plain overall width": plain_width.mean()}
        | scored("plain", *plain)
        | scored("marginal", *shrunken)
    )


def score_fit(trial, fit):
    # With a link and visits, the effect is conditional on a random level that the trials lack.
    is_known = trial.traits["visits"] == 1 or trial.traits["outcome"] == "continuous"
    if fit.k > 1 or not (is_known or trial.traits["effect"] == "none"):
        return {}
    truth = trial.common_effect(np.ones(len(trial.patients), bool))
    return scored("one group", (limits_of(fit.subgroup_effects()), truth))


def audited(seed, fixed=None):
    trial = random_trials.draw(seed, **fixed or {})
    if trial.traits["outcome"] == "count":
        # A lone 77 or 99 would be taken, with a warning, for a code that means missing.
        trial = replace(trial, options=trial.options | {"missing_codes": {"y": []}})
    return guarded(seed, trial.traits, scores_of, trial)


def guarded(seed, traits, score, trial):
    try:
        return score(trial)
    except sgr.DataError as error:
        return traits | {"refused": f"{seed}: {error}"}
    except Exception as error:
        return traits | {"crashed": f"{seed}: {error!r}"}


def scores_of(trial):
    report = analysed(trial)
    table = tabulated(trial)
    found = trial.traits | score_analysis(trial, report, table) | score_table(trial, table, report)
    fit = fitted(trial)
    found |= score_fit(trial, fit)
    if trial.traits["effect"] != "varying":
        found["fit"] = bool(fit.supported)
    return found | rejections(trial, report, table)


def study_scores(study):
    """The table's first part names the confounders that are not among its subgroups."""
    trial = study.trial
    report = analysed(trial)
    table = tabulated(trial, adjusted_for="1" if trial.options["randomized"] else "x2")
    everyone = np.ones(len(trial.patients), bool)
    # A trial's regression weighs the patients by their information, and a target does not.
    raw = trial.common_effect if trial.options["randomized"] else trial.mean_effect
    rows = report.by_covariate
    differences = [
        (limits_of(each, "difference_"), truths(trial, each, trial.difference))
        for each in (rows, table.table)
    ]
    predicted = report.predict(interval=True)[:: trial.traits["visits"]].to_numpy()
    found = (
        trial.traits
        | {"sure": has_false_modifier(trial, report)}
        | scored("overall", (limits_of(report.overall), raw(everyone)))
        | scored("raw", (limits_of(rows), truths(trial, rows, raw)))
        | scored("diff.", *differences)
        | scored("shrunken", (limits_of(rows, "shrunken_"), truths(trial, rows, trial.mean_effect)))
        | scored(
            "CATE", (predicted.reshape(-1, 3)[:, 1:], trial.effects[study.has_outcome].ravel())
        )
        | score_table(trial, table, report)
        | scored("average", (limits_of(report.average(study.others)), study.others_effect))
    )
    return found | rejections(trial, report, table)


def audited_study(seed, fixed=None):
    study = random_studies.draw(seed, **fixed or {})
    return guarded(seed, study.trial.traits, study_scores, study)


def by_trait(run, traits, rate_names, intervals):
    def row(name, own):
        rates = 100 * own.reindex(columns=[*rate_names, *intervals]).astype(float).mean()
        cells = {column: "" if np.isnan(v) else f"{v:.1f}" for column, v in rates.items()}
        return {"trait": name, "trials": len(own), **cells}

    rows = [row("all", run)]
    for trait, levels in traits.items():
        rows += [row(f"{trait}: {v}", run[run[trait] == v]) for v in dict.fromkeys(levels)]
    widths = {
        name: f"{(run[f'{name} width'] / run['plain overall width']).median():.2f}"
        for name in intervals
        if name != "diff."
    }
    return [*rows, dict.fromkeys(rows[0], "") | {"trait": "median width", **widths}]


def failures(run):
    refusals, crashes = (run.reindex(columns=[n])[n].dropna() for n in ("refused", "crashed"))
    print(*refusals, *crashes, sep="\n")
    return f"{len(crashes)} crashed, and {len(refusals)} were refused with a clear error."


def audit(study):
    run = study.run(audited, TRIALS)
    kinds = "; ".join(f"*{name}*, {meaning}" for name, meaning in INTERVALS.items())
    return [
        f"Percentages in {len(run)} simulated trials. {failures(run)} The first four columns are "
        "rejections at 5% where the effect does not vary: by ``analyze``, by the whole table, "
        "by each of its interaction tests, and by ``fit``'s ``supported``. *sure* is a false "
        "modifier with a probability over 0.9. *too wide* is an adjusted or shrunken overall "
        "interval twice as wide as the plain one.",
        f"The other columns are the coverage of 95% intervals: {kinds}. Widths are relative to "
        "the plain interval for all patients.",
        by_trait(run, random_trials.TRAITS, RATES, INTERVALS),
    ]


def audit_studies(study):
    run = study.run(audited_study, STUDIES, first=STUDIES)
    return [
        f"Percentages in {len(run)} simulated studies. {failures(run)} The first three columns are "
        "rejections at 5% where the effect does not vary, and *sure* is a false modifier with a "
        "probability over 0.9. The others are the coverage of 95% intervals, for the effect in the "
        "target among all who entered the study. They are named as in the audit of trials; "
        "*average* is ``average`` in 500 patients whose modifier and main confounder are higher "
        "by 0.7 standard deviations. Widths are relative to the plain interval of the target.",
        by_trait(run, random_studies.TRAITS, STUDY_RATES, STUDY_INTERVALS),
    ]


if __name__ == "__main__":
    Study([audit, audit_studies])
