"""Checks on the values of options."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from numbers import Integral, Real
from typing import TypeVar, cast

import numpy as np

from .errors import OptionError

MAX_SUBGROUPS = 20

Seed = int | np.random.Generator | np.random.SeedSequence | None
Method = TypeVar("Method", bound=Callable[..., object])
Value = TypeVar("Value")
Number = TypeVar("Number", int, float)


def choice(name: str, value: Value, allowed: Sequence[Value]) -> Value:
    if not (value is None or isinstance(value, (str, bool))) or value not in allowed:
        raise OptionError(f"{name}={value!r} is not one of {', '.join(map(repr, allowed))}.")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def whole(name: str, value: object, least: int, most: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise OptionError(f"{name}={value} is past the limit of {most}.")
    return int(value)


def number(name: str, value: object, least: float = 0.0, strictly: bool = False) -> float:
    real = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(real) or real < least or (strictly and real == least):
        bound = f" {'above' if strictly else 'of at least'} {least:g}" * math.isfinite(least)
        raise OptionError(f"{name} must be a finite number{bound}, not {value!r}.")
    return real


def one_or_many(name: str, value: object, check: Callable[[object], Number]) -> list[Number]:
    """The distinct checked values, ascending."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    given = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    values = sorted({check(v) for v in given})
    if not values:
        raise OptionError(f"{name} is empty; give one number or several.")
    return values


def subgroup_counts(k: object) -> list[int]:
    return one_or_many("k", k, lambda value: whole("k", value, 1, MAX_SUBGROUPS))


def lambdas(name: str, lam: object) -> list[float] | None:
    return None if lam is None else one_or_many(name, lam, lambda value: number(name, value))


def interval_level(alpha: object) -> float:
    if (level := number("alpha", alpha, strictly=True)) >= 1:
        raise OptionError(f"alpha must lie between 0 and 1, not {alpha!r}.")
    return level


def jobs(n_jobs: object) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(f"n_jobs must be a positive number, or -1 for all cores, not {n_jobs!r}.")
    return None if n_jobs is None else int(n_jobs)


def seed_from(rng: Seed) -> int:
    """One integer from which all of a call's random streams derive."""
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise OptionError(
            f"rng must be a non-negative whole number or a numpy Generator, not {rng!r}."
        ) from None


def option_names(function: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is not p.empty]


def reject_unknown(given: Iterable[str], known: Sequence[str], owner: str) -> None:
    if unknown := [name for name in given if name not in known]:
        raise OptionError(
            f"{owner} has no option {', '.join(map(repr, unknown))}. "
            f"Its options are: {', '.join(known)}."
        )


def lists_options(method: Method) -> Method:
    """Make an unknown keyword an error that lists the known ones."""
    parameters = inspect.signature(method).parameters
    is_method = "self" in parameters
    known = option_names(method)

    @functools.wraps(method)
    def checked(*args: object, **options: object) -> object:
        owner = f"{type(args[0]).__name__}." if is_method and args else ""
        unknown = [name for name in options if name not in parameters]
        reject_unknown(unknown, known, owner + method.__name__)
        return method(*args, **options)

    return cast(Method, checked)
