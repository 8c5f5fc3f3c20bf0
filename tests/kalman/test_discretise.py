"""The exact discrete model, cell by cell, against arithmetic with enough digits that any formula will do."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
import random_systems as make

from driftline._simd.compiling import Size
from driftline.kalman.discretise import exact_discrete_adjoint, exact_discrete_model

GAPS = [1e-9, 1e-6, 1e-3, 0.3, 1.0, 17.0, 300.0, 1e4]
UNITS = np.array([1e-6, 1.0, 1e6])
COUPLED = np.array([[-0.5, 0.2, 0.1], [0.3, -0.9, -0.4], [-0.1, 0.6, -1.3]])
FULL, LAST = np.array([[1.0, 0.3, -0.2], [0.3, 0.8, 0.1], [-0.2, 0.1, 0.5]]), np.diag([0.0, 0.0, 1.0])
SYSTEMS = {
    "coupled": (COUPLED, FULL),
    "zero": (np.zeros((3, 3)), FULL),
    "singular": ([[0, 1, 0.5], [0, -0.7, 0.2], [0, 0.1, -0.4]], FULL),
    "integrators": (np.eye(3, k=1), LAST),
    "defective": (np.eye(3, k=1) - 0.01 * np.eye(3), LAST),
    "triple root": ([[0, 1, 0], [0, 0, 1], [-0.125, -0.75, -1.5]], LAST),
    "oscillating": ([[-0.001, 2, 0], [-2, -0.001, 0], [0.3, 0, -1]], FULL),
    "unstable": ([[0.02, 0.5, 0], [0, -0.3, 0.1], [0.001, 0, 0.005]], FULL),
    "stiff": ([[-1e-5, 0.1, 0], [0, -1, 0.5], [0, 0, -1e5]], FULL),
    "badly scaled": (COUPLED * UNITS[:, None] / UNITS, FULL * UNITS[:, None] * UNITS),
}
systems = pytest.mark.parametrize(("A", "Q"), [np.array(each, float) for each in SYSTEMS.values()], ids=SYSTEMS)


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(80):
        yield


def precise(array):
    return np.vectorize(mp.mpf, otypes=[object])(array)


def van_loan(A, Q, h):
    """F and Q_h from one block exponential, over a part of the gap that is short enough for it, then doubled."""
    n, halvings = len(A), max(0, int(mp.log(h * abs(A).sum() + mp.mpf(1e-30), 2)))
    block = np.block([[-A, Q], [0 * A, A.T]]) * (mp.mpf(h) / 2**halvings)
    E = np.array(mp.expm(mp.matrix(block.tolist())).tolist())
    F = E[n:, n:].T
    Q_h = F @ E[:n, n:]
    for _ in range(halvings):
        F, Q_h = F @ F, Q_h + F @ Q_h @ F.T
    return F, Q_h


def ours(A, Q, gaps):
    F, Q_h = exact_discrete_model(Size(len(A)), A[None], Q[None], np.array([gaps], float))
    return F[0], Q_h[0]


@systems
def test_every_cell_is_accurate_relative_to_itself(A, Q):
    for h, F, Q_h in zip(GAPS, *ours(A, Q, GAPS), strict=True):
        true_F, true_Q = (each.astype(float) for each in van_loan(precise(A), precise(Q), h))
        # By the time a triple root has decayed to 1e-60, squaring has left it 8 digits, here as in SciPy's expm.
        np.testing.assert_allclose(F, true_F, rtol=1e-10, atol=1e-60, err_msg=f"gap {h}")
        # As correlations, since that of a stationary process with its derivative cancels to 0.
        scale = np.outer(np.sqrt(np.diag(true_Q)), np.sqrt(np.diag(true_Q)))
        np.testing.assert_allclose(Q_h / scale, true_Q / scale, rtol=1e-10, atol=1e-14, err_msg=f"gap {h}")


@pytest.mark.slow
@systems
@pytest.mark.parametrize("h", [1e-9, 1.0, 1e4])
def test_the_adjoint_equals_a_precise_difference(A, Q, h):
    rng, Q_h = np.random.default_rng(0), ours(A, Q, [h])[1][0]
    sd = np.sqrt(np.diag(Q_h))
    dF, dQ_h = rng.normal(size=(3, 3)) * sd / sd[:, None], rng.normal(size=(3, 3)) / sd / sd[:, None]
    dA, dQ = exact_discrete_adjoint(Size(3), A[None], Q[None], np.array([[h]]), dF[None, None], dQ_h[None, None])
    along_A, along_Q = rng.normal(size=(3, 3)) * sd[:, None] / sd, make.covariance(rng, 3) * sd * sd[:, None]

    def height(by_A, by_Q):
        moved = van_loan(precise(A) + precise(along_A) * by_A, precise(Q) + precise(along_Q) * by_Q, h)
        return (moved[0] * dF + moved[1] * dQ_h).sum()

    tiny = mp.mpf(10) ** -130
    with mp.workdps(260):
        level = height(0, 0)
        slopes = [float((height(*by) - level) / tiny) for by in [(tiny, 0), (0, tiny)]]
    for terms, slope in zip([dA[0] * along_A, dQ[0] * along_Q], slopes, strict=True):
        assert terms.sum() == pytest.approx(slope, rel=0, abs=1e-9 * abs(terms).sum())


def test_no_gap_changes_nothing_and_an_impossible_one_is_nan():
    F, Q_h = ours(COUPLED, FULL, [0.0, -1.0, np.inf, np.nan])
    np.testing.assert_array_equal(F[0], np.eye(3))
    np.testing.assert_array_equal(Q_h[0], 0)
    assert np.isnan(F[1:]).all()
    assert np.isnan(Q_h[1:]).all()


@pytest.mark.parametrize("gap", [1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize(
    ("A", "Q", "C"),
    [
        ([[-0.7]], [[1.3]], [[1]]),
        (COUPLED[:2, :2], FULL[:2, :2], np.eye(2)),
        ([[0, 1], [-0.5, -0.8]], LAST[1:, 1:], [[1, 0]]),
        ([[0, 1], [-0.5, -0.8]], LAST[1:, 1:], [[1, 0.6]]),
    ],
    ids=["CAR(1)", "two outcomes", "CAR(2)", "CARMA(2,1)"],
)
def test_the_filter_without_measurement_error_at_tiny_gaps(A, Q, C, gap):
    """The covariance matrix of these data is too near singular for the direct method in double precision."""
    A, Q, C = (np.array(each, float) for each in (A, Q, C))
    rng, (m, n) = np.random.default_rng(0), C.shape
    time = np.cumsum([0, gap, 1, gap, 2 * gap, 0.5])
    data = replace(make.panel(rng, [len(time)], m, terms=0, missing=0), time=time)
    system = replace(make.system(rng, data, n), drift=A, noise=Q, loading=C, error=np.zeros((m, m)))

    A, Q, C = precise(A), precise(Q), precise(C)
    P, moves = van_loan(A, Q, 1e3)[1], [van_loan(A, Q, h)[0] for h in data.gap]
    V = np.empty((len(time), m, len(time), m), object)
    for s in range(len(time)):
        lagged = P
        for t in range(s, len(time)):
            lagged = moves[t] @ lagged if t > s else lagged
            V[t, :, s] = C @ lagged @ C.T
            V[s, :, t] = V[t, :, s].T
    L = mp.cholesky(mp.matrix(V.reshape(data.y.size, -1).tolist()))
    y = np.array((L * mp.matrix(rng.normal(size=len(L)))).tolist(), float)
    z = mp.lu_solve(L, mp.matrix(y))
    expected = -sum(mp.log(2 * mp.pi) / 2 + mp.log(L[i, i]) + z[i] ** 2 / 2 for i in range(len(L)))

    engine, at, _ = make.packed([system], replace(data, y=y.reshape(-1, m)))
    smallest_sd = float(min(L[i, i] for i in range(len(L))))
    rounding = np.finfo(float).eps * abs(y).max() / smallest_sd  # what the last digit of y does to the likelihood
    if np.count_nonzero(C) > m:  # an outcome that mixes states: an update leaves its variance at rounding, not at 0
        rounding += np.finfo(float).eps * float(V[0, 0, 0, 0]) / smallest_sd**2
    assert engine.loglik(at)[0] == pytest.approx(float(expected), rel=0, abs=1e-10 + 10 * rounding)
