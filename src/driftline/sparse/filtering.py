"""The Kalman filter with an exact diffuse start (Koopman 1997), one cell at a time, and its adjoint.

The state is x + W delta + an error of covariance P, and nothing is known of delta. A *given* cell fixes one direction
of delta, and adds nothing to the likelihood. With w = W' c its gain is K = W w / w' w, where that of any other cell is
P c / s. Both then take the same step:

    x <- x + K v,     P <- P - K (P c)' - (P c) K' + s K K',     and for a given cell  W <- W - K w'.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from driftline._simd.compiling import floats, integers, kernel
from driftline._simd.parts import loop, routine, step
from driftline.kalman.batches import BATCHES, Batches
from driftline.kalman.block import load, load_adjoint, longest
from driftline.kalman.likelihood import GRADIENT
from driftline.sparse.algebra import (
    Sparse,
    add,
    add_outer,
    applied,
    copy,
    dot,
    moved,
    rank_two,
    sandwich,
    scaled,
    sparse,
    times,
    transposed,
    weighted,
)
from driftline.system import Array


class Inputs(NamedTuple):
    """What the recursions read besides the systems. The batches have one lane, and a step for each row."""

    F: Array  # (gaps, n, n): of all subjects
    Q: Array
    P: Array  # (subjects, n, n): at the first row
    values: Array
    given: Array  # (values,): 1 or 0
    W: Array  # (n, diffuse states): at the first row
    links: Array  # (2, cells): where F need not be 0


INPUTS = numba.types.Tuple((floats(3), floats(3), floats(3), floats(), integers(), floats(2), integers(2)))


class Row(NamedTuple):
    """Views of a packed system, or of its gradient."""

    C: Array  # (m, n)
    r: Array
    beta: Array  # (m, terms)
    J: Array  # (jumps, n)


class Tape(NamedTuple):
    """x, P and W before each cell of a row and after its last: (rows, m + 1, ...). The rest is per cell."""

    x: Array
    P: Array
    W: Array  # only in the rows that are open
    is_open: Array  # (rows,): whether some direction of delta is still unknown as the row begins
    K: Array
    Pc: Array
    v: Array
    s: Array


@routine
def new_tape(inputs: Inputs, data: Batches) -> Tape:
    rows, m, (n, d) = longest(data, 0), data.cell.shape[1], inputs.W.shape
    x, P, W = np.empty((rows, m + 1, n)), np.empty((rows, m + 1, n, n)), np.empty((rows, m + 1, n, d))
    K, Pc = np.empty((rows, m, n)), np.empty((rows, m, n))
    return Tape(x, P, W, np.empty(rows, np.bool_), K, Pc, np.empty((rows, m)), np.empty((rows, m)))


@routine
def new_packed(data: Batches) -> Array:
    return np.zeros((longest(data, 2), len(data.source), 1))


@routine
def row_of(packed: Array, n: int, data: Batches, t: int) -> Row:
    m, terms, jumps = data.cell.shape[1], data.X.shape[1], data.U.shape[1]
    cells, C = packed[data.stretch_at[t]].ravel(), 3 * n * n + 2 * n
    r = C + m * n
    J = r + m + m * terms
    return Row(
        cells[C:r].reshape(m, n),
        cells[r : r + m],
        cells[r + m : J].reshape(m, terms),
        cells[J : J + jumps * n].reshape(jumps, n),
    )


@routine
def loading(C: Array, Z: Array) -> Array:
    """From a cell's row of each. Z has an axis of one lane, and no cells without random effects."""
    c = C.copy()
    for i in range(len(Z)):
        c[i] += Z[i, 0]
    return c


@loop
def trend(row: Row, data: Batches, t: int, j: int) -> float:
    total = 0.0
    for k in range(data.X.shape[1]):
        total += row.beta[j, k] * data.X[t, k, 0]
    return total


@routine
def transition(inputs: Inputs, data: Batches, subject: int, t: int) -> Sparse:
    return sparse(inputs.F[data.start[subject, 1] + data.gap_at[t]], inputs.links)


@step
def is_new(data: Batches, t: int, last: int) -> bool:
    """Whether a row has another system or gap than the last. Looking them up for each row would take long."""
    return data.stretch_at[t] != data.stretch_at[last] or data.gap_at[t] != data.gap_at[last]


