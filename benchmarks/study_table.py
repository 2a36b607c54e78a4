"""subgroup_table on the designs of Wolbers et al. (2025, 2026).

SUBGROUPREG_DATA names the folder with benchtm's files and bonsaiforest_truth.csv.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from support import benchtm
from support.common import Study

import subgroupreg as sgr

CUTS = {"X11": [0.4615], "X14": [0.2479, 0.3334], "X17": [0.5889]}
QUANTILES = [
    [0.5], [0.4], [0.2], [0.3, 0.6], [0.15, 0.3, 0.6], [0.4], [0.4], [0.2, 0.5], [0.2], [0.2, 0.5],
]  # fmt: skip
INTERACTIONS = [
    [-0.841, 1.384], [-1.255, 0.070], [1.711, -0.603], [-0.472, -0.635, -0.286],
    [0.138, 1.228, -0.802, -1.080], [-0.158, -1.072], [-0.139, -0.597], [-2.184, 0.241, -0.259],
    [0.901, 0.942], [1.468, 0.707, 0.819],
]  # fmt: skip
# Their global horseshoe's mean RMSE.
THEIRS = {
    ("continuous", 0): 0.09, ("continuous", 1): 0.11, ("continuous", 2): 0.12,
    ("survival", 1): 0.13, ("survival", 2): 0.15, ("survival", 4): 0.16, ("survival", 5): 0.20,
}  # fmt: skip


def continuous(seed, strength, n=500):
    data, effect, _ = benchtm.draw(
        os.environ["SUBGROUPREG_DATA"], seed, "continuous", 1, strength, n
    )
    levels = {
        name: pd.cut(data[name], [-np.inf, *cuts, np.inf]).cat.codes for name, cuts in CUTS.items()
    }
    return data[["X1", "X2", "X4", "X8", "trt", "y"]].assign(
        **{n: "q" + v.astype(str) for n, v in levels.items()}
    ), effect


def survival(seed, scenario, n=1000):
    generator = np.random.default_rng([seed, 22])
    correlation = np.eye(10)
    correlation[5:8, 5:8] = 0.25
    correlation[8:, 8:] = 0.5
    np.fill_diagonal(correlation, 1)
    latent = special.ndtr(
        generator.multivariate_normal(np.zeros(10), correlation, n, method="cholesky")
    )
    levels = [np.searchsorted(cuts, own) for cuts, own in zip(QUANTILES, latent.T, strict=True)]
    total = sum(np.take(values, own) for values, own in zip(INTERACTIONS, levels, strict=True))
    theta = {1: np.log(0.66), 2: np.log(0.528) * (levels[3] > 0), 4: 0.15 * total, 5: 0.3 * total}[
        scenario
    ]
    trt = generator.permutation(n) % 2
    hazard = np.log(0.7) * (levels[3] == 2) + np.log(1.5) * (levels[5] == 1) + trt * theta
    time = np.exp(2 - 0.85 * hazard) * generator.exponential(size=n) ** 0.85
    entry = generator.uniform(0, 3, n)
    dropout = generator.exponential(50, n)
    end = np.sort((entry + time)[time < dropout])[246]
    followed = np.minimum(dropout, end - entry + 1e-9)
    data = pd.DataFrame({f"x{j}": np.array(list("abcd"))[own] for j, own in enumerate(levels, 1)})
    return data.assign(trt=trt, y=np.minimum(time, followed), event=time <= followed)[followed > 0]


@cache
def truth(outcome, scenario):
    if outcome == "survival":
        table = pd.read_csv(Path(os.environ["SUBGROUPREG_DATA"], "bonsaiforest_truth.csv"))
        return np.log(table.set_index(["scenario", "covariate", "level"])["hazard_ratio"][scenario])
    data, effect = continuous(0, scenario, 4000)
    names = data.columns.drop(["trt", "y"])
    return pd.concat({name: pd.Series(effect).groupby(data[name]).mean() for name in names})


def one_sample(seed, outcome, scenario):
    if outcome == "survival":
        table = sgr.subgroup_table(
            "Surv(y, event) ~ 1 | trt | " + " + ".join(f"x{j}" for j in range(1, 11)),
            survival(seed, scenario),
            rng=seed,
        )
    else:
        table = sgr.subgroup_table(
            "y ~ 1 | trt | X1 + X2 + X4 + X8 + X11 + X14 + X17",
            continuous(seed, scenario)[0],
            rng=seed,
        )
    rows = table.table
    true = truth(outcome, scenario)
    rows = rows.loc[true.index]
    true = true.to_numpy()
    return {
        "error": (rows["shrunken"] - true).to_numpy(),
        "covers": ((rows["shrunken_lower"] <= true) & (true <= rows["shrunken_upper"])).to_numpy(),
        "width": (rows["shrunken_upper"] - rows["shrunken_lower"]).mean(),
        "rejects": table.pvalue <= 0.05,
    }


def table_shrinkage(study):
    rows = []
    without_benefit = None
    for (outcome, scenario), theirs in THEIRS.items():
        run = study.run(one_sample, 150 if outcome == "survival" else 80, outcome, scenario)
        errors = np.vstack(run["error"])
        covers = np.vstack(run["covers"])
        rmse = np.sqrt((errors**2).mean(axis=0)).mean()
        rows.append(
            {
                "outcome": outcome,
                "scenario": scenario,
                "samples": len(run),
                "their RMSE": theirs,
                "RMSE": rmse,
            }
            | {
                "coverage": covers.mean(),
                "width": run["width"].mean(),
                "test rejects": run["rejects"].mean(),
            }
        )
        if (outcome, scenario) == ("survival", 2):
            without_benefit = covers[:, truth(outcome, scenario).index.get_loc(("x4", "a"))].mean()
    return [
        "The shrunken effects of 15 (continuous) and 25 (survival) simulated subgroups, beside the "
        "published figures of bonsaiforest2's global horseshoe. RMSE is the mean over the "
        "subgroups of each one's. The effect is constant in continuous 0 and survival 1.",
        rows,
        f"The subgroup without benefit in survival 2 is covered in {without_benefit:.2f}; "
        "theirs is 0.73.",
    ]


if __name__ == "__main__":
    Study([table_shrinkage])
