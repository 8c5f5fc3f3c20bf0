"""Local clock time, for stamps that have kept an offset from UTC but not the name of their zone."""

from collections.abc import Iterator
from contextlib import suppress
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from driftline.system import Array

OFFSET = r"(?:Z|[+-]\d\d(?::?\d\d)?)$"

# Between them these change their clocks on the days on which nearly all places do. The first that fits is taken.
_ZONES = {
    "Europe": "Berlin London Helsinki Moscow Istanbul",
    "Australia": "Sydney Adelaide Lord_Howe",
    "Pacific": "Auckland",
    "America": "New_York Chicago Denver Los_Angeles Anchorage Halifax Mexico_City Santiago Sao_Paulo Asuncion Havana",
    "Asia": "Jerusalem Beirut Tehran Amman",
    "Africa": "Cairo Casablanca",
}


def at_one_time_of_day(stamps: pd.Series, subjects: Array) -> bool:
    """Whether each subject's stamps show the same time on the clock."""
    return _times_of_day(stamps, subjects) == 1


def explaining(stamps: pd.Series, subjects: Array) -> Iterator[ZoneInfo]:
    """The zones in which stamps of one offset are at one time of day, since they shift when the clocks do."""
    if _times_of_day(stamps, subjects) != 2:
        return
    for region, places in _ZONES.items():
        for place in places.split():
            with suppress(ZoneInfoNotFoundError):
                zone = ZoneInfo(f"{region}/{place}")
                if at_one_time_of_day(stamps.dt.tz_convert(zone), subjects):
                    yield zone


def as_written(values: pd.Series) -> pd.Series:
    """Stamps, or their ISO 8601 text, as the clock showed them, without an offset."""
    text = values.astype(str).str.strip().str.replace(rf"(:\d\d(?:\.\d+)?)\s*{OFFSET}", r"\1", regex=True)
    return pd.to_datetime(text, format="ISO8601")


def _times_of_day(stamps: pd.Series, subjects: Array) -> int:
    local = stamps.dt.tz_localize(None)
    return int((local - local.dt.normalize()).groupby(subjects).nunique().max())
