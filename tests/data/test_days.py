"""Days and nights: each way to cross a night against a covariance matrix written out here, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import driftline as dl

VALUES = {"beta": 0.3, "drift": -0.4, "noise": 0.8}
STEPS = {"beta": 0.3, "ar": np.exp(-0.4), "noise": 1 - np.exp(-0.8)}  # the same process, with variance 1
BEEPS = {"time": "beep", "day": "day", "subject": "id", "order": (1, 0)}


def diary(seed=0, people=4, days=(1, 2, 4), beeps=5, missed=0.25):
    """With missed beeps, a day that was skipped, and the rows shuffled."""
    rng = np.random.default_rng(seed)
    data = pd.MultiIndex.from_product([range(people), days, range(1, beeps + 1)], names=["id", "day", "beep"])
    data = data.to_frame(index=False).sample(frac=1 - missed, random_state=seed)
    hour = 8 + 2.5 * data.beep + rng.uniform(-0.5, 0.5, len(data))
    stamp = pd.Timestamp("2024-02-27") + pd.to_timedelta(24 * data.day + hour, "h")
    return data.assign(y=rng.normal(size=len(data)), x=rng.normal(size=len(data)), hour=hour, stamp=stamp)


def direct(data, time, restart=False, day=0.0, random=0.0):
    total = 0.0
    for _, rows in data.assign(t=time).groupby("id"):
        t, same = rows.t.to_numpy(), rows.day.to_numpy()[:, None] == rows.day.to_numpy()
        cov = np.exp(-0.4 * np.abs(t[:, None] - t)) * (same if restart else 1) + day * same + random
        total += stats.multivariate_normal(np.full(len(t), 0.3), cov).logpdf(rows.y)
    return total


def with_nights_of(data, night):
    """The hours of the day, with so long between the last row of a day and the first of the next."""
    rows = data.sort_values(["id", "day", "hour"])
    return rows.hour.diff().where(rows.day.diff() == 0, night).cumsum()


@pytest.mark.parametrize("engine", ["kalman", "dense"])
@pytest.mark.parametrize(("constructor", "values"), [(dl.ARMA, STEPS), (dl.CARMA, VALUES)])
def test_beep_numbers(constructor, values, engine):
    data = diary()
    model = constructor("y ~ 1", data, **BEEPS)
    assert model.loglik(values, engine) == pytest.approx(direct(data, data.beep, restart=True), abs=1e-9)
    schedule = data.beep + (4 + 3) * data.day  # missed beeps and skipped days count
    assert model.update(night=3).loglik(values, engine) == pytest.approx(direct(data, schedule), abs=1e-9)
    for night, time in [("restart", data.beep), (3, schedule)]:
        both = model.update(night=night, day_effects=True, random="1")
        right = direct(data, time, night == "restart", day=0.5, random=0.7)
        assert both.loglik(values | {"day": 0.5, "random": 0.7}, engine) == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize("engine", ["kalman", "dense"])
@pytest.mark.parametrize("time", ["hour", "stamp"])
@pytest.mark.parametrize(
    "label", [lambda data: data.day, lambda data: data.stamp.dt.date, lambda data: "d" + data.day.astype(str)]
)
def test_clock_times(time, label, engine):
    data = diary()
    model = dl.CARMA("y ~ 1", data.assign(on=label), order=(1, 0), time=time, day="on", subject="id")
    assert model.loglik(VALUES, engine) == pytest.approx(direct(data, data.hour, restart=True), abs=1e-6)
    right = direct(data, with_nights_of(data, 1.7))
    assert model.update(night=1.7).loglik(VALUES, engine) == pytest.approx(right, abs=1e-6)
    estimated = model.update(night="estimate")
    assert estimated.loglik(VALUES | {"night": 1.7}, engine) == pytest.approx(right, abs=1e-6)
    assert estimated.loglik(VALUES | {"night": -1.0}, engine) == -np.inf


def test_without_a_time_rows_are_counted_within_each_day():
    data = diary(missed=0).sort_values(["beep", "day"])
    model = dl.ARMA("y ~ 1", data, order=(1, 0), day="day", subject="id")
    assert model.loglik(STEPS) == pytest.approx(direct(data, data.beep, restart=True))


def test_a_night_and_day_effects_are_recovered():
    design = diary(people=150, days=range(8), beeps=6, missed=0.1).assign(y=np.nan)
    model = dl.CARMA("y ~ 1", design, **BEEPS, night="estimate", day_effects=True)
    truth = VALUES | {"night": 2.0, "day": 0.4}
    fit = model.update(data=model.simulate(truth, seed=1)).fit()
    assert (np.abs(fit.params - fit.model.table.complete(truth)) < 3 * fit.se).all()
    assert fit.se["night"] < 0.5 and not fit.notes


def test_many_like_subjects_are_condensed_with_their_nights():
    data = diary(people=60, missed=0)
    fit = dl.ARMA("y ~ 1", data, **BEEPS, day_effects=True).fit(starts=1)
    assert fit.model.total.engine is not fit.model.engine
    assert fit.loglik == pytest.approx(fit.model.loglik(fit.params, "dense"))


def test_a_forecast_starts_afresh_in_the_morning():
    data = diary(missed=0).query("not (day == 4 and beep == 5)")
    fit = dl.ARMA("y ~ 1", data, **BEEPS, fixed={"ar": 0.6, "beta": 0}).fit()
    ahead = fit.forecast(2).query("id == 0")
    last = data.query("id == 0 and day == 4 and beep == 4").y.item()
    assert ahead[["day", "beep"]].to_numpy().tolist() == [[4, 5], [5, 1]]
    assert ahead["mean"].tolist() == pytest.approx([0.6 * last, 0])
    assert ahead.sd.tolist() == pytest.approx(np.sqrt(fit.params["noise"] / np.array([1, 1 - 0.36])))


def test_new_rows_cannot_move_a_night_or_split_a_day():
    data = diary()
    fit = dl.CARMA("y ~ 1", data, order=(1, 0), time="stamp", day="day", subject="id", night=3, fixed=VALUES).fit()
    morning = data.query("id == 0 and day == 2").stamp.min()
    with pytest.raises(dl.DataError, match="falls in a night"):
        fit.states(pd.DataFrame({"id": [0], "day": 2, "stamp": morning - pd.Timedelta("1h")}))
    with pytest.raises(dl.DataError, match="two days overlap"):
        fit.states(pd.DataFrame({"id": [0], "day": 1, "stamp": morning + pd.Timedelta("1h")}))
    assert fit.states(data)["mean"].to_numpy() == pytest.approx(data.y.to_numpy() - 0.3)


def test_a_beep_number_as_time_gets_advice_about_days():
    data = diary()
    with pytest.raises(dl.DataError, match='day="day"') as error:
        dl.ARMA("y ~ 1", data, order=(1, 0), time="beep", subject="id")
    assert "measurement" not in str(error.value)
    with pytest.warns(dl.DriftlineWarning, match='day="day"'):
        dl.CARMA("y ~ 1", data, order=(1, 0), time="beep", subject="id", measurement_error=True)


@pytest.mark.parametrize(
    ("constructor", "changes", "message"),
    [
        (dl.ARMA, {"night": "estimate"}, "needs continuous time"),
        (dl.ARMA, {"night": 2.5}, "whole number of steps"),
        (dl.CARMA, {"night": 0}, "positive length"),
        (dl.CARMA, {"night": "estimated"}, "Did you mean 'estimate'"),
        (dl.CARMA, {"day": None, "night": 3}, "need day="),
        (dl.CARMA, {"day": None, "day_effects": True}, "need day="),
        (dl.CARMA, {"day": "weekday", "night": 3}, "which day comes next"),
        (dl.CARMA, {"day": "parity", "time": "stamp"}, "not one day"),
        (dl.CARMA, {"day": "gappy"}, "day column 'gappy' is blank"),
        (dl.CARMA, {"night": "estimate", "inputs": "x", "hold": "linear"}, "no slope"),
        (dl.CARMA, {"round_time": True}, "for discrete time"),
        (dl.ARMA, {"round_time": True}, "needs step="),
    ],
)
def test_refusals(constructor, changes, message):
    data = diary()
    data = data.assign(weekday=data.stamp.dt.day_name(), parity=data.day % 2, gappy=data.day.where(data.beep > 1))
    with pytest.raises((dl.DataError, dl.SpecificationError), match=message):
        constructor("y ~ 1", data, **BEEPS | changes)


def test_a_person_with_no_dated_row_does_not_stop_the_rest():
    data = diary()
    both = pd.concat([data, pd.DataFrame({"id": [-1, -1, 9]})], ignore_index=True)
    values = VALUES | {"input": 0.5}
    alone, together = (dl.CARMA("y ~ 1", each, **BEEPS | {"time": "stamp"}, inputs="x") for each in (data, both))
    assert together.loglik(values) == pytest.approx(alone.loglik(values))
    assert list(together.data.subjects) == [-1, 0, 1, 2, 3, 9]


def rounded(data, **keywords):
    with pytest.warns(dl.DriftlineWarning, match="times moved by"):
        return dl.ARMA("y ~ 1", data, order=(1, 0), round_time=True, **keywords)


@pytest.mark.parametrize(("time", "step"), [("hour", 2.5), ("stamp", "150min")])
def test_rounding_finds_the_schedule(time, step):
    data = diary()
    model = rounded(data, time=time, step=step, day="day", subject="id")
    assert model.loglik(STEPS) == pytest.approx(direct(data, data.beep, restart=True))
    assert "times moved by 0.0" in repr(model) or "times moved by 0.1" in repr(model)


def test_rows_that_would_collide_move_apart_and_none_is_lost():
    data = pd.DataFrame({"t": [0, 1, 2, 2.9, 3.0, 3.1, 7, 8, 9], "y": np.random.default_rng(0).normal(size=9)})
    model = rounded(data, time="t", step=1)
    assert model.data.rows.time.tolist() == [0, 1, 2, 3, 4, 5, 7, 8, 9]
    assert "2 of 9 rows gave way" in repr(model)
    fit = model.fit()
    assert fit.states(data)["mean"].to_numpy() == pytest.approx(fit.states()["mean"].to_numpy())
    assert fit.forecast(pd.DataFrame({"t": [10.3]}))["mean"].item() == pytest.approx(fit.forecast(1)["mean"].item())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
@pytest.mark.parametrize(
    ("constructor", "changes"),
    [
        (dl.ARMA, {"covariates": ["x"]}),
        (dl.ARMA, {"time": "stamp", "step": "150min", "round_time": True, "night": 5}),
        (dl.CARMA, {"time": "hour", "night": "estimate", "day_effects": True}),
    ],
)
def test_a_diary_fit_is_saved_drawn_and_checked(constructor, changes, tmp_path):
    fit = constructor("y ~ 1", diary(people=8), **BEEPS | changes).fit(starts=1)
    fit.save(tmp_path / "diary.nc")
    loaded = dl.load(tmp_path / "diary.nc")
    assert loaded.model.loglik(loaded.params, "dense") == pytest.approx(fit.loglik)
    pd.testing.assert_frame_equal(loaded.residuals(), fit.residuals())
    assert all(figure.axes for figure in (loaded.plot.states(), loaded.plot.paths(), loaded.plot.residuals()))
    assert np.isfinite(dl.cross_validate(fit, folds=2, seed=1, progressbar=False).pointwise.iloc[:, -1]).all()
