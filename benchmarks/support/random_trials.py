"""Simulated trials whose traits are drawn at random, with the true value of every estimand."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit, logit, ndtr

# Each level is equally likely; one that stands twice is twice as likely.
TRAITS = {
    "outcome": ["continuous", "binary", "count", "ordinal", "survival"],
    "patients": [160, 600],
    "randomised": ["simply", "4 strata", "25 strata", "16 centres", "24 clusters", "4 studies"],
    "allocation": ["1:1", "2:1"],
    "arms": [2, 2, 3],
    "distribution": ["plain", "awkward"],
    "missing": ["nothing", "covariates", "outcomes"],
    "covariates": ["normal", "lognormal"],
    "weights": ["equal", "equal", "sampling"],
    "visits": [1, 1, 3],
    "effect": ["none", "none", "constant", "varying"],
}
OPTION_OF = {"strata": "strata", "centres": "cluster", "clusters": "cluster", "studies": "study"}
NUMBERS = ["x1", "x2", "x3", "x4"]
MODIFIER = "x3"
# The standard deviation of the sites' own levels, and the correlation between a patient's visits.
SITE_SD = 0.3
VISIT_CORRELATION = 0.5


class Continuous:
    """Awkward: skewed errors, whose spread grows with the prognosis."""

    options = (("family", "gaussian"),)

    def __init__(self, is_awkward):
        self.is_awkward = is_awkward

    def draw(self, linear, noise, x1, generator):
        if self.is_awkward:
            noise = np.exp(0.5 * x1.clip(max=3)) * (np.exp(noise) - np.exp(0.5)) / 2
        return {"y": linear + noise}

    def error_variance(self, x1):
        return np.exp(x1.clip(max=3)) * np.e * (np.e - 1) / 4 if self.is_awkward else 1 + 0 * x1

    def mean(self, linear, horizon):
        return linear

    def information(self, linear):
        return np.ones_like(linear)

    def between_arms(self, control, treated, weights):
        return np.average(treated - control, weights=weights)


class Ordinal:
    """Awkward: a floor, which holds most patients."""

    options = (("family", "ordinal"),)

    def __init__(self, is_awkward):
        self.cuts = np.array([1.0, 2.0, 3.0] if is_awkward else [-1.0, 0.2, 1.4])

    def draw(self, linear, noise, x1, generator):
        return {"y": np.digitize(linear + logit(ndtr(noise)), self.cuts)}

    def _chances(self, linear, cuts):
        """Patients x categories."""
        return -np.diff(expit(linear[:, None] - cuts), prepend=1, append=0)

    def mean(self, linear, horizon):
        return expit(linear[:, None] - self.cuts).sum(axis=1)

    def information(self, linear):
        return 1 - (self._chances(linear, self.cuts) ** 3).sum(axis=1)

    def between_arms(self, control, treated, weights):
        """The proportional-odds fit to the arms' expected counts."""
        counts = np.array([weights @ self._chances(arm, self.cuts) for arm in (control, treated)])

        def deviance(values):
            chances = self._chances(np.array([0, values[0]]), values[1:])
            return -(counts * np.log(chances.clip(1e-12))).sum() / weights.sum()

        return optimize.minimize(deviance, np.r_[0, self.cuts], method="BFGS").x[0]


class Binary(Ordinal):
    """Awkward: about one patient in twelve has the event."""

    options = (("family", "binomial"),)

    def __init__(self, is_awkward):
        self.cuts = np.array([2.8 if is_awkward else 0.6])


class Count:
    """Negative binomial. Awkward: two patients in five can only have a zero."""

    options = (("family", "negbin"),)
    SIZE = 2.0

    def __init__(self, is_awkward):
        self.can_count = 0.6 if is_awkward else 1.0

    def draw(self, linear, noise, x1, generator):
        quantile = ((ndtr(noise) - 1) / self.can_count + 1).clip(1e-300, 1 - 1e-12)
        return {"y": stats.nbinom.ppf(quantile, self.SIZE, 1 / (1 + np.exp(linear) / self.SIZE))}

    def mean(self, linear, horizon):
        return self.can_count * np.exp(linear)

    def information(self, linear):
        return expit(linear - np.log(self.SIZE))

    def between_arms(self, control, treated, weights):
        return np.log(weights @ np.exp(treated) / (weights @ np.exp(control)))


