"""Each what-if row gets the answer that it would get alone, or the contradiction is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import driftline as dl
from driftline.prediction import predictions

rng = np.random.default_rng(0)
PANEL = pd.DataFrame({"id": np.repeat(range(6), 5), "t": np.tile([0, 1, 2, 4, 5], 6), "y": rng.normal(size=30)})
PANEL = PANEL.assign(x=rng.normal(size=30), u=rng.integers(1, 4, 30), arm=PANEL.id % 2 == 1, age=20 + PANEL.id)
PANEL = PANEL.assign(dose=pd.Categorical(PANEL.id % 3 * 10))


def fitted(formula="y ~ 1", frame=PANEL, fixed=None, **keywords):
    fixed = {"ar": 0.5, "noise": 1} | (fixed or {})
    return dl.ARMA(formula, frame, order=(1, 0), time="t", subject="id", fixed=fixed, **keywords).fit()


@pytest.mark.filterwarnings("ignore:.*same impulse")
@pytest.mark.parametrize("hold", ["step", "linear", "impulse"])
@pytest.mark.parametrize("subject", [1, 99])
def test_rows_at_one_time_get_the_answers_they_get_alone(hold, subject):
    fit = fitted("y ~ I(x - mean(x)) + dose", inputs="u", hold=hold)
    new = pd.DataFrame({"id": subject, "t": 7, "u": 2, "x": [-1, 0, 5], "dose": [20, 0, 10]})
    alone = pd.concat([fit.forecast(new.iloc[[i]]) for i in range(3)])
    assert_allclose(fit.forecast(new)[["mean", "sd"]], alone[["mean", "sd"]])


@pytest.mark.parametrize("hold", ["step", "linear", "impulse"])
@pytest.mark.parametrize(("subject", "time"), [(1, 7), (99, 0), (1, 3)])
def test_a_subject_has_one_input_at_a_time(hold, subject, time):
    fit, new = fitted(inputs="u", hold=hold), pd.DataFrame({"id": subject, "t": time, "u": [1, 2]})
    for ask in (fit.forecast, fit.states):
        with pytest.raises(dl.DataError, match="different inputs"):
            ask(new)


def test_recorded_inputs_stand_and_are_not_overridden_in_silence():
    fit = fitted(inputs="u")
    assert_allclose(fit.states(PANEL)["mean"], fit.states()["mean"])
    with pytest.warns(dl.DriftlineWarning, match="Subject 1 at t 5 has other inputs"):
        fit.forecast(pd.DataFrame({"id": [1], "t": 5, "u": 9}))
    with pytest.warns(dl.DriftlineWarning, match="those of the new rows are not used"):
        between = fit.states(pd.DataFrame({"id": [1], "t": 3, "u": 9}))
    assert_allclose(between["mean"], fit.states(pd.DataFrame({"id": [1], "t": 3}))["mean"])


@pytest.mark.parametrize("times", [[0, 0], [0, 3]])
def test_a_new_subject_is_in_one_group(times):
    fit = fitted(by={"beta": "arm"})
    new = pd.DataFrame({"id": 99, "t": times, "arm": [0, 1]})
    with pytest.raises(dl.DataError, match="Subject 99 has both arm = False and True"):
        fit.forecast(new)
    assert_allclose(fit.forecast(new.assign(id=[98, 99]))["mean"], fit.params["beta"])
    assert_allclose(fit.forecast(new.assign(arm=[1, None]))["mean"], fit.params["beta|True"])


def test_a_new_subject_has_one_value_of_a_predictor():
    model = dl.ARMA("y ~ 1", PANEL, order=(1, 0), time="t", subject="id", varying="ar", predictors={"ar": "age"})
    with pytest.raises(dl.DataError, match="both age = 20 and 70"):
        predictions._extended(model, pd.DataFrame({"id": 99, "t": [0, 1], "age": [20, 70]}), covariates=True)


def test_a_subject_starts_once():
    fit = fitted(initial={"mean": "0 + age + x"})
    new = pd.DataFrame({"id": 99, "t": 0, "age": 30, "x": [0, 1]})
    with pytest.raises(dl.DataError, match="starts once"):
        fit.forecast(new)
    with pytest.raises(dl.DataError, match="age = 21 in the data and 30 in the new rows"):
        fit.forecast(new.assign(id=1, t=9))
    assert np.diff(fit.forecast(new.assign(id=[98, 99]))["mean"]) == pytest.approx(fit.params["initial_mean[x]"])


def test_rows_at_one_time_do_not_count_as_lags_of_each_other():
    fit = fitted("y ~ x", error_lags=1, fixed={"error": 1, "error_lag": 0.4})
    with pytest.raises(dl.DataError, match="lags count rows"):
        fit.forecast(pd.DataFrame({"id": 1, "t": 6, "x": [0, 1]}))


@pytest.mark.parametrize("level", [10, 10.0, np.int8(10), "10"])
def test_at_takes_a_level_in_any_type(level):
    fit = fitted("y ~ dose")
    expected = fit.params["beta[Intercept]"] + fit.params["beta[dose[T.10]]"]
    assert fit.equilibrium(at={"dose": level}).estimate.iloc[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "beta", "expected"),
    [
        ("0 + t + C(t2)", [1, 0, 0], [0, 3, 8]),
        ("0 + C(t %% 2)", [10, 20], [10, 20, 10]),
        ("0 + factor(t)", [10, 11, 12, 14, 15], [10, 12, 15]),
        ("0 + C(t %/% 3)", [10, 20], [10, 20, 20]),
    ],
)
def test_time_runs_on_in_a_trajectory_wherever_the_terms_are_defined(text, beta, expected):
    fit = fitted(f"y ~ {text}", PANEL.assign(t2=PANEL.arm), fixed={"beta": beta})
    assert_allclose(fit.trajectory([0, 3, 8]).estimate, expected, atol=1e-12)


def test_at_takes_a_date_for_a_time_of_dates():
    fit = fitted("y ~ t", PANEL.assign(t=pd.Timestamp("2021-05-01") + pd.to_timedelta(PANEL.t, "D")))
    expected = fit.params["beta[Intercept]"] + 3 * fit.params["beta[t]"]
    assert fit.equilibrium(at={"t": pd.Timestamp("2021-05-04")}).estimate.iloc[0] == pytest.approx(expected)
