"""Lagged effects, impulse responses and the exact discrete model, against closed forms, SciPy and statsmodels."""

import numpy as np
import pytest
from at_values import MOOD_DRIFT, MOOD_INTERCEPT, cells, design, known, mood
from scipy import integrate, linalg, signal
from statsmodels.tsa.vector_ar.var_model import VARProcess

import driftline as dl
from driftline.implied.flow import exponentials

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
OUD = np.array([[-1, 0.2], [0.3, -1.5]])


def pair(drift, noise=((1, 0.3), (0.3, 2)), **keywords):
    model = dl.CARMA("a + b ~ 1", design("ab"), order=(1, 0), time="t", **keywords)
    return known(model, {"drift": drift, "noise": noise, "beta": [1, 2]})


@pytest.mark.parametrize(
    "A", [OUD, [[-1, 1], [0, -1]], [[0, 1], [0, 0]], [[0, 1], [-40, -0.1]], [[-1e6, 1e8], [0, -0.01]], [[0.3]]]
)
def test_exponentials(A):
    A, times = np.array(A, float), np.array([0, 1e-7, 0.3, 2, 25])
    np.testing.assert_allclose(exponentials(A, times), linalg.expm(A * times[:, None, None]), rtol=1e-9, atol=1e-13)


def test_ouds_exact_discrete_model():
    table, Q = pair(OUD).discrete_model(1), np.array([[1, 0.3], [0.3, 2]])
    np.testing.assert_allclose(cells(table, matrix="transition"), [0.377, 0.058, 0.088, 0.231], atol=6e-4)
    noise = integrate.quad_vec(lambda s: linalg.expm(OUD * s) @ Q @ linalg.expm(OUD * s).T, 0, 1)[0]
    np.testing.assert_allclose(cells(table, matrix="noise"), noise.ravel())
    np.testing.assert_allclose(cells(table, matrix="intercept"), (np.eye(2) - linalg.expm(OUD)) @ [1, 2])
    held = np.linalg.solve(MOOD_DRIFT, linalg.expm(3 * MOOD_DRIFT) - np.eye(2))
    np.testing.assert_allclose(cells(mood().discrete_model(3), matrix="input"), held @ MOOD_INTERCEPT)


def test_discrete_model_over_several_steps():
    frame = design("yu", times=np.arange(0, 60, 2), subjects=2)
    model = dl.ARMA("y ~ 1", frame, order=(1, 0), time="t", subject="id", inputs="u", hold="linear", traits=True)
    table = known(model, {"ar": 0.5, "noise": 2, "beta": 4, "input": 3, "trait": 1}).discrete_model(4)
    expected = {"transition": 0.25, "intercept": 3, "input": 4.5, "input_change": 3.75, "trait": 2.25, "noise": 2.5}
    assert dict(zip(table.matrix, table.estimate, strict=True)) == pytest.approx(expected)


def test_direction_and_peak_of_a_one_way_effect():
    fit = pair([[-1, 0.7], [0, -0.4]])  # b acts on a
    table, peaks = fit.effects(t := np.array([0, 0.5, 3])), fit.peak_effects()

    def curve(t):
        return 0.7 * (np.exp(-0.4 * t) - np.exp(-t)) / 0.6

    np.testing.assert_allclose(cells(table, cause="b", affected="a"), curve(t))
    assert not cells(table, cause="a", affected="b").any()
    np.testing.assert_allclose(cells(peaks, cause="b", affected="a"), [top := np.log(2.5) / 0.6, curve(top)], 1e-10)
    np.testing.assert_array_equal(cells(peaks, cause="a", affected="b"), [np.nan, 0])
    np.testing.assert_array_equal(cells(peaks, cause="a", affected="a"), [0, 1])
    assert cells(fit.peak_effects(within=1), cause="b", affected="a")[0] == 1


def test_ouds_figures_3_and_4():
    day, peaks = mood().effects(24), mood().peak_effects()
    np.testing.assert_allclose(day.estimate, linalg.expm(24 * MOOD_DRIFT).T.ravel())
    assert cells(day, cause="w", affected="w").round(1) == 0.1
    assert cells(day, cause="h", affected="h") < 0.02
    assert 0.4 < cells(peaks, cause="w", affected="h", quantity="effect") < 0.45
    assert 0.08 < cells(peaks, cause="h", affected="w", quantity="effect") < 0.1


