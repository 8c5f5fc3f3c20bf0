"""Random effects b ~ Normal(0, G) as extra columns of data, integrated out at the end.

The filter has run as if b were 0. Its gains K whiten the q columns of Z as they did y: a cell's innovation given b
is v - w b, and the state's mean is x - W b. With S and g the sums of w' w / s and w' v / s over the cells, b has

    covariance  B = inv(inv(G) + S),     mean  b = B g,     and adds  (g' b - log det(I + G S)) / 2

to the log-likelihood. W is (n, q), w is (1, q), g and b are (q, 1), and G, S and B are (q, q). Where Numba is
given None for the columns, every function here compiles to nothing.
"""

from typing import NamedTuple

import numpy as np

from driftline._simd.buffer import Buffer, buffer, shifted, view
from driftline._simd.elementary import log
from driftline._simd.matrix import (
    Matrix,
    absolute,
    identity,
    if_less,
    sqrt,
    symmetric,
    total,
    zero_cell,
    zero_column,
    zeros,
)
from driftline._simd.parts import routine, step
from driftline.kalman.batches import Batches
from driftline.kalman.block import Matrices, Transitions, at_step, longest
from driftline.kalman.filtering import Cotangents, Tape, inverse_variance
from driftline.system import Array

# The filter's sum of squares and g' b cancel, and leave an error of about 1e-16 times the size of G S.
# A subject with more than this for each observed cell is declined.
MOST_CANCELLED = 1e4
ROUNDING = 2.0**-51


class Columns(NamedTuple):
    G: Buffer  # a view of the packed system,
    dG: Buffer  # and of its gradient
    W: Buffer  # per step
    w: Buffer  # per cell
    squares: Buffer  # S and B
    vectors: Buffer  # g and b
    cotangents: Cotangents
    identity: Array  # from which a unit vector is read


@routine
def new_columns(O: Matrix, G: Matrix | None, packed: Array, dpacked: Array, data: Batches) -> Columns | None:
    if G is None:
        return None
    x, b, at = zero_column(O), zero_column(G), len(data.source) - G.rows * G.rows
    steps, I = longest(data, 0), np.empty((G.rows, G.rows, G.lanes))
    cells = steps * data.cell.shape[1]
    view(G, I, 0)[0] = identity(G)
    W, w, cotangents = (
        buffer(x @ b.T, steps),
        buffer(b.T, cells),
        Cotangents(buffer(x, cells), buffer(zero_cell(x), cells)),
    )
    return Columns(view(G, packed, at), view(G, dpacked, at), W, w, buffer(G, 2), buffer(b, 2), cotangents, I)


@step
def whiten(
    columns: Columns, system: Matrices, steps: Transitions, tape: Tape, data: Batches, block: int
) -> tuple[Matrix, Matrix, Matrix]:
    """W <- F W;  w = Z_j - c W,  W <- W + K w.  Returns S, g and the number of observed cells."""
    first, m = data.start[block, 0], data.cell.shape[1]
    W, S, g = zeros(columns.W[0]), zeros(columns.G[0]), zero_column(columns.G[0])
    Z, count = view(g.T, data.columns, 0), zero_cell(g)
    for t in range(first, data.start[block + 1, 0]):
        if t > first:
            W = steps.F[data.gap_at[t]] @ W
        for j in range(m):
            at, w = (t - first) * m + j, Z[t * m + j] - at_step(system, data, t).C[j] @ W
            weighted = w.T * inverse_variance(tape.s[at])
            W, S, g = W + tape.K[at] @ w, symmetric(S + weighted @ w), g + weighted * tape.v[at]
            columns.w[at], count = w, count + if_less(0.0, tape.s[at], 1.0, 0.0)
        columns.W[t - first] = W
    return S, g, count


@step
def posterior(G: Matrix, S: Matrix, axes: Buffer) -> tuple[Matrix, Matrix]:
    """B and det(I + G S), taking in one column l of G's Cholesky factor at a time. G and S may be singular.

    The diagonal is raised by what the factorisation rounds, so that a pivot that should be 0 is not negative.
    """
    rest, later = G + G.rows * ROUNDING * identity(G) * G, zero_column(G) + 1.0
    B, determinant = zeros(G), zero_cell(G) + 1.0
    for k in range(G.rows):
        l = later * (rest @ axes[k])
        pivot = axes[k].T @ l
        l = l * if_less(0.0, absolute(pivot), 1.0 / sqrt(pivot), 0.0)
        rest, later = symmetric(rest - l @ l.T), later - axes[k]
        Sl = S @ l
        u = l - B @ Sl
        factor = 1.0 + Sl.T @ u
        B, determinant = symmetric(B + u @ u.T / factor), determinant * factor
    return B, determinant


@step
def integrate(
    loglik: Matrix, columns: Columns | None, system: Matrices, steps: Transitions, tape: Tape, data: Batches, block: int
) -> Matrix:
    """From the log-likelihood at b = 0 to that with b integrated out, or NaN."""
    if columns is None:
        return loglik
    G, (S, g, count) = columns.G[0], whiten(columns, system, steps, tape, data, block)
    B, determinant = posterior(G, S, view(g, columns.identity, 0))
    b = B @ g
    columns.squares[0], columns.squares[1], columns.vectors[0], columns.vectors[1] = S, B, g, b
    loglik = loglik + 0.5 * (g.T @ b - log(determinant))
    return if_less(total(absolute(G * S)) + 0.0 * loglik, MOST_CANCELLED * (count + 1.0), loglik, np.nan)


@step
def integrate_adjoint(
    columns: Columns | None,
    system: Matrices,
    gradient: Matrices,
    steps: Transitions,
    tape: Tape,
    data: Batches,
    block: int,
) -> Cotangents | None:
    """Apart from dG, the gradient is that of the log-likelihood given b at its mean, less tr(B S) / 2 at a fixed B.

    For the first term the tape is moved to that b. The second is undone here, as far as K and s.
    """
    if columns is None:
        return None
    S, B, g, b = columns.squares[0], columns.squares[1], columns.vectors[0], columns.vectors[1]
    score = g - S @ b
    columns.dG[0] = symmetric(0.5 * (score @ score.T - S + S @ B @ S))
    first, m, dW = data.start[block, 0], data.cell.shape[1], zeros(columns.W[0])
    for t in range(data.start[block + 1, 0] - 1, first - 1, -1):
        W = columns.W[t - first]
        tape.x[t - first] -= W @ b
        for j in range(m - 1, -1, -1):
            at = (t - first) * m + j
            K, w, precision = tape.K[at], columns.w[at], inverse_variance(tape.s[at])
            tape.v[at] -= w @ b
            wB = w @ B * precision
            columns.cotangents.dK[at], columns.cotangents.ds[at] = dW @ w.T, 0.5 * precision * wB @ w.T
            W, dw = W - K @ w, K.T @ dW - wB
            dW = dW - at_step(system, data, t).C[j].T @ dw
            at_step(gradient, data, t).C[j] -= dw @ W.T
        if t > first:
            gap = data.gap_at[t]
            steps.dF[gap] += dW @ columns.W[t - first - 1].T
            dW = steps.F[gap].T @ dW
    return Cotangents(shifted(columns.cotangents.dK, 0), shifted(columns.cotangents.ds, 0))
