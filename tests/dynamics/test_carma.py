"""The continuous-time likelihood against calculations that share nothing with it."""

import celerite2
import numpy as np
import pytest
from at_values import design, known
from celerite2 import terms
from scipy import integrate, linalg, special, stats

import driftline as dl

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
TIMES = np.cumsum(np.random.default_rng(0).exponential(1, 25) + 0.2)
LAGS = np.abs(TIMES[:, None] - TIMES)


def stable_roots(rng, p):
    pairs = -np.exp(rng.uniform(-2, 0.5, n := rng.integers(p // 2 + 1))) + 1j * rng.uniform(0.3, 3, n)
    return np.concatenate([pairs, pairs.conj(), -np.exp(rng.uniform(-1.5, 1.5, p - 2 * n))])


def celerite_kernel(roots, ma, noise):
    """A term per root, by Jones & Ackerson's (1990) equation 6."""
    poles, zeros = np.poly1d(np.poly(roots).real), np.poly1d([*ma[::-1], 1])
    parts = []
    for r in roots[roots.imag >= 0]:
        a = noise * zeros(r) * zeros(-r) / (poles.deriv()(r) * poles(-r))
        if r.imag:
            parts.append(terms.ComplexTerm(a=2 * a.real, b=-2 * a.imag, c=-r.real, d=r.imag))
        else:
            parts.append(terms.RealTerm(a=a.real, c=-r.real))
    return terms.TermSum(*parts)


@pytest.mark.parametrize(("p", "q"), [(1, 0), (2, 0), (2, 1), (3, 0), (3, 2), (4, 1), (4, 3), (5, 0), (5, 4)])
def test_against_celerite2_and_the_direct_method(p, q):
    rng, frame = np.random.default_rng([p, q]), design(times=TIMES)
    model = dl.CARMA("y ~ 1", frame, order=(p, q), time="t", measurement_error=True)
    for _ in range(35):
        roots, ma = stable_roots(rng, p), np.atleast_1d(np.poly(-rng.uniform(0.1, 2, q)))[1:]
        values = {"beta": 0.3, "drift": -np.poly(roots).real[:0:-1], "noise": 1.7, "error": 0.2}
        values |= {"ma": ma} if q else {}
        process = celerite2.GaussianProcess(celerite_kernel(roots, ma, 1.7), t=TIMES, diag=0.2 + 0 * TIMES, mean=0.3)
        assert model.loglik(values) == pytest.approx(process.log_likelihood(frame.y.to_numpy()), rel=1e-7)
    assert model.loglik(values) == pytest.approx(model.loglik(values, engine="dense"), rel=1e-9)


@pytest.mark.parametrize("p", [2, 3, 4])
@pytest.mark.parametrize("engine", ["kalman", "dense"])
def test_repeated_roots_give_the_matern_covariance(p, engine):
    frame, rate, nu = design(times=TIMES), 1.3, p - 0.5
    x = rate * LAGS + 1e-30
    correlation = 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)
    variance = special.gamma(nu) / (2 * np.sqrt(np.pi) * special.gamma(p) * rate ** (2 * nu))
    expected = stats.multivariate_normal(cov=variance * correlation).logpdf(frame.y)
    values = {"drift": -np.poly([-rate] * p)[:0:-1], "noise": 1}
    assert dl.CARMA("y ~ 0", frame, order=(p, 0), time="t").loglik(values, engine) == pytest.approx(expected, rel=1e-8)


def test_ouds_f_and_g_matrices():
    """His equation 6, with the stationary covariance by quadrature."""
    F0, F1 = np.array([[-1, 0.2], [0.3, -1.5]]), np.array([[-2.4, 0.5], [0, -2.6]])
    G0, G1, O = np.array([[2, 0], [0.6, 1]]), np.array([[0.5, 0], [-0.3, 0.8]]), np.zeros((2, 2))
    A, G = np.block([[O, F0], [np.eye(2), F1]]), np.vstack([G0, G1])
    P = integrate.quad_vec(lambda s: (root := linalg.expm(A * s) @ G) @ root.T, 0, 100, epsabs=1e-12)[0]
    times = TIMES[:8]
    later = [[(linalg.expm(A * abs(s - t)) @ P)[2:, 2:] for t in times] for s in times]
    V = np.block([[cell if i >= j else cell.T for j, cell in enumerate(row)] for i, row in enumerate(later)])
    frame = design("ab", times)
    values = {"drift": [F0, F1], "noise": G0 @ G0.T, "ma": G1 @ np.linalg.inv(G0)}
    expected = stats.multivariate_normal(cov=V).logpdf(frame[["a", "b"]].to_numpy().ravel())
    assert dl.CARMA("a + b ~ 0", frame, order=(2, 1), time="t").loglik(values) == pytest.approx(expected)


def test_subject_effects_are_the_textbook_blups():
    """G Z' inv(V) (y - X beta), with variance G - G Z' inv(V) Z G; two rows share a time."""
    times, G = np.array([0, 0.5, 0.5, 2, 3.5]), np.array([[1, 0.2], [0.2, 0.3]])
    frame = design(times=times, subjects=3)
    model = dl.CARMA("y ~ t", frame, order=(1, 0), time="t", subject="id", random="1 + t", measurement_error=True)
    fit = known(model, {"beta": [0.5, -0.2], "drift": -0.8, "noise": 1.6, "error": 0.4, "random": G})
    Z = np.column_stack([np.ones(5), times])
    V = Z @ G @ Z.T + np.exp(-0.8 * np.abs(times[:, None] - times)) + 0.4 * np.eye(5)
    gain, residuals = G @ Z.T @ np.linalg.inv(V), frame.y.to_numpy().reshape(3, 5) - Z @ [0.5, -0.2]
    table = fit.random_effects()
    np.testing.assert_allclose(table["mean"], (residuals @ gain.T).ravel())
    np.testing.assert_allclose(table["sd"], np.tile(np.sqrt(np.diag(G - gain @ Z @ G)), 3))
    assert fit.loglik == pytest.approx(stats.multivariate_normal(cov=V).logpdf(residuals).sum())
