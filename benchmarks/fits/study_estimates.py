"""Bias, coverage and width of what the four published methods report, and their checks."""

import numpy as np
import pandas as pd
from scipy.special import expit
from support.common import Study

import subgroupreg as sgr
from subgroupreg.datasets import simulate_mdsp

FORMULA = "y ~ x1 | t | x2"
GAPS = (1, 2, 3)
# The number of samples at each size of trial.
PATIENTS = {300: 1000, 3000: 500}
SUBJECTS = {100: 1000, 1000: 500}
COMMON = {
    "g1.t": 0,
    "Intercept": 0,
    "x1": 0.5,
    "g1.member.Intercept": 0,
    "g1.member.x2": -1,
}
VARIANCES = {
    "sgem": {"sigma2": 1, "g1.sigma2": 0, "g2.sigma2": 0},
    "logistic-normal": {"g1.sigma2": 1, "g2.sigma2": 1},
    "fusion": {},
}


def two_classes(seed, n, gap, prognosis=0.0):
    """The effect is ``gap`` with probability expit(x2), and otherwise 0."""
    generator = np.random.default_rng([seed, n, int(10 * gap)])
    x1, x2, error = generator.standard_normal((3, n))
    t = generator.permutation(n) % 2
    responds = generator.random(n) < expit(x2)
    y = 0.5 * x1 + prognosis * x2 + gap * t * responds + error
    return pd.DataFrame({"y": y, "t": t, "x1": x1, "x2": x2})


def visits(seed, subjects, slopes, rho=0.0, count=5):
    """``slopes`` draws each subject's slope of x from the generator."""
    generator = np.random.default_rng([seed, subjects])
    subject = np.repeat(np.arange(subjects), count)
    x, z, noise = generator.standard_normal((3, len(subject)))
    error = np.sqrt(1 - rho) * noise + np.sqrt(rho) * generator.standard_normal(subjects)[subject]
    y = 1 + z + slopes(generator)[subject] * x + error
    return pd.DataFrame({"y": y, "x": x, "z": z, "id": subject})


def scored(res, truth):
    limits = res.conf_int().reindex(list(truth))
    truth = pd.Series(truth)
    scores = {
        "error": res.params.reindex(truth.index) - truth,
        "covered": (limits[0] <= truth) & (truth <= limits[1]),
        "width": limits[1] - limits[0],
    }
    return pd.concat(scores).to_dict()


def of_patients(seed, n, gap, method, options):
    res = sgr.fit(FORMULA, two_classes(seed, n, gap), method, k=2, check=False, **options)
    return scored(res, {"g1.t": 0, "g2.t": gap} | COMMON | VARIANCES[method])


def of_subjects(seed, subjects, gap, options):
    data = visits(seed, subjects, lambda generator: gap * (generator.random(subjects) < 0.5))
    res = sgr.fit("y ~ z | x", data, "mdsp", groups="id", check=False, **options)
    return scored(res, {"g1.x": gap, "Intercept": 1, "z": 1})


def cell(runs, name):
    bias = runs["error", name].mean()
    coverage = runs["covered", name].mean()
    return f"{bias:+.2f}, {coverage:.3f}, {runs['width', name].median():.2f}"


def coverage_rows(study, one_sample, sizes, gaps, *setting):
    rows = []
    for size, samples in sizes.items():
        runs = {gap: study.run(one_sample, samples, size, gap, *setting) for gap in gaps}
        for name in (name for score, name in runs[gaps[0]] if score == "error"):
            cells = {f"gap {gap}": cell(runs[gap], name) for gap in gaps}
            rows.append({"n": size, "parameter": f"``{name}``", **cells})
    return rows


def estimates_sgem(study):
    return ['``"sgem"``:', coverage_rows(study, of_patients, PATIENTS, GAPS, "sgem", {})]


def estimates_logistic_normal(study):
    rows = coverage_rows(study, of_patients, PATIENTS, GAPS, "logistic-normal", {})
    return ['``"logistic-normal"``:', rows]


def estimates_fusion(study):
    classified = {"estimates": "classified"}
    return [
        '``"fusion"``:',
        coverage_rows(study, of_patients, PATIENTS, GAPS, "fusion", {}),
        'With ``estimates="classified"``, in 100 samples:',
        coverage_rows(study, of_patients, {300: 100}, GAPS, "fusion", classified),
    ]


def estimates_mdsp(study):
    gaps = (0.5, *GAPS)
    return [
        '``"mdsp"``, with five visits and the formula ``y ~ z | x``. Half of the n subjects have a '
        "slope of x equal to the gap, and half have none:",
        coverage_rows(study, of_subjects, SUBJECTS, gaps, {}),
        'With ``estimates="classified"``, in 100 samples:',
        coverage_rows(study, of_subjects, {100: 100}, gaps, {"estimates": "classified"}),
    ]


