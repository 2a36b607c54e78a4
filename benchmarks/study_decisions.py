"""Benefit by risk, validation, rules and their confirmation, on simulated trials."""

import numpy as np
import pandas as pd
from scipy.special import expit
from support.common import Study

import subgroupreg as sgr

# The treated's log odds are g0 + g1 (L - c) + g2 (L - c)^2; and the best published RMSE.
REKKAS = {
    "constant odds ratio": ((np.log(0.8), 1, 0, 0), 0.0091),
    "linear": ((-0.46, 0.7956, 0, 0), 0.0147),
    "quadratic": ((-4.42, 1, -0.05168, -5), 0.0200),
    "non-monotonic": ((0.1735, 1.5604, 0.10514, 0), 0.0178),
}


def rekkas(seed, g0, g1, g2, c, n=4250):
    generator = np.random.default_rng([seed, 24])
    x = np.column_stack([generator.standard_normal((n, 4)), generator.random((n, 4)) < 0.2])
    control = -2.08 + 0.49 * x.sum(axis=1)
    t = generator.integers(2, size=n)
    treated = g0 + g1 * (control - c) + g2 * (control - c) ** 2
    y = generator.logistic(np.where(t, treated, control)) > 0
    return pd.DataFrame(x).add_prefix("x").assign(t=t, y=1 * y), expit(treated) - expit(control)


def risk_sample(seed, name):
    data, truth = rekkas(seed, *REKKAS[name][0])
    found = sgr.analyze("y ~ 1 | t | .", data, rng=seed).predict(which="difference")
    return {"RMSE": np.sqrt(np.mean((found - truth) ** 2))}


def quarter_sample(seed):
    table = sgr.analyze("y ~ 1 | t | .", rekkas(seed, 0, 1, 0, 0, 600)[0], rng=seed).by_risk
    return {"gap": table["difference"][4] - table["difference"][1]}


def decisions_risk(study):
    rows = [
        {
            "design": name,
            "their best": best,
            "median RMSE": f"{study.run(risk_sample, 25, name)['RMSE'].median():.4f}",
        }
        for name, (_, best) in REKKAS.items()
    ]
    gaps = study.run(quarter_sample, 100)["gap"]
    return [
        "The patients' differences in risk on the designs of Rekkas et al. (2023), 25 samples of "
        "4250 each, beside the best of their methods for each design.",
        rows,
        f"With no effect at all, the top quarter's difference less the bottom one's averages "
        f"{gaps.mean():.4f} (standard error {gaps.sem():.4f}) over {len(gaps)} samples of 600.",
    ]


def trial(generator, n, slope):
    data = pd.DataFrame(generator.standard_normal((n, 6))).add_prefix("x")
    data["t"] = generator.permutation(n) % 2
    effect = 0.3 + slope * data["x1"]
    return data.assign(y=data["x0"] + data["t"] * effect + generator.standard_normal(n))


def constant_sample(seed):
    generator = np.random.default_rng([seed, 25])
    report = sgr.analyze("y ~ 1 | t | .", trial(generator, 300, 0), higher_is_better=True, rng=seed)
    return {
        "rule is supported": report.recommend(0.3).supported,
        "validate rejects": report.validate().pvalue <= 0.05,
        "confirm rejects": np.mean(
            [report.confirm(trial(generator, 300, 0)).pvalue <= 0.05 for _ in range(5)]
        ),
    }


def planned_sample(seed):
    generator = np.random.default_rng([seed, 26])
    report = sgr.analyze("y ~ 1 | t | .", trial(generator, 500, 0.35), rng=seed)
    if report.verdict == "none" or np.isinf(size := report.plan()):
        return {"planned": False}
    confirmed = np.mean(
        [report.confirm(trial(generator, size, 0.35)).pvalue <= 0.05 for _ in range(5)]
    )
    return {"planned": True, "patients": size, "confirmed": confirmed}


def decisions_checks(study):
    planned = study.run(planned_sample, 60).query("planned")
    return [
        "Under a constant effect, with the rule's threshold at that effect: 80 samples of 300 "
        "patients and six covariates, at 5%. Each is put to five new trials of that size.",
        [dict(study.run(constant_sample, 80).mean())],
        f"With an effect of 0.3 + 0.35 x1 in 500 patients, {len(planned)} trials had a finding and "
        f"a plan, of {planned['patients'].median():.0f} patients at the median. Of five new trials "
        f"of that size for each, {planned['confirmed'].mean():.0%} confirmed it; the aim is 80%.",
    ]


if __name__ == "__main__":
    Study([decisions_risk, decisions_checks])
