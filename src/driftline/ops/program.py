"""A recorded map from parameters to matrices (see `_autodiff.trace`) as one node of a graph."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from driftline._autodiff import trace
from driftline._autodiff.program import Program
from driftline._autodiff.replay import run, run_adjoint
from driftline.ops.linking import as_constants, linked, no_gradient, store
from driftline.system import Array


def apply(program: Program, x: Any) -> Any:
    """``program(x)`` for a symbolic vector: (outputs, subjects)."""
    return RunProgram()(x, *as_constants(program))[0]


class Inputs:
    """Tensors, joined as the argument of a recorded program."""

    def __init__(self) -> None:
        self._vectors: list[tuple[Any, range]] = []
        self.size = 0

    def add(self, tensor: Any, shape: Sequence[int], per_subject: bool = False) -> Array:
        """Traced scalars that read its cells. ``per_subject``: its first axis is the subjects."""
        places = range(self.size, self.size + int(np.prod(shape)))
        self._vectors.append((pt.specify_shape(tensor.astype("float64").ravel(), len(places)), places))
        self.size = places.stop
        return trace.inputs(np.reshape(places, shape), per_subject)

    @property
    def argument(self) -> Any:
        return pt.concatenate([pt.zeros(0, "float64"), *(vector for vector, _ in self._vectors)])

    def argument_of(self, cells: Sequence[Any]) -> Any:
        """With zeros for the tensors that these traced scalars do not read, so that a graph shows no false parent."""
        read = trace.positions(cells)
        parts: list[Any] = []
        for is_unread, neighbours in groupby(self._vectors, lambda each: read.isdisjoint(each[1])):
            vectors, places = zip(*neighbours, strict=True)
            parts.extend([np.zeros(sum(map(len, places)))] if is_unread else vectors)
        return pt.concatenate([pt.zeros(0, "float64"), *parts])

    def compute(self, cells: Sequence[Any], n_subjects: int = 1) -> Any:
        """Traced scalars as a tensor (cells, subjects)."""
        result = apply(Program.record(cells, self.size, n_subjects), self.argument_of(cells))
        return pt.specify_shape(result, (len(cells), n_subjects))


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
