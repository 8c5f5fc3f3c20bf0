"""Continuous-time fits end at a maximum, or name the parameters that ran to a boundary."""

import numpy as np
import pandas as pd
import pytest
from at_values import design

import driftline as dl
from driftline.dynamics.carma import slowest_alias
from driftline.spec.polynomials import companion, minimum_phase

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
WHERE = {"time": "t", "subject": "id"}


def uneven(outcomes, length, subjects=1):
    frame = design(outcomes, range(length), subjects)
    return frame.assign(t=frame.t + np.random.default_rng(1).uniform(0, 0.9, len(frame)))


def simulated(model, values, seed=0):
    return model.update(data=model.simulate(values, seed=seed))


def written(formula, frame, **keywords):
    return dl.StateSpace(formula, frame, continuous=True, measurement_error=True, **keywords, **WHERE)


CASES = {
    "slope only": lambda: (
        dl.CARMA("y ~ t", uneven("y", 6, 20), order=(1, 0), random="0 + t", **WHERE),
        {"beta": 1, "drift": -0.5, "noise": 1, "random": 0.1},
    ),
    "replicates": lambda: (
        dl.CARMA("y ~ 1", pd.concat([uneven("y", 20, 3)] * 2), order=(1, 0), measurement_error=True, **WHERE),
        {"beta": 1, "drift": -0.5, "noise": 1, "error": 0.3},
    ),
    "CARMA(3,1)": lambda: (
        dl.CARMA("y ~ 1", uneven("y", 150), order=(3, 1), **WHERE),
        {"beta": 1, "drift": [-1.2, -4.1, -0.6], "ma": 0.7, "noise": 1},
    ),
    "indicators": lambda: (
        dl.CARMA("a + b + c ~ 1", uneven("abc", 60), order=(1, 0), indicators={"f": ["a", "b", "c"]}, **WHERE),
        {"beta": 0, "drift": -0.4, "noise": 1, "loading": [-0.8, 1.5], "error": 0.4},
    ),
    "oscillator": lambda: (
        written("y ~ 1", uneven("y", 120), drift=[[0, 1], ["k", "c"]], noise=[0, "q"]),
        {"beta": 1, "k": -4, "c": -0.3, "q": 1, "error": 0.1},
    ),
    "local level": lambda: (
        written("y ~ 0", uneven("y", 100), drift=[[0]], noise=["q"], initial={"mean": "free", "cov": 0}),
        {"q": 0.1, "error": 1, "initial_mean": 50},
    ),
    "traits": lambda: (
        dl.CARMA("y ~ 1", uneven("y", 6, 60), order=(1, 0), traits=True, initial="free", **WHERE),
        {"beta": 1, "drift": -0.6, "noise": 1, "trait": 0.3, "initial_mean": 2, "initial_cov": 2, "initial_trait": 0.3},
    ),
    **{
        hold: lambda hold=hold: (
            dl.CARMA("y ~ 1", uneven("yu", 80), order=(2, 0), inputs="u", hold=hold, **WHERE),
            {"beta": 1, "drift": [-1, -0.5], "noise": 1, "input": 1},
        )
        for hold in ("step", "linear", "impulse")
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_default_fit_is_as_good_as_one_from_the_truth_in_any_unit_of_time(name):
    model, truth = CASES[name]()
    model = simulated(model, truth)
    best, frame = model.fit(start=truth).loglik, model.data.frame
    for unit in (0.01, 1000):
        fit = model.update(data=frame.assign(t=frame.t * unit)).fit()
        assert fit.converged
        assert fit.loglik == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_variance_at_zero_is_named_and_other_errors_survive(method):
    frame = design(times=range(6), subjects=20)
    frame["y"] -= frame.groupby("id").y.transform("mean")
    fit = dl.CARMA("y ~ t", frame, order=(0, 0), random="1", **WHERE).fit(method)
    assert (fit.boundary, fit.params["random"]) == (["random"], 0)
    np.testing.assert_allclose(fit.se.drop("random"), fit.model.update(random=None).fit(method).se, rtol=1e-4)


def test_a_correlation_of_one():
    frame = design(times=range(6), subjects=20)
    Z, size = np.column_stack([np.ones(6), np.arange(6)]), np.linspace(-2, 2, 20)
    noise = frame.y.to_numpy().reshape(20, 6) @ (np.eye(6) - Z @ np.linalg.pinv(Z))
    frame["y"] = (noise + np.outer(size, Z @ [1, 0.5])).ravel()
    fit = dl.CARMA("y ~ t", frame, order=(0, 0), random="1 + t", **WHERE).fit()
    a, c, b = fit.params["random"]
    assert (fit.converged, fit.boundary) == (True, ["random[Intercept,t]"])
    assert c**2 == pytest.approx(a * b)


def test_white_noise_as_car1_plus_error():
    frame = design(times=range(100))
    fit = dl.CARMA(
        "y ~ 1", frame.assign(y=frame.y.diff().fillna(0)), order=(1, 0), measurement_error=True, **WHERE
    ).fit()
    assert {"drift", "noise"} <= {*fit.unidentified, *fit.boundary}
    assert fit.loglik == pytest.approx(fit.model.update(order=(0, 0)).fit().loglik, abs=1e-5)


def test_rates_that_run_off_with_an_input_are_all_named():
    frame = design(times=range(60))
    frame["y"] = 50 + frame.y.diff().fillna(0)
    fit = dl.CARMA("y ~ 0", frame, order=(1, 0), inputs="1", **WHERE).fit()
    assert set(fit.unidentified) == {"drift", "noise", "input[Intercept]"}
    assert fit.equilibrium().estimate[0] == pytest.approx(frame.y.mean())


def test_a_likelihood_without_bound_names_the_variance():
    model = simulated(dl.CARMA("y ~ 1", uneven("y", 60), order=(1, 0), **WHERE), {"beta": 0, "drift": -1, "noise": 1})
    with pytest.warns(dl.DriftlineWarning, match="without bound at the boundary of initial_cov"):
        fit = model.update(initial="free").fit()
    assert (fit.converged, fit.boundary) == (False, ["initial_cov"])
    assert fit.se.isna().all()


def test_redundant_inputs():
    model = dl.CARMA("y ~ 1", uneven("y", 60), order=(1, 0), inputs="1", **WHERE)
    model = simulated(model, {"beta": 0, "input": 1, "drift": -1, "noise": 1})
    assert model.fit().unidentified == ["beta[Intercept]", "input[Intercept]"]
    with pytest.raises(dl.FitError, match="REML needs"):
        model.fit("reml")


def test_aliases():
    """A rotation of 1 + 2 pi per interval looks like one of 1, unless the intervals differ."""
    values = {"drift": [[-0.2, fast := 1 + 2 * np.pi], [-fast, -0.2]], "noise": np.eye(2)}
    model = simulated(dl.CARMA("a + b ~ 0", design("ab", range(200)), order=(1, 0), **WHERE), values)
    with pytest.warns(dl.DriftlineWarning, match="the slowest is preferred"):
        slow = model.fit()
    assert model.frequency(slow.values) == pytest.approx(1, abs=0.15)
    with pytest.warns(dl.DriftlineWarning, match="looks like its slower alias"):
        assert slow.loglik - 2 < model.fit(start=values).loglik < slow.loglik + 1e-6
    np.testing.assert_allclose(slowest_alias(model.dynamics, np.array(values["drift"])), [[-0.2, 1], [-1, -0.2]])

    model = simulated(model.update(data=uneven("ab", 200)), values)
    fit = model.fit()
    assert model.frequency(fit.values) == pytest.approx(fast, abs=0.15)
    assert not fit.notes


def test_mirrored_ma_roots_keep_the_spectrum():
    rng = np.random.default_rng(0)
    before = {"ma": rng.normal(size=(2, 3, 3)), "noise": np.cov(rng.normal(size=(3, 9)))}
    after = minimum_phase(**before)

    def spectrum(ma, noise, z=0.7j):
        M = np.eye(3) + ma[0] * z + ma[1] * z**2
        return M @ noise @ M.conj().T

    np.testing.assert_allclose(spectrum(**after), spectrum(**before))
    assert np.linalg.eigvals(companion(-after["ma"])).real.max() < 0


@pytest.mark.slow
def test_several_processes_get_minimum_phase_ma_terms():
    values = {"drift": [[[-1, 0.2], [0, -2]], -0.5 * np.eye(2)], "ma": -0.8 * np.eye(2), "noise": np.eye(2)}
    model = simulated(dl.CARMA("a + b ~ 0", uneven("ab", 150), order=(2, 1), **WHERE), values)
    fit = model.fit(start=values)
    assert fit.loglik > model.loglik(values)
    assert np.linalg.eigvals(fit.params["ma"].to_numpy().reshape(2, 2)).real.min() > 0


@pytest.mark.slow
def test_errors_correlated_across_time():
    truth = {"beta": 1, "drift": -0.1, "noise": 0.3, "error": 1, "error_lag": 0.4}
    model = simulated(
        dl.CARMA("y ~ 1", design(times=range(8), subjects=150), order=(1, 0), error_lags=1, **WHERE), truth
    )
    fit = model.fit()
    assert fit.converged
    np.testing.assert_array_less([abs(fit.params[name] - value) / fit.se[name] for name, value in truth.items()], 3)
