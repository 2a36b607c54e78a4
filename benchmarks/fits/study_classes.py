"""Classes of trajectories, and the selection of membership covariates."""

import time

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import expit
from support.cohorts import AGEING, CROSSING, FANNING, ageing_cohort, straight_courses
from support.common import Study, hardware

import subgroupreg as sgr

STRAIGHT = "y ~ 0 | 1 + time | marker"
COHORTS = {
    "three that fan out": (lambda seed: straight_courses(seed, FANNING), FANNING, STRAIGHT, "time"),
    "two that cross": (lambda seed: straight_courses(seed, CROSSING), CROSSING, STRAIGHT, "time"),
    "ageing": (
        ageing_cohort,
        AGEING,
        "y ~ educated | 1 + age + I(age**2) | male",
        "age + I(age**2)",
    ),
}


def timed(formula, data, **options):
    start = time.process_time()
    fit = sgr.fit(formula, data, **options)
    return fit, time.process_time() - start


def one_cohort(seed, name):
    simulate, truth, formula, random = COHORTS[name]
    data = simulate(seed)
    options = {"treatment": False, "groups": "id", "re_formula": random}
    fit, seconds = timed(formula, data, k=len(truth), **options)
    rivals = [sgr.fit(formula, data, k=len(truth) + step, **options).bic for step in (-1, 1)]

    distances = np.square(truth[:, None] - fit.subgroup_params.to_numpy()).sum(axis=2)
    matched = linear_sum_assignment(distances)[1]
    table = fit.summary_frame().query("part == 'varying'")
    lower, upper, error = (
        table[column].to_numpy().reshape(truth.shape)[matched]
        for column in ("lower", "upper", "std_err")
    )

    new = simulate([seed, 1])
    is_later = new.groupby("id").cumcount() >= 2
    course = fit.predict(new.assign(y=new["y"].mask(is_later)), "course", alpha=0.05)[is_later]
    return {
        "BIC prefers k": fit.bic < min(rivals),
        "coefficients covered": np.mean((lower <= truth) & (truth <= upper)),
        "width over Wald's": np.median((upper - lower) / (2 * 1.96 * error)),
        "later visits covered": new["y"][is_later].between(course["lower"], course["upper"]).mean(),
        "their width": (course["upper"] - course["lower"]).mean(),
        "seconds": seconds,
    }


def trajectories(study):
    return [
        "Fits with the true k to 60 simulated cohorts of 500 subjects each. The first two kinds "
        "have five visits, straight courses, and a random intercept and slope. The third has one "
        "to nine visits at irregular ages, quadratic courses and random effects, and classes of "
        "10%, 25% and 65%. BIC is compared with that of one class more and one fewer. The 95% "
        "intervals are of the classes' coefficients, and of a new cohort's later visits given each "
        f"subject's first two. Times are of one thread ({hardware()}).",
        [{"classes": name, **study.run(one_cohort, 60, name).mean()} for name in COHORTS],
    ]


LEVELS = {
    "normal": lambda generator, size: generator.standard_normal(size),
    "skewness 1": lambda generator, size: generator.gamma(4, 0.5, size),
    "skewness 2": lambda generator, size: generator.exponential(1, size),
}


def one_population(seed, name):
    data = straight_courses(seed, np.array([[0.0, 0.5]]), level=LEVELS[name])
    fit = sgr.fit(
        "y ~ 0 | 1 + time", data, treatment=False, groups="id", re_formula="time", k=[1, 2]
    )
    return {"BIC takes two classes": fit.k == 2}


def trajectories_skew(study):
    return [
        "One population of 500 subjects with five visits, whose random intercepts are normal or "
        "gamma, with the errors' variance: 50 simulated samples each.",
        [{"intercepts": name, **study.run(one_population, 50, name).mean()} for name in LEVELS],
    ]


def marked_trial(seed, idle=20, gap=2.0, prognosis=0.0):
    """The effect is 0.5, and ``gap`` more with probability expit(marker)."""
    generator = np.random.default_rng(seed)
    names = ["age", "marker", *(f"z{j}" for j in range(idle))]
    data = pd.DataFrame(generator.standard_normal((600, len(names))), columns=names)
    t = generator.permutation(600) % 2
    effect = 0.5 + gap * (generator.random(600) < expit(data["marker"]))
    y = 0.5 * data["age"] + prognosis * (data["z0"] + data["z1"]) + t * effect
    return data.assign(t=t, y=y + generator.standard_normal(600))


# The samples, the trial's settings, and the options of the fit.
SEARCHES = {
    "20 idle": (200, {}, {}),
    "20 idle, without select": (50, {}, {"select": False}),
    "20 idle, two prognostic": (60, {"prognosis": 0.6}, {}),
    "200 idle": (50, {"idle": 200}, {}),
    "no subgroups": (150, {"gap": 0.0}, {}),
    "no subgroups, k=2 forced": (300, {"gap": 0.0, "prognosis": 0.6}, {"k": 2}),
}


def one_search(seed, name):
    _, settings, options = SEARCHES[name]
    data = marked_trial(seed, **settings)
    fit, seconds = timed("y ~ age | t | .", data, **{"select": True} | options)
    kept = {"marker"} if fit.selected is None else set(fit.selected)
    return {
        "k=2 and the marker": fit.k == 2 and "marker" in kept,
        "false terms a fit": len(kept - {"marker"}),
        "supported": bool(fit.supported),
        "seconds": seconds,
    }


def selection(study):
    return [
        "Simulated trials of 600, fitted as ``y ~ age | t | .`` with k from 1 to 4. The effect is "
        "0.5, and 2 error standard deviations more with probability ``expit(marker)``. The other "
        "candidates are idle; where two of them are prognostic, with slopes of 0.6, the shared "
        "part lacks them. The last row has those two as well. Times are of one thread "
        f"({hardware()}).",
        [
            {"candidates": name, "samples": samples, **study.run(one_search, samples, name).mean()}
            for name, (samples, _, _) in SEARCHES.items()
        ],
    ]


def one_bootstrap(seed):
    fit = sgr.fit("y ~ age | t | .", marked_trial(seed), select=True, k=2, check=False)
    found = {}
    for name, each in (("profile", fit), ("bootstrap", fit.bootstrap(100, rng=seed))):
        table = each.subgroup_effects()
        found[name, "covered"] = table["lower"].le([0.5, 2.5]) & table["upper"].ge([0.5, 2.5])
        found[name, "width"] = table["upper"] - table["lower"]
    return {key: values.mean() for key, values in found.items()}


def selection_intervals(study):
    means = study.run(one_bootstrap, 80).mean()
    return [
        "95% intervals of the two effects after a selection among 20 idle candidates and the "
        "marker, with k=2: 80 simulated samples, and 100 bootstrap replicates of each.",
        [
            {"interval": name, **{each: means[name, each] for each in ("covered", "width")}}
            for name in ("profile", "bootstrap")
        ],
    ]


if __name__ == "__main__":
    Study([trajectories, trajectories_skew, selection, selection_intervals])
