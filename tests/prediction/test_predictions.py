"""Residuals, states and forecasts in discrete time, against Gaussian conditioning written out."""

import arma_series as arma
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
FIXED = {"ar": 0.7, "ma": 0.3, "noise": 1.5, "error": 0.4}
PROCESS = arma.covariance([0.7], [0.3], 1.5, 25)
OUTCOME = PROCESS + 0.4 * np.eye(25)


@pytest.fixture(scope="module")
def data():
    return arma.series([0.7], [], 20, seed=1).drop(index=[4, 5, 11]).sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def fit(data):
    return dl.ARMA("y ~ t", data, order=(1, 1), time="t", measurement_error=True, fixed=FIXED).fit()


def trend(fit, t):
    return fit.params["beta[Intercept]"] + fit.params["beta[t]"] * np.asarray(t)


def given(fit, rows, V, t):
    """The mean and SD at time t of what has covariance V, given these rows."""
    at = rows.t.to_numpy() - 1
    weights = np.linalg.solve(OUTCOME[np.ix_(at, at)], V[at, t - 1])
    return weights @ (rows.y - trend(fit, rows.t)), np.sqrt(V[t - 1, t - 1] - weights @ V[at, t - 1])


def test_states_line_up_with_the_rows(fit, data):
    assert_allclose(fit.states()[["mean", "sd"]], [given(fit, data, PROCESS, t) for t in data.t])
    filtered = [given(fit, data[data.t <= t], PROCESS, t) for t in data.t]
    assert_allclose(fit.states(kind="filtered")[["mean", "sd"]], filtered)
    assert_allclose(fit.states(pd.DataFrame({"t": [5]}))[["mean", "sd"]], [given(fit, data, PROCESS, 5)])


def test_residuals(fit, data):
    mean, sd = np.transpose([given(fit, data[data.t < t], OUTCOME, t) for t in data.t])
    raw = data.y - trend(fit, data.t)
    pd.testing.assert_series_equal(fit.residuals("raw").y, raw)
    assert_allclose(fit.residuals("innovations").y, raw - mean)
    assert_allclose(fit.residuals().y, (raw - mean) / sd)


def test_forecasts_never_read_the_new_rows_outcomes(fit, data):
    new = pd.DataFrame({"t": [25, 21, 12]})
    mean, sd = np.transpose([given(fit, data, OUTCOME, t) for t in new.t])
    for rows in (new, new.assign(y=1e6), new.assign(y="unknown")):
        assert_allclose(fit.forecast(rows)[["mean", "sd"]].T, [mean + trend(fit, new.t), sd])


def test_two_input_paths_start_from_one_state():
    data = arma.series([0.5], [], 60, seed=2).assign(u=lambda d: np.sin(d.t))
    fit = dl.ARMA("y ~ 1", data, order=(1, 0), time="t", inputs="u").fit()
    off, on = (fit.forecast(pd.DataFrame({"t": [61, 62, 63], "u": u})) for u in (0.0, 1.0))
    level, decay = fit.params["beta"], fit.params["ar"] ** np.arange(4)
    assert_allclose(off["mean"], level + decay[1:] * (data.y.iloc[-1] - level))
    assert_allclose(on["mean"] - off["mean"], fit.params["input"] * decay[:3].cumsum())
    assert_allclose(on.sd**2, fit.params["noise"] * (decay[:3] ** 2).cumsum())
    with pytest.raises(ValueError, match="'u'"):
        fit.forecast(3)


def test_a_new_subject_is_drawn_from_the_population():
    data = arma.panel([0.5], [], [8] * 15, seed=3).assign(y=lambda d: d.y + d.id % 4)
    fit = dl.ARMA("y ~ 1", data, order=(1, 0), time="t", subject="id", random="1").fit()
    row, p = fit.forecast(pd.DataFrame({"id": [99], "t": [1]})).iloc[0], fit.params
    assert (row["mean"], row.sd**2) == pytest.approx((p["beta"], p["random"] + p["noise"] / (1 - p["ar"] ** 2)))


def test_a_conditional_fit_forecasts_and_has_no_residuals_for_the_given_rows():
    data = arma.series([0.5, 0.2], [], 50, seed=4)
    fit = dl.ARMA("y ~ 0", data, order=(2, 0)).fit("conditional")
    assert list(np.flatnonzero(fit.residuals().y.isna())) == [0, 1]
    assert fit.forecast(1)["mean"].item() == pytest.approx(fit.params["ar"].to_numpy() @ data.y.to_numpy()[:-3:-1])


@pytest.mark.parametrize("p", [1, 2])
def test_blank_rows_tied_to_the_given_ones_leave_a_conditional_fit_alone(p):
    data = arma.panel([0.5], [], [8] * 3, seed=5)
    fit = dl.ARMA("y ~ 0", data, order=(p, 0), time="t", subject="id").fit("conditional")
    own = data[data.id == data.id.iloc[0]]
    new = pd.DataFrame({"id": own.id.iloc[0], "t": [own.t.min(), own.t.max() + 1]})
    given_row, ahead = fit.forecast(new)["mean"]
    assert np.isnan(given_row)
    assert ahead == pytest.approx(np.atleast_1d(fit.params["ar"]) @ own.y.to_numpy()[::-1][:p])
    tied = pd.concat([data, own.head(1).assign(y=np.nan)])
    assert fit.model.update(data=tied).fit("conditional").loglik == pytest.approx(fit.loglik)
    with pytest.raises(dl.DataError, match="Subject 99 is not in the data"):
        fit.forecast(new.assign(id=99))


def test_a_known_subject_cannot_change_its_group():
    data = arma.panel([0.5], [], [8] * 4, seed=6).assign(g=lambda d: np.where(d.id == d.id.min(), "a", "b"))
    fit = dl.ARMA("y ~ 1", data, order=(1, 0), time="t", subject="id", by={"beta": "g"}).fit()
    new = pd.DataFrame({"id": [data.id.min()], "t": [200]})
    for rows in (new, new.assign(g="a"), new.assign(g=None)):
        assert fit.forecast(rows)["mean"].item() == pytest.approx(fit.params["beta|a"])
    assert fit.forecast(new.assign(id=99, g="b"))["mean"].item() == pytest.approx(fit.params["beta|b"])
    with pytest.raises(dl.DataError, match="g = 'a' in the data and 'b' in the new rows"):
        fit.forecast(new.assign(g="b"))


def test_a_new_subjects_unstable_draws_have_no_weight(monkeypatch):
    data = arma.panel([0.5], [], [8] * 3, seed=7)
    fit = dl.ARMA("y ~ 1", data, order=(1, 0), time="t", subject="id").fit()
    known = np.tile([[0.0], [0.5], [1.0]], 3)  # beta, ar and noise of each subject
    draws = [np.column_stack([known, new]) for new in ([9.0, 1.2, 1.0], [1.0, 0.6, 1.0], [3.0, 0.0, 2.0])]
    monkeypatch.setattr(type(fit), "value_draws", lambda *_: iter(draws))
    with pytest.warns(dl.DriftlineWarning, match="stable in 2 of 3 draws"):
        row = fit.forecast(pd.DataFrame({"id": [99], "t": [1]})).iloc[0]
    assert (row["mean"], row.sd**2) == pytest.approx((2.0, 1.0 + (1 / (1 - 0.6**2) + 2.0) / 2))
