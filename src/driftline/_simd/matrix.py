"""Arithmetic on a Numba matrix type of fixed size.

A kernel writes ``F @ P @ F.T + Q`` and is compiled once per size. `emitter` says how each size is held.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, lower_getattr_generic, type_callable

from driftline._simd.emitter import (
    DOUBLE,
    FUSE,
    INTEGER,
    LANE,
    LARGEST_FLAT,
    Emitter,
    FlatMatrix,
    HeapMatrix,
    LargeMatrix,
    Matrix,
    matrix_type,
    vector_type,
)


def _broadcast(*kinds: types.Type) -> Matrix | None:
    matrices = [kind for kind in kinds if isinstance(kind, Matrix)]
    if not matrices:
        return None
    return matrix_type(max(m.rows for m in matrices), max(m.cols for m in matrices), matrices[0].lanes)


def _cellwise(name: str, cell: Callable[..., Any]) -> Callable[..., Any]:
    """The code generator for ``cell(emitter, *cells of the operands)``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, operands = signature.return_type, zip(signature.args, values, strict=True)
        if isinstance(kind, FlatMatrix):
            e = Emitter(context, builder, kind.width)
            return cell(e, *(e.whole(*operand, kind) for operand in operands))
        e = Emitter(context, builder, kind.lanes)
        if isinstance(kind, HeapMatrix):
            return _on_heap(e, name, cell, kind, operands)
        reads = [e.reader(*operand) for operand in operands]
        return e.build(kind, lambda i, j: cell(e, *(read(i, j) for read in reads)))

    return generate


def _on_heap(e: Emitter, name: str, cell: Callable[..., Any], kind: Matrix, operands: Any) -> Any:
    """A cellwise operation, a row at a time."""
    kinds, pointers = zip(*((M, e.in_memory(M, value)) for M, value in operands), strict=True)

    def fill(e: Emitter, out: Any, *data: Any) -> None:
        wide = e.of_width(kind.cols)

        def row(M: Any, data: Any, i: Any) -> Any:
            M = M if isinstance(M, Matrix) else matrix_type(1, 1, 1)
            i = i if M.rows > 1 else 0
            return wide.get(data, M, i) if M.cols > 1 else wide.splat(e.get(data, M, i))

        e.each(kind.rows, lambda i: wide.put(cell(wide, *map(partial(row, i=i), kinds, data)), out, kind, i))

    return e.computed(f"{name}_{kinds}", kind, fill, *pointers)


for _symbols, _cell in {
    (operator.add, operator.iadd): Emitter.add,
    (operator.sub, operator.isub): lambda e, a, b: e.b.fsub(a, b, flags=FUSE),
    (operator.mul, operator.imul): Emitter.multiply,
    (operator.truediv,): lambda e, a, b: e.b.fdiv(a, b),
}.items():
    for _symbol in _symbols:
        type_callable(_symbol)(lambda context: lambda a, b: _broadcast(a, b))
        for _operands in [(Matrix, Matrix), (Matrix, types.Number), (types.Number, Matrix)]:
            lower_builtin(_symbol, *_operands)(_cellwise(_symbols[0].__name__, _cell))


@type_callable(operator.matmul)
def _type_product(context: Any) -> Any:
    def typer(a: Any, b: Any) -> Matrix | None:
        fits = isinstance(a, Matrix) and isinstance(b, Matrix) and a.cols == b.rows
        return matrix_type(a.rows, b.cols, a.lanes) if fits else None

    return typer


