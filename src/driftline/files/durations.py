"""Durations, as spreadsheets, pandas, Python and ISO 8601 write them."""

import re

import numpy as np
import pandas as pd

from driftline.files.cells import Cell, Column

_SECOND = r"\d{1,9}(?:[.,]\d+)?"
_CLOCK = r"(?P<h>\d{1,7}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?"
_BARE = re.compile(rf"(?P<minus>-)?{_CLOCK}")
_WITH_DAYS = re.compile(rf"(?P<d>-?\d{{1,6}}) days?(?:,? \+?{_CLOCK})?")
_ISO = re.compile(
    rf"(?P<minus>-)?P(?=.*\d)(?:(?P<d>-?\d{{1,6}})D)?"
    rf"(?:T(?:(?P<h>\d{{1,7}})H)?(?:(?P<m>\d{{1,9}})M)?(?:(?P<s>{_SECOND})S)?)?"
)
_SECONDS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}


def _parts(cell: Cell) -> dict[str, str] | None:
    if isinstance(cell, str) and (match := _BARE.fullmatch(cell) or _WITH_DAYS.fullmatch(cell) or _ISO.fullmatch(cell)):
        return match.groupdict("")
    return None


def is_duration(cell: Cell) -> bool:
    """Whether a cell can be read as a duration. 08:30 can, though it may be a time of day."""
    return _parts(cell) is not None


def proves_duration(cell: Cell) -> bool:
    """Whether a cell can be nothing else: not a time of day, minutes and seconds, or a label such as "2 days"."""
    if (parts := _parts(cell)) is None:
        return False
    if _BARE.fullmatch(str(cell)):
        return bool(parts["s"]) and (int(parts["h"]) >= 24 or bool(parts["minus"]))
    return bool(parts["h"] or parts["m"] or parts["s"])


def to_durations(column: Column) -> pd.Series:
    """A column of cells that are durations or empty."""
    seconds = {cell: _seconds(parts) for cell in column.values if (parts := _parts(cell))}
    return from_seconds(pd.Series([seconds.get(cell, np.nan) for cell in column.cells], dtype=float))


def from_seconds(seconds: pd.Series) -> pd.Series:
    """Numbers of seconds as durations, to the microsecond."""
    microseconds = (seconds.to_numpy(float, na_value=np.nan) * 1e6).round()
    return pd.Series(microseconds.astype("m8[us]"), index=seconds.index)


def _seconds(parts: dict[str, str]) -> float:
    total = sum(float(parts.get(name, "").replace(",", ".") or 0) * size for name, size in _SECONDS.items())
    return -total if parts.get("minus") else total
