"""Coverage and size for each family."""

import numpy as np
import pandas as pd
from support.common import Study

import subgroupreg as sgr

FAMILIES = ["t", "binomial", "poisson", "negbin", "ordinal", "survival"]
EFFECTS = np.array([-1.0, 1.5])


def outcome_of(family, linear, generator):
    n = len(linear)
    rate = np.exp(linear)
    if family == "survival":
        event = generator.weibull(1.5, n) * rate ** (-1 / 1.5)
        end = generator.uniform(0.5, 3, n)
        return {"y": np.minimum(event, end), "died": event <= end}
    if family in ("gaussian", "t"):
        return {"y": linear + generator.standard_t(4 if family == "t" else 1e9, n)}
    if family in ("poisson", "negbin"):
        return {
            "y": generator.poisson(
                2 * rate * (generator.gamma(4, 0.25, n) if family == "negbin" else 1)
            )
        }
    return {
        "y": np.digitize(
            generator.logistic(linear), [0] if family == "binomial" else [-1, 0, 0.7, 2]
        )
    }


def simulate(family, n, seed, effects=EFFECTS, curve=0.0):
    generator = np.random.default_rng(seed)
    age, m = generator.standard_normal((2, n))
    t = generator.integers(2, size=n)
    second = generator.logistic(3 * m) > 0
    linear = 0.5 * age + curve * (m**2 - 1) + t * np.where(second, effects[1], effects[0])
    return pd.DataFrame({"age": age, "m": m, "t": t, **outcome_of(family, linear, generator)})


def fit(family, data, right="age | t | m", **options):
    if family == "survival":
        return sgr.fit(f"Surv(y, died) ~ {right}", data, **options)
    return sgr.fit(f"y ~ {right}", data, family=family, **options)


def one_sample(seed, family):
    table = fit(family, simulate(family, 1000, seed), k=2).subgroup_effects()
    hits = (table["lower"] <= EFFECTS) & (table["upper"] >= EFFECTS)
    constant = fit(family, simulate(family, 1000, [seed, 1], (0.7, 0.7), 0.4), k=1)
    rejects = constant.test_homogeneity(99, rng=seed).pvalue <= 0.05
    return {"covers -1": hits[1], "covers 1.5": hits[2], "rejects a constant": rejects}


def families(study):
    rows = [{"family": name, **study.run(one_sample, 300, name).mean()} for name in FAMILIES]
    return [
        "``y ~ age | t | m`` with n=1000, in 300 simulated samples. Coverage is of 95% intervals, "
        "where the effect is 1.5 with probability ``expit(3 m)`` and otherwise -1. Rejections are "
        "at 5%, where it is 0.7 for everyone and the prognosis holds ``0.4 m^2``, which the "
        "formula lacks.",
        rows,
    ]


if __name__ == "__main__":
    Study([families])
