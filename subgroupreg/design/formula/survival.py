"""The outcome ``Surv(time, event)``, and its other spellings."""

import ast
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._notes import listing
from ...errors import DataError
from ..columns.levels import as_text
from ..columns.table import Column
from .parts import usage

_UNCENSORED = {"0", "n", "no", "false"}
# The labels of a status that are no cause.
_CENSORED = {"0", "censored", "censor", "censoring", "alive", "none", "no event", "event-free"}


def surv(
    time: Column, event: Column = None, *more: Column, censored: Column = None, cause: object = None
) -> pd.DataFrame:
    """What ``Surv`` gives in a formula: each row's time and status. Durations become days."""
    if more:
        raise ValueError("only right censoring is offered; write Surv(time, event)")
    if event is not None and censored is not None:
        raise ValueError("give the event or censored=, not both")
    time = pd.Series(np.asarray(time))
    if time.dtype.kind == "m":
        time = time / pd.Timedelta(days=1)
    if time.dtype.kind not in "iuf":
        raise ValueError("times must be numbers or durations; subtract the start from a date")
    if censored is not None:
        flag = np.asarray(censored)
        spoken = (as_text(value).strip().casefold() for value in flag)
        event = [text in _UNCENSORED for text in spoken] if flag.dtype == object else flag == 0
    if cause is not None:
        return pd.DataFrame({"time": time.astype(float), **_by_cause(event, cause)})
    status = True if event is None else np.asarray(event)
    return pd.DataFrame({"time": time.astype(float), "status": status})


def _by_cause(status: Column, cause: Column) -> dict[str, np.ndarray]:
    if status is None or np.asarray(status).dtype.kind == "b" or np.ndim(cause):
        raise ValueError("cause= names one value of a status, in which 0 is censored")
    values = np.asarray(status)
    if values.dtype == object:
        texts = np.array([as_text(value) for value in values])
        own = texts == as_text(cause)
        censored = np.array([text.strip().casefold() in _CENSORED for text in texts], bool)
    else:
        own = values == cause
        censored = values == 0
    if (own & censored).any():
        raise ValueError(f"cause={cause!r} means censored")
    return {"status": own, "competing": ~own & ~censored}


def is_survival(code: str) -> bool:
    return usage(code).functions[:1] == ("Surv",) and code.lstrip().startswith("Surv")


def written_parts(code: str) -> tuple[str, str, bool]:
    """The time and the event as written, and whether the event is a column without a keyword."""
    call = ast.parse(code.strip(), mode="eval").body
    assert isinstance(call, ast.Call)
    given = dict(zip(("time", "bare"), map(ast.unparse, call.args), strict=False))
    given |= {str(keyword.arg): ast.unparse(keyword.value) for keyword in call.keywords}
    if "censored" in given:
        return given["time"], f"{given['censored']} = 0", False
    if "cause" in given:
        return given["time"], f"{given.get('bare', given.get('event'))} = {given['cause']}", False
    if "bare" in given:
        return given["time"], given["bare"], usage(given["bare"]).column is not None
    return given["time"], given.get("event", "every row"), False


def read_survival(code: str, value: pd.DataFrame, events: list[Hashable] | None) -> np.ndarray:
    """Rows of time, and 1 for an event. ``events`` are the statuses that count as one."""
    time = value["time"].to_numpy()
    status = value["status"]
    if (time < 0).any():
        name = written_parts(code)[0]
        raise DataError(f"The time {name!r} is negative in {(time < 0).sum()} rows.")
    if events in (None, [1]) and status.dtype.kind == "f" and (status % 1 != 0).any():
        raise DataError(f"The event in {code} holds fractions: {listing(status.unique(), 3)}.")
    is_event = np.any([status == each for each in events or [1]], axis=0)
    if "competing" in value:
        return np.column_stack([time, is_event, np.zeros(len(time)), value["competing"]])
    return np.column_stack([time, is_event])
