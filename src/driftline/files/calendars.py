"""The dates and durations of SPSS, Stata and SAS: plain numbers, whose display format says what they count."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from driftline.errors import DataError, warn
from driftline.files import durations
from driftline.files.options import option

_DAY = 86_400
_DECADE = 3_653 * _DAY
_EPOCHS = {"SPSS": "1582-10-14", "Stata": "1960-01-01", "SAS": "1960-01-01"}


class Count(NamedTuple):
    """What a number counts: a "stamp", "date" or "duration" in units of `size` seconds, or `size` "months"."""

    kind: str
    size: float


_WIDTH = r"\d*(?:\.\d*)?"
_FORMATS = {  # the first that matches is taken
    "SPSS": {
        rf"(?:DATETIME|YMDHMS){_WIDTH}": Count("stamp", 1),
        rf"(?:[AEJS]?DATE|QYR|MOYR|WKYR){_WIDTH}": Count("date", 1),
        rf"[DM]?TIME{_WIDTH}": Count("duration", 1),
    },
    "Stata": {
        r"%-?t[cC](?:HH|Hh|hH|hh|MM|mm|SS|ss|[:._]|s)+": Count("duration", 1e-3),
        r"%-?t[cC].*": Count("stamp", 1e-3),
        r"%-?t?d.*": Count("date", _DAY),
        r"%-?tm.*": Count("months", 1),
        r"%-?tq.*": Count("months", 3),
        r"%-?th.*": Count("months", 6),
    },
    "SAS": {
        rf"(?:DATETIME|DATEAMPM|MDYAMPM|NLDATM|(?:[BE]|IS)8601D[TNXZ]){_WIDTH}": Count("stamp", 1),
        rf"DT(?:DATE|MONYY|WKDATX|YEAR|YYQC){_WIDTH}": Count("stamp", 1),
        rf"(?:TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIME|(?:[BE]|IS)8601T[MZ]){_WIDTH}": Count("duration", 1),
        rf"(?:DATE|NLDATE|(?:WEEK|WORD)DAT[EX]|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQ)[BCDNPS]?|MONYY|YYMON|JULIAN"
        rf"|(?:[BE]|IS)8601DA){_WIDTH}": Count("date", _DAY),
    },
}


def counted_by(display: str | None, program: str) -> Count | None:
    """What a column with this display format counts, or None if it holds ordinary numbers."""
    display = (display or "") if program == "Stata" else (display or "").upper()
    return next((count for form, count in _FORMATS[program].items() if re.fullmatch(form, display)), None)


def to_times(values: pd.Series, display: str, count: Count, program: str) -> pd.Series:
    """A column's stored numbers as datetimes or durations."""
    numbers = values.astype(float)
    seconds = numbers * count.size * (31 * _DAY if count.kind == "months" else 1)
    if (beyond := seconds.abs() > 1_000 * _DECADE).any():
        raise DataError(
            f"row {beyond.argmax() + 1}, column {values.name!r}: {numbers[beyond].iloc[0]:.15g} is no time in the "
            f"format {display}. If it marks a missing value, declare it; or pass "
            f"{option('types', {str(values.name): 'number'})}."
        )
    if count.kind == "months":
        months = (np.floor(numbers.to_numpy()) * count.size).astype("m8[M]")
        return pd.Series((np.datetime64("1960-01") + months).astype("M8[us]"), index=values.index)
    if count.kind == "duration" and not seconds.min() > _DECADE:  # beyond that, stamps shown as their time of day
        return durations.from_seconds(seconds)
    if "tC" in display[:4]:
        warn(f"Column {values.name!r} counts leap seconds ({display}), so its stamps are up to 27 seconds late.")
    if count.kind == "date":
        seconds = seconds // _DAY * _DAY
    whole = np.floor(seconds)
    fraction = (seconds - whole).round(5 if program == "SPSS" else 6)  # all that a double holds of such a count
    days = durations.from_seconds(whole // _DAY * _DAY)
    return pd.Timestamp(_EPOCHS[program]) + days + durations.from_seconds(whole % _DAY + fraction)
