"""The system of one block of subjects: its matrices, its start, and its transitions over each distinct gap."""

from typing import NamedTuple

import numpy as np

from driftline._simd.buffer import Buffer, after, buffer, shifted, view
from driftline._simd.lanes import get_wide, put_wide, sum_like, widen
from driftline._simd.matrix import Matrix, identity, if_less, largest, total, zero_cell, zero_column, zeros
from driftline._simd.parts import routine, step
from driftline.kalman.batches import CONTINUOUS, HAS_NIGHTS, PACKED_LENGTH, REGIMES, RESTART, STATIONARY, Batches
from driftline.kalman.discretise import (
    TaylorSeries,
    new_series,
    stationary,
    stationary_adjoint,
    tabulate,
    tabulate_adjoint,
    transition,
    transition_adjoint,
)
from driftline.system import Array

DRIFT, NOISE, INITIAL = range(3)
KEPT, SETTLES = range(2)
NIGHT_F, NIGHT_Q = range(2)


class Matrices(NamedTuple):
    """Views of a packed system (see `augment.pack`), or of its gradient."""

    squares: Buffer  # DRIFT, NOISE, INITIAL
    masks: Buffer  # KEPT, SETTLES
    C: Buffer  # a row per outcome
    r: Buffer  # a variance per outcome
    beta: Buffer  # (outcome, term)
    J: Buffer  # a column per jump
    carried: Buffer  # these three are there only if the system has nights: a mask,
    overnight: Buffer  # NIGHT_F and NIGHT_Q,
    longer_night: Buffer  # and a cell


class Transitions(NamedTuple):
    """F and Q over each distinct gap of a block, and their gradients."""

    F: Buffer
    Q: Buffer
    dF: Buffer
    dQ: Buffer
    series: TaylorSeries


@routine
def new_packed(O: Matrix, systems: Array, data: Batches) -> Array:
    """Room for the systems of a block: (stretches, cells, lanes)."""
    if len(systems) != data.flags[PACKED_LENGTH] * data.flags[REGIMES]:
        raise ValueError("the system does not fit the panel")
    return np.empty((longest(data, 2), len(data.source), O.lanes))


@step
def unpack(O: Matrix, packed: Array, data: Batches) -> Matrices:
    """The system of the first stretch. ``packed`` must outlive the views."""
    n, m = O.rows, data.cell.shape[1]
    column, cell = zero_column(O), zero_cell(O)
    masks = 3 * n * n
    C = masks + 2 * n
    r = C + m * n
    J = r + m + m * data.X.shape[1]
    nights = J + n * data.U.shape[1]
    return Matrices(
        view(O, packed, 0),
        view(column, packed, masks),
        view(column.T, packed, C),
        view(cell, packed, r),
        view(cell, packed, r + m),
        view(column, packed, J),
        view(column, packed, nights),
        view(O, packed, nights + n),
        view(cell, packed, nights + n + 2 * n * n),
    )


@step
def in_stretch(system: Matrices, data: Batches, stretch: int) -> Matrices:
    """From the system of a block's first stretch to that of another."""
    cells = stretch * len(data.source)
    return Matrices(
        shifted(system.squares, cells),
        shifted(system.masks, cells),
        shifted(system.C, cells),
        shifted(system.r, cells),
        shifted(system.beta, cells),
        shifted(system.J, cells),
        shifted(system.carried, cells),
        shifted(system.overnight, cells),
        shifted(system.longer_night, cells),
    )


@step
def at_step(system: Matrices, data: Batches, t: int) -> Matrices:
    return in_stretch(system, data, data.stretch_at[t])


@step
def n_stretches(data: Batches, block: int) -> int:
    return data.start[block + 1, 2] - data.start[block, 2]


@step
def offsets(data: Batches, stretch: int, lane: int) -> tuple[int, int]:
    """Where the systems begin that give a stretch its drift and noise, and the rest."""
    length = data.flags[PACKED_LENGTH]
    return length * data.regimes[stretch, 0, lane], length * data.regimes[stretch, 1, lane]


@step
def load(packed: Array, systems: Array, n: int, data: Batches, block: int) -> None:
    """Copies the block's subjects of n states out of ``systems`` (cells, subjects). Spare lanes repeat the first."""
    for stretch in range(n_stretches(data, block)):
        for lane in range(packed.shape[2]):
            subject, at = data.subject[block, lane if data.subject[block, lane] >= 0 else 0], data.start[block, 2]
            leading, own = offsets(data, at + stretch, lane)
            for i in range(packed.shape[1]):
                packed[stretch, i, lane] = systems[data.source[i] + (leading if i < 2 * n * n else own), subject]


