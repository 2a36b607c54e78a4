"""The simulation study of Tang, Xue and Qu (2021)."""

from itertools import product

import numpy as np
from support.common import Study

import subgroupreg as sgr
from subgroupreg.datasets import simulate_mdsp

TWO_TERMS = [(1, 0), (0, -2)]
# (effect, subjects, visits): RMSE
TABLE_1 = {
    (1, 40, 10): 0.267,
    (1, 40, 20): 0.120,
    (1, 100, 10): 0.262,
    (1, 100, 20): 0.119,
    (2, 40, 10): 0.122,
    (2, 40, 20): 0.048,
    (2, 100, 10): 0.113,
    (2, 100, 20): 0.037,
}
TABLE_2 = {(2,): 0.115, (-3, 0, 1): 0.277}
# (true correlation, visits, subjects): RMSE under each of WORKING
WORKING = ("ar1", "exchangeable", "independence")
TABLE_3 = {
    ("exchangeable", 10, 20): (0.209, 0.165, 0.265),
    ("exchangeable", 10, 80): (0.193, 0.110, 0.258),
    ("exchangeable", 20, 20): (0.072, 0.053, 0.078),
    ("exchangeable", 20, 80): (0.067, 0.051, 0.076),
    ("ar1", 10, 20): (0.182, 0.230, 0.258),
    ("ar1", 10, 80): (0.183, 0.205, 0.256),
    ("ar1", 20, 20): (0.091, 0.121, 0.132),
    ("ar1", 20, 80): (0.089, 0.112, 0.130),
}


def fit(data, **options):
    formula = "y ~ z1 + z2 | " + " + ".join(data.filter(regex="^x"))
    return sgr.fit(formula, data, "mdsp", groups="id", time="time", **options)


def rmse(estimates, data):
    truth = data.groupby("id").first().filter(like="beta").to_numpy()
    return np.sqrt(np.mean((np.asarray(estimates) - truth) ** 2))


def oracle(data, effects, corr, rho):
    """Each subject's nearest true effects, given the true shared coefficients and correlation."""
    visits = data["time"].max()
    lags = np.abs(np.subtract.outer(np.arange(visits), np.arange(visits)))
    working = {"independence": lags == 0, "exchangeable": rho ** (lags > 0), "ar1": rho**lags}[corr]
    options = np.array(list(product(*map(np.unique, np.transpose(effects)))))
    resid = (data["y"] - 1 - data["z1"] - data["z2"]).to_numpy()[:, None]
    resid = (resid - data.filter(regex="^x").to_numpy() @ options.T).reshape(
        -1, visits, len(options)
    )
    return options[(resid * (np.linalg.inv(1.0 * working) @ resid)).sum(axis=1).argmin(axis=1)]


def error(seed, subjects, visits, effects, true="independence", working="independence"):
    data = simulate_mdsp(subjects, visits, effects=effects, corr=true, rng=seed)
    res = fit(data, corr=working)
    known = oracle(data, effects, working, res.rho)
    return {"ours": rmse(res.individual_params, data), "oracle": rmse(known, data)}


def compare(runs, published):
    ours = runs["ours"].mean()
    return {
        "RMSE": ours,
        "std err": runs["ours"].sem(),
        "published": published,
        "ratio": f"{ours / published:.2f}",
        "oracle": runs["oracle"].mean(),
    }


def mdsp_accuracy(study):
    first = [
        {"effects": f"0, {effect}", "subjects": n, "visits": m}
        | compare(study.run(error, 100, n, m, [[effect], [0]]), published)
        for (effect, n, m), published in TABLE_1.items()
    ]
    second = [
        {"effects": ", ".join(map(str, effects)), "subjects": 60, "visits": 10}
        | compare(study.run(error, 100, 60, 10, [[effect] for effect in effects]), published)
        for effects, published in TABLE_2.items()
    ]
    third = [
        {"true": true, "working": working, "subjects": n, "visits": m}
        | compare(study.run(error, 100, n, m, TWO_TERMS, true, working), published)
        for (true, m, n), values in TABLE_3.items()
        for working, published in zip(WORKING, values, strict=True)
    ]
    return [
        "Mean RMSE of the individual coefficients over 100 simulated samples a setting, with k=2. "
        'The "oracle" knows the true subgroup effects and shared coefficients, and only has to '
        "assign each subject, under the same working correlation. "
        "Tables 1 and 2 of Tang et al. (2021):",
        first + second,
        "Their Table 3, with two varying terms and correlated errors:",
        third,
    ]


def chosen(seed, subjects, visits, effects):
    data = simulate_mdsp(subjects, visits, effects=[[effect] for effect in effects], rng=seed)
    table = fit(data, k=[1, 2, 3, 4, 5], lam=10).selection.set_index("k")
    return (table[["bic", "mbic"]].idxmin() == len({0, *effects})).to_dict()


def mdsp_choice(study):
    rows = []
    for effects, subjects in product([(0,), (0, 1), (-3, 0, 1)], (60, 120)):
        rows.append({"effects": ", ".join(map(str, effects)), "subjects": subjects})
        for visits in (5, 10, 20):
            right = study.run(chosen, 100, subjects, visits, effects).mean()
            rows[-1][f"{visits} visits"] = f"{right['bic']:.0%} ({right['mbic']:.0%})"
    return [
        "How often the true number of subgroups is chosen among k=1 to 5, in 100 simulated samples "
        'a cell: by the default criterion and, in brackets, by ``criterion="mbic"``.',
        rows,
    ]


def newcomers(seed, visits):
    res = fit(simulate_mdsp(100, 20, effects=TWO_TERMS, rng=[seed, 0]))
    new = simulate_mdsp(100, visits, effects=list(product((0, 1), (0, -2))), rng=[seed, 1])
    new["rest"] = new["y"] - new.assign(Intercept=1)[res.shared_params.index] @ res.shared_params

    def least_squares(outcome, columns):
        subjects = new.assign(one=1).groupby("id")
        return [np.linalg.lstsq(s[columns], s[outcome], rcond=None)[0][:2] for _, s in subjects]

    return {
        "estimate_subjects": rmse(res.estimate_subjects(new), new),
        "least squares": rmse(least_squares("y", ["x1", "x2", "one", "z1", "z2"]), new),
        "least squares, shared known": rmse(least_squares("rest", ["x1", "x2"]), new),
    }


def mdsp_new_subjects(study):
    return [
        "RMSE for 100 new subjects after a fit to 100 others with 20 visits, as in their Figure 8; "
        "the mean of 100 simulated samples.",
        [{"visits": m, **study.run(newcomers, 100, m).mean()} for m in (6, 10, 20)],
    ]


if __name__ == "__main__":
    Study([mdsp_accuracy, mdsp_choice, mdsp_new_subjects])
