"""Expectation propagation (Minka 2001) along each subject's cells, with the filter's own steps.

Each cell that is not Gaussian is stood in for by a *site*: a Gaussian pseudo-observation with a variance of its own.
A site is chosen so that it says what the cell says, in mean and variance, given the *cavity*: the law of the cell's
predictor given all other sites. At the fixed point, the gradient is that of the Gaussian model of the sites.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from driftline._simd.buffer import view
from driftline._simd.compiling import Size, floats, integers, kernel, zero_square
from driftline._simd.matrix import Matrix, largest, symmetric, zero_cell, zero_column, zeros
from driftline._simd.parts import routine, step
from driftline.kalman.batches import BATCHES, Batches
from driftline.kalman.block import (
    Matrices,
    Transitions,
    at_step,
    clear_gradient,
    load,
    load_adjoint,
    new_packed,
    new_transitions,
    prepare,
    prepare_adjoint,
    unpack,
)
from driftline.kalman.filtering import Tape, backward, forward, jump, loading, mean, new_tape, predict, update
from driftline.latent.kernels import tilted
from driftline.system import Array

VALUE, GRADIENT, DETAILS = range(3)
GAUSSIAN, PROBIT, LOGIT, POISSON, NEGATIVE_BINOMIAL = range(5)
KIND, FIRST, COUNT, CATEGORIES = range(4)
# For each cell: a site, the law of the predictor that it was chosen for, and the cell's log probability under that law
PSEUDO, KNOWN, MEAN, VARIANCE, LOG_Z = range(5)
MOST_SWEEPS = 60
WEAKEST = 1e-7  # of a site's precision, beside that of its cavity


class Cells(NamedTuple):
    values: Array
    families: Array  # (m, 4): the kind; where its parameters begin among the further ones, and how many; its categories
    levels: Array  # (m, categories): their numbers; for a Gaussian outcome, its two limits
    tolerance: Array  # (1,): the change in a site, in posterior SDs, at which the sweeps end


@step
def is_latent(cells: Cells, at: int, j: int) -> bool:
    if at < 0:
        return False
    return cells.families[j, KIND] != GAUSSIAN or not cells.levels[j, 0] < cells.values[at] < cells.levels[j, 1]


@step
def absorb(
    cells: Cells, at: int, j: int, m: float, v: float, shape: Array, dshape: Array
) -> tuple[float, float, float]:
    """log Z, alpha and beta of one cell (see `tilted`). It adds to the gradient of the families' parameters."""
    y, kind, first = cells.values[at], cells.families[j, KIND], cells.families[j, FIRST]
    lower, upper, below, above, scale = -np.inf, np.inf, -1, -1, v + 1.0
    if kind >= POISSON:
        below = first if kind == NEGATIVE_BINOMIAL else -1
        log_Z, alpha, beta, by_below, by_above = tilted.count(y, shape[first] if below >= 0 else np.inf, m, v)
    else:
        if kind == GAUSSIAN:
            scale = v
            lower, upper = (lower, cells.levels[j, 0]) if y <= cells.levels[j, 0] else (cells.levels[j, 1], upper)
        else:
            category, has_thresholds = 0, cells.families[j, COUNT] > 0
            while category < cells.families[j, CATEGORIES] - 1 and cells.levels[j, category] < y:
                category += 1
            if category > 0:
                below, lower = (first + category - 1, shape[first + category - 1]) if has_thresholds else (-1, 0.0)
            if category < cells.families[j, CATEGORIES] - 1:
                above, upper = (first + category, shape[first + category]) if has_thresholds else (-1, 0.0)
        log_Z, alpha, beta, by_below, by_above = tilted.interval(
            lower, upper, m, scale if kind == PROBIT else v, kind == LOGIT
        )
    if below >= 0:
        dshape[below] += by_below
    if above >= 0:
        dshape[above] += by_above
    return log_Z, alpha, min(max(beta, WEAKEST / scale), (1 - 1e-12) / v if v > 0 else np.inf)