@step
def load_adjoint(dpacked: Array, dsystems: Array, n: int, data: Batches, block: int, lane: int) -> None:
    subject, at = data.subject[block, lane], data.start[block, 2]
    for stretch in range(n_stretches(data, block)):
        leading, own = offsets(data, at + stretch, lane)
        for i in range(dpacked.shape[1]):
            dsystems[data.source[i] + (leading if i < 2 * n * n else own), subject] += dpacked[stretch, i, lane]


@step
def longest(data: Batches, column: int) -> int:
    """The most steps (column 0), distinct gaps (1) or stretches (2) in any block."""
    most = 1
    for block in range(len(data.subject)):
        most = max(most, data.start[block + 1, column] - data.start[block, column])
    return most


@routine
def new_transitions(O: Matrix, data: Batches) -> Transitions:
    count = longest(data, 1)
    room = buffer(O, 4 * count)  # in one piece, which malloc is more willing to keep for the next call
    F, Q, dF, dQ = room, after(room, count), after(room, 2 * count), after(room, 3 * count)
    return Transitions(F, Q, dF, dQ, new_series(widen(O)))


@step
def outer(column: Matrix) -> Matrix:
    return column @ column.T


@step
def dynamics(system: Matrices) -> tuple[Matrix, ...]:
    """A, Q and P, and the rows of F that are kept, the cells of P drawn anew, and those that settle: all wide."""
    A, Q, P = widen(system.squares[DRIFT]), widen(system.squares[NOISE]), widen(system.squares[INITIAL])
    kept = widen(system.masks[KEPT])
    return A, Q, P, kept, outer(1.0 - kept), outer(widen(system.masks[SETTLES]))


@step
def true_gap(system: Matrices, data: Batches, like: Matrix, at: int) -> Matrix:
    """One wide gap of the data, with its nights at their true length."""
    gap = view(like, data.gaps, 0)[at]
    if data.flags[HAS_NIGHTS]:
        each = widen(zeros(system.carried[0]) + system.longer_night[0])  # a column is as wide as the states are
        gap = gap + view(like, data.nights, 0)[at] * total(each) / each.rows
    return gap


@step
def own_gaps(data: Batches, block: int, stretch: int) -> tuple[int, int]:
    """Where a stretch's gaps begin and end, among those of its block."""
    at = data.start[block, 2] + stretch
    return data.first_gap[at] - data.start[block, 1], data.first_gap[at + 1] - data.start[block, 1]


@step
def prepare(system: Matrices, steps: Transitions, data: Batches, block: int) -> tuple[Matrix, Matrix]:
    """Fills in the transitions. Returns the covariance at the first row, and the rate for `prepare_adjoint`.

    The covariance is NaN if any stretch is not admissible. The first stretch comes last, and leaves its Taylor series.
    """
    P = zeros(system.squares[DRIFT])
    rate = zero_cell(widen(P))
    for stretch in range(n_stretches(data, block) - 1, -1, -1):
        own, (begin, end) = in_stretch(system, data, stretch), own_gaps(data, block, stretch)
        P = 0.0 * P + own.squares[INITIAL]
        if stretch == 0 or end > begin:
            settled, rate = discretise(own, steps, data, block, stretch)
            P = P + settled * float(data.flags[STATIONARY])
    return P, rate


@step
def must_settle(data: Batches, stretch: int) -> bool:
    return (stretch == 0 and data.flags[STATIONARY] == 1) or data.flags[RESTART] == 1


