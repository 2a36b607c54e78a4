"""The benchtm benchmark of Sun et al., and further shapes of effect on its covariates."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

SCENARIOS = {
    1: ("0.5 * (X1 == 'Y') + X11", lambda x: special.ndtr(20 * (x["X11"] - 0.5)), ["X11"]),
    2: ("X14 - 1 * (X8 == 'N')", lambda x: x["X14"], ["X14"]),
    3: (
        "1 * (X1 == 'N') - 0.5 * X17",
        lambda x: (x["X14"] > 0.25) & (x["X1"] == "N"),
        ["X14", "X1"],
    ),
}
TEN = [f"X{j}" for j in (10, 12, 15, 16, 18, 19, 20, 22, 26, 29)]
# Of standardised covariates that are not prognostic. They take scenario 1's prognosis.
SHAPES = {
    "sum of ten": (lambda z: z[TEN].sum(axis=1), TEN),
    "sum of three": (lambda z: z["X12"] + z["X19"] - z["X26"], ["X12", "X19", "X26"]),
    "step": (lambda z: z["X19"] > 0.3, ["X19"]),
    "U": (lambda z: z["X19"].abs(), ["X19"]),
    "product": (lambda z: z["X12"] * z["X19"], ["X12", "X19"]),
    "corner": (lambda z: (z["X12"] > 0) & (z["X19"] < 0), ["X12", "X19"]),
}


@cache
def _read(folder):
    files = (Path(folder, f"benchtm_{name}.csv") for name in ("covariates", "scenarios"))
    return [pd.read_csv(file) for file in files]


def draw(folder, seed, outcome, scenario, strength, n=500):
    """A trial, each patient's true effect, and the covariates that it depends on."""
    covariates, settings = _read(folder)
    generator = np.random.default_rng([seed, 15])
    x = covariates.iloc[generator.choice(len(covariates), n, n > len(covariates))]
    x = x.reset_index(drop=True)
    number = scenario if scenario in SCENARIOS else 1
    chosen = (settings[["outcome", "scenario", "b1_rel"]] == [outcome, number, strength]).all(
        axis=1
    )
    scale, b0, b1 = settings.loc[chosen, ["scale", "b0", "b1"]].iloc[0]
    prognosis, modifier, used = SCENARIOS[number]
    effect = b0 + b1 * modifier(x)
    if scenario in SHAPES:
        shape, used = SHAPES[scenario]
        numbers = x.select_dtypes("number")
        effect = 1.0 * shape((numbers - numbers.mean()) / numbers.std())
        effect = 0.2 + 0.2 * strength * (effect - effect.mean()) / effect.std()
    trt = generator.permutation(n) % 2
    eta = (scale * x.eval(prognosis, engine="python") + trt * effect).to_numpy(float)
    return x.assign(trt=trt, **_outcome(outcome, eta, generator)), effect.to_numpy(float), used


def _outcome(outcome, eta, generator):
    n = len(eta)
    if outcome == "survival":
        event = generator.exponential(np.exp(-eta) / 0.0002)
        early = generator.random(n) < 0.05
        end = 1000 * np.where(early, generator.random(n), 1 + generator.beta(1, 1.5, n))
        return {"y": np.minimum(event, end), "event": event <= end}
    if outcome == "count":
        return {"y": generator.poisson(generator.gamma(4.8, np.exp(eta) / 4.8))}
    if outcome == "binary":
        return {"y": 1 * (generator.logistic(eta) > 0)}
    return {"y": eta + generator.standard_normal(n)}