def chosen_k(seed, gap):
    data = two_classes(seed, 300, gap)
    return {"k": sgr.fit(FORMULA, data, check=False).k}


def harm(seed, method, prognosis):
    res = sgr.fit(FORMULA, two_classes(seed, 600, 1.5, prognosis), method, check=False)
    warned = any("whatever the treatment" in note for note in res.notes)
    harmed = res.k > 1 and res.subgroup_effects()["upper"].min() < 0
    return {"harm shown": harmed, "warning": warned, "harm, no warning": harmed and not warned}


def rare(seed, method, gain):
    generator = np.random.default_rng([seed, 15])
    x1, error = generator.standard_normal((2, 2000))
    t = np.arange(2000) % 2
    y = x1 + gain * t * (np.arange(2000) < 30) + error
    res = sgr.fit("y ~ x1 | t", pd.DataFrame({"y": y, "t": t, "x1": x1}), method)
    return {"k=2": res.k == 2, "supported": bool(res.supported)}


def estimates_checks(study):
    counts = []
    for gap in (0, 1.5):
        k = study.run(chosen_k, 300, gap)["k"]
        shares = {"k=1": (k == 1).mean(), "k=2": (k == 2).mean(), "more": (k > 2).mean()}
        counts.append({"gap": str(gap), **shares})
    methods = ("sgem", "fusion")
    harms = [
        {"method": method, "slope of x2": str(slope), **study.run(harm, 200, method, slope).mean()}
        for method in methods
        for slope in (0, 0.7)
    ]
    rares = [{"method": method, **study.run(rare, 100, method, 8).mean()} for method in methods]
    return [
        "The number of subgroups that ``sgem`` chooses at n=300, in 300 samples:",
        counts,
        "Default fits at n=600 and a gap of 1.5, where x2 may also be prognostic. Nobody is "
        "harmed. The shares of 200 samples in which a subgroup's interval shows harm, and in "
        "which the warning names x2:",
        harms,
        "Fifteen of 1000 treated patients gain 8, with 1000 controls and ``y ~ x1 | t``, in 100 "
        "samples:",
        rares,
    ]


SLOPES = {
    "0.5 for everyone": lambda generator: np.full(100, 0.5),
    "normal, mean 0.5, sd 0.5": lambda generator: generator.normal(0.5, 0.5, 100),
    "normal, mean 1, sd 1": lambda generator: generator.normal(1, 1, 100),
    "0 or 1": lambda generator: 1.0 * (generator.random(100) < 0.5),
    "0 or 2": lambda generator: 2.0 * (generator.random(100) < 0.5),
}


def slopes_supported(seed, slopes, rho, corr):
    data = visits(seed, 100, SLOPES[slopes], rho)
    res = sgr.fit("y ~ z | x", data, "mdsp", groups="id", corr=corr)
    return {"supported": bool(res.supported), "rho": res.rho}


def course_supported(seed, corr):
    generator = np.random.default_rng([seed, 4])
    data = pd.DataFrame({"id": np.repeat(range(100), 4), "visit": np.tile([1.0, 2, 3, 4], 100)})
    level = generator.standard_normal(100)[data["id"]]
    data["y"] = level - 0.3 * data["visit"] + generator.standard_normal(400)
    res = sgr.fit("y ~ 1 | visit", data, "mdsp", groups="id", time="visit", corr=corr)
    return {"supported": bool(res.supported), "rho": res.rho}


def tang_supported(seed):
    data = simulate_mdsp(40, 10, effects=[[2], [0]], rng=seed)
    res = sgr.fit("y ~ z1 + z2 | x1", data, "mdsp", groups="id")
    return {"supported": bool(res.supported), "rho": res.rho}


def mdsp_support(study):
    def row(slopes, rho, corr, one_sample, *setting):
        found = study.run(one_sample, 300, *setting).mean()
        return {"slopes": slopes, "true rho": str(rho), "corr": corr, **found}

    rows = [
        row(slopes, rho, corr, slopes_supported, slopes, rho, corr)
        for slopes in SLOPES
        for rho, corr in ((0, "independence"), (0.5, "exchangeable"))
    ]
    rows += [
        row("-0.3 a visit for everyone, 4 visits", 0.5, corr, course_supported, corr)
        for corr in ("independence", "exchangeable", "ar1")
    ]
    rows.append(
        row("Tang et al.: 0 or 2, 40 subjects, 10 visits", 0, "independence", tang_supported)
    )
    return [
        "How often mdsp's subgroups are ``supported``, and the mean of ``rho``: 300 simulated "
        "samples of 100 subjects with 5 visits, unless stated. Correlated errors are exchangeable.",
        rows,
    ]


if __name__ == "__main__":
    Study(
        [
            estimates_sgem,
            estimates_logistic_normal,
            estimates_fusion,
            estimates_mdsp,
            estimates_checks,
            mdsp_support,
        ]
    )
