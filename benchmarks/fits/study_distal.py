"""Distal outcomes, and the bootstrap test of the number of subgroups."""

import time

import numpy as np
import pandas as pd
from scipy.special import expit
from support.common import Study, hardware

import subgroupreg as sgr

from .study_families import outcome_of

VISITS = 5


def trial(generator, n, effects, slope=1.0, family="gaussian"):
    """The effects are equally likely, and a marker shifts the odds from the first to the last."""
    age, marker = generator.standard_normal((2, n))
    arm = generator.integers(2, size=n)
    odds = slope * np.outer(marker, np.linspace(0, 1, len(effects)))
    kind = (odds + generator.gumbel(size=odds.shape)).argmax(axis=1)
    linear = 0.5 * age + arm * np.take(effects, kind)
    columns = {"age": age, "marker": marker, "arm": arm, "kind": kind}
    return pd.DataFrame(columns | outcome_of(family, linear, generator))


def cohort(generator, n, slopes):
    """Five visits, a random intercept, and equally likely slopes."""
    kind = generator.integers(len(slopes), size=n)
    age, marker, level = generator.standard_normal((3, n))
    subjects = pd.DataFrame({"id": range(n), "age": age, "marker": marker, "kind": kind})
    data = subjects.loc[subjects.index.repeat(VISITS)].reset_index(drop=True)
    data["time"] = np.tile(np.arange(VISITS), n)
    course = level[data["id"]] + np.take(slopes, data["kind"]) * data["time"]
    return data.assign(y=course + generator.standard_normal(len(data)))


def fit_trial(data, **options):
    left = "Surv(y, died)" if "died" in data else "y"
    return sgr.fit(f"{left} ~ age | arm | marker", data, check=False, **options)


def fit_cohort(data, **options):
    return sgr.fit("y ~ 1 | 1 + time", data, groups="id", treatment=False, check=False, **options)


def _first_step(generator, design, gap):
    """A fit of two classes, the data, and a row for each subject."""
    if design == "growth":
        data = cohort(generator, 500, [0, gap])
        return fit_cohort(data, k=2), data.drop_duplicates("id").drop(columns=["time", "y"])
    if design in ("equal", "unequal"):
        data = trial(generator, 500, [0, 0], 0.0)
        data["y"] += gap * data["kind"]
        return sgr.fit("y ~ age | 1", data, k=2, treatment=False, variance=design), data
    if design == "binary":
        data = trial(generator, 2000, [-gap / 2, gap / 2], 3.0, "binomial")
        return fit_trial(data, k=2, family="binomial"), data
    data = trial(generator, 600, [0, gap], 2.0)
    return fit_trial(data, k=2), data


def _variables(generator, subjects):
    """Each formula's variable, and its true mean in the two classes."""
    n = len(subjects)
    kind = subjects["kind"].to_numpy()
    marker = subjects["marker"].to_numpy()
    frailty = kind + generator.standard_normal(n)
    columns = {
        "frailty": frailty,
        "normal": kind + generator.standard_normal(n),
        "skewed": kind + generator.exponential(size=n) - 1,
        "marked": kind + marker + generator.standard_normal(n),
        "adjusted": kind + frailty + generator.standard_normal(n),
        "event": 1 * (generator.random(n) < 0.2 + 0.3 * kind),
        "logistic": 1 * (generator.random(n) < expit(1.5 * kind + 0.5 * frailty + marker - 1.5)),
        "unrelated": generator.standard_normal(n),
        "rare": 1 * (generator.random(n) < 0.1),
    }
    return subjects.assign(**columns)


FORMULAS = {
    "normal ~ 1": "normal",
    "skewed ~ 1": "skewed",
    "marked ~ 1": "follows the marker",
    "adjusted ~ frailty": "adjusted",
    "event ~ 1": "event",
    "logistic ~ frailty + marker": "event, adjusted",
}
NULLS = {"unrelated ~ 1": "size, mean", "rare ~ 1": "size, risk"}
DISTAL_SETTINGS = [
    ("growth", 0.55),
    ("trial", 2.0),
    ("trial", 5.0),
    ("binary", 3.0),
    ("equal", 2.1),
    ("unequal", 2.1),
]
DISTAL_SAMPLES = 250


def _truths(design):
    """From a million subjects."""
    generator = np.random.default_rng(0)
    slope = {"trial": 2.0, "binary": 3.0}.get(design, 0.0)
    big = _variables(generator, trial(generator, 10**6, [0, 1], slope))
    means = big.groupby("kind").mean()
    truths = {formula: means[formula.split()[0]].to_numpy() for formula in FORMULAS}
    truths["adjusted ~ frailty"] = np.array([0.5, 1.5])
    linear = 0.5 * big["frailty"] + big["marker"] - 1.5
    truths["logistic ~ frailty + marker"] = np.array([expit(linear + s).mean() for s in (0, 1.5)])
    return truths


