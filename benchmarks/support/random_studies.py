"""Simulated studies with confounding and dropout, whose other traits are the random trials'."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from . import random_trials
from .random_trials import NUMBERS, OPTION_OF, OUTCOMES, SITE_SD, VISIT_CORRELATION, RandomTrial

# "randomised" is a trial that is analysed as one, and always has dropout. "none" is one that is
# analysed with randomized=False.
TRAITS = {
    "confounding": ["randomised", "none", "moderate", "moderate", "strong", "strong"],
    "form": ["linear", "curved"],
    "target": ["all", "treated", "overlap"],
    "dropout": ["none", "none", "by covariates", "by arm and covariates"],
    "outcome": random_trials.TRAITS["outcome"],
    "patients": [160, 600, 600, 2000],
    "sites": ["none", "none", "4 strata", "25 strata", "16 centres", "24 clusters", "4 studies"],
    "arms": [2, 2, 3],
    "distribution": ["plain", "awkward"],
    "missing": ["nothing", "nothing", "covariates"],
    "covariates": ["normal", "lognormal"],
    "weights": ["equal", "equal", "sampling"],
    "visits": [1, 1, 1, 3],
    "effect": random_trials.TRAITS["effect"],
}
# The standard deviation of the log odds of treatment. At the strongest, a fifth of the patients
# have a chance under 0.05 of one arm.
STRENGTH = {"randomised": 0.0, "none": 0.0, "moderate": 0.8, "strong": 2.2}
# Another population has x1 and the modifier higher by this many standard deviations.
SHIFT = 0.7
OTHER_PATIENTS = 500


@dataclass(frozen=True)
class RandomStudy:
    # Its patients are all who entered, each with their weight in the target as "w".
    trial: RandomTrial
    has_outcome: np.ndarray
    # The other population, and its mean effect of each arm.
    others: pd.DataFrame
    others_effect: np.ndarray


def draw_traits(generator, fixed):
    traits = {name: levels[generator.integers(len(levels))] for name, levels in TRAITS.items()}
    traits |= fixed
    if traits["outcome"] == "survival":
        traits["visits"] = 1
    if traits["confounding"] == "randomised":
        traits["target"] = "all"
        if traits["dropout"] == "none":
            traits["dropout"] = "by arm and covariates"
    return traits


def _covariates(traits, latent, generator):
    # The lognormal's own mean and standard deviation, so that both populations have one scale.
    skewed = (np.exp(0.7 * latent - 0.245) - 1) / np.sqrt(np.expm1(0.49))
    x = latent if traits["covariates"] == "normal" else skewed
    return pd.DataFrame(dict(zip(NUMBERS, x, strict=True))).assign(
        sex=generator.choice(["f", "m"], len(x.T)),
        region=generator.choice(["east", "west", "north"], len(x.T), p=[0.55, 0.35, 0.1]),
    )


def _bend(latent):
    """A parabola and a product, with a standard deviation of about 1."""
    return (latent[0] ** 2 - 1) / 2 + 0.7 * latent[0] * latent[1]


def _effects(traits, latent):
    effect = {"none": 0.0, "constant": 0.4, "varying": 0.3 + 0.4 * latent[2]}[traits["effect"]]
    return np.outer(effect * np.ones(len(latent.T)), [1, 0.5][: traits["arms"] - 1])


def _chances(traits, seen, site_level):
    """Patients x arms. Only what was recorded decides the arm, so nothing is unmeasured."""
    score = 0.75 * seen[0] + 0.4 * seen[1] + 0.45 * seen[2] + site_level
    if traits["form"] == "curved":
        score = 0.8 * score + 0.6 * _bend(seen)
    log_odds = np.outer(STRENGTH[traits["confounding"]] * score - 0.3, [0, 1, 0.5])
    return softmax(log_odds[:, : traits["arms"]], axis=1)


def _has_outcome(traits, seen, arm, generator):
    """About a quarter leave: the sicker, or else the sicker treated and the healthier controls."""
    side = np.where(arm > 0, 1, -1) if traits["dropout"] == "by arm and covariates" else 1
    chance = expit(0.8 * side * seen[0] + 0.6 * seen[2] - 1.3) * (traits["dropout"] != "none")
    return generator.random(len(arm)) >= chance


def draw(seed, **fixed):
    """``fixed`` traits take the place of the random ones."""
    generator = np.random.default_rng([seed, 34])
    traits = draw_traits(generator, fixed)
    n = traits["patients"]
    latent = generator.standard_normal((len(NUMBERS), n))
    patients = _covariates(traits, latent, generator)
    x1 = patients["x1"].to_numpy().copy()
    if traits["missing"] == "covariates":
        for name in ("x1", "x2", "region"):
            patients[name] = patients[name].mask(generator.random(n) < 0.1)
    seen = latent * patients[NUMBERS].notna().to_numpy().T

    count, _, kind = traits["sites"].partition(" ")
    sizes = generator.gamma(4, size=int(count) if kind else 1)
    site = generator.choice(len(sizes), n, p=sizes / sizes.sum())
    levels = SITE_SD * generator.standard_normal(len(sizes)) * bool(kind)
    chances = _chances(traits, seen, levels[site] * (kind != "clusters"))
    arm = (generator.random(n)[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    if kind == "clusters":
        # Each cluster gives one arm, and takes the patients who are to have it.
        site = site - site % traits["arms"] + arm

    control = 0.7 * x1 + 0.3 * latent[1] + 0.2 * latent[2] + levels[site]
    control += 0.4 * _bend(latent).clip(max=4) * (traits["form"] == "curved")
    effects = _effects(traits, latent)
    linear = control + np.column_stack([np.zeros(n), effects])[np.arange(n), arm]
    rows = np.repeat(np.arange(n), traits["visits"])
    noise = np.sqrt(VISIT_CORRELATION) * generator.standard_normal(n)[rows]
    noise += np.sqrt(1 - VISIT_CORRELATION) * generator.standard_normal(len(rows))
    outcome = OUTCOMES[traits["outcome"]](traits["distribution"] == "awkward")
    has_outcome = _has_outcome(traits, seen, arm, generator)

    patients = patients.assign(
        site=[f"s{number:02}" for number in site],
        t=np.array(["control", "high", "low"])[arm],
        w=np.exp(0.5 * latent[3]) if traits["weights"] == "sampling" else 1.0,
        id=np.arange(n),
    )
    data = patients.iloc[rows].reset_index(drop=True)
    data = data.assign(**outcome.draw(linear[rows], noise, x1[rows], generator))
    data["y"] = data["y"].where(has_outcome[rows])
    described = {
        "site": OPTION_OF.get(kind),
        "w": "weights" if traits["weights"] == "sampling" else None,
        "id": "groups" if traits["visits"] > 1 else None,
    }
    options = dict(outcome.options) | {option: name for name, option in described.items() if option}
    options |= {"randomized": traits["confounding"] == "randomised", "target": traits["target"]}
    options |= {"dropout": "ignore" if traits["dropout"] == "none" else "weight"}
    # A lone 77 or 99 would be taken, with a warning, for a code that means missing.
    options |= {"missing_codes": {"y": []}}

    in_target = {"all": 1, "treated": 1 - chances[:, 0], "overlap": 1 / (1 / chances).sum(axis=1)}
    trial = RandomTrial(
        traits=traits,
        data=data.drop(columns=[name for name, option in described.items() if not option]),
        left="Surv(y, died)" if "died" in data else "y",
        options=options,
        outcome=outcome,
        patients=patients.assign(w=patients["w"] * in_target[traits["target"]]),
        control=control,
        effects=effects,
        x1=x1,
    )
    shifted = generator.standard_normal((len(NUMBERS), OTHER_PATIENTS))
    shifted[[0, 2]] += SHIFT
    others = _covariates(traits, shifted, generator)
    return RandomStudy(trial, has_outcome, others, _effects(traits, shifted).mean(axis=0))
