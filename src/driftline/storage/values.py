"""Values as JSON, and back. What JSON lacks is an object with one key, its kind; only the kinds here can be made."""

import base64
import datetime as dt
import math
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from driftline.errors import DataError
from driftline.system import Array


def encode(value: Any) -> Any:
    if value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return [encode(each) for each in value]
    for kind, (classes, parts, _) in _KINDS.items():
        if isinstance(value, classes):
            return {kind: encode(parts(value))}
    raise DataError(f"a value of type {type(value).__name__} has no place in the file format")


def decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return [decode(each) for each in stored]
    if not isinstance(stored, dict):
        return stored
    ((kind, parts),) = stored.items()
    return _KINDS[kind][2](*decode(parts))


def _array_parts(array: Array) -> list[Any]:
    if array.dtype.kind not in "biufcmM":
        return ["object", list(array.shape), array.ravel().tolist()]
    array = array.astype(array.dtype.newbyteorder("<"))
    return [array.dtype.str, list(array.shape), base64.b64encode(array.tobytes()).decode()]


def _array(dtype: str, shape: list[int], content: Any) -> Array:
    if dtype == "object":
        return np.fromiter(content, object, len(content)).reshape(shape)
    if not re.fullmatch(r"[<|][biufcmM]\d+(\[\w+\])?", dtype):
        raise ValueError(f"{dtype!r} is no type of number")
    return np.frombuffer(base64.b64decode(content), dtype).reshape(shape).copy()


def _zone_parts(zone: dt.tzinfo) -> list[Any]:
    """The zone's name, whichever of zoneinfo, pytz and dateutil it is from; or its fixed offset in seconds."""
    file = str(getattr(zone, "_filename", "")).rpartition("zoneinfo/")[2]
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None) or (not file.startswith("/") and file):
        return [name]
    if (offset := zone.utcoffset(None)) is None:
        raise DataError(f"the time zone {zone} has no name")
    return [offset.total_seconds()]


def _zone(name: str | float) -> dt.tzinfo:
    """A named zone is of the kind that pandas would make: from pytz in pandas 2, and from zoneinfo since."""
    if not isinstance(name, str):
        return dt.timezone(dt.timedelta(seconds=name))
    zone = ZoneInfo(name)  # first, since it refuses whatever is not the name of a zone
    own = pd.DatetimeTZDtype(tz=name).tz
    return own if type(own).__module__.startswith("pytz") else zone


def _stamp(utc: np.datetime64, zone: dt.tzinfo | None) -> pd.Timestamp:
    return pd.Timestamp(utc) if zone is None else pd.Timestamp(utc).tz_localize("UTC").tz_convert(zone)


# kind: its classes, a value's parts, and the value from its parts. The first that matches is taken.
# This is format 1: kinds may be added, but none may change.
_KINDS: dict[str, tuple[Any, Callable[[Any], list[Any]], Callable[..., Any]]] = {
    "str": (np.str_, lambda value: [str(value)], str),
    "scalar": (np.number | np.bool_ | np.datetime64, lambda value: [np.asarray(value)], lambda array: array[()]),
    "float": (float, lambda value: [repr(value)], float),
    "array": (np.ndarray, _array_parts, _array),
    "tuple": (tuple, list, lambda *items: items),
    "set": (set, list, lambda *items: set(items)),
    "frozenset": (frozenset, list, lambda *items: frozenset(items)),
    "range": (range, lambda value: [value.start, value.stop, value.step], range),
    "dict": (Mapping, lambda value: [list(item) for item in value.items()], lambda *items: dict(items)),
    "NA": (type(pd.NA), lambda _: [], lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "zone": (dt.tzinfo, _zone_parts, _zone),
    "timestamp": (pd.Timestamp, lambda value: [value.to_datetime64(), value.tz], _stamp),
    "duration": (pd.Timedelta, lambda value: [value.to_timedelta64()], pd.Timedelta),
    "period": (pd.Period, lambda value: [value.ordinal, value.freqstr], lambda n, f: pd.Period(ordinal=n, freq=f)),
    "interval": (pd.Interval, lambda value: [value.left, value.right, value.closed], pd.Interval),
    "offset": (pd.offsets.Tick | pd.offsets.Day, lambda value: [value.freqstr], pd.tseries.frequencies.to_offset),
    "datetime": (dt.datetime, lambda value: [pd.Timestamp(value)], pd.Timestamp.to_pydatetime),
    "date": (dt.date, lambda value: [value.isoformat()], dt.date.fromisoformat),
    "time": (dt.time, lambda value: [value.isoformat()], dt.time.fromisoformat),
    "timedelta": (dt.timedelta, lambda value: [value.days, value.seconds, value.microseconds], dt.timedelta),
    "decimal": (Decimal, lambda value: [str(value)], Decimal),
    "fraction": (Fraction, lambda value: [value.numerator, value.denominator], Fraction),
    "complex": (complex, lambda value: [value.real, value.imag], complex),
    "uuid": (UUID, lambda value: [value.hex], UUID),
    "bytes": (bytes, lambda value: [value.hex()], bytes.fromhex),
}
