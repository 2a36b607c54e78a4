"""How often the checks for later columns cost a clean simulated trial a baseline column."""

import numpy as np
import pandas as pd
from support.common import Study

from subgroupreg.analysis.intake import Request, take_in
from subgroupreg.analysis.options import TrialOptions

OUTCOMES = ["continuous", "binary", "count", "survival"]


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
    request = take_in(Request.checked(formula, 0.05, None), data, TrialOptions())[0]
    warns = any("after treatment" in note.text for note in request.notes if note.warning)
    return {"a column is left out": bool(request.left_out), "a warning of a later column": warns}


def intake_clean(study):
    return [
        "Trials of 60 to 1000 patients in which three baseline columns (a number, a skewed one and "
        "a flag) each correlate at 0.5, 0.8 or 0.9 with the latent outcome: 100 samples each.",
        [{"outcome": name, **study.run(clean_sample, 100, name).mean()} for name in OUTCOMES],
    ]


if __name__ == "__main__":
    Study([intake_clean])
