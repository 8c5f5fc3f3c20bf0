import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import random_systems as make

import driftline as dl
from driftline import dense
from driftline.kalman.likelihood import GRADIENT, VALUE
from driftline.ops import Kalman, kalman_loglik
from driftline.ops.filtering import KalmanFilter

LENGTHS = [6, 1, 9]


@pytest.mark.parametrize("mode", ["FAST_COMPILE", pytest.param("NUMBA", marks=pytest.mark.slow)])
@pytest.mark.parametrize("continuous", [True, False])
def test_per_subject_matrices_on_shuffled_rows(mode, continuous):
    rng = np.random.default_rng(0)
    data = make.panel(rng, LENGTHS, 2, continuous=continuous, inputs=1)
    options = {"continuous": continuous, "hold": "impulse"}
    systems = [make.system(rng, data, 2, "one-way", correlated=True, free=(False, True), **options) for _ in LENGTHS]
    point = {
        name: np.array([getattr(s, name) for s in systems])
        for name in ("drift", "noise", "loading", "error", "input", "initial_cov")
    }
    order = rng.permutation(len(data.y))
    point["mean"] = np.array([systems[i].beta @ x for i, x in zip(data.subject, data.X, strict=True)])[order]
    tensors = {name: pt.tensor(name, shape=value.shape) for name, value in point.items()}
    rows = {"time": data.time[order], "subject": data.subject[order], "inputs": data.U[order]}
    loglik = kalman_loglik(data.y[order], **rows, **tensors, **options)
    cost = loglik @ np.array([1.0, -2.0, 0.5])
    f = pytensor.function(list(tensors.values()), [loglik, cost, *pt.grad(cost, list(tensors.values()))], mode=mode)

    values, _, *gradients = f(**point)
    np.testing.assert_allclose(values, dense.loglik(systems, data), rtol=1e-10)
    for (name, value), gradient in zip(point.items(), gradients, strict=True):
        step = 1e-6 * rng.normal(size=value.shape)
        change = (f(**point | {name: value + step})[1] - f(**point | {name: value - step})[1]) / 2
        assert abs(change - (gradient * step).sum()) < 1e-6 * abs(gradient * step).sum(), name


def test_absent_steps_are_missing_values():
    y = np.array([0.3, np.nan, np.nan, -1.0, 0.5])
    model = {"drift": [[0.6]], "noise": [[2.0]], "continuous": False}
    blank, absent = kalman_loglik(y, **model), kalman_loglik(y[[0, 3, 4]], time=[0, 3, 4], **model)
    assert blank.eval(mode="FAST_COMPILE") == absent.eval(mode="FAST_COMPILE")


def test_the_filter_runs_once_and_only_as_far_as_the_graph_needs():
    drift = pt.tensor(shape=(1, 1))
    loglik = kalman_loglik(np.arange(4.0), drift=drift, noise=np.eye(1)).sum()
    for outputs, want in [([loglik], VALUE), ([loglik, pt.grad(loglik, drift)], GRADIENT)]:
        nodes = pytensor.function([drift], outputs).maker.fgraph.apply_nodes
        assert [node.op.want for node in nodes if isinstance(node.op, KalmanFilter)] == [want]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise": np.eye(3)}, "noise must have shape"),
        ({"time": [1, 2]}, "time has 2 rows"),
        ({"input": np.ones((1, 1))}, "both inputs"),
        ({"continuous": False, "time": [0, 0.5, 1]}, "whole steps"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        kalman_loglik(np.ones(3), **{"drift": -np.eye(1), "noise": np.eye(1)} | change)


@pytest.fixture(scope="module")
def own_model():
    """A CAR(1) with missing values, written by hand; and driftline's ML fit of it."""
    rng = np.random.default_rng(1)
    design = {"t": rng.exponential(size=300).cumsum(), "y": np.where(rng.random(300) < 0.2, np.nan, 0.0)}
    data = dl.CARMA("y ~ 1", design, order=(1, 0), time="t").simulate({"beta": 3, "drift": -0.5, "noise": 1}, seed=1)
    with pm.Model() as model:
        rate, noise, mean = pm.HalfFlat("rate"), pm.HalfFlat("noise"), pm.Flat("mean")
        Kalman("y", observed=data.y, time=data.t, drift=-rate * np.eye(1), noise=noise * np.eye(1), mean=mean)
    return model, dl.CARMA("y ~ 1", data, order=(1, 0), time="t").fit()


@pytest.mark.slow
def test_find_map_on_a_model_of_ones_own(own_model):
    model, fit = own_model
    mode = pm.find_MAP(model=model, progressbar=False, jitter=False)
    np.testing.assert_allclose([mode["mean"], -mode["rate"], mode["noise"]], fit.params, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"nuts_sampler": "nutpie"}, {"nuts_sampler": "pymc", "cores": 2, "mp_ctx": "spawn"}])
def test_samplers_run_without_object_mode(own_model, how):
    model, fit = own_model
    with model, warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        idata = pm.sample(300, tune=300, chains=2, random_seed=1, progressbar=False, **how)
        drawn = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False).posterior_predictive["y"]
    assert abs(idata.posterior["rate"].mean() + fit.params["drift"]) < fit.se["drift"]
    assert drawn.shape == (2, 300, fit.n_obs)
    assert abs(drawn.mean() - fit.params["beta"]) < fit.se["beta"]
    assert float(drawn.var(drawn.dims[-1]).mean()) == pytest.approx(
        fit.params["noise"] / -2 / fit.params["drift"], rel=0.1
    )


def test_two_likelihoods_in_one_model():
    a, b = np.array([0.1, 0.4, np.nan, 0.2]), np.array([1.0, -1.0])
    with pm.Model() as model:
        noise = pm.Flat("noise")
        for name, y in {"a": a, "b": b}.items():
            Kalman(name, observed=y, drift=-np.eye(1), noise=noise * np.eye(1))
    separately = sum(
        kalman_loglik(y, drift=-np.eye(1), noise=2 * np.eye(1)).eval(mode="FAST_COMPILE")[0] for y in (a, b)
    )
    assert model.compile_logp(mode="FAST_COMPILE")({"noise": 2.0}) == pytest.approx(separately, rel=1e-12)