def one_distal(seed, design, gap, truths):
    generator = np.random.default_rng([seed, 1])
    res, subjects = _first_step(generator, design, gap)
    subjects = _variables(generator, subjects)
    posterior = res.posterior.to_numpy()
    naive = subjects["normal"] @ posterior / posterior.sum(axis=0)
    row = {"entropy": 1 - res.entropy / (len(subjects) * np.log(2)), "naive": naive[1] - naive[0]}
    for formula, truth in truths.items():
        found = res.distal(formula, subjects).table
        difference = truth[1] - truth[0]
        row[formula, "first"], row[formula, "second"] = (found["estimate"] - truth) / difference
        row[formula, "covers"] = ((found["lower"] <= truth) & (truth <= found["upper"])).mean()
        row[formula, "width"] = (found["upper"] - found["lower"]).mean() / difference
    return row | {name: res.distal(f, subjects).pvalue <= 0.05 for f, name in NULLS.items()}


def distal(study):
    settings = []
    rows = []
    for design, gap in DISTAL_SETTINGS:
        found = study.run(one_distal, DISTAL_SAMPLES, design, gap, _truths(design))
        means = found.mean()
        setting = {"design": design, "entropy": f"{means['entropy']:.2f}"}
        sizes = {name: means[name] for name in NULLS.values()}
        settings.append(
            setting | {"gap": f"{gap:g}", "lost uncorrected": 1 - means["naive"]} | sizes
        )
        for formula, name in FORMULAS.items():
            biases = {f"bias {j + 1}": means[formula, c] for j, c in enumerate(["first", "second"])}
            intervals = {
                "covers": means[formula, "covers"],
                "width": found[formula, "width"].median(),
            }
            rows.append(setting | {"variable": name} | biases | intervals)
    return [
        f"Two equally common classes, in {DISTAL_SAMPLES} simulated samples of each design. "
        "In ``growth``, 500 subjects have five visits and a random intercept, and the classes' "
        "slopes differ by the gap. In ``trial`` (n=600) and ``binary`` (n=2000, an event), their "
        "treatment effects do, and a marker predicts the class. In ``equal`` and ``unequal`` "
        "(n=500) their means do, and the fit has that ``variance``. Entropy is the relative one, "
        "which is 1 for certain classes. "
        "The table gives the share of a difference that posterior weights "
        "lose, and how often ``pvalue`` is at most 0.05 for an unrelated mean, or risk of 0.1.",
        settings,
        "Each class's bias, and the median width of its 95% interval, are shares of the true "
        "difference. The classes' means are one error's standard deviation apart, and their "
        "risks 0.2 and 0.5. The adjusted variables also follow a covariate that differs between "
        "the classes and is not in the fit.",
        rows,
    ]


COUNT_SETTINGS = [
    ("trial", "gaussian", [1.0], 400),
    ("trial", "gaussian", [0, 1.5], 100),
    ("trial", "gaussian", [0, 4], 300),
    ("growth", "gaussian", [0.5], 200),
    ("growth", "gaussian", [0, 0.35], 50),
    ("growth", "gaussian", [0, 1], 100),
    ("trial", "binomial", [0.7], 150),
    ("trial", "survival", [0.7], 100),
]
SAMPLES_A_TEST = 19


def one_count(seed, design, family, effects):
    generator = np.random.default_rng([seed, 2])
    k = len(effects)
    options = {"family": family} if family != "survival" else {}
    if design == "growth":
        data, fit = cohort(generator, 200, effects), fit_cohort
    else:
        data, fit = trial(generator, 500, effects, family=family), fit_trial
    is_rejected = fit(data, k=k, **options).test_k(SAMPLES_A_TEST, rng=seed)["pvalue"] <= 0.05
    chosen = fit(data, k=range(1, k + 2), **options).k
    return {
        "size": is_rejected[k],
        "test finds k": is_rejected.iloc[:-1].all() and not is_rejected[k],
        "BIC finds k": chosen == k,
        "BIC finds more": chosen > k,
    }


def count_test(study):
    rows = []
    for design, family, effects, samples in COUNT_SETTINGS:
        found = study.run(one_count, samples, design, family, effects)
        setting = {"design": design, "family": family, "effects": ", ".join(map(str, effects))}
        rows.append(setting | {"samples": len(found)} | dict(found.mean()))
    return [
        "Simulated trials of 500 patients, or 200 subjects with five visits, whose classes have "
        "these effects or slopes. The size is how often the true k is rejected at 5%, by "
        f"``test_k({SAMPLES_A_TEST})``. It is that of any larger ``n_boot``, whose power is "
        "somewhat higher. The test finds k if it rejects every smaller number, and not k.",
        rows,
    ]


def count_speed(study):
    settings = [("trial", [1.0]), ("trial", [0, 4]), ("trial", [0, 4, 8]), ("growth", [0, 1])]
    rows = []
    for design, effects in settings:
        simulate, fit = (cohort, fit_cohort) if design == "growth" else (trial, fit_trial)
        seconds = []
        for seed in range(5):
            res = fit(simulate(np.random.default_rng([seed, 3]), 500, effects), k=len(effects))
            start = time.process_time()
            res.test_k(n_jobs=1)
            seconds.append(time.process_time() - start)
        times = {"median": f"{np.median(seconds):.1f}", "longest": f"{max(seconds):.1f}"}
        rows.append({"design": design, "k": len(effects)} | times)
    return [
        f"Seconds for ``test_k()`` on one thread, in five samples of 500 subjects ({hardware()}).",
        rows,
    ]


if __name__ == "__main__":
    Study([distal, count_test, count_speed])
