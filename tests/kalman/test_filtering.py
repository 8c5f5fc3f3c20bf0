import os
import pickle
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest
import random_systems as make
from hypothesis import given
from hypothesis import strategies as st
from random_systems import MANY, RAGGED, assert_gradient, example, seeded, seeds
from scipy import linalg

from driftline import dense
from driftline._simd.emitter import LARGEST_FLAT, LARGEST_IN_REGISTERS
from driftline.kalman import reference
from driftline.kalman.likelihood import GRADIENT, VALUE, kalman_filter
from driftline.system import Moments

# states, outcomes, then options of the panel and of the system: between them, every kind of state
FEATURES = {
    "one state": (1, 1, {}, {}),
    "two states": (2, 3, {}, {}),
    "steps": (2, 2, {"inputs": 1}, {}),
    "more inputs than states": (1, 2, {"inputs": 3}, {"hold": "linear"}),
    "impulses": (2, 1, {"inputs": 2}, {"hold": "impulse"}),
    "free mean": (2, 1, {"inputs": 1}, {"free": (True, False)}),
    "free covariance": (2, 1, {"inputs": 1}, {"free": (False, True)}),
    "traits": (2, 2, {}, {"traits": 1}),
    "traits, free start": (2, 2, {}, {"traits": 1, "free": (True, True)}),
    "random effects": (1, 1, {"random": 2}, {}),
    "correlated errors": (1, 2, {}, {"correlated": True}),
    "restart": (2, 2, {"days": True}, {"night": "restart"}),
    "restart at rest": (1, 2, {"days": True, "inputs": 1}, {"night": "restart", "traits": 1}),
    "restart after a free start": (
        2,
        1,
        {"days": True, "inputs": 1},
        {"night": "restart", "free": (True, True), "hold": "impulse"},
    ),
    "restart with random effects": (1, 1, {"days": True, "random": 2}, {"night": "restart"}),
    "a longer night": (2, 2, {"days": True, "inputs": 1}, {"night": "longer"}),
    "day effects": (1, 1, {"days": True, "random": 1}, {"night": "longer", "day": True}),
    "day effects and a restart": (1, 2, {"days": True}, {"night": "restart", "day": True}),
    "all at once": pytest.param(
        (2, 2, {"random": 1, "inputs": 1}, {"traits": 1, "correlated": True}), marks=pytest.mark.slow
    ),
}
features = pytest.mark.parametrize("features", FEATURES.values(), ids=FEATURES)
both_times = pytest.mark.parametrize("continuous", [True, False], ids=["continuous", "discrete"])


@features
@both_times
@pytest.mark.parametrize("lengths", [RAGGED, MANY], ids=["one lane", "eight lanes"])
def test_every_feature_equals_dense_and_finite_differences(features, lengths, continuous):
    data, systems = example(1, features, lengths, continuous)
    engine, at, _ = make.packed(systems, data)
    size = next(engine.routes())[0]
    assert size.lanes in ((4, 8) if lengths is MANY and size.states <= LARGEST_IN_REGISTERS else (1,))
    np.testing.assert_allclose(engine.loglik(at), dense.loglik(systems, data), rtol=1e-10)
    assert_gradient(systems, data)


@features
@both_times
def test_the_kernel_computes_what_the_plain_filter_does(features, continuous):
    data, systems = example(2, features, MANY, continuous)
    engine, at, _ = make.packed(systems, data)
    plain = [reference.loglik(each, engine.layout, data, subject) for subject, each in enumerate(at.T)]
    np.testing.assert_allclose(engine.loglik(at), plain, rtol=1e-8)


@pytest.mark.slow
@seeded
@given(seeds, st.integers(1, 3), st.sampled_from(make.SPECTRA), st.sampled_from([RAGGED, MANY]))
def test_any_spectrum_over_gaps_from_a_billionth_to_ten_thousand(seed, n, spectrum, lengths):
    rng = np.random.default_rng(seed)
    data = make.panel(rng, lengths, 2, gaps=(1e-9, 1e4))
    systems = [make.system(rng, data, n, spectrum) for _ in lengths]
    engine, at, _ = make.packed(systems, data)
    np.testing.assert_allclose(engine.loglik(at), dense.loglik(systems, data), rtol=1e-8, atol=0)
    assert_gradient(systems, data, h=1e-7 if spectrum in ("zero", "unstable") else 1e-5)


@pytest.mark.slow
@seeded
@given(seeds, st.integers(1, 3), st.sampled_from(make.SPECTRA))
def test_any_spectrum_in_discrete_time(seed, n, spectrum):
    rng = np.random.default_rng(seed)
    data = make.panel(rng, RAGGED, 2, continuous=False)
    systems = [make.system(rng, data, n, spectrum, continuous=False) for _ in RAGGED]
    engine, at, _ = make.packed(systems, data)
    np.testing.assert_allclose(engine.loglik(at), dense.loglik(systems, data), rtol=1e-8)
    assert_gradient(systems, data, h=1e-5)


@features
@both_times
def test_smoother_equals_dense_conditioning(features, continuous):
    data, systems = example(2, features, RAGGED, continuous)
    engine, at, readers = make.packed(systems, data)
    ours, direct = engine.moments(at, readers), dense.moments(systems, data)
    for name in (f.name for f in fields(Moments) if f.name != "latent"):
        np.testing.assert_allclose(getattr(ours, name), getattr(direct, name), atol=1e-9, err_msg=name)


