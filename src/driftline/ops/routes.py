"""The likelihood by the kernels beside the filter, as an Op: transition densities, expectation propagation, sparse."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.variable import TensorConstant

from driftline._simd.compiling import Size
from driftline.errors import SpecificationError
from driftline.kalman.engine import Engine
from driftline.kalman.likelihood import GRADIENT
from driftline.kalman.transitions import transition_densities
from driftline.latent.engine import LOOSE, REPORTED, LatentEngine
from driftline.latent.kernels.propagation import expectation_propagation
from driftline.ops import filtering
from driftline.ops.linking import as_constants, connected, linked, no_gradient, store
from driftline.sparse import engine as sparse
from driftline.sparse.filtering import sparse_filter

KERNELS = {each.function.__name__: each for each in (transition_densities, expectation_propagation)}
SPARSE = "sparse"  # it is a chain of kernels


def own_loglik(engine: Engine, systems: Any, tolerance: float = LOOSE) -> Any:
    """Each subject's log-likelihood of the panel's own values, by the quickest route."""
    if isinstance(engine, sparse.SparseEngine):
        return PanelKernel(SPARSE, engine.size)(systems, *as_constants(engine.quickest))[0]
    if isinstance(engine, LatentEngine):
        return _loglik(engine, systems, pt.constant(engine.panel.values), tolerance)
    if engine.in_slots is None:
        return filtering.loglik(engine, systems, engine.panel.values)
    size, slots = engine.in_slots
    return PanelKernel("transition_densities", size)(systems, *as_constants(slots))[0]


def _gaussian_loglik(engine: Engine, value: Any, systems: Any) -> Any:
    """Transition densities have the panel's values built in, so any others go to the filter."""
    is_own = isinstance(value, TensorConstant) and np.array_equal(value.data, engine.panel.values)
    return own_loglik(engine, systems) if is_own else filtering.loglik(engine, systems, value)


def _loglik(engine: Any, systems: Any, values: Any, tolerance: float) -> Any:
    values = pt.specify_shape(values.astype("float64"), len(engine.panel.values))
    if isinstance(engine, sparse.SparseEngine):
        return PanelKernel(SPARSE, engine.size)(systems, values, *as_constants(engine.arrays[1:]))[0]
    arrays = as_constants(engine.arrays(tolerance)[1:])
    return PanelKernel("expectation_propagation", engine.in_lanes[0])(systems, values, *arrays)[0]


def variable(name: str, engine: Engine, systems: Any) -> Any:
    """The observed cells of the engine's panel as one random vector. Its log density has a term for each subject."""
    if not isinstance(engine, LatentEngine | sparse.SparseEngine):
        return filtering.variable(
            name,
            engine,
            systems,
            logp=lambda value, systems: _gaussian_loglik(engine, value, systems),
            observed=engine.panel.values,
        )

    def draw(systems: Any, _: Any, rng: Any = None, size: Any = None) -> Any:
        if size:
            raise SpecificationError(f"{name} is one draw of a whole panel, and takes no size.")
        return engine.simulate(np.ascontiguousarray(systems), rng)[engine.panel.seen]

    # The second parameter only tells PyMC the length of a draw.
    return pm.CustomDist(
        name,
        systems,
        np.zeros(len(engine.panel.values)),
        random=draw,
        logp=lambda value, systems, _: _loglik(engine, systems, value, REPORTED),
        signature="(d,s),(n)->(n)",
        class_name="LatentKalman" if isinstance(engine, LatentEngine) else "Kalman",
        dtype="float64",
        observed=engine.panel.values,
    )


class PanelKernel(Op):
    """Packed systems, and the arrays of a kernel's last argument, to each subject's log-likelihood and its gradient."""

    __props__ = ("name", "size")

    def __init__(self, name: str, size: Size | None) -> None:
        self.name, self.size = name, size

    def make_node(self, systems: Any, *arrays: Any) -> Apply:
        return Apply(self, [systems, *arrays], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        systems, *arrays = map(np.ascontiguousarray, inputs)
        run = sparse.likelihood(self.size) if self.name == SPARSE else partial(KERNELS[self.name], self.size)
        store(run(GRADIENT, systems, tuple(arrays))[:2], outputs)

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [shapes[0][1:], shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i == 0] * 2 for i in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        if connected(cotangents[1]):
            return [grad_not_implemented(self, 0, inputs[0], "no second derivatives"), *no_gradient(inputs[1:])]
        return [outputs[1] * cotangents[0], *no_gradient(inputs[1:])]


@register_funcify_and_cache_key(PanelKernel)
def _to_numba(op: PanelKernel, node: Apply, **_: Any) -> tuple[Any, str]:
    call, key = _linked_chain(op.size) if op.name == SPARSE else linked(KERNELS[op.name], op.size)

    @numba_njit
    def likelihood(systems: Any, first: Any, *rest: Any) -> Any:
        return call((np.int64(GRADIENT), np.ascontiguousarray(systems), (np.ascontiguousarray(first), *rest)))[:2]

    return likelihood, key


def _linked_chain(size: Size | None) -> tuple[Any, str]:
    (transitions, first), (run_filter, second) = linked(sparse.transition_kernel(size), size), linked(sparse_filter)
    chain = numba_njit(sparse.chained(transitions, run_filter))
    return numba_njit(lambda arguments: chain(*arguments)), f"{first}_{second}"
