"""The fixed-interval smoother of de Jong (1989), one cell at a time, and draws from the model.

Going backwards, r and N are the score and the information that the later cells hold on the state. Given
everything, the state has mean x + P r and covariance P - P N P. No matrix is inverted.
"""

from typing import Any

import numpy as np

from driftline._simd.buffer import buffer, view
from driftline._simd.compiling import Size, floats, kernel, zero_square
from driftline._simd.matrix import Matrix, sqrt, symmetric, zero_cell, zero_column
from driftline._simd.parts import step
from driftline.kalman.batches import BATCHES, Batches
from driftline.kalman.block import at_step, load, new_packed, new_transitions, prepare, unpack
from driftline.kalman.filtering import forward, inverse_variance, jump, loading, mean, new_tape
from driftline.system import Array


@step
def put(cell: Matrix, array: Array, at: int) -> None:
    view(cell, array, 0)[at] = cell


@step
def put_moments(c: Matrix, x: Matrix, P: Matrix, array: Array, at: int) -> None:
    """The mean and variance of c x."""
    put(c @ x, array, 2 * at)
    put(c @ P @ c.T, array, 2 * at + 1)


@kernel(floats(2), floats(4), floats(), floats(2), BATCHES)
def kalman_smoother(size: Size, systems: Array, readers: Array, values: Array, known: Array, batches: Any) -> Any:
    """The fields of `Moments`, with the k combinations of states in ``readers`` (subjects, regimes, k, n) as processes.

    Returns innovation, filtered, smoothed and outcome, each with mean and variance on a last axis; then
    score and precision.
    """
    data, O = Batches(*batches), zero_square(size)
    rows, m, k = len(data.cell), data.cell.shape[1], readers.shape[2]
    innovation, outcome = np.empty((rows, m, 2)), np.empty((rows, m, 2))
    filtered, smoothed = np.empty((rows, k, 2)), np.empty((rows, k, 2))
    score, precision = np.empty((rows, m)), np.empty((rows, m, m))
    packed = new_packed(O, systems, data)
    system, steps, tape = unpack(O, packed, data), new_transitions(O, data), new_tape(O, data, True)
    link = buffer(zero_column(O), m)  # cov(r, score) of the row's later cells
    for subject in range(len(data.subject)):
        load(packed, systems, O.rows, data, subject)
        first, r, N = data.start[subject, 0], zero_column(O), O
        further = view(zero_cell(O), known, first * m)
        forward(prepare(system, steps, data, subject)[0], system, steps, tape, values, further, data, subject)
        for t in range(data.start[subject + 1, 0] - 1, first - 1, -1):
            x, P, own = tape.x[t - first], tape.P[t - first], at_step(system, data, t)
            regime = data.regimes[data.start[subject, 2] + data.stretch_at[t], 1, 0]
            x_all, P_all = x + P @ r, symmetric(P - P @ N @ P)
            for i in range(k):
                reader = view(r.T, readers, 0)[(subject * readers.shape[1] + regime) * k + i]
                put_moments(reader, x, P, filtered, t * k + i)
                put_moments(reader, x_all, P_all, smoothed, t * k + i)
            for j in range(m - 1, -1, -1):
                at, cell, c = (t - first) * m + j, t * m + j, loading(own, data, t, j)
                K, v, s = tape.K[at], tape.v[at], tape.s[at]
                put(v, innovation, 2 * cell)
                put(s, innovation, 2 * cell + 1)
                put(mean(own, data, t, j) + c @ x_all, outcome, 2 * cell)
                put(c @ P_all @ c.T + own.r[j], outcome, 2 * cell + 1)

                weight, NK = inverse_variance(s), N @ K
                u, D = v * weight - K.T @ r, weight + K.T @ NK
                put(u, score, cell)
                put(D, precision, cell * m + j)
                for later in range(j + 1, m):
                    shared = zero_cell(O) - K.T @ link[later]
                    put(shared, precision, cell * m + later)
                    put(shared, precision, (t * m + later) * m + j)
                    link[later] += c.T * shared
                link[j] = c.T * D - NK
                r, N = r + c.T * u, symmetric(N + link[j] @ c - c.T @ NK.T)
            F = steps.F[data.gap_at[t]]
            r, N = F.T @ r, symmetric(F.T @ N @ F)
    return innovation, filtered, smoothed, outcome, score, precision


@step
def root(S: Matrix, room: Array) -> Matrix:
    """A lower triangular L with L L' = S, which may be singular."""
    view(S, room, 0)[0] = S
    for j in range(S.rows):
        variance = room[j, j]
        for i in range(j, S.rows):
            for k in range(j):
                room[i, j] -= room[i, k] * room[j, k]
        scale = 0.0 if room[j, j] <= 1e-14 * variance else 1.0 / np.sqrt(room[j, j])
        for i in range(S.rows):
            room[i, j] = room[i, j] * scale if i >= j else 0.0
    return view(S, room, 0)[0]


@kernel(floats(2), floats(2), floats(2), BATCHES)
def simulation(size: Size, systems: Array, shocks: Array, errors: Array, batches: Any) -> Any:
    """Outcomes (rows, m) from standard normal ``shocks`` (rows, n) and ``errors`` (rows, m)."""
    data, O = Batches(*batches), zero_square(size)
    m, y = data.cell.shape[1], np.empty(errors.shape)
    packed, room = new_packed(O, systems, data), np.empty((O.rows, O.rows))
    system, steps = unpack(O, packed, data), new_transitions(O, data)
    shock = view(zero_column(O), shocks, 0)
    for subject in range(len(data.subject)):
        load(packed, systems, O.rows, data, subject)
        first = data.start[subject, 0]
        x = root(prepare(system, steps, data, subject)[0], room) @ shock[first]
        for k in range(data.start[subject + 1, 1] - data.start[subject, 1]):
            steps.Q[k] = root(steps.Q[k], room)
        for t in range(first, data.start[subject + 1, 0]):
            if t > first:
                x = steps.F[data.gap_at[t]] @ x + steps.Q[data.gap_at[t]] @ shock[t]
            own = at_step(system, data, t)
            x = jump(x, own, data, t)
            for j in range(m):
                error = sqrt(own.r[j]) * errors[t, j]
                put(mean(own, data, t, j) + loading(own, data, t, j) @ x + error, y, t * m + j)
    return y
