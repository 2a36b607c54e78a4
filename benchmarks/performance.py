"""Measures speed and memory side by side, and writes the manual's performance figures.

It needs Rscript with flexmix and mixtools (Debian: r-cran-flexmix r-cran-mixtools),
and an otherwise idle machine. Each measurement runs in a process of its own.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import statsmodels.formula.api as smf
from common import PAGES, hardware, page

import subgroupreg as sgr
from subgroupreg.datasets import simulate_fusion, simulate_intercepts, simulate_mdsp, simulate_sgem

FORMULA = "y ~ 0 + z0 | x + x:z1 | z2"
ONE_THREAD = os.environ | dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)


def fastest(calls, repeats=5):
    """The least time of each call. They take turns, so that a slow spell hits them alike."""
    times = np.empty((repeats, len(calls)))
    for row in times:
        for j, call in enumerate(calls):
            start = time.perf_counter()
            call()
            row[j] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def against_r():
    data = simulate_sgem(2000)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        printed = subprocess.check_output(
            ["Rscript", Path(__file__).with_name("peers.R"), file.name], text=True
        )
    peers = {
        words[1]: (words[2], float(words[3]), float(words[4]))
        for words in map(str.split, printed.splitlines())
        if words[:1] == ["RESULT"]
    }

    def fit():
        res = sgr.fit(FORMULA, data, k=3, variance="unequal")
        assert res.bse.notna().all()
        return res

    res = fit()
    return peers, res.llf, fastest([fit], 10)[0]


def threads():
    res = sgr.fit(FORMULA, simulate_sgem(2000), k=3, variance="unequal")
    boot = fastest([lambda j=j: res.bootstrap(1000, n_jobs=j) for j in (1, 2)])
    return boot, fastest([lambda j=j: res.test_homogeneity(199, n_jobs=j) for j in (1, 2)], 3)


def million(variance):
    small, large = simulate_sgem(10**5), simulate_sgem(10**6)
    calls = [lambda d=d: sgr.fit(FORMULA, d, k=3, variance=variance).bse for d in (small, large)]
    calls[1]()
    peak = peak_megabytes()
    return *fastest([*calls, lambda: smf.ols("y ~ 0 + z0 + x + x:z1", large).fit()], 3), peak


def iteration(columns, loss):
    data = simulate_fusion(1000, treatments=columns)
    model = sgr.PairwiseFusion.from_formula(
        f"y ~ z1 + z2 + z3 + z4 | {' + '.join(data.filter(like='x'))}", data
    )
    pairs = np.ones(1000 * 999 // 2)
    short, long, multiply = fastest(
        [
            *(lambda n=n: model.fit(lam=0.5, loss=loss, tol=0, maxiter=n) for n in (200, 700)),
            lambda: [np.multiply(pairs, 1.0, out=pairs) for _ in range(500)],
        ]
    )
    return (long - short) / 500 / len(pairs) * 1e9, (long - short) / multiply


def fusion_size(n, max_subjects):
    data = simulate_intercepts(n)
    start = time.perf_counter()
    res = sgr.fit("y ~ x1 + x2 + x3 + x4 + x5 | 1", data, "fusion", max_subjects=max_subjects)
    return time.perf_counter() - start, peak_megabytes(), res.k


def mdsp_size():
    frames = [simulate_mdsp(n, 10) for n in (1000, 10_000)]
    calls = [lambda d=d: sgr.fit("y ~ z1 + z2 | x1", d, "mdsp", groups="id") for d in frames]
    return *fastest(calls, 3), peak_megabytes()


def imports():
    commands = [
        [sys.executable, "-c", f"import {name}"] for name in ("subgroupreg", "statsmodels.api")
    ]
    return fastest([lambda c=c: subprocess.check_call(c) for c in commands])


def measure(function, *arguments):
    command = [sys.executable, __file__, function.__name__, json.dumps(arguments)]
    result = json.loads(subprocess.check_output(command, env=ONE_THREAD))
    print(function.__name__, arguments, result, file=sys.stderr, flush=True)
    return result


def row(what, measured, target=""):
    return {"measure": what, "result": measured, "target": target or "none"}


def main():
    peers, llf, seconds = measure(against_r)
    (version, flexmix, flexmix_llf), mixtools = peers["flexmix"], peers["mixtools"]
    boot, test = measure(threads)
    small = [
        row(f"flexmix {version}, stepFlexmix(nrep=10)", f"{flexmix:.1f} s"),
        row(
            "whole default fit",
            f"{seconds:.3f} s, {flexmix / seconds:.0f} times as fast",
            "50 times",
        ),
        row("log-likelihood (flexmix's)", f"{llf:.3f} ({flexmix_llf:.3f})", "no lower"),
        row("1000 bootstrap replicates", f"{boot[0]:.2f} s", "under flexmix's fit"),
        row("two threads, bootstrap", f"{boot[0] / boot[1]:.2f} times as fast", "1.7"),
        row("199 null replicates", f"{test[0]:.2f} s"),
        row("two threads, homogeneity test", f"{test[0] / test[1]:.2f} times as fast", "1.7"),
        row(f"mixtools {mixtools[0]}, one start, simpler model", f"{mixtools[1]:.1f} s"),
    ]
    large = []
    for variance in ("unequal", "random"):
        tenth, whole, ols, peak = measure(million, variance)
        large += [
            row(f"1,000,000 rows, {variance} variance", f"{whole:.2f} s"),
            row("... against statsmodels' OLS", f"{whole / ols:.1f} times as long", "20 at most"),
            row("... against 100,000 rows", f"{whole / tenth:.1f} times as long", "12 at most"),
            row("... peak memory", f"{peak:.0f} MB", "1000 MB"),
        ]
    sweeps = []
    for columns, loss in ((1, "l2"), (2, "l2"), (3, "l2"), (1, "huber"), (1, "l1")):
        nanoseconds, multiplies = measure(iteration, columns, loss)
        sweeps.append(
            {
                "coefficients": columns,
                "loss": loss,
                "ns a pair": f"{nanoseconds:.2f}",
                "NumPy multiplies": f"{multiplies:.1f}",
            }
        )
    others = []
    for name, n, most, limit in (
        ("all pairs of 10,000", 10**4, 10**4, 700),
        ("1,000,000 by subsample", 10**6, 3000, 2000),
    ):
        seconds, peak, k = measure(fusion_size, n, most)
        others.append(
            row(f"fusion, {name}", f"{seconds:.0f} s, {peak:.0f} MB, k={k} (true 2)", f"{limit} MB")
        )
    few, many, peak = measure(mdsp_size)
    ours, theirs = measure(imports)
    others += [
        row("mdsp, 10,000 subjects with 10 visits", f"{many:.2f} s, {peak:.0f} MB", "500 MB"),
        row("... against 1,000 subjects", f"{many / few:.1f} times as long", "12 at most"),
        row("import, against statsmodels.api", f"{ours / theirs:.2f} times as long", "1.2 at most"),
    ]
    text = page(
        [
            f"Measured on {hardware()}, by ``python benchmarks/performance.py``. One thread unless "
            "stated. Times are the least of three to ten runs (R and the large fusions ran once), "
            "and "
            "memory is the whole process's peak. All data are simulated.",
            f"The subgroup-effects simulation at n=2000, ``{FORMULA}`` with "
            '``k=3, variance="unequal"``, '
            "from formula to standard errors. flexmix fits the same model to tolerance 1e-8:",
            small,
            "The same model on large data:",
            large,
            "One whole ADMM iteration at n=1000, also in units of an in-place NumPy multiply of an "
            "array with one element per pair (the target is 8, for one coefficient):",
            sweeps,
            "The other methods, with default options:",
            others,
        ]
    )
    print(text)
    (PAGES / "performance.txt").write_text(text)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sgr.SubgroupWarning)
    if len(sys.argv) > 1:
        print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
    else:
        main()
