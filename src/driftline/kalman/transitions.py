"""The likelihood of states that are observed without error, as a product of transition densities; and its adjoint.

After a complete row the state is known, so the next row's covariance depends on the gap alone. It is worked out once
for each *slot* (see `slots`), where the filter would do so for each row. After a row with blanks the state is
filtered, and handed to the next slot. Letters are those of `filtering`; W is the inverse of P over the cells seen.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from driftline._simd.buffer import Buffer, buffer, view
from driftline._simd.compiling import Size, floats, kernel, zero_square
from driftline._simd.elementary import log
from driftline._simd.matrix import (
    Matrix,
    identity,
    if_less,
    largest,
    symmetric,
    total,
    zero_cell,
    zero_column,
    zeros,
)
from driftline._simd.parts import step
from driftline.kalman.discretise import (
    TaylorSeries,
    double_adjoint,
    new_series,
    tabulate,
    tabulate_adjoint,
    transition,
    transition_adjoint,
)
from driftline.kalman.filtering import changed, predict, update
from driftline.kalman.likelihood import GRADIENT
from driftline.kalman.slots import SLOTS, Slots
from driftline.system import Array

NOW, BEFORE = range(2)
MOST_DOUBLINGS = 64


class Record(NamedTuple):
    """What the forward pass leaves for the backward one."""

    F: Buffer  # for each slot
    P: Buffer
    W: Buffer
    handed: Buffer  # the covariance that it took over
    x: Buffer  # for each step: the state at the row before
    w: Buffer  # W times the prediction error


@step
def load(packed: Array, systems: Array, data: Slots, block: int) -> None:
    """Spare lanes repeat the block's first subject."""
    for lane in range(packed.shape[1]):
        subject = data.subject[block, lane if data.subject[block, lane] >= 0 else 0]
        for i in range(len(data.source)):
            packed[i, lane] = systems[data.source[i], subject]


@step
def pick(table: Array, chosen: Array, data: Slots, slot: int) -> None:
    """Copies each lane's F and Q out of the table (gaps, cells, lanes)."""
    for lane in range(table.shape[2]):
        for i in range(table.shape[1]):
            chosen[i, lane] = table[data.gap[slot, lane], i, lane]


@step
def pick_adjoint(dtable: Array, dchosen: Array, data: Slots, slot: int) -> None:
    for lane in range(dtable.shape[2]):
        for i in range(dtable.shape[1]):
            dtable[data.gap[slot, lane], i, lane] += dchosen[i, lane]


@step
def fill_table(table: Buffer, settling: TaylorSeries, F: Matrix, Q: Matrix, longest: int) -> int:
    """F and Q over 1, 2, ... units of time, in pairs. A gap of 0 stands for a stationary start.

    That is reached by doubling the longest gap, and is NaN if Q never settles. Returns the number of doublings.
    """
    table[2], table[3] = F, Q
    for gap in range(2, longest + 1):
        table[2 * gap], table[2 * gap + 1] = F @ table[2 * gap - 2], predict(table[2 * gap - 1], F, Q)
    F, Q, doublings = table[2 * longest], table[2 * longest + 1], 0
    while doublings < MOST_DOUBLINGS:
        settling.F_doubled[doublings], settling.Q_doubled[doublings] = F, Q
        F, Q, doublings = F @ F, predict(Q, F, Q), doublings + 1
        if largest(changed(Q, settling.Q_doubled[doublings - 1])) == 0:
            break
    moving = total(changed(Q, settling.Q_doubled[doublings - 1]))
    table[0], table[1] = zeros(F), if_less(moving, 1.0, Q, np.nan)
    return doublings


