"""analyze on benchtm, on published designs beside BCF and grf, and on coin-flip arms.

SUBGROUPREG_DATA names the folder with benchtm_covariates.csv and benchtm_scenarios.csv.
The peers' figures are those that peers_effects.py wrote for the same samples.
"""

import os
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from support import benchtm, published
from support.common import Study, with_coin

import subgroupreg as sgr
from subgroupreg.cate import covariates
from subgroupreg.cate.prior import Prior

OUTCOMES = {"continuous": "gaussian", "binary": "binomial", "count": "negbin", "survival": "auto"}
# The seeds on which the estimators before this model were measured.
BENCHTM_SEEDS = 3 * 10**6
# A candidate is a close proxy of one that it correlates with this much.
PROXY = 0.7


def rmse(found, truth):
    return float(np.sqrt(np.mean((found - truth) ** 2)))


def analysed(data, outcome, seed):
    left = "Surv(y, event)" if outcome == "survival" else "y"
    return sgr.analyze(
        f"{left} ~ 1 | trt | .", data, family=OUTCOMES[outcome], higher_is_better=True, rng=seed
    )


def scored(report, data, effect, used):
    found = report.predict(interval=True)
    sure = report.modifiers.query("probability > 0.9").index
    numbers = data.apply(lambda x: x.factorize(sort=True)[0])
    return {
        "RMSE": rmse(found["effect"], effect),
        "coverage": np.mean((found["lower"] <= effect) & (effect <= found["upper"])),
        "width": np.mean(found["upper"] - found["lower"]),
        "spread holds": report.spread["upper"] >= np.std(effect),
        "finds": report.verdict != "none",
        "sure": len(sure),
        "right": sum(
            any(abs(numbers[name].corr(numbers[u])) >= PROXY for u in used) for name in sure
        ),
    }


def sure_and_right(runs):
    runs = pd.concat(runs)
    return (
        f"Of the {runs['sure'].sum()} candidates with a probability over 0.9, "
        f"{runs['right'].sum()} are true modifiers, or correlate with one at {PROXY} or more."
    )


def one_sample(seed, outcome, scenario, strength):
    data, effect, used = benchtm.draw(
        os.environ["SUBGROUPREG_DATA"], seed, outcome, scenario, strength
    )
    report = analysed(data, outcome, seed)
    groups = report.groups
    truth = pd.Series(effect).groupby(report.labels).mean()
    found = scored(report, data, effect, used if strength else [])
    found["top"] = report.modifiers.index[0] in used
    if len(groups) > 1:
        found["groups cover"] = ((groups["lower"] <= truth) & (truth <= groups["upper"])).mean()
        found["their width"] = (groups["upper"] - groups["lower"]).mean()
    return found | {"hazards note": report.by_period is not None}


def analyze_benchtm(study):
    rows = []
    every = []
    for outcome in OUTCOMES:
        run = pd.concat(
            study.run(
                one_sample,
                100 if outcome == "continuous" else 50,
                outcome,
                s,
                2,
                first=BENCHTM_SEEDS,
            )
            for s in benchtm.SCENARIOS
        )
        rows.append(
            {"outcome": outcome, "samples": len(run), **run.drop(columns=["sure", "right"]).mean()}
        )
        every.append(run)
    return [
        "benchtm at strength 2: 500 simulated patients and 30 covariates, with a third of the "
        "samples from each scenario. RMSE, coverage and width are of the patients' effects and "
        "their 95% intervals, *spread holds* is how often its upper limit does, "
        "*finds* is the power at 5%, and *top* is how often the first-ranked "
        "covariate is a true modifier. The reported groups' intervals are judged against the mean "
        "effect of their patients. The hazards are proportional.",
        rows,
        sure_and_right(every),
    ]


def null_sample(seed, outcome):
    return one_sample(seed, outcome, 1 + seed % 3, 0)


def analyze_null(study):
    columns = ["RMSE", "finds", "hazards note"]
    samples = dict.fromkeys(OUTCOMES, 60) | {"continuous": 300}
    return [
        "benchtm at strength 0, a constant effect, with a third of the samples from each scenario.",
        [
            {"outcome": o, "samples": count, **study.run(null_sample, count, o)[columns].mean()}
            for o, count in samples.items()
        ],
    ]