class Survival:
    """Exponential times, followed for between a quarter of ``end`` and all of it.

    Awkward: about four patients in five are censored.
    """

    options = ()

    def __init__(self, is_awkward):
        self.end = 0.3 if is_awkward else 2.0

    def draw(self, linear, noise, x1, generator):
        event = -np.log(ndtr(noise)) * np.exp(-linear)
        followed = generator.uniform(self.end / 4, self.end, len(linear))
        return {"y": np.minimum(event, followed), "died": 1 * (event <= followed)}

    def mean(self, linear, horizon):
        return -np.expm1(-horizon * np.exp(linear)) * np.exp(-linear)

    def information(self, linear):
        return -np.expm1(-0.6 * self.end * np.exp(linear))

    def between_arms(self, control, treated, weights):
        """The root of the expected score of Cox's model."""
        times = self.end * (np.arange(200) + 0.5) / 200
        followed = ((self.end - times) / (0.75 * self.end)).clip(max=1)
        rates = np.exp([control, treated])
        alive = weights * np.exp(-times[:, None, None] * rates) * followed[:, None, None]
        at_risk = alive.sum(axis=2).T + 1e-300
        dying = (alive * rates).sum(axis=2).T

        def score(effect):
            share = expit(effect + np.log(at_risk[1]) - np.log(at_risk[0]))
            return dying[1].sum() - dying.sum(axis=0) @ share

        return optimize.brentq(score, -8, 8)


OUTCOMES = dict(zip(TRAITS["outcome"], [Continuous, Binary, Count, Ordinal, Survival], strict=True))


@dataclass(frozen=True)
class RandomTrial:
    traits: dict
    data: pd.DataFrame
    # The formula's left side, and the options that describe the trial.
    left: str
    options: dict
    outcome: Continuous | Ordinal | Count | Survival
    # The patients who have an outcome; their predictors under control, and patients x arms of
    # their effects.
    patients: pd.DataFrame
    control: np.ndarray
    effects: np.ndarray
    # Their x1, with no value missing.
    x1: np.ndarray

    def _in(self, rows):
        weights = self.patients["w"].to_numpy()[rows]
        return self.control[rows], self.effects[rows].T, weights

    def mean_effect(self, rows):
        """Each truth has an entry for each arm."""
        _, effects, weights = self._in(rows)
        return np.average(effects, 1, weights)

    def common_effect(self, rows):
        """What a regression with one effect estimates: the mean, weighted by information."""
        control, effects, weights = self._in(rows)
        information = [self.outcome.information(control + arm / 2) for arm in effects]
        return np.average(effects, 1, weights * np.array(information))

    def marginal_effect(self, rows):
        """Between whole arms."""
        control, effects, weights = self._in(rows)
        if not effects.any():
            return np.zeros(len(effects))
        return np.array([self.outcome.between_arms(control, control + a, weights) for a in effects])

    def difference(self, rows):
        control, effects, weights = self._in(rows)
        horizon = self.data.groupby("t")["y"].max().min()
        without = self.outcome.mean(control, horizon)
        gains = [self.outcome.mean(control + arm, horizon) - without for arm in effects]
        return np.average(gains, 1, weights)


def draw_traits(generator):
    traits = {name: levels[generator.integers(len(levels))] for name, levels in TRAITS.items()}
    # A time to an event is observed once.
    return traits | {"visits": 1} if traits["outcome"] == "survival" else traits