@step
def discretise(system: Matrices, steps: Transitions, data: Batches, block: int, stretch: int) -> tuple[Matrix, Matrix]:
    """Fills in one stretch's transitions. Returns its stationary covariance, if that is needed, and its rate."""
    A, Q, P, kept, anew, settles = dynamics(system)
    O, continuous, first = system.squares[DRIFT], data.flags[CONTINUOUS] == 1, data.start[block, 1]
    rate, at_once = tabulate(steps.series, A, Q) if continuous else zero_cell(A), A.lanes // O.lanes
    begin, end = own_gaps(data, block, stretch)
    for k in range(begin, end, at_once):
        gap = true_gap(system, data, rate, (first + k) // at_once)
        if continuous and largest(gap) > 0:
            F, Q_h = transition(steps.series, rate * gap)
        else:
            F, Q_h = if_less(0.0, gap, A, identity(A)), if_less(0.0, gap, Q, 0.0)
        put_wide(steps.F, k, kept * F)
        put_wide(steps.Q, k, Q_h + P * anew)
    settled = zeros(O)
    if must_settle(data, stretch):
        settled = sum_like(O, stationary(steps.series, A, Q, settles, continuous)[0] / at_once)
    for k in range(begin, end if data.flags[HAS_NIGHTS] else 0):
        across_nights(system, steps, data, block, k, settled * float(data.flags[RESTART]))
    return settled, rate


@step
def nights_in(data: Batches, like: Matrix, block: int, k: int) -> Matrix:
    """The nights in a block's gap number k."""
    return view(zero_cell(like), data.nights, 0)[data.start[block, 1] + k]


@step
def across_nights(system: Matrices, steps: Transitions, data: Batches, block: int, k: int, settled: Matrix) -> None:
    """Only the states that are carried over keep their rows of F and Q. The others are drawn afresh."""
    nights = nights_in(data, settled, block, k)
    carried = if_less(0.0, nights, system.carried[0], 1.0)
    steps.F[k] = carried * steps.F[k] + if_less(0.0, nights, system.overnight[NIGHT_F], 0.0)
    steps.Q[k] = outer(carried) * steps.Q[k] + if_less(0.0, nights, system.overnight[NIGHT_Q] + settled, 0.0)


@step
def across_nights_adjoint(
    system: Matrices, gradient: Matrices, steps: Transitions, data: Batches, block: int, k: int
) -> None:
    """A longer night changes F at the rate F A, and the covariance that it adds at the rate F Q F'."""
    A, Q = system.squares[DRIFT], system.squares[NOISE]
    nights = nights_in(data, A, block, k)
    if largest(nights) > 0:
        dF, dQ, carried = system.masks[KEPT] * steps.dF[k], steps.dQ[k], if_less(0.0, nights, system.carried[0], 1.0)
        gradient.overnight[NIGHT_F] += if_less(0.0, nights, dF, 0.0)
        gradient.overnight[NIGHT_Q] += if_less(0.0, nights, dQ, 0.0)
        steps.dF[k], steps.dQ[k] = carried * dF, outer(carried) * dQ
        if data.flags[CONTINUOUS] and not data.flags[RESTART]:
            dgap = total(steps.F[k] * (steps.dF[k] @ A.T + steps.dQ[k] @ steps.F[k] @ Q))
            gradient.longer_night[0] += if_less(0.0, nights, nights * dgap, 0.0)


@step
def clear_gradient(steps: Transitions, data: Batches, block: int) -> None:
    for gap in range(data.start[block + 1, 1] - data.start[block, 1]):
        steps.dF[gap] = steps.dQ[gap] = zeros(steps.F[0])


@step
def prepare_adjoint(
    system: Matrices,
    gradient: Matrices,
    steps: Transitions,
    data: Batches,
    block: int,
    rate: Matrix,
    dP_first: Matrix,
) -> None:
    for stretch in range(n_stretches(data, block)):
        own, (begin, end) = in_stretch(system, data, stretch), own_gaps(data, block, stretch)
        if stretch > 0 and end > begin and data.flags[CONTINUOUS]:
            rate = tabulate(steps.series, widen(own.squares[DRIFT]), widen(own.squares[NOISE]))
        if stretch == 0 or end > begin:
            dP = dP_first * (1.0 if stretch == 0 else 0.0)
            discretise_adjoint(own, in_stretch(gradient, data, stretch), steps, data, block, stretch, rate, dP)


@step
def discretise_adjoint(
    system: Matrices,
    gradient: Matrices,
    steps: Transitions,
    data: Batches,
    block: int,
    stretch: int,
    rate: Matrix,
    dP_first: Matrix,
) -> None:
    dsettled, (begin, end) = dP_first * float(data.flags[STATIONARY]), own_gaps(data, block, stretch)
    if data.flags[HAS_NIGHTS]:
        for k in range(begin, end):
            across_nights_adjoint(system, gradient, steps, data, block, k)
        dsettled += gradient.overnight[NIGHT_Q] * float(data.flags[RESTART])
    A, Q, _, kept, anew, settles = dynamics(system)
    continuous, first, at_once = data.flags[CONTINUOUS] == 1, data.start[block, 1], A.lanes // dP_first.lanes
    dA, dQ, dP = zeros(A), zeros(A), widen(dP_first) / at_once
    for k in range(begin, end, at_once):
        gap = true_gap(system, data, rate, (first + k) // at_once)
        dF, dQ_h = kept * get_wide(steps.dF, k), get_wide(steps.dQ, k)
        dP += dQ_h * anew
        if continuous and largest(gap) > 0:
            transition_adjoint(steps.series, rate * gap, dF, dQ_h)
        else:
            dA, dQ = dA + if_less(0.0, gap, dF, 0.0), dQ + if_less(0.0, gap, dQ_h, 0.0)
    if must_settle(data, stretch):
        by_A, by_Q = stationary_adjoint(steps.series, A, Q, settles, continuous, widen(dsettled) / at_once)
        dA, dQ = dA + by_A, dQ + by_Q
    if continuous:
        dA, dQ = tabulate_adjoint(steps.series, rate)
    gradient.squares[DRIFT], gradient.squares[NOISE] = sum_like(dP_first, dA), sum_like(dP_first, dQ)
    gradient.squares[INITIAL] = sum_like(dP_first, dP)
