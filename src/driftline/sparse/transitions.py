"""From packed systems to F and Q over each gap, and P at each first row, as plain arrays; and the adjoint.

Both kernels take dF, dQ and dP, which are read only for the gradient, and return F, Q, P and dsystems.
"""

from typing import Any

import numba
import numpy as np

from driftline._simd.buffer import view
from driftline._simd.compiling import Size, floats, kernel, zero_square
from driftline._simd.parts import routine
from driftline.kalman import block
from driftline.kalman.batches import BATCHES, STATIONARY, Batches
from driftline.kalman.discretise import MAX_DOUBLINGS
from driftline.kalman.likelihood import GRADIENT
from driftline.sparse.algebra import add, copy, dot, product, transpose
from driftline.sparse.filtering import new_packed
from driftline.system import Array

ARGUMENTS = numba.int64, floats(2), floats(3), floats(3), floats(3), BATCHES
DIED_OUT = 1e-40  # the sum of squares of a power of F


@kernel(*ARGUMENTS, borrowed=block.prepare)
def any_transitions(size: Size, want: int, systems: Array, dF: Array, dQ: Array, dP: Array, batches: Any) -> Any:
    """By the steps of the ordinary filter, which serve continuous time and nights too."""
    data, O = Batches(*batches), zero_square(size)
    n, dsystems = O.rows, np.zeros(systems.shape)
    F, Q, P = np.empty((len(data.gaps), n, n)), np.empty((len(data.gaps), n, n)), np.empty((len(data.subject), n, n))
    packed, dpacked = block.new_packed(O, systems, data), block.new_packed(O, systems, data)
    system, gradient, steps = (
        block.unpack(O, packed, data),
        block.unpack(O, dpacked, data),
        block.new_transitions(O, data),
    )
    for subject in range(len(P)):
        block.load(packed, systems, n, data, subject)
        view(O, P, 0)[subject], rate = block.prepare(system, steps, data, subject)
        first = data.start[subject, 1]
        for k in range(data.start[subject + 1, 1] - first):
            view(O, F, 0)[first + k], view(O, Q, 0)[first + k] = steps.F[k], steps.Q[k]
            if want >= GRADIENT:
                steps.dF[k], steps.dQ[k] = view(O, dF, 0)[first + k], view(O, dQ, 0)[first + k]
        if want >= GRADIENT:
            dpacked.fill(0.0)
            block.prepare_adjoint(system, gradient, steps, data, subject, rate, view(O, dP, 0)[subject])
            block.load_adjoint(dpacked, dsystems, n, data, subject, 0)
    return F, Q, P, dsystems


@routine
def settled(F: Array, Q: Array) -> Array:
    """The P with P = F P F' + Q, by doubling; NaN if there is none."""
    P, power = Q.copy(), F.copy()
    for _ in range(MAX_DOUBLINGS):
        if dot(power.ravel(), power.ravel()) <= DIED_OUT:
            return P
        added = product(power, transpose(product(power, P)))
        for i in range(len(P)):
            for j in range(i + 1):
                P[i, j] = P[j, i] = P[i, j] + added[i, j]
        copy(power, product(power, power))
    P.fill(np.nan)
    return P


@routine
def parts(packed: Array, stretch: int, n: int) -> tuple[Array, Array]:
    """A, Q and P (3, n, n); and the masks of the states that are kept and that settle (2, n)."""
    cells = packed[stretch].ravel()
    return cells[: 3 * n * n].reshape(3, n, n), cells[3 * n * n : 3 * n * n + 2 * n].reshape(2, n)


@routine
def among(M: Array, mask: Array) -> Array:
    result = np.zeros(M.shape)
    for i in range(len(M)):
        for j in range(len(M)):
            result[i, j] = M[i, j] * mask[i] * mask[j]
    return result


@kernel(*ARGUMENTS, borrowed=block.load)
def step_transitions(want: int, systems: Array, dF: Array, dQ: Array, dP: Array, batches: Any) -> Any:
    """In discrete time without nights, where a gap is one step or none. It is compiled once for all sizes."""
    data, n, dsystems = Batches(*batches), dP.shape[1], np.zeros(systems.shape)
    F, Q, P = np.empty((len(data.gaps), n, n)), np.empty((len(data.gaps), n, n)), np.zeros((len(data.subject), n, n))
    packed, dpacked = new_packed(data), new_packed(data)
    for subject in range(len(P)):
        block.load(packed, systems, n, data, subject)
        dpacked.fill(0.0)
        for stretch in range(block.n_stretches(data, subject)):
            (M, masks), dM, at = parts(packed, stretch, n), parts(dpacked, stretch, n)[0], data.start[subject, 2]
            add(P[subject].ravel(), 1.0 if stretch == 0 else 0.0, M[2].ravel())  # a NaN counts in any stretch
            for k in range(data.first_gap[at + stretch], data.first_gap[at + stretch + 1]):
                moves = 1.0 if data.gaps[k, 0] > 0 else 0.0
                for i in range(n):
                    for j in range(n):
                        anew = (1 - masks[0, i]) * (1 - masks[0, j])
                        F[k, i, j] = masks[0, i] * (M[0, i, j] if moves else i == j)
                        Q[k, i, j] = moves * M[1, i, j] + anew * M[2, i, j]
                        if want >= GRADIENT:
                            dM[0, i, j] += moves * masks[0, i] * dF[k, i, j]
                            dM[1, i, j] += moves * dQ[k, i, j]
                            dM[2, i, j] += anew * dQ[k, i, j]
        (M, masks), dM = parts(packed, 0, n), parts(dpacked, 0, n)[0]
        settles = masks[1] * data.flags[STATIONARY]
        A = among(M[0], settles)
        start = settled(A, among(M[1], settles))
        add(P[subject].ravel(), 1.0, start.ravel())
        if want >= GRADIENT:
            dP_first = dP[subject].copy()
            dQ_settled = settled(transpose(A), among(dP_first, settles))
            add(dM[0].ravel(), 2.0, product(product(dQ_settled, A), start).ravel())
            add(dM[1].ravel(), 1.0, dQ_settled.ravel())
            add(dM[2].ravel(), 1.0, dP_first.ravel())
            block.load_adjoint(dpacked, dsystems, n, data, subject, 0)
    return F, Q, P, dsystems
