"""Numbered matrices in memory: ``F[k]`` loads one and ``F[k] = ...`` stores one, with no bounds check."""

import mmap
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, register_model, type_callable

from driftline._simd.emitter import DOUBLE, INTEGER, LANE, Emitter, Matrix, OnHeap


class Buffer(types.Type):
    def __init__(self, item: Matrix) -> None:
        self.item = item
        self.stride = INTEGER(item.rows * item.cols * item.lanes)
        super().__init__(f"Buffer{item}")


register_model(Buffer)(OnHeap)


@intrinsic
def buffer(_: Any, like: Matrix, count: Any) -> Any:
    """Room for ``count`` matrices of the size of ``like``, not initialised."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        doubles = builder.mul(values[1], kind.stride)
        block = Emitter(context, builder, like.lanes).allocate(kind, doubles)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, block.meminfo)):
            context.call_conv.return_user_exc(builder, MemoryError, ("the panel does not fit in memory",))
        if hasattr(mmap, "MADV_HUGEPAGE"):
            _ask_for_huge_pages(builder, block.data, builder.mul(doubles, INTEGER(8)))
        return block._getvalue()

    return Buffer(like)(like, types.int64), generate


def _ask_for_huge_pages(builder: Any, data: Any, size: Any) -> None:
    """As NumPy does. Faulting a long series' tape in, page by page, takes longer than filtering it."""
    with cgutils.if_unlikely(builder, builder.icmp_signed(">", size, INTEGER(500_000))):
        madvise = ir.FunctionType(LANE, [cgutils.voidptr_t, INTEGER, LANE])
        address = builder.ptrtoint(data, INTEGER)
        lead = builder.urem(address, INTEGER(mmap.PAGESIZE))
        page = builder.inttoptr(builder.sub(address, lead), cgutils.voidptr_t)
        arguments = [page, builder.add(size, lead), LANE(mmap.MADV_HUGEPAGE)]
        builder.call(cgutils.get_or_insert_function(builder.module, madvise, "madvise"), arguments)


@intrinsic
def view(_: Any, like: Matrix, array: Any, offset: Any) -> Any:
    """A contiguous array as matrices of the size of ``like``, from ``offset`` cells on. It does not own the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[1]).data
        block = context.make_helper(builder, signature.return_type)
        block.data = builder.gep(data, [builder.mul(values[2], INTEGER(like.lanes))])
        return block._getvalue()

    if array.layout != "C" or array.dtype != types.float64:
        return None
    return Buffer(like)(like, array, types.int64), generate


@intrinsic
def after(_: Any, whole: Buffer, count: Any) -> Any:
    """A buffer less its first ``count`` matrices. It shares their memory."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.nrt.incref(builder, whole, values[0])
        return builder.insert_value(values[0], place(builder, whole, *values), 1)

    return whole(whole, types.int64), generate


@intrinsic
def shifted(_: Any, part: Buffer, cells: Any) -> Any:
    """A view of the same array, so many cells further on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        block = context.make_helper(builder, part)
        block.data = builder.gep(
            builder.extract_value(values[0], 1), [builder.mul(values[1], INTEGER(part.item.lanes))]
        )
        return block._getvalue()

    return part(part, types.int64), generate


def place(builder: Any, kind: Buffer, value: Any, index: Any) -> Any:
    return builder.gep(builder.extract_value(value, 1), [builder.mul(index, kind.stride)])


@type_callable(operator.getitem)
def _type_load(context: Any) -> Any:
    return lambda buffer, index: buffer.item if isinstance(buffer, Buffer) else None


@lower_builtin(operator.getitem, Buffer, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item = signature.return_type
    data = place(builder, signature.args[0], *values)
    return Emitter(context, builder, item.lanes).load(data, item)


@type_callable(operator.setitem)
def _type_store(context: Any) -> Any:
    return lambda buffer, index, item: types.none if isinstance(buffer, Buffer) and item == buffer.item else None


@lower_builtin(operator.setitem, Buffer, types.Integer, Matrix)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item = signature.args[2]
    Emitter(context, builder, item.lanes).store(values[2], place(builder, signature.args[0], *values[:2]), item)
    return context.get_dummy_value()


def _each_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """For `gather` and `scatter`: each lane's number, whether it has a position, and that position's address."""
    lanes = signature.args[0].lanes
    array, positions = (context.make_array(signature.args[i])(context, builder, values[i]).data for i in (1, 2))
    for lane in range(lanes):
        at = builder.load(builder.gep(positions, [builder.add(builder.mul(values[3], INTEGER(lanes)), INTEGER(lane))]))
        present = builder.icmp_signed(">=", at, INTEGER(0))
        yield lane, present, builder.gep(array, [builder.select(present, at, INTEGER(0))])


@intrinsic
def gather(_: Any, like: Matrix, array: Any, positions: Any, row: Any) -> Any:
    """The cell ``array[positions[row]]``, with a position per lane; and a cell that is 1 where it is not -1."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = Emitter(context, builder, like.lanes)
        cells = [e.splat(DOUBLE(0)), e.splat(DOUBLE(0))]
        for lane, present, address in _each_lane(context, builder, signature, values):
            for i, number in enumerate([builder.load(address), builder.uitofp(present, DOUBLE)]):
                cells[i] = builder.insert_element(cells[i], number, INTEGER(lane)) if like.lanes > 1 else number
        return context.make_tuple(builder, signature.return_type, [cgutils.pack_array(builder, [c]) for c in cells])

    return types.UniTuple(like, 2)(like, array, positions, types.int64), generate


@intrinsic
def scatter(_: Any, cell: Matrix, array: Any, positions: Any, row: Any) -> Any:
    """``array[positions[row]] = cell``, in the lanes whose position is not -1."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = builder.extract_value(values[0], 0)
        for lane, present, address in _each_lane(context, builder, signature, values):
            with builder.if_then(present):
                builder.store(builder.extract_element(numbers, INTEGER(lane)) if cell.lanes > 1 else numbers, address)
        return context.get_dummy_value()

    return types.none(cell, array, positions, types.int64), generate