def _assign(traits, generator):
    """Each patient's site, and arm. Sites are of unequal size."""
    n = traits["patients"]
    count, _, kind = traits["randomised"].partition(" ")
    active = traits["arms"] - 1
    block = np.r_[0, np.repeat(1 + np.arange(active), 2 if traits["allocation"] == "2:1" else 1)]
    if not kind:
        return np.zeros(n, int), generator.choice(block, n)
    sizes = generator.gamma(4, size=int(count))
    site = np.r_[np.arange(int(count)), generator.choice(int(count), n, p=sizes / sizes.sum())][:n]
    if kind == "clusters":
        return site, generator.permutation(np.resize(block, int(count)))[site]
    arm = np.empty(n, int)
    for own in np.unique(site):
        size = np.count_nonzero(site == own)
        blocks = generator.permuted(np.tile(block, (size, 1)), axis=1)
        arm[site == own] = blocks.ravel()[:size]
    return site, arm


def draw(seed, **fixed):
    """``fixed`` traits take the place of the random ones."""
    generator = np.random.default_rng([seed, 29])
    traits = draw_traits(generator) | fixed
    n = traits["patients"]
    latent = generator.standard_normal((len(NUMBERS), n))
    x = stats.zscore(np.exp(0.7 * latent), axis=1) if traits["covariates"] != "normal" else latent
    site, arm = _assign(traits, generator)
    patients = pd.DataFrame(dict(zip(NUMBERS, x, strict=True))).assign(
        sex=generator.choice(["f", "m"], n),
        region=generator.choice(["east", "west", "north"], n, p=[0.55, 0.35, 0.1]),
        site=[f"s{number:02}" for number in site],
        t=np.array(["control", "high", "low"])[arm],
        w=np.exp(0.5 * latent[3]) if traits["weights"] == "sampling" else 1.0,
        id=np.arange(n),
    )

    control = 0.7 * x[0] + 0.3 * latent[1] + 0.2 * latent[2]
    control += SITE_SD * generator.standard_normal(site.max() + 1)[site]
    effect = {"none": 0.0, "constant": 0.4, "varying": 0.3 + 0.4 * latent[2]}[traits["effect"]]
    effects = np.outer(effect * np.ones(n), [1, 0.5][: traits["arms"] - 1])
    linear = control + np.column_stack([np.zeros(n), effects])[np.arange(n), arm]

    # The visits share part of their noise, so each alone has the same model as a single one.
    rows = np.repeat(np.arange(n), traits["visits"])
    noise = np.sqrt(VISIT_CORRELATION) * generator.standard_normal(n)[rows]
    noise += np.sqrt(1 - VISIT_CORRELATION) * generator.standard_normal(len(rows))
    outcome = OUTCOMES[traits["outcome"]](traits["distribution"] == "awkward")
    measured = outcome.draw(linear[rows], noise, x[0][rows], generator)

    if traits["missing"] == "covariates":
        for name in ("x1", "x2", "region"):
            patients[name] = patients[name].mask(generator.random(n) < 0.1)
    has_outcome = np.ones(n, bool)
    if traits["missing"] == "outcomes":
        has_outcome = generator.random(n) > expit(latent[0] - 1.7)
    data = patients.iloc[rows].reset_index(drop=True).assign(**measured)
    data["y"] = data["y"].where(has_outcome[rows])

    options = dict(outcome.options)
    described = {
        "site": OPTION_OF.get(traits["randomised"].partition(" ")[2]),
        "w": "weights" if traits["weights"] == "sampling" else None,
        "id": "groups" if traits["visits"] > 1 else None,
    }
    options |= {option: name for name, option in described.items() if option}
    return RandomTrial(
        traits=traits,
        data=data.drop(columns=[name for name, option in described.items() if not option]),
        left="Surv(y, died)" if "died" in data else "y",
        options=options,
        outcome=outcome,
        patients=patients[has_outcome],
        control=control[has_outcome],
        effects=effects[has_outcome],
        x1=x[0][has_outcome],
    )
