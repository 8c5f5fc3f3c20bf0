"""Unix times: seconds, or fractions of a second, since the start of 1970 in UTC."""

from typing import Any

import numpy as np
import pandas as pd

from driftline.system import Array

NAMES = {1: "seconds", 10**3: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}
"""The resolutions, by their ticks in a second."""

SPAN = 1e8, 9e9
"""The seconds from 1973 to 2255. No number lies in this span at two resolutions."""

_EPOCH = pd.Timestamp(0, unit="us", tz="UTC")


def in_span(numbers: Any, ticks: int) -> Array:
    return np.asarray((numbers >= SPAN[0] * ticks) & (numbers < SPAN[1] * ticks))


def resolution(number: float) -> int | None:
    """The ticks in a second at which a number is a plausible Unix time, or None if there are none."""
    return next((ticks for ticks in NAMES if in_span(number, ticks)), None)


def to_stamps(numbers: Array, ticks: int) -> pd.DatetimeIndex:
    """Unix times as stamps in UTC, to the microsecond."""
    return _EPOCH + pd.TimedeltaIndex((numbers * (1e6 / ticks)).round().astype("m8[us]"))


def from_stamps(stamps: pd.DatetimeIndex, ticks: int) -> Array:
    """Zoned stamps as Unix times: integers if all are whole."""
    seconds, microseconds = np.divmod((stamps - _EPOCH).as_unit("us").asi8, 10**6)
    whole, rest = np.divmod(microseconds * ticks, 10**6)
    return seconds * ticks + whole + (rest / 1e6 if rest.any() else 0)
