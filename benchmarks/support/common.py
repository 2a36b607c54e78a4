"""What the studies share: running samples, scoring partitions and writing pages."""

import argparse
import importlib
import os
import platform
import sys
import textwrap
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import subgroupreg as sgr

PAGES = Path(__file__).parents[2] / "docs" / "measured"
TRIAL_SEEDS = 10**6


class Study:
    """Runs the parts named on the command line, and writes a page for each."""

    def __init__(self, parts):
        parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
        parser.add_argument("parts", nargs="*", help=", ".join(part.__name__ for part in parts))
        parser.add_argument(
            "--samples", type=int, help="a trial run on other seeds, which writes no page"
        )
        parser.add_argument("--jobs", type=int, default=-1)
        self.options = parser.parse_args()
        # As a module, since workers cannot look up a ufunc or a cached function in __main__.
        in_package = sys.modules["__main__"].__spec__
        module = in_package.name if in_package else Path(sys.argv[0]).stem
        script = importlib.import_module(module)
        call = (
            f"cd benchmarks && python -m {module}"
            if in_package
            else f"python benchmarks/{module}.py"
        )
        by_name = {part.__name__: getattr(script, part.__name__) for part in parts}
        for name in self.options.parts or by_name:
            blocks = by_name[name](self)
            text = page([*blocks, f"Command: ``{call} {name}``."])
            print(text, flush=True)
            if not self.options.samples:
                (PAGES / f"{name}.txt").write_text(text)

    def run(self, one_sample, samples, *setting, first=0):
        """A frame with a row for each sample, whose seeds count up from ``first``.

        Trial runs serve for tuning, so they keep clear of the seeds that are reported.
        """
        first = TRIAL_SEEDS if self.options.samples else first
        calls = (
            joblib.delayed(_quietly)(one_sample, seed, *setting)
            for seed in range(first, first + (self.options.samples or samples))
        )
        return pd.DataFrame(joblib.Parallel(self.options.jobs)(calls))


def _quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sgr.SubgroupWarning)
        return function(*arguments)


def with_coin(trial, controls, seed, patient=None):
    """A bundled trial's controls, each with an arm by coin flip."""
    data = getattr(sgr.datasets, f"load_{trial}")().query(controls)
    codes = data[patient].factorize()[0] if patient else np.arange(len(data))
    return data.assign(coin=np.random.default_rng(seed).integers(2, size=len(data))[codes])


def rand_index(first, second):
    counts = pd.crosstab(np.asarray(first), np.asarray(second)).to_numpy()

    def pairs(sizes):
        return (sizes * (sizes - 1)).sum() / 2

    apart = pairs(counts.sum(axis=0)) + pairs(counts.sum(axis=1)) - 2 * pairs(counts)
    return 1 - apart / pairs(counts.sum())


def table(rows):
    """A reStructuredText table from dicts."""
    cells = [list(rows[0])]
    cells += [
        [f"{v:.3f}" if isinstance(v, float) else str(v) for v in row.values()] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rule = "  ".join("=" * width for width in widths)
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return "\n".join([rule, lines[0], rule, *lines[1:], rule])


def page(blocks):
    """Paragraphs and tables as text."""
    texts = [
        table(block)
        if isinstance(block, list)
        else textwrap.fill(block, 88, break_on_hyphens=False)
        for block in blocks
    ]
    return "\n\n".join(texts) + "\n"


def hardware():
    name = platform.processor()
    info = Path("/proc/cpuinfo")
    if info.exists():
        lines = info.read_text().splitlines()
        name = next((v.split(":")[1].strip() for v in lines if v.startswith("model name")), name)
    return (
        f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"
    )