@routine
def first_sweep(
    P: Matrix,
    system: Matrices,
    steps: Transitions,
    cells: Cells,
    shape: Array,
    sites: Array,
    data: Batches,
    subject: int,
) -> None:
    """Each site from the cells before it alone, which is assumed density filtering."""
    first, x, one, unused = data.start[subject, 0], zero_column(P), zero_cell(P) + 1.0, np.zeros(len(shape))
    for t in range(first, data.start[subject + 1, 0]):
        if t > first:
            x, P = steps.F[data.gap_at[t]] @ x, predict(P, steps.F[data.gap_at[t]], steps.Q[data.gap_at[t]])
        own = at_step(system, data, t)
        x = jump(x, own, data, t)
        for j in range(data.cell.shape[1]):
            at, c, site = data.cell[t, j, 0], loading(own, data, t, j), sites[t, j]
            if at < 0:
                continue
            m, v = largest(mean(own, data, t, j) + c @ x), max(largest(c @ P @ c.T + own.r[j]), 0.0)
            site[PSEUDO], site[MEAN], site[VARIANCE] = cells.values[at], m, v
            if is_latent(cells, at, j):
                site[LOG_Z], alpha, beta = absorb(cells, at, j, m, v, shape, unused)
                site[PSEUDO], site[KNOWN] = m + alpha / beta, 1 / beta - v
            P, K, _ = update(P, c, own.r[j] + site[KNOWN], one)
            x = x + K * (site[PSEUDO] - m)


@step
def sweep_back(
    system: Matrices,
    steps: Transitions,
    tape: Tape,
    cells: Cells,
    shape: Array,
    dshape: Array,
    pseudo: Array,
    known: Array,
    sites: Array,
    data: Batches,
    subject: int,
) -> tuple[float, float]:
    """Renews each site in turn, from the last. r and N are the smoother's, and take in each new site at once.

    The filter has run on ``pseudo`` and ``known``. Returns what the cells add to its log-likelihood, and the change.
    """
    first, outcomes = data.start[subject, 0], data.cell.shape[1]
    r, N, added, change = zeros(tape.x[0]), zeros(tape.P[0]), 0.0, 0.0
    for t in range(data.start[subject + 1, 0] - 1, first - 1, -1):
        own = at_step(system, data, t)
        for j in range(outcomes - 1, -1, -1):
            at, c, cell = data.cell[t, j, 0], loading(own, data, t, j), (t - first) * outcomes + j
            if at < 0:
                continue
            K, s = tape.K[cell], largest(tape.s[cell])
            NK = N @ K
            later, R = largest(K.T @ NK), known[t, j]
            e, D = largest(tape.v[cell]) / s - largest(K.T @ r), 1 / s + later
            alpha, beta = e, D
            if is_latent(cells, at, j):
                m, v = pseudo[at] - e / D, max((largest(c @ K) + largest(own.r[j]) / s - R * later) / D, 0.0)
                log_Z, alpha, beta = absorb(cells, at, j, m, v, shape, dshape)
                added += log_Z + 0.5 * (np.log(2 * math.pi / D) + e * e / D)
                change = max(change, abs(alpha - e) * math.sqrt(v / (1 - min(v * beta, 0.99))), abs(beta - D) * v)
                site = sites[t, j]
                site[PSEUDO], site[KNOWN], site[MEAN], site[VARIANCE] = m + alpha / beta, 1 / beta - v, m, v
                site[LOG_Z] = log_Z
            through = NK * (1 / D)
            g = c.T - through
            r, N = r + through * e + g * alpha, symmetric(N - through @ NK.T + g @ (g.T * beta))
        F = steps.F[data.gap_at[t]]
        r, N = F.T @ r, symmetric(F.T @ N @ F)
    return added, change


@step
def take_sites(sites: Array, pseudo: Array, known: Array, data: Batches, subject: int) -> None:
    for t in range(data.start[subject, 0], data.start[subject + 1, 0]):
        for j in range(data.cell.shape[1]):
            if data.cell[t, j, 0] >= 0:
                pseudo[data.cell[t, j, 0]], known[t, j] = sites[t, j, PSEUDO], sites[t, j, KNOWN]


