"""The NSW job-training analysis of Shen, Wang and He, and what of it reproduces."""

import numpy as np
import pandas as pd

import subgroupreg as sgr

COVARIATES = "educ + black + no_earnings + high_earnings"
FORMULA = f"y ~ 0 | 1 + trt + {COVARIATES} | {COVARIATES}"

# Their Table 3: beta_1, beta_2, gamma, and the sigmas of the lower and the higher subgroup.
EQUAL = (
    [1.25, -0.05, 0.04, -8.59, 7.11, -1.85],
    [-8.53, 0.11, 0.00, 16.83, 0.05, 0.25],
    [-1.70, -0.02, 2.75, -0.26, 0.08],
    [0.98],
)
UNEQUAL = (
    [1.13, 0.01, 0.04, -0.03, 7.20, -1.64],
    [-3.45, 1.15, 0.03, -1.37, -1.46, -0.30],
    [-1.45, 0.04, 1.14, -0.24, -0.60],
    [0.77, 3.92],
)


def as_params(first, difference, gamma, sigmas):
    # Their gamma is the log-odds of the higher subgroup, which is our reference.
    return np.concatenate([first, np.add(first, difference), np.square(sigmas), np.negative(gamma)])


def analyse():
    data = sgr.datasets.load_nsw()
    data["y"] = np.log1p(data["re78"]) - np.log1p(data["re75"])
    data["no_earnings"] = 1 * (data["re75"] == 0)
    data["high_earnings"] = 1 * (data["re75"] > data.query("re75 > 0")["re75"].median())
    model = sgr.LogisticNormal.from_formula(FORMULA, data)
    fits = {
        "equal, from published": model.fit(variance="equal", start_params=as_params(*EQUAL)),
        "equal, default search": model.fit(variance="equal"),
        "unequal, from published": model.fit(lam=0.4, start_params=as_params(*UNEQUAL)),
        "unequal, default search": model.fit(lam=0.4),
    }

    near = fits["equal, from published"]
    table = pd.concat(
        [near.summary_frame().iloc[:6], near.subgroup_differences(), near.summary_frame().iloc[13:]]
    )
    table = table[["estimate", "std_err"]].set_axis(
        [f"{name}({term})" for name in ("beta_1", "beta_2") for term in near.subgroup_params]
        + [f"gamma({term})" for term in near.membership_params]
    )
    table.iloc[12:, 0] *= -1
    print("Equal variances, started from the published table")
    print(table.assign(published=np.concatenate(EQUAL[:3])).round(2))

    print("\nfit                        log-lik  effect difference  sigmas")
    for name, res in fits.items():
        gap = res.subgroup_differences().loc[(2, "trt")]
        sigmas = np.round(np.sqrt(np.atleast_1d(res.scale)), 2)
        print(f"{name:24} {res.llf:9.2f}  {gap.estimate:9.2f} ({gap.std_err:.2f})   {sigmas}")

    best = fits["unequal, default search"]
    shares = best.labels.groupby(data["re78"] == 0).value_counts().unstack(fill_value=0)
    print(f"\nSubgroups against having no earnings in 1978\n{shares}")
    check = best.validate()
    print(f"\nMean out-of-sample gain: {check.gain:.2f}")
    return best.plot_effects, check.plot


if __name__ == "__main__":
    analyse()
