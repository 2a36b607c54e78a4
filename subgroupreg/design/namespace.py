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
    """Constants by value, modules and their functions by name. The rest is left out."""
    described: Described = {}
    for name, value in namespace.items():
        own_name = getattr(value, "__name__", "")
        home = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", "")
        if isinstance(value, ModuleType):
            described[name] = {"module": own_name, "attribute": None}
        elif _is_constant(value):
            described[name] = {"value": value}
        elif home != "__main__" and getattr(sys.modules.get(home), own_name, None) is value:
            described[name] = {"module": home, "attribute": own_name}
    return described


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
