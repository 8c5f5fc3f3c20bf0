"""A PyMC model in the form that nutpie samples.

nutpie's own route compiles two C callbacks around each graph, which takes seconds and is never cached. These two serve
every graph: they find its compiled functions by their addresses, in the data that nutpie hands to each call.
"""

import inspect
import math
from functools import cache
from typing import Any

import numba
import numpy as np
import nutpie
import pymc as pm
from numba import types
from numba.extending import intrinsic
from nutpie import compile_pymc

from driftline.ops.linking import call_compiled

POINT = types.float64[::1]
DENSITY = types.Tuple((types.Array(types.float64, 0, "A"), types.float64[:]))(POINT)  # the value and the gradient
VARIABLES = types.Tuple((types.float64[:],))(POINT)
DOUBLES, ADDRESSES = types.CPointer(types.float64), types.CPointer(types.int64)
FINE, FAILED, NO_GRADIENT, NO_VALUE = 0, 1, 3, 4  # nutpie takes a positive code for a divergence


def compiled(model: pm.Model) -> Any:
    """As `nutpie.compile_pymc_model`, but without a function for the chains' first points."""
    n_dim, n_expanded, density, variables, _, shape_info, transformed = compile_pymc._make_functions(
        model, mode="NUMBA", compute_grad=True, join_expanded=True, pymc_initial_point_fn=lambda seed: {}
    )
    if density.get_shared() or variables.get_shared():  # in a user's prior. They are further arguments
        return nutpie.compile_pymc_model(model)
    dims, coords = compile_pymc._prepare_dims_and_coords(model, shape_info, transformed)
    return compile_pymc.CompiledPyMCModel(
        compiled_logp_func=_callbacks()[0],
        compiled_expand_func=_callbacks()[1],
        user_data=np.array([_address(density, DENSITY), _address(variables, VARIABLES)], np.int64),
        logp_func=density,
        expand_func=variables,
        initial_point_func=None,
        shared_data={},
        shared_var_keys={},
        n_expanded=n_expanded,
        shape_info=shape_info,
        reparameterized_names=transformed,
        dims=dims,
        _n_dim=n_dim,
        _coords=coords,
        _shapes={name: tuple(shape) for name, _, shape in zip(*shape_info, strict=True)},
    )


def _address(function: Any, expected: Any) -> int:
    """Of the machine code of a PyTensor function. An array is passed alike in any layout, and in a tuple."""
    dispatcher = function.vm.jit_fn
    takes_tuple = inspect.getfullargspec(dispatcher.py_func).varargs  # as those do that PyTensor can cache
    arguments = (types.UniTuple(POINT, 1) if takes_tuple else POINT,)
    dispatcher.compile(arguments)
    code = dispatcher.overloads[arguments]
    for given, wanted in zip(code.signature.return_type, expected.return_type, strict=True):
        if not isinstance(given, types.Array) or (given.dtype, given.ndim) != (wanted.dtype, wanted.ndim):
            raise TypeError(f"the compiled graph returns {given}, and not {wanted}")
    return code.library.get_pointer_to_function(code.fndesc.mangled_name)


def _caller(signature: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(signature.return_type, signature.args)
        return call_compiled(context, builder, builder.inttoptr(values[0], kind.as_pointer()), signature, values[1:])

    return intrinsic(lambda _, address, x: (signature.return_type(types.int64, POINT), generate))


_density_at, _variables_at = _caller(DENSITY), _caller(VARIABLES)


def _density(size: int, x: Any, gradient: Any, value: Any, addresses: Any) -> int:
    try:
        height, slopes = _density_at(addresses[0], numba.carray(x, size))
    except Exception:
        return FAILED
    value[0], is_finite = height[()], True
    for i in range(size):
        gradient[i] = slopes[i]
        is_finite &= math.isfinite(slopes[i])
    if not is_finite:
        return NO_GRADIENT
    return FINE if math.isfinite(value[0]) else NO_VALUE


def _variables(size: int, count: int, x: Any, result: Any, addresses: Any) -> int:
    try:
        (values,) = _variables_at(addresses[1], numba.carray(x, size))
    except Exception:
        return -FAILED
    for i in range(count):
        result[i] = values[i]
    return FINE


@cache
def _callbacks() -> tuple[Any, Any]:
    return (
        numba.cfunc(types.int64(types.int64, DOUBLES, DOUBLES, DOUBLES, ADDRESSES))(_density),
        numba.cfunc(types.int64(types.int64, types.int64, DOUBLES, DOUBLES, ADDRESSES))(_variables),
    )
