"""The route for states that are observed, against the filter, the direct method and finite differences."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.graph.traversal import applys_between

import driftline as dl
from driftline.bayes.graph import Graph
from driftline.bayes.mode import Density
from driftline.kalman import slots
from driftline.mle.objectives import Likelihood
from driftline.spec.parameterisation import Parameterisation


@pytest.fixture(autouse=True)
def on_small_panels(monkeypatch):
    monkeypatch.setattr(slots, "FEWEST_CELLS", 0)


def diary(seed, subjects=11):
    """Missed beeps, blank rows, runs of rows with one blank, series of unequal length, and a subject with no answer."""
    rng = np.random.default_rng(seed)
    beeps = pd.MultiIndex.from_product([range(subjects), range(4), range(15)], names=["id", "day", "beep"])
    data = beeps.to_frame(index=False).sample(frac=0.85, random_state=seed).query("day < 3 or id % 3 > 0")
    data = data.assign(**{name: rng.normal(size=len(data)) for name in "abx"}, group=data.id % 2)
    data = data.assign(a=data.a.mask(rng.random(len(data)) < 0.03), b=data.b.mask((data.id == 2) & (data.beep < 3)))
    data.loc[(rng.random(len(data)) < 0.03) | (data.id == 7), ["a", "b"]] = np.nan
    return data.assign(step=20 * data.day + data.beep, hour=0.1 * (20 * data.day + data.beep))


KINDS = {
    "steps": lambda data: dl.ARMA("a + b ~ x", data, order=(1, 0), time="step", subject="id", by={"ar": "group"}),
    "restart": lambda data: dl.ARMA("a + b ~ 0", data, order=(1, 0), time="beep", day="day", subject="id"),
    "a covariate": lambda data: dl.ARMA(
        "a ~ 1",
        data.query("id < 2").assign(step=lambda d: d.step + 80 * d.id),
        order=(1, 0),
        time="step",
        covariates=["b"],
    ),
    "continuous": lambda data: dl.CARMA("a + b ~ x", data, order=(1, 0), time="hour", subject="id"),
    "a night of 3": lambda data: dl.CARMA(
        "a + b ~ 1", data, order=(1, 0), time="beep", day="day", night=3, subject="id"
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_the_value_and_the_gradient(kind, seed):
    model = KINDS[kind](diary(seed))
    assert model.engine.in_slots
    likelihood = Likelihood(Parameterisation(model, "prior"))
    x = np.random.default_rng(seed).normal(0, 0.5, len(model.table.free))
    values = likelihood.parameters(x)
    np.testing.assert_allclose(
        model.subject_loglik(values), model.subject_loglik(values, "dense"), rtol=1e-9, atol=1e-9
    )
    differences = [(likelihood.value(x + h) - likelihood.value(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(likelihood(x)[1], differences, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    "bad", [{"ar|1": [[1.01, 0], [0, 0.2]]}, {"ar|1": [[0, 1], [-1, 0]]}, {"noise": [[1, 2], [2, 1]]}]
)
def test_outside_the_admissible_region(bad):
    model = KINDS["steps"](diary(0).query("id != 7"))
    loglik = model.subject_loglik(model.table.complete({"beta": 0, "ar": 0.2, "noise": np.eye(2)} | bad))
    np.testing.assert_array_equal(np.isneginf(loglik), model.group_of == 1 if "ar|1" in bad else True)


@pytest.mark.parametrize(
    "changes", [{"measurement_error": True}, {"random": "1"}, {"inputs": "x"}, {"initial": "free"}, {"order": (2, 0)}]
)
def test_other_models_stay_with_the_filter(changes):
    assert KINDS["continuous"](diary(0)).update(**changes).engine.in_slots is None


def test_times_off_a_grid_stay_with_the_filter():
    data = diary(0)
    assert KINDS["continuous"](data.assign(hour=data.hour + 1e-6 * data.x)).engine.in_slots is None


def test_the_sampler_runs_the_same_density(monkeypatch):
    def density():
        return Density(Graph(KINDS["restart"](diary(1))), jacobian=True)(np.linspace(-0.4, 0.4, 7))

    value, gradient = density()
    monkeypatch.setattr(slots, "FEWEST_CELLS", 10**9)
    np.testing.assert_allclose([value, *gradient], np.hstack(density()), rtol=1e-9)


def test_a_users_pymc_model_takes_the_route_too(monkeypatch):
    def density():
        pymc = KINDS["steps"](diary(1)).to_pymc()
        ops = {str(node.op).partition("{")[0] for node in applys_between([], [pymc.logp()])}
        function = pymc.compile_fn([pymc.logp(), pymc.dlogp()], inputs=pymc.value_vars, mode="FAST_COMPILE")
        return ops & {"PanelKernel", "KalmanFilter"}, np.hstack(function(pymc.initial_point(0)))

    ops, by_transitions = density()
    monkeypatch.setattr(slots, "FEWEST_CELLS", 10**9)
    other_ops, by_filter = density()
    assert (ops, other_ops) == ({"PanelKernel"}, {"KalmanFilter"})
    np.testing.assert_allclose(by_transitions, by_filter, rtol=1e-9, atol=1e-9)


def test_other_values_than_the_panels_get_their_own_density():
    data, params = diary(1), {"ar": [[0.3, 0.1], [0, 0.2]], "noise": np.eye(2)}
    model, doubled = KINDS["restart"](data), KINDS["restart"](data.assign(a=2 * data.a, b=2 * data.b))
    with pm.Model():
        y = model.likelihood("y", params)
    for each in (model, doubled):
        density = pm.logp(y, each.panel.values).sum().eval(mode="FAST_COMPILE")
        assert density == pytest.approx(each.loglik(params, "dense"), rel=1e-10)
