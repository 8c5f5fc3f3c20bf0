"""The smoother with an exact diffuse start (Durbin & Koopman 2012, sections 5.3 and 6.4), and draws from the model.

The score r and the information N of the later cells are series in one over the variance of delta, of which the first
two terms of r and three of N are left as that grows. With B = W W', the state given everything has

    mean  x + P r[0] + B r[1],     covariance  P - P N[0] P - B N[1] P - P N[1] B - B N[2] B,

and its variance is infinite wherever B - B N[1] B is not 0.
"""

from typing import Any

import numpy as np

from driftline._simd.compiling import floats, kernel
from driftline._simd.parts import routine
from driftline.kalman.batches import BATCHES, Batches
from driftline.kalman.block import load
from driftline.sparse.algebra import add, applied, copy, dot, moved, rank_two, sandwich, scaled, transposed, weighted
from driftline.sparse.filtering import (
    INPUTS,
    Inputs,
    Tape,
    forward,
    loading,
    new_packed,
    new_tape,
    row_of,
    transition,
    trend,
)
from driftline.system import Array

ROUNDING = 1e-6  # of the part of a variance that is infinite


@routine
def put_moments(to: Array, h: Array, r: Array, N: Array, tape: Tape, at: int, start: Array) -> None:
    """The mean and variance of h' state at the end of a row, or NaN and infinity. ``start`` is the first W."""
    a = weighted(h, tape.P[at, -1])
    to[0], to[1] = dot(h, tape.x[at, -1]) + dot(a, r[0]), dot(h, a) - dot(a, weighted(a, N[0]))
    if tape.is_open[at]:
        w = weighted(h, tape.W[at, -1])
        b = applied(tape.W[at, -1], w)
        Nb, size = weighted(b, N[1]), weighted(np.abs(h), start)
        to[0], to[1] = to[0] + dot(b, r[1]), to[1] - 2 * dot(a, Nb) - dot(b, weighted(b, N[2]))
        if dot(w, w) - dot(b, Nb) > ROUNDING * (dot(w, w) + ROUNDING * dot(size, size)):
            to[0], to[1] = np.nan, np.inf


@routine
def take_in_unknown(r: Array, N: Array, c: Array, tape: Tape, at: int, j: int, is_given: bool) -> None:
    """The later terms of r and N, back across a cell. K1 is the second term of a given cell's gain."""
    K, K1, share = tape.K[at, j], np.zeros(len(c)), 0.0
    if is_given:
        w = weighted(c, tape.W[at, j])
        share = 1 / dot(w, w)
        add(K1, share, tape.Pc[at, j])
        add(K1, -share * tape.s[at, j], K)
    add(r[1], share * tape.v[at, j] - dot(K, r[1]) - dot(K1, r[0]), c)
    corner = dot(K1, weighted(K1, N[0])) - tape.s[at, j] * share**2
    for term in (2, 1):
        g, through = weighted(K, N[term]), weighted(K1, N[term - 1])
        a = dot(K, g) + 2 * dot(K, through) + (corner if term == 2 else share)
        add(g, 1.0, through)
        rank_two(N[term], N[term], c, g, a)


@kernel(floats(2), floats(4), INPUTS, BATCHES, borrowed=load)
def sparse_smoother(systems: Array, readers: Array, arrays: Any, batches: Any) -> Any:
    """As `kalman.smoothing.kalman_smoother`. A given cell has no innovation."""
    inputs, data = Inputs(*arrays), Batches(*batches)
    rows, m, k, n = len(data.cell), data.cell.shape[1], readers.shape[2], len(inputs.W)
    innovation, outcome = np.full((rows, m, 2), np.nan), np.empty((rows, m, 2))
    filtered, smoothed = np.empty((rows, k, 2)), np.empty((rows, k, 2))
    score, precision = np.zeros((rows, m)), np.zeros((rows, m, m))
    packed, tape, start = new_packed(data), new_tape(inputs, data), inputs.W.copy()
    no_r, no_N = np.zeros((2, n)), np.zeros((3, n, n))
    for subject in range(len(data.subject)):
        load(packed, systems, n, data, subject)
        invalid = 0.0 * forward(packed, tape, inputs, data, subject, False)
        first, r, N = data.start[subject, 0], no_r + invalid, no_N + invalid
        for t in range(data.start[subject + 1, 0] - 1, first - 1, -1):
            at, row, link = t - first, row_of(packed, n, data, t), np.zeros((m, n))
            regime = data.regimes[data.start[subject, 2] + data.stretch_at[t], 1, 0]
            for i in range(k):
                reader = readers[subject, regime, i].copy()
                put_moments(filtered[t, i], reader, no_r, no_N, tape, at, start)
                put_moments(smoothed[t, i], reader, r, N, tape, at, start)
            for j in range(m):
                put_moments(outcome[t, j], loading(row.C[j], data.Z[t, j]), r, N, tape, at, start)
                outcome[t, j, 0] += trend(row, data, t, j)
                outcome[t, j, 1] += row.r[j]
            for j in range(m - 1, -1, -1):
                if data.cell[t, j, 0] < 0:
                    continue
                c, K, is_given = loading(row.C[j], data.Z[t, j]), tape.K[at, j], inputs.given[data.cell[t, j, 0]] == 1
                if tape.is_open[at]:
                    take_in_unknown(r, N, c, tape, at, j, is_given)
                weight, NK = 0.0 if is_given else 1 / tape.s[at, j], weighted(K, N[0])
                if not is_given:
                    innovation[t, j, 0], innovation[t, j, 1] = tape.v[at, j], tape.s[at, j]
                score[t, j], precision[t, j, j] = tape.v[at, j] * weight - dot(K, r[0]), weight + dot(K, NK)
                for later in range(j + 1, m):
                    precision[t, j, later] = precision[t, later, j] = -dot(K, link[later])
                    add(link[later], precision[t, j, later], c)
                copy(link[j], scaled(precision[t, j, j], c))
                add(link[j], -1.0, NK)
                add(r[0], score[t, j], c)
                rank_two(N[0], N[0], c, NK, precision[t, j, j])
            back = transposed(transition(inputs, data, subject, t))
            for term in range(3 if tape.is_open[at] else 1):
                sandwich(N[term], back, N[term])
                if term < 2:
                    copy(r[term], moved(back, r[term]))
    return innovation, filtered, smoothed, outcome, score, precision


@kernel(floats(2), INPUTS, BATCHES, borrowed=load)
def sparse_simulation(systems: Array, arrays: Any, batches: Any) -> Any:
    """Outcomes (rows, m), each its prediction plus a drawn error. A given cell keeps its value."""
    inputs, data = Inputs(*arrays), Batches(*batches)
    y, packed, tape = np.empty(data.cell.shape[:2]), new_packed(data), new_tape(inputs, data)
    for subject in range(len(data.subject)):
        load(packed, systems, len(inputs.W), data, subject)
        forward(packed, tape, inputs, data, subject, True)
        invalid = 0.0 * inputs.P[subject].sum()
        for t in range(data.start[subject, 0], data.start[subject + 1, 0]):
            at, row = t - data.start[subject, 0], row_of(packed, len(inputs.W), data, t)
            for j in range(y.shape[1]):
                expected = trend(row, data, t, j) + dot(loading(row.C[j], data.Z[t, j]), tape.x[at, j])
                y[t, j] = expected + tape.v[at, j] + invalid
    return y
