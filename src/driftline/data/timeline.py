"""When each row is: on the user's axis of time, and on the panel's, which counts steps and shortens nights."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from driftline.data import frames, rounding
from driftline.data.clock import Clock, largest_step
from driftline.data.days import Days, gaps_within
from driftline.errors import DataError, SpecificationError, warn
from driftline.system import Array


class Occasions(NamedTuple):
    """A value for each row."""

    subject: Array
    day: Array  # 0 if days are not marked
    recorded: Array  # the time column, as numbers
    times: Array  # the same on one running axis, and on the grid if times are rounded

    def take(self, rows: Array) -> "Occasions":
        return Occasions(*(each[rows] for each in self))

    def followed_by(self, other: "Occasions") -> "Occasions":
        return Occasions(*map(np.append, self, other))


class OffGrid(Exception):
    """Its argument is a row that is no whole number of steps from those before it."""


@dataclass(frozen=True)
class Timeline:
    """How a model reads its time ``column``, or counts rows if there is none. ``step`` is None in continuous time."""

    column: str | None
    clock: Clock
    step: float | None
    days: Days | None
    rounds: bool

    @classmethod
    def of(
        cls, table: pd.DataFrame, subject: Array, observed: Array, continuous: bool, keywords: dict[str, Any]
    ) -> tuple["Timeline", Occasions]:
        """``keywords`` are the constructor's time, time_unit, step, day, night and round_time."""
        column, step, clock = keywords["time"], keywords["step"], Clock()
        if column is not None:
            clock = Clock.of(frames.column(table, column, "time"), keywords["time_unit"], continuous, subject, step)
        step = None if step is None else clock.length(step)
        labels = None if keywords["day"] is None else frames.column(table, keywords["day"], "day")
        series = _series(subject, 0 * subject if labels is None else labels.factorize()[0])
        recorded = _count(series) if column is None else clock.read(frames.column(table, column, "time"))
        times = rounding.onto_grid(recorded, series, observed, step) if step and keywords["round_time"] else recorded
        days, day = None, np.zeros(len(table), np.int64)
        if labels is not None:
            numbered = column is not None and not keywords["round_time"]
            days = Days.of(labels, keywords["night"], times, subject, clock, numbered)
            day = days.labels.number(labels)
        if not continuous and step is None:
            step = _find_step(column, times, subject, day)
        if step and days and not isinstance(days.night, str) and not _is_whole(days.length / step):
            raise SpecificationError(f"In discrete time, night must be a whole number of steps of {step:g}.")
        times = days.running(times, day) if days else times
        return cls(column, clock, step, days, keywords["round_time"]), Occasions(subject, day, recorded, times)

    def read(self, table: pd.DataFrame, subject: Array, old: Occasions) -> Occasions:
        """New rows, beside the ``old`` ones of the data."""
        days = self.days
        day = days.labels.number(frames.column(table, days.column, "day")) if days else np.zeros(len(table), np.int64)
        old_series, series = np.split(_series(np.append(old.subject, subject), np.append(old.day, day)), [len(old.day)])
        if self.column is None:
            recorded = _count(np.append(old_series, series))[len(old_series) :]
        else:
            recorded = self.clock.read(frames.column(table, self.column, "time"))
        times = recorded
        if self.rounds and self.step:
            rounded = old.times - old.day * (days.period if days else 0.0)
            places = pd.DataFrame({"series": old_series, "recorded": old.recorded, "rounded": rounded})
            times = rounding.onto_same_grid(recorded, series, places, self.step)
        return Occasions(subject, day, recorded, days.running(times, day) if days else times)

    def write(self, times: Array, day: Array) -> dict[str, Any]:
        """The time and day columns of rows at these times of the running axis."""
        columns = {} if self.days is None else {self.days.column: self.days.labels.write(day)}
        if self.column is not None:
            columns[self.column] = self.clock.write(times - day * (self.days.period if self.days else 0.0))
        return columns

    def after(self, times: Array, day: Array, steps: Array) -> tuple[Array, Array]:
        """The times and days so many steps on. After the last beep comes the first of the next day."""
        days, step = self.days, self.step or 1.0
        if days is None or not days.beeps:
            return times + step * steps, day
        place = np.rint((times - day * days.period - days.first) / step) + steps
        later, place = np.divmod(place, round((days.last - days.first) / step) + 1)
        day = day + later.astype(np.int64)
        return days.first + step * place + day * days.period, day

    def moved(self, occasions: Occasions) -> Array:
        """How far rounding took each row from its recorded time."""
        return occasions.times - occasions.day * (self.days.period if self.days else 0.0) - occasions.recorded

    def on_panel(self, occasions: Occasions, origin: Array) -> tuple[Array, Array | None]:
        """Each row's time for the engines; and, if days are marked, the nights since its subject's first row."""
        subject, times = occasions.subject, occasions.times
        if self.days is None:
            return times if self.step is None else _steps((times - origin[subject]) / self.step), None
        order = np.lexsort((times, subject))
        later = np.diff(subject[order], prepend=-1) == 0
        elapsed, days_passed = (np.diff(each[order], prepend=0) * later for each in (times, occasions.day))
        gaps, nights = (each[np.argsort(order)] for each in self.days.across(elapsed, days_passed, self.step))
        gaps = gaps if self.step is None else _steps(gaps / self.step)
        sums = pd.DataFrame({"time": gaps, "day": nights}).iloc[order].groupby(subject[order]).cumsum().sort_index()
        return sums["time"].to_numpy(float), sums["day"].to_numpy(np.int64)


def _series(subject: Array, day: Array) -> Array:
    """A number for each subject and day."""
    return subject * (np.ptp(day) + 1) + day - day.min()


def _count(series: Array) -> Array:
    return pd.Series(series).groupby(series).cumcount().to_numpy() + 1.0


def _is_whole(steps: Any) -> Any:
    return np.abs(steps - np.round(steps)) <= 0.02


def _steps(steps: Array) -> Array:
    if not (whole := _is_whole(steps)).all():
        raise OffGrid(int(np.argmin(whole)))
    return steps.round()


def _find_step(column: str | None, times: Array, subject: Array, day: Array) -> float:
    gaps = gaps_within(times, subject, day)
    if (step := largest_step(gaps, np.abs(times).max())) is None:
        raise DataError(
            f"The times in {column!r} are not whole steps apart. Unequally spaced data need a continuous-time model "
            "(CARMA), or step= with round_time=True."
        )
    if len(gaps) and gaps.min() > 10.5 * step:
        warn(
            f"The largest step that fits all gaps in {column!r} is {step:g}, though no two rows are closer than "
            f"{gaps.min():g}. Lags refer to that step. Consider CARMA, or step= with round_time=True."
        )
    return step
