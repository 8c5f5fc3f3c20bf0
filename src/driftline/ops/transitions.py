"""The route of `kalman.transitions` as an Op, for the data that an engine already holds."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from driftline._simd.compiling import Size
from driftline.kalman.engine import Engine
from driftline.kalman.likelihood import GRADIENT
from driftline.kalman.transitions import transition_densities
from driftline.ops import filtering
from driftline.ops.linking import as_constants, linked, no_gradient, store


def own_loglik(engine: Engine, systems: Any) -> Any:
    """Each subject's log-likelihood of the panel's own values, by the quickest route."""
    if engine.in_slots is None:
        return filtering.loglik(engine, systems, engine.panel.values)
    size, slots = engine.in_slots
    return TransitionDensities(size)(systems, *as_constants(slots))[0]


class TransitionDensities(Op):
    """Packed systems to each subject's log-likelihood, and its gradient."""

    __props__ = ("size",)

    def __init__(self, size: Size) -> None:
        self.size = size

    def make_node(self, systems: Any, *slots: Any) -> Apply:
        return Apply(self, [systems, *slots], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        store(transition_densities(self.size, GRADIENT, np.ascontiguousarray(inputs[0]), tuple(inputs[1:])), outputs)

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [shapes[0][1:], shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 0, False] for i in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [outputs[1] * cotangents[0], *no_gradient(inputs[1:])]


@register_funcify_and_cache_key(TransitionDensities)
def _to_numba(op: TransitionDensities, node: Apply, **_: Any) -> tuple[Any, str]:
    call, key = linked(transition_densities, op.size)

    @numba_njit
    def densities(systems: Any, *slots: Any) -> Any:
        return call((np.int64(GRADIENT), np.ascontiguousarray(systems), slots))

    return densities, key