@lower_builtin(operator.matmul, Matrix, Matrix)
def _product(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (A, B), kind = signature.args, signature.return_type
    e = Emitter(context, builder, kind.lanes)
    if not isinstance(A, LargeMatrix) and not isinstance(B, LargeMatrix):
        a, b = e.reader(A, values[0]), e.reader(B, values[1])
        return e.build(kind, lambda i, j: e.fold(A.cols, lambda k: e.multiply(a(i, k), b(k, j)), e.add))
    if A.cols == 1:
        return _cellwise("mul", Emitter.multiply)(context, builder, signature, values)
    if kind.rows == kind.cols == 1:
        return cgutils.pack_array(builder, [e.reduce(e.cells(A, e.multiply(*values)), e.add)])

    def by_rows(e: Emitter, out: Any, a: Any, b: Any) -> None:
        """Each row of the result is a weighted sum of B's rows, taken in strips whose widths are powers of 2."""

        def strip(wide: Emitter, j: int, i: Any) -> None:
            def term(k: Any) -> Any:
                return e.multiply(wide.splat(e.get(a, A, i, k)), wide.get(b, B, k, j))

            wide.put(wide.fold(A.cols, term, e.add, unroll=LARGEST_FLAT), out, kind, i, j)

        j = 0
        while j < B.cols:
            width = min(32, 1 << ((B.cols - j).bit_length() - 1))
            e.each(A.rows, partial(strip, e.of_width(width), j))
            j += width

    def by_dots(e: Emitter, out: Any, a: Any, b: Any) -> None:
        wide = e.of_width(A.cols)
        e.write(out, kind, lambda i, _: e.reduce(e.multiply(wide.get(a, A, i), wide.get(b, B)), e.add))

    operands = e.in_memory(A, values[0]), e.in_memory(B, values[1])
    return e.computed(f"{A}_{B}", kind, by_dots if B.cols == 1 else by_rows, *operands)


def _unary(result_type: Callable[[Matrix], Any], emit: Callable[..., Any]) -> Any:
    """The intrinsic for ``emit(emitter, result type, operand type, operand)``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (M,) = signature.args
        return emit(Emitter(context, builder, M.lanes), signature.return_type, M, values[0])

    return intrinsic(lambda _, M: (result_type(M)(M), generate))


def mapped(name: str, cell: Callable[..., Any]) -> Any:
    """The intrinsic that applies ``cell(emitter, value)`` to each cell."""
    return intrinsic(lambda _, M: (M(M), _cellwise(name, cell)))


def _rearranged(e: Emitter, kind: Matrix, M: Matrix, value: Any, mirror: bool = False) -> Any:
    """The transpose; or, to ``mirror`` the lower triangle, the transpose above the diagonal only."""

    def source(e: Emitter, i: Any, j: Any) -> tuple[Any, Any]:
        if not mirror:
            return j, i
        if isinstance(i, int):
            return max(i, j), min(i, j)
        below = e.b.icmp_signed(">", i, j)
        return e.b.select(below, i, j), e.b.select(below, j, i)

    if isinstance(M, FlatMatrix):
        sources = (source(e, i, j) for i in range(kind.rows) for j in range(kind.cols))
        return e.pick(value, [i * M.cols + j for i, j in sources], kind.width)
    if isinstance(M, HeapMatrix):

        def fill(e: Emitter, out: Any, data: Any) -> None:
            e.write(out, kind, lambda i, j: e.get(data, M, *source(e, i, j)))

        return e.computed(f"{'mirror' if mirror else 'transpose'}_{M}", kind, fill, e.in_memory(M, value))
    read = e.reader(M, value)
    return e.build(kind, lambda i, j: read(*source(e, i, j)))


def diagonal(e: Emitter, kind: Matrix, number: float) -> Any:
    if isinstance(kind, FlatMatrix):
        cells = [number * (i == j) for i in range(kind.rows) for j in range(kind.cols)]
        return vector_type(kind.width)(cells + [0.0] * (kind.width - len(cells)))
    if isinstance(kind, HeapMatrix):

        def fill(e: Emitter, out: Any) -> None:
            e.write(out, kind, lambda i, j: e.b.select(e.b.icmp_signed("==", i, j), DOUBLE(number), DOUBLE(0)))

        return e.computed(f"{number}_{kind}", kind, fill)
    return e.build(kind, lambda i, j: e.splat(DOUBLE(number * (i == j))))


def _fold_cells(e: Emitter, M: Matrix, value: Any, combine: Any) -> Any:
    if isinstance(M, FlatMatrix):
        return e.reduce(e.cells(M, value), combine)
    read = e.reader(M, value)
    return e.fold(M.rows, lambda i: e.fold(M.cols, lambda j: read(i, j), combine), combine)


def _total(e: Emitter, kind: Matrix, M: Matrix, value: Any) -> Any:
    return e.build(kind, lambda i, j: _fold_cells(e, M, value, e.add))


def _largest(e: Emitter, _: Any, M: Matrix, value: Any) -> Any:
    def larger(a: Any, b: Any) -> Any:
        return e.call("maxnum", a, b)

    return e.reduce(_fold_cells(e, M, value, larger), larger)


def _mantissa(e: Emitter, cell: Any) -> Any:
    bits = e.b.and_(e.b.bitcast(cell, vector_type(e.width, INTEGER)), e.splat(INTEGER(2**52 - 1)))
    return e.b.bitcast(e.b.or_(bits, e.splat(INTEGER(1023 << 52))), e.cell)


def _exponent(e: Emitter, cell: Any) -> Any:
    bits = e.b.lshr(e.b.bitcast(cell, vector_type(e.width, INTEGER)), e.splat(INTEGER(52)))
    return e.b.fsub(e.b.sitofp(e.b.trunc(bits, vector_type(e.width, LANE)), e.cell), e.splat(DOUBLE(1023)))


def _zeros(e: Emitter, kind: Matrix, *_: Any) -> Any:
    return diagonal(e, kind, 0.0)


def _one_cell(M: Matrix) -> Matrix:
    return matrix_type(1, 1, M.lanes)


absolute = mapped("absolute", lambda e, cell: e.call("fabs", cell))
sqrt = mapped("sqrt", lambda e, cell: e.call("sqrt", cell))
mantissa = mapped("mantissa", _mantissa)  # a positive M is mantissa(M) * 2 ** exponent(M)
exponent = mapped("exponent", _exponent)
symmetric = _unary(lambda M: M, partial(_rearranged, mirror=True))  # so the upper triangle need not be computed
identity = _unary(lambda M: M, lambda e, kind, *_: diagonal(e, kind, 1.0))
zeros = _unary(lambda M: M, _zeros)
zero_column = _unary(lambda M: matrix_type(M.rows, 1, M.lanes), _zeros)
zero_cell = _unary(_one_cell, _zeros)
total = _unary(_one_cell, _total)
largest = _unary(lambda M: types.float64, _largest)  # over all cells and lanes, passing over NaN


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``np.where(a < b, then, otherwise)``."""
    kind: Any = _broadcast(a, b, then, otherwise)
    return kind(a, b, then, otherwise), _cellwise(
        "if_less", lambda e, a, b, x, y: e.b.select(e.b.fcmp_ordered("<", a, b), x, y)
    )


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Matrix

    def generic_resolve(self, M: Matrix, name: str) -> types.Type | None:
        return {"T": matrix_type(M.cols, M.rows, M.lanes), "rows": types.int64, "lanes": types.int64}.get(name)


@lower_getattr_generic(Matrix)
def _attribute(context: Any, builder: Any, M: Matrix, value: Any, name: str) -> Any:
    if name != "T":
        return INTEGER(getattr(M, name))
    return _rearranged(Emitter(context, builder, M.lanes), matrix_type(M.cols, M.rows, M.lanes), M, value)
