"""Size and power of the tests of homogeneity, and the honesty of validation."""

import numpy as np
from support.common import Study

import subgroupreg as sgr
from subgroupreg.datasets import simulate_logistic_normal, simulate_sgem
from subgroupreg.engines.mixture.data import padded, standardise
from subgroupreg.engines.mixture.homogeneity import EMTest

GAMMAS = [(1, -2), (1, 2)]
SGEM = "y ~ z0 + z1 | x + x:z1 | z2"

# Table 2 of Shen, Wang and He at n=100: the power of pEM and EM for each (a, b).
DIFFERENCES = [(0.5, 1), (0.5, 0), (1, 1), (1, 0)]
PUBLISHED = {
    (0.5, 0.5): [(92.0, 96.8), (57.8, 54.8), (96.8, 99.4), (95.8, 97.6)],
    (0.4, 0.6): [(92.8, 94.8), (74.6, 49.6), (97.8, 98.8), (97.2, 96.0)],
    (0.5, 1.0): [(77.6, 60.6), (65.8, 34.2), (87.6, 75.4), (89.8, 58.6)],
    (0.5, 1.5): [(81.2, 42.0), (81.8, 51.2), (86.6, 51.8), (90.0, 58.6)],
}


def em_pvalue(seed, n, difference, sigmas, variance, iterations):
    data = simulate_logistic_normal(n, difference=difference, sigmas=sigmas, rng=seed)
    # The test makes its own search, so the fit's starts do not matter.
    res = sgr.fit("y ~ 0 | 1 + trt + x | x", data, "logistic-normal", variance=variance, n_starts=0)
    return {"p": res.test_homogeneity(99, gammas=GAMMAS, iterations=iterations, rng=seed).pvalue}


def em_size(study):
    rows = []
    for n in (60, 100):
        for iterations in (0, 3, 9):
            p = study.run(em_pvalue, 1000, n, (0, 0, 0), (0.5, 0.5), "unequal", iterations)["p"]
            rates = {f"at {level:.0%}": (p <= level).mean() for level in (0.01, 0.05, 0.1)}
            rows.append({"n": n, "iterations": iterations, **rates})
    return [
        "Type I error of the pEM test in Table 1 of Shen, Wang and He: 1000 simulated samples, 99 "
        "replicates each. The Monte Carlo errors are 0.003, 0.007 and 0.009.",
        rows,
    ]


def observed_and_null(seed):
    # Straight to the statistic: a fit for each sample would cost ten times as much.
    table = simulate_logistic_normal(100, difference=(0, 0, 0), rng=seed)
    ones = np.ones(100)
    varying = np.c_[ones, table[["trt", "x"]]]
    membership = np.c_[ones, table["x"]]
    data = standardise(table["y"].to_numpy(), np.empty((100, 0)), varying, membership, ones)
    statistic = EMTest(np.linalg.solve(data.member_map, np.transpose(GAMMAS)).T, 3, 1.0, True)
    normal = np.random.default_rng([seed, 1]).standard_normal((2, 100))
    return statistic([data, *map(data.with_outcome, padded(normal))])


def em_size_pooled(study):
    runs = study.run(observed_and_null, 8000).to_numpy()
    rates = [
        np.mean(runs[:, 0] > np.quantile(runs[:, 1:], 1 - level)) for level in (0.01, 0.05, 0.1)
    ]
    return [
        "The rows for one n share their samples, and so their luck. With 8000 samples at n=100 and "
        "3 iterations, against the pool of two null replicates from each, the rates are "
        f"{rates[0]:.3f}, {rates[1]:.3f} and {rates[2]:.3f}."
    ]


def em_power(study):
    rows = []
    for sigmas, published in PUBLISHED.items():
        for (a, b), powers in zip(DIFFERENCES, published, strict=True):
            rows.append({"sigmas": f"{sigmas[0]}, {sigmas[1]}", "a, b": f"{a}, {b}"})
            for test, variance, power in zip(
                ("pEM", "EM"), ("unequal", "equal"), powers, strict=True
            ):
                p = study.run(em_pvalue, 300, 100, (1, a, b), sigmas, variance, 9)["p"]
                rows[-1] |= {
                    test: f"{100 * (p <= 0.05).mean():.1f}",
                    f"published {test}": str(power),
                }
    return [
        "Power (%) at the 5% level in their Table 2, n=100: 300 simulated samples, 99 replicates "
        "each. The Monte Carlo error is up to 2.9 points here, and their own comes on top.",
        rows,
    ]


def ratio_pvalues(seed, options):
    res = sgr.fit(SGEM, simulate_sgem(300, rng=seed, **options), k=2, n_starts=0)
    return {n: res.test_homogeneity(19, null=n, rng=seed).pvalue for n in ("residual", "normal")}


def ratio_test(study):
    settings = [
        (
            "constant effect, lognormal errors",
            500,
            {"constant_effect": True, "errors": "lognormal"},
        ),
        ("constant effect, t(3) errors", 500, {"constant_effect": True, "errors": "t3"}),
        ("three subgroups, both sds 0.5", 100, {}),
        ("three subgroups, both sds 1", 100, {"effect_sd": 1, "error_sd": 1}),
    ]
    rows = []
    for name, samples, options in settings:
        rates = (study.run(ratio_pvalues, samples, options) <= 0.05).mean()
        rows.append({"data": name, "samples": samples, **rates.add_suffix(" null")})
    return [
        f"Rejections at the 5% level by the likelihood-ratio test of ``{SGEM}``, one subgroup "
        "against two: simulated, n=300, 19 replicates a sample (the fewest that allow 5%).",
        rows,
    ]


def gain(seed, constant):
    # Without subgroups the effect does not depend on z1 either, so nobody gains more.
    data = simulate_sgem(400, constant_effect=constant, rng=seed)
    data["y"] -= constant * data["x"] * data["z1"]
    res = sgr.fit("y ~ z0 | x | z2", data, k=2)
    return {"gain": res.validate(rng=seed).gain}


def validation_gain(study):
    rows = []
    for name, constant in (("no subgroups", True), ("three subgroups", False)):
        gains = study.run(gain, 200, constant)["gain"]
        rows.append({"data": name, "mean gain": gains.mean(), "std err": gains.sem()})
    return [
        "``validate().gain`` of ``y ~ z0 | x | z2`` with k=2: n=400, 200 simulated samples.",
        rows,
    ]


if __name__ == "__main__":
    Study([em_size, em_size_pooled, em_power, ratio_test, validation_gain])
