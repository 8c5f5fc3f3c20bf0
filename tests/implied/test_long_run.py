"""Equilibria, roots, trajectories, covariance functions and spectra, against closed forms and the direct method."""

import numpy as np
import pandas as pd
import pytest
from at_values import MOOD_DRIFT, MOOD_INTERCEPT, cells, design, known, mood
from scipy import integrate, linalg
from statsmodels.tsa.arima_process import arma_acovf

import driftline as dl
from driftline import dense

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
EVERYTHING = "discrete_model effects peak_effects impulse_response equilibrium eigenvalues trajectory autocovariance"
EVERYTHING = [*EVERYTHING.split(), "spectrum"]


@pytest.mark.parametrize(
    ("formula", "inputs", "level"), [("y ~ 1", None, {"beta": 5 / 0.7}), ("y ~ 0", "1", {"input": 5})]
)
def test_mean_and_intercept(formula, inputs, level):
    table = known(
        dl.ARMA(formula, design(), order=(1, 0), inputs=inputs), {"ar": 0.3, "noise": 1} | level
    ).equilibrium()
    assert dict(zip(table.quantity, table.estimate, strict=True)) == pytest.approx({"mean": 5 / 0.7, "intercept": 5})


def test_equilibrium_at_covariates_and_inputs():
    frame = design("yxu")
    model = dl.CARMA("y ~ x", frame, order=(2, 0), time="t", inputs="u")
    fit = known(model, {"beta": [1, 2], "drift": [-0.5, -1], "noise": 1, "input": 3})
    np.testing.assert_allclose(fit.equilibrium({"x": 1, "u": 2}).estimate, [15, 1.5])
    assert fit.equilibrium().estimate[0] == pytest.approx(1 + 2 * frame.x.mean() + 6 * frame.u.mean())
    with pytest.raises(dl.SpecificationError, match="no covariate or input 'z'"):
        fit.equilibrium({"z": 1})


def test_ouds_equilibrium_and_figures_5_and_6():
    fit, rest = mood(), -np.linalg.solve(MOOD_DRIFT, MOOD_INTERCEPT)
    np.testing.assert_allclose(cells(fit.equilibrium(), quantity="mean"), [3.872, 4.017], atol=5e-4)
    np.testing.assert_allclose(cells(fit.equilibrium(), quantity="intercept"), MOOD_INTERCEPT)
    for start, x in [(None, [3.923, 4.118]), ({"h": 2, "w": 6}, [2, 6])]:
        expected = [rest + linalg.expm(MOOD_DRIFT * t) @ (x - rest) for t in (5, 0, 1.5)]
        np.testing.assert_allclose(fit.trajectory([5, 0, 1.5], start=start).estimate, np.transpose(expected).ravel())


def test_half_lives_and_periods():
    fit = known(dl.CARMA("y ~ 0", design(), order=(2, 0), time="t"), {"drift": [-4.25, -1], "noise": 1})
    np.testing.assert_allclose(cells(fit.eigenvalues(), root=1), [-0.5, 2, np.log(2) / 0.5, np.pi])
    model = dl.ARMA("y ~ 0", design(times=np.arange(0, 90, 3)), order=(1, 1), time="t")
    table = known(model, {"ar": -0.5, "ma": 0.2, "noise": 1}).eigenvalues()
    np.testing.assert_allclose(table.estimate, [-0.5, 0, 0.5, 3, 6])


def test_interval_of_a_half_life():
    model = dl.CARMA("y ~ 1", design(times=range(200)), order=(1, 0), time="t")
    fit = model.update(data=model.simulate({"beta": 0, "drift": -0.4, "noise": 1}, seed=2)).fit()
    table, drift = fit.eigenvalues().set_index("quantity"), fit.summary().loc["drift"]
    for column in ("estimate", "lower", "upper"):
        assert table.loc["half_life", column] == pytest.approx(-np.log(2) / drift[column])
    assert table.sd["half_life"] == pytest.approx(fit.derived(lambda p: np.log(2) / p["drift"]).sd[0])
    assert table.estimate["period"] == np.inf


@pytest.mark.parametrize("family", [dl.CARMA, dl.ARMA])
@pytest.mark.parametrize("hold", ["step", "linear", "impulse"])
@pytest.mark.parametrize("initial", ["stationary", {"mean": "z"}])
def test_trajectories_equal_the_direct_methods_mean(family, hold, initial):
    times = np.array([2, 3, 5, 6, 10, 11]) * 0.5
    frame = design("yxu", times, subjects=3).assign(z=lambda f: f.id**2).sample(frac=1, random_state=0)
    model = family("y ~ t + x", frame, order=(2, 1), time="t", subject="id", inputs="u", hold=hold, initial=initial)
    values = {"beta": [1, 0.3, -1], "ma": 0.4, "noise": 1, "input": 2}
    values |= {"drift": [-1, -0.5]} if family is dl.CARMA else {"ar": [0.5, 0.2]}
    fit = known(model, values | ({} if initial == "stationary" else {"initial_mean": [1, 2, 3, 4]}))
    panel, system = model.data.panel, fit.model.system(fit.values)
    means = [dense.Implied(system, panel, i).mean(i)[panel.seen[panel.rows(i), 0]] for i in range(3)]
    np.testing.assert_allclose(fit.trajectory(times - 1, subject=1).estimate, means[1])
    np.testing.assert_allclose(fit.trajectory(times[[2, 4]] - 1).estimate, np.mean(means, axis=0)[[2, 4]])
    np.testing.assert_allclose(fit.trajectory(times - 1).time, times)


