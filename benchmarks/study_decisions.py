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


# The shift of another population, in standard deviations.
SHIFT = 0.7
EFFECTS = {
    "constant": lambda x: np.full(len(x), 0.3),
    "0.3 + 0.2 x1": lambda x: 0.3 + 0.2 * x["x1"],
    "0.8 where x1 > 0.5": lambda x: 0.8 * (x["x1"] > 0.5),
    "0.3 + 0.08 (x0 + ... + x5)": lambda x: 0.3 + 0.08 * x.sum(axis=1),
}


def covariates(generator, n):
    return pd.DataFrame(generator.standard_normal((n, 6))).add_prefix("x")


def outcome(generator, linear, is_binary):
    return 1 * (generator.logistic(linear) > 0) if is_binary else generator.normal(linear)


def difference(control, effect, is_binary):
    return expit(control + effect) - expit(control) if is_binary else effect


def holds(row, truth, prefix=""):
    return (row[f"{prefix}lower"] <= truth) & (truth <= row[f"{prefix}upper"])


def average_sample(seed, name, is_binary):
    generator = np.random.default_rng([seed, 27])
    # A log odds ratio must be twice a standardised difference to show as clearly.
    scale = 2 if is_binary else 1
    x = covariates(generator, 500)
    t = generator.permutation(500) % 2
    y = outcome(generator, x["x0"] + t * scale * EFFECTS[name](x), is_binary)
    report = sgr.analyze("y ~ 1 | t | .", x.assign(t=t, y=y), rng=seed)
    scores = {}
    for shifted, shift in (("x1", np.eye(6)[1]), ("all six", np.ones(6))):
        other = covariates(generator, 1000) + SHIFT * shift
        effect = scale * EFFECTS[name](other)
        found = report.average(other)
        truth = difference(other["x0"], effect, is_binary).mean()
        scores[shifted, "effect covered"] = holds(found, effect.mean())
        scores[shifted, "width"] = found["upper"] - found["lower"]
        scores[shifted, "bias"] = found["effect"] - effect.mean()
        scores[shifted, "bias of predicted"] = found["predicted"] - effect.mean()
        scores[shifted, "difference covered"] = holds(found, truth, "difference_")
    return scores


def decisions_average(study):
    rows = []
    for name, is_binary in [*((name, False) for name in EFFECTS), ("0.3 + 0.2 x1", True)]:
        means = study.run(average_sample, 80, name, is_binary).mean()
        label = f"binary, twice {name}" if is_binary else name
        for shifted in ("x1", "all six"):
            own = {key[1]: value for key, value in means.items() if key[0] == shifted}
            rows.append({"effect": label, "shifted": shifted} | own)
    return [
        f"The 95% limits of ``average``, in 1000 patients whose covariates are shifted by {SHIFT} "
        "standard deviations: 80 simulated trials for each effect, of 500 patients and six "
        "covariates. A coverage has a standard error of 0.024.",
        rows,
    ]


def cohort(generator, n, kind, slope):
    """With the effects and the true differences. x0 and x1 decide the arm, or who leaves it."""
    is_binary = kind == "confounded, binary"
    x = covariates(generator, n)
    selection = 0.7 * x["x0"] + 0.5 * x["x1"]
    t = 1 * (generator.random(n) < (0.5 if kind == "dropout" else expit(selection)))
    control = x["x0"] + 0.5 * x["x1"] + 0.5 * (x["x1"] ** 2 - 1)
    effect = (2 if is_binary else 1) * slope * x["x1"]
    y = outcome(generator, control + t * effect, is_binary)
    if kind == "dropout":
        y = np.where(generator.random(n) < expit(-1.5 + t * (1 + selection)), np.nan, y)
    return x.assign(t=t, y=y), effect, difference(control, effect, is_binary)


def confounded_sample(seed, kind, slope):
    generator = np.random.default_rng([seed, 28])
    data, _, truth = cohort(generator, 600, kind, slope)
    options = {"dropout": "weight"} if kind == "dropout" else {"randomized": False}
    report = sgr.analyze(
        "y ~ 1 | t | .", data, higher_is_better=True, risk="x0", rng=seed, **options
    )
    rule = report.recommend()
    many, _, benefit = cohort(generator, 20_000, kind, slope)
    gain = np.mean(rule.predict(many) * benefit) - max(benefit.mean(), 0)
    check = report.validate()
    quarters = report.by_risk
    quarter = np.searchsorted(quarters["score_to"][:-1], data["x0"])
    other = covariates(generator, 1000) + SHIFT * np.eye(6)[1]
    average = report.average(other)
    # Under no effect any size will do; otherwise it is the planned one, and those who will leave.
    size = report.plan() / data["y"].notna().mean() if slope else 600
    new = [cohort(generator, int(size), kind, slope)[0] for _ in range(3 * (size < 5000))]
    return {
        "rule is supported": rule.supported,
        "its gain is covered": rule.gain_lower <= gain <= rule.gain_upper,
        "validate rejects": check.pvalue <= 0.05,
        "its overall difference is covered": holds(check.overall, truth.mean()),
        "quarters of risk are covered": holds(quarters, truth.groupby(quarter + 1).mean()).mean(),
        "their width": (quarters["upper"] - quarters["lower"]).mean(),
        "average is covered": holds(
            average, (2 if kind.endswith("binary") else 1) * slope * other["x1"].mean()
        ),
        "its width": average["upper"] - average["lower"],
        "confirm rejects": np.mean([report.confirm(each).pvalue <= 0.05 for each in new] or np.nan),
    }


def decisions_confounded(study):
    samples = {"confounded": 30, "confounded, binary": 15, "dropout": 25}
    columns = {
        f"{kind}: {'effect' if slope else 'none'}": study.run(confounded_sample, count, kind, slope)
        .astype(float)
        .mean()
        for kind, count in samples.items()
        for slope in (0, 0.5)
    }
    table = pd.DataFrame(columns).rename_axis("share in which").reset_index()
    counts = ", ".join(map(str, samples.values()))
    return [
        "Simulated studies of 600 patients. Two of six covariates bear on the outcome, and also "
        "decide the arm, or who leaves the treated arm. The effect is none, or 0.5 x1 (x1 on the "
        f"log odds). The three kinds have {counts} samples a column. ``average`` is for a shift of "
        f"{SHIFT} in x1. ``confirm`` is given three new studies of the same kind: of 600 patients "
        "under no effect, and otherwise of the size that ``plan`` gives for 80%.",
        table.to_dict("records"),
    ]


if __name__ == "__main__":
    Study([decisions_risk, decisions_checks, decisions_average, decisions_confounded])
