"""analyze on benchtm, on other shapes, beside a causal forest, and on coin-flip arms.

SUBGROUPREG_DATA names the folder with benchtm_covariates.csv and benchtm_scenarios.csv.
The part analyze_forest needs econml.
"""

import os

import benchtm
import numpy as np
import pandas as pd
from common import Study, with_coin

import subgroupreg as sgr

OUTCOMES = {"continuous": "gaussian", "binary": "binomial", "count": "negbin", "survival": "auto"}
# Lower seeds had a part in the design of the groups' intervals.
BENCHTM_SEEDS = 3 * 10**6


def rmse(found, truth):
    return float(np.sqrt(np.mean((found - truth) ** 2)))


def one_sample(seed, outcome, scenario, strength):
    data, effect, used = benchtm.draw(
        os.environ["SUBGROUPREG_DATA"], seed, outcome, scenario, strength
    )
    left = "Surv(y, event)" if outcome == "survival" else "y"
    report = sgr.analyze(f"{left} ~ 1 | trt | .", data, family=OUTCOMES[outcome], rng=seed)
    groups, truth = report.groups, pd.Series(effect).groupby(report.labels).mean()
    covered = ((groups["lower"] <= truth) & (truth <= groups["upper"])).all()
    return {
        "RMSE": rmse(report.predict(), effect),
        "finds": report.verdict != "none",
        "top": report.modifiers.index[0] in used if strength else np.nan,
        "covers": covered if len(groups) > 1 else np.nan,
    }


def analyze_benchtm(study):
    rows = []
    for outcome in OUTCOMES:
        runs = {
            s: study.run(one_sample, 200, outcome, s, 2, first=BENCHTM_SEEDS)
            for s in benchtm.SCENARIOS
        }
        for scenario, run in (runs | {"all": pd.concat(runs.values())}).items():
            rows.append(
                {"outcome": outcome, "scenario": scenario, "samples": len(run), **run.mean()}
            )
    return [
        "benchtm at strength 2: 500 simulated patients and 30 covariates. RMSE is of the patients' "
        "predicted effects, *finds* is the power at 5%, *top* is how often the first-ranked "
        "covariate is a true modifier, and *covers* is the share of reported splits in which "
        "both groups' 95% intervals cover their true mean effects.",
        rows,
    ]


def null_sample(seed, outcome):
    return one_sample(seed, outcome, 1 + seed % 3, 0)


def analyze_null(study):
    found = {outcome: study.run(null_sample, 201, outcome).mean() for outcome in OUTCOMES}
    return [
        "benchtm at strength 0, a constant effect: 201 samples each, a third from each scenario.",
        [
            {"outcome": o, "RMSE": f["RMSE"], 'verdict "none"': 1 - f["finds"]}
            for o, f in found.items()
        ],
    ]


def forest_sample(seed, scenario, strength):
    from econml.dml import CausalForestDML
    from sklearn.dummy import DummyClassifier
    from sklearn.ensemble import RandomForestRegressor

    data, effect, _ = benchtm.draw(
        os.environ["SUBGROUPREG_DATA"], seed, "continuous", scenario, strength
    )
    x = pd.get_dummies(data.drop(columns=["y", "trt"]), dtype=float).to_numpy()
    prognosis = RandomForestRegressor(50, min_samples_leaf=5, max_features=0.5, random_state=seed)
    forest = CausalForestDML(
        model_y=prognosis, model_t=DummyClassifier(), discrete_treatment=True, n_estimators=400,
        cv=3, n_jobs=1, random_state=seed,
    ).fit(data["y"], data["trt"], X=x)  # fmt: skip
    ours = one_sample(seed, "continuous", scenario, strength)
    return {
        "forest's RMSE": rmse(forest.effect(x), effect),
        "RMSE": ours["RMSE"],
        "finds": ours["finds"],
    }


def analyze_forest(study):
    settings = [(f"benchtm {s}", s, 2) for s in benchtm.SCENARIOS] + [("constant", 1, 0)]
    settings += [(shape, shape, 2) for shape in benchtm.SHAPES]
    return [
        "Beside EconML's ``CausalForestDML`` (400 trees, a random forest for the prognosis, known "
        "propensity), on the same 24 samples each. In the further shapes the effect has "
        "a standard deviation of 0.4, and depends on covariates that are not prognostic.",
        [{"effect": name, **study.run(forest_sample, 24, *s).mean()} for name, *s in settings],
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
        "coin flip, 100 times. The candidates are all the baseline columns.",
        [{"trial": name, **study.run(coin_flip, 100, name).mean()} for name in REAL],
    ]


if __name__ == "__main__":
    Study([analyze_benchtm, analyze_null, analyze_forest, analyze_coin])
