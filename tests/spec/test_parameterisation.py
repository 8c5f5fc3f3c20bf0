import example_models
import numpy as np
import pytest
import random_systems as make
from hypothesis import given
from hypothesis import strategies as st

from driftline.mle.objectives import Likelihood, Restricted
from driftline.mle.search import Search
from driftline.spec import polynomials
from driftline.spec.parameterisation import Parameterisation


@pytest.fixture(scope="module", params=example_models.MODELS)
def model(request):
    return example_models.MODELS[request.param]()


def near_a_start(likelihood, seed):
    x = next(Search(likelihood).starts())
    return x + 0.05 * np.random.default_rng(seed).normal(size=len(x))


@pytest.mark.parametrize("purpose", ["ml", "flat", "prior"])
def test_coordinates_come_back_from_parameters(model, purpose):
    chart = Parameterisation(model, purpose)
    x = np.random.default_rng(0).uniform(0.1, 0.5, len(chart.names))
    assert sorted(chart.names) == sorted(model.table.free)
    np.testing.assert_allclose(chart.standardise(chart.inverse(chart.forward(chart.spread(x), guard=False)[0])), x)


def test_the_flat_charts_jacobian_is_that_of_the_map(model):
    chart = Parameterisation(model, "flat")
    likelihood, rows = Likelihood(chart), [model.table.names.index(name) for name in chart.names]
    points = np.random.default_rng(0).normal(size=(3, len(chart.names))) * 0.5
    excess = [np.linalg.slogdet(likelihood.jacobian(x)[rows])[1] - chart.forward(chart.spread(x))[1] for x in points]
    np.testing.assert_allclose(excess, excess[0], atol=1e-9)


@pytest.mark.parametrize("purpose", ["ml", "prior", "reml"])
def test_value_equals_dense_and_gradient_equals_finite_differences(model, purpose):
    objective = likelihood = Likelihood(Parameterisation(model, purpose.removeprefix("re")))
    x = near_a_start(likelihood, 1)
    assert likelihood.value(x) == pytest.approx(model.subject_loglik(likelihood.parameters(x), "dense").sum(), rel=1e-9)
    if purpose == "reml":
        objective, x = Restricted(likelihood, x), x[~likelihood.linear]
    differences = [(objective.value(x + h) - objective.value(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(objective(x)[1], differences, atol=1e-6 * np.abs(differences).max())


@make.seeded
@given(make.seeds, st.integers(1, 6))
def test_free_numbers_give_stable_polynomials(seed, order):
    rng = np.random.default_rng(seed)
    phi = polynomials.from_partial(rng.uniform(-0.99, 0.99, order)).astype(float)
    c = polynomials.from_routh(rng.lognormal(size=order)).astype(float)
    assert np.abs(np.roots([1, *-phi])).max() < 1
    assert np.roots([1, *c]).real.max() < 0


@make.seeded
@given(make.seeds, st.integers(1, 2), st.integers(2, 3))
def test_the_guards_make_any_matrices_stable(seed, order, k):
    cells, ones = np.random.default_rng(seed).normal(size=(order, k, k)) * 2, np.ones((order, k, k))
    phi = polynomials.stabilised_ar(cells, ones, 0.005).astype(float)
    F = polynomials.stabilised_drift(cells, ones, 0.005).astype(float)
    assert np.abs(np.linalg.eigvals(polynomials.companion(phi))).max() < np.exp(-0.00124)
    assert np.linalg.eigvals(polynomials.companion(F[::-1])).real.max() < -0.00124


def test_the_guards_leave_stable_matrices_alone():
    phi, F, ones = np.array([[[0.8, 0.0], [0.4, 0.5]]]), np.array([[[-0.2, 2.0], [-1.5, -0.3]]]), np.ones((1, 2, 2))
    np.testing.assert_allclose(polynomials.stabilised_ar(phi, ones, 0.005).astype(float), phi, atol=1e-12)
    np.testing.assert_allclose(polynomials.stabilised_drift(F, ones, 0.005).astype(float), F, atol=1e-12)
