"""The days of a diary: which rows share one, and how long the nights between them count."""

import numbers
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from driftline.data import frames, kinds
from driftline.data.clock import Clock, as_stamps
from driftline.data.units import SECONDS
from driftline.errors import DataError, SpecificationError, suggest, warn
from driftline.system import Array

type Night = Literal["restart", "estimate"] | float

MOST_BEEPS = 100  # whole numbers over a wider range are minutes or the like, and no schedule
LONGEST_DAY = 48 * 3600  # seconds


@dataclass(frozen=True)
class DayLabels:
    """Numbers the labels of days. Whole numbers and dates are ``counted``, so a day that is skipped leaves a gap."""

    known: pd.Index
    counted: Literal["numbers", "dates"] | None
    ordered: bool

    @classmethod
    def of(cls, values: pd.Series) -> "DayLabels":
        known = frames.sorted_levels(values)
        if known.dtype.kind in "iuf" and (known.to_numpy() % 1 == 0).all():
            return cls(known, "numbers", True)
        if (dates := _dates(known.to_series())) is not None and dates.is_unique:
            return cls(known, "dates", True)
        has_order = isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered
        return cls(known, None, bool(has_order or known.astype(str).str.contains(r"^\D*\d+(?:\.\d+)?$").all()))

    def number(self, values: pd.Series) -> Array:
        """From the first known day. Labels that are neither known nor counted come after the last."""
        if self.counted == "numbers":
            days = frames.numbers(values, "day column")
            if (days % 1 != 0).any():
                raise DataError(f"The day column {values.name!r} must hold whole numbers, as in the model's data.")
            return (days - self.known.min()).astype(np.int64)
        if self.counted == "dates":
            if (dates := _dates(values)) is None:
                raise DataError(f"The day column {values.name!r} must hold dates, as it does in the model's data.")
            return (dates - self._first_date).dt.days.to_numpy(np.int64)
        values = kinds.cast(values, kinds.example(self.known.to_series()))
        new = frames.sorted_levels(values[self.known.get_indexer(values) < 0])
        return self.known.append(new).get_indexer(values)

    def write(self, days: Array) -> Any:
        """The labels of these numbers."""
        if self.counted == "numbers":
            return self.known.min() + days
        if self.counted == "dates":
            return self._first_date + pd.to_timedelta(days, "D")
        return np.array([self.known[day] if day < len(self.known) else f"day {day + 1}" for day in days], object)

    @property
    def _first_date(self) -> pd.Timestamp:
        return _dates(self.known.to_series()).min()  # type: ignore[union-attr]


def _dates(values: pd.Series) -> pd.Series | None:
    try:
        stamps = as_stamps(values)
    except DataError:
        return None
    return None if stamps is None or stamps.dtype.kind != "M" else stamps.dt.tz_localize(None).dt.normalize()


