"""The mode of the population's parameters, with the subjects' own values integrated out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pymc as pm

from driftline._autodiff.algebra import cholesky, zeros
from driftline._autodiff.program import Program
from driftline.bayes import hyperpriors
from driftline.bayes.mode import PyMCDensity
from driftline.bayes.variables import Variables, in_double_precision
from driftline.mle.marginal import fitting
from driftline.mle.marginal.coordinates import Coordinates
from driftline.mle.marginal.pilot import Pilot
from driftline.spec.hierarchy import Hierarchy, Hyperparameters
from driftline.spec.priors import Priors
from driftline.spec.specification import Specification
from driftline.system import Array

if TYPE_CHECKING:
    from driftline.results import Fit


def marginal_mode(model: Specification, start: dict[str, float] | None, starts: int | None) -> Fit:
    priors = Priors.read(model, model.constraints.priors)
    return fitting.fit(model, "map", start, starts, priors, lambda *arguments: _OfPriors(priors, *arguments))


class _OfPriors(Coordinates):
    """The value variables of a PyMC model that has only the population's priors: those that `sample` uses."""

    @in_double_precision
    def __init__(self, priors: Priors, hierarchy: Hierarchy, order: list[int], pilot: Pilot) -> None:
        self.hierarchy, self.order, self.flat = hierarchy, order, priors.flat
        with pm.Model(model=None) as pymc:
            variables = Variables(pymc)
            population = hyperpriors.declare(variables, hierarchy, priors, pilot)
        root = zeros(*population.root.shape)
        root[order] = cholesky(population.root[order] @ population.root[order].T)
        self.program = Program.record(population._replace(root=root).vector, variables.size)
        self.density = PyMCDensity(variables, jacobian=False)

    def population(self, x: Array) -> Hyperparameters:
        return super().population(self.density.argument(x))

    def gradient(self, x: Array, dpopulation: Hyperparameters) -> Array:
        """The transforms of the variables act cell by cell."""
        stretch = (self.density.argument(x + 1e-5) - self.density.argument(x - 1e-5)) / 2e-5
        return stretch * super().gradient(self.density.argument(x), dpopulation)

    def log_prior(self, x: Array) -> tuple[float, Array]:
        return super().log_prior(x) if self.flat else self.density(x)

    def of(self, population: Hyperparameters) -> Array:
        return np.asarray(self.density.point(self.density.variables.start))
