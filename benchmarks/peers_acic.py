"""BCF and EconML's causal forest, with their defaults, on ACIC 2016 (Dorie et al. 2019).

It needs stochtree and econml, and takes the folder that has acic2016_x.csv.gz and
acic2016_y.csv.gz. It writes peers_acic.csv, beside this file. Each method is fitted once to each
instance, on one thread, and is scored on the rows that are held out.
"""

import sys
import time
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

SEED = 1


def bcf(x, treated, y, new_x):
    """It fits its own propensity, which is part of its time."""
    from stochtree import BCFModel

    model = BCFModel()
    model.sample(
        x, treated.astype(float), y, X_test=new_x, Z_test=np.ones(len(new_x)),
        general_params={"random_seed": SEED, "num_threads": 1},
    )  # fmt: skip
    draws = np.squeeze(model.tau_hat_test)
    return draws.mean(axis=1), *np.quantile(draws, [0.025, 0.975], axis=1)


def causal_forest(x, treated, y, new_x):
    from econml.dml import CausalForestDML

    forest = CausalForestDML(discrete_treatment=True, n_jobs=1, random_state=SEED)
    forest.fit(y, treated, X=x)
    return forest.effect(new_x), *forest.effect_interval(new_x, alpha=0.05)


PEERS = {"BCF": ("stochtree", bcf), "causal forest": ("econml.dml", causal_forest)}


def score(method, x, instance):
    test = instance["test"].to_numpy(bool)
    treated, y, tau = (instance[name].to_numpy() for name in ("t", "y", "tau"))
    start = time.process_time()
    effect, lower, upper = method(x[~test], treated[~test], y[~test], x[test])
    return {
        "seconds": time.process_time() - start,
        "rmse": np.sqrt(np.mean((effect - tau[test]) ** 2)),
        "coverage": np.mean((lower <= tau[test]) & (tau[test] <= upper)),
        "width": np.mean(upper - lower),
    }


def main(folder, path):
    x = pd.get_dummies(pd.read_csv(folder / "acic2016_x.csv.gz"), drop_first=True).to_numpy(float)
    instances = pd.read_csv(folder / "acic2016_y.csv.gz")
    rows = []
    for name, (module, method) in PEERS.items():
        # Importing is no part of the method's time.
        package = import_module(module).__name__.partition(".")[0]
        for number, instance in instances.groupby("rep"):
            row = {"method": name, "package": f"{package} {version(package)}", "instance": number}
            rows.append(row | score(method, x, instance))
            pd.DataFrame(rows).round(4).to_csv(path, index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(__file__).with_suffix(".csv"))
