"""The kernel of the log-likelihood and its gradient: the filter over each block of subjects, forwards and back."""

import math
from typing import Any

import numba
import numpy as np

from driftline._simd.buffer import view
from driftline._simd.compiling import Size, floats, kernel, zero_effects, zero_square
from driftline._simd.matrix import if_less, total, zero_cell
from driftline.kalman.batches import BATCHES, Batches
from driftline.kalman.block import (
    clear_gradient,
    load,
    load_adjoint,
    new_packed,
    new_transitions,
    prepare,
    prepare_adjoint,
    unpack,
)
from driftline.kalman.columns import integrate, integrate_adjoint, new_columns
from driftline.kalman.filtering import backward, forward, new_tape
from driftline.system import Array

VALUE, GRADIENT, GRADIENT_AND_DATA = range(3)


@kernel(numba.int64, floats(2), floats(), BATCHES)
def kalman_filter(size: Size, want: int, systems: Array, values: Array, batches: Any) -> Any:
    """Each subject's log-likelihood, given its packed system: a column of ``systems`` (cells, subjects).

    Also returns, as far as ``want`` asks for them, the gradients with respect to ``systems`` and ``values``.
    Outside the admissible region the log-likelihood is -inf and its gradient 0. With random effects as columns,
    NaN declines a subject: it needs them as states.
    """
    data, O = Batches(*batches), zero_square(size)
    loglik = np.empty(systems.shape[1])
    dsystems = np.zeros(systems.shape if want >= GRADIENT else (0, 0))
    dvalues = np.zeros(len(values) if want == GRADIENT_AND_DATA else 0)
    packed, dpacked, result = new_packed(O, systems, data), new_packed(O, systems, data), np.empty(O.lanes)
    system, gradient = unpack(O, packed, data), unpack(O, dpacked, data)
    columns, has_columns = new_columns(O, zero_effects(size), packed, dpacked, data), data.columns.shape[2] > 0
    steps, tape = new_transitions(O, data), new_tape(O, data, want >= GRADIENT or has_columns)
    for block in range(len(data.subject)):
        load(packed, systems, O.rows, data, block)
        P, rate = prepare(system, steps, data, block)
        value = forward(P, system, steps, tape, values, None, data, block)
        value = integrate(value, columns, system, steps, tape, data, block)
        view(zero_cell(O), result, 0)[0] = if_less(0.0 * total(P), 1.0, value, -np.inf)
        if want >= GRADIENT:
            dpacked.fill(0.0)
            clear_gradient(steps, data, block)
            cotangents = integrate_adjoint(columns, system, gradient, steps, tape, data, block)
            dP = backward(system, gradient, steps, tape, cotangents, dvalues, data, block)
            prepare_adjoint(system, gradient, steps, data, block, rate, dP)
        for lane in range(O.lanes):
            subject, admissible = data.subject[block, lane], math.isfinite(result[lane])
            if subject >= 0:
                loglik[subject] = result[lane] if admissible or has_columns else -np.inf
                if admissible and want >= GRADIENT:
                    load_adjoint(dpacked, dsystems, O.rows, data, block, lane)
    return loglik, dsystems, dvalues
