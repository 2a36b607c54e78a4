"""How large a file may be, and which libraries read it."""

from importlib import import_module
from types import ModuleType

from ..errors import DataError

# Unpacked. A frame takes several times as much memory.
MOST_BYTES = 10**9
MOST_CELLS = 2 * 10**8


def require_size(name: str, size: int, cells: int = 0) -> None:
    if size > MOST_BYTES or cells > MOST_CELLS:
        raise DataError(
            f"{name!r} is past the limit of {MOST_BYTES:,} bytes unpacked, or {MOST_CELLS:,} "
            "cells. Export only the rows and columns that the analysis needs."
        )


def library(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(f"This kind of file needs {name}, from subgroupreg[files].") from error
