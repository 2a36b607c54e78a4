"""The simulation study of Zhou, Sun, Fu and Song (2022)."""

import numpy as np
from support.common import Study, rand_index

import subgroupreg as sgr
from subgroupreg.datasets import simulate_sgem

FORMULA = "y ~ 0 + z0 | x + x:z1 | z2"
SLOPES = {"g1.x:z1": -1, "g2.x:z1": 1, "g3.x:z1": 3}
MEMBERSHIP = {"g1.member.z2": 1, "g2.member.z2": -1}
TRUTH = {"z0": 0.4, "g1.x": -1, "g2.x": 1, "g3.x": 3, **SLOPES, **MEMBERSHIP}

# HOSA in Tables 1 and 3: RMSE of the three slopes, of the two membership slopes, and Rand index.
PUBLISHED = {
    ("continuous", 0.01, 0.1): ((0.019, 0.019, 0.012), (0.269, 0.273), 0.923),
    ("continuous", 0.01, 1): ((0.186, 0.231, 0.115), (0.439, 0.671), 0.702),
    ("continuous", 1, 0.1): ((0.399, 0.318, 0.158), (0.379, 0.738), "n/a"),
    ("continuous", 1, 1): ((0.427, 0.570, 0.267), (0.614, 21.315), "n/a"),
    ("binary", 0.01, 0.1): ((0.021, 0.024, 0.016), (0.359, 0.379), 0.971),
    ("binary", 0.01, 1): ((0.306, 0.363, 0.184), (0.566, 1.055), 0.767),
    ("binary", 1, 0.1): ((0.670, 0.457, 0.239), (0.515, 21.029), "n/a"),
    ("binary", 1, 1): ((0.516, 0.614, 0.302), (0.843, 32.349), "n/a"),
}


def rmse(runs, truth):
    return np.sqrt(((runs[list(truth)] - truth) ** 2).mean())


def estimate(seed, formula, exposure, effect_sd, error_sd, membership="logit"):
    data = simulate_sgem(
        exposure=exposure, effect_sd=effect_sd, error_sd=error_sd, membership=membership, rng=seed
    )
    res = sgr.fit(formula, data, k=3)
    treated = data["x"] != 0
    return {**res.params, "rand": rand_index(res.labels[treated], data["subgroup"][treated])}


def sgem_accuracy(study):
    rows = []
    for setting, (slopes, membership, rand) in PUBLISHED.items():
        runs = study.run(estimate, 200, FORMULA, *setting)
        ours = rmse(runs, SLOPES).mean()
        rows.append(
            {
                "exposure": setting[0],
                "effect sd": str(setting[1]),
                "error sd": str(setting[2]),
                "slope RMSE": ours,
                "HOSA": np.mean(slopes),
                "ratio": ours / np.mean(slopes),
                "membership RMSE": rmse(runs, MEMBERSHIP).max(),
                "HOSA's": max(membership),
                "Rand": runs["rand"].mean(),
                "published": rand,
            }
        )
    ours, theirs = (np.mean([row[name] for row in rows]) for name in ("slope RMSE", "HOSA"))
    return [
        "Tables 1 and 3 of Zhou et al. (2022): n=200, 200 simulated samples a setting, k=3 and "
        "otherwise default options. Slope RMSE is the mean over the three slopes, membership RMSE "
        "the worse of the two membership slopes, and the Rand index is over treated subjects.",
        rows,
        f"Over all settings the slope RMSE is {ours:.3f}, against {theirs:.3f} for HOSA.",
    ]


def cover(seed):
    res = sgr.fit(FORMULA, simulate_sgem(1000, rng=seed), k=3)
    kinds = {"default": res.conf_int(), "Wald": res.conf_int(interval="normal")}
    if seed < 500:
        boot = res.bootstrap(200, rng=seed)
        kinds |= {
            f"bootstrap, {kind}": boot.conf_int(interval=kind) for kind in ("normal", "percentile")
        }
    return {
        (kind, name): limits.loc[name, 0] <= value <= limits.loc[name, 1]
        for kind, limits in kinds.items()
        for name, value in TRUTH.items()
    }


def sgem_coverage(study):
    shares = study.run(cover, 2000).astype(float).mean().to_dict()
    kinds = dict.fromkeys(kind for kind, _ in shares)
    return [
        "Coverage of 95% intervals: n=1000, binary treatment, both standard deviations 0.5. The "
        "first two had 2000 simulated samples (Monte Carlo error 0.005), and the bootstrap the "
        "first 500 of them (0.01), with 200 replicates each.",
        [{"parameter": name, **{kind: shares[kind, name] for kind in kinds}} for name in TRUTH],
    ]


def sgem_membership(study):
    models = {
        "correct": (FORMULA, "logit"),
        "misspecified": (FORMULA, "squared"),
        "absent": ("y ~ 0 + z0 | x + x:z1", "logit"),
    }
    rows = []
    for variance in (0.1, 4):
        for name, (formula, membership) in models.items():
            runs = study.run(estimate, 200, formula, "binary", variance**0.5, 1, membership)
            errors = (runs[list(SLOPES)] - SLOPES).abs()
            rows.append(
                {
                    "effect variance": str(variance),
                    "membership model": name,
                    "slope RMSE": rmse(runs, SLOPES).mean(),
                    "median error": errors.median().mean(),
                    "Rand": runs["rand"].mean(),
                }
            )
    return [
        "Their second experiment: n=200, binary treatment, error sd 1, 200 simulated samples. "
        "Squaring the probabilities also makes subgroups 1 and 2 rarer.",
        rows,
    ]


def chosen(seed, exposure, effect_sd, error_sd, constant=False):
    data = simulate_sgem(
        exposure=exposure,
        effect_sd=effect_sd,
        error_sd=error_sd,
        constant_effect=constant,
        rng=seed,
    )
    return {name: sgr.fit(FORMULA, data, criterion=name, check=False).k for name in ("bic", "icl")}


def sgem_choice(study):
    rows = []
    for setting in [*PUBLISHED, ("continuous", 0, 1, True), ("binary", 0, 1, True)]:
        runs = study.run(chosen, 100, *setting)
        true = 3 if len(setting) == 3 else 1
        names = ("exposure", "effect sd", "error sd")
        rows.append(
            {
                **dict(zip(names, map(str, setting), strict=False)),
                "true k": true,
                "BIC right": f"{(runs['bic'] == true).mean():.0%}",
                "ICL right": f"{(runs['icl'] == true).mean():.0%}",
                "BIC too many": f"{(runs['bic'] > true).mean():.0%}",
            }
        )
    return ["Choice among k=1 to 4: n=200, 100 simulated samples a setting.", rows]


if __name__ == "__main__":
    Study([sgem_accuracy, sgem_coverage, sgem_membership, sgem_choice])
