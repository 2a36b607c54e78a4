"""The speed of wide models, families, visits, the check and analyze; see performance.py."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from fits import study_families
from fits.study_designs import longitudinal

import subgroupreg as sgr
from support import published
from support.timing import fastest, measure, peak_megabytes, row


def trial(n, covariates=1, centres=1, seed=0):
    """The effect is 3 with probability expit(2 x0), and otherwise 0."""
    generator = np.random.default_rng(seed)
    data = pd.DataFrame(generator.standard_normal((n, covariates))).add_prefix("x")
    centre = generator.integers(centres, size=n)
    t = generator.integers(2, size=n)
    level = generator.normal(0, 0.5, centres)[centre] + 0.5 * data["x0"]
    y = level + 3 * t * (generator.logistic(2 * data["x0"]) > 0) + generator.standard_normal(n)
    return data.assign(centre=centre, t=t, y=y)


def centres():
    small = trial(1500, centres=79)
    large = trial(15_000, centres=790)
    formulas = "y ~ x0 | t | x0", "y ~ x0 + C(centre) | t | x0"
    both = fastest([partial(sgr.fit, formula, small) for formula in formulas], 3)
    return *both, *fastest([partial(sgr.fit, formulas[1], large)], 1)


def covariates():
    data = trial(500, 30)
    terms = " + ".join(f"x{j}" for j in range(30))
    return fastest([partial(sgr.fit, f"y ~ {x} | t | {x}", data) for x in ("x0", terms)], 3)


def check(n):
    call = partial(sgr.fit, "y ~ x0 | t | x0", trial(n))
    return fastest([partial(call, check=False), call], 5 if n < 10**4 else 2)


def _family_fit(family, n):
    data = study_families.simulate(family, n, 0)
    return lambda: study_families.fit(family, data, k=2)


def families_small():
    return fastest([_family_fit(name, 2000) for name in ["gaussian", *study_families.FAMILIES]])


def family_large(family):
    (large,) = fastest([_family_fit(family, 10**6)], 1)
    peak = peak_megabytes()
    return *fastest([_family_fit(family, 10**5)], 1), large, peak


def family_against_r(family):
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        study_families.simulate(family, 2000, 0).to_csv(file.name, index=False)
        command = ["Rscript", Path(__file__).with_name("peers_families.R"), file.name, family]
        seconds, llf = map(float, subprocess.check_output(command, text=True).split()[-2:])
    fit = _family_fit(family, 2000)
    return seconds, llf, fit().llf, *fastest([fit])


def visits():
    def fit(patients):
        data = longitudinal(0, patients=patients, leaving=-50)
        return partial(
            sgr.fit, "y ~ month | t + t:month | m", data, groups="id", re_formula="month", k=2
        )

    small, large = fastest([fit(10**4), fit(10**5)], 1)
    peak = peak_megabytes()
    data = longitudinal(0, patients=1000)
    mixed = smf.mixedlm("y ~ month * t", data, groups="id", re_formula="month")
    ours = partial(
        sgr.fit, "y ~ month | t + t:month | m", data, groups="id", re_formula="month", k=2
    )
    return small, large, peak, *fastest([ours, partial(mixed.fit, reml=False)], 2)


def analysis(sizes, forest):
    frames = [trial(n, 30).drop(columns="centre") for n in sizes]
    calls = [partial(sgr.analyze, "y ~ 1 | t | .", data) for data in frames]
    if forest:
        from sklearn.ensemble import RandomForestRegressor

        trees = RandomForestRegressor(2000, max_features=25, max_samples=0.25, min_samples_leaf=5)
        calls.append(partial(trees.fit, frames[0].drop(columns="y"), frames[0]["y"]))
    return *fastest(calls, 3 if forest else 1), peak_megabytes()


def against_bcf():
    """Over the published designs, at n=2000."""
    from peers_effects import bcf

    ours = theirs = 0.0
    for design in published.DESIGNS:
        data, effect, _ = published.draw(0, design, 2000)
        ours += fastest([partial(_with_intervals, data)], 1)[0]
        theirs += bcf(data.filter(regex="^x").to_numpy(), data, effect)["BCF's seconds"]
    return ours / len(published.DESIGNS), theirs / len(published.DESIGNS)


def _with_intervals(data):
    sgr.analyze("y ~ 1 | trt | .", data).predict(interval=True)


def after_analysis():
    data = trial(500, 30).drop(columns="centre")
    analyse, tabulate = (
        partial(call, "y ~ 1 | t | .", data, higher_is_better=True)
        for call in (sgr.analyze, sgr.subgroup_table)
    )
    report = analyse()
    later = fastest([report.to_html, report.recommend, report.validate], 1)
    return *fastest([analyse, tabulate], 3), *later


def times(ratio):
    return f"{ratio:.1f} times as long"


def wide_models():
    plain, few, many = measure(centres)
    narrow, wide = measure(covariates)
    checks = {n: measure(check, n) for n in (400, 100_000)}
    return [
        "Default fits, which choose k from 1 to 4, and include the evidence check when they choose "
        "several. The last rows give that check's cost:",
        [
            row("n=1500, a shared factor of 79 levels", f"{few:.2f} s"),
            row("... against the fit without it", times(few / plain)),
            row("n=15,000, 790 levels, against 79", times(many / few)),
            row("n=500, 30 shared and 30 membership covariates", f"{wide:.2f} s"),
            row("... against one of each", times(wide / narrow)),
            *(
                row(f"n={n:,}, against check=False", times(on / off))
                for n, (off, on) in checks.items()
            ),
        ],
    ]


def families():
    small = measure(families_small)
    rows = []
    peers = []
    for name, seconds in zip(["gaussian", *study_families.FAMILIES], small, strict=True):
        tenth, whole, peak = measure(family_large, name)
        rows.append(
            {"family": name, "n=2000": f"{seconds:.3f} s", "n=100,000": f"{tenth:.1f} s"}
            | {"n=1,000,000": f"{whole:.1f} s", "its memory": f"{peak:.0f} MB"}
        )
    for name in ("binomial", "poisson"):
        theirs, their_llf, llf, ours = measure(family_against_r, name)
        peers.append(row(f"{name}: flexmix's ``stepFlexmix(nrep=10)``", times(theirs / ours)))
        peers.append(row("... log-likelihood (flexmix's)", f"{llf:.3f} ({their_llf:.3f})"))
    return ["``y ~ age | t | m`` with k=2, without the check:", rows, "The same at n=2000:", peers]


def repeated_measures():
    small, large, peak, ours, mixed = measure(visits)
    return [
        "Five visits with a random intercept and slope, k=2, without the check:",
        [
            row("1,000 patients with dropout", f"{ours:.2f} s"),
            row("... statsmodels' MixedLM of one group", times(mixed / ours)),
            row("100,000 patients", f"{large:.1f} s, {peak:.0f} MB"),
            row("... against 10,000", times(large / small)),
        ],
    ]


def analyses():
    ours, forest, _ = measure(analysis, [500], True)
    small, large, peak = measure(analysis, [20_000, 200_000], False)
    middle, bcf = measure(against_bcf)
    base, table, page, rule, check = measure(after_analysis)
    return [
        "``analyze`` with 30 candidates, its p-value included. scikit-learn's "
        "``RandomForestRegressor(2000, max_features=25, max_samples=0.25, min_samples_leaf=5)`` "
        "stands in for one causal forest:",
        [
            row("500 patients", f"{ours:.2f} s"),
            row("... the forest", times(forest / ours)),
            row("... ``subgroup_table`` of the same columns", times(table / base)),
            row("... ``to_html``", times(page / base)),
            row("... ``recommend``, with its gain", times(rule / base)),
            row("... ``validate`` after that", f"{check:.2f} s"),
            row("2,000 patients of the published designs, with intervals", f"{middle:.1f} s"),
            row("... stochtree's BCF", times(bcf / middle)),
            row("200,000 patients", f"{large:.0f} s, {peak:.0f} MB"),
            row("... against 20,000", times(large / small)),
        ],
    ]
