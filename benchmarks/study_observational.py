"""Studies without randomisation: ACIC 2016, LaLonde's comparison groups, and one model wrong.

SUBGROUPREG_DATA names the folder with acic2016_x.csv.gz, acic2016_y.csv.gz and lalonde.csv.gz.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from support.common import Study, hardware

import subgroupreg as sgr

SAMPLES = 200
PATIENTS = 1000
EXPERIMENT = 1794


def outside(name):
    return pd.read_csv(Path(os.environ["SUBGROUPREG_DATA"], name))


def acic_instance(x, instance):
    test = instance["test"].to_numpy(bool)
    data = x.assign(t=instance["t"].to_numpy(), y=instance["y"].to_numpy())
    start = time.process_time()
    report = sgr.analyze("y ~ 1 | t | .", data[~test], randomized=False, n_jobs=1)
    effect, lower, upper = report.predict(data[test], interval=True).to_numpy().T
    tau = instance["tau"].to_numpy()[test]
    return {
        "seconds": time.process_time() - start,
        "rmse": np.sqrt(np.mean((effect - tau) ** 2)),
        "coverage": np.mean((lower <= tau) & (tau <= upper)),
        "width": np.mean(upper - lower),
    }


def observational_acic(study):
    warnings.simplefilter("ignore", sgr.SubgroupWarning)
    x = outside("acic2016_x.csv.gz")
    ours = [acic_instance(x, own) for _, own in outside("acic2016_y.csv.gz").groupby("rep")]
    peers = pd.read_csv(Path(__file__).with_name("peers_acic.csv"))
    methods = {"``analyze``": pd.DataFrame(ours)}
    for (name, package), own in peers.groupby(["method", "package"]):
        methods[f"{name} ({package})"] = own
    rows = [
        {
            "method": name,
            "RMSE of each": ", ".join(f"{value:.2f}" for value in own["rmse"]),
            "mean": f"{own['rmse'].mean():.2f}",
            "coverage": own["coverage"].mean(),
            "width": f"{own['width'].mean():.2f}",
            "seconds": f"{own['seconds'].mean():.1f}",
        }
        for name, own in methods.items()
    ]
    return [
        "Five instances of ACIC 2016 (Dorie et al. 2019): 58 real covariates, with simulated arms "
        "and outcomes. Each method is fitted with its defaults to nine tenths of the 4802 rows, "
        "and scored on the effects of the rest, with 95% intervals. Times are of one thread "
        f"({hardware()}). ``benchmarks/peers_acic.py`` runs the other two.",
        rows,
    ]


def interval(row):
    return "{:.0f} ({:.0f} to {:.0f})".format(*row[["effect", "lower", "upper"]])


def observational_lalonde(study):
    warnings.simplefilter("ignore", sgr.SubgroupWarning)
    men = outside("lalonde.csv.gz")
    rows = []
    for source in ("psid", "cps"):
        data = men[(men["source"] == source) | (men["treat"] == 1)].drop(columns="source")
        report = sgr.analyze("re78 ~ 1 | treat | .", data, randomized=False, target="treated")
        rows.append(
            {
                "controls": source.upper(),
                "their number": len(data) - data["treat"].sum(),
                "effective": f"{report.effective_n.iloc[0]:.0f}",
                "unadjusted": interval(report.unadjusted),
                "overall": interval(report.overall),
            }
        )
    return [
        "The 185 men who were trained in the NSW experiment, against survey samples in place of "
        'its controls (Dehejia and Wahba 1999), with ``target="treated"``. The experiment itself '
        f"gives {EXPERIMENT} dollars.",
        rows,
    ]


def crooked(x):
    """Three-way products, which no term of either model can follow. Its variance is 1."""
    return (x[0] * x[1] * x[2] + x[0] * x[3] * x[4]) / np.sqrt(2)


def straight(x):
    return x[:3].sum(axis=0) / np.sqrt(3)


def folded(x):
    """It rises with ``straight``, but only where a product of three covariates is positive."""
    return 2 * straight(x) * (x[3] * x[4] * x[5] > 0)


# The log odds of treatment, and the prognosis.
MODELS = {
    "both": (straight, straight),
    "the propensity's": (straight, lambda x: np.exp(0.8 * straight(x)) + folded(x) / 2),
    "the outcome's": (lambda x: folded(x) + crooked(x) / 2, straight),
    "neither": (lambda x: straight(x) + crooked(x), lambda x: straight(x) + crooked(x)),
}


def one_cohort(seed, right):
    generator = np.random.default_rng([seed, 41])
    x = generator.standard_normal((6, PATIENTS))
    log_odds, prognosis = MODELS[right]
    t = 1 * (generator.random(PATIENTS) < expit(0.8 * log_odds(x)))
    effect = 0.5 + 0.3 * x[0]
    y = prognosis(x) + t * effect + generator.standard_normal(PATIENTS)
    data = pd.DataFrame(x.T).add_prefix("x").assign(t=t, y=y)
    report = sgr.analyze("y ~ 1 | t | .", data, randomized=False, rng=seed)
    table = sgr.subgroup_table("y ~ 1 | t | .", data, randomized=False, shrinkage=False)
    found = {"unadjusted": report.unadjusted["effect"] - 0.5}
    for call, row in ("analyze", report.overall), ("table", table.overall):
        found[call, "bias"] = row["effect"] - 0.5
        found[call, "covers"] = row["lower"] <= 0.5 <= row["upper"]
        found[call, "width"] = row["upper"] - row["lower"]
    return found


def observational_robust(study):
    rows = []
    for right in MODELS:
        run = study.run(one_cohort, SAMPLES, right).astype(float)
        for call in ("analyze", "table"):
            rows.append(
                {
                    "which model is right": right,
                    "call": call,
                    "unadjusted bias": run["unadjusted"].mean(),
                    "bias": run[call, "bias"].mean(),
                    "its error": run[call, "bias"].sem(),
                    "covers": run[call, "covers"].mean(),
                    "width": run[call, "width"].mean(),
                }
            )
    return [
        f"``overall`` in {SAMPLES} simulated cohorts of {PATIENTS}, where its truth is 0.5. A "
        "model is wrong where its truth has products of three or more covariates.",
        rows,
    ]


if __name__ == "__main__":
    Study([observational_acic, observational_lalonde, observational_robust])
