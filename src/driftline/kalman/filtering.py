"""The Kalman filter over a ragged panel, one observed cell at a time, and its adjoint.

x is a column (n, 1), P is (n, n), c is a row (1, n), and the rest are single cells. dM is the gradient of
the subject's log-likelihood with respect to M.
"""

import math
from typing import NamedTuple

import numpy as np

from driftline._simd.buffer import Buffer, buffer, gather, scatter, view
from driftline._simd.elementary import log
from driftline._simd.matrix import (
    Matrix,
    absolute,
    exponent,
    if_less,
    largest,
    mantissa,
    symmetric,
    zero_cell,
    zero_column,
    zeros,
)
from driftline._simd.parts import routine, step
from driftline.kalman.batches import Batches
from driftline.kalman.block import Matrices, Transitions, at_step, longest
from driftline.system import Array

ROUNDING = 2.0**-51


class Tape(NamedTuple):
    """What a forward pass leaves for a backward one: x and P per step, the rest per cell."""

    x: Buffer
    P: Buffer
    K: Buffer
    v: Buffer
    s: Buffer  # 0 where the cell is missing
    advance: int  # 0 if only the latest step is kept


class Cotangents(NamedTuple):
    """The gradient, with respect to each cell's K and s, of a further term of the log-likelihood."""

    dK: Buffer
    ds: Buffer


@routine
def new_tape(O: Matrix, data: Batches, keep: bool) -> Tape:
    steps = longest(data, 0) if keep else 1
    cells, column, cell = steps * data.cell.shape[1], zero_column(O), zero_cell(O)
    x, P, K = buffer(column, steps), buffer(O, steps), buffer(column, cells)
    return Tape(x, P, K, buffer(cell, cells), buffer(cell, cells), 1 if keep else 0)


@step
def predict(P: Matrix, F: Matrix, Q: Matrix) -> Matrix:
    """P <- F P F' + Q, which goes with x <- F x."""
    return symmetric(F @ P @ F.T + Q)


