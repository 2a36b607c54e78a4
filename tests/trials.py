"""Small simulated trials, and a fit of each method to them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import subgroupreg as sgr

METHODS = ["sgem", "logistic-normal", "fusion", "mdsp"]


def trial(subjects=60, visits=3, seed=0):
    """Two well-separated subgroups, with a column of each usual kind."""
    generator = np.random.default_rng(seed)
    rows = subjects * visits
    ids = np.repeat(np.arange(subjects), visits)
    marker = generator.standard_normal(subjects)
    responds = (marker + generator.standard_normal(subjects) > 0)[ids]
    data = pd.DataFrame(
        {
            "id": ids,
            "visit": np.tile(np.arange(visits), subjects),
            "age": generator.integers(20, 80, rows),
            "marker": marker[ids],
            "site": generator.choice(["north", "south", "west"], rows),
            "smoker": generator.random(rows) < 0.4,
            "trt": generator.integers(2, size=rows),
        }
    )
    data["y"] = 0.05 * data["age"] + 5 * data["trt"] * responds + generator.normal(0, 0.5, rows)
    data["arm"] = np.where(data["trt"] == 1, "drug", "placebo")
    return data


def fit(method, data, formula="y ~ age | trt", **options):
    """With two subgroups; the methods that have a membership model get one."""
    if method == "mdsp":
        options = {"groups": "id", **options}
    elif formula.count("|") == 1:
        formula += " | marker"
    if method in ("sgem", "logistic-normal"):
        options = {"n_starts": 6, **options}
    return sgr.fit(formula, data, method, **{"k": 2, **options})


def assert_same_fit(first, second, rtol=1e-5):
    np.testing.assert_allclose(first.params, second.params, rtol=rtol, atol=1e-7)
    np.testing.assert_allclose(first.bse, second.bse, rtol=10 * rtol, atol=1e-7)
    assert first.nobs == second.nobs


def outside_data(name):
    """A trial that may not be shipped, from the folder beside the checkout."""
    path = Path(__file__).parents[2] / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not here")
    return path


FAMILIES = ["t", "binomial", "poisson", "negbin", "ordinal", "survival"]


def outcome_of(family, linear, generator):
    """The outcome's columns for this linear predictor."""
    n = len(linear)
    rate = np.exp(linear)
    if family == "survival":
        event = generator.weibull(1.5, n) * rate ** (-1 / 1.5)
        end = generator.uniform(0.5, 3, n)
        return {"y": np.minimum(event, end), "died": event <= end}
    draws = {
        "gaussian": lambda: linear + generator.standard_normal(n),
        "t": lambda: linear + generator.standard_t(4, n),
        "binomial": lambda: 1 * (generator.logistic(linear) > 0),
        "poisson": lambda: generator.poisson(3 * rate),
        "negbin": lambda: generator.poisson(generator.gamma(3, 4 * rate)),
        "ordinal": lambda: np.digitize(generator.logistic(linear), [-1, 0, 0.7, 2]),
    }
    return {"y": draws[family]()}


def family_trial(family, n=600, seed=0, effects=(-1, 1.5)):
    generator = np.random.default_rng(seed)
    age, m = generator.standard_normal((2, n))
    t = generator.integers(2, size=n)
    second = generator.logistic(3 * m) > 0
    linear = 0.5 * age + t * np.where(second, effects[1], effects[0])
    return pd.DataFrame({"age": age, "m": m, "t": t, **outcome_of(family, linear, generator)})


def lopsided_trial(family, n=240, seed=0):
    """Where a slip in a formula shows: 1:3 allocation, three unequal levels and six wards."""
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": generator.standard_normal(n),
            "t": 1 * (generator.permutation(n) >= n / 4),
            "region": generator.choice(["a", "b", "c"], n, p=[0.5, 0.3, 0.2]),
            "ward": generator.choice(6, n, p=np.arange(3, 9) / 33),
            "weight": generator.uniform(0.5, 2, n),
        }
    )
    effect = 0.3 + 0.5 * (data["region"] == "b") + 0.4 * (data["ward"] - 3)
    linear = 0.5 * data["age"] + data["t"] * effect - 0.3
    return data.assign(**outcome_of(family, linear.to_numpy(), generator))


def family_fit(family, data, right="age | t | m", method="sgem", **options):
    if family == "survival":
        return sgr.fit(f"Surv(y, died) ~ {right}", data, method, **options)
    return sgr.fit(f"y ~ {right}", data, method, family=family, **options)


def common_plots(res):
    """The names of the plots that need no special outcome or design."""
    special = ("plot_survival", "plot_course")
    return [name for name in dir(res) if name.startswith("plot_") and name not in special]


def visit_trial(family="gaussian", patients=150, seed=0, effects=(-1, 2), visits=4):
    """Unequal visits at irregular times, in no order."""
    generator = np.random.default_rng(seed)
    ids = np.repeat(np.arange(patients), generator.integers(1, visits + 1, patients))
    m, level, slope = generator.standard_normal((3, patients))[:, ids]
    t = generator.integers(2, size=patients)[ids]
    noise = generator.logistic(size=patients)[ids]
    month = generator.uniform(0, 2, len(ids))
    linear = 0.3 * month + 0.8 * level + t * np.where(3 * m + noise > 0, effects[1], effects[0])
    linear += 0.6 * slope * month * (family == "gaussian")
    columns = {"id": ids + 100, "m": m, "t": t, "month": month}
    data = pd.DataFrame(columns | outcome_of(family, linear, generator))
    return data.sample(frac=1, random_state=0)
