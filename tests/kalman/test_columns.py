"""Random effects as columns: the same likelihood and gradient as with them as states, or else declined."""

from dataclasses import replace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import random_systems as make
from hypothesis import given
from hypothesis import strategies as st
from random_systems import MANY, RAGGED, assert_gradient, example, seeded, seeds

from driftline import dense
from driftline.kalman import total
from driftline.kalman.likelihood import GRADIENT_AND_DATA, kalman_filter
from driftline.ops import filtering

slow = pytest.mark.slow
SLOPES = (1, 1, {"random": 2}, {})
CASES = [
    pytest.param(SLOPES, id="one state"),
    pytest.param((0, 1, {"random": 2}, {}), id="no dynamics"),
    pytest.param((1, 2, {"random": 1, "inputs": 1}, {"hold": "impulse", "free": (True, True)}), id="two outcomes"),
    pytest.param((1, 1, {"random": 1}, {"traits": 1}), id="traits", marks=slow),
    pytest.param((2, 1, {"random": 7}, {}), id="more effects than registers hold", marks=slow),
    pytest.param((2, 2, {"random": 1, "inputs": 1}, {"traits": 1, "hold": "linear", "correlated": True}), marks=slow),
]
both_lanes = pytest.mark.parametrize("lengths", [RAGGED, MANY], ids=["one lane", "eight lanes"])


def by_route(systems, data):
    """The log-likelihoods and both gradients, with columns and with states."""
    engine, at, _ = make.packed(systems, data)
    return [kalman_filter(size, GRADIENT_AND_DATA, at, data.values, tuple(tracks)) for size, tracks in engine.routes()]


def assert_routes_agree(systems, data, tolerance=1e-10):
    """The last two cells of a packed system are the constants 0 and 1, which only the states read."""
    (loglik, dsystems, dvalues), states = by_route(systems, data)
    np.testing.assert_allclose(loglik, dense.loglik(systems, data), rtol=tolerance, equal_nan=False)
    np.testing.assert_allclose(loglik, states[0], rtol=tolerance)
    for ours, theirs in [(dsystems[:-2], states[1][:-2]), (dvalues, states[2])]:
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * abs(theirs).max())


@pytest.mark.parametrize("features", CASES)
@pytest.mark.parametrize("continuous", [True, False], ids=["continuous", "discrete"])
@both_lanes
def test_columns_equal_states_dense_and_finite_differences(features, continuous, lengths):
    data, systems = example(1, features, lengths, continuous)
    assert_routes_agree(systems, data)
    assert_gradient(systems, data)


@slow
def test_more_effects_than_a_flat_matrix_holds():
    data, systems = example(2, (2, 1, {"random": 17}, {}), RAGGED, True)
    engine, at, _ = make.packed(systems, data)
    np.testing.assert_allclose(engine.loglik(at), dense.loglik(systems, data), rtol=1e-10)
    assert_gradient(systems, data)
    assert "in_lanes" not in vars(engine)


@pytest.mark.slow
@seeded
@given(seeds, st.lists(st.sampled_from([0, 1e-12, 1e-8, 1e-7, 1e-4, 1]), min_size=4, max_size=4))
def test_a_singular_covariance_of_the_effects_is_not_declined(seed, pivots):
    """ML estimates are often of this kind: a Cholesky factor with zeros, or nearly so, on its diagonal."""
    data, systems = example(seed, (1, 1, {"random": 4}, {}), MANY, True)
    root = np.tril(np.random.default_rng(seed).normal(size=(4, 4)), -1) + np.diag(pivots)
    assert_routes_agree([replace(each, random=root @ root.T) for each in systems], data)


@pytest.mark.slow
@seeded
@given(seeds, st.sampled_from(make.SPECTRA), st.integers(-14, 0))
def test_what_is_not_declined_is_accurate_as_the_first_variance_shrinks(seed, spectrum, power):
    rng = np.random.default_rng(seed)
    data = make.panel(rng, MANY, 1, random=2)
    system = make.system(rng, data, 1, spectrum, free=(True, True))
    systems = [replace(system, error=np.zeros((1, 1)), initial_cov=np.full((1, 1), 10.0**power))] * len(MANY)
    (loglik, dsystems, _), states = by_route(systems, data)
    kept = ~np.isnan(loglik)
    np.testing.assert_allclose(loglik[kept], states[0][kept], rtol=1e-9)
    np.testing.assert_allclose(dsystems[:-2, kept], states[1][:-2, kept], rtol=0, atol=1e-8 * abs(states[1]).max())
    engine, at, _ = make.packed(systems, data)
    np.testing.assert_allclose(engine.loglik(at), dense.loglik(systems, data), rtol=1e-9)


