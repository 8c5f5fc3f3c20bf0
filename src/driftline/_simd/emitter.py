"""How a matrix of fixed size is held, and the LLVM code that reads and builds one.

    up to 6 x 6      in registers, cell by cell, with every loop unrolled; a cell is one number, or a SIMD
                     vector with one lane per subject
    up to 16 x 16    as one long vector, so that SIMD runs across the cells of one subject
    larger           on the heap

The first two allocate nothing. Matrices are never changed in place.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

LARGEST_IN_REGISTERS, LARGEST_FLAT = 6, 16
DOUBLE, INTEGER, LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
FUSE = ("contract",)  # the one liberty taken with IEEE arithmetic: a * b + c may round once


class Matrix(types.Type):
    def __init__(self, rows: int, cols: int, lanes: int) -> None:
        self.rows, self.cols, self.lanes = rows, cols, lanes
        super().__init__(f"Matrix{rows}x{cols}x{lanes}")


class LargeMatrix(Matrix):
    """It has one lane."""


class FlatMatrix(LargeMatrix):
    @property
    def width(self) -> int:
        """The cells, padded to a power of 2: LLVM takes any other vector apart between one loop and the next."""
        return 1 << (self.rows * self.cols - 1).bit_length()


class HeapMatrix(LargeMatrix):
    pass


def matrix_type(rows: int, cols: int, lanes: int) -> Matrix:
    if max(rows, cols) <= LARGEST_IN_REGISTERS:
        return Matrix(rows, cols, lanes)
    if lanes > 1:
        raise ValueError(f"only matrices of up to {LARGEST_IN_REGISTERS} rows have lanes")
    return (FlatMatrix if rows * cols <= LARGEST_FLAT**2 else HeapMatrix)(rows, cols, lanes)


def vector_type(width: int, kind: ir.Type = DOUBLE) -> ir.Type:
    return kind if width == 1 else ir.VectorType(kind, width)


@register_model(Matrix)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Matrix) -> None:
        super().__init__(manager, kind, ir.ArrayType(vector_type(kind.lanes), kind.rows * kind.cols))


@register_model(FlatMatrix)
class _Flat(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Matrix) -> None:
        super().__init__(manager, kind, vector_type(kind.width))


@register_model(HeapMatrix)
class OnHeap(models.StructModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        members = [("meminfo", types.MemInfoPointer(types.voidptr)), ("data", types.CPointer(types.float64))]
        super().__init__(manager, kind, members)


class Emitter:
    """Writes the LLVM code of one operation, on vectors of ``width``. An index is a Python int or an LLVM value."""

    def __init__(self, context: Any, builder: ir.IRBuilder, width: int) -> None:
        self.context, self.b, self.width = context, builder, width
        self.cell = vector_type(width)

    def of_width(self, width: int) -> "Emitter":
        return Emitter(self.context, self.b, width)

    def each(self, count: int, body: Callable[[Any], Any]) -> None:
        if count <= LARGEST_IN_REGISTERS:
            for i in range(count):
                body(i)
        else:
            with cgutils.for_range(self.b, INTEGER(count)) as loop:
                body(loop.index)

    def fold(self, count: int, term: Callable[[Any], Any], combine: Any, unroll: int = LARGEST_IN_REGISTERS) -> Any:
        total = term(0)
        if count <= unroll:
            for k in range(1, count):
                total = combine(total, term(k))
            return total
        slot = cgutils.alloca_once(self.b, self.cell)
        self.b.store(total, slot)
        with cgutils.for_range(self.b, INTEGER(count), start=INTEGER(1)) as loop:
            self.b.store(combine(self.b.load(slot), term(loop.index)), slot)
        return self.b.load(slot)

    # Memory, as a pointer to doubles

    def address(self, data: Any, kind: Matrix, i: Any, j: Any) -> Any:
        """Of the vector that starts at cell (i, j)."""
        place = self.b.add(self.b.mul(_index(i), INTEGER(kind.cols)), _index(j))
        first = self.b.gep(data, [self.b.mul(place, INTEGER(kind.lanes))], inbounds=True)
        return self.b.bitcast(first, self.cell.as_pointer())

    def get(self, data: Any, kind: Matrix, i: Any = 0, j: Any = 0) -> Any:
        return self.b.load(self.address(data, kind, i, j), align=8)

    def put(self, vector: Any, data: Any, kind: Matrix, i: Any = 0, j: Any = 0) -> None:
        self.b.store(vector, self.address(data, kind, i, j), align=8)

    def write(self, data: Any, kind: Matrix, cell: Callable[[Any, Any], Any]) -> None:
        self.each(kind.rows, lambda i: self.each(kind.cols, lambda j: self.put(cell(i, j), data, kind, i, j)))

    def allocate(self, kind: types.Type, doubles: Any) -> Any:
        meminfo = self.context.nrt.meminfo_alloc_aligned_unchecked(self.b, self.b.mul(doubles, INTEGER(8)), 64)
        block = self.context.make_helper(self.b, kind)
        block.meminfo = meminfo
        block.data = self.b.bitcast(self.context.nrt.meminfo_data(self.b, meminfo), DOUBLE.as_pointer())
        return block

    def _filled(self, kind: Matrix, fill: Callable[[Any], Any]) -> Any:
        if isinstance(kind, HeapMatrix):
            block = self.allocate(kind, INTEGER(kind.rows * kind.cols))
            fill(block.data)
            return block._getvalue()
        fill(data := self._scratch(kind))
        return self.load(data, kind)

    def in_memory(self, kind: types.Type, value: Any) -> Any:
        if not isinstance(kind, Matrix):
            return cgutils.alloca_once_value(self.b, self.context.cast(self.b, value, kind, types.float64))
        if isinstance(kind, HeapMatrix):
            return self.b.extract_value(value, 1)
        self.store(value, data := self._scratch(kind), kind)
        return data

    def _scratch(self, kind: Matrix) -> Any:
        with self.b.goto_entry_block():
            room = self.b.alloca(ir.ArrayType(DOUBLE, kind.rows * kind.cols))
        room.align = 64
        return self.b.bitcast(room, DOUBLE.as_pointer())

    def load(self, data: Any, kind: Matrix) -> Any:
        if isinstance(kind, FlatMatrix):
            count = kind.rows * kind.cols
            return self.pick(self.of_width(count).get(data, kind), range(count), kind.width)
        if isinstance(kind, HeapMatrix):
            return self._filled(kind, lambda to: self._copy(to, data, kind))
        return self.build(kind, lambda i, j: self.get(data, kind, i, j))

    def store(self, value: Any, data: Any, kind: Matrix) -> None:
        if isinstance(kind, FlatMatrix):
            self.of_width(kind.rows * kind.cols).put(self.cells(kind, value), data, kind)
        elif isinstance(kind, HeapMatrix):
            self._copy(data, self.in_memory(kind, value), kind)
        else:
            self.write(data, kind, self.reader(kind, value))

    def _copy(self, to: Any, data: Any, kind: Matrix) -> None:
        cgutils.raw_memcpy(self.b, to, data, INTEGER(kind.rows * kind.cols), 8)

    # Values

    def reader(self, kind: types.Type, value: Any) -> Callable[[Any, Any], Any]:
        """Cell (i, j) of an operand. Numbers, and axes of length 1, are broadcast."""
        if not isinstance(kind, Matrix):
            number = self.splat(self.context.cast(self.b, value, kind, types.float64))
            return lambda i, j: number
        data = self.in_memory(kind, value) if isinstance(kind, LargeMatrix) else None

        def read(i: Any, j: Any) -> Any:
            i, j = i if kind.rows > 1 else 0, j if kind.cols > 1 else 0
            return self.b.extract_value(value, i * kind.cols + j) if data is None else self.get(data, kind, i, j)

        return read

    def whole(self, kind: types.Type, value: Any, like: Matrix) -> Any:
        """An operand, broadcast to the one vector of a flat matrix."""
        if not isinstance(kind, Matrix) or kind.rows == kind.cols == 1:
            return self.splat(self.of_width(1).reader(kind, value)(0, 0))
        if not isinstance(kind, FlatMatrix):
            value = self.of_width(kind.rows * kind.cols).get(self.of_width(1).in_memory(kind, value), kind)
        places = [i % kind.rows * kind.cols + j % kind.cols for i in range(like.rows) for j in range(like.cols)]
        return value if kind == like else self.pick(value, places, like.width)

    def computed(self, name: str, kind: Matrix, fill: Callable[..., Any], *operands: Any) -> Any:
        """The large matrix that ``fill(emitter, result, *operands)`` writes. Matrices are passed as pointers.

        It becomes a function of its own, which is compiled once however often it is used.
        """

        def call(result: Any) -> None:
            signature = ir.FunctionType(ir.VoidType(), [each.type for each in (result, *operands)])
            function = cgutils.get_or_insert_function(self.b.module, signature, f"driftline_{name}")
            if function.is_declaration:
                function.linkage = "linkonce_odr"
                function.attributes.add("noinline")
                function.args[0].add_attribute("noalias")
                builder = ir.IRBuilder(function.append_basic_block())
                fill(Emitter(self.context, builder, 1), *function.args)
                builder.ret_void()
            self.b.call(function, [result, *operands])

        return self._filled(kind, call)

    def build(self, kind: Matrix, cell: Callable[[Any, Any], Any]) -> Any:
        """A small matrix."""
        return cgutils.pack_array(self.b, [cell(i, j) for i in range(kind.rows) for j in range(kind.cols)])

    def cells(self, kind: Matrix, value: Any) -> Any:
        """A flat matrix without its padding."""
        return self.pick(value, range(kind.rows * kind.cols))

    def pick(self, vector: Any, places: Any, width: int = 0) -> Any:
        places = [*places, *[vector.type.count] * (width - len(places))]  # padding is undefined
        return self.b.shuffle_vector(vector, vector.type(ir.Undefined), ir.VectorType(LANE, len(places))(places))

    def splat(self, number: Any) -> Any:
        if self.width == 1:
            return number
        vector = self.b.insert_element(ir.VectorType(number.type, 1)(ir.Undefined), number, LANE(0))
        return self.b.shuffle_vector(vector, vector, ir.VectorType(LANE, self.width)(None))

    def call(self, name: str, *cells: Any) -> Any:
        suffix = f"v{cells[0].type.count}f64" if isinstance(cells[0].type, ir.VectorType) else "f64"
        signature = ir.FunctionType(cells[0].type, [cell.type for cell in cells])
        return self.b.call(cgutils.get_or_insert_function(self.b.module, signature, f"llvm.{name}.{suffix}"), cells)

    def add(self, a: Any, b: Any) -> Any:
        return self.b.fadd(a, b, flags=FUSE)

    def multiply(self, a: Any, b: Any) -> Any:
        return self.b.fmul(a, b, flags=FUSE)

    def reduce(self, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
        """One number from a vector, by halves: the order is the same on every CPU."""
        if not isinstance(vector.type, ir.VectorType):
            return vector
        width = vector.type.count
        if width == 1:
            return self.b.extract_element(vector, LANE(0))
        half = 1 << ((width - 1).bit_length() - 1)
        first, rest = self.pick(vector, range(half)), self.pick(vector, range(half, width))
        if 2 * half == width:
            return self.reduce(combine(first, rest), combine)
        return combine(self.reduce(first, combine), self.reduce(rest, combine))


def _index(i: Any) -> Any:
    return INTEGER(i) if isinstance(i, int) else i
