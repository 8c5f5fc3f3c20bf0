"""The exact discrete model as a PyTensor Op."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from driftline._simd.compiling import Size
from driftline.errors import SpecificationError
from driftline.kalman import discretise
from driftline.ops import arguments
from driftline.ops.linking import connected, linked, store


class DiscreteModel(NamedTuple):
    """x(t + h) = transition x(t) + input u + w, with cov(w) = noise, for an input u that is constant over h."""

    transition: Any
    input: Any
    noise: Any


def exact_discrete_model(drift: Any, noise: Any, interval: Any, input: Any = None) -> DiscreteModel:
    """A_dt, B_dt and Q_dt of dx = (A x + B u) dt + dW with cov(dW) = Q dt, for any A. All are differentiable.

    Parameters
    ----------
    drift, noise
        A and Q: (n, n), or (subjects, n, n). n must be known when the graph is built.
    interval
        A number or (intervals,); for several subjects also (subjects, intervals). A negative one gives NaN.
    input
        B: (n, k), or (subjects, n, k). The default is the identity, for which B_dt is the integral of exp(A s).

    Returns
    -------
    DiscreteModel
        The tensors `transition`, `input` and `noise`, each (subjects, intervals, n, n or k), less the leading axes
        that the arguments lack.
    """
    A, Q, h = map(arguments.tensor, ("drift", "noise", "interval"), (drift, noise, interval))
    n = static_size(A, -1, "drift")
    B = arguments.tensor("input", np.eye(n) if input is None else input)
    k = static_size(B, -1, "input")
    leading = (
        slice(None) if max(A.ndim, Q.ndim, B.ndim, h.ndim + 1) > 2 else 0,
        slice(None) if h.ndim else 0,
    )
    A, Q, B, h = pt.atleast_Nd(A, n=3), pt.atleast_Nd(Q, n=3), pt.atleast_Nd(B, n=3), pt.atleast_2d(h)
    subjects = pt.zeros_like(A[:, :1, :1] + Q[:, :1, :1] + B[:, :1, :1] + h[:, :1, None])
    A, Q, B, h = A + subjects, Q + subjects, B + subjects, h + subjects[:, 0]

    F, Q_h = ExactDiscreteModel(n)(A, Q, h)
    blank = pt.zeros((A.shape[0], n + k, n + k), "float64")  # the input as k more states that never change
    with_input, _ = ExactDiscreteModel(n + k)(blank[:, :n].set(pt.concatenate([A, B], axis=2)), blank, h)
    return DiscreteModel(F[leading], with_input[..., :n, n:][leading], Q_h[leading])


def static_size(tensor: Any, axis: int, name: str) -> int:
    if tensor.ndim not in (2, 3):
        raise SpecificationError(f"{name} must be a matrix, or a matrix per subject; it has {tensor.ndim} axes.")
    if (size := tensor.type.shape[axis]) is None:
        raise SpecificationError(f"The size of {name} must be known when the graph is built: use pt.specify_shape.")
    return size


class ExactDiscreteModel(Op):
    """A and Q (systems, n, n) and intervals (systems, k) to A_dt and Q_dt (systems, k, n, n)."""

    __props__ = ("n",)

    def __init__(self, n: int) -> None:
        self.n = n

    def make_node(self, A: Any, Q: Any, h: Any) -> Apply:
        A, Q, h = map(arguments.tensor, ("A", "Q", "h"), (A, Q, h))
        A, Q = (pt.specify_shape(each, (h.shape[0], self.n, self.n)) for each in (A, Q))
        result = pt.TensorType("float64", (*h.type.shape, self.n, self.n))
        return Apply(self, [A, Q, h], [result(), result()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        store(discretise.exact_discrete_model(Size(self.n), *map(np.ascontiguousarray, inputs)), outputs)

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return [(*shapes[2], self.n, self.n)] * 2

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        A, Q, _ = inputs
        F = outputs[0]
        dF, dQ_h = (each if connected(each) else pt.zeros_like(F) for each in cotangents)
        dh = (dF * (A[:, None] @ F) + dQ_h * (F @ Q[:, None] @ F.mT)).sum(axis=(2, 3))
        return [*_Adjoint(self.n)(*inputs, dF, dQ_h), dh]


class _Adjoint(Op):
    __props__ = ("n",)

    def __init__(self, n: int) -> None:
        self.n = n

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [each.astype("float64") for each in inputs], [inputs[0].type(), inputs[1].type()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        store(discretise.exact_discrete_adjoint(Size(self.n), *map(np.ascontiguousarray, inputs)), outputs)

    def infer_shape(self, node: Apply, shapes: list[Any]) -> list[Any]:
        return shapes[:2]


@register_funcify_and_cache_key(ExactDiscreteModel)
def _to_numba(op: ExactDiscreteModel, node: Apply, **_: Any) -> tuple[Any, str]:
    call, key = linked(discretise.exact_discrete_model, Size(op.n))

    @numba_njit
    def discrete_model(A: Any, Q: Any, h: Any) -> Any:
        return call((np.ascontiguousarray(A), np.ascontiguousarray(Q), np.ascontiguousarray(h)))

    return discrete_model, key


@register_funcify_and_cache_key(_Adjoint)
def _adjoint_to_numba(op: _Adjoint, node: Apply, **_: Any) -> tuple[Any, str]:
    call, key = linked(discretise.exact_discrete_adjoint, Size(op.n))

    @numba_njit
    def adjoint(A: Any, Q: Any, h: Any, dF: Any, dQ_h: Any) -> Any:
        model = np.ascontiguousarray(A), np.ascontiguousarray(Q), np.ascontiguousarray(h)
        return call((*model, np.ascontiguousarray(dF), np.ascontiguousarray(dQ_h)))

    return adjoint, key
