"""The simulation studies of Huang (2016) and of Cheng and Feng (2021)."""

from support.common import Study, rand_index

import subgroupreg as sgr
from subgroupreg.datasets import simulate_fusion, simulate_intercepts

AS_PUBLISHED = {"estimates": "classified", "criterion": "mbic", "refine": False}
CENTERS = {2: (-1, 1), 3: (-2, 0, 2)}

# The best mean Rand index of any method in Tables 1 to 3, for (n, k) = SIZES.
SIZES = [(200, 2), (200, 3), (400, 2), (400, 3)]
BEST_RAND = {
    "normal": (0.940, 0.912, 0.948, 0.946),
    "t5": (0.891, 0.868, 0.899, 0.901),
    "contaminated": (0.899, 0.867, 0.908, 0.899),
}


def slopes(seed, effects, treatments):
    data = simulate_fusion(effects=effects, treatments=treatments, rng=seed)
    formula = "y ~ z1 + z2 + z3 + z4 | " + " + ".join(data.filter(like="x"))
    res = sgr.fit(formula, data, "fusion")
    ends = res.subgroup_params["x1"].iloc[[0, -1]].tolist()
    published = sgr.fit(formula, data, "fusion", **AS_PUBLISHED)
    return {"k": res.k, "low": ends[0], "high": ends[1], "published k": published.k}


def fusion_slopes(study):
    examples = [
        ("1", (-2, 2), 1, "79%"),
        ("2, effects 1", (-1, 1), 3, "44%"),
        ("2, effects 2", (-2, 2), 3, "83%"),
        ("3, one group", (2,), 1, "mean k 1.49"),
    ]
    rows = []
    for name, effects, treatments, reported in examples:
        runs = study.run(slopes, 100, effects, treatments)
        rows.append(
            {
                "example": name,
                "true k": f"{(runs['k'] == len(effects)).mean():.0%}",
                "mean lowest": runs["low"].mean(),
                "mean highest": runs["high"].mean(),
                "true k, mbic": f"{(runs['published k'] == len(effects)).mean():.0%}",
                "reported": reported,
            }
        )
    return [
        "The examples of Huang (2016): n=200, 100 simulated samples each, default options. The "
        'means are of the lowest and highest subgroup\'s effect of x1. "mbic" is our run of the '
        'published estimator, ``criterion="mbic", refine=False``, and "reported" '
        "the talk's figure.",
        rows,
    ]


def intercepts(seed, n, k, errors, covariates, select):
    data = simulate_intercepts(
        n, centers=CENTERS[k], covariates=covariates, errors=errors, rng=seed
    )
    formula = f"y ~ {' + '.join(data.filter(like='x'))} | 1"
    found = {}
    for name, options in (("", {}), ("mbic ", {**AS_PUBLISHED, "early_stop": True})):
        res = sgr.fit(formula, data, "fusion", loss="huber", select=select, **options)
        found |= {
            f"{name}k": res.k == k,
            f"{name}rand": rand_index(res.labels, data["subgroup"]),
            f"{name}active": (res.shared_params != 0).sum(),
        }
    return found


def scores(runs, reported):
    return {
        "true k": f"{runs['k'].mean():.0%}",
        "Rand": runs["rand"].mean(),
        "true k, mbic": f"{runs['mbic k'].mean():.0%}",
        "Rand, mbic": runs["mbic rand"].mean(),
        "best reported": reported,
    }


def fusion_intercepts(study):
    rows = []
    for errors, best in BEST_RAND.items():
        for (n, k), reported in zip(SIZES, best, strict=True):
            runs = study.run(intercepts, 100, n, k, errors, 5, None)
            rows.append({"errors": errors, "n": n, "k": k, **scores(runs, reported)})
    return [
        'Tables 1 to 3 of Cheng and Feng (2021): 100 simulated samples a setting, ``loss="huber"`` '
        'and otherwise default options. "mbic" is our run of their estimator, ``criterion="mbic", '
        "refine=False, early_stop=True``. The last column is the best Rand index "
        "of any method there.",
        rows,
    ]


def fusion_selection(study):
    runs = study.run(intercepts, 100, 400, 3, "contaminated", 100, "scad")
    active = {
        "median active": f"{runs['active'].median():g}",
        "exactly 5": f"{(runs['active'] == 5).mean():.0%}",
    }
    return [
        "Their Table 7 at n=400 with three groups, contaminated errors and 100 covariates, of "
        'which five matter: 100 simulated samples, ``loss="huber", select="scad"``.',
        [scores(runs, 0.774) | active],
    ]


if __name__ == "__main__":
    Study([fusion_slopes, fusion_intercepts, fusion_selection])
