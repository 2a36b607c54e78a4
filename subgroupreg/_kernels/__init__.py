"""Compiled loops. They hold no GIL, and know neither pandas nor formulas.

Each module is built once for every instruction set, and one of them is loaded here.
"""

import os
import sys
from importlib import import_module
from importlib.util import find_spec

_MODULES = ("admm", "mixture", "terms")


def _is_built(*names: str) -> bool:
    return all(find_spec(f"{__name__}.{name}") for name in names)


def _variant(module: str, level: str) -> str:
    return module if level == "baseline" else f"{module}_{level}"


if not _is_built("cpu", *_MODULES):
    raise ImportError(
        "subgroupreg's compiled kernels are not built. In the checkout, run "
        "`make build` (which makes .venv) or `pip install -e .`; both need a C compiler."
    )

LEVELS: list[str] = [
    level
    for level in import_module(f"{__name__}.cpu").levels()
    if _is_built(*(_variant(module, level) for module in _MODULES))
]
LEVEL = os.environ.get("SUBGROUPREG_SIMD") or LEVELS[-1]
if LEVEL not in LEVELS:
    raise ImportError(f"SUBGROUPREG_SIMD is {LEVEL!r}, but this machine and build offer {LEVELS}.")

for _name in _MODULES:
    _module = import_module(f"{__name__}.{_variant(_name, LEVEL)}")
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = _module
