"""Lets a Numba-compiled PyTensor graph call a kernel without entering Python or compiling it again."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import llvmlite.binding
import numpy as np
import pytensor.tensor as pt
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.gradient import DisconnectedType, disconnected_type

from driftline._simd.compiling import Kernel, Size
from driftline.system import Array


@cache
def linked(kernel: Kernel, size: Size | None = None) -> tuple[Any, str]:
    """The kernel as a call by symbol name, less its size argument; and that name, as a cache key.

    A plain Numba call would copy the kernel into every graph and optimise it there anew. The arguments
    must be C-contiguous and of the kernel's dtypes: they are passed as they are.
    """
    (compiled,) = kernel.compiled(size).overloads.values()
    name, signature = f"driftline_{kernel.name(size)}", compiled.signature
    llvmlite.binding.add_symbol(name, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))

    @intrinsic
    def call(_: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            passed = cgutils.unpack_tuple(builder, values[0])
            passed = [context.get_dummy_value(), *passed] if size else passed
            kind = context.call_conv.get_function_type(signature.return_type, signature.args)
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            return call_compiled(context, builder, function, signature, passed)

        return signature.return_type(arguments), generate

    return call, name


def call_compiled(context: Any, builder: Any, function: Any, signature: Any, arguments: Any) -> Any:
    """The LLVM code that calls a function which Numba has compiled, and passes on its exception."""
    status, result = context.call_conv.call_function(
        builder, function, signature.return_type, signature.args, arguments
    )
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)
    return result


def as_constants(arrays: Iterable[Array]) -> list[Any]:
    """An Op's compiled code serves any data. As shared variables, each would take nutpie half a second to link."""
    return [pt.constant(np.ascontiguousarray(array)) for array in arrays]


def store(results: Sequence[Array], storage: list[list[Any]]) -> None:
    for result, cell in zip(results, storage, strict=True):
        cell[0] = result


def connected(cotangent: Any) -> bool:
    return not isinstance(cotangent.type, DisconnectedType)


def no_gradient(inputs: Sequence[Any]) -> list[Any]:
    return [disconnected_type() for _ in inputs]
