"""Builds the Cython kernels; everything else is in pyproject.toml."""

import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

KERNELS = Path("subgroupreg/_kernels")

# None changes a result: they let sqrt, comparisons and int-indexed loops vectorise.
FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv", "-g0"]

# Spellings of AVX-512, AVX2 and the baseline, best first.
TARGETS = ['"arch=x86-64-v4","arch=x86-64-v3","default"', '"avx512f","avx2","default"']

PROBE = """
#include "simd.h"
SGR_DISPATCH static double inner(double x) { return sgr_exp(x); }
int main(int count, char **words) { return inner(-count) > 1; }
"""


class BuildKernels(build_ext):
    def build_extensions(self):
        if self.compiler.compiler_type != "msvc":
            x86 = sysconfig.get_platform().endswith(("x86_64", "amd64"))
            targets = next((t for t in TARGETS if x86 and self.links_with(t)), None)
            for extension in self.extensions:
                extension.extra_compile_args += FLAGS
                if targets:
                    extension.define_macros.append(("SGR_TARGETS", targets))
        super().build_extensions()

    def links_with(self, targets):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(PROBE)
            try:
                objects = self.compiler.compile(
                    [str(source)],
                    folder,
                    macros=[("SGR_TARGETS", targets)],
                    include_dirs=[str(KERNELS)],
                )
                self.compiler.link_executable(objects, "probe", folder)
            except (CompileError, LinkError):
                return False
        return True


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [
            Extension(
                f"subgroupreg._kernels.{name}",
                [str(KERNELS / f"{name}.pyx")],
                include_dirs=[str(KERNELS)],
                depends=[str(KERNELS / "simd.h")],
            )
            for name in ("admm", "mixture")
        ],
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
