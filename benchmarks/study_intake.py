"""What the screen for later columns does to simulated trials whose columns are all baseline."""

import numpy as np
import pandas as pd
from scipy.special import expit
from support.common import Study

import subgroupreg as sgr
from subgroupreg.analysis.intake import Request, take_in
from subgroupreg.analysis.options import TrialOptions
from subgroupreg.analysis.plan import AnalysisPlan

OUTCOMES = ["continuous", "binary", "count", "survival"]
SETTINGS = ["confounded", "allocation changes", "sicker patients leave", "steady baseline"]


def clean_sample(seed, outcome):
    generator = np.random.default_rng([seed, 19])
    n = generator.choice([60, 150, 400, 1000])
    correlation = generator.choice([0.5, 0.8, 0.9])
    latent = generator.standard_normal(n)
    t = generator.permutation(n) % 2
    data = pd.DataFrame(generator.standard_normal((n, 8))).add_prefix("x")
    for name in ("x0", "x1", "x2"):
        data[name] = correlation * latent + np.sqrt(1 - correlation**2) * data[name]
    data = data.assign(
        x1=np.exp(data["x1"]).round(2),
        x2=data["x2"] > 0.8,
        x3=generator.choice(list("abcd"), n),
        t=t,
    )
    latent = latent + 0.5 * t
    end = generator.uniform(0.5, 3, n)
    data = data.assign(**{
        "continuous": {"y": latent},
        "binary": {"y": latent > 0.5},
        "count": {"y": np.floor(np.exp(latent))},
        "survival": {"y": np.minimum(np.exp(latent), end), "died": np.exp(latent) < end},
    }[outcome])  # fmt: skip
    formula = ("Surv(y, died)" if outcome == "survival" else "y") + " ~ 1 | t | ."
    request, found = take_in(
        Request.checked(formula, 0.05, None, AnalysisPlan()), data, TrialOptions()
    )
    return {
        "a column is left out": bool(request.left_out),
        "one is in doubt": bool(found.undecided),
    }


def awkward_sample(seed, setting):
    generator = np.random.default_rng([seed, 20])
    n = 600
    data = pd.DataFrame(generator.standard_normal((n, 8))).add_prefix("x")
    base = generator.standard_normal(n)
    t = generator.permutation(n) % 2
    error = generator.standard_normal(n)
    if setting == "confounded":
        t = 1 * (generator.random(n) < expit(0.6 * base))
    if setting == "allocation changes":
        base = np.arange(n) // (n // 2)
        t = 1 * (generator.permutation(n) % 4 < 2 + base)
    y = base + 0.5 * data["x0"] + error
    if setting == "sicker patients leave":
        y = y.mask(generator.random(n) < np.where(t, expit(1.3 * base - 1.2), 0.1))
    if setting == "steady baseline":
        y = 20 * base + 1.5 * error
    report = sgr.analyze("y ~ 1 | t | .", data.assign(base=base, t=t, y=y), rng=seed)
    return {
        "left out": not report.left_out.empty,
        "in doubt": any("cannot tell" in note for note in report.notes),
        "an effect is found": report.overall["lower"] * report.overall["upper"] > 0,
    }


def intake_clean(study):
    return [
        "Simulated trials of 60 to 1000 patients in which three baseline columns (a number, a "
        "skewed one and a flag) each correlate at 0.5, 0.8 or 0.9 with the latent outcome: 300 "
        "samples each.",
        [{"outcome": name, **study.run(clean_sample, 300, name).mean()} for name in OUTCOMES],
        "Simulated trials of 600 patients in which the treatment does nothing, and the dot takes "
        "in one awkward baseline column: 100 samples each. It decides the arm in part, is the "
        "period in which 1:1 became 3:1, decides which treated patients leave, or correlates with "
        "the outcome at 0.997. An effect is found if the 95% limits of ``overall`` exclude zero.",
        [{"setting": name, **study.run(awkward_sample, 100, name).mean()} for name in SETTINGS],
    ]


if __name__ == "__main__":
    Study([intake_clean])
