"""Arrays in, frozen dataclasses out. Solvers see neither pandas nor formulas."""

from collections.abc import Callable, Iterable
from typing import Any

# The built-in map, or a thread pool's.
Map = Callable[[Callable[..., Any], Iterable[Any]], Iterable[Any]]
