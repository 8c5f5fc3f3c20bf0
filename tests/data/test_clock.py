"""Time columns: steps, calendars, zones, and the times of new rows."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import driftline as dl
from driftline.data.clock import Clock
from driftline.data.dataset import Dataset
from driftline.spec.scales import Scales

pytestmark = pytest.mark.filterwarnings("error::driftline.DriftlineWarning")
KEPT = np.array([0, 1, 2, 5, 6, 9, 13, 14, 26])


def dataset(time, continuous=False, formula="y ~ 1", **keywords):
    frame = pd.DataFrame({"t": time, "y": np.arange(len(time), dtype=float)})
    return Dataset(formula, frame, continuous=continuous, time="t", **keywords)


@pytest.mark.parametrize("step", [1, 7, 0.1, 0.01, 0.25, 1 / 12, 1 / 3, 1 / 365.25, 1e-9, 3e12])
@pytest.mark.parametrize("steps_before", [0, -13, 24_007.5])
def test_the_step_of_decimal_times(step, steps_before):
    data = dataset((steps_before + KEPT) * step)
    assert data.step == pytest.approx(step, rel=1e-9)
    assert data.rows.time.tolist() == KEPT.tolist() and len(data.panel.y) == 27


@pytest.mark.parametrize(
    ("time", "step"),
    [
        (1.7e9 + np.arange(50_000) / 100, 0.01),
        ((np.arange(50_000) / 10).astype("float32"), 0.1),
        (np.cumsum(np.full(50_000, 0.1)), 0.1),
        ((2000 + np.arange(600) / 12).round(7), 1 / 12),
    ],
)
def test_rounding_errors_do_not_hide_the_step(time, step):
    data = dataset(time)
    assert data.step == pytest.approx(step, rel=1e-8) and (data.rows.time == np.arange(len(time))).all()


def test_the_step_may_be_shorter_than_every_gap():
    assert dataset([0, 0.2, 0.5, 1.0]).step == 0.1
    with pytest.warns(dl.DriftlineWarning, match="no two rows are closer than 30"):
        dataset([0, 30, 61, 91])


def test_times_off_any_grid_are_refused():
    with pytest.raises(dl.DataError, match=r"not whole steps apart.*CARMA"):
        dataset([0, 1, np.pi, 5])
    with pytest.raises(dl.DataError, match=r"at t 2\.5 is not a whole number of steps"):
        dataset([0, 1, 2.5], step=1)


def months(first, **keywords):
    return pd.DatetimeIndex([pd.Timestamp(first, **keywords) + pd.DateOffset(months=k) for k in range(40)])


CALENDARS = {
    "month starts": (months("2019-11-01"), 1, "month"),
    "month ends": (pd.date_range("2019-02-28", periods=40, freq="ME"), 1, "month"),
    "the 28th, from a February": (months("2019-02-28"), 1, "month"),
    "the 30th, from an April": (months("2019-04-30"), 1, "month"),
    "zoned months": (months("2019-01-15 09:00", tz="America/New_York"), 1, "month"),
    "quarters": (pd.date_range("2019-03-31", periods=40, freq="QE"), 3, "month"),
    "years, over centuries": (pd.date_range("1500-01-01", periods=40, freq="20YS", unit="us"), 240, "month"),
    "days": (pd.date_range("2020-02-20", periods=40), 1, "d"),
    "days, as clocks change": (pd.date_range("2021-03-01 09:00", periods=40, tz="Europe/Berlin"), 1, "d"),
    "weeks": (pd.date_range("2021-03-01", periods=40, freq="W", tz="Europe/Berlin"), 7, "d"),
    "hours, as clocks change": (pd.date_range("2021-10-30 20:00", periods=40, freq="h", tz="Europe/Berlin"), 1, "h"),
    "milliseconds": (pd.date_range("2021-01-01", periods=40, freq="4ms"), 4 / 3.6e6, "h"),
    "durations": (pd.timedelta_range("1h", periods=40, freq="20min"), 1 / 3, "h"),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_stamps_count_in_their_own_calendar_and_go_on_in_it(name):
    stamps, step, unit = CALENDARS[name]
    data = dataset(stamps[KEPT])
    assert (data.step, data.clock.unit) == (pytest.approx(step), unit)
    assert data.rows.time.tolist() == KEPT.tolist()
    assert list(data.clock.write(data.origin + data.step * np.arange(40))) == list(stamps)
    assert data.extended(pd.DataFrame({"t": stamps[30:]})).rows.time[len(KEPT) :].tolist() == list(range(30, 40))


def test_each_subject_may_have_its_own_time_of_day():
    days = [pd.date_range(f"2021-03-26 {hour}", periods=5, tz="Europe/Berlin") for hour in ("08:00", "20:30")]
    frame = pd.DataFrame({"t": days[0].append(days[1]), "id": np.repeat([1, 2], 5), "y": 1.0})
    data = Dataset("y ~ 1", frame, continuous=False, time="t", subject="id")
    assert data.step == 1 and data.rows.time.tolist() == [0, 1, 2, 3, 4] * 2


DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(KEPT, "D")


@pytest.mark.parametrize(
    "column",
    [
        DAYS.as_unit("s"),
        DAYS.as_unit("ns"),
        DAYS.date,
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%Y-%m-%dT00:00+02:00"),
        DAYS.to_period("D"),
        pd.Categorical(DAYS),
        pd.array(DAYS.date, "date32[pyarrow]"),
        pd.array(DAYS, "timestamp[us][pyarrow]"),
        pd.Series([dt.timedelta(int(k)) for k in KEPT], dtype=object),
    ],
)
def test_stamps_in_any_dtype_give_elapsed_time(column):
    data = dataset(column, continuous=True, formula="y ~ t", time_unit="days")
    assert data.times.tolist() == data.rows.X[:, 1].tolist() == KEPT.tolist()


@pytest.mark.parametrize(
    "step", [12, "12h", "12 hours", "0.5 d", dt.timedelta(hours=12), np.timedelta64(12, "h"), pd.offsets.Hour(12)]
)
def test_a_step_as_a_duration(step):
    assert dataset(DAYS, step=step, time_unit="h").rows.time.tolist() == (2 * KEPT).tolist()


def test_a_step_overrides_the_months():
    assert dataset(months("2020-01-01")[:3], step="1D").rows.time.tolist() == [0, 31, 60]
    assert dataset(months("2020-01-01")[:7:6], step="3 months").rows.time.tolist() == [0, 2]


@pytest.mark.parametrize("step", [0, -1, np.inf, np.nan, True, "3", "soon", [1]])
def test_a_step_must_be_a_length(step):
    with pytest.raises(dl.SpecificationError, match="step must be"):
        dataset(DAYS, step=step)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (DAYS, [3.0], "must hold time stamps"),
        (KEPT, DAYS, "must hold numbers"),
        (DAYS - DAYS[0], DAYS, "must hold durations"),
        (DAYS, DAYS.tz_localize("UTC"), "time zone"),
        (DAYS.tz_localize("UTC"), DAYS, "time zone"),
        (months("2020-01-01"), pd.to_datetime(["2024-01-15"]), "day of the month"),
        (DAYS, pd.to_datetime(["2024-01-15 12:00"]), "not a whole number of steps"),
    ],
)
def test_new_times_must_be_like_the_old(old, new, message):
    with pytest.raises(dl.DataError, match=message):
        dataset(old).extended(pd.DataFrame({"t": new}))


def test_a_misspelt_unit_gets_a_suggestion():
    with pytest.raises(dl.SpecificationError, match="Did you mean 'month'"):
        Clock.of(pd.Series(DAYS), "moth", True)


@pytest.mark.parametrize(
    ("time", "grid"),
    [([0, 2, 5, 7], 1), ([0, 0.5, 2], 0.5), ([0, 61, 120, 185], None), ([0, 1, np.pi], None), ([0], None)],
)
def test_the_grid_on_which_oscillations_have_aliases(time, grid):
    assert Scales(dataset(time, continuous=True).panel, ["y"]).regular_gap == grid