@step
def fill_table_adjoint(
    table: Buffer, dtable: Buffer, settling: TaylorSeries, longest: int, doublings: int
) -> tuple[Matrix, Matrix]:
    """dF and dQ over one unit."""
    F = table[2]
    dF = dQ = zeros(F)
    dF_gap, dQ_gap = double_adjoint(settling, doublings, dF, dtable[1])
    for gap in range(longest, 1, -1):
        dF_gap, dQ_gap = dF_gap + dtable[2 * gap], dQ_gap + dtable[2 * gap + 1]
        dQF = dQ_gap @ F
        dF, dQ = dF + dF_gap @ table[2 * gap - 2].T + 2.0 * dQF @ table[2 * gap - 1], dQ + dQ_gap
        dF_gap, dQ_gap = F.T @ dF_gap, symmetric(F.T @ dQF)
    return dF + dF_gap + dtable[2], dQ + dQ_gap + dtable[3]


@step
def invert(P: Matrix, rows: Buffer, data: Slots, slot: int) -> tuple[Matrix, Matrix, Matrix]:
    """W, what is left of P given the cells seen, and the log density of an error of 0: by the filter's updates."""
    cell, whiten, W = zero_cell(P), identity(P), zeros(P)
    density = cell
    for j in range(P.rows):
        seen = view(cell, data.seen, 0)[slot * P.rows + j]
        P, K, s = update(P, rows[j], cell, seen)
        innovation = rows[j] @ whiten
        W, whiten = symmetric(W + innovation.T @ (innovation * (seen / s))), whiten - K @ innovation
        density -= 0.5 * (log(s) + seen * math.log(2 * math.pi))
    return W, P, density


@step
def deviation(beta: Buffer, data: Slots, t: int, when: int) -> Matrix:
    """y - beta X, as a column."""
    e, terms = view(beta[0], data.Y, 0)[2 * t + when], data.X.shape[2]
    X = view(zero_cell(e), data.X, (2 * t + when) * terms)
    for k in range(terms):
        e = e - beta[k] * X[k]
    return e


@step
def forward(table: Array, chosen: Array, rows: Buffer, beta: Buffer, record: Record, data: Slots, block: int) -> Matrix:
    """The log-likelihood of a block."""
    O, first = record.F[0], data.first_slot[block]
    cell = zero_cell(O)
    loglik, filtered, left = cell, zero_column(O), zeros(O)
    for slot in range(first, data.first_slot[block + 1]):
        pick(table, chosen, data, slot)
        F, P, follows = view(O, chosen, 0)[0], view(O, chosen, 0)[1], view(cell, data.follows, 0)[slot]
        handed_x, handed = if_less(0.0, follows, filtered, 0.0), if_less(0.0, follows, left, 0.0)
        if largest(follows) > 0:
            P = predict(handed, F, P)
        W, left, density = invert(P, rows, data, slot)
        record.F[slot - first], record.P[slot - first], record.W[slot - first] = F, P, W
        record.handed[slot - first], x_sum, w_sum = handed, zeros(filtered), zeros(filtered)
        for t in range(data.first_step[slot], data.first_step[slot + 1]):
            present, at = view(cell, data.present, 0)[t], t - data.first_step[first]
            x = handed_x * present + deviation(beta, data, t, BEFORE)
            error = deviation(beta, data, t, NOW) - F @ x
            w = W @ error
            loglik += density * present - 0.5 * (error.T @ w)
            record.x[at], record.w[at], x_sum, w_sum = x, w, x_sum + x, w_sum + w
        filtered = F @ x_sum + P @ w_sum  # a lane that hands it on has had one row
    return loglik