@routine
def predict(x: Array, P: Array, x_before: Array, P_before: Array, F: Sparse, Q: Array) -> None:
    """x <- F x,  P <- F P F' + Q;  which goes with W <- F W."""
    copy(x, moved(F, x_before))
    sandwich(P, F, P_before)
    add(P.ravel(), 1.0, Q.ravel())


@routine
def forward(packed: Array, tape: Tape, inputs: Inputs, data: Batches, subject: int, drawing: bool) -> float:
    """The log-likelihood. If ``drawing``, the values of the cells that are not given are standard normal shocks."""
    first, m, (n, unknown) = data.start[subject, 0], data.cell.shape[1], inputs.W.shape
    total, row, F = 0.0, row_of(packed, n, data, first), transition(inputs, data, subject, first)
    tape.x[0, 0].fill(0.0)
    copy(tape.P[0, 0], inputs.P[subject])
    copy(tape.W[0, 0], inputs.W)
    for t in range(first, data.start[subject + 1, 0]):
        at = t - first
        x, P, W, tape.is_open[at] = tape.x[at], tape.P[at], tape.W[at], unknown > 0
        if t > first:
            if is_new(data, t, t - 1):
                row, F = row_of(packed, n, data, t), transition(inputs, data, subject, t)
            Q = inputs.Q[data.start[subject, 1] + data.gap_at[t]]
            predict(x[0], P[0], tape.x[at - 1, -1], tape.P[at - 1, -1], F, Q)
            if tape.is_open[at]:
                copy(W[0], times(F, tape.W[at - 1, -1]))
        for k in range(len(row.J)):
            add(x[0], data.U[t, k, 0], row.J[k])
        for j in range(m):
            cell, c = data.cell[t, j, 0], loading(row.C[j], data.Z[t, j])
            Pc, K, v = weighted(c, P[j]), np.zeros(n), 0.0
            s = dot(c, Pc) + row.r[j]
            if tape.is_open[at]:
                copy(W[j + 1], W[j])
            if cell >= 0:
                v = inputs.values[cell] - trend(row, data, t, j) - dot(c, x[j])
            if cell >= 0 and inputs.given[cell]:
                w, unknown = weighted(c, W[j]), unknown - 1
                K = scaled(1 / dot(w, w), applied(W[j], w))
                add_outer(W[j + 1], -1.0, K, w)
            elif cell >= 0:
                v = math.sqrt(max(s, 0.0)) * inputs.values[cell] if drawing else v
                K, total = scaled(1 / s if s > 0 else 0.0, Pc), total - 0.5 * (np.log(2 * math.pi * s) + v * v / s)
            copy(x[j + 1], x[j])
            add(x[j + 1], v, K)
            rank_two(P[j + 1], P[j], K, Pc, s)
            copy(tape.K[at, j], K)
            copy(tape.Pc[at, j], Pc)
            tape.v[at, j], tape.s[at, j] = v, s
    return total + 0.0 * (dot(tape.P[0, 0].ravel(), tape.P[data.start[subject + 1, 0] - 1 - first, -1].ravel()))


@routine
def update_adjoint(dx: Array, dP: Array, dW: Array, c: Array, tape: Tape, at: int, j: int, is_given: bool) -> Any:
    """Takes dx, dP and dW to before an observed cell. Returns dc, dr and dy."""
    K, Pc, v, s, W = tape.K[at, j], tape.Pc[at, j], tape.v[at, j], tape.s[at, j], tape.W[at, j]
    dPK, dv = weighted(K, dP), dot(K, dx)
    ds, dPc, dK, dc = dot(K, dPK), scaled(-2.0, dPK), scaled(v, dx), np.zeros(len(c))
    if is_given:
        w = weighted(c, W)
        add(dK, 2 * s, dPK)
        add(dK, -2.0, weighted(Pc, dP))
        add(dK, -1.0, applied(dW, w))
        share = 1 / dot(w, w)
        dw = scaled(share, weighted(dK, W))
        add(dw, -1.0, weighted(K, dW))
        add(dw, -2 * share * dot(K, dK), w)
        add_outer(dW, share, dK, w)
        add_outer(dW, 1.0, c, dw)
        dc = applied(W, dw)
    else:
        dv, ds = dv - v / s, ds + (0.5 * (v * v / s - 1) - dot(K, dK)) / s
        add(dPc, 1 / s, dK)
    add(dPc, ds, c)
    add(dc, ds, Pc)
    add(dc, 1.0, weighted(dPc, tape.P[at, j]))
    add(dc, -dv, tape.x[at, j])
    rank_two(dP, dP, c, scaled(-0.5, dPc), 0.0)
    add(dx, -dv, c)
    return dc, ds, dv


