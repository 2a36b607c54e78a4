"""Break the statistical code in small random ways, and list the breaks that no quick test notices.

mutmut and cosmic-ray run every mutant of a module, which here takes days. This draws a seeded
sample from all the modules, and runs only the tests that bear on each.
"""

import argparse
import ast
import copy
import os
import random
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import joblib

ROOT = Path(__file__).parents[1]
# The statistical code, and the tests of each part, quickest first.
QUICK_TESTS = {
    "trial": "trial regression heterogeneity",
    "regression": "regression decisions/test_formulas.py decisions/test_decisions.py",
    "screening": "screening",
    "cate": "cate analysis/test_centres.py",
    "heterogeneity": "heterogeneity released analysis/test_analyze.py",
    "decisions": "decisions cate/test_sampler.py released",
    "families": "families regression cate/test_terms_kernel.py methods/test_strata.py",
    "engines": "engines released methods",
}
# A mutant whose tests take longer than this many seconds has made a loop endless.
PATIENCE = 400

SWAPPED = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Pow: ast.Mult,
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
}
SUMS_AND_PRODUCTS = (ast.Add, ast.Sub, ast.Mult, ast.Div)


@dataclass(frozen=True)
class Mutant:
    path: Path
    original: ast.AST
    replacement: ast.AST

    def source(self):
        lines = (ROOT / self.path).read_bytes().splitlines(keepends=True)
        node = self.original
        before = b"".join(lines[: node.lineno - 1]) + lines[node.lineno - 1][: node.col_offset]
        after = lines[node.end_lineno - 1][node.end_col_offset :] + b"".join(
            lines[node.end_lineno :]
        )
        text = ast.unparse(self.replacement)
        return before + (text if isinstance(node, ast.stmt) else f"({text})").encode() + after

    def __str__(self):
        change = f"{ast.unparse(self.original)}  ->  {ast.unparse(self.replacement)}"
        return f"{self.path}:{self.original.lineno}  {change}"


def changed(node, **fields):
    other = copy.copy(node)
    vars(other).update(fields)
    return other


def is_formulas_number(node):
    """A number that is added, multiplied or raised to, and not an index or a tolerance."""
    return isinstance(node, ast.Constant) and type(node.value) in (int, float) and node.value > 1e-3


def breaks_of(node):
    """Another operator or constant, a dropped term, or a dropped sign."""
    if isinstance(node, (ast.BinOp, ast.AugAssign)) and type(node.op) in SWAPPED:
        yield changed(node, op=SWAPPED[type(node.op)]())
    if isinstance(node, ast.BinOp) and type(node.op) in SWAPPED:
        if isinstance(node.op, SUMS_AND_PRODUCTS):
            yield node.left
        for side in ("left", "right"):
            if is_formulas_number(number := getattr(node, side)):
                yield changed(node, **{side: ast.Constant(2 * number.value)})
    if isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPPED:
        yield changed(node, ops=[SWAPPED[type(node.ops[0])](), *node.ops[1:]])
    is_sign = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub)
    if is_sign and not isinstance(node.operand, ast.Constant):
        yield node.operand


def all_mutants(parts):
    for part in parts:
        for path in sorted((ROOT / "subgroupreg" / part).rglob("*.py")):
            for node in ast.walk(ast.parse(path.read_bytes())):
                for replacement in breaks_of(node):
                    yield Mutant(path.relative_to(ROOT), node, replacement)


def survives(mutant):
    """In a copy of the project, so that the checkout is never broken."""
    tests = [f"tests/{name}" for name in QUICK_TESTS[mutant.path.parts[1]].split()]
    command = [sys.executable, "-m", "pytest", "--exitfirst", "--quiet", "--tb=no", *tests]
    with tempfile.TemporaryDirectory() as folder:
        for name in ("subgroupreg", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        for name in ("conftest.py", "pyproject.toml"):
            shutil.copy(ROOT / name, folder)
        Path(folder, mutant.path).write_bytes(mutant.source())
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": folder}
        try:
            ended = subprocess.run(
                command, cwd=folder, env=environment, capture_output=True, timeout=PATIENCE
            )
        except subprocess.TimeoutExpired:
            return False
    return ended.returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=QUICK_TESTS, help=", ".join(QUICK_TESTS))
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()

    population = list(all_mutants(options.parts))
    sample = random.Random(options.seed).sample(population, options.count)
    parallel = joblib.Parallel(options.jobs, prefer="threads", return_as="generator")
    survivors = 0
    for mutant, survived in zip(
        sample, parallel(map(joblib.delayed(survives), sample)), strict=True
    ):
        if survived:
            survivors += 1
            print(mutant, flush=True)
    print(
        f"{options.count - survivors} of {options.count} were noticed, of {len(population)} in all."
    )


if __name__ == "__main__":
    main()
