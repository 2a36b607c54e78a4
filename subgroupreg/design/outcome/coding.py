"""The outcome as numbers, checked against its family."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._notes import ADVICE, Note, doubt, listing
from ...errors import DataError, DataWarning, OptionError
from ..columns.levels import as_text, refuse_unseen
from ..columns.table import Column
from ..formula.expression import unboxed
from ..formula.factors import levels_of
from ..formula.parts import shown
from ..formula.survival import is_survival, read_survival, written_parts
from ..guesses.event import binary_event, survival_event
from ..guesses.guess import Guess
from ..guesses.order import category_order, listed_order
from ..guesses.scale import guess_family
from ..treatment.control import has_chosen_order, has_code_order

FAMILIES = ("gaussian", "t", "binomial", "poisson", "negbin", "ordinal")
MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Outcome:
    family: str
    # A binary outcome's two levels, the event last; an ordinal one's in order; or the statuses
    # that are events, under survival.
    levels: list[Hashable] | None
    guesses: list[Guess]


def settle_outcome(family: str, code: str, value: Column, event: object, offset: bool) -> Outcome:
    """``family`` may be "auto", and ``offset`` is whether there is one."""
    name = shown(code)
    guesses = []
    lenient = family == "auto" or event is not None
    if is_survival(code):
        if family not in ("gaussian", "auto"):
            raise OptionError(f"{code} means proportional hazards; leave family={family!r} out.")
        time, flag, is_bare = written_parts(code)
        if "competing" in value and (value["status"] | value["competing"]).all():
            text = f"No row of {code} is censored, so every other value is a competing cause."
            text += f"{ADVICE}If one means censored, code it as 0."
            return Outcome("survival", [1], [Guess("Event", flag, text)])
        events, guess = survival_event(
            (time, flag), value["time"].to_numpy(), value["status"], is_bare, event
        )
        return Outcome("survival", events, [guess])
    if family == "auto":
        family, guess = guess_family(name, value, offset)
        guesses.append(guess)
    if event is not None and family != "binomial":
        raise OptionError(
            f"event= names one of a binary outcome's two values, but {name!r} is taken as "
            f"{family}. Give family='binomial', or write the event as I({code} == {event!r})."
        )
    if family not in ("binomial", "ordinal"):
        return Outcome(family, None, guesses)
    if family == "binomial":
        levels, guess = _binary_levels(name, value, lenient, event)
    else:
        levels, guess = _ordinal_levels(name, value)
    return Outcome(family, levels, [*guesses, guess])


def _binary_levels(
    name: str, value: Column, lenient: bool, event: object
) -> tuple[list[Hashable], Guess]:
    levels = levels_of(value) or np.unique(value).tolist()
    if len(levels) < 2:
        raise DataError(f"The outcome {name!r} is constant in the {len(value)} rows used.")
    if len(levels) > 2 and levels_of(value):
        raise DataError(f"The outcome {name!r} has more than two levels: {listing(levels)}.")
    if not levels_of(value) and set(levels) != {0, 1} and not (lenient and len(levels) == 2):
        advice = (
            "Say which is the event with event=."
            if len(levels) == 2
            else "For successes out of several tries, give each try a row, and the patient as "
            "cluster=. For a score, use family='ordinal'."
        )
        raise DataError(
            f"The outcome {name!r} must be 0 or 1 for family='binomial', but holds "
            f"{listing(levels)}. {advice}"
        )
    ordered = getattr(getattr(value, "dtype", None), "ordered", False)
    return binary_event(name, levels, ordered, event)


def _ordinal_levels(name: str, value: Column) -> tuple[list[Hashable], Guess]:
    levels = levels_of(value) or np.unique(value).tolist()
    if len(levels) > MOST_CATEGORIES:
        raise DataError(
            f"The outcome {name!r} has {len(levels)} categories, past the limit of "
            f"{MOST_CATEGORIES}. Merge some, or use family='gaussian' or 't'."
        )
    if len(levels) > 2 and not _is_in_order(value):
        return category_order(name, levels)
    if len(levels) > 2 and _may_be_order_first_seen(value):
        return listed_order(name, levels)
    return levels, Guess("Categories", " < ".join(map(as_text, levels)))


def _may_be_order_first_seen(value: Column) -> bool:
    """Arrow and Polars list unordered categories as they first met them."""
    dtype = getattr(value, "dtype", None)
    return isinstance(dtype, pd.CategoricalDtype) and not (dtype.ordered or has_code_order(value))


def _is_in_order(value: Column) -> bool:
    if unboxed(value) is not value:
        return value.levels is not None or _is_in_order(value.data)
    return has_chosen_order(value) or np.asarray(value).dtype.kind in "biuf"


def read_outcome(
    code: str, value: Column, rows: int, family: str, levels: list[Hashable] | None
) -> np.ndarray:
    name = shown(code)
    if family == "survival":
        return read_survival(code, value, levels)
    if levels is not None:
        labels = np.asarray(unboxed(value), object)
        places = {level: 1.0 * j for j, level in enumerate(levels)}
        refuse_unseen(name, labels, levels)
        return pd.Series(labels).map(places.__getitem__).to_numpy(float)
    values = np.asarray(value) if unboxed(value) is value else np.empty(0, object)
    if (
        values.dtype.kind not in "biuf"
        or values.size != rows
        or isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
    ):
        held = listing(levels_of(value) or []) or "several columns"
        raise DataError(
            f"The outcome {code!r} must be one column of numbers, not {held}. Labels need "
            "family='binomial' or 'ordinal'."
        )
    values = np.ascontiguousarray(values.ravel(), float)
    if (
        family in ("poisson", "negbin")
        and (odd := (values < 0) | (values != np.round(values))).any()
    ):
        raise DataError(
            f"The outcome {name!r} must be a count for family={family!r}, but holds "
            f"{listing(np.unique(values[odd]))}. For a rate, give the count and offset=log(time)."
        )
    return values


def outcome_notes(name: str, outcome: np.ndarray, family: str) -> list[Note]:
    if family == "survival":
        if outcome[:, 1].sum() < 2:
            raise DataError(f"The outcome {name!r} has fewer than two events.")
        return []
    if np.ptp(outcome) == 0:
        raise DataError(f"The outcome {name!r} is constant in the {len(outcome)} rows used.")
    if (
        family not in ("gaussian", "t")
        or not np.isin(outcome, (outcome.min(), outcome.max())).all()
    ):
        return []
    message = (
        f"The outcome {name!r} is binary, but the model assumes a continuous one: "
        f'its subgroups will only mirror the two values.{ADVICE}Use family="binomial".'
    )
    return [doubt(DataWarning, message)]
