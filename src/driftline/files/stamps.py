"""Dates and time stamps. Every value is respelled in ISO 8601, so that pandas never has to guess."""

import re
from contextlib import suppress
from datetime import datetime

import numpy as np
import pandas as pd

from driftline.data import unix
from driftline.errors import warn
from driftline.files.cells import Cell, Column
from driftline.files.numerals import parse
from driftline.files.options import option

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for spelling in (name, name[:3], name[:4])
}
_NAME = f"(?a:{'|'.join(_MONTHS)})"
_CLOCK = r"""(?:(?:T|,?\s+|:)
    (?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?
    (?:\s*(?P<half>[ap])\.?m\.?)?
    (?:\s*(?P<zone>(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?|[a-z]{1,5}))?
)?"""
_FORMS = [
    re.compile(date + _CLOCK, re.IGNORECASE | re.VERBOSE)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<first>\d\d?)[-/.](?P<middle>\d\d?)[-/.](?P<year>\d{4}|\d\d)",
        rf"(?P<day>\d\d?)\.?[-/\s]?(?P<month>{_NAME})\.?[-/\s]?(?P<year>\d{{4}}|\d\d)",
        rf"(?P<month>{_NAME})\.?\s(?P<day>\d\d?),?\s(?P<year>\d{{4}})",
    )
]
_YEAR_MONTH = re.compile(r"(19|20)\d\d-(0[1-9]|1[0-2])")
_COMPACT = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")

type Parts = dict[str, str]


def split(cell: Cell) -> Parts | None:
    """The named parts of a stamp, or None. In 01/02/2020 they are `first` and `middle`."""
    if isinstance(cell, str):
        for form in _FORMS:
            if match := form.fullmatch(cell):
                return match.groupdict("")
    return None


def is_stamp(cell: Cell) -> bool:
    return isinstance(cell, str) and any(form.fullmatch(cell) for form in _FORMS)


def are_months(column: Column) -> bool:
    """Whether every value is written as 2020-01."""
    return all(_YEAR_MONTH.fullmatch(str(cell)) for cell in column.values)


def are_compact(column: Column) -> bool:
    """Whether every value is written as 20200131."""
    return all(_COMPACT.fullmatch(str(cell).removesuffix(".0")) for cell in column.values)


def proven_dayfirst(column: Column) -> bool | None:
    """The order of day and month shown by the first value that can be read in only one way."""
    for cell in column.values:
        if (parts := split(cell)) is None or "first" not in parts:
            return None
        first, middle = int(parts["first"]), int(parts["middle"])
        if len(parts["year"]) == 4 and (first > 12) != (middle > 12):
            return first > 12
    return None


def to_stamps(column: Column, dayfirst: bool | None) -> pd.Series:
    """A column of stamps as datetimes, in UTC if they carry offsets."""
    parts = {cell: each for cell in column.values if (each := split(cell))}
    _check_one_form(column, parts)
    spelled = {cell: _iso(column, cell, each, dayfirst) for cell, each in parts.items()}
    stamps = _convert(column, spelled, utc=any(each["zone"] for each in parts.values()))
    if any(len(each["year"]) == 2 for each in parts.values()):
        warn(
            f"Column {column.name!r} has two-digit years, which were read as 1969 to 2068: it runs from "
            f"{stamps.min():%Y-%m-%d} to {stamps.max():%Y-%m-%d}."
        )
    return stamps


def from_digits(column: Column) -> pd.Series:
    """A column written as 2020-01 or as 20200131, as datetimes."""
    return _convert(column, {cell: str(cell).removesuffix(".0") for cell in column.values}, utc=False)


def from_serials(column: Column, decimal: str, day_zero: str) -> pd.Series:
    """A spreadsheet's day numbers as datetimes, to the millisecond; or Unix times as datetimes in UTC."""
    numbers = {cell: parse(cell, decimal) or 0 for cell in column.values}
    if ticks := unix.resolution(max(numbers.values())):
        if stray := [cell for cell, number in numbers.items() if not unix.in_span(number, ticks)]:
            raise column.error(
                stray[0],
                f"is not a time in Unix {unix.NAMES[ticks]}, as other values are. If it marks a missing value, pass "
                f"{option('missing', {column.name: str(stray[0])})}.",
            )
        return pd.Series(unix.to_stamps(np.array([numbers.get(cell, np.nan) for cell in column.cells], float), ticks))
    spelled = {}
    for cell, days in numbers.items():
        if not 10_000 <= days < 100_000:
            raise column.error(cell, "is not a date, a spreadsheet's five-digit day number or a Unix time.")
        stamp = pd.Timestamp(day_zero) + pd.Timedelta(round(days * 86_400_000), "ms")
        spelled[cell] = stamp.isoformat()
    return _convert(column, spelled, utc=False)


