"""Seven published designs of treatment effects, as simulated randomised trials."""

import numpy as np
import pandas as pd
from scipy.special import expit

COVARIATES = 20
MEAN_EFFECT = 0.3
# The effect's standard deviation at each size of trial.
EFFECT_SD = {500: 0.4, 2000: 0.8}


def _uniform(generator, n):
    return generator.random((COVARIATES, n))


def _normal(generator, n):
    return generator.standard_normal((COVARIATES, n))


def _hahn(generator, n):
    x = _normal(generator, n)
    x[3] = generator.integers(2, size=n)
    x[4] = generator.integers(3, size=n)
    return x


def _powers(generator, n):
    x = _normal(generator, n)
    x[1::2] = generator.integers(2, size=(COVARIATES // 2, n))
    return x


def _sigmoid(v):
    return 1 + expit(20 * (v - 1 / 3))


def _six_lines(x):
    return x[1] + x[3] + x[5] + x[7] + x[8] + x[9]


# The covariates, the prognosis, the effect, and its modifiers. x counts from 1.
DESIGNS = {
    "Wager and Athey": (
        _uniform,
        lambda x: x[1],
        lambda x: _sigmoid(x[1]) * _sigmoid(x[2]),
        [1, 2],
    ),
    "Nie and Wager A": (
        _uniform,
        lambda x: np.sin(np.pi * x[1] * x[2]) + 2 * (x[3] - 0.5) ** 2 + x[4] + x[5] / 2,
        lambda x: x[1] + x[2],
        [1, 2],
    ),
    "Nie and Wager B": (
        _normal,
        lambda x: np.maximum(0, np.maximum(x[1] + x[2], x[3])) + np.maximum(x[4] + x[5], 0),
        lambda x: x[1] + np.logaddexp(0, x[2]),
        [1, 2],
    ),
    "Hahn": (
        _hahn,
        lambda x: np.array([2, -1, -4])[x[5].astype(int)] + 6 * np.abs(x[3] - 1),
        lambda x: x[2] * x[4],
        [2, 4],
    ),
    "Powers 2": (_powers, _six_lines, lambda x: 1.0 * (x[1] > 1), [1]),
    "Powers 5": (_powers, lambda x: x[1], _six_lines, [1, 3, 5, 7, 8, 9]),
    "Powers 6": (
        _powers,
        lambda x: 0 * x[1],
        lambda x: 4 * (x[1] > 1) * (x[3] > 0) + 4 * (x[5] > 1) * (x[7] > 0) + 2 * x[8] * x[9],
        [1, 3, 5, 7, 8, 9],
    ),
}


def _standardised(values):
    return (values - values.mean()) / (values.std() or 1)


def draw(seed, design, n, outcome="continuous"):
    """A trial, each patient's true effect, and the covariates that it depends on.

    Other outcomes have the same predictor on the log scale, doubled for an event, which then
    has about as much information.
    """
    covariates, prognosis, effect, used = DESIGNS[design]
    generator = np.random.default_rng([seed, 20, list(DESIGNS).index(design), n])
    x = dict(enumerate(covariates(generator, n), 1))
    size = 2 if outcome == "binary" else 1
    tau = size * (MEAN_EFFECT + EFFECT_SD[n] * _standardised(effect(x)))
    trt = generator.permutation(n) % 2
    linear = _standardised(prognosis(x)) + (trt - 0.5) * tau
    data = pd.DataFrame(x).add_prefix("x").assign(trt=trt, **_outcome(outcome, linear, generator))
    return data, tau, [f"x{j}" for j in used]


def _outcome(outcome, linear, generator):
    n = len(linear)
    if outcome == "survival":
        event = generator.exponential(np.exp(-linear))
        end = generator.uniform(1, 3, n)
        return {"y": np.minimum(event, end), "event": event <= end}
    if outcome == "count":
        return {"y": generator.poisson(generator.gamma(4.8, np.exp(linear) / 4.8))}
    if outcome == "binary":
        return {"y": 1 * (generator.logistic(linear) > 0)}
    return {"y": linear + generator.standard_normal(n)}


def share_of_best_gain(treated, tau):
    """Of a rule, where treating costs the mean effect, so that neither single arm gains."""
    net = tau - MEAN_EFFECT
    return float(np.mean(net * treated) / np.mean(np.maximum(net, 0)))
