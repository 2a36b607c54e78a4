"""Dates and durations. pyreadstat drops a duration's days, and fails on one impossible date."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from ..._notes import listing
from ..options import tell

# Formats that show a plain number, and so no date.
_PLAIN_FORMAT = re.compile(r"(F|BEST|%-?)?[\d.]*[gf]?c?|NULL")
SECONDS_A_DAY = 86400

Reader = Callable[..., tuple[pd.DataFrame, Any]]


def read_with_times(read: Reader, kind: str, file_name: str) -> tuple[pd.DataFrame, Any]:
    try:
        frame, about = read()
    except OverflowError:
        frame, about = _with_possible_dates(read, kind, file_name)
    clocks = [name for name, values in frame.items() if _holds_clock_times(values)]
    if clocks:
        raw = read(usecols=clocks, disable_datetime_conversion=True)[0].astype(float)
        for name, seconds in (raw / (1000 if kind == ".dta" else 1)).items():
            is_duration = about.original_variable_types[name].startswith("DTIME")
            if is_duration or not seconds.dropna().between(0, SECONDS_A_DAY, "left").all():
                frame[name] = pd.to_timedelta(seconds, unit="s")
    return frame, about


def _holds_clock_times(values: pd.Series) -> bool:
    if values.dtype != object or (first := values.first_valid_index()) is None:
        return False
    return isinstance(values[first], datetime.time)


def _with_possible_dates(read: Reader, kind: str, file_name: str) -> tuple[pd.DataFrame, Any]:
    frame, about = read(disable_datetime_conversion=True)
    impossible = []
    for name, form in about.original_variable_types.items():
        if frame[name].dtype.kind in "if" and not _PLAIN_FORMAT.fullmatch(form or ""):
            try:
                frame[name] = read(usecols=[name])[0][name]
            except OverflowError:
                frame[name] = frame[name].map(partial(_moment, *_calendar(kind, form)))
                impossible.append(name)
    tell(
        f"{listing(impossible)} of {file_name!r} has dates outside the years 1 to 9999, which are "
        "missing here. Mend them in the file."
    )
    return frame, about


def _calendar(kind: str, form: str) -> tuple[datetime.datetime, float]:
    """The moment from which a format counts, and its unit in seconds."""
    if kind in (".sav", ".zsav"):
        return datetime.datetime(1582, 10, 14), 1
    if kind == ".dta":
        unit = 0.001 if form.lower().startswith("%tc") else SECONDS_A_DAY
    else:
        unit = 1 if re.search("TIME|AMPM|8601D[TN]", form) else SECONDS_A_DAY
    return datetime.datetime(1960, 1, 1), unit


def _moment(origin: datetime.datetime, unit: float, value: float) -> datetime.datetime | None:
    with suppress(OverflowError, ValueError):
        return origin + datetime.timedelta(seconds=unit * value)
    return None
