"""Expectation propagation (Minka 2001) along each subject's cells, with the filter's own steps.

Each cell that is not Gaussian is stood in for by a *site*: a Gaussian pseudo-observation with a variance of its own.
A site is chosen so that it says what the cell says, in mean and variance, given the *cavity*: the law of the cell's
predictor given all other sites. At the fixed point, the gradient is that of the Gaussian model of the sites.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from driftline._simd.buffer import Buffer, after, buffer, gather, scatter, view
from driftline._simd.compiling import Size, floats, integers, kernel, zero_square
from driftline._simd.elementary import clip, log
from driftline._simd.lanes import in_lane
from driftline._simd.matrix import (
    Matrix,
    absolute,
    if_less,
    largest,
    sqrt,
    symmetric,
    total,
    zero_cell,
    zero_column,
    zeros,
)
from driftline._simd.parts import loop, step
from driftline.kalman.batches import BATCHES, Batches
from driftline.kalman.block import (
    Matrices,
    Transitions,
    at_step,
    clear_gradient,
    load,
    load_adjoint,
    longest,
    new_packed,
    new_transitions,
    prepare,
    prepare_adjoint,
    unpack,
)
from driftline.kalman.filtering import (
    Tape,
    backward,
    forward,
    inverse_variance,
    jump,
    loading,
    mean,
    new_tape,
    predict,
    update,
)
from driftline.latent.kernels.cells import COUNT, Cells, Shapes, absorb, is_latent
from driftline.system import Array

VALUE, GRADIENT, DETAILS = range(3)
# For each cell: a site, the law of the predictor that it was chosen for, and the cell's log probability under that law
PSEUDO, KNOWN, MEAN, VARIANCE, LOG_Z = range(5)
MOST_SWEEPS = 60


class Sites(NamedTuple):
    """Those of one block."""

    renewed: Buffer  # five cells for each of the block's, as numbered above
    pseudo: Array  # what the filter runs on: a number for each observed value of the panel,
    known: Buffer  # and its further variance, for each cell of the block


@step
def renew(sites: Sites, at: int, y: Matrix, latent: Matrix, m: Matrix, v: Matrix, tilted: tuple[Matrix, ...]) -> None:
    """A cell that is not latent is its own site."""
    log_Z, alpha, beta = tilted
    sites.renewed[5 * at + PSEUDO] = if_less(0.0, latent, m + alpha * (1.0 / beta), y)
    sites.renewed[5 * at + KNOWN] = if_less(0.0, latent, 1.0 / beta - v, 0.0)
    sites.renewed[5 * at + MEAN], sites.renewed[5 * at + VARIANCE] = m, v
    sites.renewed[5 * at + LOG_Z] = if_less(0.0, latent, log_Z, 0.0)


@loop
def first_sweep(
    P: Matrix,
    system: Matrices,
    steps: Transitions,
    cells: Cells,
    shapes: Shapes,
    sites: Sites,
    data: Batches,
    block: int,
) -> None:
    """Each site from the cells before it alone, which is assumed density filtering."""
    first, outcomes, x = data.start[block, 0], data.cell.shape[1], zero_column(P)
    for t in range(first, data.start[block + 1, 0]):
        if t > first:
            x, P = steps.F[data.gap_at[t]] @ x, predict(P, steps.F[data.gap_at[t]], steps.Q[data.gap_at[t]])
        own = at_step(system, data, t)
        x = jump(x, own, data, t)
        for j in range(outcomes):
            at, c = (t - first) * outcomes + j, loading(own, data, t, j)
            y, seen = gather(zero_cell(P), cells.values, data.cell, t * outcomes + j)
            m, v = mean(own, data, t, j) + c @ x, clip(c @ P @ c.T + own.r[j], 0.0, np.inf)
            latent = is_latent(cells, j, y, seen)
            renew(
                sites, at, y, latent, m, v, absorb(cells, j, y, latent, m, v, shapes) if largest(latent) else (m, m, m)
            )
            P, K, _ = update(P, c, own.r[j] + sites.renewed[5 * at + KNOWN], seen)
            x = x + K * (sites.renewed[5 * at + PSEUDO] - m)


@loop
def sweep_back(
    system: Matrices,
    steps: Transitions,
    tape: Tape,
    cells: Cells,
    shapes: Shapes,
    sites: Sites,
    data: Batches,
    block: int,
) -> tuple[Matrix, Matrix]:
    """Renews each site in turn, from the last. r and N are the smoother's, and take in each new site at once.

    The filter has run on the sites. Returns what the cells add to its log-likelihood, and the largest change.
    """
    first, outcomes, r, N = data.start[block, 0], data.cell.shape[1], zeros(tape.x[0]), zeros(tape.P[0])
    added = change = zero_cell(r)
    for t in range(data.start[block + 1, 0] - 1, first - 1, -1):
        own = at_step(system, data, t)
        for j in range(outcomes - 1, -1, -1):
            at, c = (t - first) * outcomes + j, loading(own, data, t, j)
            y, seen = gather(added, cells.values, data.cell, t * outcomes + j)
            K, precision, latent = tape.K[at], inverse_variance(tape.s[at]), is_latent(cells, j, y, seen)
            NK = N @ K
            e, D = tape.v[at] * precision - K.T @ r, precision + K.T @ NK  # both are 0 where the cell is missing
            alpha, beta, spread = e, D, inverse_variance(D)
            if largest(latent):
                m = sites.renewed[5 * at + PSEUDO] - e * spread
                v = clip((c @ K + own.r[j] * precision - sites.known[at] * (K.T @ NK)) * spread, 0.0, np.inf)
                tilted = absorb(cells, j, y, latent, m, v, shapes)
                renew(sites, at, y, latent, m, v, tilted)
                added += if_less(0.0, latent, tilted[0] + 0.5 * (log(2 * math.pi * spread) + e * e * spread), 0.0)
                alpha, beta = if_less(0.0, latent, tilted[1], e), if_less(0.0, latent, tilted[2], D)
                change = larger(change, absolute(alpha - e) * sqrt(v / (1.0 - clip(v * beta, 0.0, 0.99))))
                change = larger(change, absolute(beta - D) * v)
            through = NK * spread
            g = c.T - through
            r, N = r + through * e + g * alpha, symmetric(N - through @ NK.T + g @ (g.T * beta))
        F = steps.F[data.gap_at[t]]
        r, N = F.T @ r, symmetric(F.T @ N @ F)
    return added, change


@step
def larger(a: Matrix, b: Matrix) -> Matrix:
    return if_less(a, b, b, a)


@step
def take_sites(sites: Sites, data: Batches, block: int) -> None:
    first = data.start[block, 0] * data.cell.shape[1]
    for at in range(data.start[block + 1, 0] * data.cell.shape[1] - first):
        scatter(sites.renewed[5 * at + PSEUDO], sites.pseudo, data.cell, first + at)
        sites.known[at] = sites.renewed[5 * at + KNOWN]


@step
def report_sites(sites: Sites, into: Array, data: Batches, block: int) -> None:
    """Each site as the filter has taken it, with the rest of what is known of its cell."""
    first, like = data.start[block, 0] * data.cell.shape[1], sites.known[0]
    for at in range(data.start[block + 1, 0] * data.cell.shape[1] - first):
        cell = view(like, into, 5 * (first + at))
        cell[PSEUDO], cell[KNOWN] = gather(like, sites.pseudo, data.cell, first + at)[0], sites.known[at]
        for i in range(MEAN, LOG_Z + 1):
            cell[i] = sites.renewed[5 * at + i]


@step
def report_filter(
    system: Matrices, steps: Transitions, tape: Tape, gains: Array, F: Array, data: Batches, block: int
) -> None:
    first, outcomes, column = data.start[block, 0], data.cell.shape[1], zeros(tape.x[0])
    for t in range(first, data.start[block + 1, 0]):
        view(tape.P[0], F, 0)[t] = steps.F[data.gap_at[t]]
        for j in range(outcomes):
            at, into = (t - first) * outcomes + j, view(column, gains, 4 * column.rows * (t * outcomes + j))
            into[0], into[1] = loading(at_step(system, data, t), data, t, j).T, tape.K[at]
            into[2], into[3] = column + tape.v[at], column + tape.s[at]


@kernel(
    numba.int64,
    floats(2),
    numba.types.Tuple((floats(), integers(2), floats(2), floats(), *BATCHES)),
    borrowed=forward,
)
def expectation_propagation(size: Size, want: int, systems: Array, arrays: Any) -> Any:
    """Each subject's log-likelihood and its gradient. A system is followed by the families' parameters.

    ``arrays`` are `Cells`, and then `Batches`. The DETAILS have an axis of steps first and one of lanes last: the sites
    (m, 5) of the first sweep and of the last; each cell's c, K, v and s, all as long as the state; and F.
    """
    cells, data, O = Cells(*arrays[:4]), Batches(*arrays[4:]), zero_square(size)
    m, further, zero = data.cell.shape[1], cells.families[:, COUNT].sum(), zero_cell(O)
    loglik, dsystems = np.empty(systems.shape[1]), np.zeros(systems.shape if want == GRADIENT else (0, 0))
    gaussian, shape, dshape = (
        systems[: len(systems) - further],
        np.empty((further, O.lanes)),
        np.empty((further, O.lanes)),
    )
    packed, dpacked = new_packed(O, gaussian, data), new_packed(O, gaussian, data)
    system, gradient, shapes = (
        unpack(O, packed, data),
        unpack(O, dpacked, data),
        Shapes(view(zero, shape, 0), view(zero, dshape, 0)),
    )
    steps, tape = new_transitions(O, data), new_tape(O, data, True)
    room = buffer(zero, 6 * m * longest(data, 0))
    sites = Sites(room, np.empty(len(cells.values)), after(room, 5 * m * longest(data, 0)))
    kept = len(data.cell) if want == DETAILS else 0
    earliest, latest = np.empty((kept, m, 5, O.lanes)), np.empty((kept, m, 5, O.lanes))
    gains, F = np.empty((kept, m, 4, O.rows, O.lanes)), np.empty((kept, O.rows, O.rows, O.lanes))
    for block in range(len(data.subject)):
        load(packed, gaussian, O.rows, data, block)
        for lane in range(O.lanes):
            for i in range(further):
                shape[i, lane] = systems[len(gaussian) + i, max(data.subject[block, lane], 0)]
        P, rate = prepare(system, steps, data, block)
        first_sweep(P, system, steps, cells, shapes, sites, data, block)
        value = zero
        for sweep in range(MOST_SWEEPS):
            take_sites(sites, data, block)
            if want == DETAILS and sweep == 0:
                report_sites(sites, earliest, data, block)
            dshape.fill(0.0)
            value = forward(P, system, steps, tape, sites.pseudo, sites.known, data, block) + 0.0 * total(P)
            added, change = sweep_back(system, steps, tape, cells, shapes, sites, data, block)
            value += added
            if largest(if_less(absolute(value), np.inf, change, 0.0)) < cells.tolerance[0]:
                break
        for i in range(further):
            value += 0.0 * shapes.value[i]
        if want == GRADIENT:  # its error is of the first order in the sites', and the value's of the second
            take_sites(sites, data, block)
            forward(P, system, steps, tape, sites.pseudo, sites.known, data, block)
            dpacked.fill(0.0)
            clear_gradient(steps, data, block)
            dP = backward(system, gradient, steps, tape, None, sites.pseudo[:0], data, block)
            prepare_adjoint(system, gradient, steps, data, block, rate, dP)
        if want == DETAILS:
            report_sites(sites, latest, data, block)
            report_filter(system, steps, tape, gains, F, data, block)
        for lane in range(O.lanes):
            subject, admissible = data.subject[block, lane], math.isfinite(in_lane(value, lane))
            if subject >= 0:
                loglik[subject] = in_lane(value, lane) if admissible else -np.inf
                if admissible and want == GRADIENT:
                    load_adjoint(dpacked, dsystems, O.rows, data, block, lane)
                    for i in range(further):
                        dsystems[len(gaussian) + i, subject] = dshape[i, lane]
    return loglik, dsystems, earliest, latest, gains, F