@routine
def predict_adjoint(dx: Array, dP: Array, dW: Array, F: Sparse, dF: Array, tape: Tape, at: int) -> None:
    """Takes dx, dP and dW to the end of the row before, and adds to dF. (dQ is dP as it is passed in.)"""
    x, P, W = tape.x[at - 1, -1], tape.P[at - 1, -1], tape.W[at - 1, -1]
    FdP = sandwich(dP, transposed(F), dP)
    for e in range(len(F.cells)):
        i, j = F.rows[e], F.columns[e]
        dF[i, j] += dx[i] * x[j] + 2 * dot(FdP[:, i], P[j]) + (dot(dW[i], W[j]) if tape.is_open[at] else 0.0)
    copy(dx, moved(transposed(F), dx))
    if tape.is_open[at]:
        copy(dW, times(transposed(F), dW))


@routine
def backward(
    packed: Array,
    dpacked: Array,
    dF: Array,
    dQ: Array,
    dP: Array,
    tape: Tape,
    inputs: Inputs,
    data: Batches,
    subject: int,
) -> None:
    """Adds to the gradients, all of which start from 0. dP ends as that of the first row."""
    first, n = data.start[subject, 0], len(dP)
    dx, dW = np.zeros(n), np.zeros(inputs.W.shape)
    last = data.start[subject + 1, 0] - 1
    row, drow, F = (
        row_of(packed, n, data, last),
        row_of(dpacked, n, data, last),
        transition(inputs, data, subject, last),
    )
    for t in range(last, first - 1, -1):
        if t < last and is_new(data, t, t + 1):
            row, drow, F = row_of(packed, n, data, t), row_of(dpacked, n, data, t), transition(inputs, data, subject, t)
        for j in range(data.cell.shape[1] - 1, -1, -1):
            cell = data.cell[t, j, 0]
            if cell >= 0:
                c, is_given = loading(row.C[j], data.Z[t, j]), inputs.given[cell] == 1
                dc, dr, dy = update_adjoint(dx, dP, dW, c, tape, t - first, j, is_given)
                add(drow.C[j], 1.0, dc)
                drow.r[j] += dr
                for k in range(data.X.shape[1]):
                    drow.beta[j, k] -= dy * data.X[t, k, 0]
        for k in range(len(row.J)):
            add(drow.J[k], data.U[t, k, 0], dx)
        if t > first:
            gap = data.start[subject, 1] + data.gap_at[t]
            add(dQ[gap].ravel(), 1.0, dP.ravel())
            predict_adjoint(dx, dP, dW, F, dF[gap], tape, t - first)


@kernel(numba.int64, floats(2), INPUTS, BATCHES, borrowed=load)
def sparse_filter(want: int, systems: Array, arrays: Any, batches: Any) -> Any:
    """Each subject's log-likelihood; and its gradients with respect to F, Q, P, and what it reads of ``systems``."""
    inputs, data = Inputs(*arrays), Batches(*batches)
    loglik, dsystems = np.empty(systems.shape[1]), np.zeros(systems.shape)
    dF, dQ, dP = np.zeros(inputs.F.shape), np.zeros(inputs.Q.shape), np.zeros(inputs.P.shape)
    packed, dpacked, tape, n = new_packed(data), new_packed(data), new_tape(inputs, data), len(inputs.W)
    for subject in range(len(loglik)):
        load(packed, systems, n, data, subject)
        value = forward(packed, tape, inputs, data, subject, False)
        loglik[subject] = value if math.isfinite(value) else -np.inf
        if want >= GRADIENT and math.isfinite(value):
            dpacked.fill(0.0)
            backward(packed, dpacked, dF, dQ, dP[subject], tape, inputs, data, subject)
            load_adjoint(dpacked, dsystems, n, data, subject, 0)
    return loglik, dF, dQ, dP, dsystems
