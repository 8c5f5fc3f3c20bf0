"""The importance sampler: the smoother's recursion, with a draw in place of each site. The lanes hold draws.

r has a column for each draw, and N is the same for all. A cell's predictor, given the draws after it and the sites
before it, is Normal(m, v). A draw enters r and N through its alpha and beta, as a site does in `propagation`.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from driftline._simd.buffer import Buffer, buffer, view
from driftline._simd.compiling import floats, integers, kernel
from driftline._simd.elementary import exp, log, normal, normal_quantile
from driftline._simd.lanes import LANES, one_cell, widen
from driftline._simd.matrix import Matrix, absolute, if_less, largest, zeros
from driftline._simd.parts import loop, step
from driftline.latent.kernels import tilted
from driftline.latent.kernels.propagation import KNOWN, PSEUDO, VARIANCE
from driftline.latent.kernels.tilted import GAUSSIAN, LOGIT, PROBIT
from driftline.system import Array

MISSING, EXACT = -2, -1


class Plan(NamedTuple):
    """What is the same for all parameters."""

    start: Array  # (subjects + 1,): their first rows
    rows_per_block: int
    kind: Array  # (m,)
    number: Array  # (rows, m): of a latent cell, among them; otherwise MISSING or EXACT
    is_drawn: Array  # (latent cells,)
    z: Array  # (latent cells, draws)
    log_weight: Array  # (subjects, draws)


class Filtered(NamedTuple):
    """As in `engine.Sites`."""

    said: Array  # (rows, m, 2): the bounds of an interval; or a count, and its size
    sites: Array
    c: Array
    K: Array
    v: Array
    s: Array
    F: Array


class Draws(NamedTuple):
    r: Buffer  # by vector of draws, and then by state
    log_weight: Buffer
    N: Array
    work: Array  # (2, states)


@step
def log_normal(error: Matrix, variance: float) -> Matrix:
    return -0.5 * (np.log(2 * math.pi * variance) + error * error * (1 / variance))


@step
def within(lower: Matrix, upper: Matrix, z: Matrix) -> tuple[Matrix, Matrix]:
    """The standard normal variable between two bounds that has the quantile of z, and the log of their probability."""
    side = tilted.nearer_side(lower, upper)
    below, above = normal(side * lower)[0], normal(side * upper)[0]
    return side * normal_quantile(below + normal(z)[0] * (above - below)), log(absolute(above - below))


@step
def log_probability(kind: int, a: float, b: float, eta: Matrix) -> Matrix:
    """Of a count, or of a category under the logit link, but for a constant."""
    if kind == LOGIT:
        return 0.0 - log((1.0 + exp(eta - b)) * (1.0 + exp(a - eta)))
    return tilted.count_terms(a, b, eta)[0]


@loop
def draw_cell(draws: Draws, plan: Plan, model: Filtered, row: int, j: int) -> None:
    """Updates r and N, and adds the log of the cell over its site to the weights."""
    n, number, kind, s = len(draws.N), plan.number[row, j], plan.kind[j], model.s[row, j]
    K, c, NK, g, later = model.K[row, j], model.c[row, j], draws.work[0], draws.work[1], 0.0
    for i in range(n):
        NK[i] = 0.0
        for k in range(n):
            NK[i] += draws.N[i, k] * K[k]
        later += K[i] * NK[i]
    spread, R, pseudo = 1 / (1 / s + later), model.sites[row, j, KNOWN], model.sites[row, j, PSEUDO]
    for i in range(n):
        g[i] = c[i] - NK[i] * spread
    v = ((s - R) / s - R * later) * spread
    v = v if v > 1e-7 * model.sites[row, j, VARIANCE] + 1e-14 * R else 0.0  # or the later draws have fixed it
    variance = v + 1.0 if kind == PROBIT else v  # of what is drawn
    beta = 1 / spread if number == EXACT else 1 / variance if variance > 0 else 0.0
    a, b, scale = model.said[row, j, 0], model.said[row, j, 1], 1 / math.sqrt(variance + 1e-300)
    constant = 0.0 if kind <= PROBIT else np.log(-np.expm1(a - b)) if kind == LOGIT else tilted.count_constant(a, b)

    vectors, zero = plan.z.shape[1] // LANES, widen(one_cell())
    for at in range(vectors):
        e = zero + model.v[row, j] / s
        for i in range(n):
            e -= K[i] * draws.r[at * n + i]
        alpha, m = e, pseudo - e * spread
        if number != EXACT:
            z = view(zero, plan.z, 0)[number * vectors + at]
            if kind in (GAUSSIAN, PROBIT):
                drawn, gain = within((a - m) * scale, (b - m) * scale, z)
                alpha, gain = drawn * math.sqrt(beta), gain - log_normal(pseudo - m, v + R)
            elif plan.is_drawn[number]:
                eta = m + v / (v + R) * (pseudo - m) + math.sqrt(v * R / (v + R)) * z
                alpha, gain = (
                    (eta - m) * beta,
                    log_probability(kind, a, b, eta) + constant - log_normal(pseudo - eta, R),
                )
            else:
                gain = tilted.interval(zero + a, zero + b, m, zero + v, LOGIT)[0] - log_normal(pseudo - m, v + R)
            draws.log_weight[at] += gain
        for i in range(n):
            draws.r[at * n + i] += e * (NK[i] * spread) + alpha * g[i]
    for i in range(n):
        for k in range(n):
            draws.N[i, k] += beta * g[i] * g[k] - NK[i] * NK[k] * spread


@loop
def carry_back(r: Buffer, count: int, F: Array, room: Buffer) -> None:
    """r <- F' r, for so many columns."""
    n = len(F)
    for at in range(0, count * n, n):
        for i in range(n):
            room[i] = r[at + i]
        for i in range(n):
            total = zeros(room[0])
            for k in range(n):
                total += F[k, i] * room[k]
            r[at + i] = total


