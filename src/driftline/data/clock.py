"""Reads a time column as numbers: elapsed time, or whole steps in discrete time."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from driftline.data import units, unix, zones
from driftline.data.frames import count_rows, numbers
from driftline.data.units import SECONDS
from driftline.errors import DataError, SpecificationError, warn
from driftline.system import Array

ELAPSED = "elapsed "
"""Before a unit, this says that the times are neither Unix times nor days of a calendar."""


@dataclass(frozen=True)
class Clock:
    """The conversion between a time column and plain numbers.

    Stamps count from ``origin`` in ``unit``. A ``calendar`` counts whole days or months, however long they are.

    Monthly stamps fall on one ``day`` of the month, or on the last of a month that is shorter. Stamps in UTC may follow
    the calendar of another ``zone``, or that of the local times ``as_written`` before their offsets.
    """

    unit: str | None = None
    origin: Any = None
    calendar: Literal["d", "month"] | None = None
    day: int = 1
    zone: ZoneInfo | None = None
    as_written: bool = False

    @staticmethod
    def of(
        values: pd.Series, unit: str | None, continuous: bool, subjects: Array | None = None, step: Any = None
    ) -> "Clock":
        elapsed = isinstance(unit, str) and unit.startswith(ELAPSED)
        unit = str(unit).removeprefix(ELAPSED) if elapsed else unit
        stamps = as_stamps(values)
        if units.business_days(step):
            return BusinessClock.of_dates(values, stamps, unit)
        if stamps is None:
            ticks = None if elapsed else _unix_resolution(values, unit)
            if ticks is None:
                return Clock(unit)
            dated = Clock.of(_unix_stamps(values, ticks), unit, continuous, subjects, step)
            return UnixClock(dated.unit, float(_as_numbers(values).min()), dated=dated, ticks=ticks)
        unit = None if unit is None else units.require(unit)
        if stamps.dtype.kind == "m":
            return Clock(unit or "h", pd.Timedelta(0))
        subjects = np.zeros(len(stamps)) if subjects is None else subjects
        calendar = None if continuous or elapsed else _find_calendar(values, stamps, unit, subjects, step)
        return calendar or Clock(unit or "h", stamps.min())

    @property
    def inferred(self) -> bool:
        """Whether the times were recognised as Unix times or local days, which their type does not show."""
        return self.zone is not None or self.as_written

    def _in_rhythm(self, stamps: pd.Series) -> pd.Series:
        on_the_day = stamps.dt.day == stamps.dt.days_in_month.clip(upper=self.day)
        return on_the_day & (stamps.dt.time == self._local_origin.time())

    @property
    def _local_origin(self) -> pd.Timestamp:
        return self.origin if self.zone is None else self.origin.tz_convert(self.zone)

    def read(self, values: pd.Series) -> Array:
        stamps = as_stamps(values)
        own = "O" if self.origin is None else "m" if isinstance(self.origin, pd.Timedelta) else "M"
        if own != ("O" if stamps is None else stamps.dtype.kind):
            kind = {"O": "numbers", "m": "durations", "M": "time stamps"}[own]
            raise DataError(f"The time column {values.name!r} must hold {kind}, as it does in the model's data.")
        if stamps is None or self.unit is None:
            return _as_numbers(values)
        if self.as_written:
            stamps = zones.as_written(values)
        if own == "M" and (stamps.dt.tz is None) != (self.origin.tz is None):
            raise DataError(
                f"The time column {values.name!r} must have a time zone if, and only if, the model's data have one."
            )
        origin = self._local_origin
        if self.calendar and origin.tz is not None:
            stamps, origin = stamps.dt.tz_convert(origin.tz).dt.tz_localize(None), origin.tz_localize(None)
        if self.calendar == "month":
            if not (kept := self._in_rhythm(stamps)).all():
                raise DataError(
                    f"The time column {values.name!r} must keep to the model's day of the month and time of day, as "
                    f"in {origin}; {stamps[~kept].iloc[0]} does not."
                )
            months = 12 * (stamps.dt.year - origin.year) + stamps.dt.month - origin.month
            return months.to_numpy(float) * (SECONDS["month"] / SECONDS[self.unit])
        try:
            return ((stamps - origin) / pd.Timedelta(seconds=SECONDS[self.unit])).to_numpy(float)
        except (OverflowError, ValueError):
            raise DataError(
                f"The stamps in {values.name!r} span more time than nanoseconds can count. Use .dt.as_unit('us')."
            ) from None

    def length(self, step: Any) -> float:
        """A step, given as a number of units or (for stamps) as a duration such as "3h", in units."""
        length = math.nan
        if isinstance(step, int | float | np.integer | np.floating) and not isinstance(step, bool | np.timedelta64):
            length = float(step)
        elif self.origin is not None and self.unit is not None:
            length = units.seconds(step) / SECONDS[self.unit]
        if not 0 < length < math.inf:
            kind = "number, as the times are numbers" if self.origin is None else 'length of time, such as "3h"'
            raise SpecificationError(f"step must be a positive {kind}; not {step!r}.")
        return length

    def write(self, time: Array) -> Any:
        """Times as the data have them."""
        if self.origin is None or self.unit is None:
            return time
        seconds = np.asarray(time) * SECONDS[self.unit]
        elapsed = pd.TimedeltaIndex((seconds * 1e6).round().astype("m8[us]"))
        if not self.calendar:
            return self.origin + elapsed
        origin = self._local_origin
        start = origin.tz_localize(None)
        if self.calendar == "month":
            months = (seconds / SECONDS["month"]).round()
            dates = [start + pd.DateOffset(months=int(each), day=self.day) for each in months]
            local = pd.DatetimeIndex(np.array([each.to_datetime64() for each in dates]))  # pandas 2 would take ns
        else:
            local = start + elapsed
        stamps = local.tz_localize(origin.tz, ambiguous=np.ones(len(local), bool), nonexistent="shift_forward")
        return stamps if self.zone is None else stamps.tz_convert(self.origin.tz)


@dataclass(frozen=True)
class UnixClock(Clock):
    """Unix times with ``ticks`` in a second, counted as the ``dated`` clock counts their stamps."""

    dated: Clock = Clock()
    ticks: int = 1

    @property
    def inferred(self) -> bool:
        return True

    def read(self, values: pd.Series) -> Array:
        return self.dated.read(_unix_stamps(values, self.ticks) if as_stamps(values) is None else values)

    def write(self, time: Array) -> Any:
        return unix.from_stamps(self.dated.write(time), self.ticks)


@dataclass(frozen=True)
class BusinessClock(Clock):
    """Dates, counted from Monday to Friday. A holiday is a missing value."""

    @staticmethod
    def of_dates(values: pd.Series, stamps: pd.Series | None, unit: str | None) -> "BusinessClock":
        if stamps is None or stamps.dtype.kind != "M" or unit is not None:
            raise SpecificationError(f"A step of business days needs dates in {values.name!r}, and no time_unit.")
        return BusinessClock("business days", stamps.min())

    def read(self, values: pd.Series) -> Array:
        if (stamps := as_stamps(values)) is None or stamps.dtype.kind != "M":
            raise DataError(f"The time column {values.name!r} must hold time stamps, as it does in the model's data.")
        dates = stamps.dt.tz_localize(None).to_numpy().astype("M8[D]")
        if (weekend := ~np.is_busday(dates)).any():
            raise DataError(
                f"The step is a business day, but {dates[weekend][0]} is in a weekend ({count_rows(weekend)})."
            )
        return np.busday_count(self.origin.date(), dates).astype(float)

    def length(self, step: Any) -> float:
        return float(units.business_days(step))

    def write(self, time: Array) -> Any:
        dates = np.busday_offset(self.origin.date(), np.floor(np.asarray(time) + 1e-6).astype(int))
        stamps = pd.DatetimeIndex(dates).as_unit(self.origin.unit) + (self.origin - self.origin.normalize())
        return stamps.tz_localize(self.origin.tz)


def _find_calendar(values: pd.Series, stamps: pd.Series, unit: str | None, subjects: Array, step: Any) -> Clock | None:
    """The clock of stamps that are at one time of day within each subject, or None if they are not."""
    if zones.at_one_time_of_day(stamps, subjects):
        return _days_or_months(stamps, unit, step)
    if stamps.dt.tz is None or stamps.dt.tz.utcoffset(None) is None:  # no zone, or one that knows its own changes
        return None
    candidates = list(zones.explaining(stamps, subjects))
    if values.dtype.kind != "M" and zones.at_one_time_of_day(local := zones.as_written(values), subjects):
        candidates = [zone for zone in candidates if (stamps.dt.tz_convert(zone).dt.tz_localize(None) == local).all()]
        if not candidates:
            return replace(_days_or_months(local, unit, step), as_written=True)
    clocks = [
        replace(_days_or_months(stamps.dt.tz_convert(zone), unit, step), origin=stamps.min(), zone=zone)
        for zone in candidates
    ]
    return min(clocks, key=lambda clock: clock.calendar != "month", default=None)


def _days_or_months(stamps: pd.Series, unit: str | None, step: Any) -> Clock:
    day = 31 if stamps.dt.is_month_end.all() else int(stamps.dt.day.max())
    monthly = Clock(unit or "month", stamps.min(), "month", day)
    if monthly._in_rhythm(stamps).all():
        months = 1.0 if step is None else monthly.length(step) * SECONDS[unit or "month"] / SECONDS["month"]
        if math.isclose(months, round(months)):
            return monthly
    return Clock(unit or "d", stamps.min(), "d")


def _unix_resolution(values: pd.Series, spelled: str | None) -> int | None:
    """The ticks in a second, if the numbers are Unix times and not yet in the unit asked for.

    A billion hours is no time in any study, so the size of the numbers tells the two apart. A billion milliseconds
    is twelve days, and a billion years a geologist's time, so those get a warning.
    """
    if (unit := units.find(spelled)) is None:
        return None
    times = _as_numbers(values)
    if times.max() < unix.SPAN[0]:
        return None
    typical = float(np.quantile(times[times >= unix.SPAN[0]], 0.5, method="lower"))
    ticks = unix.resolution(typical)
    if unit in ("s", "ms") and (ticks is None or ticks <= round(1 / SECONDS[unit])):
        if unit == "ms" and ticks == 1 and unix.in_span(times, 1).all():
            _warn_of_reading(values, "milliseconds, though they could be Unix seconds", unit)
        return None
    # Stray codes, such as 0 for "never", lie far from the Unix times; plain numbers run up to them
    if ticks is None or (~unix.in_span(times, ticks) & (times > typical / 100) & (times < typical * 100)).any():
        _warn_of_reading(values, f"elapsed time in {unit}, though they are as large as {times.max():.3g}", unit)
        return None
    if unit == "y":
        _warn_of_reading(values, f"Unix {unix.NAMES[ticks]}", unit)
    return ticks


def _warn_of_reading(values: pd.Series, reading: str, unit: str) -> None:
    warn(
        f'The numbers in {values.name!r} were read as {reading}. Pass time_unit="{ELAPSED}{unit}" if they are in that '
        "unit already, or convert them to stamps with pd.to_datetime if they are dates."
    )


def _unix_stamps(values: pd.Series, ticks: int) -> pd.Series:
    times = _as_numbers(values)
    if (stray := ~unix.in_span(times, ticks)).any():
        raise DataError(
            f"The time column {values.name!r} holds Unix {unix.NAMES[ticks]}, but {times[stray][0]:.15g} is no such "
            f"time ({count_rows(stray)}). Correct it, or leave out rows that have no time. If the numbers are not "
            f'Unix times, say what they count, as in time_unit="{ELAPSED}h".'
        )
    return pd.Series(unix.to_stamps(times, ticks), index=values.index, name=values.name)


def _as_numbers(values: pd.Series) -> Array:
    single = values.dtype.kind == "f" and values.dtype.itemsize == 4  # its 0.1 is 0.1, not 0.10000000149
    return numbers(values.astype("float32").astype(str) if single else values, "time column")


def as_stamps(values: pd.Series) -> pd.Series | None:
    """The column as datetimes or durations, or None if it holds numbers."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.cat.categories.dtype)
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    if values.dtype.kind in "mM":
        plain = values.astype(object) if isinstance(values.dtype, pd.ArrowDtype) else values
        return pd.to_timedelta(plain) if values.dtype.kind == "m" else pd.to_datetime(plain)
    if values.dtype.kind in "biufc":
        return None
    if pd.api.types.infer_dtype(values) == "timedelta":
        return pd.to_timedelta(values)
    text = values.astype(str).str.strip()
    if pd.to_numeric(text, errors="coerce").notna().all():
        return None
    zoned = text.str.contains(rf"\d:\d\d.*{zones.OFFSET}")
    stamps = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=bool(zoned.any()))
    bad = (stamps.isna() | ~text.str.match(r"\d{4}-\d\d")).to_numpy()
    if bad.any():
        bad = bad & pd.to_numeric(text, errors="coerce").isna().to_numpy()
        raise DataError(
            f"The time column {values.name!r} must hold numbers or time stamps such as 2020-03-16T12:04, "
            f"but has {values.iloc[np.argmax(bad)]!r}. Use pd.to_numeric, pd.to_datetime or pd.to_timedelta."
        )
    if zoned.any() and not zoned.all():
        raise DataError(f"The time column {values.name!r} lacks a zone offset in {count_rows(~zoned.to_numpy())}.")
    return stamps


def largest_step(gaps: Array, latest: float = 0.0) -> float | None:
    """The largest step of which all gaps are whole multiples, up to rounding. None if there is none.

    ``latest`` is the size of the largest time, whose rounding error the gaps have too.
    """
    if 1e-200 < (noise := 2 * np.spacing(latest)) < 1e-2:
        decimal = gaps.round(int(-np.log10(100 * noise)))
        gaps = decimal if (np.abs(gaps - decimal) <= noise).all() else gaps
    distinct = np.unique(gaps[gaps > 0])
    if len(distinct) == 0:
        return 1.0
    if distinct[-1] < 2**53 and (distinct == distinct.round()).all():
        return float(np.gcd.reduce(distinct.astype(np.int64)))
    step = distinct[0]
    while (off := np.abs(distinct / step - (distinct / step).round()) > 1e-5 * (distinct / step) ** 0.5).any():
        ratio = distinct[off][0] / step
        parts = Fraction(ratio).limit_denominator(100).denominator
        step /= parts
        if (
            parts == 1
            or step < distinct[0] / 1000
            or not math.isclose(ratio * parts, round(ratio * parts), abs_tol=1e-3)
        ):
            return None
    return float(f"{gaps.sum() / (gaps / step).round().sum():.12g}")