def from_iso(texts: pd.Series, utc: bool = False) -> pd.Series:
    """Texts in ISO 8601 as datetimes, which are blank where there is no such date."""
    stamps = pd.to_datetime(texts, format="ISO8601", utc=utc, errors="coerce")
    if stamps.dt.unit != "ns" or any(re.search(r"\.\d{7}", text) for text in texts.dropna()):
        return stamps
    # pandas 2 reads all stamps as nanoseconds, which reach only from 1677 to 2262
    stamps = stamps.dt.as_unit("us").copy()
    for text in texts[stamps.isna()].dropna().unique():
        with suppress(ValueError):
            stamp = pd.Timestamp(datetime.fromisoformat(text))
            stamps[texts == text] = stamp.tz_convert("UTC") if stamp.tz else stamp
    return stamps


def _convert(column: Column, spelled: dict[Cell, str], utc: bool) -> pd.Series:
    texts = pd.Series([spelled.get(cell) for cell in column.cells], dtype="str")
    stamps = from_iso(texts, utc)
    if (failed := stamps.isna() & texts.notna()).any():
        cell = column.cells[failed.argmax()]
        raise column.error(
            cell,
            f"is not a date that exists (read as {spelled[cell]}). Correct it or, if it marks a missing "
            f"value, pass {option('missing', cell)}.",
        )
    return stamps if stamps.dt.unit == "ns" else stamps.dt.as_unit("us")


def _check_one_form(column: Column, parts: dict[Cell, Parts]) -> None:
    leader, model = next(iter(parts.items()))
    for cell, each in parts.items():
        if bool(each["zone"]) != bool(model["zone"]):
            reason = "only one has an offset from UTC, so the time between them is unknown"
        elif ("first" in each) != ("first" in model):
            reason = "a spreadsheet that converts only some dates often swaps their day and month"
        else:
            continue
        raise column.error(
            cell,
            f"is not written like {leader!r}: {reason}. Write them alike, or keep the column as "
            f"written with {option('types', {column.name: 'text'})}.",
        )


def _iso(column: Column, cell: Cell, parts: Parts, dayfirst: bool | None) -> str:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    if "first" in parts:
        day, month = _day_and_month(column, cell, parts, dayfirst)
    else:
        day, month = int(parts["day"]), _MONTHS.get(parts["month"].casefold()) or int(parts["month"])
    hour = int(parts["hour"] or 0)
    if parts["half"] and hour <= 12:
        hour = hour % 12 + (12 if parts["half"] in "pP" else 0)
    clock = f"{hour:02}:{parts['minute'] or '00'}:{parts['second'].replace(',', '.') or '00'}"
    return f"{year:04}-{month:02}-{day:02}T{clock}{_offset(column, cell, parts['zone'])}"


def _day_and_month(column: Column, cell: Cell, parts: Parts, dayfirst: bool | None) -> tuple[int, int]:
    first, middle = int(parts["first"]), int(parts["middle"])
    short_year = len(parts["year"]) == 2
    if short_year and dayfirst is None:
        raise column.error(
            cell,
            f"does not show which part is the year. If it is the last, pass {option('dayfirst', True)} or "
            f"{option('dayfirst', False)}; if not, write the year in full.",
        )
    if dayfirst is None and first != middle:
        raise column.error(
            cell,
            f"could have the day or the month first. Pass {option('dayfirst', True)} or {option('dayfirst', False)}.",
        )
    day, month = (first, middle) if dayfirst else (middle, first)
    if month > 12 >= day:
        raise column.error(
            cell,
            f"cannot have the {'day' if dayfirst else 'month'} first. A column must keep to one order: "
            f"correct the value, or pass {option('dayfirst', not dayfirst)}.",
        )
    return day, month


def _offset(column: Column, cell: Cell, zone: str) -> str:
    offset = zone.upper().removeprefix("UTC").removeprefix("GMT")
    if zone and offset in ("", "Z"):
        return "+00:00"
    if offset.isalpha():
        raise column.error(
            cell,
            f"abbreviates its time zone, and abbreviations are not unique. Write an offset such as +01:00, "
            f"or keep the column as written with {option('types', {column.name: 'text'})}.",
        )
    return offset
