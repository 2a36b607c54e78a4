"""Measures the time and memory of read beside pandas' read_csv, and writes the manual's figures."""

import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from support.common import PAGES, hardware, page
from support.timing import answer, measure, peak_megabytes

import subgroupreg as sgr

COLUMNS = 300
LENGTHS = (2000, 20_000)
REPEATS = 7


def numbers(rows):
    values = np.random.default_rng(0).normal(size=(rows, COLUMNS))
    return pd.DataFrame(values.round(3)).add_prefix("x")


def mixed(rows):
    """An id with leading zeros, then measurements with gaps, whole numbers and labels in turn."""
    generator = np.random.default_rng(0)
    columns = {"id": [f"{row:06}" for row in range(rows)]}
    for j in range(COLUMNS // 3):
        measured = generator.normal(50, 10, rows).round(1)
        columns[f"measured{j}"] = np.where(generator.random(rows) < 0.05, np.nan, measured)
        columns[f"score{j}"] = generator.integers(0, 30, rows)
        columns[f"label{j}"] = generator.choice(["none", "mild", "moderate", "very bad"], rows)
    return pd.DataFrame(columns).iloc[:, :COLUMNS]


def labelled(rows):
    return pd.concat([mixed(rows).iloc[:, :10], numbers(rows).iloc[:, 10:]], axis=1)


# Each file's frame, and the options with which pandas writes and reads it.
FILES = {
    "numbers": (numbers, {}),
    "numbers, with decimal commas": (numbers, {"sep": ";", "decimal": ","}),
    "4 columns of text": (labelled, {}),
    "a third text": (mixed, {}),
    "a third text, in quotes": (mixed, {"quoting": 2}),
}


def reader(library, path, options):
    dialect = {name: value for name, value in options.items() if name != "quoting"}
    return partial(sgr.read, path) if library == "own" else partial(pd.read_csv, path, **dialect)


def write(kind, rows, path):
    make, options = FILES[kind]
    make(rows).to_csv(path, index=False, **options)


def seconds(path, options):
    """The least processor time of each reader. They take turns."""
    times = {"own": [], "pandas": []}
    for _ in range(REPEATS):
        for library, found in times.items():
            start = time.process_time()
            reader(library, path, options)()
            found.append(time.process_time() - start)
    return [min(found) for found in times.values()]


def megabytes(library, path, options):
    """The whole process's peak, and the peak of what Python and NumPy allocate for the call."""
    reader(library, path, options)()
    whole = peak_megabytes()
    tracemalloc.start()
    reader(library, path, options)()
    return whole, tracemalloc.get_traced_memory()[1] / 1e6


def main():
    table = []
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "trial.csv")
        for kind, (_, options) in FILES.items():
            for rows in LENGTHS:
                measure(write, kind, rows, path)
                own, theirs = measure(seconds, path, options)
                memory = [measure(megabytes, each, path, options) for each in ("own", "pandas")]
                whole, traced = np.divide(*memory)
                table.append(
                    {
                        "file": kind,
                        "rows": f"{rows:,}",
                        "seconds": f"{own:.2f}",
                        "time": f"{own / theirs:.1f}",
                        "peak": f"{whole:.2f}",
                        "allocated": f"{traced:.1f}",
                    }
                )
    about = (
        f"``read`` on simulated csv files of {COLUMNS} columns. The last three figures are its "
        "ratios to pandas' ``read_csv``, which is told the separator and the decimal mark: of "
        "processor time, of the whole process's peak memory, and of the peak that ``tracemalloc`` "
        "sees during the call."
    )
    method = (
        f"Measured on {hardware()}, pandas {pd.__version__}. Command: "
        "``python benchmarks/performance_reading.py``."
    )
    text = page([about, table, method])
    print(text)
    (PAGES / "speed_reading.txt").write_text(text)


if __name__ == "__main__":
    answer(*sys.argv[1:]) if len(sys.argv) > 1 else main()
