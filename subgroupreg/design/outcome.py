"""The outcome as numbers, checked against its family."""

import ast
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import stats

from .._notes import Note, doubt, listing
from ..errors import DataError, DataWarning, OptionError
from .columns import Column
from .control import has_chosen_order
from .expression import unboxed
from .factors import levels_of
from .formula import usage
from .levels import as_text, refuse_unseen

FAMILIES = ("gaussian", "t", "binomial", "poisson", "negbin", "ordinal")
MOST_CATEGORIES = 50

_EVENTS = {
    "yes", "y", "true", "1", "event", "dead", "death", "died", "positive", "pos", "present", "case",
    "success", "response", "responder", "responded", "relapse", "improved", "cured", "good",
}  # fmt: skip
_NEGATIONS = {"no", "non", "not", "n", "none", "false", "0", "negative", "absent", "alive"}


def is_survival(code: str) -> bool:
    return usage(code).functions[:1] == ("Surv",) and code.lstrip().startswith("Surv")


def settle_family(family: str, code: str, value: Column) -> str:
    """The family to fit. "auto" reads it from the values."""
    if is_survival(code):
        if family not in ("gaussian", "auto"):
            raise OptionError(f"{code} means proportional hazards; leave family={family!r} out.")
        return "survival"
    if family != "auto":
        return family
    distinct = levels_of(value) or np.unique(value).tolist()
    if len(distinct) == 2:
        return "binomial"
    if levels_of(value):
        return "ordinal"
    values = np.asarray(value, float)
    if (values == np.round(values)).all() and values.min() >= 0:
        # Scores and measurements are whole numbers too, but do not pile up near zero.
        if values.min() == 0 and stats.skew(values) > 0.5 and np.mean(values <= 1) > 0.1:
            return "negbin"
        if len(distinct) <= 7:
            return "ordinal"
    return "gaussian"


def outcome_levels(
    family: str, name: str, value: Column, lenient: bool = False
) -> list[Hashable] | None:
    """A binomial outcome's two levels, the event last, or an ordinal one's in order."""
    if family not in ("binomial", "ordinal"):
        return None
    if (levels := levels_of(value)) is None:
        levels = np.unique(value).tolist()
        if family == "binomial" and not (set(levels) <= {0, 1} or (lenient and len(levels) == 2)):
            raise DataError(
                f"The outcome {name!r} must be 0 or 1 for family='binomial', but holds "
                f"{listing(levels)}. Write the event as a comparison, such as I({name} == 2)."
            )
    elif family == "binomial" and len(levels) > 2:
        raise DataError(f"The outcome {name!r} has more than two levels: {listing(levels)}.")
    elif family == "binomial" and not getattr(getattr(value, "dtype", None), "ordered", False):
        levels.sort(key=_eventfulness)
    elif family == "ordinal" and len(levels) > 2 and not _is_in_order(value):
        levels = _by_leading_number(name, levels)
    if len(levels) > MOST_CATEGORIES:
        raise DataError(
            f"The outcome {name!r} has {len(levels)} categories, past the limit of "
            f"{MOST_CATEGORIES}. Merge some, or use family='gaussian' or 't'."
        )
    return levels


def _eventfulness(level: Hashable) -> int:
    words = set(re.findall(r"[a-z]+|\d+", as_text(level).casefold()))
    return -1 if words & _NEGATIONS else int(bool(words & _EVENTS))


def _is_in_order(value: Column) -> bool:
    if unboxed(value) is not value:
        return value.levels is not None or _is_in_order(value.data)
    return has_chosen_order(value) or np.asarray(value).dtype.kind in "iuf"


def _by_leading_number(name: str, levels: list[Hashable]) -> list[Hashable]:
    found = [re.search(r"-?\d+(\.\d+)?", as_text(level)) for level in levels]
    numbers = [float(match[0]) for match in found if match]
    if len(set(numbers)) < len(levels):
        raise DataError(
            f"The outcome {name!r} has labels whose order is not known: {listing(levels)}. "
            "Make it a pd.Categorical with ordered=True, from lowest to highest."
        )
    return [levels[j] for j in np.argsort(numbers)]


def read_outcome(
    code: str, value: Column, rows: int, family: str, levels: list[Hashable] | None
) -> np.ndarray:
    name = usage(code).column or code
    if family == "survival":
        return _survival(code, value)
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
        shown = listing(levels_of(value) or []) or "several columns"
        raise DataError(
            f"The outcome {code!r} must be one column of numbers, not {shown}. Labels need "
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


def _survival(code: str, value: np.ndarray) -> np.ndarray:
    call = ast.parse(code.strip(), mode="eval").body
    assert isinstance(call, ast.Call)
    written = dict(zip(("time", "event"), call.args, strict=False)) | {
        str(k.arg): k.value for k in call.keywords
    }
    time, event = (
        ast.unparse(written[part]) if part in written else part for part in ("time", "event")
    )
    if (value[:, 0] < 0).any():
        raise DataError(f"The time {time!r} is negative in {(value[:, 0] < 0).sum()} rows.")
    if not np.isin(value[:, 1], (0, 1)).all():
        codes = np.unique(value[:, 1])
        raise DataError(
            f"The event {event!r} must be 0 or 1, or boolean, but holds {listing(codes.tolist())}. "
            f"Say which code is the event, as in Surv({time}, {event} == {codes[-1]:g})."
        )
    return value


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
        'its subgroups will only mirror the two values. Use family="binomial".'
    )
    return [doubt(DataWarning, message)]
