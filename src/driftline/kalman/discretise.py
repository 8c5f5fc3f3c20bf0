"""The exact discrete model of dx = A x dt + dW, cov(dW) = Q dt, over a gap h, for any A:

    F = exp(A h),     Q_h = integral of exp(A s) Q exp(A s)' over 0 < s < h.

Both are summed as Taylor series over a fraction of the gap, and then doubled up to it. Doubling without
end gives the stationary covariance. Throughout, dM is the gradient of the final result with respect to M.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from driftline._simd.buffer import Buffer, buffer, view
from driftline._simd.compiling import Size, floats, kernel, zero_square
from driftline._simd.matrix import (
    Matrix,
    absolute,
    identity,
    if_less,
    largest,
    sqrt,
    symmetric,
    total,
    zero_cell,
    zeros,
)
from driftline._simd.parts import routine, step
from driftline.system import Array

REACH = 0.25  # the series are summed where rate * h is at most this
MAX_DOUBLINGS = 128
DIED_OUT = 1e-100


class TaylorSeries(NamedTuple):
    """The Taylor coefficients of F - I and Q_h in powers of rate * h, and room to work on them."""

    F: Buffer
    Q: Buffer
    dF: Buffer
    dQ: Buffer
    F_doubled: Buffer
    Q_doubled: Buffer


@step
def n_terms(A: Matrix) -> int:
    """In a chain of n integrators the first term of a cell of Q_h is that of power 2 n - 1."""
    return 10 + 2 * A.rows


@routine
def new_series(A: Matrix) -> TaylorSeries:
    k, levels = n_terms(A) + 1, MAX_DOUBLINGS + 1
    return TaylorSeries(buffer(A, k), buffer(A, k), buffer(A, k), buffer(A, k), buffer(A, levels), buffer(A, levels))


@step
def fastest_rate(A: Matrix) -> Matrix:
    """A bound on the spectral radius of |A|: the 16th root of the sum of |A|^16.

    It measures A as if it had been balanced, so the units of the states hardly affect the work done.
    """
    power, rate = absolute(A), zero_cell(A) + 1.0
    for squarings in range(5):
        root = size = total(power)
        for _ in range(squarings):
            root = sqrt(root)
        rate = rate * root
        power = power * if_less(0.0, size, 1.0 / size, 0.0)
        power = power @ power
    return if_less(rate, 1e-30, 1.0, rate)


@step
def tabulate(series: TaylorSeries, A: Matrix, Q: Matrix) -> Matrix:
    """F_k = a F_(k-1) / k and Q_k = (a Q_(k-1) + Q_(k-1) a') / k, with a = A / rate. Returns the rate."""
    rate = fastest_rate(A)
    F_k = a = A * (1.0 / rate)
    Q_k = Q * (1.0 / rate)
    for k in range(1, n_terms(A) + 1):
        series.F[k], series.Q[k] = F_k, Q_k
        series.dF[k], series.dQ[k] = zeros(A), zeros(A)
        share = 1.0 / (k + 1)
        aQ = a @ Q_k
        F_k, Q_k = a @ F_k * share, (aQ + aQ.T) * share
    return rate


@step
def tabulate_adjoint(series: TaylorSeries, rate: Matrix) -> tuple[Matrix, Matrix]:
    """dA and dQ, from what `expand_adjoint` has gathered."""
    a = series.F[1]
    da = dF_k = dQ_k = zeros(a)
    for k in range(n_terms(a), 1, -1):
        dF_k, dQ_k = (dF_k + series.dF[k]) * (1.0 / k), (dQ_k + series.dQ[k]) * (1.0 / k)
        da += dF_k @ series.F[k - 1].T + 2.0 * dQ_k @ series.Q[k - 1]
        dQa = dQ_k @ a
        dF_k, dQ_k = a.T @ dF_k, dQa + dQa.T
    return (da + dF_k + series.dF[1]) * (1.0 / rate), (dQ_k + series.dQ[1]) * (1.0 / rate)


@step
def expand(series: TaylorSeries, tau: Matrix) -> tuple[Matrix, Matrix]:
    """F - I and Q_h at tau = rate * h, by Horner's rule."""
    E = Q = zeros(series.F[1])
    for k in range(n_terms(E), 0, -1):
        E, Q = E * tau + series.F[k], Q * tau + series.Q[k]
    return E * tau, symmetric(Q * tau)


@step
def expand_adjoint(series: TaylorSeries, tau: Matrix, dF: Matrix, dQ: Matrix) -> None:
    power = tau
    for k in range(1, n_terms(dF) + 1):
        series.dF[k] += dF * power
        series.dQ[k] += dQ * power
        power = power * tau


@step
def double(series: TaylorSeries, F: Matrix, E: Matrix, Q: Matrix, times: int) -> tuple[Matrix, Matrix, int]:
    """Q <- Q + F Q F' and F <- F F, ``times`` times or until F has died out. Also returns the count.

    E = F - I is carried along, because a diagonal cell near 1 has lost the digits of a slow rate.
    """
    I = identity(F)
    for level in range(times):
        if times == MAX_DOUBLINGS and not largest(absolute(F)) > DIED_OUT:
            return F, Q, level
        series.F_doubled[level], series.Q_doubled[level] = F, Q
        Q = symmetric(Q + F @ Q @ F.T)
        E = E + F @ E
        F = if_less(absolute(E), 0.5 * I, I + E, F @ F)
    return F, Q, times


@step
def double_adjoint(series: TaylorSeries, times: int, dF: Matrix, dQ: Matrix) -> tuple[Matrix, Matrix]:
    for level in range(times - 1, -1, -1):
        F = series.F_doubled[level]
        dQF = dQ @ F
        dF = dF @ F.T + F.T @ dF + 2.0 * dQF @ series.Q_doubled[level]
        dQ = symmetric(dQ + F.T @ dQF)
    return dF, dQ


@step
def halvings(span: Any) -> tuple[Matrix, int]:
    """span = tau * 2^times with tau within reach of the series. A span too long for that gives NaN."""
    span = if_less(span, 2.0 ** (MAX_DOUBLINGS - 8), span, np.nan)
    longest, shrink, times = largest(span), 1.0, 0
    while longest * shrink > REACH:
        shrink, times = 0.5 * shrink, times + 1
    return span * shrink, times


@step
def transition(series: TaylorSeries, span: Matrix) -> tuple[Matrix, Matrix]:
    """F and Q_h over a gap of span = rate * h."""
    tau, times = halvings(span)
    E, Q = expand(series, tau)
    F, Q, _ = double(series, identity(E) + E, E, Q, times)
    return F, Q


@step
def transition_adjoint(series: TaylorSeries, span: Matrix, dF: Matrix, dQ: Matrix) -> None:
    tau, times = halvings(span)
    if times > 0:
        transition(series, span)  # retraces the doublings
    dF, dQ = double_adjoint(series, times, dF, dQ)
    expand_adjoint(series, tau, dF, dQ)


@step
def stationary(series: TaylorSeries, A: Matrix, Q: Matrix, among: Matrix, continuous: bool) -> tuple[Matrix, int]:
    """The covariance that the states marked in ``among`` settle to, NaN if none; and the doublings it took."""
    I = identity(A)
    if continuous:
        E, Q = expand(series, zero_cell(A) + REACH)
        F, E = (I + E) * among, E * among - I * (1.0 - among)
    else:
        F, E = A * among, A * among - I
    F, Q, times = double(series, F, E, Q * among, MAX_DOUBLINGS)
    return if_less(total(absolute(F)), math.sqrt(DIED_OUT), Q, np.nan), times


@step
def stationary_adjoint(
    series: TaylorSeries, A: Matrix, Q: Matrix, among: Matrix, continuous: bool, dP: Matrix
) -> tuple[Matrix, Matrix]:
    """dA and dQ in discrete time; in continuous time they are left with the series."""
    _, times = stationary(series, A, Q, among, continuous)
    dF, dQ = double_adjoint(series, times, zeros(A), dP * among)
    if continuous:
        expand_adjoint(series, zero_cell(A) + REACH, dF * among, dQ * among)
        return zeros(A), zeros(A)
    return dF * among, dQ * among


@kernel(floats(3), floats(3), floats(2))
def exact_discrete_model(size: Size, A: Array, Q: Array, h: Array) -> Any:
    """A and Q (systems, n, n) and h (systems, gaps) to F and Q_h (systems, gaps, n, n). Q is symmetrised."""
    O = zero_square(size)
    series = new_series(O)
    F, Q_h = np.empty((*h.shape, O.rows, O.rows)), np.empty((*h.shape, O.rows, O.rows))
    for i in range(h.shape[0]):
        Q_i = view(O, Q, 0)[i]
        rate = tabulate(series, view(O, A, 0)[i], 0.5 * (Q_i + Q_i.T))
        for j in range(h.shape[1]):
            at = i * h.shape[1] + j
            span = rate * (h[i, j] if h[i, j] >= 0 else np.nan)
            view(O, F, 0)[at], view(O, Q_h, 0)[at] = transition(series, span)
    return F, Q_h


@kernel(floats(3), floats(3), floats(2), floats(4), floats(4))
def exact_discrete_adjoint(size: Size, A: Array, Q: Array, h: Array, dF: Array, dQ_h: Array) -> Any:
    """dA and dQ (systems, n, n)."""
    O = zero_square(size)
    series = new_series(O)
    dA, dQ = np.empty(A.shape), np.empty(A.shape)
    for i in range(h.shape[0]):
        Q_i = view(O, Q, 0)[i]
        rate = tabulate(series, view(O, A, 0)[i], 0.5 * (Q_i + Q_i.T))
        for j in range(h.shape[1]):
            at = i * h.shape[1] + j
            dQ_j = view(O, dQ_h, 0)[at]
            transition_adjoint(series, rate * h[i, j], view(O, dF, 0)[at], 0.5 * (dQ_j + dQ_j.T))
        view(O, dA, 0)[i], view(O, dQ, 0)[i] = tabulate_adjoint(series, rate)
    return dA, dQ
