"""BCF, grf and EconML's policy tree on the published designs; it writes a CSV file.

It needs stochtree and econml, and R with grf. The file is peers_effects.csv, beside this one.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from support import published

SAMPLES = 10
GRF = """
d <- read.csv(commandArgs(TRUE)[1]); x <- as.matrix(d[startsWith(names(d), "x")])
forest <- grf::causal_forest(x, d$y, d$trt, W.hat = 0.5, num.threads = 1, seed = 1)
cat(predict(forest)$predictions)
"""


def bcf(x, data, tau):
    from stochtree import BCFModel

    start = time.process_time()
    model = BCFModel()
    model.sample(
        x, data["trt"].to_numpy(float), data["y"].to_numpy(), np.full(len(x), 0.5),
        general_params={"random_seed": 1, "num_threads": 1, "propensity_covariate": "none"},
    )  # fmt: skip
    seconds = time.process_time() - start
    draws = np.squeeze(model.tau_hat_train)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
    return {
        "BCF's RMSE": np.sqrt(np.mean((draws.mean(axis=1) - tau) ** 2)),
        "BCF's coverage": np.mean((lower <= tau) & (tau <= upper)),
        "BCF's width": np.mean(upper - lower),
        "BCF's seconds": seconds,
    }


def grf(data, tau):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "trial.csv"), index=False)
        done = subprocess.run(["Rscript", "-e", GRF, path], capture_output=True, check=True)
    return {"grf's RMSE": np.sqrt(np.mean((np.array(done.stdout.split(), float) - tau) ** 2))}


def policy_tree(x, data, tau):
    from econml.policy import DRPolicyTree
    from sklearn.dummy import DummyClassifier

    net = data["y"] - published.MEAN_EFFECT * data["trt"]
    tree = DRPolicyTree(max_depth=2, model_propensity=DummyClassifier(), random_state=1)
    treated = tree.fit(net, data["trt"], X=x).predict(x) == 1
    return {"EconML's share": published.share_of_best_gain(treated, tau)}


def main(path):
    rows = []
    for seed in range(SAMPLES):
        for n in published.EFFECT_SD:
            for design in published.DESIGNS:
                data, tau, _ = published.draw(seed, design, n)
                x = data.filter(regex="^x").to_numpy()
                row = {"seed": seed, "n": n, "design": design}
                row |= bcf(x, data, tau) | policy_tree(x, data, tau)
                rows.append(row | (grf(data, tau) if n == 2000 else {}))
                pd.DataFrame(rows).round(4).to_csv(path, index=False)


if __name__ == "__main__":
    main(Path(__file__).with_suffix(".csv"))
