"""Coverage and size with repeated visits, and with clusters."""

import numpy as np
import pandas as pd
from scipy import special
from support.common import Study

import subgroupreg as sgr

EFFECTS = np.array([-1.0, 2.0])


def longitudinal(seed, effects=EFFECTS, patients=300, leaving=-2.0):
    """Five visits. After a low outcome, a patient is likelier to drop out."""
    generator = np.random.default_rng(seed)
    m, level, slope = generator.standard_normal((3, patients, 1))
    t = generator.integers(2, size=(patients, 1))
    month = np.arange(5) / 2
    effect = np.where(generator.logistic(3 * m) > 0, effects[1], effects[0])
    y = level + (0.3 + 0.4 * slope) * month + t * effect + generator.standard_normal((patients, 5))
    leaves = generator.random(y.shape) < special.expit(leaving - 0.4 * y)
    columns = {"id": np.arange(patients)[:, None], "m": m, "t": t, "month": month, "y": y}
    frame = pd.DataFrame({n: np.broadcast_to(v, y.shape).ravel() for n, v in columns.items()})
    return frame[(leaves.cumsum(axis=1) - leaves == 0).ravel()]


def clustered(seed, effects=EFFECTS):
    """Half of 30 clinics are treated. They have 10 to 50 patients, and a correlation of 0.14."""
    generator = np.random.default_rng(seed)
    clinic = np.repeat(np.arange(30), generator.integers(10, 51, 30))
    m, age, e = generator.standard_normal((3, len(clinic)))
    m = m + generator.normal(0, 0.3, 30)[clinic]
    t = clinic % 2
    effect = np.where(generator.logistic(3 * m) > 0, effects[1], effects[0])
    y = 0.5 * age + generator.normal(0, 0.4, 30)[clinic] + t * effect + e
    return pd.DataFrame({"clinic": clinic, "m": m, "age": age, "t": t, "y": y})


DESIGNS = {
    "visits with dropout": (longitudinal, "month", {"groups": "id", "re_formula": "month"}),
    "30 clusters": (clustered, "age", {"cluster": "clinic"}),
}


def one_sample(seed, name):
    simulate, shared, options = DESIGNS[name]
    formula = f"y ~ {shared} | t | m"
    table = sgr.fit(formula, simulate(seed), k=2, **options).subgroup_effects()
    hits = (table["lower"] <= EFFECTS) & (table["upper"] >= EFFECTS)
    data = simulate([seed, 1], (0.7, 0.7)).eval("y = y + 0.4 * m**2")
    pvalue = sgr.fit(formula, data, k=1, **options).test_homogeneity(99, rng=seed).pvalue
    return {"covers -1": hits[1], "covers 2": hits[2], "rejects a constant": pvalue <= 0.05}


def designs(study):
    return [
        "Coverage of 95% intervals, where the effect is 2 with probability ``expit(3 m)`` and "
        "otherwise -1; and rejections at 5%, where it is 0.7 for everyone and the prognosis is "
        "curved: 400 simulated samples each. One trial has 300 patients with up to five visits, a "
        "random intercept and slope, and dropout after low outcomes. The other randomises 30 "
        "clinics of 10 to 50 patients.",
        [{"design": name, **study.run(one_sample, 400, name).mean()} for name in DESIGNS],
    ]


if __name__ == "__main__":
    Study([designs])
