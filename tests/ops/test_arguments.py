"""Masked, missing and dated input to the Ops, and PyTensor's floatX."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import driftline as dl
from driftline.ops import Kalman, exact_discrete_model, kalman_loglik

Y, HOURS = np.array([0.3, -1.0, 7.0, 0.5, 1.1]), np.array([0, 1.5, 4, 5, 29])
HIDDEN = np.arange(5) == 2
STAMPS = pd.Timestamp("2024-03-30 22:00") + pd.to_timedelta(HOURS, "h")
MODEL = {"drift": [[-0.3]], "noise": [[1.1]], "time": HOURS}


def loglik(y=Y, **changes):
    return kalman_loglik(y, **MODEL | changes).eval(mode="FAST_COMPILE")


@pytest.mark.parametrize(
    "y",
    [
        np.ma.array(Y, mask=HIDDEN),
        np.ma.array(Y, mask=HIDDEN)[:, None],
        list(np.ma.array(Y, mask=HIDDEN)[:, None]),
        pd.Series(Y, dtype="Float64").mask(HIDDEN),
        pd.Series(Y, dtype="Float64").mask(HIDDEN).to_frame(),
    ],
)
def test_a_masked_outcome_is_a_missing_one(y):
    assert loglik(y) == pytest.approx(loglik(Y[~HIDDEN], time=HOURS[~HIDDEN]), rel=1e-12)
    with pm.Model() as model:
        Kalman("y", observed=y, **MODEL)
    assert list(model.rvs_to_values[model["y"]].data) == list(Y[~HIDDEN])


def test_the_mean_may_be_masked_where_the_outcome_is():
    y = np.ma.array(Y, mask=HIDDEN)
    assert loglik(y, mean=0.5 * y) == loglik(0.5 * y)


@pytest.mark.parametrize("name", ["time", "subject", "inputs", "mean", "noise"])
def test_nothing_else_may_be_masked(name):
    value = np.ma.array([[1.0]], mask=True) if name == "noise" else np.ma.array(HOURS, mask=HIDDEN)
    with pytest.raises(dl.DataError, match=f"{name}.*masked"):
        loglik(**{name: value}, **({"input": [[1.0]]} if name == "inputs" else {}))


@pytest.mark.parametrize(
    "time",
    [
        STAMPS,
        STAMPS.to_numpy().astype("datetime64[s]"),
        pd.Series(STAMPS.tz_localize("UTC").tz_convert("Europe/Amsterdam")),
        list(STAMPS.to_pydatetime()),
        STAMPS - STAMPS[0],
    ],
)
def test_dates_are_counted_in_the_unit_that_is_given(time):
    assert loglik(time=time, time_unit="h") == pytest.approx(loglik(), rel=1e-12)
    assert loglik(time=time, time_unit="d") == pytest.approx(loglik(time=HOURS / 24), rel=1e-12)
    with pytest.raises(dl.DataError, match="time_unit"):
        loglik(time=time)


@pytest.mark.parametrize("interval", [np.timedelta64(2, "h"), pd.Timedelta("2h"), np.ma.array([1, 2], mask=[0, 1])])
def test_an_interval_must_be_a_number(interval):
    with pytest.raises(dl.DataError, match="interval"):
        exact_discrete_model([[-1.0]], [[1.0]], interval)


def test_under_float32_the_ops_still_compute_in_float64():
    def results():
        rate = pt.scalar()
        density = kalman_loglik(Y, **MODEL | {"drift": [[-rate]]}).sum()
        transition = exact_discrete_model([[-rate]], [[1.1]], 0.3).transition.sum()
        outputs = [density, transition, pt.grad(density + transition, rate)]
        with pm.Model():
            drawn = pm.draw(Kalman("y", observed=Y, **MODEL), random_seed=1, mode="FAST_COMPILE")
        return pytensor.function([rate], outputs, mode="FAST_COMPILE")(0.5), drawn

    double, drawn = results()
    with pytensor.config.change_flags(floatX="float32"):
        single, again = results()
    np.testing.assert_allclose(single[:2], double[:2], rtol=1e-14)
    np.testing.assert_allclose([single[2], *again], [double[2], *drawn], rtol=1e-5)