def published_sample(seed, design, n, outcome="continuous"):
    data, effect, used = published.draw(seed, design, n, outcome)
    report = analysed(data, outcome, seed)
    found = scored(report, data, effect, used)
    if outcome == "continuous":
        rule = report.recommend(published.MEAN_EFFECT)
        treated = rule.predict().to_numpy()
        gain = np.mean((effect - published.MEAN_EFFECT) * treated)
        found |= {"share": published.share_of_best_gain(treated, effect)}
        found |= {"supported": rule.supported, "limit holds": rule.gain_lower <= gain + 1e-12}
    return found


def analyze_published(study):
    peers = pd.read_csv(Path(__file__).with_name("peers_effects.csv"))
    peers = peers.groupby(["n", "design"]).mean()
    runs = {
        (n, d): study.run(published_sample, 10, d, n)
        for n in published.EFFECT_SD
        for d in published.DESIGNS
    }
    means = (
        pd.DataFrame({key: run.astype(float).mean() for key, run in runs.items()})
        .T.rename_axis(peers.index.names)
        .join(peers)
    )
    every = means.groupby(level="n").mean().assign(design="all").set_index("design", append=True)

    def rows(table, columns):
        return table[columns].round(3).astype(object).fillna("").reset_index().to_dict("records")

    return [
        "Seven published designs, 10 simulated samples each, beside stochtree 0.4.5's BCF and grf "
        "on the same samples. Both had their default priors and the known propensity.",
        rows(
            pd.concat([means, every]).sort_index(level="n", sort_remaining=False),
            ["RMSE", "BCF's RMSE", "grf's RMSE"],
        ),
        "The patients' 95% intervals:",
        rows(
            every.droplevel("design"),
            ["coverage", "width", "spread holds", "BCF's coverage", "BCF's width"],
        ),
        sure_and_right(runs.values()),
        "``recommend`` at a threshold of the mean effect: the share of the best possible gain that "
        "its ``predict`` reaches, beside EconML's ``DRPolicyTree`` of depth 2; how often it is "
        "supported; and how often ``gain_lower`` lies under its true gain.",
        rows(every.droplevel("design"), ["share", "EconML's share", "supported", "limit holds"]),
    ]


def analyze_links(study):
    rows = []
    for outcome in list(OUTCOMES)[1:]:
        for n, samples in ((500, 15), (2000, 2)):
            run = pd.concat(
                study.run(published_sample, samples, d, n, outcome) for d in published.DESIGNS
            )
            rows.append(
                {
                    "outcome": outcome,
                    "n": n,
                    "samples": len(run),
                    **run[["RMSE", "coverage", "width", "spread holds"]].mean(),
                }
            )
    return ["The same designs with other outcomes, on the log scale.", rows]


def band_sample(seed):
    generator = np.random.default_rng([seed, 23])
    data = pd.DataFrame(generator.standard_normal((500, 20))).add_prefix("x")
    data["trt"] = generator.permutation(500) % 2
    data["y"] = (
        data["x0"] + data["trt"] * (data["x1"].abs() < 0.6745) + generator.standard_normal(500)
    )
    first, second = (analysed(data, "continuous", seed + other) for other in (0, 10**7))
    return {
        "finds": first.verdict != "none",
        "RMS change with the seed": rmse(first.predict(), second.predict()),
        "largest change": np.abs(first.predict() - second.predict()).max(),
    }


def analyze_band(study):
    return [
        "A gain of 1 in the middle half of one of 20 covariates, which is not prognostic: 500 "
        "simulated patients with errors of standard deviation 1, in 50 samples. The changes are "
        "in the patients' effects.",
        [dict(study.run(band_sample, 50).mean())],
    ]


def _skewed(generator, n):
    return np.exp(generator.standard_normal(n)) - np.exp(0.5)


