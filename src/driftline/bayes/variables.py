"""PyMC variables as the inputs of recorded programs."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from driftline._autodiff import trace
from driftline.errors import SpecificationError
from driftline.spec.own_priors import as_distribution
from driftline.system import Array

_UNSAFE = str.maketrans({",": ";", "/": " over "})  # nutpie splits names at commas, and xarray at slashes


def safe_name(name: str) -> str:
    return name.translate(_UNSAFE)


def in_double_precision[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Runs a function with PyTensor's floatX at float64, which the filter and the search for a mode need."""

    @wraps(function)
    def wrapped(*arguments: P.args, **keywords: P.kwargs) -> R:
        with pytensor.config.change_flags(floatX="float64"):
            return function(*arguments, **keywords)

    return wrapped


class Variables:
    """Adds free variables to a PyMC model. Flattened and joined, they are the *argument* of its programs."""

    def __init__(self, pymc: pm.Model) -> None:
        self.pymc, self.size = pymc, 0
        self.start: dict[str, Array] = {}  # a sensible value of each variable, where one is known
        self.shapes: dict[str, tuple[int, ...]] = {}  # PyMC does not know those of all distributions
        self.names: dict[str, list[str]] = {}  # of the cells of each variable that has a user's prior

    @property
    def argument(self) -> Any:
        return pt.concatenate([pt.zeros(0, "float64"), *(rv.ravel() for rv in self.pymc.free_RVs)])

    def add(self, name: str, distribution: Callable[..., Any], shape: Any, start: Any = None, **keywords: Any) -> Array:
        """Traced scalars for the cells of a new variable. A matrix has a row per subject."""
        positions = self.size + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        if positions.size:
            distribution(name, shape=shape, **keywords)
            self.shapes[name] = positions.shape
        self.size += positions.size
        if start is not None:
            self.start[name] = np.broadcast_to(start, shape).astype(float)
        return trace.inputs(positions, per_subject=positions.ndim == 2)

    def add_own(self, kind: str, priors: Mapping[str, Any], start: Mapping[str, float]) -> dict[str, Any]:
        """A variable for each of the user's distributions, with a cell for each name that has it."""
        cells: dict[str, Any] = {}
        for prior in {id(each): each for each in priors.values()}.values():
            names = [name for name in priors if priors[name] is prior]
            if isinstance(prior.owner.op, pm.Interpolated.rv_type):  # PyMC has no density for a vector of these
                cells |= {name: self._add_copies(kind, prior, [name], (), start).item() for name in names}
            else:
                cells |= dict(zip(names, self._add_copies(kind, prior, names, (len(names),), start), strict=True))
        return cells

    def _add_copies(
        self, kind: str, prior: Any, names: list[str], shape: tuple[int, ...], start: Mapping[str, float]
    ) -> Array:
        title = safe_name(f"{kind}({names[0]}{' ...' if len(names) > 1 else ''})")
        self.names[title] = names
        begin = np.reshape([start.get(name, np.nan) for name in names], shape)
        return self.add(title, self._copy, shape, begin, prior=prior)

    def _copy(self, name: str, shape: tuple[int, ...], prior: Any) -> Any:
        if prior.dtype != "float64":
            raise SpecificationError(
                f"The prior of {', '.join(self.names[name])} is in {prior.dtype}, and driftline computes in float64. "
                'Set pytensor.config.floatX = "float64" before you make the prior.'
            )
        return self.pymc.register_rv(change_dist_size(as_distribution(prior), shape), name)