@kernel(
    numba.int64,
    floats(2),
    numba.types.Tuple((floats(), integers(2), floats(2), floats(), *BATCHES)),
    borrowed=forward,
)
def expectation_propagation(size: Size, want: int, systems: Array, arrays: Any) -> Any:
    """Each subject's log-likelihood and its gradient. A system is followed by the families' parameters.

    ``arrays`` are `Cells`, and then `Batches` of one lane. The DETAILS are the sites (rows, m, 5) of the first sweep
    and of the last; each cell's c, K, v and s, with the last two in a row's first place; and each row's F.
    """
    cells, data, O = Cells(*arrays[:4]), Batches(*arrays[4:]), zero_square(size)
    rows, m, further = len(data.cell), data.cell.shape[1], cells.families[:, COUNT].sum()
    loglik, dsystems = np.empty(systems.shape[1]), np.zeros(systems.shape if want == GRADIENT else (0, 0))
    gaussian, shape, dshape = systems[: len(systems) - further], np.empty(further), np.empty(further)
    packed, dpacked = new_packed(O, gaussian, data), new_packed(O, gaussian, data)
    system, gradient = unpack(O, packed, data), unpack(O, dpacked, data)
    steps, tape = new_transitions(O, data), new_tape(O, data, True)
    sites, pseudo, known = np.zeros((rows, m, 5)), np.empty(len(cells.values)), np.zeros((rows, m))
    kept = rows if want == DETAILS else 0
    earliest, gains, F = np.zeros((kept, m, 5)), np.zeros((kept, m, 4, O.rows)), np.zeros((kept, O.rows, O.rows))
    for subject in range(len(data.subject)):
        load(packed, gaussian, O.rows, data, subject)
        for i in range(further):
            shape[i] = systems[len(gaussian) + i, subject]
        first, last = data.start[subject, 0], data.start[subject + 1, 0]
        P, rate = prepare(system, steps, data, subject)
        first_sweep(P, system, steps, cells, shape, sites, data, subject)
        for i in range(first * m * 5, last * m * 5 if kept else 0):
            earliest.ravel()[i] = sites.ravel()[i]
        value = -np.inf
        for _ in range(MOST_SWEEPS):
            take_sites(sites, pseudo, known, data, subject)
            dshape.fill(0.0)
            value = largest(forward(P, system, steps, tape, pseudo, known, data, subject) + 0.0 * largest(P))
            added, change = sweep_back(system, steps, tape, cells, shape, dshape, pseudo, known, sites, data, subject)
            value += added
            if change < cells.tolerance[0] or not math.isfinite(value):
                break
        loglik[subject] = value if math.isfinite(value + shape.sum()) else -np.inf
        if want == GRADIENT and math.isfinite(loglik[subject]):
            dpacked.fill(0.0)
            clear_gradient(steps, data, subject)
            dP = backward(system, gradient, steps, tape, None, pseudo[:0], data, subject)
            prepare_adjoint(system, gradient, steps, data, subject, rate, dP)
            load_adjoint(dpacked, dsystems, O.rows, data, subject, 0)
            for i in range(further):
                dsystems[len(gaussian) + i, subject] = dshape[i]
        for t in range(first, last if kept else 0):
            view(O, F, 0)[t] = steps.F[data.gap_at[t]]
            for j in range(m):
                at, cell = (t - first) * m + j, t * m + j
                view(zero_column(O), gains, 0)[4 * cell] = loading(at_step(system, data, t), data, t, j).T
                view(zero_column(O), gains, 0)[4 * cell + 1] = tape.K[at]
                gains[t, j, 2, 0], gains[t, j, 3, 0] = largest(tape.v[at]), largest(tape.s[at])
                sites[t, j, PSEUDO], sites[t, j, KNOWN] = pseudo[data.cell[t, j, 0]], known[t, j]
    return loglik, dsystems, earliest, sites, gains, F