# The errors, from a generator, the prognostic x1 and the arm; and the step in the effect at x2 = 0.
ERRORS = {
    "spread grows with x1": (lambda g, x1, t: np.exp(x1 / 2) * g.standard_normal(len(t)), 0),
    "costs, with many zeros": (
        lambda g, x1, t: (g.logistic(x1) > 0) * np.exp(0.6 * x1 + g.standard_normal(len(t))),
        0,
    ),
    "skewed; only the treated's spread grows": (
        lambda g, x1, t: np.exp(x1 * t / 2) * _skewed(g, len(t)),
        0,
    ),
    "2% gross outliers, and a step of 0.7": (
        lambda g, x1, t: g.standard_normal(len(t)) * np.where(g.random(len(t)) < 0.02, 15, 1),
        0.7,
    ),
}


def errors_sample(seed, name):
    generator = np.random.default_rng([seed, 27])
    data = pd.DataFrame(generator.standard_normal((600, 6))).add_prefix("x")
    data["trt"] = generator.permutation(600) % 2
    errors, step = ERRORS[name]
    effect = 0.3 + step * (data["x2"] > 0)
    data["y"] = data["x1"] + data["trt"] * effect + errors(generator, data["x1"], data["trt"])
    found = scored(analysed(data, "continuous", seed), data, effect, ["x2"] * bool(step))
    return found | {"falsely sure": found["sure"] > found["right"]}


def analyze_errors(study):
    columns = ["finds", "falsely sure", "RMSE", "coverage", "width"]
    return [
        "Errors that are not normal, with 600 patients and six covariates, in 120 samples. "
        "The mean effect is constant, except in the last row. *falsely sure* is a bystander with a "
        "probability over 0.9.",
        [{"errors": n, **study.run(errors_sample, 120, n)[columns].mean()} for n in ERRORS],
    ]


def with_effect_prior(**changes):
    return Prior(effect=replace(Prior().effect, **changes))


PRIORS = {
    "the defaults": Prior(),
    "no terms: 0.35": with_effect_prior(no_terms=0.35),
    "tail: 2": with_effect_prior(tail=2.0),
    "scales doubled": with_effect_prior(scales=tuple(2 * s for s in Prior().effect.scales)),
    "products: 0.1": with_effect_prior(pair_share=0.1),
    "concentration: 1": with_effect_prior(concentration=1.0),
    "follows prognosis: 0.8": with_effect_prior(prognostic_share=0.8),
}


def prior_sample(seed, name):
    design = list(published.DESIGNS)[seed % len(published.DESIGNS)]
    data, effect, _ = published.draw(seed, design, 500, "continuous")
    with mock.patch.object(covariates, "Prior", lambda: PRIORS[name]):
        return {"RMSE": rmse(analysed(data, "continuous", seed).predict(), effect)}


def analyze_sensitivity(study):
    return [
        "The patients' effects in the same 14 samples of 500, two from each published design, with "
        "one constant of the effect's prior changed.",
        [{"prior": name, **study.run(prior_sample, 14, name).mean()} for name in PRIORS],
    ]


REAL = {
    "opt": (
        "pd_final ~ 1 | coin | . - bop_final - cal_final - gestation - birthweight",
        "treat == 0",
    ),
    "nsw": ("re78 ~ 1 | coin | .", "trt == 0"),
    "btheb": ("bdi ~ month | coin | .", "treat == 0", ("groups", "id")),
    "gbsg": ("Surv(rfstime, status) ~ 1 | coin | .", "hormon == 0"),
    "colon": ("Surv(time, status) ~ 1 | coin | . - recurrence - recurrence_time", "rx == 'Obs'"),
    "rhdnase": ("episodes ~ 1 | coin | . - days", "trt == 0"),
    "indo_rct": ("outcome ~ 1 | coin | .", "rx == 'placebo'"),
}


def coin_flip(seed, name):
    formula, controls, *options = REAL[name]
    data = with_coin(name, controls, seed, dict(options).get("groups"))
    return {"finds": sgr.analyze(formula, data, rng=seed, **dict(options)).verdict != "none"}


def analyze_coin(study):
    return [
        'How often the verdict is not ``"none"`` when the controls of a real trial get an arm by '
        "coin flip, 60 times. The candidates are all the baseline columns.",
        [{"trial": name, **study.run(coin_flip, 60, name).mean()} for name in REAL],
    ]


if __name__ == "__main__":
    Study(
        [
            analyze_benchtm,
            analyze_null,
            analyze_published,
            analyze_links,
            analyze_band,
            analyze_errors,
            analyze_sensitivity,
            analyze_coin,
        ]
    )