@step
def carry_back_twice(N: Array, F: Array, room: Array) -> None:
    """N <- F' N F, as two rounds of N <- (N F)'."""
    n = len(F)
    for _ in range(2):
        for i in range(n):
            for k in range(n):
                room[i, k] = N[i, k]
        for i in range(n):
            for k in range(n):
                N[k, i] = 0.0
                for h in range(n):
                    N[k, i] += room[i, h] * F[h, k]


@loop
def log_sum_exp(logs: Buffer, count: int) -> float:
    top, total = logs[0], zeros(logs[0])
    for at in range(count):
        top = if_less(top, logs[at], logs[at], top)
    highest = max(largest(top), -1e300)
    for at in range(count):
        total += exp(logs[at] - highest)
    return highest + np.log(tilted.lane_sum(total))


@kernel(
    numba.types.Tuple((integers(), numba.int64, integers(), integers(2), integers(), floats(2), floats(2))),
    numba.types.Tuple((floats(3), floats(3), floats(3), floats(3), floats(2), floats(2), floats(3))),
)
def importance_sampler(planned: Any, filtered: Any) -> Array:
    """For each subject, the log of the mean weight, from a `Plan` and what is `Filtered`. Draws fill whole vectors."""
    plan, model, zero = Plan(*planned), Filtered(*filtered), widen(one_cell())
    n, vectors, result = model.F.shape[1], plan.z.shape[1] // LANES, np.zeros(len(plan.start) - 1)
    draws = Draws(buffer(zero, vectors * n), buffer(zero, vectors), np.empty((n, n)), np.empty((2, n)))
    later, room, square = buffer(zero, vectors), buffer(zero, n), np.empty((n, n))
    for subject in range(len(result)):
        draws.N.fill(0.0)
        for at in range(vectors):
            draws.log_weight[at], later[at] = view(zero, plan.log_weight, 0)[subject * vectors + at], zero
        for at in range(vectors * n):
            draws.r[at] = zero
        for row in range(plan.start[subject + 1] - 1, plan.start[subject] - 1, -1):
            for j in range(len(plan.kind) - 1, -1, -1):
                if plan.number[row, j] != MISSING:
                    draw_cell(draws, plan, model, row, j)
            carry_back(draws.r, vectors, model.F[row], room)
            carry_back_twice(draws.N, model.F[row], square)
            if (row - plan.start[subject]) % plan.rows_per_block == 0:
                result[subject] -= log_sum_exp(later, vectors)
                for at in range(vectors):
                    later[at] += draws.log_weight[at]
                result[subject] += log_sum_exp(later, vectors)
                for at in range(vectors):
                    later[at], draws.log_weight[at] = draws.log_weight[at], zero
    return result
