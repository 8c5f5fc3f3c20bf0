"""Times whose type does not show what they are: Unix times, and local days written with offsets."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import driftline as dl
from driftline.data.dataset import Dataset

pytestmark = pytest.mark.filterwarnings("error::driftline.DriftlineWarning")
HOURS = np.array([0, 3, 6, 12, 15, 27, 30, 33, 36, 48])
SECONDS = 1_700_000_000 + 3600 * HOURS


def dataset(time, continuous=False, **keywords):
    return Dataset("y ~ t", pd.DataFrame({"t": time, "y": 1.0}), continuous=continuous, time="t", **keywords)


@pytest.mark.parametrize("ticks", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("kind", ["int64", "float64", "Int64", "str"])
def test_unix_times_count_in_the_unit_asked_for(ticks, kind):
    data = dataset(pd.Series(SECONDS * ticks).astype(kind), time_unit="hours")
    assert data.times.tolist() == data.rows.X[:, 1].tolist() == HOURS.tolist()
    assert (data.step, data.clock.unit) == (3, "h")
    assert data.clock.write(data.times).tolist() == (SECONDS * ticks).tolist()


def test_unix_times_forecast_as_their_stamps_do():
    y = np.sin(HOURS / 9)
    stamps = pd.to_datetime(SECONDS, unit="s", utc=True)
    right, got = (
        dl.ARMA("y ~ t", pd.DataFrame({"t": t, "y": y}), order=(1, 0), time="t", time_unit="h", step="3h").fit()
        for t in (stamps, SECONDS)
    )
    pd.testing.assert_series_equal(got.params, right.params)
    ahead = got.forecast(2)
    assert ahead.t.tolist() == [SECONDS[-1] + 10_800, SECONDS[-1] + 21_600]
    pd.testing.assert_frame_equal(ahead.drop(columns="t"), right.forecast(2).drop(columns="t"))
    for new in (ahead.t, pd.to_datetime(ahead.t, unit="s", utc=True)):
        pd.testing.assert_frame_equal(got.forecast(pd.DataFrame({"t": new})).drop(columns="t"), ahead.drop(columns="t"))


@pytest.mark.parametrize("new", [51, 1000 * SECONDS[-1]])
def test_new_rows_on_another_scale_are_refused(new):
    with pytest.raises(dl.DataError, match=f"Unix seconds, but {new} is no such time"):
        dataset(SECONDS, time_unit="h").extended(pd.DataFrame({"t": [new]}))


@pytest.mark.parametrize("stray", [0, -1, 1000 * SECONDS[-1]])
def test_a_stray_code_among_unix_times_is_refused(stray):
    with pytest.raises(dl.DataError, match=f"{stray} is no such time"):
        dataset([*SECONDS, stray], True, time_unit="h")


@pytest.mark.parametrize(
    ("time", "unit"),
    [
        (HOURS, "h"),
        (HOURS, "trials"),
        (HOURS * 1e7, "ms"),
        (SECONDS, None),
        (SECONDS, "s"),
        (SECONDS * 1000, "ms"),
        (SECONDS, "elapsed h"),
    ],
)
def test_other_numbers_are_taken_as_they_are(time, unit):
    data = dataset(time, True, time_unit=unit)
    assert data.times.tolist() == time.tolist() and not data.clock.inferred


@pytest.mark.parametrize(
    ("time", "unit", "reading", "last"),
    [
        (SECONDS, "ms", "milliseconds", SECONDS[-1]),
        (HOURS * 1e7, "h", "elapsed time in h", 48e7),
        (SECONDS, "y", "Unix seconds", 2 / 365.25),
    ],
)
def test_a_doubtful_reading_is_stated(time, unit, reading, last):
    with pytest.warns(dl.DriftlineWarning, match=f"read as {reading}"):
        assert dataset(time, True, time_unit=unit).times[-1] == pytest.approx(last)


FORMS = {
    "text": lambda stamps: [each.isoformat() for each in stamps],
    "UTC": lambda stamps: stamps.tz_convert("UTC"),
    "one offset": lambda stamps: stamps.tz_convert(dt.timezone(dt.timedelta(hours=1))),
    "datetimes": lambda stamps: pd.Series([dt.datetime.fromisoformat(str(each)) for each in stamps], dtype=object),
    "Unix": lambda stamps: stamps.as_unit("s").asi8,
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("zone", ["Europe/Lisbon", "America/Vancouver", "Australia/Melbourne"])
@pytest.mark.parametrize(("frequency", "unit", "step"), [("D", "d", 1), ("7D", "d", 7), ("MS", "month", 1)])
def test_local_days_stay_whole_when_the_clocks_change(form, zone, frequency, unit, step):
    stamps = pd.date_range("2021-03-01 00:30", periods=300, freq=frequency, tz=zone)[: 300 if unit == "d" else 20]
    data = dataset(FORMS[form](stamps[: len(stamps) // 2]), time_unit=unit)
    assert data.step == step
    later = data.extended(pd.DataFrame({"t": FORMS[form](stamps[len(stamps) // 2 :])}))
    assert later.rows.time.tolist() == list(range(len(stamps)))
    assert data.clock.read(pd.Series(data.clock.write(later.times))).tolist() == later.times.tolist()


def test_people_in_different_zones_keep_their_own_days():
    zones = ("Europe/Berlin", "America/Chicago")
    text = [each.isoformat() for zone in zones for each in pd.date_range("2021-03-10 20:00", periods=30, tz=zone)]
    frame = pd.DataFrame({"t": text, "id": np.repeat(zones, 30), "y": 1.0})
    data = Dataset("y ~ 1", frame, continuous=False, time="t", subject="id")
    assert (data.step, data.clock.unit) == (1, "d") and data.rows.time.tolist() == [*range(30)] * 2


def test_an_hour_that_no_change_of_clocks_explains_is_elapsed_time():
    stamps = pd.date_range("2021-07-01 20:00", periods=10, tz="UTC") + pd.to_timedelta([0] * 5 + [1] * 5, "h")
    with pytest.warns(dl.DriftlineWarning, match="no two rows are closer than 24"):
        assert dataset(stamps).clock.unit == "h"


def test_continuous_time_counts_the_short_day_as_23_hours():
    stamps = pd.date_range("2021-03-27 20:00", periods=3, tz="Europe/Berlin")
    assert dataset(FORMS["text"](stamps), True).times.tolist() == [0, 23, 47]
    assert dataset(stamps, time_unit="elapsed h", step=1).rows.time.tolist() == [0, 23, 47]
