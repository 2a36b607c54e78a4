"""Measures speed and memory side by side, and writes the manual's performance figures.

It needs Rscript with flexmix and mixtools (Debian: r-cran-flexmix r-cran-mixtools),
scikit-learn, stochtree, and an otherwise idle machine. Arguments name the parts; by default, all.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import statsmodels.formula.api as smf
from support.common import PAGES, hardware, page
from support.performance_trials import analyses, families, repeated_measures, wide_models
from support.timing import answer, fastest, measure, peak_megabytes, row

import subgroupreg as sgr
from subgroupreg import _kernels
from subgroupreg.datasets import simulate_fusion, simulate_intercepts, simulate_mdsp, simulate_sgem

FORMULA = "y ~ 0 + z0 | x + x:z1 | z2"


def against_r():
    data = simulate_sgem(2000)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        printed = subprocess.check_output(
            ["Rscript", Path(__file__).parent / "support" / "peers.R", file.name], text=True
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
    return boot, fastest(
        [lambda j=j: res.test_homogeneity(199, null="residual", n_jobs=j) for j in (1, 2)], 3
    )


def million(variance):
    small = simulate_sgem(10**5)
    large = simulate_sgem(10**6)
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
    return (long - short) / multiply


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


def normal_mixtures():
    peers, llf, seconds = measure(against_r)
    version, flexmix, flexmix_llf = peers["flexmix"]
    mixtools = peers["mixtools"]
    boot, test = measure(threads)
    small = [
        row(f"flexmix {version}, stepFlexmix(nrep=10)", f"{flexmix:.1f} s"),
        row("whole default fit", f"{seconds:.3f} s, {flexmix / seconds:.0f} times as fast"),
        row("log-likelihood (flexmix's)", f"{llf:.3f} ({flexmix_llf:.3f})"),
        row("1000 bootstrap replicates", f"{boot[0]:.2f} s"),
        row("... with two threads", f"{boot[0] / boot[1]:.2f} times as fast"),
        row('199 replicates of null="residual"', f"{test[0]:.2f} s"),
        row("... with two threads", f"{test[0] / test[1]:.2f} times as fast"),
        row(f"mixtools {mixtools[0]}, one start, simpler model", f"{mixtools[1]:.1f} s"),
    ]
    large = []
    for variance in ("unequal", "random"):
        tenth, whole, ols, peak = measure(million, variance)
        large += [
            row(f"1,000,000 rows, {variance} variance", f"{whole:.2f} s, {peak:.0f} MB"),
            row("... against statsmodels' OLS", f"{whole / ols:.1f} times as long"),
            row("... against 100,000 rows", f"{whole / tenth:.1f} times as long"),
        ]
    return [
        f"The subgroup-effects simulation at n=2000, ``{FORMULA}`` with "
        '``k=3, variance="unequal"``, from formula to standard errors. With k given there is no '
        "evidence check. flexmix fits the same model to tolerance 1e-8:",
        small,
        "The same model on large data:",
        large,
    ]


def fusion_and_mdsp():
    sweeps = [
        {"coefficients": columns, "loss": loss}
        | {
            level: f"{measure(iteration, columns, loss, level=level):.1f}"
            for level in _kernels.LEVELS[-2:]
        }
        for columns, loss in ((1, "l2"), (2, "l2"), (3, "l2"), (4, "l2"), (1, "huber"), (1, "l1"))
    ]
    others = []
    for name, n, most in (
        ("all pairs of 10,000", 10**4, 10**4),
        ("1,000,000 by subsample", 10**6, 3000),
    ):
        seconds, peak, k = measure(fusion_size, n, most)
        others.append(row(f"fusion, {name}", f"{seconds:.0f} s, {peak:.0f} MB, k={k} (true 2)"))
    few, many, peak = measure(mdsp_size)
    ours, theirs = measure(imports)
    others += [
        row("mdsp, 10,000 subjects with 10 visits", f"{many:.2f} s, {peak:.0f} MB"),
        row("... against 1,000 subjects", f"{many / few:.1f} times as long"),
        row("import, against statsmodels.api", f"{ours / theirs:.2f} times as long"),
    ]
    return [
        "One whole ADMM iteration at n=1000 under each instruction set, in units of an in-place "
        "NumPy multiply of an array with one element a pair:",
        sweeps,
        "With default options; these formulas have no treatment to check:",
        others,
    ]


def main(names):
    parts = [normal_mixtures, wide_models, families, repeated_measures, analyses, fusion_and_mdsp]
    for part in parts:
        if part.__name__ in names or not names:
            text = page([*part(), f"Measured on {hardware()}."])
            print(text, flush=True)
            (PAGES / f"speed_{part.__name__}.txt").write_text(text)


if __name__ == "__main__":
    if sys.argv[-1].startswith("["):
        answer(*sys.argv[1:])
    else:
        main(sys.argv[1:])
