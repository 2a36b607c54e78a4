"""Fusion of centres by their effect on an event, a count or survival."""

import numpy as np
import pandas as pd
from support.common import Study, rand_index

import subgroupreg as sgr

from .study_families import outcome_of

GAP = 1.4
COMMON_EFFECT = -0.4
BASELINE_SD = 0.5


def simulate(generator, family, effects, size, level):
    """``effects`` has each centre's, and ``level`` is the mean of their baselines."""
    centre = np.arange(len(effects)).repeat(size)
    arm = generator.integers(2, size=len(centre))
    age = generator.standard_normal(len(centre))
    baselines = generator.normal(level, BASELINE_SD, len(effects))
    linear = baselines[centre] + 0.5 * age + arm * effects[centre]
    columns = {"centre": centre, "arm": arm, "age": age}
    return pd.DataFrame(columns | outcome_of(family, linear, generator))


def fit(family, data):
    if family == "survival":
        return sgr.fit("Surv(y, died) ~ age | arm", data, "fusion", groups="centre")
    return sgr.fit("y ~ age | arm", data, "fusion", groups="centre", family=family)


def _covers(res, truth):
    table = res.subgroup_effects()
    if len(table) != len(truth):
        return np.nan, np.nan
    covers = (table["lower"] <= truth) & (truth <= table["upper"])
    return covers.mean(), (table["upper"] - table["lower"]).mean()


def one_sample(seed, family, centres, size, level):
    generator = np.random.default_rng([seed, 5])
    kind = np.arange(centres) % 2
    truth = np.array([-GAP / 2, GAP / 2])
    two = fit(family, simulate(generator, family, truth[kind], size, level))
    one = fit(family, simulate(generator, family, np.full(centres, COMMON_EFFECT), size, level))
    covers, width = _covers(two, truth)
    by_sign = two.path_params().iloc[0].reindex(range(centres)) > 0
    return {
        "Rand": rand_index(two.labels.fillna(0), kind),
        "by sign": rand_index(by_sign, kind),
        "k=2": two.k == 2,
        "covers": covers,
        "width": width,
        "alike: k=1": one.k == 1,
        "test rejects": one.test_homogeneity().pvalue <= 0.05,
    }


SETTINGS = [
    ("binomial", 30, 150, 0.0, 150),
    ("binomial", 30, 150, -1.0, 150),
    ("binomial", 30, 150, -2.0, 50),
    ("binomial", 100, 40, -1.0, 40),
    ("binomial", 6, 150, -1.0, 200),
    ("poisson", 30, 40, -1.0, 60),
    ("negbin", 30, 40, -1.0, 60),
    ("survival", 30, 60, -0.5, 60),
]


def centre_fusion(study):
    rows = []
    for family, centres, size, level, samples in SETTINGS:
        found = study.run(one_sample, samples, family, centres, size, level)
        setting = {"family": family, "centres": f"{centres} of {size}", "baseline": f"{level:g}"}
        rows.append(setting | {"samples": len(found)} | dict(found.mean()))
    return [
        f"Simulated centres, whose baselines have the given mean on the link's scale and a "
        f"standard deviation of {BASELINE_SD}. Half have a log ratio of {-GAP / 2} and half of "
        f"{GAP / 2}. ``by sign`` is the Rand index of one who knows that, and sorts the centres "
        "by the sign of their own estimates. Coverage and mean width are those of the 95% "
        "intervals where k=2 was chosen. "
        f"In the last two columns every centre has {COMMON_EFFECT}, and the test is at 5%.",
        rows,
    ]


if __name__ == "__main__":
    Study([centre_fusion])
