"""The filter and the simulator over packed systems, as Ops and as a PyMC variable."""

from itertools import batched, chain
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.random.utils import normalize_size_param
from pytensor.tensor.rewriting.basic import register_specialize
from pytensor.tensor.type_other import NoneConst

from driftline._simd.compiling import Size
from driftline.errors import SpecificationError
from driftline.kalman.batches import Batches
from driftline.kalman.engine import Engine, by_first_route
from driftline.kalman.likelihood import GRADIENT, GRADIENT_AND_DATA, VALUE, kalman_filter
from driftline.kalman.smoothing import simulation
from driftline.ops.linking import as_constants, connected, linked, no_gradient, store

N_BATCH_ARRAYS = len(Batches._fields)


def loglik(engine: Engine, systems: Any, values: Any) -> Any:
    """Each subject's log-likelihood of ``values``, the observed cells of the engine's panel."""
    sizes, batches = zip(*engine.routes(), strict=True)
    owner = engine.panel.subject[np.nonzero(engine.panel.seen)[0]]
    values = pt.specify_shape(pt.as_tensor(values).astype("float64"), len(owner))
    return KalmanFilter(sizes)(systems, values, *as_constants(chain([owner], *batches)))[0]


def variable(name: str, engine: Engine, systems: Any, mean: Any = None, logp: Any = None, **keywords: Any) -> Any:
    """The observed cells of the engine's panel as one random vector, with ``mean`` added to them.

    Its log density is one number, unless ``logp(value, systems)`` is given.
    """
    size, batches = engine.in_rows
    shape, cells = engine.panel.y.shape, np.flatnonzero(engine.panel.seen)

    def draw(systems: Any, *mean_and_size: Any) -> Any:
        if not NoneConst.equals(batch := normalize_size_param(mean_and_size[-1])) and batch.type.shape != (0,):
            raise SpecificationError(f"{name} is one draw of a whole panel, and takes no size.")
        shocks, errors = pm.Normal.dist(size=(shape[0], size.states)), pm.Normal.dist(size=shape)
        return sum(mean_and_size[:-1], Simulate(size)(systems, shocks, errors, *as_constants(batches)).ravel()[cells])

    def total(value: Any, systems: Any, *mean: Any) -> Any:
        return loglik(engine, systems, value - mean[0] if mean else value).sum()

    parameters, signature = ([systems], "(d,s)->(n)") if mean is None else ([systems, mean], "(d,s),(n)->(n)")
    return pm.CustomDist(
        name,
        *parameters,
        dist=draw,
        logp=logp or total,
        support_point=lambda *_: pt.zeros(len(cells)),
        signature=signature,
        class_name="Kalman",
        dtype="float64",
        **keywords,
    )


class KalmanFilter(Op):
    """Packed systems and observed values to each subject's log-likelihood, by the routes of `Engine.routes`.

    The other two outputs are its gradients with respect to those inputs. They come from the same pass, and a
    rewrite stops them being computed in a graph that does not use them.
    """

    __props__ = ("sizes", "want")

    def __init__(self, sizes: tuple[Size, ...], want: int = GRADIENT_AND_DATA) -> None:
        self.sizes, self.want = sizes, want

    def make_node(self, systems: Any, values: Any, owner: Any, *batches: Any) -> Apply:
        return Apply(self, [systems, values, owner, *batches], [pt.dvector(), pt.dmatrix(), pt.dvector()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        routes = zip(self.sizes, batched(inputs[3:], N_BATCH_ARRAYS), strict=True)
        store(by_first_route(routes, kalman_filter, self.want, *map(np.ascontiguousarray, inputs[:2])), outputs)

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        systems, values = shapes[:2]
        return [
            systems[1:],
            systems if self.want >= GRADIENT else (0, 0),
            values if self.want > GRADIENT else (0,),
        ]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < 2] * 3 for i in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        if any(map(connected, cotangents[1:])):
            gradients = [grad_not_implemented(self, i, inputs[i], "no second derivatives") for i in (0, 1)]
        else:
            _, dsystems, dvalues = outputs if self.want == GRADIENT_AND_DATA else KalmanFilter(self.sizes)(*inputs)
            gradients = [dsystems * cotangents[0], dvalues * cotangents[0][inputs[2]]]
        return [*gradients, *no_gradient(inputs[2:])]


@register_specialize
@node_rewriter([KalmanFilter])
def _skip_unused_gradients(graph: Any, node: Apply) -> dict[Any, Any] | None:
    used = [i for i, output in enumerate(node.outputs) if graph.clients[output]]
    want = max(used, default=VALUE)  # the three levels are numbered as the outputs are
    if want >= node.op.want:
        return None
    leaner = KalmanFilter(node.op.sizes, want)(*node.inputs)
    return {node.outputs[i]: leaner[i] for i in used}


@register_funcify_and_cache_key(KalmanFilter)
def _filter_to_numba(op: KalmanFilter, node: Apply, **_: Any) -> tuple[Any, str]:
    (first, key), (last, last_key) = linked(kalman_filter, op.sizes[0]), linked(kalman_filter, op.sizes[-1])
    want, last_at = op.want, N_BATCH_ARRAYS * (len(op.sizes) - 1)

    @numba_njit
    def kalman(systems: Any, values: Any, owner: Any, *batches: Any) -> Any:
        arguments = np.int64(want), np.ascontiguousarray(systems), np.ascontiguousarray(values)
        results = first((*arguments, batches[:N_BATCH_ARRAYS]))
        return last((*arguments, batches[last_at:])) if np.isnan(results[0].sum()) else results

    return kalman, f"{key}_{last_key}_{want}"


class Simulate(Op):
    """Packed systems and standard normal draws to outcomes (rows, m)."""

    __props__ = ("size",)

    def __init__(self, size: Size) -> None:
        self.size = size

    def make_node(self, systems: Any, shocks: Any, errors: Any, *batches: Any) -> Apply:
        shocks, errors = shocks.astype("float64"), errors.astype("float64")  # the kernel reads their memory as that
        return Apply(self, [systems, shocks, errors, *batches], [errors.type()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = simulation(self.size, *map(np.ascontiguousarray, inputs[:3]), tuple(inputs[3:]))

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [shapes[2]]


@register_funcify_and_cache_key(Simulate)
def _simulate_to_numba(op: Simulate, node: Apply, **_: Any) -> tuple[Any, str]:
    call, key = linked(simulation, op.size)

    @numba_njit
    def simulate(systems: Any, shocks: Any, errors: Any, *batches: Any) -> Any:
        draws = np.ascontiguousarray(shocks), np.ascontiguousarray(errors)
        return call((np.ascontiguousarray(systems), *draws, batches))

    return simulate, key
