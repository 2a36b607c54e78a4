"""What the speed benchmarks share. Each measurement runs in a process of its own."""

import json
import os
import resource
import subprocess
import sys
import time
import warnings

import numpy as np

import subgroupreg as sgr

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


def measure(function, *arguments, level=""):
    """``level`` forces an instruction set."""
    command = [
        sys.executable,
        sys.argv[0],
        function.__module__,
        function.__name__,
        json.dumps(arguments),
    ]
    result = json.loads(
        subprocess.check_output(command, env=ONE_THREAD | {"SUBGROUPREG_SIMD": level})
    )
    print(function.__name__, arguments, result, file=sys.stderr, flush=True)
    return result


def answer(module, function, arguments):
    warnings.simplefilter("ignore", sgr.SubgroupWarning)
    print(json.dumps(getattr(sys.modules[module], function)(*json.loads(arguments))))


def row(what, measured):
    return {"measure": what, "result": measured}
