"""The subjects' standard normal effects in the readable model, which any sampler moves in `effects`' coordinates."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from driftline._autodiff import trace
from driftline._autodiff.program import Program
from driftline.bayes.effects import Effects
from driftline.ops import program
from driftline.ops.program import Inputs


def standard_effects(effects: Effects, inputs: Inputs, shape: tuple[int, ...]) -> Any:
    """The variable (subjects, effects). Its parameter, which only its transform reads, is the population."""
    transform = _Adapted(effects, inputs.size, shape)
    return pm.CustomDist(
        "standard_effects",
        inputs.argument_of(list(transform.e)),
        dist=lambda *_: pm.Normal.dist(size=shape),
        logp=lambda value, _: pm.logp(pm.Normal.dist(), value).sum(),
        support_point=lambda rv, size, population: transform.backward(pt.zeros(shape, "float64"), population),
        signature="(p)->(s,v)",
        class_name="StandardNormal",
        dtype="float64",
        default_transform=transform,
    )


class _Adapted(Transform):
    name, ndim_supp = "adapted", 2

    def __init__(self, effects: Effects, size: int, shape: tuple[int, ...]) -> None:
        self.shape, count = shape, shape[0] * shape[1]
        value = trace.inputs(size + np.arange(count).reshape(shape), per_subject=True)
        self.e, _, log_jacobian = effects.forward(value)
        self._to_effects = Program.record([*self.e, log_jacobian], size + count, shape[0])
        self._to_z = Program.record(effects.backward(value), size + count, shape[0])

    def _apply(self, which: Program, value: Any, inputs: tuple[Any, ...]) -> Any:
        (population,) = (each for each in inputs if getattr(each, "dtype", None) == "float64")
        return program.apply(which, pt.concatenate([population, pt.as_tensor(value).ravel()]))

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.specify_shape(self._apply(self._to_z, value, inputs).T, self.shape)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.specify_shape(self._apply(self._to_effects, value, inputs)[:-1].T, self.shape)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._apply(self._to_effects, value, inputs)[-1].sum()
