"""The keys of a plan, and the kind of value that each takes."""

from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd

from ..._options import whole
from ...errors import OptionError
from .slips import among
from .table_call import TABLE_OPTIONS

ENDPOINT = "endpoint"
ADVERSE_EVENTS = "adverse_events"
# The options of subgroup_table that name a column. A plan has no arrays.
COLUMN_OPTIONS = ("cluster", "weights", "offset", "groups", "study", "visit")
# What a table may show.
COLUMNS = (
    "n", "percent", "mean", "median", "lsmean", "df", "effect", "shrunken", "difference",
    "retained", "noninferior", "pvalue", "adjusted",
)  # fmt: skip

_OF_TRIAL = (
    "subjects", "id", "arm", "population", "subgroups", "columns", "least_patients", "least_events",
)  # fmt: skip
_OF_ENDPOINT = ("file", "where", "model", "absent")
# These describe an endpoint's outcome, which an adverse event does not share.
_OF_OUTCOME = (
    "family", "event", "horizon", "offset", "groups", "re_formula", "visit", "at", "covariance",
    "df_method",
)  # fmt: skip
_OF_ANY_TABLE = tuple(name for name in TABLE_OPTIONS if name not in _OF_OUTCOME)

TOP_KEYS = ("title", *_OF_TRIAL, *_OF_ENDPOINT, *TABLE_OPTIONS, ENDPOINT, ADVERSE_EVENTS)
ENTRY_KEYS = {
    ENDPOINT: ("name", *_OF_ENDPOINT, *_OF_TRIAL, *TABLE_OPTIONS),
    ADVERSE_EVENTS: ("name", "file", "where", "by", "least", *_OF_TRIAL, *_OF_ANY_TABLE),
}
INHERITED = {
    ENDPOINT: ENTRY_KEYS[ENDPOINT],
    ADVERSE_EVENTS: tuple(
        key for key in (*_OF_TRIAL, *_OF_ANY_TABLE) if key not in ("margin", "higher_is_better")
    ),
}


def _text(key: str, value: object) -> str:
    if not (isinstance(value, str) and value.strip()):
        raise OptionError(f"{key} takes some text, not {value!r}.")
    return value


def _texts(key: str, value: object) -> list[str]:
    values = list(value) if isinstance(value, (list, tuple)) else [value]
    if not all(isinstance(each, str) and each.strip() for each in values):
        raise OptionError(f"{key} takes a name or a list of names, not {value!r}.")
    return list(dict.fromkeys(map(str, values)))


def _value(key: str, value: object) -> object:
    if not pd.api.types.is_scalar(value):
        raise OptionError(f"{key} takes one value, not {value!r}.")
    return value


def _by_column(key: str, value: object) -> dict[str, object]:
    if not isinstance(value, Mapping):
        raise OptionError(f"{key} takes a table of columns, as {{ NAME = ... }}, not {value!r}.")
    return {str(column): own for column, own in value.items()}


def _filter(key: str, value: object) -> dict[str, list[object]]:
    conditions = {}
    for column, own in _by_column(key, value).items():
        values = list(own) if isinstance(own, (list, tuple, set)) else [own]
        if not values or not all(map(pd.api.types.is_scalar, values)):
            raise OptionError(f"{key}.{column} takes a value or a list of values, not {own!r}.")
        conditions[column] = values
    return conditions


def _columns(key: str, value: object) -> list[str]:
    for name in (names := _texts(key, value)):
        if name.removesuffix("_treated").removesuffix("_control") not in COLUMNS:
            raise OptionError(f"{key} names {name!r}. {among(name, COLUMNS)}")
    return names


_READERS: dict[str, Callable[[str, object], object]] = {
    **dict.fromkeys(("title", "name", "id", "arm", "model", "by", "re_formula"), _text),
    **dict.fromkeys(COLUMN_OPTIONS, _text),
    **dict.fromkeys(("subgroups", "strata", "measure"), _texts),
    **dict.fromkeys(("control", "at", "absent"), _value),
    **dict.fromkeys(("population", "where"), _filter),
    **dict.fromkeys(("cuts", "missing_codes", "variable_labels"), _by_column),
    **dict.fromkeys(("least_patients", "least_events"), partial(whole, least=0)),
    "columns": _columns,
    "least": partial(whole, least=1),
}


def read_value(key: str, value: object) -> object:
    """None for an empty one, with which an entry takes back a setting from the top."""
    if value is None or (isinstance(value, (str, list)) and not value):
        return None
    return _READERS[key](key, value) if key in _READERS else value
