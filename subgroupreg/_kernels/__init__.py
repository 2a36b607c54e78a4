"""Compiled loops. They hold no GIL, and know neither pandas nor formulas."""

from importlib.util import find_spec

if any(find_spec(f"{__name__}.{name}") is None for name in ("admm", "mixture")):
    raise ImportError(
        "subgroupreg's compiled kernels are not built. In the checkout, run "
        "`make build` (which makes .venv) or `pip install -e .`; both need a C compiler."
    )