@features
@both_times
def test_simulation_has_the_dense_mean_and_covariance(features, continuous):
    data, (system,) = example(3, features, [4], continuous)
    engine, at, _ = make.packed([system], data)
    rng, implied = np.random.default_rng(0), dense.Implied(system, data, 0)
    draws = np.array([engine.simulate(at, rng).ravel() for _ in range(4000)])
    z = np.linalg.solve(np.linalg.cholesky(implied.cov), (draws - implied.mean(0)).T)
    np.testing.assert_allclose(z @ z.T / 4000, np.eye(len(z)), atol=0.09)
    np.testing.assert_allclose(z.mean(axis=1), 0, atol=0.07)


@pytest.mark.parametrize(
    "change", [{"drift": np.array([[0.1]])}, {"drift": np.zeros((1, 1))}, {"noise": -9 * np.eye(1)}]
)
def test_an_inadmissible_subject_gets_minus_infinity_and_spares_its_neighbours(change):
    data, systems = example(4, FEATURES["one state"], MANY, True)
    expected = dense.loglik(systems, data)
    systems[1], expected[1] = replace(systems[1], error=np.zeros((1, 1)), **change), -np.inf
    engine, at, _ = make.packed(systems, data)
    loglik, gradient = engine.loglik_and_gradient(at)
    np.testing.assert_allclose(loglik, expected, rtol=1e-10)
    assert np.isfinite(gradient).all()


@pytest.mark.slow
@pytest.mark.parametrize("lengths", [[260], [260, 260, 200, 260, 150]], ids=["one lane", "eight lanes"])
@pytest.mark.parametrize("name", ["one state", "two states", "steps", "random effects"])
@both_times
def test_the_steady_state_ends_at_a_missing_cell_a_tie_or_another_loading(name, lengths, continuous):
    rng, (n, m, of_panel, _) = np.random.default_rng(5), FEATURES[name]
    data = make.panel(rng, lengths, m, continuous=continuous, gaps=(1, 1), missing=0, **of_panel)
    data.y[60, 0], data.y[110:120], data.Z[:180], data.Z[260:] = np.nan, np.nan, 0.0, 0.0
    data.time[220:260] -= 1
    systems = [make.system(rng, data, n, continuous=continuous) for _ in lengths]
    engine, at, _ = make.packed(systems, data)
    for size, tracks in engine.routes():
        assert tracks.repeats.mean() > 0.5
        every_step = tracks._replace(repeats=0 * tracks.repeats)
        loglik, gradient, _ = kalman_filter(size, GRADIENT, at, data.values, tuple(every_step))
        np.testing.assert_allclose(kalman_filter(size, VALUE, at, data.values, tuple(tracks))[0], loglik, rtol=1e-14)
        steady = kalman_filter(size, GRADIENT, at, data.values, tuple(tracks))[1]
        np.testing.assert_allclose(steady, gradient, rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(engine.loglik(at)[0], dense.loglik(systems, data)[0], rtol=1e-10)


@pytest.mark.parametrize("ma", [0.5, 0.999, 1.0])
def test_a_slow_approach_is_not_taken_for_the_steady_state(ma):
    """MA(1) has a tridiagonal covariance matrix, which LAPACK factors exactly at any length."""
    rng, length = np.random.default_rng(6), 100_000
    data = make.panel(rng, [length], 1, continuous=False, terms=0, missing=0)
    data.y[:, 0] = np.convolve(rng.normal(size=length + 1), [1, ma], "valid")
    matrices = {"drift": np.eye(2, k=1), "noise": np.outer([1, ma], [1, ma]), "loading": np.eye(1, 2)}
    system = replace(make.system(rng, data, 2, continuous=False), error=np.zeros((1, 1)), **matrices)
    L = linalg.cholesky_banded(np.outer([1 + ma**2, ma], np.ones(length)), lower=True)
    squares = data.values @ linalg.cho_solve_banded((L, True), data.values)
    engine, at, _ = make.packed([system], data)
    expected = -np.log(L[0]).sum() - (squares + length * np.log(2 * np.pi)) / 2
    assert engine.loglik(at)[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
def test_more_states_than_a_flat_matrix_holds():
    data, systems = example(7, (LARGEST_FLAT + 3, 3, {}, {}), RAGGED, True)
    engine, at, _ = make.packed(systems, data)
    np.testing.assert_allclose(engine.loglik(at), dense.loglik(systems, data), rtol=1e-10)
    assert_gradient(systems, data, h=1e-5)


@pytest.mark.slow
def test_a_cpu_without_wide_vectors_or_fused_multiplication_agrees(tmp_path):
    data, systems = example(8, FEATURES["two states"], MANY, True)
    engine, at, _ = make.packed(systems, data)
    (tmp_path / "call").write_bytes(pickle.dumps((engine.loglik_and_gradient, at)))
    script = "import pickle, sys; f, x = pickle.load(open(sys.argv[1], 'rb')); pickle.dump(f(x), sys.stdout.buffer)"
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "call"], env=plain)
    for theirs, ours in zip(pickle.loads(output), engine.loglik_and_gradient(at), strict=True):
        np.testing.assert_allclose(theirs, ours, rtol=1e-12, atol=1e-12)