def test_standardised_effects():
    sd = np.sqrt(np.diag(linalg.solve_continuous_lyapunov(OUD, -np.array([[1, 0.3], [0.3, 2]]))))
    effect = cells(pair(OUD).effects(1, standardised=True), cause="b", affected="a")
    assert effect == pytest.approx(linalg.expm(OUD)[0, 1] * sd[1] / sd[0])


@pytest.mark.parametrize("inputs", [None, "u"])
def test_carma_responses_do_not_depend_on_the_form_of_the_state(inputs):
    model = dl.CARMA("y ~ 0", design("yu"), order=(2, 1), time="t", inputs=inputs)
    fit = known(model, {"drift": [-2, -0.6], "ma": 0.8, "noise": 4} | ({"input": 3} if inputs else {}))
    t, poles = np.linspace(0, 5, 11), [1, 0.6, 2]
    np.testing.assert_allclose(fit.effects(t).estimate, signal.impulse(([1, 0.6], poles), T=t)[1])
    shocks = cells(fit.impulse_response(t, shock="sd"), source="shock")
    np.testing.assert_allclose(shocks, 2 * signal.impulse(([0.8, 1], poles), T=t)[1])
    if inputs:
        steps = cells(fit.impulse_response(t, cumulative=True), source="input")
        np.testing.assert_allclose(steps, signal.step(([3], poles), T=t)[1])


def test_arma_responses():
    model = dl.ARMA("y ~ 0", design("yu"), order=(1, 1), inputs="u")
    fit = known(model, {"ar": 0.6, "ma": 0.4, "noise": 1, "input": 2})
    table, total, decay = fit.impulse_response(range(6)), fit.impulse_response(range(6), cumulative=True), 0.6
    np.testing.assert_allclose(cells(table, source="shock"), signal.lfilter([1, 0.4], [1, -decay], np.eye(6)[0]))
    np.testing.assert_allclose(cells(table, source="input"), 2 * decay ** np.arange(6))
    np.testing.assert_allclose(cells(total, source="input"), np.cumsum(2 * decay ** np.arange(6)))


def test_orthogonal_shocks_and_paths():
    ar, noise = np.array([[0.5, 0.3], [-0.1, 0.4]]), np.array([[1, 0.5], [0.5, 2]])
    fit = known(dl.ARMA("a + b ~ 0", design("ab"), order=(1, 0)), {"ar": ar, "noise": noise})
    ours = fit.impulse_response(range(5), shock="cholesky").estimate
    np.testing.assert_allclose(ours, VARProcess(ar[None], None, noise).orth_ma_rep(4).T.ravel())
    assert cells(fit.peak_effects(), cause="b", affected="a") == pytest.approx([1, 0.3])
    model = dl.ARMA("a + b ~ 0", design("ab"), order=(1, 0), paths=["b -> a"])
    at_once = known(model, {"ar": ar, "noise": np.eye(2), "path": 0.9}).impulse_response(0)
    np.testing.assert_allclose(at_once.estimate, [1, 0, 0.9, 1], atol=1e-14)


def test_standard_errors_by_group():
    frame = design(subjects=8).assign(arm=lambda f: f.id % 2)
    model = dl.CARMA("y ~ 1", frame, order=(1, 0), time="t", subject="id", by={"drift": "arm"})
    fit = model.update(data=model.simulate({"beta": 0, "drift": [-0.3, -0.8], "noise": 1}, seed=1)).fit()
    table = fit.effects(2)
    assert list(table.arm) == ["0", "1"]
    np.testing.assert_allclose(table.sd, 2 * np.exp(2 * fit.params["drift"]) * fit.se["drift"], rtol=1e-6)
    assert fit.effects(2, subject=3).to_numpy().tolist() == table[1:].to_numpy().tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.effects([-1]), "none negative"),
        (lambda fit: fit.effects("2h"), "finite numbers"),
        (lambda fit: fit.effects(0.5), "multiples of the step"),
        (lambda fit: fit.effects(subject=9), "no subject 9"),
        (lambda fit: fit.effects(level=95), "level"),
        (lambda fit: fit.effects(standardised=True), "not stable"),
        (lambda fit: fit.discrete_model([1, 2]), "one positive number"),
        (lambda fit: fit.impulse_response(shock="big"), "shock="),
    ],
)
def test_bad_requests(call, message):
    model = dl.ARMA("y ~ 0", design(subjects=2), order=(1, 0), subject="id", initial={"cov": 1})
    with pytest.raises(ValueError, match=message):
        call(known(model, {"ar": 1.05, "noise": 1}))
