"""The density of a model's PyMC graph as a function of one vector: its mode, and where chains start."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad

from driftline._autodiff.program import Program
from driftline.bayes.graph import Graph
from driftline.bayes.variables import Variables, in_double_precision
from driftline.errors import FitError, SpecificationError
from driftline.latent.engine import TIGHT
from driftline.mle import correcting, notes
from driftline.mle.bfgs import Optimum, maximise, polish
from driftline.mle.objectives import Likelihood, Objective, Penalised
from driftline.mle.search import Search
from driftline.mle.uncertainty import from_curvature
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Fit


@in_double_precision
def cheaply(inputs: list[Any], outputs: Any) -> Any:
    """For a few hundred calls, running the graph in Python is quicker than compiling it."""
    return pytensor.function(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")


class PyMCDensity(Objective):
    """Of a PyMC model's value variables, joined in the order of its free variables, as nutpie has them."""

    def __init__(self, variables: Variables, jacobian: bool) -> None:
        self.variables, self.with_jacobian, self.pymc = variables, jacobian, variables.pymc
        self._inputs = [self.pymc.rvs_to_values[rv] for rv in self.pymc.free_RVs]
        self._zeros = {
            self.pymc.rvs_to_values[rv].name: np.zeros(variables.shapes[rv.name]) for rv in self.pymc.free_RVs
        }
        self.linear = np.zeros(variables.size, bool)

    @in_double_precision
    def _function(self, outputs: list[Any], gradient: bool = False) -> Any:
        outputs, x = join_nonshared_inputs(self._zeros, outputs, self._inputs)
        return cheaply([x], [*outputs, pt.grad(rewrite_pregrad(outputs[0]), x)] if gradient else outputs)

    @cached_property
    @in_double_precision
    def _density(self) -> Any:
        return self._function([self.pymc.logp(jacobian=self.with_jacobian)], gradient=True)

    @cached_property
    @in_double_precision
    def _argument(self) -> Any:
        return self._function(self.pymc.replace_rvs_by_values([self.variables.argument]))

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, gradient = self._density(x)
        return float(value), gradient

    def argument(self, x: Array) -> Array:
        return self._argument(x)[0]

    @in_double_precision
    def point(self, start: Mapping[str, Array]) -> Array:
        """From values of the free variables. Where there is none, or its prior rules it out, the prior's centre."""
        pymc, parts = self.pymc, []
        for rv in pymc.free_RVs:
            shape, transform = self.variables.shapes[rv.name], pymc.rvs_to_transforms[rv]
            value = np.reshape(start.get(rv.name, np.full(shape, np.nan)), shape)
            if rv.name in self.variables.names:
                with np.errstate(all="ignore"):
                    value = np.where(np.isfinite(cheaply([], pm.logp(rv, value))()), value, np.nan)
            if transform is not None:
                value = cheaply([], transform.forward(pt.constant(value), *rv.owner.inputs))()
            if not np.isfinite(value).all():
                value = np.where(np.isfinite(value), value, self._centre[pymc.rvs_to_values[rv].name])
            parts.append(np.ravel(value))
        return np.concatenate(parts)

    @cached_property
    def _centre(self) -> dict[str, Array]:
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            return self.pymc.initial_point(0)


class Density(PyMCDensity):
    """That of a graph."""

    def __init__(self, graph: Graph, jacobian: bool) -> None:
        super().__init__(graph.variables, jacobian)
        self.graph = graph

    @cached_property
    def _parameters(self) -> Program:
        return Program.record(self.graph.model.table.vector(self.graph.values), self.graph.size)

    def parameters(self, x: Array) -> Array:
        return self._parameters(self.argument(x))[:, 0]

    def jacobian(self, x: Array) -> Array:
        return np.array([self.parameters(x + h) - self.parameters(x - h) for h in 1e-6 * np.eye(len(x))]).T / 2e-6

    def mode(self, start: Mapping[str, float] | None = None) -> tuple[Optimum, Array]:
        """With its curvature. The search for maxima runs outside the graph, and the best few are finished in it."""
        graph = self.graph
        scout = (
            Likelihood(graph.parameterisation)
            if graph.priors.flat
            else Penalised(Parameterisation(graph.model, "prior"))
        )
        points = []
        for optimum in (graph.flat_optima if graph.priors.flat and start is None else Search(scout).run(start))[:3]:
            values = dict(scout.parameterisation.forward(scout.parameterisation.spread(optimum.x), guard=False)[0])
            x = graph.parameterisation.standardise(graph.parameterisation.inverse(values))
            x = np.linalg.solve(graph.flat_axes, x - graph.flat_origin) if graph.priors.flat else x
            own = {title: np.array([values[name] for name in names]) for title, names in graph.variables.names.items()}
            points.append(self.point({"coordinates": x, **own}))
        if graph.priors.parameters:
            points.append(self.point({"coordinates": x}))
        best = max((maximise(self, x) for x in points), key=lambda optimum: optimum.value)
        if not np.isfinite(best.value):
            raise FitError(
                "The posterior density is zero at the priors' centre and at the data's. Check that the priors of "
                f"{', '.join(graph.priors.parameters)} allow stable dynamics and valid covariance matrices."
            )
        return polish(self, best)


def posterior_mode(model: Specification, engine: str, start: Any) -> Fit:
    """The mode as `pm.find_MAP` defines it, with standard errors from the curvature there."""
    if engine != "kalman":
        raise SpecificationError(f'method="map" runs on the filter; engine={engine!r} is for ML and REML.')
    density = Density(Graph(model, model.constraints.priors, condensed=True, tolerance=TIGHT), jacobian=False)
    optimum, curvature = density.mode(start)
    exact = None
    if model.data.is_latent:
        exact = correcting.exact_maximum(model, density, density.parameters, optimum, curvature)
        optimum, curvature = exact.optimum, exact.curvature
    values: Array = density.parameters(optimum.x)
    uncertainty = from_curvature(curvature, density.jacobian(optimum.x), density.noise)
    loglik, se = (exact.loglik, exact.loglik_se) if exact else (float(model.subject_loglik(values).sum()), 0.0)
    names = model.table.names
    unidentified = [name for name, each in zip(names, uncertainty.on_ridge, strict=True) if each]
    listed = pd.DataFrame([[loglik, *values]], columns=["loglik", *names])
    result = model.new_fit(
        "map", engine, values, uncertainty, loglik, bool(optimum.converged), [], unidentified, listed, [], se
    )
    result.notes.extend(notes.on_estimate(result))
    return result
