"""Units and lengths of time, as people spell them."""

import math
import re
from typing import Any

import pandas as pd

from driftline.errors import SpecificationError, suggest

SECONDS = {
    "ms": 1e-3,
    "s": 1,
    "min": 60,
    "h": 3600,
    "d": 86400,
    "w": 604800,
    "month": 2629800,
    "y": 31557600,
}
_SPELLINGS = {
    **{"millisecond": "ms", "second": "s", "sec": "s", "minute": "min", "hour": "h", "day": "d", "week": "w"},
    **{"year": "y", "D": "d", "W": "w", "Y": "y", "H": "h"},
    **{unit: unit for unit in SECONDS},
}


def seconds(duration: Any) -> float:
    """The seconds in a duration, or NaN for what is none. Text needs a unit: pandas would read "3" as nanoseconds."""
    if isinstance(duration, str):
        if not re.search(r"[A-Za-z:]", duration):
            return math.nan
        match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)?\s*(ms|[A-Za-z]+?)s?\s*", duration)
        if match and match[2] in _SPELLINGS:
            return float(match[1] or 1) * SECONDS[_SPELLINGS[match[2]]]
    if isinstance(duration, pd.offsets.Day):
        return duration.n * SECONDS["d"]
    try:
        return math.nan if isinstance(duration, bool) else pd.Timedelta(duration) / pd.Timedelta(seconds=1)
    except (TypeError, ValueError):
        return math.nan


def business_days(step: Any) -> int:
    """Their number in a step such as "B" or "2 business days"; 0 for any other step."""
    match = isinstance(step, str) and re.fullmatch(r"\s*(\d*)\s*(B|business[ _]?days?)\s*", step)
    return int(match[1] or 1) if match else 0


def find(text: str | None) -> str | None:
    """The short name of a unit of time, or None if the text names none."""
    return _SPELLINGS.get(str(text)) or _SPELLINGS.get(str(text).removesuffix("s"))


def require(text: str) -> str:
    if unit := find(text):
        return unit
    raise SpecificationError(f"time_unit={text!r} is not a unit of time. {suggest(text, SECONDS)}")
