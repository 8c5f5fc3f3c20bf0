"""Kinds of fault that users of similar packages meet: those of fitting, and of reading a fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
KEYS = {"time": "t", "subject": "id"}


def ar_panel(subjects, length, ar, seed=0):
    """Stationary AR series with unit shocks."""
    shocks = np.random.default_rng(seed).normal(size=(subjects, length + 200))
    y = signal.lfilter([1], np.append(1, -np.array(ar)), shocks)[:, 200:]
    return pd.DataFrame(
        {"id": np.repeat(range(subjects), length), "t": np.tile(range(length), subjects), "y": y.ravel()}
    )


@pytest.mark.parametrize("ar", [1 - 1e-12, 1 - 1e-16, 1, -1, 1 + 1e-12, 5])
def test_at_a_unit_root_the_likelihood_is_finite_or_minus_infinity(ar):
    model = dl.ARMA("y ~ 1", ar_panel(1, 50, 1.0), order=(1, 0))
    loglik = model.loglik({"beta": 0, "ar": ar, "noise": 1})
    assert loglik == -np.inf if abs(ar) >= 1 else loglik < np.inf


@pytest.mark.parametrize("seed", range(3))
def test_a_random_walk_is_fitted_with_a_warning(seed):
    with pytest.warns(dl.DriftlineWarning, match="unit root"):
        assert np.isfinite(dl.ARMA("y ~ 1", ar_panel(1, 300, 1.0, seed), order=(2, 2)).fit().loglik)


@pytest.mark.parametrize("ar", [[1.3067, -0.3898], [1.9, -0.95], [-1.5, -0.6]])
def test_a_stationary_estimate_is_accepted_back(ar):
    model = dl.ARMA("y ~ 1", ar_panel(1, 200, ar), order=(2, 0))
    fit = model.fit()
    for again in (model.fit(start={"ar": ar}), model.fit(start=fit.params), model.update(fixed=fit.params["ar"]).fit()):
        assert again.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert fit.loglik - 6 < model.update(fixed={"ar": ar}).fit().loglik < fit.loglik


@pytest.mark.parametrize("method", ["ml", "reml", "conditional"])
def test_too_few_data_are_counted(method):
    with pytest.raises(dl.DataError, match=r"6 free parameters.* [63] observations"):
        dl.ARMA("y ~ t", ar_panel(1, 6, 0.5), order=(3, 0)).fit(method)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_variance_on_its_boundary_is_named_and_the_other_errors_survive(method):
    frame = ar_panel(20, 10, 0.4)
    frame["y"] -= frame.groupby("id").y.transform("mean")
    with pytest.warns(dl.DriftlineWarning, match="boundary.*random"):
        fit = dl.ARMA("y ~ 1", frame, order=(1, 0), random="1", **KEYS).fit(method)
    assert fit.boundary == ["random"] and fit.params["random"] == 0 and np.isnan(fit.se["random"])
    np.testing.assert_allclose(fit.se.drop("random"), fit.model.update(random=None).fit(method).se, rtol=1e-3)


def test_what_is_not_identified_is_named():
    frame = ar_panel(1, 200, -0.1)  # no positive autocorrelation for the process to explain
    with pytest.warns(dl.DriftlineWarning, match="drift"):
        fit = dl.CARMA("y ~ 1", frame, order=(1, 0), time="t", measurement_error=True).fit()
    assert {"drift", "noise"} <= {*fit.unidentified, *fit.boundary}
    assert fit.se["beta"] == pytest.approx(frame.y.std(ddof=0) / np.sqrt(200), rel=0.01)


@pytest.mark.parametrize("term", ["I(2 * t + 1)", "I(1e-9 * t)", "I(0 * t)", "I(t - t + 7)"])
def test_an_aliased_regressor_is_dropped_and_reported(term):
    model = dl.ARMA("y ~ t", ar_panel(1, 50, 0.5), order=(1, 0))
    with pytest.warns(dl.DriftlineWarning, match=r"aliased.*beta\[I\("):
        fit = model.update(f"y ~ t + {term}").fit()
    assert fit.aic == pytest.approx(model.fit().aic, abs=1e-8)


@pytest.mark.parametrize("start", [0, 6])
def test_short_panels_are_recovered_in_and_out_of_equilibrium(start):
    estimates = []
    for seed in range(10):
        frame = ar_panel(100, 4, 0.3, seed)
        frame["y"] += 3 * np.random.default_rng(100 + seed).normal(size=100)[frame.id] + start * 0.3**frame.t
        model = dl.ARMA("y ~ 1", frame, order=(1, 0), random="1", initial="free" if start else "stationary", **KEYS)
        estimates.append(model.fit().params[["ar[1]", "noise", "random"]])
    estimates = pd.DataFrame(estimates)
    assert ((estimates.mean() - [0.3, 1, 9]).abs() < 3 * estimates.sem()).all() and estimates["ar[1]"].sem() < 0.05


@pytest.mark.parametrize("family", [dl.ARMA, dl.CARMA])
def test_everything_agrees_on_the_direction_of_an_effect(family):
    name, own = ("ar[1,{},{}]", 0.5) if family is dl.ARMA else ("drift[{},{}]", -0.7)
    design = pd.DataFrame({"t": range(1500), "a": np.nan, "b": np.nan})
    model = family("a + b ~ 0", design, order=(1, 0), time="t")
    truth = {name.format(*pair): value for pair, value in {"aa": own, "ab": 0, "ba": 0.6, "bb": own}.items()}
    y = model.simulate(truth | {"noise": np.eye(2)}, seed=0)
    slopes = np.linalg.lstsq(y[["a", "b"]][:-1], y[["a", "b"]][1:])[0]  # [cause, affected]
    assert slopes[0, 1] > 0.25 and abs(slopes[1, 0]) < 0.06

    fit = model.update(data=y).fit()
    assert fit.params[name.format("b", "a")] == pytest.approx(0.6, abs=0.1)
    assert "An effect [a,b] is that of b on a" in repr(fit.model)
    for table in (fit.effects([1]), fit.impulse_response([1]), fit.discrete_model(1).query("matrix == 'transition'")):
        np.testing.assert_allclose(table.pivot(index="cause", columns="affected", values="estimate"), slopes, atol=0.01)
    panels = np.reshape(fit.plot.effects([0, 1]).axes, (2, 2))  # [affected, cause]
    highest = [max(max(line.get_ydata()) for line in panels[at].lines) for at in [(1, 0), (0, 1)]]
    assert highest[0] > 0.25 and highest[1] < 0.06


def test_the_mean_and_the_intercept_can_both_be_read():
    frame = ar_panel(1, 5000, 0.3)
    fit = dl.ARMA("y ~ 1", frame.assign(y=frame.y + 5 / 0.7), order=(1, 0), fixed={"ar": 0.3}).fit()
    assert fit.params["beta[Intercept]"] == pytest.approx(7.14, abs=0.06)
    read = fit.equilibrium().set_index("quantity").estimate
    assert read.to_dict() == pytest.approx({"mean": fit.params["beta"], "intercept": 0.7 * fit.params["beta"]})


@pytest.mark.parametrize("family", [dl.ARMA, dl.CARMA])
def test_a_covariate_jumps_and_an_input_is_approached(family):
    t = np.arange(12)
    design = pd.DataFrame({"t": t, "u": 1.0 * (t >= 4), "y": np.nan})
    discrete = family is dl.ARMA
    dynamics = ({"ar": 0.5} if discrete else {"drift": np.log(0.5)}) | {"noise": 1e-20}
    jump = family("y ~ 0 + u", design, order=(1, 0), time="t").simulate(dynamics | {"beta": 2}, seed=0)
    np.testing.assert_allclose(jump.y, 2 * design.u, atol=1e-8)
    model = family("y ~ 0", design, order=(1, 0), time="t", inputs="u")
    approach = model.simulate(dynamics | {"input": 1 if discrete else 2 * np.log(2)}, seed=0)
    np.testing.assert_allclose(approach.y, 2 - 2 * 0.5 ** (t - 4 + discrete).clip(0), atol=1e-8)


@pytest.mark.parametrize("family", [dl.ARMA, dl.CARMA])
@pytest.mark.parametrize("hold", ["step", "linear", "impulse"])
def test_scenarios_start_from_the_same_state(family, hold):
    frame = ar_panel(1, 60, 0.7).assign(u=np.random.default_rng(1).normal(size=60))
    fit = family("y ~ 1", frame, order=(1, 0), time="t", inputs="u", hold=hold, fixed={"input": 0.2, "error": 0.3},
                 measurement_error=True).fit()  # fmt: skip
    low, high = (fit.states(pd.DataFrame({"t": [59, 60, 61], "u": u})) for u in (0.0, 10.0))
    for column in ("mean", "sd"):
        assert low[column].iloc[0] == pytest.approx(high[column].iloc[0]) == fit.states()[column].iloc[-1]
    assert high["mean"].iloc[-1] > low["mean"].iloc[-1] + 0.5


@pytest.mark.parametrize("family", [dl.ARMA, dl.CARMA])
def test_default_residuals_are_whitened(family):
    frame = ar_panel(50, 20, 0.6)
    fit = family("y ~ 1", frame, order=(1, 0), **KEYS).fit()
    whitened, raw = fit.residuals().y, fit.residuals("raw").y
    assert abs(whitened.corr(whitened.groupby(frame.id).shift())) < 0.07 and whitened.std() == pytest.approx(
        1, abs=0.01
    )
    assert raw.corr(raw.groupby(frame.id).shift()) == pytest.approx(0.6, abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize(("c", "k"), [(1e-12, 1), (1e12, 1), (1, 1e-9), (1, 1e9), (1e30, 1e-20), (1e-30, 1e20)])
@pytest.mark.parametrize(("family", "order"), [(dl.ARMA, (1, 1)), (dl.CARMA, (1, 0)), (dl.CARMA, (2, 0))])
def test_other_units_change_the_fit_only_as_the_algebra_says(family, order, c, k, method):
    frame = ar_panel(12, 25, [0.9, -0.3])
    frame["y"] += np.random.default_rng(1).normal(5, 2, 12)[frame.id]
    model = family("y ~ t", frame, order=order, random="1", **KEYS)
    fit, scaled = model.fit(method), model.update(data=frame.assign(y=frame.y * c, t=frame.t * k)).fit(method)
    factors = {"beta[Intercept]": c, "beta[t]": c / k, "random": c**2, "drift": 1 / k, "drift[0]": k**-2.0}
    factors |= {"drift[1]": 1 / k, "noise": c**2 / (1 if family is dl.ARMA else float(k) ** (2 * order[0] - 1))}
    factor = np.array([factors.get(name, 1) for name in fit.params.index])
    np.testing.assert_allclose(scaled.params / factor, fit.params, rtol=1e-5)
    np.testing.assert_allclose(scaled.se / factor, fit.se, rtol=1e-3)
    jacobian = 300 * np.log(c) + (np.log(k) - 2 * np.log(c)) * (method == "reml")
    assert scaled.loglik + jacobian == pytest.approx(fit.loglik, abs=1e-6)
    assert scaled.notes == fit.notes or order == (2, 0)  # its note gives the period


@pytest.mark.parametrize("family", [dl.ARMA, dl.CARMA])
def test_distant_origins_change_nothing(family):
    frame = ar_panel(4, 25, 0.6)
    model = family("y ~ t", frame, order=(1, 0), **KEYS)
    fit, moved = model.fit(), model.update(data=frame.assign(y=frame.y + 1e7, t=frame.t + 1.7e9)).fit()
    assert moved.loglik == pytest.approx(fit.loglik, abs=1e-5)
    np.testing.assert_allclose(moved.params[1:], fit.params[1:], rtol=1e-4)