@dataclass(frozen=True)
class Days:
    """How a diary's days follow each other.

    Where time starts ``anew`` each day, between ``first`` and ``last``, the days are laid end to end, a ``period``
    apart, on one running axis. If the times are also ``beeps``, each day has all of them, and a night runs from the
    last to the first. Otherwise it runs from a subject's last row of one day to the first of the next.

    ``length`` is what a night takes on the panel's axis: ``night`` if that is a number, and otherwise a stand-in.
    """

    column: str
    labels: DayLabels
    night: Night
    length: float
    anew: bool
    beeps: bool = False
    first: float = 0.0
    last: float = 0.0
    period: float = 0.0

    @classmethod
    def of(cls, values: pd.Series, night: Any, times: Array, subjects: Array, clock: Clock, numbered: bool) -> "Days":
        """``numbered`` says whether the times may be beep numbers."""
        labels, night = DayLabels.of(values), _read_night(night, clock)
        day = labels.number(values)
        spans = (
            pd.Series(times)
            .groupby([subjects, day])
            .agg(["min", "max"])
            .sort_values("min")
            .sort_index(level=0, sort_remaining=False, kind="stable")
        )
        _require_short(spans, values, labels, clock)
        between = (spans["min"] - spans["max"].groupby(level=0).shift()).dropna()
        gaps = gaps_within(times, subjects, day)
        typical = float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1.0
        if night == "estimate" and between.empty:
            raise DataError(f'night="estimate" needs a subject with two days in {values.name!r}, and there is none.')
        if night == "restart" and not len(gaps):
            warn(
                f"No day in {values.name!r} has two occasions, and the state starts afresh each day, so nothing is "
                "carried from one row to the next. For a diary with one entry a day, give that column as time=."
            )
        anew = bool((between <= 0).any())
        usual_night = 4 * typical if anew or between.empty else float(between.median())
        length = {"restart": typical, "estimate": usual_night}[night] if isinstance(night, str) else night
        days = cls(str(values.name), labels, night, length, anew)
        if not anew:
            return days
        if night != "restart" and not labels.ordered:
            raise DataError(
                f"Time starts anew each day, and the labels in {values.name!r} do not say which day comes next. "
                "Give day numbers, dates or an ordered categorical."
            )
        first, last = float(times.min()), float(times.max())
        beeps = numbered and clock.origin is None and last - first < MOST_BEEPS and bool((times % 1 == 0).all())
        period = last - first + (length if beeps and night != "restart" else usual_night)
        return replace(days, beeps=beeps, first=first, last=last, period=period)

    def running(self, times: Array, day: Array) -> Array:
        """The times on one axis."""
        if self.anew and (outside := ~((times > self.last - self.period) & (times < self.first + self.period))).any():
            raise DataError(
                f"A time of {times[outside][0]:g} falls on another day: in the data each day runs from "
                f"{self.first:g} to {self.last:g}."
            )
        return times + self.period * day

    def day_at(self, running: Array) -> Array:
        """Where time starts anew, the day that is nearest to each time of the running axis."""
        return np.rint((running - (self.first + self.last) / 2) / self.period).astype(np.int64)

    def across(self, gaps: Array, days_passed: Array, step: float | None) -> tuple[Array, Array]:
        """From the gaps between successive rows on the running axis: those on the panel's, and the nights in each."""
        if self.night == "restart":
            return np.where(days_passed != 0, step or self.length, gaps), (days_passed != 0) * 1
        if self.beeps:
            return gaps, days_passed
        return np.where(days_passed != 0, self.length, gaps), (days_passed != 0) * 1

    @property
    def night_between_rows(self) -> bool:
        """Whether a row that is added at the edge of a day would move the night."""
        return self.night != "restart" and not self.beeps


def gaps_within(times: Array, subjects: Array, day: Array) -> Array:
    """The gaps between the distinct times of each subject's days."""
    order = np.lexsort((times, day, subjects))
    gaps = np.diff(times[order])
    return gaps[(np.diff(subjects[order]) == 0) & (np.diff(day[order]) == 0) & (gaps > 0)]


def _read_night(night: Any, clock: Clock) -> Night:
    if isinstance(night, str) and night in ("restart", "estimate"):
        return "restart" if night == "restart" else "estimate"
    try:
        return clock.length(night)
    except SpecificationError:
        hint = "" if isinstance(night, numbers.Real) else f" {suggest(night, ['restart', 'estimate'])}"
        raise SpecificationError(
            f'night must be "restart", "estimate" or a positive length of time; not {night!r}.{hint}'
        ) from None


def _require_short(spans: pd.DataFrame, values: pd.Series, labels: DayLabels, clock: Clock) -> None:
    """A label that comes round again, as a weekday does, would join days that are a week apart."""
    if clock.origin is None or clock.unit not in SECONDS:
        return
    hours = (spans["max"] - spans["min"]) * SECONDS[clock.unit] / 3600
    if hours.max() * 3600 > LONGEST_DAY:
        label = labels.write(np.array([hours.idxmax()[1]]))[0]
        raise DataError(
            f"A subject's rows with {values.name} = {label} span {hours.max():.0f} hours, so they are not one day. "
            "Give each day a label of its own, such as its date."
        )