@step
def backward(dtable: Array, dchosen: Array, dbeta: Buffer, record: Record, data: Slots, block: int) -> None:
    """Adds to the gradients of the table and of beta."""
    O, first, terms = record.F[0], data.first_slot[block], data.X.shape[2]
    cell = zero_cell(O)
    dfiltered, dleft, hands_on = zero_column(O), zeros(O), False
    for slot in range(data.first_slot[block + 1] - 1, first - 1, -1):
        F, P, W = record.F[slot - first], record.P[slot - first], record.W[slot - first]
        by_later = W @ (P @ dfiltered)  # what later rows add to the gradient of this row's values
        dF, dP, count, dx_sum, w_sum = zeros(O), zeros(O), cell, zeros(dfiltered), zeros(dfiltered)
        for t in range(data.first_step[slot], data.first_step[slot + 1]):
            present, at = view(cell, data.present, 0)[t], t - data.first_step[first]
            w, X = record.w[at], view(cell, data.X, 2 * t * terms)
            de = by_later * present - w
            dpredicted = dfiltered * present - de
            dx = F.T @ dpredicted
            dF, dP = dF + dpredicted @ record.x[at].T, symmetric(dP + w @ w.T)
            count, dx_sum, w_sum = count + present, dx_sum + dx, w_sum + w
            for k in range(terms):
                dbeta[k] -= de * X[k] + dx * X[terms + k]
        dP = 0.5 * (dP - W * count)
        if hands_on:
            kept, half = identity(O) - P @ W, 0.5 * (dfiltered - by_later) @ w_sum.T
            dP = symmetric(dP + kept.T @ dleft @ kept + half + half.T)
        follows = view(cell, data.follows, 0)[slot]
        dfiltered, hands_on = if_less(0.0, follows, dx_sum, 0.0), largest(follows) > 0
        if hands_on:
            dPF = dP @ F
            dF, dleft = dF + 2.0 * dPF @ record.handed[slot - first], if_less(0.0, follows, symmetric(F.T @ dPF), 0.0)
        view(O, dchosen, 0)[0], view(O, dchosen, 0)[1] = dF, dP
        pick_adjoint(dtable, dchosen, data, slot)


@kernel(numba.int64, floats(2), SLOTS)
def transition_densities(size: Size, want: int, systems: Array, slots: Any) -> Any:
    """Each subject's log-likelihood and, if wanted, its gradient, as `likelihood.kalman_filter` gives them."""
    data, O = Slots(*slots), zero_square(size)
    n, column, continuous = O.rows, zero_column(O), data.unit[0] > 0
    loglik, dsystems = np.empty(systems.shape[1]), np.zeros(systems.shape if want >= GRADIENT else (0, 0))
    packed, dpacked = np.zeros((len(data.source) + n, O.lanes)), np.zeros((len(data.source) + n, O.lanes))
    table, chosen, result = (
        np.empty((data.longest.max() + 1, 2 * n * n, O.lanes)),
        np.empty((2 * n * n, O.lanes)),
        np.empty(O.lanes),
    )
    dtable, series = np.empty(table.shape), new_series(O)
    settling = TaylorSeries(*series[:4], *new_series(O)[4:])  # so that its doublings need not be retraced
    squares, rows, beta = view(O, packed, 0), view(column.T, packed, 3 * n * n), view(column, packed, 4 * n * n)
    most, steps = data.room
    record = Record(
        buffer(O, most), buffer(O, most), buffer(O, most), buffer(O, most), buffer(column, steps), buffer(column, steps)
    )
    for block in range(len(data.subject)):
        load(packed, systems, data, block)
        F, Q, rate, longest = squares[0], squares[1], zero_cell(O), data.longest[block]
        if continuous:
            rate = tabulate(series, F, Q)
            F, Q = transition(series, rate * data.unit[0])
        doublings = fill_table(view(O, table, 0), settling, F, Q, longest)
        value = forward(table, chosen, rows, beta, record, data, block)
        view(zero_cell(O), result, 0)[0] = value + 0.0 * total(squares[2])
        if want >= GRADIENT:
            dpacked.fill(0.0)
            dtable[: longest + 1].fill(0.0)
            backward(dtable, chosen, view(column, dpacked, 4 * n * n), record, data, block)
            dF, dQ = fill_table_adjoint(view(O, table, 0), view(O, dtable, 0), settling, longest, doublings)
            if continuous:
                transition_adjoint(series, rate * data.unit[0], dF, dQ)
                dF, dQ = tabulate_adjoint(series, rate)
            view(O, dpacked, 0)[0], view(O, dpacked, 0)[1] = dF, dQ
        for lane in range(O.lanes):
            subject, admissible = data.subject[block, lane], math.isfinite(result[lane])
            if subject >= 0:
                loglik[subject] = result[lane] if admissible else -np.inf
                for i in range(len(data.source) if admissible and want >= GRADIENT else 0):
                    dsystems[data.source[i], subject] = dpacked[i, lane]
    return loglik, dsystems