@step
def predict_adjoint(dx: Matrix, dP: Matrix, x: Matrix, P: Matrix, F: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """dx and dP before the prediction, and dF. (dQ is dP after it.)"""
    dPF = dP @ F
    return F.T @ dx, symmetric(F.T @ dPF), dx @ x.T + 2.0 * dPF @ P


@step
def update(P: Matrix, c: Matrix, r: Matrix, seen: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """s = c P c' + r,  K = P c' / s,  P <- P - K c P;  which goes with v = y - c x,  x <- x + K v.

    A missing cell has v = 0, s = 1 and K = 0. A variance that is not positive becomes NaN.
    """
    Pc = if_less(0.0, seen, P @ c.T, 0.0)
    s = if_less(0.0, seen, c @ Pc + r, 1.0)
    K = Pc / s
    return symmetric(P - K @ Pc.T), K, if_less(0.0, s, s, np.nan)


@step
def changed(P: Matrix, before: Matrix) -> Matrix:
    """1 in the cells that have moved by more than one step of the recursion rounds them, and otherwise 0."""
    return if_less(ROUNDING * absolute(P), absolute(P - before), 1.0, 0.0)


@step
def inverse_variance(s: Matrix) -> Matrix:
    """Of a variance on the tape: 0 for a missing cell."""
    return if_less(0.0, s, 1.0 / s, 0.0)


@step
def update_adjoint(
    dx: Matrix, dP: Matrix, x: Matrix, P: Matrix, c: Matrix, tape: Tape, cotangents: Cotangents | None, at: int
) -> tuple[Matrix, ...]:
    """Undoes an update and its term -(log s + v^2 / s) / 2. Returns dx, dP, x and P before it; dc, dr and dy."""
    K, v, s = tape.K[at], tape.v[at], tape.s[at]
    precision = inverse_variance(s)
    e, Pc = v * precision, K * s
    x, P = x - K * v, symmetric(P + K @ Pc.T)
    dPK, Kdx = dP @ K, K.T @ dx
    dv = Kdx - e
    ds = 0.5 * (e * e - precision) - e * Kdx + K.T @ dPK
    dPc = e * dx - 2.0 * dPK
    if cotangents is not None:
        ds, dPc = ds + cotangents.ds[at] - K.T @ cotangents.dK[at] * precision, dPc + cotangents.dK[at] * precision
    dPc = dPc + ds * c.T
    half = 0.5 * dPc @ c
    return dx - c.T * dv, symmetric(dP + half + half.T), x, P, ds * Pc.T + dPc.T @ P - dv * x.T, ds, dv


@step
def jump(x: Matrix, system: Matrices, data: Batches, t: int) -> Matrix:
    """x <- x + J u."""
    u = view(zero_cell(x), data.U, t * data.U.shape[1])
    for k in range(data.U.shape[1]):
        x = x + system.J[k] * u[k]
    return x


@step
def loading(system: Matrices, data: Batches, t: int, j: int) -> Matrix:
    """c = C_j + Z_j."""
    c = system.C[j]
    return c + view(c, data.Z, 0)[t * data.Z.shape[1] + j] if data.Z.shape[2] else c


@step
def mean(system: Matrices, data: Batches, t: int, j: int) -> Matrix:
    """beta_j X."""
    result, terms = zero_cell(system.r[j]), data.X.shape[1]
    X = view(result, data.X, t * terms)
    for k in range(terms):
        result = result + system.beta[j * terms + k] * X[k]
    return result


@step
def forward(
    P: Matrix,
    system: Matrices,
    steps: Transitions,
    tape: Tape,
    values: Array,
    known: Buffer | None,
    data: Batches,
    block: int,
) -> Matrix:
    """The log-likelihood of a block. The product of the variances is kept as mantissa and exponent: one log.

    P does not depend on the outcomes. Once it is steady, so are K and s, for as long as the steps repeat.
    ``known`` is a further error variance of each of the block's cells; with it, no step may be marked as repeating.
    """
    first, m = data.start[block, 0], data.cell.shape[1]
    x = zero_column(P)
    count = squares = power = zero_cell(P)
    product, predicted, steady = count + 1.0, P, False
    for t in range(first, data.start[block + 1, 0]):
        row, gap, own = (t - first) * tape.advance, data.gap_at[t], at_step(system, data, t)
        steady = steady and data.repeats[t - 1] == 1
        if t > first:
            x = steps.F[gap] @ x
            if not steady:
                P = predict(P, steps.F[gap], steps.Q[gap])
        x, before, predicted = jump(x, own, data, t), predicted, P
        for j in range(m):
            at, c = row * m + j, loading(own, data, t, j)
            y, seen = gather(count, values, data.cell, t * m + j)
            if steady:
                K, s = tape.K[at - m * tape.advance], if_less(0.0, seen, tape.s[at - m * tape.advance], 1.0)
            else:
                P, K, s = update(P, c, own.r[j] if known is None else own.r[j] + known[(t - first) * m + j], seen)
            v = if_less(0.0, seen, y - mean(own, data, t, j) - c @ x, 0.0)
            x = x + K * v
            tape.K[at], tape.v[at], tape.s[at] = K, v, s * seen
            count, squares = count + seen, squares + v * (v / s) + (s - s)
            product, power = mantissa(product * s), power + exponent(product * s)
        tape.x[row], tape.P[row] = x, P
        steady = steady or (t > first and data.repeats[t - 1] == 1 and largest(changed(predicted, before)) == 0)
    return -0.5 * (count * math.log(2 * math.pi) + log(product) + power * math.log(2.0) + squares)


@step
def backward(
    system: Matrices,
    gradient: Matrices,
    steps: Transitions,
    tape: Tape,
    cotangents: Cotangents | None,
    dvalues: Array,
    data: Batches,
    block: int,
) -> Matrix:
    """Adds to the gradient, and to dF and dQ of the transitions. Returns dP at the first row."""
    first, m, terms, jumps = data.start[block, 0], data.cell.shape[1], data.X.shape[1], data.U.shape[1]
    dx, dP = zeros(tape.x[0]), zeros(tape.P[0])
    for t in range(data.start[block + 1, 0] - 1, first - 1, -1):
        x, P, own, into = tape.x[t - first], tape.P[t - first], at_step(system, data, t), at_step(gradient, data, t)
        X, u = view(zero_cell(x), data.X, t * terms), view(zero_cell(x), data.U, t * jumps)
        for j in range(m - 1, -1, -1):
            at, c = (t - first) * m + j, loading(own, data, t, j)
            dx, dP, x, P, dc, dr, dy = update_adjoint(dx, dP, x, P, c, tape, cotangents, at)
            into.C[j] += dc
            into.r[j] += dr
            for k in range(terms):
                into.beta[j * terms + k] -= dy * X[k]
            if len(dvalues):
                scatter(dy, dvalues, data.cell, t * m + j)
        for k in range(jumps):
            into.J[k] += dx * u[k]
        if t > first:
            gap = data.gap_at[t]
            steps.dQ[gap] += dP
            dx, dP, dF = predict_adjoint(dx, dP, tape.x[t - first - 1], tape.P[t - first - 1], steps.F[gap])
            steps.dF[gap] += dF
    return dP
