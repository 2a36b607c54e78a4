"""Describing, as plain data, the outside objects that a formula names."""

import importlib
import pickle
import sys
from types import ModuleType
from typing import Any

import numpy as np

# Each name's value, or its module and attribute.
Described = dict[str, dict[str, Any]]


def describe(namespace: dict[str, object]) -> Described:
    """Constants by value, modules and what they hold by name. The rest is left out."""
    described: Described = {}
    for name, value in namespace.items():
        if isinstance(value, ModuleType):
            described[name] = {"module": value.__name__, "attribute": None}
        elif _is_constant(value):
            described[name] = {"value": value}
        elif place := _importable(value, name):
            described[name] = place
    return described


def _importable(value: object, alias: str) -> dict[str, str] | None:
    """Where it can be imported from. Compiled functions and instances do not say."""
    attributes = [str(getattr(value, "__name__", alias)), alias]
    said = [
        getattr(value, "__module__", None) or "",
        *(["numpy", "scipy.special"] * isinstance(value, np.ufunc)),
    ]
    # Public and short names are the likeliest to last. Only the value's own package is
    # searched, since the caller's module holds it too.
    package = said[0].partition(".")[0]
    kin = sorted(
        (n for n in list(sys.modules) if n.partition(".")[0] == package),
        key=lambda n: ("._" in n, len(n)),
    )
    for home in (*kin, *said):
        held = getattr(sys.modules.get(home), "__dict__", {}) if home != "__main__" else {}
        for attribute in attributes if callable(value) else []:
            if held.get(attribute) is value:
                return {"module": home, "attribute": attribute}
    return None


def restore(described: Described) -> dict[str, object]:
    """The described objects, but for those whose module is not here."""
    namespace = {}
    for name, entry in described.items():
        if "value" in entry:
            namespace[name] = entry["value"]
            continue
        try:
            module = importlib.import_module(entry["module"])
            namespace[name] = getattr(module, entry["attribute"]) if entry["attribute"] else module
        except (ImportError, AttributeError):
            continue
    return namespace


def pickles(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _is_constant(value: object) -> bool:
    if isinstance(value, (list, tuple)):
        return all(map(_is_constant, value))
    if isinstance(value, dict):
        return all(map(_is_constant, value.items()))
    if isinstance(value, (np.ndarray, np.generic)):
        return value.dtype.kind in "biufU"
    return value is None or isinstance(value, (str, int, float))