def test_a_covariate_jumps_and_an_input_approaches():
    frame, values = design().assign(on=lambda f: 1.0 * (f.t >= 10)), {"ar": 0.5, "noise": 1}
    jump = known(dl.ARMA("y ~ 0 + on", frame, order=(1, 0)), values | {"beta": 2})
    approach = known(dl.ARMA("y ~ 0", frame, order=(1, 0), inputs="on"), values | {"input": 1})
    np.testing.assert_allclose(jump.trajectory([9, 10, 11, 99]).estimate, [0, 2, 2, 2])
    np.testing.assert_allclose(approach.trajectory([9, 10, 11, 99]).estimate, [0, 1, 1.5, 2])


def test_jones_and_ackersons_covariance_function():
    a1, a2, a3 = np.exp([0.97666, -0.89867, -2.54191])  # these round to the printed figures
    model = dl.CARMA("y ~ 0", design(), order=(3, 0), time="t")
    fit = known(model, {"drift": -np.convolve([a1, a2, 1], [a3, 1])[:3], "noise": 4.66834})
    np.testing.assert_allclose(fit.autocovariance([0, 2, 4, 6]).estimate, [4.947, 3.054, 3.411, 2.370], atol=5e-4)
    np.testing.assert_allclose(fit.autocovariance([2, 4, 6], True).estimate, [0.617, 0.690, 0.479], atol=5e-4)


def test_cross_covariances_run_from_earlier_to_later():
    fit = mood()
    P = linalg.solve_continuous_lyapunov(MOOD_DRIFT, -np.diag([0.458, 0.160]))
    assert cells(fit.autocovariance(2), earlier="w", later="h") == pytest.approx(
        (linalg.expm(2 * MOOD_DRIFT) @ P)[0, 1]
    )


def test_discrete_covariances_and_spectrum_with_measurement_error():
    model = dl.ARMA("y ~ 0", design(times=np.arange(0, 60, 2)), order=(2, 1), time="t", error_lags=1)
    fit = known(model, {"ar": [0.5, -0.3], "ma": 0.4, "noise": 2, "error": 0.7, "error_lag": 0.2})
    process = arma_acovf([1, -0.5, 0.3], [1, 0.4], 3, 2)
    np.testing.assert_allclose(fit.autocovariance([0, 2, 4], of="processes").estimate, process)
    np.testing.assert_allclose(fit.autocovariance([0, 2, 4]).estimate, outcome := np.add(process, [0.7, 0.2, 0]))
    f, density = fit.spectrum()[["frequency", "estimate"]].to_numpy().T
    np.testing.assert_allclose(
        [2 * integrate.trapezoid(density * np.cos(2 * np.pi * f * lag), f) for lag in (0, 2, 4)], outcome
    )


def test_rational_spectrum():
    fit = known(dl.CARMA("y ~ 0", design(), order=(2, 1), time="t"), {"drift": [-2, -0.6], "ma": 0.8, "noise": 4})
    z = 2j * np.pi * (table := fit.spectrum()).frequency.to_numpy()
    np.testing.assert_allclose(table.estimate, 4 * abs((1 + 0.8 * z) / (2 + 0.6 * z + z**2)) ** 2)


@pytest.mark.parametrize(
    ("build", "method"),
    [
        (lambda f: dl.CARMA("a + b ~ C(arm)", f, order=(1, 0), time="stamp", subject="id", by={"noise": "arm"}), "ml"),
        (lambda f: dl.CARMA("a + b ~ 1", f, order=(1, 0), time="t", subject="id", indicators={"f": ["a", "b"]}), "ml"),
        (lambda f: dl.ARMA("a ~ stamp", f, order=(2, 0), time="stamp", subject="id", inputs="b"), "conditional"),
        (lambda f: dl.ARMA("a ~ 1", f, order=(0, 1), subject="id"), "ml"),
    ],
)
def test_everything_works_without_arguments(build, method):
    model = dl.CARMA("a + b ~ 0", design("ab", subjects=6), order=(1, 0), time="t", subject="id")
    frame = model.simulate({"drift": MOOD_DRIFT, "noise": np.eye(2)}, seed=3).assign(arm=lambda f: f.id % 2)
    fit = build(frame.assign(stamp=pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.t, "h"))).fit(method)
    for name in EVERYTHING:
        table = getattr(fit, name)()
        assert list(table.columns[-4:]) == ["estimate", "sd", "lower", "upper"]
        assert table.estimate.notna().all()
        assert not ((table.lower > table.estimate) | (table.upper < table.estimate)).any()


def test_a_model_without_dynamics():
    fit = dl.CARMA("y ~ t", design(subjects=3), order=(0, 0), time="t", subject="id").fit()
    assert fit.trajectory(4).estimate[0] == pytest.approx(fit.params["beta"] @ [1, 4])
    assert list(fit.equilibrium().quantity) == ["mean"]
    np.testing.assert_allclose(fit.autocovariance([0, 1]).estimate, [fit.params["error"], 0])
    with pytest.raises(dl.SpecificationError, match="no dynamics"):
        fit.effects()


@pytest.mark.slow
def test_a_posterior_and_its_subjects():
    model = dl.CARMA("y ~ 1", design(times=range(60), subjects=6), order=(1, 0), time="t", subject="id")
    truth = pd.DataFrame({"beta": 0, "drift": -np.geomspace(0.05, 2, 6), "noise": 1})
    model = model.update(data=model.simulate(truth, seed=4), varying=["drift"])
    posterior = model.sample(40, 100, chains=1, seed=1, progressbar=False)
    assert posterior.effects(1).estimate[0] == pytest.approx(np.exp(posterior.draws["drift"]).mean())
    own = cells(posterior.eigenvalues(subject=5), quantity="real")
    assert own == pytest.approx(posterior.subjects().loc[5, "drift"])
    for name in EVERYTHING:
        assert getattr(posterior, name)(subject=0).estimate.notna().all()
