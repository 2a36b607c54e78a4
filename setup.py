"""Builds the Cython kernels; everything else is in pyproject.toml."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("subgroupreg/_kernels")

# They let sqrt, comparisons, int-indexed loops and marked sums vectorise. None needs a library.
FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv", "-fopenmp-simd", "-g0"]

# Each instruction set's suffix and flags. The package picks one when it is imported.
LEVELS = {"": []}
if sys.platform != "win32" and sysconfig.get_platform().endswith(("x86_64", "amd64")):
    LEVELS["_avx2"] = ["-mavx2", "-mfma"]
    LEVELS["_avx512"] = [
        "-mfma",
        "-mavx512f",
        "-mavx512dq",
        "-mavx512vl",
        "-mprefer-vector-width=512",
    ]


class BuildKernels(build_ext):
    def build_extensions(self):
        self.parallel = self.parallel or min(os.cpu_count() or 1, 4)
        if self.compiler.compiler_type != "msvc":
            for extension in self.extensions:
                extension.extra_compile_args = FLAGS + extension.extra_compile_args
        super().build_extensions()


def kernel(name, flags):
    return Extension(
        f"subgroupreg._kernels.{name}",
        [str(KERNELS / f"{name}.pyx")],
        include_dirs=[str(KERNELS)],
        depends=sorted(map(str, KERNELS.glob("*.h"))),
        extra_compile_args=flags,
    )


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [
            kernel(name + level, LEVELS[level])
            for name in ("mixture", "admm", "terms")
            for level in LEVELS
        ]
        + [kernel("cpu", [])],
        build_dir="build",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
        },
    ),
)