@both_lanes
def test_the_units_of_the_effects_change_nothing_and_a_subject_may_have_no_values(lengths):
    data, systems = example(6, SLOPES, lengths, True)
    data.y[data.rows(2)], units = np.nan, np.array([1e-9, 1e9])
    scaled = [replace(each, random=each.random / np.outer(units, units)) for each in systems]
    loglik = by_route(scaled, replace(data, Z=data.Z * units))[0][0]
    np.testing.assert_allclose(loglik, dense.loglik(systems, data), rtol=1e-12, equal_nan=False)


def known_start(lengths):
    """Subject 1 starts at a known state and has no measurement error: given its effects, it has no density."""
    data, systems = example(3, (1, 1, {"random": 2}, {"free": (True, True)}), lengths, True)
    data.y[data.start[1]] = 0.3
    systems[1] = replace(systems[1], error=np.zeros((1, 1)), initial_cov=np.zeros((1, 1)))
    assert np.flatnonzero(np.isnan(by_route(systems, data)[0][0])).tolist() == [1]
    return data, systems


@both_lanes
def test_a_declined_subject_sends_the_panel_to_the_states_in_any_number_of_threads(lengths, monkeypatch):
    data, systems = known_start(lengths)
    engine, at, _ = make.packed(systems, data)
    loglik, gradient = engine.loglik_and_gradient(at)
    np.testing.assert_allclose(loglik, dense.loglik(systems, data), rtol=1e-10)
    monkeypatch.setattr(total, "WORK_PER_THREAD", 1)
    monkeypatch.setattr(total, "free_cores", lambda: 2)
    whole = total.Total(engine, np.arange(len(lengths)))
    np.testing.assert_equal(whole.loglik_and_gradient(at), (loglik.sum(), gradient))


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_op_takes_either_route(mode):
    data, systems = known_start(MANY)
    engine, at, _ = make.packed(systems, data)
    symbol = pt.dmatrix()
    loglik = filtering.loglik(engine, symbol, data.values)
    function = pytensor.function([symbol], [loglik, pt.grad(loglik.sum(), symbol)], mode=mode)
    for each in (at, at[:, [0] * len(MANY)].copy()):
        np.testing.assert_equal(function(each), list(engine.loglik_and_gradient(each)))


@pytest.mark.parametrize("change", [{"drift": np.ones((1, 1))}, {"random": np.array([[1.0, 2], [2, 1]])}])
def test_an_inadmissible_subject_is_not_declined(change):
    data, systems = example(4, SLOPES, MANY, True)
    systems[1] = replace(systems[1], **change)
    for loglik, gradient, _ in by_route(systems, data):
        assert np.flatnonzero(~np.isfinite(loglik)).tolist() == [1]
        assert loglik[1] == -np.inf
        assert np.isfinite(gradient).all()


def test_columns_are_not_tried_where_they_save_no_state():
    data, systems = example(5, (0, 1, {"random": 1}, {}), MANY, True)
    engine, at, _ = make.packed(systems, data)
    assert [(size.states, size.columns) for size, _ in engine.routes()] == [(1, 0)]
    np.testing.assert_allclose(engine.loglik(at), dense.loglik(systems, data), rtol=1e-10)


@pytest.mark.parametrize("n", [0, 1])
def test_columns_are_not_tried_where_only_the_effects_can_give_a_variance(n):
    data, (system,) = example(5, (n, 1, {"random": 2}, {"free": (True, True)}), [2], True)
    system = replace(system, error=np.zeros((1, 1)), initial_cov=np.zeros((n, n)))
    engine, at, _ = make.packed([system], data)
    assert [size.columns for size, _ in engine.routes()] == [0]
    np.testing.assert_allclose(engine.loglik(at), dense.loglik([system], data), rtol=1e-10)
    engine, at, _ = make.packed([replace(system, noise=-np.eye(n), random=-np.eye(2))], data)
    assert engine.loglik(at)[0] == -np.inf
