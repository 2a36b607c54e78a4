"""Tables 4 and 5 of Zhou et al. (2022), on simulated data: their trial is not public."""

from functools import partial

import pandas as pd

import subgroupreg as sgr

SHARED = "y ~ age + weight + education + marriage + parity + bDCA"


def analyse():
    data = sgr.datasets.load_calcium()
    average = sgr.fit(f"{SHARED} | CA + CA:bDCA", data, k=1, variance="equal")
    print("As Table 4 (simulated data): average effects, without subgroups")
    print(average.summary_frame()[["estimate", "pvalue"]].drop("sigma2").round(3))

    models = {
        "effect constant": sgr.fit(f"{SHARED} | CA | age + bPB", data),
        "effect by bDCA": sgr.fit(f"{SHARED} | CA + CA:bDCA | age + bPB", data),
    }
    frames = {name: res.bootstrap(1000).summary_frame() for name, res in models.items()}
    table = pd.concat({n: f[["estimate", "std_err", "pvalue"]] for n, f in frames.items()}, axis=1)
    print("\nAs Table 5 (simulated data): subgroups, with errors from 1000 bootstrap samples")
    print(table.loc[frames["effect by bDCA"].index].round(3).to_string(na_rep="-"))
    res = models["effect constant"]
    return partial(res.plot_subgroups, "age", "bPB"), partial(res.plot_membership, "bPB")


if __name__ == "__main__":
    analyse()
