"""Puts the SIMD lanes to use when a subject runs alone: its transitions are computed for several gaps at once.

A *wide* matrix has a lane per gap. A matrix that has its lanes already, or is too large for any, is its own wide form.
"""

import itertools
from typing import Any

import llvmlite.binding
from numba import types
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from driftline._simd.buffer import Buffer, place
from driftline._simd.emitter import LANE, LARGEST_IN_REGISTERS, Emitter, Matrix, matrix_type
from driftline._simd.matrix import diagonal

LANES = 8
HAS_WIDE_REGISTERS = llvmlite.binding.get_host_cpu_features().get("avx512f", False)


def subjects_at_once(rows: int) -> int:
    """Without AVX-512, eight lanes of the larger matrices overflow the fastest cache, and are slow to compile."""
    if rows > LARGEST_IN_REGISTERS:
        return 1
    return LANES if rows < 4 or HAS_WIDE_REGISTERS else LANES // 2


def gaps_at_once(states: int, lanes: int) -> int:
    return LANES if lanes == 1 and states <= LARGEST_IN_REGISTERS else 1


def _wide(M: Matrix) -> Matrix:
    return matrix_type(M.rows, M.cols, M.lanes * gaps_at_once(max(M.rows, M.cols), M.lanes))


@intrinsic
def one_cell(_: Any) -> Any:
    """A zero of one cell and one lane, for a kernel that has no size to take its types from."""
    kind = matrix_type(1, 1, 1)
    return kind(), lambda context, builder, *_: diagonal(Emitter(context, builder, 1), kind, 0.0)


@intrinsic
def in_lane(_: Any, cell: Matrix, lane: Any) -> Any:
    """One lane's number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = builder.extract_value(values[0], 0)
        return builder.extract_element(numbers, values[1]) if cell.lanes > 1 else numbers

    return types.float64(cell, types.int64), generate


@intrinsic
def with_lane(_: Any, cell: Matrix, lane: Any, number: Any) -> Any:
    """The cell with another number in that lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = builder.extract_value(values[0], 0)
        numbers = builder.insert_element(numbers, values[2], values[1]) if cell.lanes > 1 else values[2]
        return builder.insert_value(values[0], numbers, 0)

    return cell(cell, types.int64, types.float64), generate


@intrinsic
def widen(_: Any, M: Matrix) -> Any:
    """M in every lane."""
    W = _wide(M)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if W == M:
            return impl_ret_borrowed(context, builder, M, values[0])
        e = Emitter(context, builder, LANES)
        read = e.reader(M, values[0])
        return e.build(W, lambda i, j: e.splat(read(i, j)))

    return W(M), generate


@intrinsic
def sum_like(_: Any, M: Matrix, W: Matrix) -> Any:
    """The sum of a wide matrix over its gaps, as a matrix of the type of M."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if W == M:
            return impl_ret_borrowed(context, builder, M, values[1])
        e = Emitter(context, builder, 1)
        read = e.reader(W, values[1])
        return e.build(M, lambda i, j: e.reduce(read(i, j), e.add))

    return M(M, W), generate


@intrinsic
def get_wide(_: Any, buffer: Buffer, first: Any) -> Any:
    """``buffer[first]`` and the matrices after it, one in each lane."""
    M, W = buffer.item, _wide(buffer.item)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e, data = Emitter(context, builder, M.lanes), place(builder, buffer, *values)

        def cell(i: int, j: int) -> Any:
            vector = e.of_width(LANES).cell(None)
            for lane in range(LANES):
                vector = builder.insert_element(vector, e.get(data, M, lane * M.rows + i, j), LANE(lane))
            return vector

        return e.load(data, M) if W == M else e.build(W, cell)

    return W(buffer, types.int64), generate


@intrinsic
def put_wide(_: Any, buffer: Buffer, first: Any, W: Matrix) -> Any:
    """The reverse of `get_wide`."""
    M = buffer.item

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e, data = Emitter(context, builder, M.lanes), place(builder, buffer, *values[:2])
        if W == M:
            e.store(values[2], data, M)
        else:
            read = e.reader(W, values[2])
            for lane, i, j in itertools.product(range(LANES), range(M.rows), range(M.cols)):
                e.put(builder.extract_element(read(i, j), LANE(lane)), data, M, lane * M.rows + i, j)
        return context.get_dummy_value()

    return types.none(buffer, types.int64, W), generate
