"""Values as JSON, with their arrays set aside. Anything else is a tagged object."""

import datetime
import math
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import SavedFileError
from .migrations import migrate
from .schema import RECORDS, Classes, Fields

# Types that survive as text; a subclass stands before its parent.
_AS_TEXT: dict[str, tuple[type, Callable[[str], object]]] = {
    "float": (float, float),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "decimal": (Decimal, Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}


def _zone(zone: datetime.tzinfo | None) -> object:
    """A name that pandas knows, or a fixed offset in seconds with its name."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return "dateutil/" * type(zone).__module__.startswith("dateutil") + name
    if (offset := zone.utcoffset(None)) is not None:
        return [offset.total_seconds(), zone.tzname(None)]
    # dateutil's zones show only their file.
    if path := re.search(r"'(.+)'", repr(zone)):
        return f"dateutil/{path[1]}"
    raise SavedFileError(f"The time zone {zone!r} has no name to save; convert it to one that has.")


def _restore_zone(zone: str | list[Any]) -> str | datetime.tzinfo:
    if isinstance(zone, str):
        # Another machine may keep dateutil's files elsewhere.
        found = Path(zone.removeprefix("dateutil/")).is_file()
        return zone if found else re.sub("^dateutil/.*zoneinfo/", "dateutil/", zone)
    plain = datetime.timezone(offset := datetime.timedelta(seconds=zone[0]))
    return plain if zone[1] in (None, str(plain)) else datetime.timezone(offset, zone[1])


def _in_zone(values: np.ndarray, zone: str | list[Any] | None) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(values)
    try:
        return times.tz_localize("UTC").tz_convert(_restore_zone(zone)) if zone else times
    except LookupError:
        # Format 1 kept only a fixed offset's name. The instants are whole.
        return times.tz_localize("UTC")


def _is_named(frequency: pd.DateOffset) -> bool:
    try:
        return pd.tseries.frequencies.to_offset(frequency.freqstr) == frequency
    except ValueError:
        return False


class Codec:
    def __init__(self, classes: Classes, arrays: dict[str, np.ndarray], written_in: int) -> None:
        self.classes = classes
        self.arrays = arrays
        self.written_in = written_in

    def encode(self, value: object) -> object:
        if isinstance(value, np.datetime64):
            value = pd.Timestamp(value)
        if isinstance(value, np.generic) and value.dtype.kind in "biufUS":
            value = value.item()
        finite = isinstance(value, float) and math.isfinite(value)
        if value is None or finite or isinstance(value, (str, int)):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, np.ndarray) and value.dtype != object:
            name = f"{len(self.arrays)}.npy"
            self.arrays[name] = value
            return {"is": "array", "of": [name]}
        tag, parts = self._take_apart(value)
        return {"is": tag, "of": self.encode(parts)}

    def _take_apart(self, value: Any) -> tuple[str, list[object]]:
        for kind_of_record, record in self.classes.items():
            if type(value) is record:
                fields = {name: getattr(value, name) for name in RECORDS[kind_of_record]}
                return "record", [kind_of_record, fields]
        match value:
            case dict():
                return "dict", [list(value), list(value.values())]
            case tuple():
                return "tuple", list(value)
            case bytes():
                return "bytes", [value.hex()]
            case np.ndarray():
                return "objects", [value.ravel().tolist(), list(value.shape)]
            case pd.DataFrame():
                return "frame", [value.index, value.columns, [v.array for _, v in value.items()]]
            case pd.Series():
                return "series", [value.array, value.index, value.name]
            case pd.MultiIndex():
                return "multi-index", [list(value.levels), list(value.codes), list(value.names)]
            case pd.RangeIndex():
                return "range", [value.start, value.stop, value.step, value.name]
            case pd.DatetimeIndex() | pd.TimedeltaIndex() if value.freq is not None and _is_named(
                value.freq
            ):
                return "regular", [type(value)(value, freq=None), value.freqstr]
            case pd.Index():
                return "index", [value.array, value.name]
            case pd.Categorical():
                return "categorical", [value.codes, value.categories, value.ordered]
            case pd.arrays.DatetimeArray():
                return "datetimes", [
                    np.asarray(value.tz_convert(None) if value.tz else value),
                    _zone(value.tz),
                ]
            case pd.arrays.IntervalArray():
                return "intervals", [value.left, value.right, value.closed]
            case pd.arrays.TimedeltaArray():
                return "values", [np.asarray(value)]
            case pd.api.extensions.ExtensionArray() if type(value) is pd.arrays.NumpyExtensionArray:
                return "values", [np.asarray(value)]
            case pd.api.extensions.ExtensionArray():
                return "extension", [list(value), str(value.dtype)]
            case pd.Interval():
                return "interval", [value.left, value.right, value.closed]
            case pd.Period():
                return "period", [value.ordinal, value.freqstr]
            case _ if value is pd.NA or value is pd.NaT:
                return "missing", [str(value)]
            case datetime.datetime() if value.tzinfo:
                return "zoned", [pd.DatetimeIndex([value])]
            case datetime.datetime():
                return "timestamp", [value.isoformat()]
        for tag, (kind, _) in _AS_TEXT.items():
            if isinstance(value, kind):
                return tag, [str(value)]
        raise SavedFileError(
            f"The data or their index hold {value!r}, of a type that cannot be saved "
            f"({type(value).__name__}). Convert such values to text or numbers, and fit again."
        )

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        match value["is"], self.decode(value["of"]):
            case "array" | "values" as tag, [content]:
                return self.arrays[content] if tag == "array" else content
            case "record", [tag, fields]:
                return self._record(tag, fields)
            case "encoder", [fields]:  # Format 1 gave it a tag of its own.
                return self._record("encoder", fields)
            case "dict", [keys, values]:
                return dict(zip(keys, values, strict=True))
            case "tuple", items:
                return tuple(items)
            case "bytes", [digits]:
                return bytes.fromhex(digits)
            case "objects", [items, shape]:
                return np.fromiter(items, object, len(items)).reshape(shape)
            case "frame", [index, names, columns]:
                series = {j: pd.Series(v, dtype=v.dtype) for j, v in enumerate(columns)}
                return (
                    pd.DataFrame(series, range(len(index))).set_axis(index).set_axis(names, axis=1)
                )
            case "series", [values, index, name]:
                return pd.Series(values, index, values.dtype, name)
            case "multi-index", [levels, codes, names]:
                return pd.MultiIndex(levels, codes, names=names)
            case "range", [start, stop, step, name]:
                return pd.RangeIndex(start, stop, step, name=name)
            case "index", [values, name]:
                return pd.Index(values, values.dtype, name=name, tupleize_cols=False)
            case "categorical", [codes, categories, ordered]:
                return pd.Categorical.from_codes(codes, categories, ordered)
            case "datetimes", [values, zone]:
                return _in_zone(values, zone).array
            case "regular", [index, frequency]:
                with suppress(ValueError):  # Another pandas may spell it otherwise.
                    return type(index)(index, freq=frequency)
                return index
            case "intervals", [left, right, closed]:
                return pd.arrays.IntervalArray.from_arrays(left, right, closed)
            case "zoned", [times]:
                return times[0]
            case "extension", [items, dtype]:
                return _extension_array(items, dtype)
            case "interval", [left, right, closed]:
                return pd.Interval(left, right, closed)
            case "period", [ordinal, frequency]:
                return pd.Period(ordinal=ordinal, freq=frequency)
            case "missing", [text]:
                return pd.NaT if text == "NaT" else pd.NA
            case "timestamp", [text]:
                return pd.Timestamp(text)
            case tag, [text]:
                return _AS_TEXT[tag][1](text)
        raise ValueError(f"unknown entry {value['is']!r}")

    def _record(self, kind: str, fields: Fields, written_in: int | None = None) -> object:
        fields = migrate(kind, fields, written_in or self.written_in, self._record)
        return getattr(self.classes[kind], "restored", self.classes[kind])(**fields)


def _extension_array(items: list[object], dtype: str) -> ArrayLike:
    """In its dtype if this pandas has it (version 2 has no "str"), and otherwise as objects."""
    objects = np.fromiter(items, object, len(items))
    try:
        known = pd.api.types.pandas_dtype(dtype)
        return objects if isinstance(known, np.dtype) else pd.array(items, known)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return objects
