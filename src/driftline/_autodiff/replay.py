"""Runs a `program.Program` forwards for its value and backwards for its gradient.

m is the program's memory, and d has the gradient of each of its cells.
"""

from typing import Any

import numpy as np

from driftline._autodiff.trace import Code
from driftline._simd.buffer import Buffer, view
from driftline._simd.compiling import floats, integers, kernel
from driftline._simd.elementary import SMALLEST
from driftline._simd.lanes import LANES, one_cell, widen
from driftline._simd.matrix import Matrix, absolute, if_less
from driftline._simd.parts import routine, step
from driftline.system import Array

PROGRAM = (integers(2), integers(), floats(), integers(2), integers())


@step
def _at(address: int, i: int) -> Any:
    return np.uint64(address + i)  # unsigned, which spares the test for a negative index


@kernel(floats(), *PROGRAM, title="the model's matrices")
def run(x: Array, code: Array, sources: Array, constants: Array, outputs: Array, sizes: Array) -> Any:
    """The outputs, and the memory that `run_adjoint` needs."""
    if len(x) != sizes[0]:
        raise ValueError("the argument's length is not the one that the program was recorded for")
    m, one = _aligned(sizes[1]), one_cell()
    for i in range(len(x)):
        m[i] = x[i]
    for i in range(len(constants)):
        m[len(x) + i] = constants[i]
    for line in range(len(code)):
        op, width = code[line, 0], code[line, 1]
        to, a, b, c = code[line, 2], code[line, 3], code[line, 4], code[line, 5]
        if op <= Code.DIVIDE and width == 1:
            _arithmetic(view(one, m, 0), op, 1, to, a, b)
        elif op <= Code.DIVIDE:
            _arithmetic(view(widen(one), m, 0), op, -(-width // LANES), to // LANES, a // LANES, b // LANES)
        elif op == Code.GATHER:
            for i in range(width):
                m[_at(to, i)] = m[_at(sources[_at(a, i)], 0)]
        elif op == Code.REPEAT:
            value = m[a]
            for i in range(width):
                m[_at(to, i)] = value
        elif op == Code.SELECT:
            for i in range(width):
                m[to + i] = m[a + i] if m[c + i] > 0 else m[b + i]
        else:
            for i in range(width):
                m[to + i] = _function(op, m[a + i])
    result = np.empty((len(outputs), sizes[2]))
    for k in range(len(outputs)):
        at, stride = outputs[k, 0], outputs[k, 1]
        for i in range(sizes[2]):
            result[k, i] = m[_at(at, i * stride)]
    return result, m


@kernel(floats(2), floats(), *PROGRAM, title="the gradient of the model's matrices")
def run_adjoint(
    dresult: Array, m: Array, code: Array, sources: Array, constants: Array, outputs: Array, sizes: Array
) -> Any:
    """The gradient with respect to the argument. A branch that was not selected adds nothing, even if NaN."""
    d, one = _aligned(sizes[1]), one_cell()
    d.fill(0.0)
    for k in range(len(outputs)):
        at = outputs[k, 0]
        if outputs[k, 1]:
            for i in range(sizes[2]):
                d[_at(at, i)] += dresult[k, i]
        else:
            d[at] += _sum(dresult[k], 0, sizes[2])
    for line in range(len(code) - 1, -1, -1):
        op, width = code[line, 0], code[line, 1]
        to, a, b, c = code[line, 2], code[line, 3], code[line, 4], code[line, 5]
        if op <= Code.DIVIDE and width == 1:
            _arithmetic_adjoint(view(one, d, 0), view(one, m, 0), op, 1, to, a, b)
        elif op <= Code.DIVIDE:
            wide_d, wide_m = view(widen(one), d, 0), view(widen(one), m, 0)
            _arithmetic_adjoint(wide_d, wide_m, op, -(-width // LANES), to // LANES, a // LANES, b // LANES)
        elif op == Code.GATHER:
            for i in range(width):
                d[_at(sources[_at(a, i)], 0)] += d[_at(to, i)]
        elif op == Code.REPEAT:
            d[a] += _sum(d, to, width)
        elif op == Code.SELECT:
            for i in range(width):
                d[(a if m[c + i] > 0 else b) + i] += d[to + i]
        else:
            for i in range(width):
                view(one, d, a)[i] += _times(view(one, d, to)[i], _derivative(op, m[a + i], m[to + i]))
    return d[: sizes[0]].copy()


@routine
def _aligned(count: int) -> Array:
    """Memory that starts on a SIMD vector's boundary."""
    room = np.empty(count + LANES)
    skip = -(np.int64(room.ctypes.data) // 8) % LANES
    return room[skip : skip + count]


@step
def _arithmetic(m: Buffer, op: int, count: int, to: int, a: int, b: int) -> None:
    if op == Code.ADD_PRODUCT:
        for i in range(count):
            m[to + i] += m[a + i] * m[b + i]
    elif op == Code.MULTIPLY:
        for i in range(count):
            m[to + i] = m[a + i] * m[b + i]
    elif op == Code.DIVIDE:
        for i in range(count):
            m[to + i] = m[a + i] / m[b + i]
    else:
        sign = 1.0 if op == Code.ADD else -1.0
        for i in range(count):
            m[to + i] = m[a + i] + sign * m[b + i]


@step
def _arithmetic_adjoint(d: Buffer, m: Buffer, op: int, count: int, to: int, a: int, b: int) -> None:
    if op == Code.ADD_PRODUCT or op == Code.MULTIPLY:
        for i in range(count):
            gradient = d[to + i]
            d[a + i] += _times(gradient, m[b + i])
            d[b + i] += _times(gradient, m[a + i])
    elif op == Code.DIVIDE:
        for i in range(count):
            share = _times(d[to + i], 1.0 / m[b + i])
            d[a + i] += share
            d[b + i] -= _times(share, m[to + i])
    else:
        sign = 1.0 if op == Code.ADD else -1.0
        for i in range(count):
            d[a + i] += d[to + i]
            d[b + i] += sign * d[to + i]


@step
def _sum(array: Array, start: int, count: int) -> float:
    """In four running sums, which do not wait for each other."""
    a = b = c = d = 0.0
    for i in range(start, start + count - 3, 4):
        a, b, c, d = a + array[_at(i, 0)], b + array[_at(i, 1)], c + array[_at(i, 2)], d + array[_at(i, 3)]
    for i in range(count - count % 4, count):
        a += array[_at(start, i)]
    return (a + b) + (c + d)


@step
def _times(gradient: Matrix, factor: Matrix | float) -> Matrix:
    """0 where the gradient is, even if the factor is NaN."""
    return if_less(absolute(gradient), SMALLEST, 0.0, gradient * factor)


@step
def _function(op: int, x: float) -> float:
    if op == Code.EXP:
        return np.exp(x)
    if op == Code.LOG or op == Code.LOG1P:
        return np.log(x) if op == Code.LOG else np.log1p(x)
    if op == Code.TANH or op == Code.SINH:
        return np.tanh(x) if op == Code.TANH else np.sinh(x)
    if op == Code.SIN or op == Code.COS:
        return np.sin(x) if op == Code.SIN else np.cos(x)
    return np.sqrt(x)


@step
def _derivative(op: int, x: float, value: float) -> float:
    if op == Code.EXP:
        return value
    if op == Code.LOG or op == Code.LOG1P:
        return 1 / x if op == Code.LOG else 1 / (1 + x)
    if op == Code.TANH or op == Code.SINH:
        return 1 - value * value if op == Code.TANH else np.cosh(x)
    if op == Code.SIN or op == Code.COS:
        return np.cos(x) if op == Code.SIN else -np.sin(x)
    return 0.5 / value
