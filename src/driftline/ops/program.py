"""A recorded map from parameters to matrices (see `kernels.trace`) as one node of a graph."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from driftline._autodiff.program import Program
from driftline._autodiff.replay import run, run_adjoint
from driftline.ops.linking import as_constants, linked, no_gradient, store


def apply(program: Program, x: Any) -> Any:
    """``program(x)`` for a symbolic vector: (outputs, subjects)."""
    return RunProgram()(x, *as_constants(program))[0]


class RunProgram(Op):
    __props__ = ()

    def make_node(self, x: Any, *program: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x).astype("float64"), *program], [pt.dmatrix(), pt.dvector()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        store(run(np.ascontiguousarray(inputs[0]), *inputs[1:]), outputs)

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        sizes = node.inputs[-1]
        return [(shapes[-2][0], sizes[2]), (sizes[1],)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 0, False] for i in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [RunAdjoint()(cotangents[0], outputs[1], *inputs[1:]), *no_gradient(inputs[1:])]


class RunAdjoint(Op):
    __props__ = ()

    def make_node(self, cotangent: Any, *rest: Any) -> Apply:
        return Apply(self, [cotangent.astype("float64"), *rest], [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = run_adjoint(np.ascontiguousarray(inputs[0]), *inputs[1:])

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [(node.inputs[-1][0],)]


@register_funcify_and_cache_key(RunProgram)
@register_funcify_and_cache_key(RunAdjoint)
def _to_numba(op: Op, node: Apply, **_: Any) -> tuple[Any, str]:
    call, key = linked(run if isinstance(op, RunProgram) else run_adjoint)

    @numba_njit
    def program(first: Any, *rest: Any) -> Any:
        return call((np.ascontiguousarray(first), *rest))

    return program, key
